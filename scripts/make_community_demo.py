"""Print the scenario `community-demo`, or a larger one in the same proportions.

python scripts/make_community_demo.py > configs/community/community-demo.toml
python scripts/make_community_demo.py --homes 500 > large.toml
"""

import argparse

HEADER = """\
# SYNTHETIC: the load, sun and prices here are generated for any date, not measured.
# Of every 50 homes, 11 have PV, 5 a battery, 17 a vehicle and 10 appliances to shift.
# Written by scripts/make_community_demo.py.
name = "community-demo"
timezone = "Europe/Madrid"
step_minutes = 15
day = 2023-05-12
buy_price = { synthetic = "buy" }
sell_price = { synthetic = "sell" }
"""
BATTERY = (
    "battery = { capacity_kwh = 7.1, power_kw = 1.2, soc_min = 0.3, soc_max = 0.9, "
    "charge_efficiency = 0.96, discharge_efficiency = 0.96 }"
)
VEHICLE = (
    "capacity_kwh = 45, power_kw = 7.4, soc_min = 0.2, charge_efficiency = 0.9, "
    "discharge_efficiency = 0.95"
)
TRIPS = [None, ("08:00", "17:30"), ("07:00", "15:00"), ("15:00", "23:00")]
KWP = [3.68, 5.98, 6.44, 9.2]
APPLIANCES = [
    ("dishwasher", [1.9, 0.2, 0.2, 1.7, 0.1, 0.1], 90, [("14:30", "20:00"), ("22:00", "07:00")]),
    ("washer", [2.0, 0.6, 0.2, 0.5], 60, [("08:00", "14:00"), ("09:00", "16:00")]),
    ("dryer", [2.2, 2.2, 1.6, 0.8], 60, [("14:00", "22:00"), ("16:00", "24:00")]),
]


def home(number: int) -> str:
    place = (number - 1) % 50
    annual_kwh = 2000 + 100 * (number * 17 % 31)
    lines = [
        "[[homes]]",
        f'id = "H{number:02d}"',
        f"connection_kw = {9.2 if place < 20 else 5.75}",
        f'load = {{ synthetic = "home", annual_kwh = {annual_kwh}, seed = {number} }}',
    ]
    if place < 11:
        lines.append(f'pv = {{ synthetic = "pv", kwp = {KWP[place % 4]} }}')
    if place < 5:
        lines.append(BATTERY)
    if 3 <= place < 20:
        trip = TRIPS[(place - 3) % 4]
        away = f', away = ["{trip[0]}", "{trip[1]}"], trip_kwh = 8' if trip else ""
        lines.append(f"ev = {{ {VEHICLE}, v2g = {str(place % 3 != 2).lower()}{away} }}")
    if place in (0, 1, 9, 10, 18, 19, 20, 21, 22, 23):
        lines.append("appliances = [")
        for name, power_kw, minutes, windows in APPLIANCES:
            opens, closes = windows[place % 2]
            lines.append(
                f'  {{ name = "{name}", power_kw = {power_kw}, minutes = {minutes}, '
                f'window = ["{opens}", "{closes}"] }},'
            )
        lines.append("]")
    return "\n".join(lines) + "\n"


def scenario(homes: int) -> str:
    return "\n".join([HEADER, *(home(number) for number in range(1, homes + 1))])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=50)
    print(scenario(parser.parse_args().homes), end="")
