"""A scenario's control settings, as the simulation and live agents both take them."""

from dataclasses import asdict
from typing import Any

from peerwatt.agents.frequency.controls import Tuning
from peerwatt.agents.frequency.live import RegulatorConfig
from peerwatt.market.p2p.assets.base import Profile, values_of
from peerwatt.scenario.dynamics import DYNAMICS, FrequencySection, InverterDynamics
from peerwatt.scenario.model import Scenario
from peerwatt.scenario.profiles import assets_of
from peerwatt.scenario.schema import AssetSection

_RATED_BY = {"generator": ("p_max",), "pv": ("available",), "ess": ("p_charge", "p_discharge")}


def section_of(scenario: Scenario) -> FrequencySection:
    return scenario.file.frequency or FrequencySection()


def dynamics_of(asset: AssetSection) -> Any:
    """The section that `DYNAMICS` names for its kind, or None."""
    return getattr(asset, "dynamics", None)


def default_rating(profile: Profile) -> float:
    """The device's largest power in any interval."""
    return max(max(values_of(profile, key)) for key in _RATED_BY[profile["kind"]])


def tuning_of(section: FrequencySection, profile: Profile, own: InverterDynamics) -> Tuning:
    def either(value: float | None, default: float) -> float:
        return default if value is None else value

    stores = profile["kind"] == "ess"
    return Tuning(
        nominal_hz=section.nominal_hz,
        rating=own.rating or default_rating(profile),
        dead_band_hz=section.dead_band_hz,
        droop_gain=either(own.droop_gain, section.droop_gain),
        inertia_seconds=either(own.virtual_inertia_seconds, section.virtual_inertia_seconds),
        price_gain=either(
            own.price_gain, section.incentive_gain if stores else section.compensation_gain
        ),
    )


def live_config(scenario: Scenario, name: str) -> RegulatorConfig | None:
    """None if the agent has no inverter. It holds nothing of any other agent."""
    section = section_of(scenario)
    assets = [asset for agent, _, asset in assets_of(scenario.file) if agent == name]
    tunings = [
        asdict(tuning_of(section, profile, dynamics_of(asset) or InverterDynamics()))
        if DYNAMICS.get(asset.kind) is InverterDynamics
        else {}
        for asset, profile in zip(assets, scenario.agents[name].assets, strict=True)
    ]
    if not any(tunings):
        return None
    return {
        "control": section.live_control,
        "nominal_hz": section.nominal_hz,
        "rocof_filter_seconds": section.rocof_filter_seconds,
        "stale_seconds": section.stale_seconds,
        "interval_seconds": scenario.hours * 3600,
        "tunings": tunings,
    }
