"""One interval's negotiation, round by round, in bounded memory."""

import math
from typing import Any

_MOST_ROUNDS = 300


class RoundTrace:
    """A long negotiation keeps every 2nd, then every 4th round and so on, the first included."""

    def __init__(self) -> None:
        self._offers: dict[int, dict[str, tuple[float | None, float]]] = {}
        self._stride = 1
        self.size = 0

    def add(self, agent: str, round: int, price: float | None, imbalance: float) -> None:
        if (round - 1) % self._stride or not math.isfinite(imbalance + (price or 0.0)):
            return
        offers = self._offers.setdefault(round, {})
        self.size += agent not in offers
        offers[agent] = price, imbalance
        while len(self._offers) > _MOST_ROUNDS:
            self._stride *= 2
            self._offers = {n: own for n, own in self._offers.items() if not (n - 1) % self._stride}
            self.size = sum(map(len, self._offers.values()))

    def to_dict(self) -> dict[str, Any]:
        numbers = sorted(self._offers)
        rounds = [self._offers[number] for number in numbers]
        agents = {agent for offers in rounds for agent in offers}
        return {
            "round": numbers,
            "imbalance": [sum(abs(offer[1]) for offer in offers.values()) for offers in rounds],
            "prices": {
                agent: [offers[agent][0] if agent in offers else None for offers in rounds]
                for agent in sorted(agents)
            },
        }
