"""The contract file."""

import math
from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    field_validator,
    model_validator,
)

from peerwatt.files.series import SeriesSource
from peerwatt.files.tomlfile import Section
from peerwatt.market.tariffs.credits import VirtualBattery
from peerwatt.market.tariffs.invoice import Terms
from peerwatt.market.tariffs.money import round_cents, unrounded
from peerwatt.market.tariffs.periods import Times, Zone
from peerwatt.market.tariffs.power import PowerControl
from peerwatt.market.tariffs.reactive import INDUCTIVE_PRICES
from peerwatt.market.tariffs.rules import SMALL_SUPPLY_KW, TARIFFS, TariffName, usual_meter_type
from peerwatt.market.tariffs.taxes import ELECTRICITY_TAX_RATE, VAT_RATE

CONTRACT_FORMAT = 1
_LARGEST_NUMBER = 1e7


def _numbers(value: Any, expected: str = "a number, or one for each period") -> tuple[float, ...]:
    items = value if isinstance(value, list | tuple) and value else [value]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, int | float):
            raise ValueError(f"must be {expected}, not {item!r:.40}")
        if not 0 <= item <= _LARGEST_NUMBER:
            raise ValueError(f"must be from 0 to {_LARGEST_NUMBER:,.0f}, not {item!r:.40}")
    return tuple(map(float, items))


def _by_period(value: Any) -> float | tuple[float, ...]:
    numbers = _numbers(value)
    return numbers if isinstance(value, list | tuple) else numbers[0]


def _period_price(value: Any) -> float | tuple[float, ...] | str:
    if value == "regulated":
        return "regulated"
    _numbers(value, 'a number, a list with one for each period, or "regulated"')
    return _by_period(value)


def _power_price(value: Any) -> float | tuple[float, ...] | str:
    if value in ("regulated", "pvpc"):
        return str(value)
    _numbers(value, 'a number, a list with one for each period, "regulated" or "pvpc"')
    return _by_period(value)


def _regulated_or_up_to(highest: float) -> PlainValidator:
    def check(value: Any) -> float | str:
        if value == "regulated":
            return "regulated"
        (number,) = _numbers([value], 'a number or "regulated"')
        if number > highest:
            raise ValueError(f"must be from 0 to {highest:,.0f}, not {value!r}")
        return number

    return PlainValidator(check)


def _spelled_as_tariff(value: Any) -> Any:
    return value.replace(" ", "").upper() if isinstance(value, str) else value


def _spelled_as_zone(value: Any) -> Any:
    return value.strip().lower().replace("í", "i") if isinstance(value, str) else value


Amount = Annotated[float, Field(strict=True, ge=0, le=_LARGEST_NUMBER)]
Percent = Annotated[float, Field(strict=True, ge=0, le=100)]
Day = Annotated[
    date,
    # pydantic would read `from = 2025` as seconds since 1970.
    BeforeValidator(lambda value: str(value) + "-" if isinstance(value, int | float) else value),
]
ByPeriod = Annotated[float | tuple[float, ...], PlainValidator(_by_period)]
PeriodPrice = Annotated[
    float | tuple[float, ...] | Literal["regulated"], PlainValidator(_period_price)
]
PowerPrice = Annotated[
    float | tuple[float, ...] | Literal["regulated", "pvpc"], PlainValidator(_power_price)
]
DatedAmount = Annotated[float | Literal["regulated"], _regulated_or_up_to(_LARGEST_NUMBER)]
DatedPercent = Annotated[float | Literal["regulated"], _regulated_or_up_to(100)]


class IndexedPrice(SeriesSource):
    """A price that follows a file: `factor` × the file's price + `add`, in EUR/kWh."""

    factor: Amount = 1.0
    add: Annotated[float, Field(strict=True, ge=-100, le=100)] = 0.0


EnergyPrice = Annotated[
    Annotated[IndexedPrice, Tag("<file>")] | Annotated[ByPeriod, Tag("<fixed>")],
    Discriminator(lambda value: "<file>" if isinstance(value, dict | IndexedPrice) else "<fixed>"),
]


class PriceList(Section):
    """The keys whose values can change on a date. A tax that is not set follows the tables."""

    power_price: PowerPrice = 0.0
    power_price_per_day: ByPeriod = 0.0
    excess_price: PeriodPrice = 0.0
    energy_price: EnergyPrice = 0.0
    energy_tolls: PeriodPrice = 0.0
    surplus_price: EnergyPrice = 0.0
    reactive_price: tuple[Amount, Amount] = INDUCTIVE_PRICES
    capacitive_price: Amount = 0.0
    fixed_charge: Amount = 0.0
    meter_rental: Amount = 0.0
    social_financing: DatedAmount = 0.0
    electricity_tax_percent: DatedPercent = ELECTRICITY_TAX_RATE * 100
    electricity_tax_minimum: DatedAmount = 0.0
    vat_percent: DatedPercent = VAT_RATE * 100
    meter_vat_percent: DatedPercent = VAT_RATE * 100

    @model_validator(mode="after")
    def _has_one_power_price(self) -> Self:
        if {"power_price", "power_price_per_day"} <= self.model_fields_set:
            raise ValueError("power_price_per_day: give this or power_price, not both")
        return self


