"""A day's lines and capacities as a market to clear, and its outcome as tables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from peerwatt.errors import PeerwattError
from peerwatt.files.omie.bid_days import BidDay
from peerwatt.files.omie.capacity_file import BORDERS, FRANCE, PORTUGAL
from peerwatt.files.omie.periods import period_start
from peerwatt.files.wording import count
from peerwatt.market.wholesale.book import TOLERANCE_MW, Floats
from peerwatt.market.wholesale.clearing import NoClearingError, clear_market
from peerwatt.market.wholesale.orders import NONE, Border, Market, Orders, Steps

ZONES = ("ES", "PT")
ORDER_KEYS = ["offer", "block"]
# Capacities are published to a tenth of a MW.
_ROUNDING_MW = 0.1


@dataclass(frozen=True)
class Surroundings:
    """All but the bids. Without `french_prices`, the flow to France is the published one."""

    french_prices: Floats | None = None
    add_demand_mw: float = 0.0
    capacity_mw: float | None = None
    capacity_scale: float = 1.0


def _exchanges(day: BidDay, border: int) -> Floats:
    """Rows of the lowest, highest and published flow."""
    return np.array([day.capacities.borders[border][period] for period in day.periods]).T


def _with_orders(lines: pd.DataFrame) -> pd.DataFrame:
    """Adds `order`: a block, or the other lines of an offer that has a fixed term or a minimum."""
    plain = lines["block"] == 0
    lines = lines.assign(fixed_eur=lines["fixed_eur"] * plain)
    conditional = (lines["fixed_eur"] > 0) | (lines["minimum_mw"] > 0)
    held = lines[~plain | conditional.groupby(lines["offer"]).transform("any")]
    order = held.groupby(ORDER_KEYS).ngroup().reindex(lines.index, fill_value=NONE)
    return lines.assign(order=order.astype(np.int64))


def _market(day: BidDay, lines: pd.DataFrame, around: Surroundings) -> Market:
    steps = Steps(
        zone=np.asarray(lines["zone"] == ZONES[1], np.int64),
        period=np.searchsorted(day.periods, lines["period"].to_numpy()),
        sell=lines["sell"].to_numpy(bool),
        price=lines["price"].to_numpy(float),
        power_mw=lines["power_mw"].to_numpy(float),
        minimum_mw=lines["minimum_mw"].to_numpy(float),
        order=lines["order"].to_numpy(),
    )
    terms = lines[lines["order"] != NONE].groupby("order").first()
    group = terms[terms["group"] > 0].groupby(["offer", "group"]).ngroup()
    orders = Orders(
        block=(terms["block"] > 0).to_numpy(),
        ratio=terms["ratio"].to_numpy(float),
        group=np.asarray(group.reindex(terms.index, fill_value=NONE), np.int64),
        fixed_eur=terms["fixed_eur"].to_numpy(float),
    )
    ones = np.ones(len(day.periods))
    link = _exchanges(day, PORTUGAL)[:2] * around.capacity_scale
    if around.capacity_mw is not None:
        link = np.outer([-1, 1], ones) * around.capacity_mw
    low_mw, high_mw, used_mw = _exchanges(day, FRANCE)
    fixed = around.french_prices is None
    return Market(
        steps,
        orders,
        day.capacities.step_minutes / 60,
        Border(*link),
        Border(used_mw, used_mw) if fixed else Border(low_mw, high_mw),
        0 * ones if around.french_prices is None else around.french_prices,
        around.add_demand_mw * ones,
    )


class ClearedDay:
    """`lines` gain their zone's price and what they traded. Income is negative for a purchase."""

    def __init__(
        self, day: BidDay, lines: pd.DataFrame, around: Surroundings, time_limit_s: float
    ) -> None:
        self.day, self.around = day, around
        lines = _with_orders(lines)
        self.market = market = _market(day, lines, around)
        try:
            self.clearing = clearing = clear_market(market, time_limit_s)
        except NoClearingError as error:
            raise PeerwattError(f"{day.capacities.day}: {error}") from None
        price = clearing.prices.price[market.node]
        energy_mwh = clearing.accepted_mw * market.step_hours
        traded = clearing.accepted_mw > TOLERANCE_MW
        self.lines = lines.assign(
            side=np.where(lines["sell"], "sell", "buy"),
            market_price=price,
            accepted_mw=clearing.accepted_mw,
            offered_mwh=lines["power_mw"] * market.step_hours,
            energy_mwh=energy_mwh,
            income_eur=market.steps.sign * energy_mwh * price + 0.0,
            surplus_eur=market.steps.sign * energy_mwh * (price - lines["price"]),
            traded=traded,
        )

    def _periods(self) -> pd.DataFrame:
        day, minutes = self.day.capacities.day, self.day.capacities.step_minutes
        starts = [period_start(day, period, minutes) for period in self.day.periods]
        return pd.DataFrame({"date": day, "period": self.day.periods, "start": starts})

    @cached_property
    def prices(self) -> pd.DataFrame:
        """A zone that has no bids and no link has no price."""
        found, periods = self.clearing.prices, self._periods()
        by_zone = found.price.reshape(2, -1)
        table = pd.concat([periods.assign(zone=zone) for zone in ZONES], ignore_index=True).assign(
            price=found.price,
            step_minutes=self.day.capacities.step_minutes,
            certainty=np.where(found.low == found.high, "exact", "bounded"),
            low=np.where(np.isfinite(found.low), found.low, np.nan),
            high=np.where(np.isfinite(found.high), found.high, np.nan),
            split=np.tile(np.abs(by_zone[0] - by_zone[1]) > 1e-6, 2),
        )
        linked = np.tile(self.market.link.low_mw < self.market.link.high_mw, 2)
        priced = linked | np.isin(table.index, self.market.node)
        first = ["date", "period", "zone", "price"]
        table = table.loc[priced, first + [name for name in table if name not in first]]
        return table.sort_values(["period", "zone"], ignore_index=True)

    @cached_property
    def flows(self) -> pd.DataFrame:
        """Out of Spain. The capacities are those that the clearing was given."""
        market, clearing = self.market, self.clearing
        tables = [
            self._periods().assign(
                to=name,
                flow_mw=flow_mw + 0.0,
                published_mw=_exchanges(self.day, border)[2],
                import_capacity_mw=0.0 - limits[0],
                export_capacity_mw=limits[1],
            )
            for name, border, flow_mw, limits in (
                ("PT", PORTUGAL, clearing.link_mw, [market.link.low_mw, market.link.high_mw]),
                ("FR", FRANCE, clearing.abroad_mw, list(_exchanges(self.day, FRANCE))),
            )
        ]
        return pd.concat(tables).sort_values("period", kind="stable", ignore_index=True)

    @cached_property
    def units(self) -> pd.DataFrame:
        groups = self.lines.groupby(["unit", "zone", "side"], as_index=False)
        return groups[["offered_mwh", "energy_mwh", "income_eur"]].sum()

    @cached_property
    def orders(self) -> pd.DataFrame:
        held = self.lines[self.lines["order"] != NONE]
        table = held.groupby("order").agg(
            **{name: (name, "first") for name in ("unit", "zone", "side", *ORDER_KEYS, "group")},
            fixed_eur=("fixed_eur", "first"),
            accepted=("traded", "any"),
            **{name: (name, "sum") for name in ("energy_mwh", "income_eur", "surplus_eur")},
        )
        table["surplus_eur"] -= table["fixed_eur"] * table["accepted"]
        kind = np.where(table["group"] > 0, "exclusive block", "block")
        table.insert(3, "kind", np.where(table["block"] > 0, kind, "scalable"))
        return table.reset_index(drop=True)

    @cached_property
    def welfare(self) -> dict[str, float]:
        """In EUR. Added demand and a fixed flow to France name no price, so they gain nothing."""
        market, clearing, orders = self.market, self.clearing, self.orders
        fixed_eur = (orders["fixed_eur"] * orders["accepted"]).groupby(orders["side"]).sum()
        gains = self.lines.groupby("side")["surplus_eur"].sum().sub(fixed_eur, fill_value=0)
        spain, portugal = clearing.prices.price.reshape(2, -1)
        rent = clearing.link_mw @ (portugal - spain)
        if self.around.french_prices is not None:
            rent += clearing.abroad_mw @ (market.abroad_price - spain)
        parts = {
            "buyers_surplus_eur": float(gains.get("buy", 0.0)),
            "sellers_surplus_eur": float(gains.get("sell", 0.0)),
            "congestion_rent_eur": float(rent) * market.step_hours,
        }
        parts["welfare_eur"] = sum(parts.values())
        return {name: round(value, 2) + 0.0 for name, value in parts.items()}

    @property
    def warnings(self) -> list[str]:
        clearing, lines, found = self.clearing, self.lines, []
        if clearing.status != "optimal":
            gap = "an unknown amount"
            if np.isfinite(clearing.gap_eur):
                gap = f"up to {clearing.gap_eur:,.2f} EUR"
            found.append(
                f"The search among orders stopped at its {clearing.status}. No accepted order "
                f"loses, but welfare may be {gap} short of the best, and prices may differ"
            )
        periods = lines[lines["order"] != NONE].groupby(["unit", "order", "period"])
        short = periods["minimum_mw"].max() > periods["power_mw"].sum() + TOLERANCE_MW
        if units := sorted({unit for unit, _, _ in short.index[short]}):
            found.append(f"{', '.join(units[:8])}: the minimum volume is more than is offered")
        for border in sorted(set(self.day.capacities.borders) - {PORTUGAL, FRANCE}):
            own, limits = lines[lines["border"] == border], self.day.capacities.borders[border]
            bought_mw = own["accepted_mw"] * np.where(own["sell"], -1, 1)
            sent_mw = bought_mw.groupby(own["period"]).sum()
            over = sum(
                not low_mw - _ROUNDING_MW <= sent_mw.get(period, 0) <= high_mw + _ROUNDING_MW
                for period, (low_mw, high_mw, _) in limits.items()
            )
            if over:
                found.append(
                    f"In {count(over, 'period')} the trade with {BORDERS[border]} is over that "
                    "border's capacity, which is not modelled"
                )
        return found
