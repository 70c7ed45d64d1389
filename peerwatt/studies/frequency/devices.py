"""Devices as they move in time. Energies are power × seconds, in the scenario's power unit."""

import math

from peerwatt.agents.frequency.controls import Control, price, price_signal
from peerwatt.market.frequency.governor import Governor, lag_weights
from peerwatt.market.limits import clip
from peerwatt.scenario.dynamics import DeviceDynamics
from peerwatt.studies.frequency.system import Device, Inverter, Machine


class Relay:
    """Frequency protection: the share of a device that stays connected.

    With a band, the share falls in a line across it, as in WECC's PVD1. `reconnect` is how much
    of what tripped comes back as the frequency recovers.
    """

    def __init__(self, keys: DeviceDynamics, band_hz: float = 0.0, reconnect: float = 0.0) -> None:
        self._below_hz = -math.inf if keys.trip_below_hz is None else keys.trip_below_hz
        self._above_hz = math.inf if keys.trip_above_hz is None else keys.trip_above_hz
        self._delay_seconds = keys.trip_delay_seconds
        self._band_hz, self._reconnect = band_hz, reconnect
        self._outside_since: float | None = None
        self._least = 1.0

    def share(self, frequency_hz: float, now: float) -> float:
        excess_hz = max(self._below_hz - frequency_hz, frequency_hz - self._above_hz)
        allowed = 1.0
        if excess_hz <= 0:
            self._outside_since = None
        else:
            if self._outside_since is None:
                self._outside_since = now
            if now - self._outside_since >= self._delay_seconds - 1e-9:
                allowed = 1 - excess_hz / self._band_hz if excess_hz < self._band_hz else 0.0
        self._least = min(self._least, allowed)
        return self._least + self._reconnect * (allowed - self._least)


def _has_thresholds(keys: DeviceDynamics) -> bool:
    return keys.trip_below_hz is not None or keys.trip_above_hz is not None


class State:
    """A device of fixed power, and what the others have in common."""

    def __init__(self, device: Device) -> None:
        self.device = device
        # What it would inject if all of it were connected, and the share that is.
        self.output, self.share = device.setpoint, 1.0
        self.relay: Relay | None = None
        # Power for each Hz a second.
        self.inertia = 0.0
        self.energy = self.curtailed = self.earned = 0.0
        self.soc: float | None = None


class MachineState(State):
    def __init__(self, machine: Machine, nominal_hz: float, step_seconds: float) -> None:
        super().__init__(machine)
        self._rating, self._nominal_hz, self._step = machine.rating, nominal_hz, step_seconds
        self._governor = Governor(machine.governor, machine.setpoint / machine.rating, step_seconds)
        self.inertia = 2 * machine.dynamics.inertia_seconds * machine.rating / nominal_hz
        if _has_thresholds(machine.dynamics):
            self.relay = Relay(machine.dynamics)

    def advance(self, deviation_hz: float, rocof_hz_per_s: float) -> float:
        """Take a step, given the readings at its middle. Returns its mean injection."""
        mean = self._governor.advance(deviation_hz / self._nominal_hz) * self._rating * self.share
        self.output = self._governor.power * self._rating
        self.energy += mean * self._step
        return mean


class InverterState(State):
    def __init__(self, inverter: Inverter, control: Control, step_seconds: float) -> None:
        super().__init__(inverter)
        keys, unit = inverter.dynamics, inverter.unit
        self._unit, self._control, self._step = unit, control, step_seconds
        self._paid = control is price
        self._response = lag_weights(keys.lag_seconds, step_seconds)[0]
        self._most_move = math.inf
        if inverter.ramp_rate is not None:
            self._most_move = inverter.ramp_rate * unit.tuning.rating * step_seconds
        self._store = inverter.store
        if inverter.store is not None:
            self.soc = inverter.store.soc
        if _has_thresholds(keys):
            self.relay = Relay(keys, keys.trip_band_hz, keys.reconnect)

    def advance(self, deviation_hz: float, rocof_hz_per_s: float) -> float:
        """Take a step, given the readings at its middle. Returns its mean injection."""
        unit, before, most = self._unit, self.output, self._most_move
        move = self._response * (self._control(unit, deviation_hz, rocof_hz_per_s) - before)
        move = most if move > most else -most if move < -most else move
        self.output = before + move
        mean = before + move / 2
        if self._store is not None:
            mean = self._draw(mean)
        given = (mean - unit.setpoint) * self.share * self._step
        if given:
            if self._paid:
                self.earned += price_signal(unit, deviation_hz) * given
            if given < 0 and not unit.stores:
                self.curtailed -= given
        mean *= self.share
        self.energy += mean * self._step
        return mean

    def _draw(self, power: float) -> float:
        """Move the charge. A full or empty store stops at once, whatever its ramp."""
        store, soc = self._store, self.soc
        assert store is not None and store.capacity is not None and soc is not None
        flow_per_power = -self.share * self._step / 3600 / store.capacity
        wanted = store.stored_after(soc, power * flow_per_power)
        self.soc = clip(wanted, min(store.soc_min, soc), max(store.soc_max, soc))
        if self.soc == wanted:
            return power
        self.output = 0.0
        return store.flow_for(self.soc - soc) / flow_per_power


def state_of(device: Device, control: Control, nominal_hz: float, step_seconds: float) -> State:
    if isinstance(device, Machine):
        return MachineState(device, nominal_hz, step_seconds)
    if isinstance(device, Inverter):
        return InverterState(device, control, step_seconds)
    return State(device)
