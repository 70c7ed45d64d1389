"""The figures for real processes in docs/faults.md.

python scripts/bench_faults.py [faults] [churn]
"""

import asyncio
import itertools
import random
import statistics
import sys
import tomllib

import psutil

import peerwatt
from peerwatt.files.tomlfile import locate
from peerwatt.studies.p2p.running import Run, RunOptions

CHURN_INTERVALS = 1000


def faults() -> None:
    names = list(peerwatt.load_scenario("ieee14").agents)
    for broker, links in itertools.product(("nats", "mosquitto"), ("direct", "broker")):
        plans = {
            "clean": [[]] * 5,
            "each agent killed": [[{"kind": "kill", "agent": name, "round": 10}] for name in names],
            "20% loss": [[{"kind": "loss", "rate": 0.2}]] * 3,
            "broker restart": [[{"kind": "broker-restart", "round": 10}]] * 3,
        }
        for label, some in plans.items():
            found = []
            for seed, plan in enumerate(some):
                options = {"broker": broker, "links": links, "faults": plan, "seed": seed}
                (one,) = peerwatt.run("ieee14", verify=True, trace=False, **options).intervals
                killed = [fault["agent"] for fault in plan if fault["kind"] == "kill"]
                assert (one.status, one.absent) == ("agreed", killed), (one.status, one.absent)
                found.append(one)
            seconds = [one.seconds for one in found]
            gap = max(one.gap["dispatch"] for one in found)
            print(
                f"{broker:<10}{links:<7}{label:<19}median {statistics.median(seconds):.2f} s, "
                f"longest {max(seconds):.2f} s, gap {gap:.4%}",
                flush=True,
            )


async def churn() -> None:
    """Three agents take turns at being killed and restarted; the plant and launcher live on."""
    scenario = tomllib.loads(locate("puerto-carreno").read_text())
    run, draw = Run(scenario, RunOptions(trace=False)), random.Random(1)
    async with run.swarm() as swarm:
        watched = {"G1": swarm.pids["G1"], "broker": swarm.broker.pid, "launcher": None}
        for index in range(CHURN_INTERVALS):
            victim = draw.choice(["MG1", "MG2", "MG3"]) if index % 5 == 2 else None
            if victim:
                asyncio.get_running_loop().call_later(draw.uniform(0, 0.01), swarm.kill, victim)
            reports = await swarm.run_interval(index)
            assert all(report.outcome.committed for report in reports.values()), index
            assert len(reports) >= (3 if victim else 4), index
            if victim:
                await asyncio.sleep(0.01)
                await swarm.restart(victim)
            if index + 1 in (100, 250, 500, 750, CHURN_INTERVALS):
                processes = {name: psutil.Process(pid) for name, pid in watched.items()}
                usage = [
                    f"{name} {one.memory_info().rss / 1e6:.1f} MB, {one.num_fds()} fds"
                    for name, one in processes.items()
                ]
                print(f"after {index + 1}: {'; '.join(usage)}", flush=True)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["faults", "churn"]
    if "faults" in parts:
        faults()
    if "churn" in parts:
        asyncio.run(churn())
