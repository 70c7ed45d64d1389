"""Time a year of a shared roof, as the whole command with --out.

Usage: python scripts/bench_share.py [MEMBERS] [--coefficients RULE ...] [--contracts]

Each member has a synthetic meter file of its own, in the CNMC's hourly layout.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from peerwatt.files.cups import check_letters
from peerwatt.studies.community import synthetic
from peerwatt.studies.community.calendar import Calendar

KINDS_OF_HOME = 25
KWP_EACH = 1.25


def write_roof(folder: Path, members: int, contracts: bool) -> Path:
    calendar = Calendar(date(2025, 1, 1), 365, "Europe/Madrid", 60)
    clock = pd.DataFrame({"Fecha": calendar.index.strftime("%d/%m/%Y")})
    clock["Hora"] = clock.groupby("Fecha").cumcount() + 1
    kinds = [synthetic.load_kwh(calendar, 1, seed) for seed in range(min(members, KINDS_OF_HOME))]
    random = np.random.default_rng(0)
    listed = []
    for number in range(members):
        noise = random.lognormal(0, 0.4, len(clock))
        kwh = kinds[number % KINDS_OF_HOME] * random.uniform(1000, 7000) * noise
        cups = f"ES{number:016d}{check_letters(str(number))}0F"
        table = clock.assign(CUPS=cups, Consumo_kWh=kwh.round(3))
        table.to_csv(folder / f"{number}.csv", sep=";", decimal=",", index=False)
        member = {"id": f"M{number}", "load": {"file": f"{number}.csv"}}
        listed.append(member | {"contract": "home"} if contracts else member)
    output = synthetic.pv_kwh(calendar, KWP_EACH * members, 0)
    pd.Series(output.round(3), calendar.index.rename("time"), name="kwh").to_csv(folder / "pv.csv")
    scenario = {"generation": {"file": "pv.csv"}, "buy_price": 0.18, "sell_price": 0.06}
    (folder / "roof.toml").write_text(tomli_w.dumps(scenario | {"members": listed}))
    return folder / "roof.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("members", type=int, nargs="?", default=12)
    parser.add_argument("--coefficients", nargs="+", default=["equal", "best", "best-hourly"])
    parser.add_argument("--contracts", action="store_true", help="give every member a contract")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        scenario = write_roof(Path(scratch), options.members, options.contracts)
        for rule in options.coefficients:
            command = ["share", scenario, "--coefficients", rule, "--out", Path(scratch, "out")]
            started, before = time.perf_counter(), os.times()
            done = subprocess.run(
                [sys.executable, "-m", "peerwatt", *command, "--json"],
                check=True,
                capture_output=True,
            )
            cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
            peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
            rules = json.loads(done.stdout)["comparison"]
            print(
                f"{options.members} members, {rule}: {cpu_s:.1f} s of CPU, "
                f"{time.perf_counter() - started:.1f} s on the clock, peak so far {peak_mb:.0f} MB"
            )
            for name, row in rules.items():
                print(f"  {name}: gains {row['gain']:,.2f} EUR, and {row['losers']} lose")


if __name__ == "__main__":
    main()
