"""The scenario keys of the frequency study. docs/frequency.md is the reference."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from peerwatt.files.tomlfile import Section

MAX_SECONDS = 3600
MAX_EVENTS = 1000

ControlName = Literal["price", "droop", "none"]
Gain = Annotated[float, Field(strict=True, ge=0, le=1e9)]
Rating = Annotated[float, Field(strict=True, ge=1e-9, le=1e12)]
Rate = Annotated[float, Field(strict=True, gt=0, le=1e6)]
Seconds = Annotated[float, Field(strict=True, ge=0, le=MAX_SECONDS)]
Lag = Annotated[float, Field(strict=True, ge=0.001, le=MAX_SECONDS)]
Hertz = Annotated[float, Field(strict=True, ge=0, le=1000)]
Band = Annotated[float, Field(strict=True, gt=0, le=1000)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Valve = Annotated[float, Field(strict=True, ge=-10, le=10)]


class LoadStep(Section):
    """An agent's demand rises by `power`, in the scenario's unit."""

    kind: Literal["load-step"] = "load-step"
    agent: str
    power: Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
    at_seconds: Seconds = 0.0


class Trip(Section):
    """An agent leaves the bus with all its assets, or one device does, as in "MG1.pv"."""

    kind: Literal["trip"] = "trip"
    agent: str
    at_seconds: Seconds = 0.0


class FrequencySection(Section):
    """`[frequency]`."""

    nominal_hz: Annotated[float, Field(strict=True, ge=10, le=400)] = 60.0
    dead_band_hz: Hertz = 0.03
    incentive_gain: Gain = 3.5
    compensation_gain: Gain = 1.5
    droop_gain: Gain = 20.0
    virtual_inertia_seconds: Seconds = 3.5
    rocof_filter_seconds: Lag = 0.05

    live_control: ControlName = "price"
    stale_seconds: Lag = 5.0

    load_damping: Annotated[float, Field(strict=True, ge=0, le=10)] = 0.0
    settling_band_hz: Band = 0.01
    interval: StrictInt = Field(default=0, ge=0)
    events: list[Annotated[LoadStep | Trip, Field(discriminator="kind")]] = Field(
        default=[], max_length=MAX_EVENTS
    )


class DeviceDynamics(Section):
    rating: Rating | None = None
    trip_below_hz: Hertz | None = None
    trip_above_hz: Hertz | None = None
    trip_delay_seconds: Seconds = 0.0


class GeneratorDynamics(DeviceDynamics):
    """A generator's `dynamics`: its inertia, and an IEEEG1 governor and turbine."""

    inertia_seconds: Annotated[float, Field(strict=True, ge=0.01, le=1000)]
    gain: Annotated[float, Field(strict=True, ge=0, le=1000)]
    t1: Seconds = 0.2
    t2: Seconds = 0.15
    t3: Lag = 0.1
    t4: Seconds = 0.1
    t5: Seconds = 7.0
    t6: Seconds = 5.0
    t7: Seconds = 5.0
    fractions: list[Fraction] = Field(default=[0.3, 0.25, 0.3, 0.15], min_length=4, max_length=4)
    open_rate: Rate = 0.3
    close_rate: Rate = 0.3
    valve_min: Valve | None = None
    valve_max: Valve | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(sum(self.fractions) - 1) > 1e-6:
            raise ValueError(f"fractions must add up to 1, not {sum(self.fractions):g}")
        if self.t2 > 0 and self.t1 == 0:
            raise ValueError("the lead t2 needs a lag. Set t1 above 0, or t2 to 0")
        return self


class InverterDynamics(DeviceDynamics):
    """The `dynamics` of PV or storage. A gain left out is that of `[frequency]`."""

    lag_seconds: Lag = 0.02
    ramp_rate: Rate | None = None
    price_gain: Gain | None = None
    droop_gain: Gain | None = None
    virtual_inertia_seconds: Seconds | None = None
    trip_band_hz: Hertz = 0.0
    reconnect: Fraction = 0.0


# The kinds of asset that follow the frequency, and what their key `dynamics` holds.
DYNAMICS: dict[str, type[DeviceDynamics]] = {
    "generator": GeneratorDynamics,
    "pv": InverterDynamics,
    "ess": InverterDynamics,
}
