"""Run the batteries hour by hour under a strategy.

At noon the strategy bids for the next day, whose aFRR band is sold then too, and at the start of
each hour it fixes the hour two ahead. It is given the charges as they are then, and has its
`Outlook`; what really happens is known only here. Within the hour a battery holds its meter at the
planned value if it can, backs as much of its sold band as it could then deliver in full, and
delivers the part of that which is called.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Protocol

import numpy as np

from peerwatt.market.community.devices import Floats
from peerwatt.market.vpp.battery import Battery
from peerwatt.market.vpp.commitment import BandRule
from peerwatt.market.vpp.outlook import BID_CLOCK_HOUR, LEAD_HOURS, Days, Outlook


@dataclass(frozen=True)
class Switches:
    """The parts of a strategy."""

    home_rule: bool = True
    pooling: bool = True
    sharing: bool = True
    lending: bool = True
    day_ahead: bool = True
    intraday: bool = True
    off_peak: bool = True
    work_point: bool = True
    afrr: bool = True


SWITCH_NAMES = tuple(item.name for item in fields(Switches))


class Order(NamedTuple):
    """An hour's plan, a value a member. `lent_kwh` is the part of the flow that serves others."""

    meter_kwh: list[float]
    flow_kwh: list[float]
    lent_kwh: list[float]


class Strategy(Protocol):
    def bid(self, day: int, stored_kwh: list[float]) -> list[Order]:
        """The day-ahead order for each hour of a day."""

    def correct(self, hour: int, stored_kwh: list[float], bid: Order) -> Order:
        """An hour's final order, from the charges expected at its start."""


@dataclass(frozen=True, eq=False)
class Reality:
    """What happens. Activation is the fraction of each band that is called in the hour."""

    load_kwh: Floats
    generation_kwh: Floats
    activation_up: Floats
    activation_down: Floats


@dataclass(frozen=True, eq=False)
class Operation:
    """A row an hour and a column a member. `stored_kwh` is at the hour's end.

    `bid_kwh`, `ordered_kwh` and `meter_kwh` are the meter as planned the day before, as planned
    two hours before and as it was. They and `flow_kwh` leave out the reserve's energy.
    The committed bands were sold the day before, and `band_up_kw` and `band_down_kw` are the parts
    of them that could be delivered.
    """

    bid_kwh: Floats
    bid_lent_kwh: Floats
    ordered_kwh: Floats
    lent_kwh: Floats
    meter_kwh: Floats
    flow_kwh: Floats
    curtailed_kwh: Floats
    band_up_kw: Floats
    band_down_kw: Floats
    up_kwh: Floats
    down_kwh: Floats
    stored_kwh: Floats
    committed_up_kw: Floats = field(default_factory=lambda: np.zeros(1))
    committed_down_kw: Floats = field(default_factory=lambda: np.zeros(1))

    @property
    def total_meter_kwh(self) -> Floats:
        return self.meter_kwh + self.down_kwh - self.up_kwh

    @property
    def discharged_kwh(self) -> Floats:
        return np.asarray(np.maximum(-self.flow_kwh, 0) + self.up_kwh)


def operate_alone(batteries: Sequence[Battery], surplus_kwh: Floats) -> Operation:
    """The home rule and nothing else: surplus charges, deficit discharges, the rest is metered."""
    flow_kwh, stored_kwh = np.zeros_like(surplus_kwh), np.zeros_like(surplus_kwh)
    for member, battery in enumerate(batteries):
        if not battery.capacity_kwh:
            continue
        stored, flows, charges = battery.start_kwh, [], []
        for surplus in surplus_kwh[:, member].tolist():
            flow = battery.flow(stored, surplus, surplus)
            stored = battery.stored_after(stored, flow)
            flows.append(flow)
            charges.append(stored)
        flow_kwh[:, member], stored_kwh[:, member] = flows, charges
    meter_kwh = np.maximum(flow_kwh - surplus_kwh, [-battery.export_kw for battery in batteries])
    none = np.broadcast_to(0.0, surplus_kwh.shape)
    return Operation(
        **dict.fromkeys(("bid_kwh", "bid_lent_kwh", "ordered_kwh", "lent_kwh"), none),
        **dict.fromkeys(("band_up_kw", "band_down_kw", "up_kwh", "down_kwh"), none),
        **dict.fromkeys(("committed_up_kw", "committed_down_kw"), none),
        meter_kwh=meter_kwh,
        flow_kwh=flow_kwh,
        curtailed_kwh=meter_kwh - (flow_kwh - surplus_kwh),
        stored_kwh=stored_kwh,
    )


