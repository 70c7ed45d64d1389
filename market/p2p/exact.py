"""The `exact` method: bilateral ADMM whose gains tune themselves.

Both ends of a link hold the same midpoint z (with opposite signs), price λ and gain g, and change
them from the same two offers. That uses only +, −, ×, ÷ and square roots, which every IEEE 754
machine rounds alike, so the ends stay equal with no further message.

A gain is the sum of the two ends' wishes, times the link's own factor:
- An agent wishes for a total gain near the slope that it has been showing. One that sets the price
  then carries the corrections, and one at a limit stays out of the way. Linear costs need this.
- A link's factor grows while its power drifts and shrinks while its price does. Fees need this.
"""

from collections.abc import Iterable, Sequence
from math import sqrt
from statistics import median_low

from peerwatt.market.p2p.curve import Curve
from peerwatt.market.p2p.links import (
    LARGEST,
    OpeningBid,
    Side,
    directions,
    starting_point,
    traded_power,
)
from peerwatt.market.p2p.response import marginal_price, offers_at

TOLERANCE = 1e-5

_RELAXATION = 1.3
# Taking back a little of the last step damps the swing between a link's power and its price.
_RECOIL = 0.1
_MEMORY = 0.5625
_FIRST_ADAPTING_ROUND = 5
_REACH = 2.0
_FACTOR_GROWTH, _FACTOR_SHRINKING = 1.0, 0.75
_LEAST_FACTOR, _MOST_FACTOR = 1e-5, 1e5
_SLOPE_GROWTH, _SLOPE_SHRINKING = 0.6, 0.2
_LEAST_SLOPE, _MOST_SLOPE = 0.5, 5.0
# The room for change fades as 1/round², and a finite total change keeps ADMM's convergence.
_FADING_ROUNDS = 400.0
# When a relative error is wanted, a price counts as zero below these shares of the cap and of the
# agent's own smallest cost.
_NEGLIGIBLE_PRICE, _NEGLIGIBLE_CORNER = 1e-7, 1e-3
_STRIKES = 5


def tolerated_error(size: float, usual_size: float, powers: Iterable[float]) -> float:
    """How far an agent's trades may be from its offers. A limit that stands for "unlimited" is no
    measure, so what it trades, or a usual neighbour's size, takes over when that is less."""
    return TOLERANCE * min(size, max(usual_size, sum(map(abs, powers))))


