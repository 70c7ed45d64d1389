"""What a deployed agent costs: memory and CPU while idle, and disk writes for each interval.

    python scripts/bench_idle.py [--seconds 60] [--many 100]

Puerto Carreño runs from generated bundles on loopback, over TLS and with direct links. The agent
measured is MG1, with its equipment link and Home Assistant discovery on.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
import tomli_w

from peerwatt.broker.server import free_port
from peerwatt.deploy import write_bundles

INTERVALS = 40


class Host:
    def __init__(self, command: str, bundle: Path) -> None:
        self.log = bundle / "log"
        with self.log.open("w") as log:
            self.process = psutil.Popen(
                [sys.executable, "-m", "peerwatt", command, bundle], stderr=log
            )

    def count(self, event: str) -> int:
        lines = self.log.read_text().split("\n")[:-1]
        return sum(json.loads(line)["event"] == event for line in lines)

    def wait_for(self, event: str, count: int = 1) -> None:
        deadline = time.monotonic() + 300
        while self.count(event) < count:
            if self.process.poll() is not None or time.monotonic() > deadline:
                sys.exit(self.log.read_text()[-2000:])
            time.sleep(0.1)

    @property
    def resident_mb(self) -> float:
        return float(self.process.memory_info().rss / 1e6)

    @property
    def cpu_seconds(self) -> float:
        return float(sum(self.process.cpu_times()[:2]))


@contextlib.contextmanager
def running(scenario: Any, hosts: list[dict[str, Any]], **keys: Any) -> Iterator[dict[str, Host]]:
    # Not in /tmp, which may be memory: the kernel counts only writes that go to a disk.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        folder = Path(scratch)
        if isinstance(scenario, dict):
            (folder / "scenario.toml").write_text(tomli_w.dumps(scenario))
            scenario = folder / "scenario.toml"
        document = {"broker": {"address": "127.0.0.1", "port": free_port()}, "hosts": hosts, **keys}
        (folder / "hosts.toml").write_text(tomli_w.dumps(document))
        write_bundles(scenario, folder / "hosts.toml", folder / "out")
        started = {"broker": Host("broker", folder / "out" / "broker")}
        try:
            for bundle in (folder / "out" / "hosts").iterdir():
                started[bundle.name] = Host("agent", bundle)
            yield started
        finally:
            for host in started.values():
                host.process.terminate()
            for host in started.values():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    host.process.wait(20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--many", type=int, default=100, help="agents in one process; 0 skips it")
    options = parser.parse_args()
    hosts = [{"name": name, "agents": [name]} for name in ("G1", "MG1", "MG2", "MG3")]
    equipment = {"MG1": {"home_assistant": True}}

    with running("puerto-carreno", hosts, equipment=equipment) as started:
        agent = started["MG1"]
        agent.wait_for("clock_good")
        time.sleep(5)
        before = agent.cpu_seconds
        time.sleep(options.seconds)
        share = (agent.cpu_seconds - before) / options.seconds
        print(f"idle agent: {agent.resident_mb:.1f} MB resident, {share:.2%} of a core")

    with running("puerto-carreno", hosts, equipment=equipment, interval_seconds=1) as started:
        agent = started["MG1"]
        agent.wait_for("setpoint", 3)
        first, written = agent.count("setpoint"), agent.process.io_counters().write_bytes
        agent.wait_for("setpoint", first + INTERVALS)
        kilobytes = (agent.process.io_counters().write_bytes - written) / 1e3 / INTERVALS
        print(
            f"after {INTERVALS} intervals: {agent.resident_mb:.1f} MB resident; journal and log "
            f"write {kilobytes:.0f} kB an interval, {kilobytes * 0.096:.1f} MB in 96 intervals"
        )

    if options.many:
        loads = [{"id": f"L{n}", "kind": "load", "demand": 1} for n in range(options.many)]
        plant = {
            "id": "G",
            "kind": "generator",
            "p_max": 2 * options.many,
            "cost_a": 0.01,
            "cost_b": 1,
        }
        hosts = [{"name": "plant", "agents": ["G"]}, {"name": "crowd"}]
        with running({"agents": [plant, *loads]}, hosts, interval_seconds=15) as started:
            crowd = started["crowd"]
            crowd.wait_for("setpoint", 2 * options.many)
            print(f"{options.many} agents in one process: {crowd.resident_mb:.0f} MB resident")


if __name__ == "__main__":
    main()