class Change(PriceList):
    """From this day on, the keys given here replace the earlier values."""

    start: Day = Field(alias="from")
    contracted_kw: ByPeriod | None = None


class SocialBonusSettings(Section):
    level: Literal["vulnerable", "severe"]
    people: Annotated[int, Field(strict=True, ge=1, le=100)] | None = None
    yearly_kwh: Amount | None = None
    carried_kwh: Amount = 0.0

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if (self.people is None) == (self.yearly_kwh is None):
            raise ValueError(
                "give either people, the size of the household, or yearly_kwh, "
                "the limit on your invoice"
            )
        return self


class VirtualBatterySettings(Section):
    opening_balance: Amount = 0.0
    kept_percent: Percent = 100.0
    life_months: Annotated[int, Field(strict=True, ge=1, le=1200)] | None = None
    fee: Amount = 0.0

    def battery(self) -> VirtualBattery:
        return VirtualBattery(
            self.kept_percent / 100, self.opening_balance, self.life_months, self.fee
        )


class Capacitor(Section):
    kvar: Annotated[Amount, Field(gt=0)]
    price: Amount
    automatic: bool = True


class OptimizeSettings(Section):
    step_kw: Annotated[float, Field(strict=True, ge=0.001, le=1000)] = 0.1
    min_kw: ByPeriod = 0.0
    max_kw: Amount = math.inf
    capacitors: Annotated[tuple[Capacitor, ...], Field(max_length=200)] = ()
    capacitor_life_years: Annotated[float, Field(strict=True, gt=0, le=100)] = 10.0


class Span(NamedTuple):
    """Some days, and a key's value on them. `where` is its place in the file, if `given`."""

    days: slice
    key: str
    value: Any
    where: str
    given: bool


