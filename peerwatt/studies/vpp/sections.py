"""What a community scenario may add for this study. Every key has a default."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from peerwatt.files.series.source import SeriesSource
from peerwatt.files.tomlfile import Section
from peerwatt.market.tariffs.taxes import ELECTRICITY_TAX_RATE, VAT_RATE
from peerwatt.market.vpp.battery import Limits
from peerwatt.market.vpp.commitment import BandRule
from peerwatt.market.vpp.economics import Finance
from peerwatt.market.vpp.operation import SWITCH_NAMES, Switches
from peerwatt.market.vpp.published import Rules
from peerwatt.studies.community.sections import (
    MAX_HOMES,
    Amount,
    CommunityFile,
    Efficiency,
    HomeSection,
    PriceSource,
    PvSource,
    Seed,
    Share,
    Size,
)

Money = Annotated[float, Field(ge=0, le=1e9)]
Rate = Annotated[float, Field(ge=-0.5, le=0.5)]
Fraction = Annotated[float, Field(ge=0.01, le=1)]

_NUMBER_OR_FILE = Discriminator(
    lambda value: "<file>" if isinstance(value, dict | SeriesSource) else "<number>"
)
_File = Annotated[SeriesSource, Tag("<file>")]
Activation = Annotated[_File | Annotated[Share, Tag("<number>")], _NUMBER_OR_FILE]
BandPrice = Annotated[
    _File | Annotated[float, Field(ge=0, le=1e4), Tag("<number>")], _NUMBER_OR_FILE
]


class MemberSection(HomeSection):
    contracted_kw: Size | None = None
    annual_use_kwh: Size | None = None
    annual_pv_kwh: Size | None = None
    pv_kwp: Amount | None = None
    battery_kwh: Amount | None = None
    pv_eur: Money | None = None
    battery_eur: Money | None = None

    @model_validator(mode="after")
    def _one_size_each(self) -> Self:
        if self.battery is not None and self.battery_kwh is not None:
            raise ValueError("battery and battery_kwh both give a battery. Keep one")
        if self.pv is not None and self.pv_kwp is not None and getattr(self.pv, "kwp", None):
            raise ValueError("pv.kwp and pv_kwp both give the PV's size. Keep one")
        if self.pv is not None and self.pv_kwp == 0:
            raise ValueError("pv_kwp = 0 means no PV. Remove it, or pv")
        if self.battery_kwh == 0 and self.battery_eur:
            raise ValueError("battery_kwh = 0 means no battery. Remove it, or battery_eur")
        return self


class SizingSection(Section):
    equip_all: bool = True
    panel_kw: Annotated[float, Field(ge=0.01, le=10)] = 0.3
    system_efficiency: Efficiency = 0.9
    autonomy_days: Annotated[float, Field(ge=0, le=30)] = 0.25
    depth_of_discharge: Fraction = 0.45
    battery_kw_per_kwh: Annotated[float, Field(gt=0, le=10)] = 0.5
    battery_efficiency: Efficiency = 0.9
    contract_margin: Share = 0.1


class BatteryModel(Section):
    kwh: Annotated[float, Field(ge=0.1, le=1e6)]
    eur: Money


class CostsSection(Section):
    """Equipment prices are installed, with VAT, and net of grants."""

    pv_eur_per_kwp: Money = 1050.0
    battery_models: Annotated[Sequence[BatteryModel], Field(min_length=1, max_length=100)] = (
        BatteryModel(kwh=3, eur=6524.4),
        BatteryModel(kwh=6, eur=7489.0),
        BatteryModel(kwh=12, eur=8142.9),
    )
    battery_eur_per_kwh: Money | None = None
    power_eur_per_kw_day: Annotated[float, Field(ge=0, le=100)] = 0.088
    meter_eur_per_day: Annotated[float, Field(ge=0, le=100)] = 0.02663
    billed_days: Annotated[int, Field(ge=360, le=366)] = 364
    toll_eur_per_kwh: Annotated[float, Field(ge=0, le=100)] = 0.088
    intraday_markup: Share = 0.05
    imbalance_markup: Share = 0.10
    electricity_tax: Share = ELECTRICITY_TAX_RATE
    vat: Share = VAT_RATE
    cap_compensation: bool = True
    split: Literal["own", "battery"] = "own"


class FinanceSection(Section):
    years: Annotated[int, Field(ge=1, le=60)] = Finance.years
    discount_rate: Rate = 0.0
    price_growth: Rate = 0.0
    battery_ageing_per_year: Share = 0.0
    battery_ageing_per_1000_cycles: Share = 0.0
    battery_life_years: Annotated[int, Field(ge=1, le=60)] | None = None

    def finance(self) -> Finance:
        return Finance(**self.model_dump())


class AfrrSection(Section):
    """A series that is left out is assumed. `band_up` turns activated energy into a fraction."""

    band: Annotated[float, Field(ge=0, le=0.45)] = Limits.band
    band_up_share: Annotated[float, Field(ge=0, le=0.9)] | None = None
    band_down_share: Annotated[float, Field(ge=0, le=0.9)] | None = None
    band_history_days: Annotated[int, Field(ge=0, le=28)] = BandRule.history_days
    band_eur_per_mw: BandPrice | None = None
    band_up_eur_per_mw: BandPrice | None = None
    band_down_eur_per_mw: BandPrice | None = None
    band_price_per: Literal["hour", "quarter-hour"] = "hour"
    shortfall_penalty: Annotated[float, Field(ge=0, le=100)] = BandRule.penalty
    aggregator_share: Share = 0.0
    up_price: PriceSource | None = None
    down_price: PriceSource | None = None
    down_energy: Literal["earned", "paid"] = "paid"
    activation_up: Activation | None = None
    activation_down: Activation | None = None
    band_up: SeriesSource | None = None
    band_down: SeriesSource | None = None
    seed: Seed = 0

    def shares(self) -> tuple[float, float]:
        """The bands up and down, as fractions of a battery's capacity."""
        up, down = self.band_up_share, self.band_down_share
        return self.band if up is None else up, self.band if down is None else down

    def band_rule(self) -> BandRule:
        return BandRule(self.shortfall_penalty, self.band_history_days)


