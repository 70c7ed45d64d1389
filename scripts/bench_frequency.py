"""Time 120 s events, and show what halving the step does to the peak.

Usage: python scripts/bench_frequency.py
"""

import statistics
import subprocess
import sys
import timeit
from functools import partial

from peerwatt.studies.frequency.study import simulate_frequency

RUNS = 5
SCENARIO = "puerto-carreno"


def median_seconds(work: partial[object]) -> float:
    return statistics.median(timeit.repeat(work, number=1, repeat=RUNS))


def main() -> None:
    print(f"Medians of {RUNS} runs, with the market's clearing")
    for power in (-1.0, -1.3, 1.0):
        for control in ("price", "droop", "none"):
            events = [{"kind": "load-step", "agent": "MG3", "power": power}]
            study = partial(simulate_frequency, SCENARIO, events=events, control=control)
            result = study()
            one = result.controls[control]
            finer = study(step_ms=result.step_seconds * 500).controls[control]
            print(
                f"{power:+} MW {control:5}: peak {one.peak_hz:+.3f} Hz, final {one.final_hz:+.3f} "
                f"Hz, settles in {one.settling_seconds} s, PV {one.pv_final:.3f} MW, curtailed "
                f"{one.pv_curtailed_kwh:.2f} kWh; half the step moves the peak by "
                f"{abs(finer.peak_hz / one.peak_hz - 1):.4%}; {median_seconds(study):.2f} s"
            )
    command = [sys.executable, "-m", "peerwatt", "frequency", SCENARIO, "--json"]
    for label, options in (("one control", ["--control", "price"]), ("all three", [])):
        whole = partial(subprocess.run, [*command, *options], check=True, capture_output=True)
        print(f"Whole command, {label}: {median_seconds(whole):.2f} s")


if __name__ == "__main__":
    main()
