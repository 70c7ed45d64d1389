"""The day-ahead negotiation, as the coordinator sees it: prices out, net profiles in.

Round 0 is each member's plan for itself. Only flexible members answer later rounds.

`Exchange` is exchange ADMM. A member minimises `price·x + rho/2·|x - target|²`. With `w = 1/rho`,

    price' = clip(price + Σx / Σw, sell price, buy price)        target' = x - w·(price' - price)

Every round's profiles can be carried out, so the cheapest round is the one agreed. `Iteration` is
the published method: members answer the internal prices, which are then worked out again.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from peerwatt.market.community.devices import Floats
from peerwatt.market.community.pricing import Rule, bought_and_sold, grid_cost, internal_prices

Method = Literal["optimal", "iterate"]

# By this round a member has fixed the start of every appliance.
FIRM_ROUND = 30


@dataclass(frozen=True, eq=False)
class Pull:
    """One member's question in a round of `Exchange`."""

    price: Floats
    target_kwh: Floats
    rho: float


@dataclass(frozen=True, eq=False)
class Quote:
    """The question in a round of `Iteration`."""

    buyers_price: Floats
    sellers_price: Floats


class Negotiation(ABC):
    """Ask each of `flexible` its `question`, pass the answers to `advance`, until `done`."""

    max_rounds: int
    # After so many it ends at the first round in which every appliance is fixed.
    enough_rounds: int

    def __init__(
        self,
        alone_kwh: Mapping[str, Floats],
        flexible: Collection[str],
        buy_price: Floats,
        sell_price: Floats,
    ) -> None:
        self.buy_price, self.sell_price = buy_price, sell_price
        self.alone_kwh = dict(sorted(alone_kwh.items()))
        self.flexible = sorted(flexible)
        self._answers: list[Mapping[str, Floats]] = [{m: alone_kwh[m] for m in self.flexible}]
        self._firm_rounds = [0]
        self.settled = False

    @property
    def rounds(self) -> int:
        return len(self._answers) - 1

    @property
    def done(self) -> bool:
        if self.rounds >= self.enough_rounds and self._firm_rounds[-1] == self.rounds:
            return True
        return self.settled or not self.flexible or self.rounds >= self.max_rounds

    @property
    def price(self) -> Floats | None:
        """The one price at which the members chose their profiles, if there is such a price."""
        return None

    def drop(self, member: str) -> None:
        """Go on as if this member had never taken part."""
        self.alone_kwh.pop(member, None)
        self.flexible = [other for other in self.flexible if other != member]

    def advance(self, answers: Mapping[str, Floats], firm: bool = True) -> None:
        """`firm` is false while some answer still spreads an appliance over several starts."""
        self._answers.append(answers)
        if firm:
            self._firm_rounds.append(self.rounds)
        self.settled = self._reprice() and firm

    def profiles(self, round_number: int) -> dict[str, Floats]:
        answers = self._answers[round_number]
        return {member: answers.get(member, alone) for member, alone in self.alone_kwh.items()}

    def grid_cost(self, round_number: int) -> float:
        total_kwh = self._matrix(round_number).sum(axis=0)
        return float(grid_cost(total_kwh, self.buy_price, self.sell_price).sum())

    def _matrix(self, round_number: int) -> Floats:
        rows = list(self.profiles(round_number).values())
        return np.array(rows).reshape(len(rows), len(self.buy_price))

    @abstractmethod
    def question(self, member: str) -> Pull | Quote: ...

    @abstractmethod
    def agreed_round(self, guarantee: bool) -> int: ...

    @abstractmethod
    def _reprice(self) -> bool:
        """Take in the last answers, and say whether they have settled."""


