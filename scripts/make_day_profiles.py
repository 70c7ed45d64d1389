"""Write configs/puerto-carreno-day.csv: a synthetic day of load and sun for three microgrids."""

import math
import random
from pathlib import Path

TARGET = Path(__file__).parent.parent / "configs" / "puerto-carreno-day.csv"
SUNRISE_HOUR, DAYLIGHT_HOURS, PV_PEAK_MW = 5.75, 12.0, 0.9
MIDDAY_BUMPS_MW = (0.25, 0.35, 0.15)


def bump(hour: float, centre: float, width: float) -> float:
    return math.exp(-(((hour - centre) / width) ** 2))


def main() -> None:
    draw = random.Random(1)
    lines = [
        "Synthetic profiles from scripts/make_day_profiles.py. They are not measurements.",
        "time,MG1 load (MW),MG2 load (MW),MG3 load (MW),PV (MW)",
    ]
    for quarter in range(96):
        hour = (quarter + 0.5) / 4
        loads = [
            (0.7 + midday * bump(hour, 14, 3) + 0.6 * bump(hour, 20, 2.2))
            * draw.uniform(0.98, 1.02)
            for midday in MIDDAY_BUMPS_MW
        ]
        height = math.sin(math.pi * (hour - SUNRISE_HOUR) / DAYLIGHT_HOURS)
        cloud = 1 - 0.45 * bump(hour, 14.5, 0.6)
        sun = PV_PEAK_MW * max(height, 0.0) ** 1.3 * cloud
        stamp = f"2025-03-12T{quarter // 4:02}:{quarter % 4 * 15:02}-05:00"
        lines.append(",".join([stamp, *(f"{value:.4f}" for value in (*loads, sun))]))
    TARGET.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