def _switch_names(value: Any) -> Any:
    if isinstance(value, str):
        value = value.split(",")
    if not isinstance(value, list | tuple):
        return value
    names = [str(name).strip().lower().replace("-", "_") for name in value]
    for name in names:
        if name not in SWITCH_NAMES:
            known = ", ".join(SWITCH_NAMES).replace("_", "-")
            raise ValueError(f"there is no part {name!r:.40}. Choose among {known}")
    return [name for name in SWITCH_NAMES if name in names]


class OperationSection(Section):
    strategy: Literal["published", "optimal"] = "published"
    without: Annotated[Sequence[str], BeforeValidator(_switch_names)] = ()
    working_soc: tuple[Share, Share] = Limits.working
    safe_soc: tuple[Share, Share] = Limits.safe
    assumed_soc: Share = Rules.assumed_soc
    lend_above_soc: Share = Rules.lend_above_soc
    take_below_soc: Share = Rules.take_below_soc
    off_peak_soc: Share = Rules.off_peak_soc
    off_peak_hours: Annotated[int, Field(ge=1, le=12)] = Rules.off_peak_hours
    morning_hour: Annotated[int, Field(ge=1, le=12)] = Rules.morning_hour
    work_point_margin: Share = Rules.work_point_margin
    work_point_depth: Share = Rules.work_point_depth
    bid_share: Share = 0.5
    replan_hours: Annotated[int, Field(ge=1, le=24)] = 1

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        (lowest, highest), (floor, ceiling) = self.safe_soc, self.working_soc
        if not lowest <= floor <= ceiling <= highest:
            raise ValueError("working_soc must be [low, high], and lie within safe_soc")
        return self

    def switches(self) -> Switches:
        return Switches(**dict.fromkeys(self.without, False))

    def rules(self) -> Rules:
        return Rules(**self.model_dump(include=set(Rules.__dataclass_fields__)))


class VppFile(CommunityFile):
    """`sun` is the output of any PV system at the site, with its `kwp`, or irradiance in W/m2."""

    sun: PvSource | None = None
    pool_price: PriceSource | None = None
    sizing: SizingSection = SizingSection()
    operation: OperationSection = OperationSection()
    afrr: AfrrSection = AfrrSection()
    costs: CostsSection = CostsSection()
    finance: FinanceSection = FinanceSection()
    homes: Annotated[Sequence[MemberSection], Field(min_length=1, max_length=MAX_HOMES)]
