"""Random fault plans in simulation, each checked against the invariants."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from peerwatt.agents.p2p.entries import Outcome
from peerwatt.agents.runtime.faults import PROCESS_KINDS
from peerwatt.agents.runtime.machine import Participant
from peerwatt.agents.runtime.sim import Simulation, StuckError
from peerwatt.results.base import Result
from peerwatt.results.files import Json, frame
from peerwatt.results.report import Note, Report, Table
from peerwatt.scenario.faults import load_plan
from peerwatt.scenario.load import Source, load_scenario
from peerwatt.scenario.model import Scenario
from peerwatt.scenario.random_faults import FAULTY_INTERVALS, MOST_FAULTS, WEIGHTS, Plan, draw_plan
from peerwatt.studies.p2p import invariants
from peerwatt.studies.p2p.audit import audit_journals
from peerwatt.studies.p2p.recorder import Recorder

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1

_MOST_FAILURES = 10


@dataclass(frozen=True)
class Failure:
    seed: int
    violations: list[str]
    faults: Plan

    @property
    def summary(self) -> str:
        return f"Seed {self.seed}: " + "; ".join(self.violations[:5])


@dataclass(repr=False)
class ChaosResult(Result):
    runs: int = 0
    faults: dict[str, int] = field(default_factory=lambda: dict.fromkeys(WEIGHTS, 0))
    runs_with_doubt: int = 0
    failures: list[Failure] = field(default_factory=list)

    def to_dict(self) -> Json:
        return {
            "format": FORMAT,
            **vars(self),
            "violations": sum(len(failure.violations) for failure in self.failures),
            "failures": [vars(failure) for failure in self.failures],
        }

    @property
    def tables(self) -> "dict[str, pd.DataFrame]":
        violations = [(one.seed, text) for one in self.failures for text in one.violations]
        return {
            "faults": frame(self.faults.items(), ["kind", "count"]),
            "violations": frame(violations, ["seed", "violation"]),
        }

    @property
    def verdict(self) -> str:
        failed = f"{len(self.failures)} failed" if self.failures else "no violation"
        return f"{self.runs:,} runs, {self.runs_with_doubt:,} with a trade in doubt: {failed}."

    def table(self) -> Table:
        rows = [[kind, f"{count:,}"] for kind, count in self.faults.items()]
        return Table("Faults drawn", ["Kind", "Count"], rows)

    def report(self) -> Report:
        failures = [Note(failure.summary, warning=True) for failure in self.failures]
        return Report("chaos", "Random faults", [Note(self.verdict), *failures, self.table()])

    def _headline(self) -> str:
        return self.verdict.removesuffix(".")


class _Trial:
    """One plan: its intervals, then a calm one with every agent back."""

    def __init__(
        self, scenario: Scenario, participants: Sequence[Participant], plan: Plan, seed: int
    ) -> None:
        self._scenario = scenario
        self._plan = load_plan(plan, scenario.agents, scenario.intervals)
        self._recorder = Recorder(scenario, "sim", "exact", self._plan)
        watcher = self._recorder.watch
        self._simulation = Simulation(participants, self._plan, seed=seed, watcher=watcher)
        self.had_doubt = False

    def violations(self) -> Iterator[str]:
        scenario, simulation = self._scenario, self._simulation
        faulty = min(scenario.intervals, FAULTY_INTERVALS)
        for index in range(faulty + 1):
            if index == faulty:
                simulation.heal()
                self._recorder.plan = ()
            try:
                yield from (f"interval {index}: {text}" for text in self._interval(index))
            except StuckError as error:
                yield str(error)
                return
        simulation.idle(2 * scenario.silence_seconds)
        audit = audit_journals(simulation.journals)
        yield from audit.conflicts
        for doubt in audit.in_doubt[:1]:
            yield "{agent} and {partner} met again and left a trade in doubt".format(**doubt)
        yield from invariants.books_match(self._recorder.result.intervals, simulation.journals)

    def _interval(self, index: int) -> Iterator[str]:
        scenario, simulation, recorder = self._scenario, self._simulation, self._recorder
        stored = {}
        for name, journal in simulation.journals.items():
            last = Outcome.read_latest(journal)
            stored[name] = last.charges if last else None
        deadline = scenario.config(next(iter(scenario.agents))).deadline_seconds
        reports = simulation.run_interval(index, limit_seconds=(MOST_FAULTS + 2) * deadline)
        interval = recorder.add_interval(index, reports)
        self.had_doubt |= bool(interval.in_doubt)
        for name, report in reports.items():
            if report.charges_before != stored[name]:
                yield f"{name} did not start from its stored charge"
        lossless = all(fault.kind in (*PROCESS_KINDS, "duplicate") for fault in recorder.plan)
        yield from invariants.ends_agree(reports)
        yield from invariants.limits_hold(scenario, index, reports)
        yield from invariants.setpoints_balance(interval, reports, simulation.journals, lossless)
        yield from invariants.groups_are_optimal(scenario, index, recorder.groups, stored)
        yield from invariants.nobody_is_stranded(interval, reports)
        if index == min(scenario.intervals, FAULTY_INTERVALS) and len(reports) < len(stored):
            yield "an agent did not join again"


def chaos(
    scenario: Source,
    runs: int = 100,
    seed: int = 0,
    *,
    on_run: Callable[[ChaosResult], None] | None = None,
    participants: Sequence[Participant] | None = None,
) -> ChaosResult:
    """Run k draws its plan from `seed + k`. It stops at the tenth run that fails.

    `participants` stand in for the scenario's own agents, to put other code to the same test.
    """
    market = load_scenario(scenario).for_method("exact")
    participants = participants or market.participants()
    result = ChaosResult()
    while result.runs < runs and len(result.failures) < _MOST_FAILURES:
        own_seed = seed + result.runs
        plan = draw_plan(market.neighbours, market.intervals, market.silence_seconds, own_seed)
        trial = _Trial(market, participants, plan, own_seed)
        if violations := list(trial.violations()):
            result.failures.append(Failure(own_seed, violations, plan))
        result.runs += 1
        result.runs_with_doubt += trial.had_doubt
        for fault in plan:
            result.faults[fault["kind"]] += 1
        if on_run is not None:
            on_run(result)
    return result
