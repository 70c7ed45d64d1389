"""A scenario's control settings, as the simulation and live agents both take them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from peerwatt.agents.frequency.controls import Tuning
from peerwatt.scenario.dynamics import FrequencySection, InverterDynamics
from peerwatt.scenario.model import Scenario
from peerwatt.scenario.profiles import assets_of

_RATED_BY = {"generator": ("p_max",), "pv": ("available",), "ess": ("p_charge", "p_discharge")}


def section_of(scenario: Scenario) -> FrequencySection:
    return scenario.file.frequency or FrequencySection()


def default_rating(profile: Mapping[str, Any]) -> float:
    """The device's largest power in any interval."""
    values = [profile[key] for key in _RATED_BY[profile["kind"]]]
    return float(max(max(value) if isinstance(value, list) else value for value in values))


def tuning_of(
    section: FrequencySection, profile: Mapping[str, Any], own: InverterDynamics
) -> Tuning:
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


def live_config(scenario: Scenario, name: str) -> dict[str, Any] | None:
    """Plain data for one agent's `agents.frequency.live.Regulator`; None if it has no inverter.

    It holds nothing of any other agent, and survives JSON, TOML and msgpack.
    """
    section = section_of(scenario)
    assets = [asset for agent, _, asset in assets_of(scenario.file) if agent == name]
    tunings = [
        asdict(tuning_of(section, profile, asset.dynamics or InverterDynamics()))
        if asset.kind == "pv" or asset.kind == "ess"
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
