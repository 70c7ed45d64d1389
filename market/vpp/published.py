"""The published strategy: fixed rules, applied the day before and again two hours ahead.

An hour is planned in this order:

1. The home rule: each battery takes its home's surplus and covers its deficit.
2. Lending, the third community check. The first two move no battery: see `settlement`.
3. Two hours ahead only: off-peak buying, then work-point control.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peerwatt.market.community.devices import Bools, Floats
from peerwatt.market.limits import clip
from peerwatt.market.vpp.battery import Battery
from peerwatt.market.vpp.operation import Order, Switches
from peerwatt.market.vpp.outlook import LEAD_HOURS, Outlook

_NEGLIGIBLE_KWH = 1e-9


@dataclass(frozen=True)
class Rules:
    """Charges are fractions of capacity. Those of work-point control are this project's choice.

    It acts within `work_point_margin` of the pooled working limits, and trades back to that
    margin and up to `work_point_depth` beyond, the further the better the hour's price.
    """

    assumed_soc: float = 0.35
    lend_above_soc: float = 0.70
    take_below_soc: float = 0.30
    off_peak_soc: float = 0.55
    off_peak_hours: int = 3
    morning_hour: int = 7
    work_point_margin: float = 0.05
    work_point_depth: float = 0.10


class Published:
    def __init__(
        self, batteries: Sequence[Battery], outlook: Outlook, switches: Switches, rules: Rules
    ) -> None:
        self.batteries, self.switches, self.days = batteries, switches, outlook.days
        self._nothing = [0.0] * len(batteries)
        self._assumed_kwh, self._lend_kwh, self._take_kwh, self._morning_kwh = (
            [battery.level_kwh(soc) for battery in batteries]
            for soc in (
                rules.assumed_soc,
                rules.lend_above_soc,
                rules.take_below_soc,
                rules.off_peak_soc,
            )
        )
        self._forecast_kwh = outlook.generation_kwh - outlook.load_kwh
        self._corrected_kwh = outlook.surplus_ahead(LEAD_HOURS)

        day_kwh = self._still_needed(np.ones(len(outlook.buy_price), dtype=bool))
        self._covered = day_kwh <= np.array(self._lend_kwh) - [b.floor_kwh for b in batteries]
        night = self.days.clock_hour < rules.morning_hour
        self._night_kwh = self._still_needed(night)
        self._cheap_hours_left: dict[int, int] = {}
        rank = np.zeros(len(night))
        for day in self.days.hours:
            price = outlook.buy_price[day.start : day.stop]
            rank[day] = (price[:, None] > price).sum(axis=1) / (len(day) - 1)
            by_price = day.start + np.argsort(price, kind="stable")
            cheap = sorted(by_price[night[by_price]][: rules.off_peak_hours].tolist())
            self._cheap_hours_left |= {hour: len(cheap) - at for at, hour in enumerate(cheap)}

        capacity_kwh = sum(battery.capacity_kwh for battery in batteries)
        floor_kwh = sum(battery.floor_kwh for battery in batteries)
        ceiling_kwh = sum(battery.ceiling_kwh for battery in batteries)
        middle_kwh = (floor_kwh + ceiling_kwh) / 2
        self._low_kwh = min(floor_kwh + rules.work_point_margin * capacity_kwh, middle_kwh)
        self._high_kwh = max(ceiling_kwh - rules.work_point_margin * capacity_kwh, middle_kwh)
        depth_kwh = min(rules.work_point_depth * capacity_kwh, self._high_kwh - self._low_kwh)
        self._buy_to_kwh = (self._low_kwh + depth_kwh * (1 - rank)).tolist()
        self._sell_to_kwh = (self._high_kwh - depth_kwh * rank).tolist()

    def _still_needed(self, within: Bools) -> Floats:
        """The charge that the forecast will draw, after each hour, in the same day's `within`."""
        surplus = self._forecast_kwh * within[:, None] * self.switches.home_rule
        charge, discharge = np.maximum(surplus, 0), np.maximum(-surplus, 0)
        gain = np.column_stack(list(map(Battery.net_stored, self.batteries, charge.T, discharge.T)))
        needed = np.zeros_like(gain)
        for day in self.days.hours:
            level = gain[day.start : day.stop].cumsum(axis=0)
            needed[day.start : day.stop] = level - np.minimum.accumulate(level[::-1])[::-1]
        return needed

    def bid(self, day: int, stored_kwh: list[float]) -> list[Order]:
        hours = self.days.hours[day]
        if not self.switches.day_ahead:
            return [Order(self._nothing, self._nothing, self._nothing)] * len(hours)
        orders = []
        stored = self._assumed_kwh if day else stored_kwh
        for hour in hours:
            surplus = self._forecast_kwh[hour].tolist()
            flows, ends, lent = self._follow_rules(hour, stored, surplus)
            orders.append(Order(self._meters(flows, surplus), flows, lent))
            stored = ends
        return orders

    def correct(self, hour: int, stored_kwh: list[float], bid: Order) -> Order:
        switches, surplus = self.switches, self._corrected_kwh[hour].tolist()
        if switches.intraday:
            base, ends, lent = self._follow_rules(hour, stored_kwh, surplus)
        else:
            held = [meter + kwh for meter, kwh in zip(bid.meter_kwh, surplus, strict=True)]
            base, ends = self._try(
                stored_kwh, held if switches.home_rule else bid.flow_kwh, surplus
            )
            lent = bid.lent_kwh
        flows = base
        if switches.off_peak and hour in self._cheap_hours_left:
            flows, ends = self._reach(stored_kwh, self._off_peak(hour, ends), surplus)
        if switches.work_point and not self._low_kwh <= sum(ends) <= self._high_kwh:
            flows, ends = self._reach(stored_kwh, self._work_point(hour, ends), surplus)
        if switches.intraday:
            return Order(self._meters(flows, surplus), flows, lent)
        traded = np.subtract(flows, base)
        return Order((bid.meter_kwh + traded).tolist(), (bid.flow_kwh + traded).tolist(), lent)

    def _follow_rules(
        self, hour: int, stored_kwh: list[float], surplus_kwh: list[float]
    ) -> tuple[list[float], list[float], list[float]]:
        """Flows, closing charges, and the part of each flow that is lending."""
        flows, ends = [], []
        short_kwh = long_kwh = 0.0
        home_rule = self.switches.home_rule
        for battery, stored, surplus in zip(self.batteries, stored_kwh, surplus_kwh, strict=True):
            flow = battery.flow(stored, surplus, surplus) if home_rule else 0.0
            end = battery.stored_after(stored, flow)
            # Activation may have left the charge inside the band: buy or sell it back out.
            if end < battery.floor_kwh - _NEGLIGIBLE_KWH:
                flow = battery.flow_to(stored, battery.floor_kwh, surplus)
                end = battery.stored_after(stored, flow)
            elif end > battery.ceiling_kwh + _NEGLIGIBLE_KWH:
                flow = battery.flow_to(stored, battery.ceiling_kwh, surplus)
                end = battery.stored_after(stored, flow)
            if flow > surplus:
                short_kwh += flow - surplus
            else:
                long_kwh += clip(surplus - flow, 0.0, battery.export_kw)
            flows.append(flow)
            ends.append(end)

        left_kwh = short_kwh - long_kwh
        if not self.switches.sharing:
            left_kwh = short_kwh or -long_kwh
        if not self.switches.lending or abs(left_kwh) < _NEGLIGIBLE_KWH:
            return flows, ends, self._nothing
        offers = self._lending_offers(hour, left_kwh, stored_kwh, surplus_kwh, flows, ends)
        if not offers:
            return flows, ends, self._nothing
        part = min(abs(left_kwh / sum(offers.values())), 1.0)
        lent = self._nothing.copy()
        for member, offer_kwh in offers.items():
            lent[member] = offer_kwh * part
            flows[member] += lent[member]
            ends[member] = self.batteries[member].stored_after(stored_kwh[member], flows[member])
        return flows, ends, lent

    def _lending_offers(
        self,
        hour: int,
        left_kwh: float,
        stored_kwh: list[float],
        surplus_kwh: list[float],
        flows: list[float],
        ends: list[float],
    ) -> dict[int, float]:
        """The further flow that full batteries offer to a deficit, or empty ones to a surplus."""
        if left_kwh > 0:
            levels = self._lend_kwh
            able = [i for i, end in enumerate(ends) if end > levels[i] and self._covered[hour, i]]
        else:
            levels = self._take_kwh
            able = [i for i, end in enumerate(ends) if end < levels[i]]
        offers = {
            i: self.batteries[i].flow_to(stored_kwh[i], levels[i], surplus_kwh[i]) - flows[i]
            for i in able
        }
        return {member: kwh for member, kwh in offers.items() if abs(kwh) > _NEGLIGIBLE_KWH}

    def _off_peak(self, hour: int, ends: list[float]) -> list[float]:
        """Spread what the morning's charge still lacks over the cheap hours that are left."""
        hours_left, night_kwh = self._cheap_hours_left[hour], self._night_kwh[hour].tolist()
        return [
            end + max(morning + night - end, 0.0) / hours_left
            for end, morning, night in zip(ends, self._morning_kwh, night_kwh, strict=True)
        ]

    def _work_point(self, hour: int, ends: list[float]) -> list[float]:
        """Move the pooled charge, each battery in proportion to the room that it has."""
        pooled_kwh, pairs = sum(ends), zip(self.batteries, ends, strict=True)
        if pooled_kwh > self._high_kwh:
            change_kwh = self._sell_to_kwh[hour] - pooled_kwh
            rooms = [max(end - battery.floor_kwh, 0.0) for battery, end in pairs]
        else:
            change_kwh = self._buy_to_kwh[hour] - pooled_kwh
            rooms = [max(battery.ceiling_kwh - end, 0.0) for battery, end in pairs]
        part = change_kwh / max(sum(rooms), _NEGLIGIBLE_KWH)
        return [end + room * part for end, room in zip(ends, rooms, strict=True)]

    def _reach(
        self, stored_kwh: list[float], levels_kwh: list[float], surplus_kwh: list[float]
    ) -> tuple[list[float], list[float]]:
        flows = list(map(Battery.flow_to, self.batteries, stored_kwh, levels_kwh, surplus_kwh))
        return flows, list(map(Battery.stored_after, self.batteries, stored_kwh, flows))

    def _try(
        self, stored_kwh: list[float], wanted_kwh: list[float], surplus_kwh: list[float]
    ) -> tuple[list[float], list[float]]:
        flows = list(map(Battery.flow, self.batteries, stored_kwh, wanted_kwh, surplus_kwh))
        return flows, list(map(Battery.stored_after, self.batteries, stored_kwh, flows))

    def _meters(self, flows: list[float], surplus_kwh: list[float]) -> list[float]:
        return [
            flow - surplus if flow - surplus > -battery.export_kw else -battery.export_kw
            for battery, flow, surplus in zip(self.batteries, flows, surplus_kwh, strict=True)
        ]
