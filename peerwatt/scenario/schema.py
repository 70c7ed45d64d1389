"""The keys of a scenario file. docs/scenario.md is the reference."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Field, StrictInt, Tag

from peerwatt.broker.topics import NAME_RULE, is_name
from peerwatt.files.series.source import SeriesSource
from peerwatt.files.tomlfile import Section
from peerwatt.scenario.dynamics import FrequencySection, GeneratorDynamics, InverterDynamics

FORMAT = 1
MAX_AGENTS = 20_000
MAX_INTERVALS = 110_000
MAX_LINKS = 500_000


def _fit_for_a_topic(text: str) -> str:
    if not is_name(text):
        raise ValueError(f"{text!r:.70} is unfit for a topic. Use {NAME_RULE}")
    return text


def _shape(value: Any) -> str:
    return "(list)" if isinstance(value, list) else "(file)" if isinstance(value, dict) else "(one)"


class ScaledSource(SeriesSource):
    scale: float = 1.0


Name = Annotated[str, AfterValidator(_fit_for_a_topic)]
Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e12)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Efficiency = Annotated[float, Field(strict=True, ge=0.01, le=1)]
PerInterval = Annotated[
    Annotated[Number, Tag("(one)")]
    | Annotated[list[Number], Tag("(list)")]
    | Annotated[ScaledSource, Tag("(file)")],
    Discriminator(_shape),
]


class GeneratorAsset(Section):
    kind: Literal["generator"]
    p_max: PerInterval
    p_min: PerInterval = 0.0
    cost_a: PerInterval = 0.0
    cost_b: PerInterval = 0.0
    cost_c: PerInterval = 0.0
    cost_points: list[tuple[Number, Number]] | None = Field(default=None, min_length=2)
    dynamics: GeneratorDynamics | None = None


class LoadAsset(Section):
    kind: Literal["load"]
    demand: PerInterval
    demand_min: PerInterval | None = None
    cost_a: PerInterval = 0.0
    cost_b: PerInterval = 0.0


class PvAsset(Section):
    kind: Literal["pv"]
    available: PerInterval
    benefit: PerInterval = 0.0
    dynamics: InverterDynamics | None = None


class EssAsset(Section):
    kind: Literal["ess"]
    p_charge: PerInterval
    p_discharge: PerInterval
    value: PerInterval
    elasticity: PerInterval
    capacity: Positive | None = None
    soc_start: Share = 0.5
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    value_slope: Number = 0.0
    dynamics: InverterDynamics | None = None


class GridAsset(Section):
    kind: Literal["grid"]
    buy_price: PerInterval
    sell_price: PerInterval
    p_max: PerInterval


AssetSection = GeneratorAsset | LoadAsset | PvAsset | EssAsset | GridAsset


class AgentKeys(Section):
    id: Name
    safe_setpoint: Number = 0.0


class GeneratorAgent(GeneratorAsset, AgentKeys):
    pass


class LoadAgent(LoadAsset, AgentKeys):
    pass


class PvAgent(PvAsset, AgentKeys):
    pass


class EssAgent(EssAsset, AgentKeys):
    pass


class GridAgent(GridAsset, AgentKeys):
    pass


class MicrogridAgent(AgentKeys):
    kind: Literal["microgrid"]
    assets: list[Annotated[AssetSection, Field(discriminator="kind")]] = Field(
        min_length=1, max_length=1000
    )


AgentSection = GeneratorAgent | LoadAgent | PvAgent | EssAgent | GridAgent | MicrogridAgent


class LinkSection(Section):
    between: tuple[str, str]
    fee: Annotated[float, Field(strict=True, ge=0, le=1e12)] = 0.0


class RciSection(Section):
    """A key left out takes its default from `RciSettings`."""

    alpha: Positive | None = None
    beta: Positive | None = None
    decay: Share | None = None
    eta: Positive | None = None
    delta: Positive | None = None
    epsilon_price: Positive | None = None
    epsilon_power: Positive | None = None
    epsilon_mu: Positive | None = None
    max_imbalance: Positive | None = None
    virtual_a: Positive | None = None
    virtual_b: Number | None = None


class ScenarioFile(Section):
    format: Literal[1] = 1
    name: str | None = Field(default=None, max_length=200)
    power_unit: Literal["MW", "kW"] = "MW"
    intervals: StrictInt = Field(default=1, ge=1, le=MAX_INTERVALS)
    interval_minutes: Annotated[float, Field(strict=True, ge=0.001, le=1440)] = 15.0
    start: datetime | date | None = None
    timezone: str | None = None
    price_cap: Annotated[float, Field(strict=True, ge=1e-9, le=1e15)] | None = None
    method: Literal["exact", "rci"] = "exact"
    topology: Literal["auto", "full", "grouped"] = "auto"
    max_rounds: StrictInt = Field(default=3000, ge=2, le=1_000_000)
    silence_seconds: Annotated[float, Field(strict=True, ge=0.1, le=3600)] | None = None
    deadline_seconds: Annotated[float, Field(strict=True, gt=0, le=86_400)] | None = None
    telemetry: bool = False
    rci: RciSection | None = None
    frequency: FrequencySection | None = None
    agents: list[Annotated[AgentSection, Field(discriminator="kind")]] = Field(
        min_length=2, max_length=MAX_AGENTS
    )
    links: list[LinkSection] | None = Field(default=None, max_length=MAX_LINKS)
