"""Solar panels, or any other supply that costs nothing to run."""

from peerwatt.market.p2p.assets.base import Asset, Measurement, Profile, Ramp
from peerwatt.market.p2p.assets.keys import Unsigned, UnsignedPower
from peerwatt.market.p2p.links import Side


class Pv(Asset):
    """Gives all that is available at any positive price. Full output is worth `benefit` an hour."""

    kind = "pv"
    listed_at = 3
    side = Side.SELLS

    available: UnsignedPower
    benefit: Unsigned = 0.0

    def ramps(self, hours: float) -> list[Ramp]:
        # Below this the curve's slope overflows, and there is nothing to sell anyway.
        if self.available < 1e-30:
            return [Ramp(0.0, 0.0)]
        worth = 2 * self.benefit / self.available
        return [Ramp(0.0, self.available, worth / self.available, -worth)]

    @property
    def measurement(self) -> Measurement:
        return Measurement("pv", "available")

    @classmethod
    def highest_price(cls, profile: Profile, demand: float) -> float:
        """Its worth has no bound as the light fades, so it has no say."""
        return 0.0
