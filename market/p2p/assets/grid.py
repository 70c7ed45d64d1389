"""A connection to a larger grid, at its own prices."""

from peerwatt.market.p2p.assets.base import Asset, Ramp
from peerwatt.market.p2p.assets.keys import Price, UnsignedPower


class Grid(Asset):
    """The market buys from it at `buy_price` and sells to it at `sell_price`."""

    kind = "grid"
    listed_at = 5
    ordered = (("sell_price", "buy_price"),)

    buy_price: Price
    sell_price: Price
    p_max: UnsignedPower

    def ramps(self, hours: float) -> list[Ramp]:
        return [
            Ramp(-self.p_max, 0.0, 0.0, self.sell_price),
            Ramp(0.0, self.p_max, 0.0, self.buy_price),
        ]