def operate(
    batteries: Sequence[Battery],
    strategy: Strategy,
    outlook: Outlook,
    reality: Reality,
    *,
    band_rule: BandRule,
    home_rule: bool = True,
    curtail_at_a_loss: bool = False,
    on_day: Callable[[], None] = lambda: None,
) -> Operation:
    """Without `home_rule` a battery keeps to its planned flow, and the meter takes every error.

    `curtail_at_a_loss` spills generation that would be exported, unplanned, at a negative price.
    """
    surplus_kwh = reality.generation_kwh - reality.load_kwh
    hours, members = surplus_kwh.shape
    expected_kwh = [outlook.surplus_ahead(lead) for lead in range(LEAD_HOURS)]
    called = list(
        zip(reality.activation_up.tolist(), reality.activation_down.tolist(), strict=True)
    )
    spill = (curtail_at_a_loss & (outlook.pool_price < 0)).tolist()
    bidding = _bidding_hours(outlook.days)
    stored = [battery.start_kwh for battery in batteries]
    bids = strategy.bid(0, stored)
    orders = bids[:LEAD_HOURS]
    record = np.zeros((hours, 9, members))
    able_kw, committed_kw = record[:, 6:8], np.zeros((hours, 2, members))

    def commit(day: int) -> None:
        committed_kw[outlook.days.hours[day]] = band_rule.commit(
            batteries, outlook.days, day, able_kw
        )

    commit(0)
    for day in outlook.days.hours:
        rows = []
        for hour, sold in zip(day, committed_kw[day].tolist(), strict=True):
            if hour in bidding:
                bids += strategy.bid(bidding[hour], stored)
                commit(bidding[hour])
            if hour + LEAD_HOURS < hours:
                ahead = stored
                for lead, order in enumerate(orders):
                    surplus = expected_kwh[lead][hour + lead].tolist()
                    ahead = _expected(batteries, ahead, order, surplus, home_rule)
                orders.append(strategy.correct(hour + LEAD_HOURS, ahead, bids[LEAD_HOURS]))
            bid, order = bids.pop(0), orders.pop(0)
            surplus = surplus_kwh[hour].tolist()
            done = _deliver(
                batteries, stored, order, surplus, sold, called[hour], home_rule, spill[hour]
            )
            stored = done[-1]
            rows.append([bid.meter_kwh, bid.lent_kwh, order.meter_kwh, order.lent_kwh, *done])
        record[day.start : day.stop] = rows
        on_day()

    bid_kwh, bid_lent, ordered, lent, meter, flow, _, _, stored_kwh = record.swapaxes(0, 1)
    up_kw, down_kw = np.minimum(able_kw, committed_kw).swapaxes(0, 1)
    return Operation(
        bid_kwh=bid_kwh,
        bid_lent_kwh=bid_lent,
        ordered_kwh=ordered,
        lent_kwh=lent,
        meter_kwh=meter,
        flow_kwh=flow,
        curtailed_kwh=meter - (flow - surplus_kwh),
        band_up_kw=up_kw,
        band_down_kw=down_kw,
        up_kwh=up_kw * reality.activation_up[:, None],
        down_kwh=down_kw * reality.activation_down[:, None],
        stored_kwh=stored_kwh,
        committed_up_kw=committed_kw[:, 0],
        committed_down_kw=committed_kw[:, 1],
    )


def _bidding_hours(days: Days) -> dict[int, int]:
    """The day whose bids are due at the start of an hour."""
    return {
        day.start + int(np.searchsorted(days.clock_hour[day], BID_CLOCK_HOUR)): number + 1
        for number, day in enumerate(days.hours[:-1])
    }


def _expected(
    batteries: Sequence[Battery],
    stored_kwh: list[float],
    order: Order,
    surplus_kwh: list[float],
    home_rule: bool,
) -> list[float]:
    """The charges after an hour that goes as forecast, with no activation."""
    return [
        battery.stored_after(
            stored, battery.flow(stored, meter + surplus if home_rule else flow, surplus)
        )
        for battery, stored, meter, flow, surplus in zip(
            batteries, stored_kwh, order.meter_kwh, order.flow_kwh, surplus_kwh, strict=True
        )
    ]


def _deliver(
    batteries: Sequence[Battery],
    stored_kwh: list[float],
    order: Order,
    surplus_kwh: list[float],
    committed_kw: list[list[float]],
    called: tuple[float, float],
    home_rule: bool,
    spill: bool,
) -> tuple[list[float], ...]:
    """Each member's meter, flow, deliverable bands up and down, and closing charge."""
    meters, flows, ups, downs, charges = [], [], [], [], []
    for battery, stored, planned, flow, surplus, sold_up_kw, sold_down_kw in zip(
        batteries,
        stored_kwh,
        order.meter_kwh,
        order.flow_kwh,
        surplus_kwh,
        *committed_kw,
        strict=True,
    ):
        flow = battery.flow(stored, planned + surplus if home_rule else flow, surplus)
        meter = flow - surplus
        if meter < -battery.export_kw:
            meter = -battery.export_kw
        if spill and flow >= 0:
            meter = max(meter, min(planned, 0.0))
        stored = battery.stored_after(stored, flow)
        up_kw, down_kw = battery.bands(stored, meter)
        stored += battery.net_stored(
            min(down_kw, sold_down_kw) * called[1], min(up_kw, sold_up_kw) * called[0]
        )
        meters.append(meter)
        flows.append(flow)
        ups.append(up_kw)
        downs.append(down_kw)
        charges.append(stored)
    return meters, flows, ups, downs, charges