class Contract(PriceList):
    format: int = CONTRACT_FORMAT
    name: str | None = None
    tariff: Annotated[TariffName, BeforeValidator(_spelled_as_tariff)]
    zone: Annotated[Zone, BeforeValidator(_spelled_as_zone)] = "peninsula"
    meter_type: Annotated[int, Field(strict=True, ge=1, le=5)] | None = None
    contracted_kw: ByPeriod
    energy_price: EnergyPrice = Field()
    energy_price_includes_tolls: bool = False
    valid_from: Day = date.min
    valid_until: Day = date.max
    changes: Annotated[tuple[Change, ...], Field(max_length=1000)] = ()
    billing_day: Annotated[int, Field(strict=True, ge=1, le=28)] = 1
    hourly_netting: bool = False
    prorate_excess: bool = False
    round_cos_phi: bool = True
    round_lines: bool = True
    optimize: OptimizeSettings = OptimizeSettings()
    regulated_file: Annotated[str, Field(min_length=1)] | None = None
    social_bonus: SocialBonusSettings | None = None
    virtual_battery: VirtualBatterySettings | None = None

    @field_validator("format")
    @classmethod
    def _known_format(cls, version: int) -> int:
        if version != CONTRACT_FORMAT:
            raise ValueError(
                f"this peerwatt reads format {CONTRACT_FORMAT}, not {version}. Upgrade peerwatt"
            )
        return version

    @model_validator(mode="after")
    def _fits_the_tariff(self) -> Self:
        if not {"power_price", "power_price_per_day"} & self.model_fields_set:
            raise ValueError(
                "power_price: this key is required. Give it in EUR/kW/year, "
                "or give power_price_per_day"
            )
        if self.for_small_supplies and self.tariff != "2.0TD":
            raise ValueError(f"tariff: the PVPC and the bono social need 2.0TD, not {self.tariff}")
        self._check_powers("contracted_kw", self.contracted_kw)
        for position, change in enumerate(self.changes):
            if change.contracted_kw is not None:
                self._check_powers(f"changes[{position}].contracted_kw", change.contracted_kw)
        self._check_length("optimize.min_kw", self.optimize.min_kw, "power")
        for prefix, prices in self.price_lists():
            for key in ("power_price", "power_price_per_day", "excess_price"):
                self._check_length(prefix + key, getattr(prices, key), "power")
            for key in ("energy_price", "energy_tolls", "surplus_price"):
                self._check_length(prefix + key, getattr(prices, key), "energy")
        if self.meter != 5 and "excess_price" not in self.model_fields_set:
            unit = "EUR/kW/day" if self.meter == 4 else "EUR/kW"
            raise ValueError(
                f"excess_price: this key is required for a type {self.meter} meter. "
                f'Give each period\'s price in {unit}, or "regulated"'
            )
        return self

    @model_validator(mode="after")
    def _dates_are_in_order(self) -> Self:
        if self.valid_until < self.valid_from:
            raise ValueError("valid_until: must not be before valid_from")
        for position in range(1, len(self.changes)):
            if self.changes[position].start <= self.changes[position - 1].start:
                raise ValueError(f"changes[{position}].from: must be later than the change above")
        return self

    @model_validator(mode="after")
    def _battery_has_something_to_keep(self) -> Self:
        if self.virtual_battery and not self.sets("surplus_price"):
            raise ValueError("virtual_battery: needs surplus_price, at which exports are valued")
        return self

    def _check_powers(self, key: str, value: float | tuple[float, ...]) -> None:
        powers = self.per_power_period(value)
        try:
            TARIFFS[self.tariff].check_powers(powers)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        if self.for_small_supplies and max(powers) > SMALL_SUPPLY_KW:
            raise ValueError(
                f"{key}: the PVPC and the bono social allow up to {SMALL_SUPPLY_KW:g} kW"
            )
        usual = usual_meter_type(max(powers))
        if self.meter_type is None and (usual <= 3) != (self.meter <= 3):
            raise ValueError(
                f"{key}: goes with a type {usual} meter, and the opening power with type "
                f"{self.meter}. Set meter_type, or bill each meter's days with its own contract"
            )

    def _check_length(self, key: str, value: object, kind: str) -> None:
        tariff = TARIFFS[self.tariff]
        periods = tariff.power_periods if kind == "power" else tariff.energy_periods
        if isinstance(value, tuple) and len(value) != periods:
            raise ValueError(
                f"{key}: {self.tariff} has {periods} {kind} periods, not {len(value)}. "
                "Give one value for each, or a single number for all"
            )

    def price_lists(self) -> list[tuple[str, PriceList]]:
        """The opening prices and each change, with the prefix of their keys."""
        return [("", self), *((f"changes[{n}].", item) for n, item in enumerate(self.changes))]

    def sets(self, key: str) -> bool:
        return any(key in prices.model_fields_set for _, prices in self.price_lists())

    def spans(self, dates: Times, *keys: str) -> Iterator[Span]:
        """The values taken on these consecutive dates by keys that replace one another."""
        starts = [(0, keys[0], getattr(self, keys[0]), "", False)]
        for prefix, prices in self.price_lists():
            for key in prices.model_fields_set.intersection(keys):
                start = prices.start if isinstance(prices, Change) else date.min
                day = int(np.searchsorted(dates, np.datetime64(start)))
                starts.append((day, key, getattr(prices, key), prefix, True))
        ends = [day for day, *_ in starts[1:]] + [len(dates)]
        for (day, key, value, prefix, given), end in zip(starts, ends, strict=True):
            if day < end:
                yield Span(slice(day, end), key, value, prefix + key, given)

    def per_power_period(self, value: float | tuple[float, ...]) -> tuple[float, ...]:
        return value if isinstance(value, tuple) else (value,) * TARIFFS[self.tariff].power_periods

    @property
    def for_small_supplies(self) -> bool:
        pvpc = any(prices.power_price == "pvpc" for _, prices in self.price_lists())
        return pvpc or self.social_bonus is not None

    @property
    def meter(self) -> int:
        return self.meter_type or usual_meter_type(max(self.per_power_period(self.contracted_kw)))

    @property
    def control(self) -> PowerControl:
        if self.meter <= 3:
            return "quarter-hours"
        priced = any(
            any(price) if isinstance(price, tuple) else price
            for price in (prices.excess_price for _, prices in self.price_lists())
        )
        return "maximeter" if self.meter == 4 or priced else "switch"

    def terms(self) -> Terms:
        return Terms(
            TARIFFS[self.tariff],
            self.per_power_period(self.contracted_kw),
            self.control,
            hourly_netting=self.hourly_netting,
            prorate_excess=self.prorate_excess,
            round_cos_phi=self.round_cos_phi,
            rounding=round_cents if self.round_lines else unrounded,
            power_changes=tuple(
                (change.start, self.per_power_period(change.contracted_kw))
                for change in self.changes
                if change.contracted_kw is not None
            ),
            virtual_battery=self.virtual_battery.battery() if self.virtual_battery else None,
        )
