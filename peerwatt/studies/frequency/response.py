"""The figures of one control's response."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from peerwatt.studies.frequency.simulation import Record

if TYPE_CHECKING:
    import pandas as pd

_ROCOF_WINDOW_SECONDS = 0.5
# To count as settled, it stays in the band for this share of the time since the last event.
_QUIET_SHARE = 0.2
_LEAST_QUIET_SECONDS = 10.0

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Contribution:
    """One device. Changes are from its setpoint; money is in the currency of the prices."""

    agent: str
    kind: str
    setpoint: float
    final: float
    peak_change: float
    energy_kwh: float
    curtailed_kwh: float
    incentive: float
    compensation: float
    soc_final: float | None
    # When its own protection first acted.
    tripped_at_seconds: float | None


@dataclass(frozen=True)
class Response:
    """Deviations are signed, and positive above nominal. A collapse has no final values."""

    control: str
    outcome: Literal["settled", "unsettled", "collapsed"]
    remark: str | None
    peak_hz: float | None
    peak_at_seconds: float | None
    final_hz: float | None
    rocof_hz_per_s: float | None
    rocof_500ms_hz_per_s: float | None
    settling_seconds: float | None
    pv_final: float | None
    pv_curtailed_kwh: float
    incentive: float
    compensation: float
    devices: dict[str, Contribution]
    seconds: Floats = field(repr=False)
    deviation_hz: Floats = field(repr=False)
    powers: dict[str, Floats] = field(repr=False)
    socs: dict[str, Floats] = field(repr=False)

    @property
    def settled(self) -> bool:
        return self.outcome == "settled"

    @property
    def figures(self) -> dict[str, Any]:
        tables = ("devices", "seconds", "deviation_hz", "powers", "socs")
        figures = {key: value for key, value in vars(self).items() if key not in tables}
        return figures | {"settled": self.settled}

    def to_dict(self) -> dict[str, Any]:
        return self.figures | {"devices": {name: asdict(one) for name, one in self.devices.items()}}

    @property
    def trace(self) -> pd.DataFrame:
        """A row for each sample: the deviation, each device's power and each store's charge."""
        import pandas as pd

        return pd.DataFrame(
            {"seconds": self.seconds, "deviation_hz": self.deviation_hz}
            | {f"{name}.power": power for name, power in self.powers.items()}
            | {f"{name}.soc": soc for name, soc in self.socs.items()}
        )


def measure(
    record: Record, control: str, last_event_seconds: float, band_hz: float, power_unit: str
) -> Response:
    step, deviations = record.step_seconds, np.asarray(record.deviations_hz)
    ended = (len(deviations) - 1) * step
    kwh = (1000.0 if power_unit == "MW" else 1.0) / 3600
    powers, socs = np.array(record.powers), np.array(record.socs, dtype=float)
    devices = {}
    for at, state in enumerate(record.states):
        device, earned = state.device, state.earned / 3600
        devices[device.name] = Contribution(
            agent=device.agent,
            kind=device.kind,
            setpoint=device.setpoint,
            final=float(powers[-1, at]),
            peak_change=_largest(powers[:, at] - device.setpoint),
            energy_kwh=round((state.energy - device.setpoint * ended) * kwh, 9) + 0.0,
            curtailed_kwh=state.curtailed * kwh,
            incentive=earned if device.kind == "ess" else 0.0,
            compensation=earned if device.kind == "pv" else 0.0,
            soc_final=state.soc,
            tripped_at_seconds=record.trips.get(at),
        )

    settling: float | None = None
    remark: str | None
    if record.collapse:
        remark = f"the system collapses at {ended:.2f} s: {record.collapse}"
    else:
        since_event = deviations[round(last_event_seconds / step) :]
        settling, remark = _settling(since_event, step, band_hz)
    # With the last machine lost by the first event, there is no frequency to speak of.
    moved = not record.collapse or abs(_largest(deviations)) > 1e-9
    lag = max(round(_ROCOF_WINDOW_SECONDS / step), 1)
    earlier = np.concatenate([np.zeros(lag), deviations])[:-lag]
    pv_final = sum((one.final for one in devices.values() if one.kind == "pv"), 0.0)
    names = list(devices)
    return Response(
        control=control,
        outcome="collapsed" if record.collapse else "unsettled" if remark else "settled",
        remark=remark,
        peak_hz=_largest(deviations) if moved else None,
        peak_at_seconds=round(int(np.abs(deviations).argmax()) * step, 9) if moved else None,
        final_hz=None if record.collapse else float(deviations[-1]),
        rocof_hz_per_s=record.rocof_hz_per_s if moved else None,
        rocof_500ms_hz_per_s=_largest(deviations - earlier) / (lag * step) if moved else None,
        settling_seconds=settling,
        pv_final=None if record.collapse else pv_final,
        pv_curtailed_kwh=sum(one.curtailed_kwh for one in devices.values()),
        incentive=sum(one.incentive for one in devices.values()),
        compensation=sum(one.compensation for one in devices.values()),
        devices=devices,
        seconds=np.round(np.array(record.sampled_steps) * step, 9),
        deviation_hz=deviations[record.sampled_steps],
        powers={name: powers[:, at] for at, name in enumerate(names)},
        socs={name: socs[:, at] for at, name in enumerate(names) if not np.isnan(socs[0, at])},
    )


def _largest(values: Floats) -> float:
    return float(values[np.abs(values).argmax()])


def _settling(deviations: Floats, step: float, band_hz: float) -> tuple[float | None, str | None]:
    """When it last enters the band around its final value, or else why that cannot be said."""
    seconds = (len(deviations) - 1) * step
    quiet = max(_QUIET_SHARE * seconds, _LEAST_QUIET_SECONDS)
    if seconds < quiet:
        return None, f"it has not settled: the run ends {seconds:g} s after the last event"
    outside = np.flatnonzero(np.abs(deviations - deviations[-1]) > band_hz)
    settling = round(float(outside[-1] + 1) * step, 9) if len(outside) else 0.0
    if settling <= seconds - quiet:
        return settling, None
    swing = np.ptp(deviations[-round(quiet / step) - 1 :])
    return None, f"it does not settle: it still moves by {swing:.3f} Hz in the last {quiet:.3g} s"
