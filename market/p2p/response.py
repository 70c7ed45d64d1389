"""An agent's own problem in one round of `exact`: its marginal price, and the offers at it.

A link offers gain·(threshold − ν) when that is a sale, gain·(threshold + fee − ν) when that is a
purchase, and nothing in between or in a direction that is closed.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from peerwatt.market.p2p.curve import Curve
from peerwatt.market.p2p.links import LARGEST

# Whether the agent can sell on a link, whether it can buy, and the fee.
Way = tuple[bool, bool, float]

# As a share of what the other side would offer.
_NEXT_TO_NOTHING = 0.1


class Response(NamedTuple):
    marginal: float
    offers: list[float]


def respond(
    curve: Curve,
    thresholds: Sequence[float],
    gains: Sequence[float],
    ways: Sequence[Way],
    guess: float,
) -> Response:
    marginal = marginal_price(curve, thresholds, gains, ways, guess)
    return Response(marginal, offers_at(marginal, thresholds, gains, ways))


class OneWay:
    """Responds with only sales or only purchases.

    It changes side only once it has next to nothing to offer on its own. Choosing the better side
    afresh in each round can swing between the two for ever.

    Where the two sides may lie at very different prices, it goes `by_profit` instead, and asks for
    more of it after each change.
    """

    def __init__(self, ways: Sequence[Way], by_profit: bool = False) -> None:
        self._by_profit, self._advantage = by_profit, 2.0
        self._ways = {
            True: [(sells, False, fee) for sells, _, fee in ways],
            False: [(False, buys, fee) for _, buys, fee in ways],
        }
        self._selling: bool | None = None

    def respond(
        self,
        curve: Curve,
        thresholds: Sequence[float],
        gains: Sequence[float],
        ways: Sequence[Way],
        guess: float,
    ) -> Response:
        if self._selling is None:
            self._selling = sum(respond(curve, thresholds, gains, ways, guess).offers) > 0
        kept = respond(curve, thresholds, gains, self._ways[self._selling], guess)
        turned = respond(curve, thresholds, gains, self._ways[not self._selling], guess)
        if self._by_profit:
            stays = _profit(turned, curve, gains) <= self._advantage * _profit(kept, curve, gains)
        else:
            stays = abs(sum(kept.offers)) >= _NEXT_TO_NOTHING * abs(sum(turned.offers))
        if stays:
            return kept
        self._selling = not self._selling
        self._advantage = min(2 * self._advantage, LARGEST)
        return turned


def _profit(response: Response, curve: Curve, gains: Sequence[float]) -> float:
    """Roughly what it gains over not trading: a triangle on its own curve, and one on each link."""
    idle_price = curve.crossing(response.marginal, 0.0, 0.0)
    own = abs(sum(response.offers) * (response.marginal - idle_price))
    links = sum(p * p / gain for p, gain in zip(response.offers, gains, strict=False) if p)
    return (own + links) / 2


def marginal_price(
    curve: Curve,
    thresholds: Sequence[float],
    gains: Sequence[float],
    ways: Sequence[Way],
    guess: float,
) -> float:
    """The price ν at which the offers add up to what the assets inject at ν.

    The offers' sum is piecewise linear. Each pass solves on the piece around a guess, and rules
    that piece out if the answer lies elsewhere. The last round's price is nearly always on the
    right piece, which makes this quicker than sorting the breakpoints.
    """
    floor, ceiling = -inf, inf
    while floor < ceiling:
        low, high, total, total_gain = floor, ceiling, 0.0, 0.0
        for edge, gain, (sells, buys, fee) in zip(thresholds, gains, ways, strict=False):
            if sells and buys and not fee:
                pass
            elif sells and guess < edge:
                high = edge if edge < high else high
            elif buys and guess >= edge + fee:
                edge += fee
                low = edge if edge > low else low
            else:
                if sells and edge > low:
                    low = edge
                if buys and edge + fee < high:
                    high = edge + fee
                continue
            total += gain * (edge - guess)
            total_gain += gain
        answer = curve.crossing(guess, total, total_gain)
        if answer > high:
            floor = high
        elif answer < low:
            ceiling = low
        else:
            return answer
        guess = answer if floor <= answer < ceiling else floor
    return floor


def offers_at(
    price: float, thresholds: Sequence[float], gains: Sequence[float], ways: Sequence[Way]
) -> list[float]:
    offers = []
    for threshold, gain, (sells, buys, fee) in zip(thresholds, gains, ways, strict=False):
        margin = threshold - price
        if margin > 0:
            power = gain * margin if sells else 0.0
        else:
            margin += fee
            power = gain * margin if buys and margin < 0 else 0.0
        offers.append(power if -LARGEST < power < LARGEST else 0.0)
    return offers
