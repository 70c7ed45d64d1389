"""One random fault plan on a community, checked against its promises."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from peerwatt.agents.community.entries import Bill, Slot
from peerwatt.agents.community.ledger import terms_of
from peerwatt.agents.community.timetable import Patience
from peerwatt.agents.runtime.machine import Participant
from peerwatt.agents.runtime.sim import Simulation, StuckError
from peerwatt.errors import InputError
from peerwatt.scenario.faults import load_plan
from peerwatt.scenario.random_faults import MOST_FAULTS, draw_plan
from peerwatt.studies.community.accounts import Accountant, DayAccount
from peerwatt.studies.community.participants import community_participants
from peerwatt.studies.community.scenario import load_community
from peerwatt.studies.p2p.audit import audit_journals

_TOLERANCE = 1e-6


def two_days_of(source: str | Path | Mapping[str, Any]) -> list[Participant]:
    scenario = load_community(source)
    if scenario.file.day is None:
        raise InputError(f"{scenario.path}: no day to run. Set `day` there")
    return community_participants(scenario, scenario.file.day, 2)


class CommunityTrial:
    """Faults strike in the negotiation, at noon and around midnight. The second day ends calm."""

    def __init__(self, participants: Sequence[Participant], seed: int) -> None:
        coordinator, *homes = participants
        self._coordinator, self._members = coordinator.name, [home.name for home in homes]
        self._patience = Patience(**coordinator.config.get("patience", {}))
        self._netted = terms_of(coordinator.config).settlement == "netted"
        self._accountant = Accountant(participants, verify=False)
        timetable = self._accountant.timetable
        midnight = timetable.days[1].first
        self._calm_from = midnight + 2
        faulty = (0, 0, 1, midnight // 2, midnight - 1, midnight - 1, midnight, midnight + 1)
        neighbours = {home: [coordinator.name] for home in self._members}
        neighbours[coordinator.name] = self._members
        self.plan = draw_plan(neighbours, faulty, self._patience.silence_s, seed, coordinator.name)
        self._faults = load_plan(self.plan, neighbours, len(timetable.intervals))
        self._simulation = Simulation(participants, self._faults, seed=seed)
        self.had_doubt = False

    def violations(self) -> Iterator[str]:
        simulation, timetable = self._simulation, self._accountant.timetable
        limit_seconds = (MOST_FAULTS + 2) * self._patience.deadline_s
        try:
            for interval in timetable.intervals:
                if interval == self._calm_from:
                    simulation.heal()
                simulation.run_interval(interval, limit_seconds=limit_seconds)
        except StuckError as error:
            yield str(error)
            return
        yield from audit_journals(simulation.journals).conflicts
        final = self._netted
        for day in timetable.days:
            account = self._accountant.close(day, simulation.journals.__getitem__)
            found = [*_books_balance(account), *self._nobody_healthy_is_absent(account)]
            # A home that died before it wrote anything has no readings to send for that day.
            began = [
                any(record.interval in day.intervals for record in journal.everything())
                for journal in map(simulation.journals.__getitem__, self._members)
            ]
            final &= all(began)
            for row in np.flatnonzero(began).tolist():
                texts = self._home_agrees(account, row, final)
                found += (f"{self._members[row]} {text}" for text in texts)
            yield from (f"{day.date}: {text}" for text in found)

    def _nobody_healthy_is_absent(self, account: DayAccount) -> Iterator[str]:
        """A fault that is aimed at one home costs no other its market."""
        hit = {fault.agent for fault in self._faults if fault.agent}
        hit.update(name for fault in self._faults for group in fault.groups for name in group)
        everyone = self._coordinator in hit or any(
            fault.kind == "broker-restart" for fault in self._faults
        )
        for member, present in zip(self._members, account.books.present, strict=True):
            if not (everyone or member in hit or present.all()):
                yield f"{member} was left out, though no fault touched it"
            if account.day.number and not present[-1]:
                yield f"{member} did not join again"

    def _home_agrees(self, account: DayAccount, row: int, final: bool) -> Iterator[str]:
        books, journal = account.books, self._simulation.journals[self._members[row]]
        for slot, interval in enumerate(account.day.intervals):
            own = Slot.read(journal, interval)
            if own is None:
                yield f"has no record of slot {slot}"
                continue
            self.had_doubt |= own.status == "unconfirmed"
            booked = books.present[row, slot], books.intraday_kwh[row, slot]
            if own.status == "traded" and booked != (True, own.intraday_kwh or 0.0):
                yield f"holds a fill in slot {slot} that the coordinator has no record of"
        bill = Bill.read(journal, account.day.first)
        if bill is None:
            yield "got no statement"
        elif final and bill.provisional:
            yield "was left with a provisional statement"
        elif final and sum(bill.lines) != account.settlement.bill_cents[row]:
            yield "holds a statement that the meters do not bear out"


def _books_balance(account: DayAccount) -> Iterator[str]:
    settlement = account.settlement
    if settlement.bill_cents.sum() != settlement.grid_cents.sum() + settlement.kept_cents:
        yield "the bills do not add up to the grid's and the coordinator's"
    if np.abs(account.books.intraday_kwh.sum(axis=0)).max() > _TOLERANCE:
        yield "an auction sold more or less than it bought"
    for store in ("battery", "ev"):
        if (np.abs(account.devices[f"{store}_soc"] - 0.5) > 0.5 + _TOLERANCE).any():
            yield f"a home's {store} is beyond empty or full"
