"""The `exact` method: bilateral ADMM in which each link tunes its own gain.

Both ends of a link hold the same midpoint z (with opposite signs), price λ and gain g, and change
them from the same two offers. Only +, −, ×, ÷ and square roots are used, which every IEEE 754
machine rounds alike, so the ends stay equal with no further message.
"""

from collections.abc import Sequence
from math import inf, sqrt

from market.p2p.curve import Curve
from market.p2p.links import LARGEST, Side, Stance, directions, starting_point, traded_power

TOLERANCE = 1e-5

_RELAXATION = 1.25
_MEMORY = 0.5
_FIRST_ADAPTING_ROUND = 3
_MOST_GROWTH = 3.0
_MOST_SHRINKING = 0.75
# The room for change fades as 1/round², and a finite total change keeps ADMM's convergence.
_FADING_ROUNDS = 1000.0
_GAIN_RANGE = 1e7
# Prices below this share of the cap count as zero when a relative error is wanted.
_NEGLIGIBLE_PRICE = 1e-7
_STRIKES = 5


def proposed_gain(curve: Curve, price: float, links: int) -> float:
    """What an agent would like each link's gain to be, per unit of the smaller end's size."""
    if curve.size == 0:
        return 1 / curve.price_cap / links
    return curve.steepest_slope(price) / curve.size / links


class Exact:
    def __init__(
        self, curve: Curve, own: Sequence[Stance], others: Sequence[Stance], fees: Sequence[float]
    ) -> None:
        self._curve = curve
        self._fees = fees
        self._others = others
        ends = list(zip(own, others, strict=True))
        ways = [directions(mine.side, other.side) for mine, other in ends]
        self._sells = [sells for sells, _ in ways]
        self._buys = [buys for _, buys in ways]
        starts = [starting_point(mine, other) for mine, other in ends]
        self._midpoints = [
            power if any(way) else 0.0 for (power, _), way in zip(starts, ways, strict=True)
        ]
        self.prices = [price for _, price in starts]
        self._first_gains = [
            (mine.gain + other.gain) * (min(mine.size, other.size) or mine.size + other.size or 1.0)
            for mine, other in ends
        ]
        self._gains = list(self._first_gains)
        self._movements = [0.0] * len(ends)
        self._imbalances = [0.0] * len(ends)
        self._strikes = [0] * len(ends)
        self._links = range(len(ends))
        self._size = curve.size or min((other.size for other in others if other.size), default=1.0)
        self._round = 0
        self.offenders: list[int] = []
        self.marginal_price = self.prices[0]
        self.powers = self._respond()

    def _respond(self) -> list[float]:
        """Solve the agent's own problem: the marginal price at which its offers add up to p(ν).

        The offers' sum is piecewise linear. Each pass solves on the piece around a guess, and
        rules that piece out if the answer lies elsewhere; the last round's price is nearly always
        on the right one.
        """
        gains, fees, sells, buys = self._gains, self._fees, self._sells, self._buys
        # A link is sold on below its threshold, and bought on above its threshold plus the fee.
        thresholds = [
            price + midpoint / gain
            for price, midpoint, gain in zip(self.prices, self._midpoints, gains, strict=False)
        ]
        guess, floor, ceiling = self.marginal_price, -inf, inf
        while True:
            low, high, total, total_gain = floor, ceiling, 0.0, 0.0
            for at in self._links:
                edge = thresholds[at]
                if sells[at]:
                    if guess < edge:
                        total += gains[at] * (edge - guess)
                        total_gain += gains[at]
                        if edge < high:
                            high = edge
                        continue
                    if edge > low:
                        low = edge
                if buys[at]:
                    edge += fees[at]
                    if guess >= edge:
                        total += gains[at] * (edge - guess)
                        total_gain += gains[at]
                        if edge > low:
                            low = edge
                    elif edge < high:
                        high = edge
            answer = self._curve.crossing(guess, total, total_gain)
            if answer > high:
                floor = high
            elif answer < low:
                ceiling = low
            else:
                break
            if floor >= ceiling:
                answer = floor
                break
            guess = answer if floor <= answer < ceiling else floor
        self.marginal_price = answer
        offers = []
        for at in self._links:
            margin = thresholds[at] - answer
            if margin > 0:
                power = gains[at] * margin if sells[at] else 0.0
            else:
                margin += fees[at]
                power = gains[at] * margin if margin < 0 and buys[at] else 0.0
            offers.append(power if -LARGEST < power < LARGEST else 0.0)
        return offers

    def absorb(self, powers: Sequence[float], prices: Sequence[float]) -> bool:
        self._round += 1
        room = 1 / (1 + (self._round / _FADING_ROUNDS) * (self._round / _FADING_ROUNDS))
        most, least = 1 + _MOST_GROWTH * room, 1 / (1 + _MOST_SHRINKING * room)
        adapting = self._round >= _FIRST_ADAPTING_ROUND
        cap = self._curve.price_cap
        least_price = cap * _NEGLIGIBLE_PRICE
        own_powers, midpoints, gains = self.powers, self._midpoints, self._gains
        movements, imbalances = self._movements, self._imbalances
        next_prices = list(self.prices)
        calm = True
        for at in self._links:
            own, other, midpoint = own_powers[at], powers[at], midpoints[at]
            price, gain = next_prices[at], gains[at]
            imbalance = (own + other) / 2
            movement = (own - other) / 2 - midpoint
            if prices[at] != price or (other and abs(price - (other + midpoint) / gain) > cap):
                self._check_conduct(at, other, prices[at])
            midpoints[at] = midpoint + _RELAXATION * movement
            moved = price - _RELAXATION * imbalance / gain
            next_prices[at] = moved if -LARGEST < moved < LARGEST else price
            imbalance, movement = abs(imbalance), abs(movement)
            if calm and imbalance + movement > TOLERANCE * gain * max(abs(price), least_price):
                calm = False
            # A link whose power drifts needs more gain; one whose price drifts needs less.
            movements[at] = movement = _MEMORY * movements[at] + movement
            imbalances[at] = imbalance = _MEMORY * imbalances[at] + imbalance
            if adapting and (own or other) and (movement or imbalance):
                factor = sqrt(sqrt(movement / imbalance)) if imbalance else most
                gain *= most if factor > most else least if factor < least else factor
                first = self._first_gains[at]
                if first / _GAIN_RANGE < gain < first * _GAIN_RANGE:
                    gains[at] = gain
        settled = calm and TOLERANCE * self._size >= sum(
            abs(traded_power(own, other) - own)
            for own, other in zip(own_powers, powers, strict=False)
        )
        self.prices = next_prices
        self.powers = self._respond()
        return settled

    def _check_conduct(self, at: int, power: float, price: float) -> None:
        """Count a strike for an offer that no agent who follows the method can make."""
        cap, side = self._curve.price_cap, self._others[at].side
        marginal = self.prices[at] - (power + self._midpoints[at]) / self._gains[at]
        if (
            price != self.prices[at]
            or (side == Side.BUYS and marginal > 2 * cap)
            or (side == Side.SELLS and marginal < -2 * cap)
        ):
            self._strikes[at] += 1
            if self._strikes[at] == _STRIKES:
                self.offenders.append(at)
