"""Time a year of the virtual power plant, and compare its strategies.

Usage: python scripts/bench_vpp.py speed SCENARIO [ID,ID,...]
       python scripts/bench_vpp.py compare SCENARIO [ID,ID,...]
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from peerwatt.studies.vpp import run_vpp

RUNS = 3
# Stated here, since a scenario's file may choose other rules.
TODAY = {"down_energy": "paid", "shortfall_penalty": 1.5}
VARIANTS: dict[str, dict[str, Any]] = {
    "today's rules": TODAY,
    "perfect forecast": TODAY | {"forecast": "perfect"},
    "half the band price, and a fee": TODAY | {"band_eur_per_mw": 10, "aggregator_share": 0.3},
    "published rules": {"down_energy": "earned", "shortfall_penalty": 1},
    "no aFRR": {"without": ["afrr"]},
    "no aFRR, perfect forecast": {"without": ["afrr"], "forecast": "perfect"},
}


def cpu_seconds() -> float:
    """This process's, and its finished children's."""
    return sum(os.times()[:4])


def median_seconds(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(RUNS):
        started = cpu_seconds()
        work()
        seconds.append(cpu_seconds() - started)
    return statistics.median(seconds)


def speed(scenario: str, members: list[str] | None) -> None:
    command = [sys.executable, "-m", "peerwatt", "vpp", scenario, "--json"]
    command += ["--members", ",".join(members)] if members else []
    whole_s = median_seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    study_s = median_seconds(lambda: run_vpp(scenario, members=members))
    print(f"the command {whole_s:.2f} s, run_vpp {study_s:.2f} s (CPU, medians of {RUNS})")


def compare(scenario: str, members: list[str] | None) -> None:
    for strategy in ("published", "optimal"):
        for name, settings in VARIANTS.items():
            started = time.process_time()
            result = run_vpp(scenario, members=members, settings=settings | {"strategy": strategy})
            costs = ", ".join(
                f"{case} {eur:,.0f}" for case, eur in result.total["lifetime_cost"].items()
            )
            price = result.total.loc["community", "break_even_eur_per_kwh"]
            print(
                f"{strategy}, {name}: {costs} EUR; breaks even with pv at {price:,.0f} EUR/kWh; "
                f"{time.process_time() - started:.1f} s of CPU",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or sys.argv[1] not in ("speed", "compare"):
        sys.exit(__doc__)
    task = speed if sys.argv[1] == "speed" else compare
    task(sys.argv[2], sys.argv[3].split(",") if len(sys.argv) == 4 else None)
