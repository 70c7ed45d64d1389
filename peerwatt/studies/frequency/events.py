"""Events: read from the command line's shorthand, and checked against the bus."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from peerwatt.errors import InputError
from peerwatt.files.tomlfile import validate
from peerwatt.scenario.dynamics import MAX_SECONDS, FrequencySection, LoadStep, Trip
from peerwatt.studies.frequency.system import System, listed

Event = LoadStep | Trip


class Change(NamedTuple):
    """An event's effect on one device: more demand or, with None, a trip."""

    at_seconds: float
    device: int
    demand: float | None


def read_events(tables: Sequence[Mapping[str, Any]]) -> list[Event]:
    return validate(FrequencySection, {"events": [dict(one) for one in tables]}, "frequency").events


def parse_load_step(text: str) -> dict[str, Any]:
    """AGENT:POWER, or AGENT:POWER@SECONDS."""
    step, seconds = _split_time(text, "--load-step")
    agent, _, number = step.partition(":")
    try:
        power = float(number.replace("−", "-"))
    except ValueError:
        power = float("nan")
    if not abs(power) <= 1e12:
        raise InputError(
            f"--load-step {text!r:.70}: write AGENT:POWER or AGENT:POWER@SECONDS, as in MG3:-1.0, "
            "with a decimal point and no unit"
        )
    return {"kind": "load-step", "agent": agent.strip(), "power": power, "at_seconds": seconds}


def parse_trip(text: str) -> dict[str, Any]:
    """NAME, or NAME@SECONDS."""
    name, seconds = _split_time(text, "--trip")
    return {"kind": "trip", "agent": name.strip(), "at_seconds": seconds}


def _split_time(text: str, option: str) -> tuple[str, float]:
    what, at, number = text.partition("@")
    try:
        seconds = float(number) if at else 0.0
    except ValueError:
        seconds = -1.0
    if not 0 <= seconds <= MAX_SECONDS:
        raise InputError(f"{option} {text!r:.70}: give 0 to {MAX_SECONDS} seconds after the @")
    return what, seconds


def describe(event: Event, power_unit: str) -> str:
    what = "trips"
    if isinstance(event, LoadStep):
        what = f"{'adds' if event.power > 0 else 'drops'} {abs(event.power):g} {power_unit} of load"
    return f"{event.agent} {what} at {event.at_seconds:g} s"


def changes_of(events: Sequence[Event], system: System, power_unit: str) -> list[Change]:
    """What events, in order of time, do to each device. Refuses those that cannot happen."""
    devices = system.devices
    demands = {at: -one.setpoint for at, one in enumerate(devices) if one.kind == "load"}
    tripped: set[int] = set()
    changes = []
    for event in events:
        where = f"the event {describe(event, power_unit)!r:.120}"
        named = [at for at, one in enumerate(devices) if event.agent in (one.name, one.agent)]
        if not named:
            owner = event.agent.partition(".")[0]
            known = [one.name for one in devices if one.agent == owner]
            known = known or list(dict.fromkeys(one.agent for one in devices))
            raise InputError(f"{where}: nothing has that name. Choose from {listed(known)}")
        connected = [at for at in named if at not in tripped]
        if not connected:
            raise InputError(f"{where}: it has already tripped. Remove one of the events")
        if isinstance(event, Trip):
            tripped.update(connected)
            changes += [Change(event.at_seconds, at, None) for at in connected]
            continue
        loads = [at for at in connected if at in demands]
        if not loads:
            others = list(dict.fromkeys(devices[at].agent for at in demands if at not in tripped))
            raise InputError(f"{where}: it has no load. These have: {listed(others) or 'none'}")
        demand = sum(demands[at] for at in loads)
        if -event.power > demand * (1 + 1e-4):
            raise InputError(
                f"{where}: its load is only {demand:.6g} {power_unit} then. "
                "Drop less, or choose another --interval"
            )
        for at in loads:
            part = event.power * (demands[at] / demand if demand > 0 else 1 / len(loads))
            demands[at] += part
            changes.append(Change(event.at_seconds, at, part))
    return changes