class Exact:
    multipliers = (0.0, 0.0)

    def __init__(
        self,
        curve: Curve,
        own: Sequence[OpeningBid],
        others: Sequence[OpeningBid],
        fees: Sequence[float],
    ) -> None:
        self._curve = curve
        self._others = others
        ends = list(zip(own, others, strict=True))
        self._ways = [
            (*directions(mine.side, other.side), fee)
            for (mine, other), fee in zip(ends, fees, strict=True)
        ]
        opens = [sells or buys for sells, buys, _ in self._ways]
        starts = [starting_point(mine, other) for mine, other in ends]
        # Between two resellers, old flows could survive as a loop of trades that serves nobody.
        self._midpoints = [
            power if sells != buys else 0.0
            for (power, _), (sells, buys, _) in zip(starts, self._ways, strict=True)
        ]
        self.prices = [price for _, price in starts]
        self._gains = [1.0] * len(ends)
        self._size = curve.size or min((other.size for other in others if other.size), default=1.0)
        self.usual_size = median_low(other.size or self._size for other in others)
        # A limit can stand for "unlimited", so an agent counts only on what its links might carry.
        self._reach = min(self._size, _REACH * self.usual_size * len(ends))
        sizes = [min(other.size or self._reach, self._reach) for other in others]
        open_size = sum(size * is_open for size, is_open in zip(sizes, opens, strict=True))
        self._shares = [size / max(open_size, size) for size in sizes]
        corners = [abs(price) * _NEGLIGIBLE_CORNER for price in curve.prices if price]
        self._least_price = min(curve.price_cap * _NEGLIGIBLE_PRICE, *corners)
        self._factors = [1.0] * len(ends)
        self._movements = [0.0] * len(ends)
        self._imbalances = [0.0] * len(ends)
        self._power_steps = [0.0] * len(ends)
        self._price_steps = [0.0] * len(ends)
        self._strikes = [0] * len(ends)
        self.offenders: list[int] = []
        self._round = 1
        self._marginal = sum(self.prices) / len(ends)
        blur = max(abs(self._marginal), self._least_price * 1e3)
        self._net = curve.power_at(self._marginal)
        steepest = curve.steepest_slope(self._marginal, self._net, blur, self._reach)
        self._slope = steepest / 2 or self._size / curve.price_cap
        self._net_moves = self._marginal_moves = 0.0
        # No link has a gain yet, so the first offers only carry the wishes.
        self.powers = list(self._midpoints)
        self.wishes = [self._slope * share for share in self._shares]

    def _offer(self, room: float) -> None:
        """Make the next offers, and the wishes that go with them."""
        curve, gains, prices = self._curve, self._gains, self.prices
        thresholds = [
            price + midpoint / gain
            for price, midpoint, gain in zip(prices, self._midpoints, gains, strict=False)
        ]
        marginal = marginal_price(curve, thresholds, gains, self._ways, self._marginal)
        self.powers = offers_at(marginal, thresholds, gains, self._ways)
        net, slope = sum(self.powers), self._slope
        if self._round >= _FIRST_ADAPTING_ROUND - 1:
            self._net_moves = self._net_moves / 2 + abs(net - self._net)
            self._marginal_moves = self._marginal_moves / 2 + abs(marginal - self._marginal)
            level = max(abs(marginal), abs(sum(prices)) / len(prices), 10 * self._least_price)
            reach = min(self._size, max(self._reach, 2 * abs(net)))
            most = _MOST_SLOPE * reach / level
            least = _LEAST_SLOPE * curve.steepest_slope(marginal, net, level, reach) or most * 1e-4
            shown = self._net_moves / (self._marginal_moves or level * 1e-20)
            wanted = min(max(shown, least), most, slope * (1 + _SLOPE_GROWTH * room))
            self._slope = slope = max(wanted, slope / (1 + _SLOPE_SHRINKING * room))
        self._net, self._marginal = net, marginal
        self.wishes = [slope * share for share in self._shares]

    def absorb(
        self, powers: Sequence[float], prices: Sequence[float], wishes: Sequence[float]
    ) -> bool:
        self._round += 1
        if self._round == 2:
            self._gains = [own + abs(other) for own, other in zip(self.wishes, wishes, strict=True)]
            self._offer(0.0)
            return False
        age = self._round / _FADING_ROUNDS
        room = 1 / (1 + age * age)
        most, least = 1 + _FACTOR_GROWTH * room, 1 / (1 + _FACTOR_SHRINKING * room)
        adapting = self._round >= _FIRST_ADAPTING_ROUND
        cap = self._curve.price_cap
        least_price = self._least_price
        own_powers, own_wishes = self.powers, self.wishes
        midpoints, gains, factors = self._midpoints, self._gains, self._factors
        movements, imbalances = self._movements, self._imbalances
        power_steps, price_steps = self._power_steps, self._price_steps
        next_prices = list(self.prices)
        calm = True
        for at, own in enumerate(own_powers):
            other, midpoint, price, gain = powers[at], midpoints[at], next_prices[at], gains[at]
            wish = wishes[at]
            if prices[at] != price or wish <= 0 or abs(price - (other + midpoint) / gain) > cap:
                self._check_conduct(at, other, prices[at], wish)
            imbalance = (own + other) / 2
            movement = (own - other) / 2 - midpoint
            power_steps[at] = step = _RELAXATION * movement - _RECOIL * power_steps[at]
            midpoints[at] = midpoint + step
            price_steps[at] = step = -_RELAXATION * imbalance / gain - _RECOIL * price_steps[at]
            moved = price + step
            if -LARGEST < moved < LARGEST:
                next_prices[at] = moved
            imbalance, movement = abs(imbalance), abs(movement)
            if calm and imbalance + movement > TOLERANCE * gain * max(abs(price), least_price):
                calm = False
            movements[at] = movement = _MEMORY * movements[at] + movement
            imbalances[at] = imbalance = _MEMORY * imbalances[at] + imbalance
            factor = factors[at]
            if adapting and (own or other) and (movement or imbalance):
                change = sqrt(sqrt(sqrt(movement / imbalance))) if imbalance else most
                factor *= most if change > most else least if change < least else change
                if factor < _LEAST_FACTOR:
                    factor = _LEAST_FACTOR
                elif factor > _MOST_FACTOR:
                    factor = _MOST_FACTOR
                factors[at] = factor
            gains[at] = (own_wishes[at] + abs(wish)) * factor
        settled = calm and tolerated_error(self._size, self.usual_size, own_powers) >= sum(
            abs(traded_power(own, other) - own)
            for own, other in zip(own_powers, powers, strict=False)
        )
        self.prices = next_prices
        self._offer(room)
        return settled

    def _check_conduct(self, at: int, power: float, price: float, wish: float) -> None:
        """Count a strike for an offer that no agent who follows the method can make."""
        cap, side = self._curve.price_cap, self._others[at].side
        marginal = self.prices[at] - (power + self._midpoints[at]) / self._gains[at]
        if (
            price != self.prices[at]
            or wish <= 0
            or (side == Side.BUYS and power and marginal > 2 * cap)
            or (side == Side.SELLS and power and marginal < -2 * cap)
        ):
            self._strikes[at] += 1
            if self._strikes[at] == _STRIKES:
                self.offenders.append(at)
