"""The days to settle, with everybody's readings and prices on their hours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from statistics import median_high, median_low

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.tomlfile import locate
from peerwatt.market.sharing.coefficients import Hours, Membership
from peerwatt.market.sharing.settlement import Mask, Roof
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.usage import QUARTERS_PER_HOUR
from peerwatt.results.formatting import listing
from peerwatt.studies.bill.contract import Contract
from peerwatt.studies.bill.curve import QUARTER_MINUTES
from peerwatt.studies.community import synthetic
from peerwatt.studies.community.calendar import Calendar
from peerwatt.studies.community.scenario import Scenario as CommunitySeries
from peerwatt.studies.community.sections import (
    CommunityFile,
    SyntheticLoad,
    SyntheticPrice,
    SyntheticPv,
)
from peerwatt.studies.share.billing import HourlyPrices, Retailers, Supply, read_contract
from peerwatt.studies.share.meters import Meter, Readings, on_any_year
from peerwatt.studies.share.scenario import Member, Scenario

MAX_DAYS = 3660
MAX_MEMBER_DAYS = 750_000
_DEAREST_EUR_PER_KWH = 1.0


@dataclass(frozen=True, eq=False)
class Period:
    """Arrays have a row for each member who belongs on some day of it.

    `spans` are the hours in which each belongs. `supplies` is None for one with no contract.
    """

    calendar: Calendar
    hours: Hours
    members: Sequence[Member]
    membership: Membership
    spans: Sequence[slice]
    supplies: Sequence[Supply | None]
    retailers: Retailers
    roof: Roof
    plant: Readings
    estimated: Mask
    unread: Mask
    is_synthetic: bool
    is_modelled: bool


def hours_of(calendar: Calendar) -> Hours:
    index = calendar.index
    years = np.asarray(index.year)
    passed = np.zeros(len(index), dtype=np.intp)
    for year in np.unique(years).tolist():
        new_year = replace(calendar, first_day=date(year, 1, 1)).start
        passed[years == year] = (index[years == year] - new_year).total_seconds() // 3600
    return Hours(index.tz_localize(None).to_numpy().astype("datetime64[m]"), passed)


def membership_of(members: Sequence[Member]) -> Membership:
    return Membership(*np.array([member.days for member in members], "datetime64[D]").T)


def read_period(scenario: Scenario, everybody: Sequence[Member]) -> Period:
    plant = scenario.read_plant()
    first, last = _days(scenario, everybody, plant)
    members = [m for m in everybody if m.days[0] <= last and first <= m.days[1]]
    calendar = Calendar(first, (last - first).days + 1, scenario.file.timezone, 60)
    with scenario.at("from, to (--from, --to)"):
        if not members:
            raise InputError(f"no member belongs between {first} and {last}. Choose other days")
        if calendar.days > MAX_DAYS or calendar.days * len(members) > MAX_MEMBER_DAYS:
            raise InputError(
                f"{first} to {last} is past the limit of {MAX_DAYS:,} days, or of "
                f"{MAX_MEMBER_DAYS:,} members × days. Choose a shorter period"
            )
    if absent := [member.label for member in everybody if member not in members]:
        scenario.notes.append(f"Left out, as not members on these days: {listing(absent)}.")
    hours = hours_of(calendar)
    membership = membership_of(members)
    belongs = membership.present[:, membership.stretch(hours)]
    spans = [slice(row.argmax(), row.argmax() + row.sum()) for row in belongs]
    output = _generation(scenario, plant, calendar)
    reader = _MemberReader(scenario, calendar, hours, ~np.isnan(output.kwh))

    consumed, buy, sell, tolls = np.zeros((4, *belongs.shape))
    estimated, month = np.zeros(belongs.shape, bool), np.zeros(belongs.shape, np.intp)
    supplies = []
    for row, (member, span) in enumerate(zip(members, spans, strict=True)):
        readings, supply, prices = reader.read(member, span)
        consumed[row], estimated[row] = readings.kwh, readings.estimated
        buy[row, span], sell[row, span], tolls[row, span], month[row, span] = prices
        month[row, span.stop :] = prices.month[-1]
        supplies.append(supply)
    unread = belongs & np.isnan(consumed)
    settled = belongs & ~unread & ~np.isnan(output.kwh)
    if not settled.any():
        raise InputError(
            f"{scenario.path}: from {first} to {last} no hour has a reading of both a member and "
            "the plant. Choose days that the files cover, with --from and --to"
        )
    read = (belongs & ~unread).any(axis=1)
    if not read.all():
        blank = listing([m.label for m, found in zip(members, read, strict=True) if not found])
        raise InputError(
            f"{scenario.path}: members: {blank}: no reading from {first} to {last}. Give a file "
            "of those days, or the member's own `from` and `to`"
        )
    sources = [
        plant,
        scenario.file.buy_price,
        scenario.file.sell_price,
        *(m.meter for m in members),
    ]
    is_synthetic = any(isinstance(s, SyntheticLoad | SyntheticPv | SyntheticPrice) for s in sources)
    if is_synthetic:
        scenario.notes.append(
            "This scenario uses synthetic series: they are generated, not measured."
        )
    roof = Roof(
        np.nan_to_num(output.kwh), np.nan_to_num(consumed), settled, buy, sell, tolls, month
    )
    return Period(
        calendar,
        hours,
        members,
        membership,
        spans,
        supplies,
        reader.retailers,
        roof,
        output,
        estimated & belongs,
        unread,
        is_synthetic,
        is_modelled=isinstance(plant, Meter) and plant.is_modelled,
    )


def _days(
    scenario: Scenario, members: Sequence[Member], plant: Meter | SyntheticPv
) -> tuple[date, date]:
    """By default what half the members' files cover, so that one short file hides no month."""
    file = scenario.file
    covered = [(m.section, m.meter.days) for m in members if isinstance(m.meter, Meter)]
    starts = [days[0] for section, days in covered if section.first_day is None]
    ends = [days[1] for section, days in covered if section.last_day is None]
    limits = [(min(m.days[0] for m in members), max(m.days[1] for m in members))]
    if covered:
        start = median_low(starts or [min(days[0] for _, days in covered)])
        limits.append((start, median_high(ends or [max(days[1] for _, days in covered)])))
    if isinstance(plant, Meter) and not (plant.is_modelled and covered):
        limits.append(plant.days)
    if len(limits) == 1 and not (file.first_day and file.last_day):
        raise InputError(f"{scenario.path}: no file says which days to settle. Add from and to")
    first = file.first_day or max(days[0] for days in limits)
    last = file.last_day or min(days[1] for days in limits)
    if last < first:
        spans = "; ".join(f"{start} to {end}" for start, end in limits[1:])
        raise InputError(
            f"{scenario.path}: no whole day lies between {first} and {last}. The members' and the "
            f"plant's files cover {spans}. Give files of the same days, or other --from and --to"
        )
    if covered and not (file.first_day or file.last_day) and (first, last) != limits[1]:
        scenario.notes.append(
            f"The members' files cover {limits[1][0]} to {limits[1][1]}, but only {first} to "
            f"{last} has both members and the plant's readings."
        )
    return first, last


