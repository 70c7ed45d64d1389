"""Turn an asset's keys into plain numbers and lists, reading files and checking each interval."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from peerwatt.errors import InputError
from peerwatt.files.calendars import find_zone
from peerwatt.scenario.schema import (
    AgentKeys,
    AssetSection,
    MicrogridAgent,
    ScaledSource,
    ScenarioFile,
)

if TYPE_CHECKING:
    from peerwatt.files.series import TimeSeries

_POWERS = ("p_min", "p_max", "demand", "demand_min", "available", "p_charge", "p_discharge")
_PRICES = ("cost_b", "value", "buy_price", "sell_price")
_NOT_NEGATIVE = (*_POWERS[2:], "cost_a", "benefit", "value_slope")
_ORDERED = [
    ("p_min", "p_max"),
    ("demand_min", "demand"),
    ("sell_price", "buy_price"),
    ("soc_min", "soc_max"),
    ("soc_min", "soc_start"),
    ("soc_start", "soc_max"),
]
_NEED_CAPACITY = ("soc_start", "soc_min", "soc_max", "value_slope")


def assets_of(file: ScenarioFile) -> Iterator[tuple[str, str, AssetSection]]:
    """Each asset, with its agent's id and its place in the file."""
    for agent in file.agents:
        where = f"agents[{agent.id!r}]"
        if isinstance(agent, MicrogridAgent):
            for position, asset in enumerate(agent.assets):
                yield agent.id, f"{where}.assets[{position}]", asset
        else:
            yield agent.id, where, agent


class Profiles:
    """Errors name the key, and the caller adds the scenario's name."""

    def __init__(self, file: ScenarioFile, folder: Path) -> None:
        self._file = file
        self.notes: list[str] = []
        self._series = {
            f"{where}.{key}": self._read(f"{where}.{key}", value, folder)
            for _, where, asset in assets_of(file)
            for key, value in asset
            if isinstance(value, ScaledSource)
        }
        self.start = self._find_start()

    def _read(self, where: str, source: ScaledSource, folder: Path) -> "TimeSeries":
        try:
            series = source.read(folder, timezone=self._file.timezone)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        self.notes += [f"{source.file}: {warning}" for warning in series.warnings]
        return series

    def _find_start(self) -> datetime | None:
        start, series = self._file.start, list(self._series.values())
        zone = find_zone(self._file.timezone) if self._file.timezone else None
        if start is not None:
            moment = start if isinstance(start, datetime) else datetime.combine(start, time())
            if moment.tzinfo is None:
                return moment.replace(tzinfo=zone or (series[0].zone if series else UTC))
            return moment.astimezone(zone) if zone else moment
        if not series:
            return None
        first = max(one.start for one in series).to_pydatetime()
        if any(one.start != first for one in series):
            self.notes.append(
                f"The files begin at different times, so the run starts at {first:%Y-%m-%d %H:%M}. "
                "Set start to choose."
            )
        return first

    def plain(self, where: str, asset: AssetSection) -> dict[str, Any]:
        profile: dict[str, Any] = {}
        for key, value in vars(asset).items():
            if value is None or key == "dynamics" or key in AgentKeys.model_fields:
                continue
            if isinstance(value, ScaledSource):
                value = self._window(f"{where}.{key}", key, value.scale)
            elif key == "cost_points":
                value = [list(point) for point in value]
            elif isinstance(value, list) and len(value) != self._file.intervals:
                raise InputError(
                    f"{where}.{key}: the list has {len(value)} values, and intervals is "
                    f"{self._file.intervals}. Give one value for each interval"
                )
            profile[key] = value
        _check_keys(where, asset.kind, asset.model_fields_set, profile)
        _check_values(where, profile)
        if "soc_start" in profile:
            profile["soc"] = profile.pop("soc_start")
        return profile

    def _window(self, where: str, key: str, scale: float) -> list[float]:
        file, series = self._file, self._series[where]
        minutes, kilo = file.interval_minutes, 1000.0 if file.power_unit == "MW" else 1.0
        if not minutes.is_integer():
            raise InputError(f"{where}: a file needs interval_minutes to be a whole number")
        if series.unit == "kWh" and key in _POWERS:
            scale *= 60 / minutes / kilo
        elif series.unit.endswith("/kWh") and key in _PRICES:
            scale *= kilo
        elif series.unit not in ("pu", "none"):
            wanted = "power or energy" if key in _POWERS else "a price" if key in _PRICES else None
            raise InputError(
                f"{where}: the file holds {series.unit}, and {key} is {wanted or 'a number'}. "
                'Choose another column, or add unit = "none" to take its numbers as they are'
            )
        assert self.start is not None
        end = self.start.astimezone(UTC) + timedelta(minutes=minutes * file.intervals)
        try:
            values = series.window(self.start, end, int(minutes)) * scale
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if abs(values).max() > 1e12:
            raise InputError(f"{where}: the file has values beyond the limit of 1e12")
        return [float(value) for value in values]


def _check_keys(where: str, kind: str, given: set[str], profile: Mapping[str, Any]) -> None:
    """Refuse a key that would silently do nothing."""
    costs = sorted(given & {"cost_a", "cost_b", "cost_c"})
    if kind == "load" and costs and "demand_min" not in given:
        raise InputError(f"{where}.{costs[0]}: only a flexible load has it. Add demand_min")
    if kind == "load" and "demand_min" in given and "cost_b" not in given:
        raise InputError(f"{where}.cost_b: a flexible load needs it, as the worth of its demand")
    if kind == "ess" and "capacity" not in profile:
        for key in given.intersection(_NEED_CAPACITY):
            raise InputError(f"{where}.{key}: only a store with a capacity has it. Add capacity")
    if points := profile.get("cost_points"):
        if costs:
            raise InputError(f"{where}.{costs[0]}: cost_points gives the whole cost. Remove one")
        if any(p1 <= p0 for (p0, _), (p1, _) in pairwise(points)):
            raise InputError(f"{where}.cost_points: each point's power must be above the last")
        slopes = [(c1 - c0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(points)]
        if any(after < before - 1e-9 * abs(before) for before, after in pairwise(slopes)):
            raise InputError(f"{where}.cost_points: the cost must be convex: no slope may fall")


def _check_values(where: str, profile: Mapping[str, Any]) -> None:
    lists = [
        value for key, value in profile.items() if isinstance(value, list) and key != "cost_points"
    ]
    for index in range(len(lists[0]) if lists else 1):
        when = f" in interval {index}" if lists else ""
        now = {
            key: value[index] if isinstance(value, list) else value
            for key, value in profile.items()
            if key not in ("kind", "cost_points")
        }
        for key, value in now.items():
            unsigned = key in _NOT_NEGATIVE or (key == "p_max" and profile["kind"] == "grid")
            if unsigned and value < 0:
                raise InputError(f"{where}.{key}: must not be negative, and is {value:g}{when}")
            if key == "elasticity" and value < 1e-12:
                raise InputError(f"{where}.{key}: must be above 0, and is {value:g}{when}")
        for low, high in _ORDERED:
            if low in now and high in now and now[low] > now[high]:
                raise InputError(
                    f"{where}.{low}: {now[low]:g} is above {high}, which is {now[high]:g}{when}"
                )
