"""Time billing and optimising a year of quarter-hours.

Usage: python scripts/bench_bill.py [CURVE]

Without a file, the curve is synthetic.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from peerwatt.files.series import read_series
from peerwatt.studies.bill import compute_bill

RUNS = 5
CONTRACT = "business"


def write_synthetic_year(path: Path) -> Path:
    index = pd.date_range(
        "2025-01-01", "2026-01-01", freq="15min", tz="Europe/Madrid", inclusive="left", name="time"
    )
    generator = np.random.default_rng(0)
    working = (index.day_of_week < 5) & (index.hour >= 7) & (index.hour < 19)
    kwh = np.where(working, 20, 5) * generator.lognormal(0, 0.2, len(index))
    columns = {"import_kwh": kwh, "reactive_kvarh": kwh * generator.uniform(0.2, 0.7, len(index))}
    pd.DataFrame(columns, index=index).round(3).to_csv(path)
    return path


def report(label: str, work: Callable[[], object]) -> None:
    seconds = []
    for _ in range(RUNS):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    print(f"{label}: median {statistics.median(seconds):.3f} s, slowest {max(seconds):.3f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        curve = sys.argv[1] if sys.argv[1:] else write_synthetic_year(Path(scratch, "year.csv"))
        series = read_series(curve, fill="none")
        print(f"{len(series.values):,} intervals, {RUNS} runs each")
        report("bill and optimise", lambda: compute_bill(series, CONTRACT, optimize=True).to_dict())
        command = [sys.executable, "-m", "peerwatt", "bill", str(curve), "--contract", CONTRACT]
        for label, options in (("--json", ["--json"]), ("--out", ["--out", scratch])):
            report(
                f"whole command, --optimize {label}",
                lambda options=options: subprocess.run(
                    [*command, "--optimize", *options], check=True, capture_output=True
                ),
            )


if __name__ == "__main__":
    main()
