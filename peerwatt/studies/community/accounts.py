"""Close a community's books for a day, from its agents' journals.

This plays the distributor's part too: it reads the meter of a home whose agent was down. It then
settles by the coordinator's own function, so that without faults the two agree to the cent.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from peerwatt.agents.community.entries import Auction, DayPlan, Slot
from peerwatt.agents.community.household import Household
from peerwatt.agents.community.ledger import bilateral_trades, read_books
from peerwatt.agents.community.timetable import Day, Timetable
from peerwatt.agents.runtime.journal import Journal
from peerwatt.agents.runtime.machine import Participant
from peerwatt.market.community.central import central_optimum
from peerwatt.market.community.devices import Floats
from peerwatt.market.community.pricing import grid_cost
from peerwatt.market.community.program import Request
from peerwatt.market.community.settlement import Books, Settlement, settle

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


class Accountant:
    def __init__(self, participants: Sequence[Participant], verify: bool) -> None:
        coordinator, *homes = participants
        self.name, self._config = coordinator.name, coordinator.config
        self.timetable = Timetable(self._config)
        self._households = {home.name: Household(home.config, self.timetable) for home in homes}
        self._verify = verify

    def close(self, day: Day, journal_of: Callable[[str], Journal]) -> DayAccount:
        """Days must be closed in order, since each starts with the charge that the last left."""
        members = list(self._households)
        shape = len(members), day.slots
        devices = {key: np.zeros(shape) for key in (*FLOWS, "metered_kwh")}
        devices |= {key: np.full(shape, np.nan) for key in ("battery_soc", "ev_soc")}
        alone_kwh, problems, requests = np.zeros(shape), [], []
        for row, (member, house) in enumerate(self._households.items()):
            journal, start_kwh = journal_of(member), house.stored_kwh
            outcomes = _replay(house, day, [Slot.read(journal, at) for at in day.intervals])
            for key in (*_HOME_FLOWS, "metered_kwh"):
                devices[key][row] = [getattr(outcome, key) for outcome in outcomes]
            for name, store in house.home.stores.items():
                devices[f"{name}_kwh"][row] = [outcome.flow_kwh[name] for outcome in outcomes]
                stored_kwh = np.array([outcome.stored_kwh[name] for outcome in outcomes])
                devices[f"{name}_soc"][row] = stored_kwh / store.capacity_kwh
            problems += [text for outcome in outcomes for text in outcome.problems]

            end_kwh, house.stored_kwh = house.stored_kwh, start_kwh
            house.open(day)
            alone_kwh[row], house.stored_kwh = house.alone_kwh(), end_kwh
            requests.append((house.scheduler.program, Request(house.real(day), start_kwh)))

        journal = journal_of(self.name)
        metered_kwh = dict(zip(members, devices.pop("metered_kwh"), strict=True))
        books = read_books(journal, day, members, metered_kwh)
        plan = DayPlan.read(journal, day.first)
        prices = day.buy_price, day.sell_price
        return DayAccount(
            day,
            rounds=plan.rounds if plan else 0,
            books=books,
            settlement=settle(books, self._config["pricing"], self._config["guarantee"]),
            devices=devices,
            cost_alone=grid_cost(alone_kwh, *prices).sum(axis=1),
            trades=self._trades(journal, day),
            central_cost=central_optimum(requests, *prices) if self._verify else None,
            problems=problems + self._market_problems(plan, books),
        )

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
            problems.append(f"{self.name}: no market in {(~held).sum()} slots; homes were alone")
        for member, present in zip(self._households, books.present[:, held], strict=True):
            if not present.all():
                problems.append(f"{member}: silent in {(~present).sum()} slots, at grid prices")
        return problems


def _replay(house: Household, day: Day, journalled: list[Slot | None]) -> list[Slot]:
    """The day's outcomes, with those that the journal lacks worked out. It leaves the charge."""
    outcomes = [outcome for outcome in journalled if outcome is not None]
    if len(outcomes) == day.slots:
        house.stored_kwh = dict(outcomes[-1].stored_kwh)
        return outcomes
    house.open(day)
    outcomes = []
    for slot, outcome in enumerate(journalled):
        if outcome is not None:
            house.restore(slot, outcome)
        outcomes.append(outcome or house.coast(slot))
    return outcomes