class Exchange(Negotiation):
    """A member's `rho` is the grid's spread over the largest energy that it has offered in a slot.

    That makes the method indifferent to units, and lets a community battery move as fast for its
    size as a home. `rho` grows in later rounds, to close the last imbalances.
    """

    max_rounds = 60
    FIRST_STIFFNESS, LAST_STIFFNESS = 0.5, 4.0
    SIZING_ROUNDS = 30
    TOLERANCE = 2e-3

    def __init__(
        self,
        alone_kwh: Mapping[str, Floats],
        flexible: Collection[str],
        buy_price: Floats,
        sell_price: Floats,
        enough_rounds: int = max_rounds,
    ) -> None:
        super().__init__(alone_kwh, flexible, buy_price, sell_price)
        self.enough_rounds = enough_rounds
        self._price = (buy_price + sell_price) / 2
        self._spread = max(float(np.mean(buy_price - sell_price)), 1e-3)
        peak_kwh = float(np.abs(self._matrix(0).sum(axis=0)).max())
        least_kwh = max(peak_kwh / max(len(self.flexible), 1) / 4, 0.01)
        self._size_kwh = dict.fromkeys(self.flexible, least_kwh)
        self._target_kwh = dict(self._answers[0])
        self._resize()

    @property
    def price(self) -> Floats | None:
        return self._price if self.rounds else None

    def _resize(self) -> None:
        for member, kwh in self._answers[-1].items():
            self._size_kwh[member] = max(self._size_kwh[member], float(np.abs(kwh).max()))

    def _rho(self, member: str, round_number: int) -> float:
        progress = min(round_number / self.enough_rounds, 1)
        growth = (self.LAST_STIFFNESS / self.FIRST_STIFFNESS) ** progress
        return float(self.FIRST_STIFFNESS * growth * self._spread / self._size_kwh[member])

    def question(self, member: str) -> Pull:
        return Pull(self._price, self._target_kwh[member], self._rho(member, self.rounds))

    def _reprice(self) -> bool:
        if not self.flexible:
            return True
        weights = {member: 1 / self._rho(member, self.rounds - 1) for member in self.flexible}
        step = self._matrix(self.rounds).sum(axis=0) / sum(weights.values())
        price = np.clip(self._price + step, self.sell_price, self.buy_price)
        change, self._price = price - self._price, price
        # How far each member's own marginal price is from the common one.
        disagreement = np.abs(change).max()
        for member, weight in weights.items():
            target_kwh = self._answers[-1][member] - weight * change
            moved_kwh = np.abs(target_kwh - self._target_kwh[member]).max()
            disagreement = max(disagreement, moved_kwh / weight)
            self._target_kwh[member] = target_kwh
        if self.rounds <= self.SIZING_ROUNDS:
            self._resize()
        return bool(disagreement < self.TOLERANCE * self._spread)

    def agreed_round(self, guarantee: bool) -> int:
        # Of rounds that cost the same the earliest wins: it is nearest the members' own plans.
        return min(self._firm_rounds, key=lambda number: round(self.grid_cost(number), 5))


class Iteration(Negotiation):
    max_rounds = enough_rounds = 10
    TOLERANCE = 5e-5

    def __init__(
        self,
        alone_kwh: Mapping[str, Floats],
        flexible: Collection[str],
        buy_price: Floats,
        sell_price: Floats,
        rule: Rule,
    ) -> None:
        super().__init__(alone_kwh, flexible, buy_price, sell_price)
        self._rule = rule
        middle = (buy_price + sell_price) / 2
        self._quote = Quote(middle, middle)

    def question(self, member: str) -> Quote:
        return self._quote

    def _reprice(self) -> bool:
        sides = bought_and_sold(self._matrix(self.rounds))
        quote = Quote(*internal_prices(self._rule, *sides, self.buy_price, self.sell_price))
        change, self._quote = quote.buyers_price - self._quote.buyers_price, quote
        return bool(np.sqrt(np.mean(change**2)) < self.TOLERANCE)

    def agreed_round(self, guarantee: bool) -> int:
        """The last round, unless it leaves no gain from which to fund the guarantee."""
        alone = grid_cost(self._matrix(0), self.buy_price, self.sell_price).sum()
        return 0 if guarantee and self.grid_cost(self.rounds) > alone else self.rounds
