"""The figures of docs/community.md.

python scripts/bench_community.py days SCENARIO DAY...     each method against the optimum
python scripts/bench_community.py year SCENARIO FIRST_DAY [OPTIONS OF peerwatt community]
python scripts/bench_community.py speed SCENARIO DAY       both runtimes, and ten times the homes
python scripts/bench_community.py versus PYTHON SCENARIO DAYS FIRST_DAY...   against another install
PYTHONPATH=. python scripts/bench_community.py auction     where pymarket and pandas<3 are installed
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np


def community(*arguments: str, python: str = sys.executable) -> tuple[dict[str, Any], float, float]:
    """The command's JSON, with its wall and CPU seconds from start to exit."""
    command = [python, "-P", "-m", "peerwatt", "community", *arguments, "--json"]
    own = python == sys.executable
    env = {key: value for key, value in os.environ.items() if own or key != "PYTHONPATH"}
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, check=True, env=env
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return json.loads(done.stdout), time.perf_counter() - began, cpu_s


def days(scenario: str, *dates: str) -> None:
    print("day | alone | central | optimal | taken | rounds | iterate mmr | iterate sdr")
    for day in dates:
        common = scenario, "--day", day, "--forecast", "perfect", "--runtime", "sim"
        best = community(*common, "--verify")[0]["total"]
        cells = [f"{best[key]:.3f}" for key in ("cost_alone", "central_optimum", "cost")]
        cells += [f"{best['possible_saving_taken']:.2%}", str(best["rounds"])]
        for rule in ("mmr", "sdr"):
            published = "--coordination", "iterate", "--no-guarantee", "--pricing", rule
            cells.append(f"{community(*common, *published)[0]['total']['cost']:.2f}")
        print(" | ".join([day, *cells]))


def year(scenario: str, first_day: str, *options: str) -> None:
    result, wall_s, cpu_s = community(scenario, "--day", first_day, "--days", "365", *options)
    total, each_day = result["total"], result["days"]
    savings = [bill["cost_alone"] - bill["cost"] for bill in total.pop("members").values()]
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(*options, f"\n{wall_s:.0f} s, {cpu_s:.0f} s of CPU, {peak_mb:.0f} MB\n{total}")
    print(f"members' savings: {min(savings):.2f} to {max(savings):.2f} EUR;", end=" ")
    print(f"{sum(saving < 0 for saving in savings)} lose")
    bills = [bill for month in result["months"] for bill in month["members"].values()]
    print(f"least saving of a member in a month: {min(bill['saving'] for bill in bills):.4f} EUR")
    print(f"member-months helped by the guarantee: {sum(bill['guarantee'] < 0 for bill in bills)}")
    print(f"rounds: median {statistics.median(day['rounds'] for day in each_day)}")
    for words in ("still moving", "ended dearer", "no plan in time", "could not be verified"):
        count = sum(any(words in text for text in day["warnings"]) for day in each_day)
        print(f"days warned of {words!r}: {count}")
    if "central_optimum" in total:
        shares = sorted((day["possible_saving_taken"], day["date"]) for day in each_day)
        print("least shares of the possible saving:", shares[:5])


def versus(python: str, scenario: str, days: str, *first_days: str) -> None:
    """The default run, by another install's Python and by this one in turn, from start to exit."""
    totals = np.zeros((2, 2))
    for day in first_days:
        arguments = scenario, "--day", day, "--days", days, "--runtime", "sim"
        totals += [community(*arguments, python=one)[1:] for one in (python, sys.executable)]
    for label, (theirs, ours) in zip(("clock", "CPU"), totals.T, strict=True):
        print(f"{label}: {theirs:.1f} s against {ours:.1f} s now, {theirs / ours:.2f} times faster")


def speed(scenario: str, day: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        tenfold = Path(folder) / "tenfold.toml"
        tenfold.write_text(_repeated(Path(scenario).resolve(), 10))
        cases = [
            ("sim", scenario, "sim", 3),
            ("swarm", scenario, "swarm", 3),
            ("sim, ten times the homes", str(tenfold), "sim", 1),
        ]
        for label, file, runtime, repeats in cases:
            runs = [community(file, "--day", day, "--runtime", runtime) for _ in range(repeats)]
            wall_s = statistics.median(run[1] for run in runs)
            own_s = statistics.median(run[0]["seconds"] for run in runs)
            rounds = runs[0][0]["total"]["rounds"]
            print(f"{label}: {wall_s:.1f} s, of which the run {own_s:.1f} s; {rounds} rounds")


def _repeated(path: Path, times: int) -> str:
    import tomli_w

    def anchored(value: Any) -> Any:
        if isinstance(value, list):
            return [anchored(item) for item in value]
        if not isinstance(value, dict):
            return value
        return {k: str(path.parent / v) if k == "file" else anchored(v) for k, v in value.items()}

    document = anchored(tomllib.loads(path.read_text()))
    homes = document["homes"]
    document["homes"] = [h | {"id": f"{h['id']}-{copy}"} for copy in range(times) for h in homes]
    return tomli_w.dumps(document)


def auction(count: int = 5000) -> None:
    """The same bids for both. Only the clearing is timed, not the entry of the bids."""
    import pymarket

    from peerwatt.market.community.auction import clear

    random = np.random.default_rng(0)
    kwh = random.uniform(0.05, 2, count) * random.choice([-1, 1], count)
    limits = random.uniform(0.05, 0.2, count)
    ours, theirs = [], []
    for _ in range(5):
        market = pymarket.Market()
        for user, (size, limit) in enumerate(zip(kwh.tolist(), limits.tolist(), strict=True)):
            market.accept_bid(abs(size), limit, user, size > 0)
        began = time.perf_counter()
        transactions, _ = market.run("huang")
        theirs.append(time.perf_counter() - began)
        began = time.perf_counter()
        clearing = clear(kwh, limits, 0.2, 0.05)
        ours.append(time.perf_counter() - began)
    ours_s, theirs_s = statistics.median(ours), statistics.median(theirs)
    print(f"peerwatt: {ours_s * 1000:.2f} ms, {clearing.traded_kwh.sum():.0f} kWh")
    print(f"pymarket: {theirs_s * 1000:.0f} ms, {transactions.get_df().quantity.sum() / 2:.0f} kWh")
    print(f"{theirs_s / ours_s:.0f} times faster")


if __name__ == "__main__":
    tasks: dict[str, Any] = {
        "days": days,
        "year": year,
        "versus": versus,
        "speed": speed,
        "auction": auction,
    }
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](*sys.argv[2:])
