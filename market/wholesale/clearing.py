"""Clear a day from its bids: the most welfare at which no accepted order loses money.

The choice of orders with the most welfare may have no prices that spare them all. The worst loser
is then banned until one has, which is quick and may miss the best. After that the better choices
are tried in order of welfare, for as long as the limits allow. An order may be rejected though it
would have gained.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from peerwatt.market.wholesale.book import Flags, Floats
from peerwatt.market.wholesale.crossing import Bids, cross, join
from peerwatt.market.wholesale.orders import Market
from peerwatt.market.wholesale.pricing import TOLERANCE_EUR, Prices, find_prices
from peerwatt.market.wholesale.program import Program

Status = Literal["optimal", "search limit", "time limit"]

# Limits of work end a search at the same point on every machine; the time limit would not.
MAX_TRIES = 300
MAX_COLUMNS_TRIED = 120_000
_GAP_EUR = 0.01


class NoClearingError(Exception):
    """The message says why."""


@dataclass(frozen=True)
class Clearing:
    """`accepted_mw` has one entry a step, and the flows one a period.

    No choice of orders without a loss has more than `gap_eur` more welfare.
    """

    prices: Prices
    accepted_mw: Floats
    link_mw: Floats
    abroad_mw: Floats
    welfare_eur: float
    status: Status
    gap_eur: float


@dataclass(frozen=True)
class _Trial:
    accepted: Flags
    values: Floats
    cost: float
    prices: Prices

    @property
    def worst_loser(self) -> int | None:
        surplus_eur = self.prices.surplus_eur
        return int(surplus_eur.argmin()) if (surplus_eur < -TOLERANCE_EUR).any() else None


class _Search:
    """`tried` are the choices looked at so far, and every other one costs at least `bound`."""

    def __init__(self, program: Program, time_limit_s: float) -> None:
        self.program = program
        self.left_s = time_limit_s
        self.timed_out = False
        self.tried: list[Flags] = []
        self.best: _Trial | None = None
        self.bound = -np.inf

    @property
    def gap_eur(self) -> float:
        cost = self.best.cost if self.best else np.inf
        return (cost - self.bound) * self.program.market.step_hours if cost > self.bound else 0.0

    def choose(self, banned: Flags, tried: list[Flags]) -> Flags | None:
        solution = self.program.choose(banned, tried, max(self.left_s, 0.0))
        self.left_s -= solution.seconds
        self.timed_out |= not solution.finished
        if not banned.any():
            self.bound = max(self.bound, solution.bound)
        return None if solution.values is None else solution.values[: len(banned)] > 0.5

    def loser_in(self, accepted: Flags) -> int | None:
        """Price a choice, and keep it if it is the best without a loss."""
        self.tried.append(accepted)
        solution = self.program.dispatch(accepted)
        prices = None
        if solution.values is not None:
            prices = find_prices(self.program, solution.values, accepted)
        if solution.values is None or prices is None:
            if solution.bound < np.inf:
                raise NoClearingError("the solver could not price the bids. Check their figures")
            return None
        trial = _Trial(accepted, solution.values, solution.bound, prices)
        if trial.worst_loser is None and (self.best is None or trial.cost < self.best.cost):
            self.best = trial
        return trial.worst_loser

    def ban_losers(self) -> None:
        """Once time is up, the losers are dropped with none chosen in their place."""
        banned = np.zeros(self.program.binaries, dtype=bool)
        accepted = self.choose(banned, []) if len(banned) else banned.copy()
        if accepted is None:
            accepted = banned.copy()
        while (loser := self.loser_in(accepted)) is not None:
            banned[loser] = True
            chosen = None if self.timed_out else self.choose(banned, [])
            accepted = accepted & ~banned if chosen is None else chosen
        if not len(banned):
            self.bound = np.inf

    def improve(self) -> None:
        none = np.zeros(self.program.binaries, dtype=bool)
        for _ in range(min(MAX_TRIES, MAX_COLUMNS_TRIED // len(self.program.cost))):
            if self.timed_out or self.gap_eur <= _GAP_EUR:
                return
            accepted = self.choose(none, self.tried)
            if accepted is not None and self.gap_eur > _GAP_EUR:
                self.loser_in(accepted)


def clear_market(market: Market, time_limit_s: float) -> Clearing:
    """`time_limit_s` is for the search among orders. Pricing what it found takes a little more."""
    program = Program(market)
    search = _Search(program, time_limit_s)
    search.ban_losers()
    search.improve()
    status: Status = "time limit" if search.timed_out else "search limit"
    if search.best is None:
        raise NoClearingError(
            "the bids cannot meet the added demand and the flows that are fixed"
            if search.bound == np.inf
            else f"the search reached its {status} before it found a clearing without a loss"
        )
    best, proven = search.best, search.gap_eur <= _GAP_EUR
    accepted_mw, link_mw = _share_ties(program, best)
    return Clearing(
        best.prices,
        accepted_mw,
        link_mw,
        best.values[program.abroad],
        -best.cost * market.step_hours,
        "optimal" if proven else status,
        0.0 if proven else search.gap_eur,
    )


def _share_ties(program: Program, trial: _Trial) -> tuple[Floats, Floats]:
    """Steps at the price share by size: across both zones, as far as the link allows."""
    market, steps = program.market, program.market.steps
    accepted_mw, link_mw = program.power @ trial.values, trial.values[program.link].copy()
    free = np.append(trial.accepted & ~market.orders.block, True)[steps.order]
    tied = free & (np.abs(steps.price - trial.prices.price[market.node]) < 1e-6)
    free_mw = steps.power_mw - program.least_mw

    def share(chosen: Flags, sold_mw: float) -> Floats:
        """The chosen steps' free power, when they must sell so much more than they buy."""
        sell = np.array([sold_mw < 0])
        given = Bids(sell, np.where(sell, -1.0, 1.0), np.array([abs(sold_mw)]))
        bids = Bids(steps.sell[chosen], np.zeros(chosen.sum()), free_mw[chosen])
        return cross(join(given, bids)).accepted_mw[1:]

    for period, prices in enumerate(trial.prices.price.reshape(2, -1).T):
        here = tied & (steps.period == period)
        zones = here & (steps.zone == 0), here & (steps.zone == 1)
        sold_mw = np.array([(accepted_mw - program.least_mw)[z] @ steps.sign[z] for z in zones])
        if abs(prices[0] - prices[1]) < 1e-6:
            shared_mw = share(here, sold_mw.sum()) * steps.sign[here]
            flow_mw = link_mw[period] + sold_mw[1] - shared_mw[steps.zone[here] == 1].sum()
            flow_mw = np.clip(flow_mw, market.link.low_mw[period], market.link.high_mw[period])
            sold_mw += np.array([1, -1]) * (flow_mw - link_mw[period])
            link_mw[period] = flow_mw
        for zone, power_mw in zip(zones, sold_mw, strict=True):
            accepted_mw[zone] = program.least_mw[zone] + share(zone, power_mw)
    return accepted_mw, link_mw