def _generation(scenario: Scenario, plant: Meter | SyntheticPv, calendar: Calendar) -> Readings:
    exact = np.zeros(len(calendar.index), dtype=bool)
    if isinstance(plant, SyntheticPv):
        return Readings(synthetic.pv_kwh(calendar, plant.kwp, plant.seed), exact)
    if plant.is_modelled:
        kwh, years = on_any_year(plant, calendar)
        estimated = plant.on(calendar).estimated
        if years:
            scenario.notes.append(
                f"The PVGIS output of {listing([str(year) for year in years])} was laid on the "
                "same dates of this period, whose own weather was different."
            )
    else:
        kwh, estimated, _ = plant.on(calendar)
    kwh = np.maximum(kwh, 0)
    if np.nansum(kwh) == 0:
        scenario.warnings.append(
            "The plant generated nothing on these days. Check its file's column."
        )
    return Readings(kwh, estimated)


class _MemberReader:
    """Gives each member's readings and prices, and reads what members have in common once."""

    def __init__(self, scenario: Scenario, calendar: Calendar, hours: Hours, known: Mask) -> None:
        self._scenario, self._calendar, self._hours = scenario, calendar, hours
        self._quarters = replace(calendar, step_minutes=QUARTER_MINUTES)
        self._generation_known = known
        self.retailers = Retailers()
        self._contracts: dict[Path, Contract] = {}
        self._prices: dict[str, Floats] = {}
        # Prices take the same forms as a community's.
        clock = CommunityFile.model_construct(timezone=calendar.timezone)
        self._series = CommunitySeries(clock, scenario.path, scenario.warnings)

    def read(self, member: Member, span: slice) -> tuple[Readings, Supply | None, HourlyPrices]:
        name = member.section.contract
        if name is None:
            months = self._hours.times[span].astype("datetime64[M]").astype(np.intp)
            buy, sell = (self._price(key, member)[span] for key in ("buy_price", "sell_price"))
            prices = HourlyPrices(buy, sell, np.zeros_like(buy), months - months[0])
            return self._readings(member, self._calendar), None, prices
        fine = self._readings(member, self._quarters)
        hourly = Readings(
            fine.kwh.reshape(-1, QUARTERS_PER_HOUR).sum(axis=1),
            np.asarray(fine.estimated.reshape(-1, QUARTERS_PER_HOUR).any(axis=1)),
        )
        billed = np.repeat(~np.isnan(hourly.kwh) & self._generation_known, QUARTERS_PER_HOUR)
        quarters = slice(span.start * QUARTERS_PER_HOUR, span.stop * QUARTERS_PER_HOUR)
        kvarh = None if fine.reactive_kvarh is None else (fine.reactive_kvarh * billed)[quarters]
        with self._scenario.at(f"members[{member.id!r:.40}].contract"):
            beside = self._scenario.path.parent / name.replace("\\", "/")
            path = beside if beside.exists() or beside.suffix else locate(name, "contracts")
            if path not in self._contracts:
                self._contracts[path] = read_contract(path, self._calendar.timezone)
            kwh = np.where(billed, fine.kwh, 0.0)[quarters]
            supply = Supply(path, self._contracts[path], self._quarters.index[quarters], kwh, kvarh)
            retailer = self.retailers.of(supply)
        self._scenario.notes.extend(f"{name}: {text}" for text in retailer.notes)
        return hourly, supply, retailer.hourly_prices(supply)

    def _readings(self, member: Member, calendar: Calendar) -> Readings:
        if isinstance(member.meter, Meter):
            return member.meter.on(calendar)
        kwh = synthetic.load_kwh(calendar, member.meter.annual_kwh, member.meter.seed)
        return Readings(kwh, np.zeros(len(kwh), dtype=bool))

    def _price(self, key: str, member: Member) -> Floats:
        source = getattr(self._scenario.file, key)
        if source is None:
            raise InputError(
                f"{self._scenario.path}: {key}: this key is required, since {member.label} has "
                "no contract"
            )
        if key not in self._prices:
            self._prices[key] = self._series.price(source, key, self._calendar)
            if (usual := np.median(self._prices[key])) > _DEAREST_EUR_PER_KWH:
                self._scenario.warnings.append(
                    f"{key} is about {usual:g} EUR/kWh. If that is in cents or EUR/MWh, convert it."
                )
        return self._prices[key]
