"""All that one trader knows before it starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from peerwatt.market.p2p.assets import Asset, Profile, asset_at


@dataclass(frozen=True)
class TraderConfig:
    name: str
    assets: Sequence[Profile]
    side: int
    # Each neighbour's name, and the fee on the link to it.
    neighbours: Mapping[str, float]
    market_size: int
    hours: float
    price_cap: float
    power_unit: Literal["MW", "kW"] = "MW"
    method: Literal["exact", "rci"] = "exact"
    rci: Mapping[str, float] = field(default_factory=dict)
    max_rounds: int = 3000
    silence_seconds: float = 3.0
    deadline_seconds: float = 120.0
    safe_setpoint: float = 0.0
    # The interval that the first value of each list belongs to.
    first_interval: int = 0
    telemetry: bool = False
    # Whether it may both buy and sell in an interval. `if_needed` is for a market in which all
    # are linked at no fee, where only a broken link calls for a relay.
    resale: Literal["free", "if_needed", "never"] = "free"

    def assets_in(
        self,
        interval: int,
        charges: Sequence[float | None] | None = None,
        readings: Sequence[Mapping[str, float]] | None = None,
    ) -> list[Asset]:
        """The profile's assets, with the stored charges and then any live readings over them."""
        assets = [asset_at(profile, interval - self.first_interval) for profile in self.assets]
        if charges is not None and len(charges) == len(assets):
            assets = [
                asset if charge is None else asset.with_charge(charge)
                for asset, charge in zip(assets, charges, strict=True)
            ]
        if readings is not None:
            fields: Sequence[Mapping[str, Any]] = readings
            assets = [replace(asset, **own) for asset, own in zip(assets, fields, strict=True)]
        return assets
