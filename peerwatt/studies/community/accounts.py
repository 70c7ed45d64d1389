"""Close a community's books for a day, from its agents' journals.

This plays the distributor's part too: it reads the meter of a home whose agent was down. It then
settles by the coordinator's own function, so that without faults the two agree to the cent.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from peerwatt.agents.community.entries import Auction, Claim, DayPlan, MeterReadings, Slot
from peerwatt.agents.community.household import Household
from peerwatt.agents.community.ledger import bilateral_trades, read_books, terms_of
from peerwatt.agents.community.timetable import Day, Timetable, period_of
from peerwatt.agents.runtime.journal import Journal
from peerwatt.agents.runtime.machine import Participant
from peerwatt.files.wording import count
from peerwatt.market.community.central import central_optimum
from peerwatt.market.community.devices import Floats
from peerwatt.market.community.guarantee import Tally, refused_claims
from peerwatt.market.community.netting import settle_day
from peerwatt.market.community.ordinary import OrdinaryHome
from peerwatt.market.community.pricing import grid_cost
from peerwatt.market.community.program import Request
from peerwatt.market.community.settlement import Books, Settlement

_HOME_FLOWS = ("load_kwh", "appliance_kwh", "generation_kwh", "available_kwh")
FLOWS = (*_HOME_FLOWS, "battery_kwh", "ev_kwh")


@dataclass(frozen=True, eq=False)
class DayAccount:
    """Arrays have a row for each member. `devices` holds `FLOWS`, `battery_soc` and `ev_soc`.

    A trade is its slot, market, seller, buyer, kWh and price.
    """

    day: Day
    rounds: int
    books: Books
    settlement: Settlement
    devices: dict[str, Floats]
    cost_alone: Floats
    trades: list[tuple[int, str, str, str, float, float]]
    central_cost: float | None
    problems: list[str]
    cost_ordinary: Floats = field(default_factory=lambda: np.zeros(1))


class Accountant:
    def __init__(self, participants: Sequence[Participant], verify: bool) -> None:
        coordinator, *homes = participants
        self.name, self._config = coordinator.name, coordinator.config
        self.timetable = Timetable(self._config)
        self._households = {home.name: Household(home.config, self.timetable) for home in homes}
        self._ordinary = [OrdinaryHome(house.home) for house in self._households.values()]
        self._verify = verify
        self._terms = terms_of(self._config)
        self._tallies: dict[str, Tally | None] = {}

    def close(self, day: Day, journal_of: Callable[[str], Journal]) -> DayAccount:
        """Days must be closed in order, since each starts with the charge that the last left."""
        members = list(self._households)
        shape = len(members), day.slots
        devices = {key: np.zeros(shape) for key in (*FLOWS, "metered_kwh")}
        devices |= {key: np.full(shape, np.nan) for key in ("battery_soc", "ev_soc")}
        alone_kwh, ordinary_kwh = np.zeros((2, *shape))
        readings, problems, requests = {}, [], []
        for row, (member, house) in enumerate(self._households.items()):
            journal, start_kwh = journal_of(member), house.stored_kwh
            house.open(day)
            outcomes = _replay(house, day, [Slot.read(journal, at) for at in day.intervals])
            for key in (*_HOME_FLOWS, "metered_kwh"):
                devices[key][row] = [getattr(outcome, key) for outcome in outcomes]
            for name, store in house.home.stores.items():
                devices[f"{name}_kwh"][row] = [outcome.flow_kwh[name] for outcome in outcomes]
                stored_kwh = np.array([outcome.stored_kwh[name] for outcome in outcomes])
                devices[f"{name}_soc"][row] = stored_kwh / store.capacity_kwh
            problems += [text for outcome in outcomes for text in outcome.problems]

            metered_kwh = devices["metered_kwh"][row].tolist()
            claim = Claim.read(journal, day.first) or Claim(house.claim_kwh(metered_kwh))
            readings[member] = MeterReadings(metered_kwh, claim.kwh)
            alone_kwh[row] = np.add(metered_kwh, claim.kwh or 0.0)
            ordinary_kwh[row] = self._ordinary[row].meter_kwh(day.horizon, house.real(day))
            if self._verify:
                requests.append((house.scheduler.program, Request(house.real(day), start_kwh)))

        del devices["metered_kwh"]
        journal = journal_of(self.name)
        books = read_books(journal, day, members, readings)
        plan = DayPlan.read(journal, day.first)
        prices = day.buy_price, day.sell_price
        return DayAccount(
            day,
            rounds=plan.rounds if plan else 0,
            books=books,
            settlement=self._settle(day, books),
            devices=devices,
            cost_alone=grid_cost(alone_kwh, *prices).sum(axis=1),
            cost_ordinary=grid_cost(ordinary_kwh, *prices).sum(axis=1),
            trades=self._trades(journal, day),
            central_cost=central_optimum(requests, *prices) if self._verify else None,
            problems=problems + self._market_problems(plan, books),
        )

    def _settle(self, day: Day, books: Books) -> Settlement:
        period = period_of(day.date)
        settlement, self._tallies[period] = settle_day(
            books, self._terms, self._tallies.get(period)
        )
        return settlement

    def _trades(self, journal: Journal, day: Day) -> list[tuple[int, str, str, str, float, float]]:
        trades = []
        for slot, interval in enumerate(day.intervals):
            if auction := Auction.read(journal, interval):
                for seller, buyer, kwh in auction.trades:
                    trades.append((slot, "intraday", seller, buyer, kwh, auction.price))
            for partner, kwh, price in bilateral_trades(journal, interval):
                seller, buyer = (partner, self.name) if kwh > 0 else (self.name, partner)
                trades.append((slot, "bilateral", seller, buyer, abs(kwh), price))
        return trades

    def _market_problems(self, plan: DayPlan | None, books: Books) -> list[str]:
        problems = []
        if plan and self._config["coordination"] == "iterate":
            if plan.agreed_round < plan.rounds:
                problems.append(
                    "iterate ended dearer than scheduling alone, so members kept their own plans. "
                    "--no-guarantee follows it regardless"
                )
            elif plan.rounds and not plan.settled:
                problems.append("iterate reached its last round with prices still moving")
        held = books.present.any(axis=0)
        if not held.all():
            missed = count(int((~held).sum()), "slot")
            problems.append(f"{self.name}: no market in {missed}; homes were alone")
        for member, present in zip(self._households, books.present[:, held], strict=True):
            if not present.all():
                missed = count(int((~present).sum()), "slot")
                problems.append(f"{member}: silent in {missed}, with no position")
        if self._terms.settlement == "netted" and self._terms.guarantee:
            refused = compress(self._households, refused_claims(books) & books.attended)
            problems += [
                f"{member}: its cost alone could not be verified, so the guarantee takes its "
                "meter at grid prices for this day"
                for member in refused
            ]
        return problems


def _replay(house: Household, day: Day, journalled: list[Slot | None]) -> list[Slot]:
    """The day's outcomes, with those that the journal lacks worked out. It leaves the charge."""
    outcomes = [outcome for outcome in journalled if outcome is not None]
    if len(outcomes) == day.slots:
        house.stored_kwh = dict(outcomes[-1].stored_kwh)
        return outcomes
    outcomes = []
    for slot, outcome in enumerate(journalled):
        if outcome is not None:
            house.restore(slot, outcome)
        outcomes.append(outcome or house.coast(slot))
    return outcomes
