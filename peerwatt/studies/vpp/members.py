"""Each member's use, generation and equipment: as the scenario gives it, or sized."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.series import SeriesSource
from peerwatt.market.community.devices import Floats, Forecast, Home, Horizon, Storage
from peerwatt.market.vpp import sizing
from peerwatt.studies.community.sections import PvSource, SyntheticPv
from peerwatt.studies.vpp.sections import MemberSection, VppFile
from peerwatt.studies.vpp.sources import Sources

# Above this a site would beat a two-axis tracker in a desert: the file's size must be wrong.
_MOST_PEAK_SUN_HOURS = 13.0


@dataclass(frozen=True, eq=False)
class Member:
    """`home` has the battery and the connection. `sized` names what the scenario left open."""

    section: MemberSection
    home: Home
    load_kwh: Floats
    generation_kwh: Floats
    pv_kwp: float
    computed_pv_kwp: float | None
    computed_battery_kwh: float
    contracted_kw: float
    sized: tuple[str, ...]

    @property
    def battery_kwh(self) -> float:
        return self.home.battery.capacity_kwh if self.home.battery else 0.0


class _Series(NamedTuple):
    load_kwh: Floats
    pv_kwh: Floats
    wind_kwh: Floats


class Site:
    """The members, and the sun that sizes them."""

    def __init__(self, file: VppFile, sources: Sources, sun: tuple[str, PvSource] | None) -> None:
        self.file, self.sources, self._sun = file, sources, sun
        self.assumptions: list[str] = []
        self.members = [self._member(section) for section in file.homes]

    @cached_property
    def yield_kwh(self) -> Floats:
        """What 1 kWp gives in each hour."""
        sources, efficiency = self.sources, self.file.sizing.system_efficiency
        key, source = self._sun or ("sun", SyntheticPv(synthetic="pv", kwp=1))
        if self._sun is None:
            self.assumptions.append(
                "The scenario gives no sun, so PV is sized on a synthetic year of southern Spain. "
                'Add sun = { file = "pvgis.csv", kwp = 1 } for the real site.'
            )
        kwp = getattr(source, "kwp", None)
        if kwp:
            kwh = sources.energy(source, key) / kwp
        elif isinstance(source, SeriesSource):
            values, unit = sources.in_units(source, key, "kWh", "W/m2")
            kwh = np.maximum(values, 0) if unit == "kWh" else values / 1000 * efficiency
            if unit == "kWh":
                self.assumptions.append(f"{source.file} is taken as the output of 1 kWp.")
        else:
            kwh = sources.energy(source, key)
        daily_kwh = kwh.sum() / sources.calendar.days
        if not 0.01 < daily_kwh / efficiency < _MOST_PEAK_SUN_HOURS:
            raise InputError(
                f"{sources.scenario.path}: {key}: 1 kWp would give {daily_kwh:,.2f} kWh a day. "
                "Give the output of 1 kWp (kwp = 1 for a PVGIS file), or irradiance in W/m2"
            )
        return np.asarray(kwh)

    @property
    def peak_sun_hours(self) -> float:
        """A PV series already has its losses in it, so they are taken out again here."""
        daily_kwh = float(self.yield_kwh.sum()) / self.sources.calendar.days
        return daily_kwh / self.file.sizing.system_efficiency

    def _member(self, section: MemberSection) -> Member:
        sources, rules = self.sources, self.file.sizing
        key, sized = f"homes[{section.id!r}]", []
        real = self._real(section, key)
        load_kwh = real.load_kwh
        load_kwh = self._scaled(load_kwh, section.annual_use_kwh, f"{key}.annual_use_kwh")
        load_kwh = load_kwh + self._device_kwh(section)
        daily_kwh = float(load_kwh.sum()) / sources.calendar.days
        equip = rules.equip_all and daily_kwh > 0

        has_pv = section.pv is not None or real.pv_kwh.any()
        size_pv = equip and not has_pv and section.pv_kwp is None
        computed_kwp = None
        if size_pv or self._sun is not None:
            panels = sizing.panel_count(
                daily_kwh, self.peak_sun_hours, rules.panel_kw, rules.system_efficiency
            )
            computed_kwp = round(panels * rules.panel_kw, 9)
        pv_kwh = real.pv_kwh
        if has_pv:
            kwp = section.pv_kwp or getattr(section.pv, "kwp", None) or self._guess_kwp(key, pv_kwh)
        else:
            kwp = (computed_kwp if size_pv else section.pv_kwp) or 0.0
            sized += ["pv"] * size_pv
            if kwp or section.annual_pv_kwh is not None:
                pv_kwh = self.yield_kwh * kwp
                pv_kwh = self._scaled(pv_kwh, section.annual_pv_kwh, f"{key}.annual_pv_kwh")

        computed_kwh = sizing.battery_kwh(daily_kwh, rules.autonomy_days, rules.depth_of_discharge)
        home, battery_kwh = section.home(), section.battery_kwh
        if equip and home.battery is None and battery_kwh is None:
            models_kwh = [model.kwh for model in self.file.costs.battery_models]
            battery_kwh = sizing.nearest_model_kwh(computed_kwh, models_kwh)
            sized.append("battery")
        battery = self._standard_battery(battery_kwh) if battery_kwh else home.battery

        contracted_kw = section.contracted_kw or section.connection_kw
        if contracted_kw is None:
            peak_kw = float(load_kwh.max()) or (battery.charge_kw if battery else 0.0)
            contracted_kw = sizing.contracted_kw(peak_kw, rules.contract_margin)
            sized.append("contracted_kw")
        import_kw = min(contracted_kw, section.connection_kw or contracted_kw)
        return Member(
            section,
            Home(section.id, battery, import_kw=import_kw, export_kw=home.export_kw),
            load_kwh,
            pv_kwh + real.wind_kwh,
            kwp,
            computed_kwp,
            computed_kwh,
            contracted_kw,
            tuple(sized),
        )

    def _real(self, section: MemberSection, key: str) -> _Series:
        """What the scenario gives. Exports that no series explains are PV that is already there."""
        sources = self.sources
        load_kwh = sources.energy(section.load, f"{key}.load")
        wind_kwh = sources.energy(section.wind, f"{key}.wind")
        pv_kwh = sources.energy(section.pv, f"{key}.pv")
        if section.pv is None and section.pv_kwp:
            pv_kwh = self.yield_kwh * section.pv_kwp
        if section.pv is not None or section.pv_kwp:
            pv_kwh = self._scaled(pv_kwh, section.annual_pv_kwh, f"{key}.annual_pv_kwh")
        given = Forecast(load_kwh, pv_kwh + wind_kwh)
        real = sources.scenario.behind_meter(section, given, sources.calendar)
        unexplained_kwh = real.generation_kwh - given.generation_kwh
        if section.wind is not None and not pv_kwh.any():
            return _Series(real.load_kwh, pv_kwh, wind_kwh + unexplained_kwh)
        return _Series(real.load_kwh, pv_kwh + unexplained_kwh, wind_kwh)

    def _standard_battery(self, capacity_kwh: float) -> Storage:
        rules = self.file.sizing
        return Storage(
            capacity_kwh,
            charge_kw=capacity_kwh * rules.battery_kw_per_kwh,
            discharge_kw=capacity_kwh * rules.battery_kw_per_kwh,
            charge_efficiency=rules.battery_efficiency,
            discharge_efficiency=rules.battery_efficiency,
        )

    def _guess_kwp(self, key: str, pv_kwh: Floats) -> float:
        kwp = round(float(pv_kwh.max()) / self.file.sizing.system_efficiency, 2)
        self.assumptions.append(f"{key}.pv is priced as {kwp:g} kWp, from its peak. Set pv_kwp.")
        return kwp

    def _scaled(self, kwh: Floats, annual_kwh: float | None, key: str) -> Floats:
        if annual_kwh is None:
            return kwh
        if not kwh.any():
            raise InputError(f"{self.sources.scenario.path}: {key}: there is no series to scale")
        return np.asarray(kwh * (annual_kwh * self.sources.years / kwh.sum()))

    def _device_kwh(self, section: MemberSection) -> Floats | float:
        """What a vehicle and appliances use with nobody managing them."""
        if section.ev is None and not section.appliances:
            return 0.0
        from peerwatt.market.community.program import Request
        from peerwatt.market.community.scheduler import Scheduler

        home = replace(section.home(), battery=None)
        if home.ev is not None:
            home = replace(home, ev=replace(home.ev, targets=(), surplus_only=False))
        calendar = self.sources.calendar
        known: dict[tuple[bytes, int], Floats] = {}
        days = []
        for date, hours in zip(calendar.dates, self.sources.days.hours, strict=True):
            clock = calendar.horizon.clock_minutes[hours]
            kind = clock.tobytes(), date.weekday() if home.ev and home.ev.trips else 0
            if kind not in known:
                idle = Request(Forecast(np.zeros(len(hours)), np.zeros(len(hours))))
                known[kind] = Scheduler(home, Horizon(60, clock, date)).unmanaged(idle).net_kwh
            days.append(known[kind])
        return np.concatenate(days)


def find_sun(file: VppFile) -> tuple[str, PvSource] | None:
    """The scenario's `sun`, or else the first PV series of a known size, with its key."""
    if file.sun is not None:
        return "sun", file.sun
    for home in file.homes:
        if home.pv is not None and getattr(home.pv, "kwp", None):
            return f"homes[{home.id!r}].pv", home.pv
    return None
