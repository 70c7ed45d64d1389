"""A home as people have it today, with no scheduler and no community.

The inverter follows the load: the battery takes any surplus and covers any deficit. The car charges
on arrival, back to `soc_start` or to what its next trips and targets need, and never discharges.
Appliances start as soon as they may. Nothing looks at a price.
"""

import numpy as np

from peerwatt.market.community.devices import (
    Floats,
    Forecast,
    Home,
    Horizon,
    Storage,
    appliance_runs,
    availability,
)
from peerwatt.market.community.diary import needs


class OrdinaryHome:
    """Give it its days in order: it keeps its own charge from one to the next."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self._stored_kwh = home.start_kwh

    def meter_kwh(self, horizon: Horizon, real: Forecast) -> Floats:
        home = self._home
        net_kwh = real.load_kwh - real.generation_kwh
        for run in appliance_runs(home, horizon):
            net_kwh[run.starts[0] : run.starts[0] + len(run.cycle_kwh)] += run.cycle_kwh
        if home.ev is not None:
            net_kwh += self._charge_on_arrival(home.ev, horizon, net_kwh)
        if home.battery is not None:
            net_kwh += self._follow_load(home.battery, horizon, net_kwh)
        return np.asarray(np.maximum(net_kwh, -horizon.kwh(home.export_kw)))

    def _charge_on_arrival(self, car: Storage, horizon: Horizon, net_kwh: Floats) -> list[float]:
        available, import_kw = availability(car, horizon), self._home.import_kw
        most_kwh = np.minimum(available.charge_kwh, horizon.kwh(import_kw) - net_kwh)
        level_kwh = np.full(horizon.slots, car.start_kwh)
        if car.has_diary or car.start_kwh - car.trip_kwh < car.soc_min * car.capacity_kwh:
            least_kwh = needs(car, horizon, import_kw).least_kwh
            level_kwh = np.maximum(np.maximum.accumulate(least_kwh[::-1])[::-1], level_kwh)
        stored, flows = self._stored_kwh["ev"], []
        for level, most, trip in np.column_stack(
            [level_kwh, most_kwh, available.trip_kwh]
        ).tolist():
            flows.append(max(min(car.flow_for(level - stored), most), 0.0))
            stored = max(car.stored_after(stored, flows[-1]) - trip, car.soc_min * car.capacity_kwh)
        self._stored_kwh["ev"] = stored
        return flows

    def _follow_load(self, battery: Storage, horizon: Horizon, net_kwh: Floats) -> list[float]:
        powers = -horizon.kwh(battery.discharge_kw), horizon.kwh(battery.charge_kw)
        stored, flows = self._stored_kwh["battery"], []
        for wanted in np.clip(-net_kwh, *powers).tolist():
            least, most = battery.flow_limits(
                stock=stored - battery.soc_min * battery.capacity_kwh,
                room=battery.soc_max * battery.capacity_kwh - stored,
            )
            flows.append(min(max(wanted, least), most))
            stored = battery.stored_after(stored, flows[-1])
        self._stored_kwh["battery"] = stored
        return flows
