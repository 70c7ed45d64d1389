"""A trader's private economics: its assets now, where it starts from, and what it ends up doing."""

import math
from collections.abc import Sequence

from peerwatt.agents.p2p.attempt import Agreement, Exchange
from peerwatt.agents.p2p.config import TraderConfig
from peerwatt.agents.p2p.entries import Charges, Outcome
from peerwatt.agents.p2p.notices import TraderSetpoint
from peerwatt.agents.runtime.machine import Inputs
from peerwatt.agents.runtime.publications import Round, status_of
from peerwatt.market.p2p.assets import charges_after, generation_cost
from peerwatt.market.p2p.curve import Curve
from peerwatt.market.p2p.exact import TOLERANCE, Exact, tolerated_error
from peerwatt.market.p2p.links import Negotiator, OpeningBid, Side
from peerwatt.market.p2p.rci import Rci, RciSettings


class Position:
    def __init__(self, config: TraderConfig) -> None:
        self._config = config
        self._last_terms: dict[str, tuple[float, float]] = {}
        self._multipliers = (0.0, 0.0)
        self._usual_size = 0.0

    def begin(self, interval: int, charges: Charges | None, inputs: Inputs | None) -> None:
        config = self._config
        self.charges_before = charges
        assets = config.assets_in(interval, charges, inputs.get("assets") if inputs else None)
        self.curve = Curve(assets, config.hours, config.price_cap)

    def opening_bids(self, peers: Sequence[str]) -> dict[str, OpeningBid]:
        config, curve, last = self._config, self.curve, self._last_terms
        usual = _mean_price(list(last.values()))
        side = config.side if curve.size or config.side == Side.BOTH else Side.NONE
        # The size only shapes the steps, so it is rounded to tell less about the assets.
        size = _power_of_two(curve.size)
        starts = {peer: last.get(peer, (0.0, usual)) for peer in peers}
        net = sum(power for power, _ in starts.values())
        possible = min(max(net, curve.powers[0]), curve.powers[-1])
        shrink = possible / net if abs(possible - net) > 2 * TOLERANCE * abs(net) else 1.0
        return {
            peer: OpeningBid(int(side), size, power * shrink, price)
            for peer, (power, price) in starts.items()
        }

    def negotiator(
        self, peers: Sequence[str], own: Sequence[OpeningBid], others: Sequence[OpeningBid]
    ) -> Negotiator:
        config = self._config
        fees = [config.neighbours[peer] for peer in peers]
        if config.method == "rci":
            return Rci(self.curve, own, others, fees, RciSettings(**config.rci), self._multipliers)
        exact = Exact(self.curve, own, others, fees)
        self._usual_size = exact.usual_size
        return exact

    def remember(self, agreement: Agreement) -> None:
        """Later attempts and intervals start from the last agreement."""
        self._last_terms = agreement.terms or self._last_terms
        self._multipliers = agreement.multipliers or self._multipliers

    def outcome(self, agreement: Agreement | None, reason: str | None = None) -> Outcome:
        """What the agent does under an agreement, or at its safe setpoint without one."""
        config, curve = self._config, self.curve
        if agreement is None:
            power, price = min(max(config.safe_setpoint, curve.powers[0]), curve.powers[-1]), None
        else:
            power = math.fsum(power for power, _ in agreement.terms.values())
            price = _mean_price(list(agreement.terms.values()))
        traded = [power for power, _ in agreement.terms.values()] if agreement else []
        slack = 2 * tolerated_error(curve.size, self._usual_size, traded)
        if config.method == "rci":
            slack = RciSettings(**config.rci).max_imbalance
        powers, shed, spilled = curve.deliver(power, slack)
        return Outcome(
            committed=agreement is not None,
            status="failed" if agreement is None else status_of(shed, spilled),
            power=power,
            price=price,
            shed=shed,
            spilled=spilled,
            asset_powers=powers,
            charges=charges_after(curve.assets, powers, config.hours),
            reason=reason,
        )

    def setpoint(self, interval: int, outcome: Outcome) -> TraderSetpoint:
        return TraderSetpoint(
            interval=interval,
            safe=not outcome.committed,
            reason=outcome.reason,
            power=math.fsum(outcome.asset_powers),
            price=outcome.price,
            asset_powers=outcome.asset_powers,
            assets=self.curve.assets,
        )

    def cost(self, outcome: Outcome) -> float:
        return generation_cost(self.curve.assets, outcome.asset_powers)


def telemetry(interval: int, round: int, exchange: Exchange) -> Round:
    return Round(
        interval=interval,
        round=round,
        price=_mean_price(list(zip(exchange.own_powers, exchange.own_prices, strict=True))),
        power=sum(exchange.own_powers),
        imbalance=(sum(exchange.own_powers) + sum(exchange.their_powers)) / 2,
    )


def _mean_price(terms: Sequence[tuple[float, float]]) -> float | None:
    volume = sum(abs(power) for power, _ in terms)
    if volume:
        return sum(abs(power) * price for power, price in terms) / volume
    return sum(price for _, price in terms) / len(terms) if terms else None


def _power_of_two(value: float) -> float:
    return 2.0 ** max(round(math.log2(value)), -100) if value > 0 else 0.0
