"""A generator whose output follows its marginal cost."""

from collections.abc import Collection, Iterator
from itertools import pairwise

from peerwatt.market.p2p.assets.base import Asset, Problem, Profile, Ramp, values_of
from peerwatt.market.p2p.assets.keys import Points, Power, Price, Unsigned
from peerwatt.market.p2p.links import Side


class Generator(Asset):
    """Cost per hour is cost_a/2·p² + cost_b·p + cost_c, or the convex line through cost_points."""

    kind = "generator"
    listed_at = 1
    ordered = (("p_min", "p_max"),)
    rci_uses_ramp = True

    p_max: Power
    p_min: Power = 0.0
    cost_a: Unsigned = 0.0
    cost_b: Price = 0.0
    cost_c: float = 0.0
    cost_points: Points = ()

    def ramps(self, hours: float) -> list[Ramp]:
        if not self.cost_points:
            return [Ramp(self.p_min, self.p_max, self.cost_a, self.cost_b)]
        pieces = _pieces(self.cost_points)
        inner = [min(max(power, self.p_min), self.p_max) for power, _, _ in pieces[1:]]
        edges = pairwise([self.p_min, *inner, self.p_max])
        return [Ramp(self.p_min, self.p_min)] + [
            Ramp(0.0, end - start, 0.0, slope)
            for (start, end), (_, _, slope) in zip(edges, pieces, strict=True)
        ]

    def cost(self, power: float) -> float:
        """One whose output is spilled still runs at its minimum."""
        power = max(power, self.p_min)
        if pieces := _pieces(self.cost_points):
            return max(cost + slope * (power - start) for start, cost, slope in pieces)
        return self.cost_a / 2 * power**2 + self.cost_b * power + self.cost_c

    @classmethod
    def problems(cls, profile: Profile, given: Collection[str]) -> Iterator[Problem]:
        if not (points := profile.get("cost_points")):
            return
        for key in ("cost_a", "cost_b", "cost_c"):
            if key in given:
                yield Problem(key, "cost_points gives the whole cost. Remove one")
        if any(p1 <= p0 for (p0, _), (p1, _) in pairwise(points)):
            yield Problem("cost_points", "each point's power must be above the last")
            return
        slopes = [slope for _, _, slope in _pieces(points)]
        if any(after < before - 1e-9 * abs(before) for before, after in pairwise(slopes)):
            yield Problem("cost_points", "the cost must be convex: no slope may fall")

    @classmethod
    def side_of(cls, profile: Profile) -> Side:
        return Side.SELLS if min(values_of(profile, "p_min")) >= 0 else Side.BOTH


def _pieces(points: Points) -> list[tuple[float, float, float]]:
    """Each straight piece as its first power, its cost there and its slope."""
    return [(p0, c0, (c1 - c0) / (p1 - p0)) for (p0, c0), (p1, c1) in pairwise(points)]
