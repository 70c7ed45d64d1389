"""The swing equation of one bus, whose machines turn together.

The step is fixed, since ramp limits, relays and full stores make the equations discontinuous.
Controls read the frequency predicted for the middle of each step, and lags are solved exactly over
it, which makes the method second order, except in the step where a limit begins to bind.
"""

import math
from array import array
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from peerwatt.agents.frequency.controls import CONTROLS, filtered_rocof
from peerwatt.studies.frequency.devices import InverterState, MachineState, State, state_of
from peerwatt.studies.frequency.events import Change
from peerwatt.studies.frequency.system import Inverter, Machine, System

LONGEST_STEP_SECONDS = 0.01
SHORTEST_STEP_SECONDS = LONGEST_STEP_SECONDS / 64
# Beyond this share of the nominal frequency no plant stays on, and the model means nothing.
COLLAPSE_SHARE = 0.2

_SAMPLE_SECONDS = 0.02
_MOST_SAMPLES = 20_000
_MOST_SAMPLED_VALUES = 2_000_000
_RADIANS_PER_STEP = 0.5


@dataclass
class Record:
    """What one simulation leaves. Samples have a value for each device."""

    step_seconds: float
    states: Sequence[State]
    # At the start, and after every step.
    deviations_hz: "array[float]" = field(default_factory=lambda: array("d", [0.0]))
    rocof_hz_per_s: float = 0.0
    sampled_steps: list[int] = field(default_factory=list)
    powers: list[list[float]] = field(default_factory=list)
    socs: list[list[float | None]] = field(default_factory=list)
    # When each device's own protection first acted, by its position.
    trips: dict[int, float] = field(default_factory=dict)
    collapse: str | None = None


def needed_step(system: System, lost: Collection[int]) -> float:
    """A step that resolves the fastest loop once the devices at these positions have tripped."""
    section = system.section
    machines = [(at, one) for at, one in enumerate(system.devices) if isinstance(one, Machine)]
    kept = [one for at, one in machines if at not in lost] or [one for _, one in machines]
    inertia = sum(2 * one.dynamics.inertia_seconds * one.rating for one in kept)
    # A gain g behind a lag T swings against the inertia M at √(g/(M·T)) radians a second.
    stiffness = sum(one.governor.gain * one.rating / one.governor.t3 for one in kept)
    for one in system.devices:
        if isinstance(one, Inverter):
            tuning = one.unit.tuning
            by_price = one.unit.elasticity * tuning.price_gain * section.nominal_hz
            by_inertia = 2 * tuning.inertia_seconds / section.rocof_filter_seconds
            by_droop = tuning.rating * (tuning.droop_gain + by_inertia)
            stiffness += max(by_price, by_droop) / one.dynamics.lag_seconds
    demand = -sum(one.setpoint for one in system.devices if one.kind == "load")
    speed = max(math.sqrt(stiffness / inertia), section.load_damping * demand / inertia)
    step = LONGEST_STEP_SECONDS
    while step * speed > _RADIANS_PER_STEP:
        step /= 2
    return step


def simulate(
    system: System, changes: Sequence[Change], control: str, seconds: float, step: float
) -> Record:
    section = system.section
    nominal_hz, filter_seconds = section.nominal_hz, section.rocof_filter_seconds
    states = [state_of(one, CONTROLS[control], nominal_hz, step) for one in system.devices]
    moving = [one for one in states if isinstance(one, MachineState | InverterState)]
    fixed = [one for one in states if type(one) is State]
    loads = [one for one in fixed if one.device.kind == "load"]
    guarded = [(at, one) for at, one in enumerate(states) if one.relay is not None]
    # The market balances only to its tolerance, and the rest must not pass for an event.
    residue = math.fsum(one.output for one in states)
    damping_per_hz = section.load_damping / nominal_hz

    record = Record(step, states)
    steps, half = round(seconds / step), step / 2
    most_samples = min(_MOST_SAMPLES, _MOST_SAMPLED_VALUES // len(states))
    stride = max(round(_SAMPLE_SECONDS / step), math.ceil(steps / most_samples), 1)
    due = deque((round(change.at_seconds / step), change) for change in changes)
    deviation = measured_rocof = inertia = fixed_power = damping = 0.0
    changed = True

    def sample(count: int) -> None:
        powers = [one.output * one.share for one in states]
        if damping_per_hz:
            relief = 1 + damping_per_hz * deviation
            pairs = zip(states, powers, strict=True)
            powers = [p * relief if one.device.kind == "load" else p for one, p in pairs]
        record.sampled_steps.append(count)
        record.powers.append(powers)
        record.socs.append([one.soc for one in states])

    # Fixed devices' energy is counted only when something changes, so that many loads cost nothing.
    counted, drift = 0, 0.0

    def count_fixed_energy(count: int) -> None:
        nonlocal counted, drift
        for one in fixed:
            relief = damping_per_hz * drift if one.device.kind == "load" else 0.0
            one.energy += one.output * one.share * (count - counted + relief) * step
        counted, drift = count, 0.0

    for count in range(steps):
        if count % stride == 0:
            sample(count)
        while due and due[0][0] <= count:
            count_fixed_energy(count)
            _apply(due.popleft()[1], states)
            changed = True
        for at, state in guarded:
            if state.relay is not None:
                share = state.relay.share(nominal_hz + deviation, count * step)
                if share != state.share:
                    state.share = share
                    record.trips.setdefault(at, count * step)
                    changed = changed or state.inertia > 0
        if changed:
            changed = False
            inertia = sum(one.inertia * one.share for one in moving)
            fixed_power = math.fsum(one.output * one.share for one in fixed) - residue
            damping = damping_per_hz * sum(one.output * one.share for one in loads)
            if not inertia:
                record.collapse = "no generator is left"
                break

        surplus = fixed_power + damping * deviation
        for one in moving:
            surplus += one.output * one.share
        rocof = surplus / inertia
        if abs(rocof) > abs(record.rocof_hz_per_s):
            record.rocof_hz_per_s = rocof
        middle = deviation + half * rocof
        middle_rocof = filtered_rocof(measured_rocof, half * rocof, half, filter_seconds)

        surplus = fixed_power + damping * middle
        for one in moving:
            surplus += one.advance(middle, middle_rocof)
        change_hz = step * surplus / inertia
        measured_rocof = filtered_rocof(measured_rocof, change_hz, step, filter_seconds)
        deviation += change_hz
        drift += middle
        record.deviations_hz.append(deviation)
        if abs(deviation) > COLLAPSE_SHARE * nominal_hz:
            record.collapse = f"the frequency is {COLLAPSE_SHARE:.0%} off nominal"
            break

    done = len(record.deviations_hz) - 1
    count_fixed_energy(done)
    if record.sampled_steps[-1] == done and done:
        for samples in (record.sampled_steps, record.powers, record.socs):
            samples.pop()
    sample(done)
    return record


def _apply(change: Change, states: Sequence[State]) -> None:
    state = states[change.device]
    if change.demand is None:
        state.share, state.relay = 0.0, None
    else:
        state.output -= change.demand
