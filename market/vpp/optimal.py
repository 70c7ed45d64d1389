"""The `optimal` strategy: each home's scheduler, with the reserve band held back.

It has the published strategy's `Outlook` and gates. A plan runs to the end of its day and on
through a copy of that day's first hours, which gives a value to the charge left at midnight.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from peerwatt.market.community.devices import Floats, Forecast, Horizon, Ints
from peerwatt.market.community.program import Plan, Request
from peerwatt.market.community.scheduler import Scheduler
from peerwatt.market.vpp.battery import Battery
from peerwatt.market.vpp.operation import Order, Switches
from peerwatt.market.vpp.outlook import LEAD_HOURS, Outlook
from peerwatt.market.vpp.settlement import marked_up

_PLAN_HOURS = 34


class Optimal:
    """With the intraday market open, the day-ahead bid is `bid_share` of the planned purchases.

    A sale earns the same in either market and a late purchase costs only the markup, whereas a
    bid that has to be undone loses the whole spread.
    """

    def __init__(
        self,
        batteries: Sequence[Battery],
        outlook: Outlook,
        switches: Switches,
        intraday_markup: float,
        bid_share: float,
        replan_hours: int,
    ) -> None:
        self.batteries, self.outlook, self.switches = batteries, outlook, switches
        self.bid_share, self.replan_hours = bid_share, replan_hours
        self.failed_solves = 0
        self._intraday_price = marked_up(outlook.buy_price, intraday_markup)
        horizon = Horizon.regular(60, _PLAN_HOURS)
        # One for each market, so that a solve starts from the like of itself.
        self._bidders, self._correctors = (
            [Scheduler(battery.planned_home, horizon) for battery in batteries] for _ in range(2)
        )
        self._day_of_hour = outlook.days.day_of_hour().tolist()
        self._bid_kwh = np.zeros_like(outlook.load_kwh)
        self._nothing = [0.0] * len(batteries)
        self._midnight_kwh = [battery.start_kwh for battery in batteries]
        self._meter_kwh = self._flow_kwh = np.zeros((_PLAN_HOURS, len(batteries)))
        self._planned_at: int | None = None

    def bid(self, day: int, stored_kwh: list[float]) -> list[Order]:
        outlook, hours = self.outlook, self._window(day)
        today = outlook.days.hours[day]
        if not self.switches.day_ahead:
            return [Order(self._nothing, self._nothing, self._nothing)] * len(today)
        requests = self._requests(hours, outlook.generation_kwh[hours], self._midnight_kwh)
        prices = outlook.buy_guess[hours], outlook.pool_guess[hours]
        meter_kwh, flow_kwh = self._plan(self._bidders, requests, *prices, len(today))
        if self.switches.intraday:
            meter_kwh = np.maximum(meter_kwh, 0) * self.bid_share
        self._bid_kwh[today] = meter_kwh[: len(today)]
        return [
            Order(meter_kwh[slot].tolist(), flow_kwh[slot].tolist(), self._nothing)
            for slot in range(len(today))
        ]

    def correct(self, hour: int, stored_kwh: list[float], bid: Order) -> Order:
        if not self.switches.intraday:
            return bid
        outlook, day = self.outlook, self._day_of_hour[hour]
        today = outlook.days.hours[day]
        slot = hour - today.start
        if self._planned_at is None or slot == 0 or hour - self._planned_at >= self.replan_hours:
            hours = self._window(day)
            generation_kwh = outlook.generation_kwh[hours]
            rest = slice(slot, len(today))
            generation_kwh[rest] = outlook.generation_seen(hour - LEAD_HOURS, hours[rest])
            position_kwh = np.zeros_like(generation_kwh)
            position_kwh[rest] = self._bid_kwh[hours[rest]]
            requests = [
                replace(request, first_slot=slot, position_kwh=position_kwh[:, member])
                for member, request in enumerate(self._requests(hours, generation_kwh, stored_kwh))
            ]
            prices = self._intraday_price[hours], outlook.pool_price[hours]
            plans = self._plan(self._correctors, requests, *prices, len(today))
            self._meter_kwh, self._flow_kwh = plans
            self._planned_at = hour
        return Order(self._meter_kwh[slot].tolist(), self._flow_kwh[slot].tolist(), self._nothing)

    def _window(self, day: int) -> Ints:
        return np.resize(np.array(self.outlook.days.hours[day]), _PLAN_HOURS)

    def _requests(
        self, hours: Ints, generation_kwh: Floats, stored_kwh: list[float]
    ) -> list[Request]:
        load_kwh = self.outlook.load_kwh[hours]
        return [
            Request(
                Forecast(load_kwh[:, member], generation_kwh[:, member]),
                stored_kwh={"battery": stored},
                end_kwh={"battery": battery.floor_kwh},
            )
            for member, (battery, stored) in enumerate(zip(self.batteries, stored_kwh, strict=True))
        ]

    def _plan(
        self,
        schedulers: Sequence[Scheduler],
        requests: Sequence[Request],
        buy_price: Floats,
        sell_price: Floats,
        day_hours: int,
    ) -> tuple[Floats, Floats]:
        """Each slot's meters and flows. It also notes the charges expected at midnight."""
        meter_kwh, flow_kwh = np.zeros((2, _PLAN_HOURS, len(requests)))
        for member, (scheduler, request) in enumerate(zip(schedulers, requests, strict=True)):
            battery, slot = self.batteries[member], request.first_slot
            # The scheduler would widen its limits to a charge that activation left in the band.
            stored = request.stored_kwh["battery"]
            inside = min(max(stored, battery.floor_kwh), battery.ceiling_kwh)
            request = replace(request, stored_kwh={"battery": inside})
            plan = self._solve(scheduler, request, buy_price, sell_price)
            meter_kwh[:, member] = plan.net_kwh
            if battery.capacity_kwh:
                flow_kwh[:, member] = plan.flow_kwh["battery"]
                charges = plan.stored_kwh["battery"]
                surplus = flow_kwh[slot, member] - meter_kwh[slot, member]
                flow_kwh[slot, member] = battery.flow_to(stored, charges[slot], surplus)
                meter_kwh[slot, member] = flow_kwh[slot, member] - surplus
                self._midnight_kwh[member] = float(charges[day_hours - 1])
        return meter_kwh, flow_kwh

    def _solve(
        self, scheduler: Scheduler, request: Request, buy_price: Floats, sell_price: Floats
    ) -> Plan:
        plan = scheduler.cheapest(request, buy_price, sell_price)
        if not plan.fallback:
            return plan
        # The scheduler's own stand-in is its last plan, which may be another day's.
        self.failed_solves += 1
        return scheduler.unmanaged(request)
