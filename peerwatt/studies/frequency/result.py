"""What the frequency study gives."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from peerwatt.studies.frequency.events import Event
from peerwatt.studies.frequency.response import Response

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


@dataclass(frozen=True)
class FrequencyResult:
    name: str
    power_unit: str
    nominal_hz: float
    interval: int
    price: float
    seconds: float
    step_seconds: float
    events: list[Event]
    controls: dict[str, Response]
    notes: list[str]

    @property
    def ok(self) -> bool:
        """Whether the system survives under some control."""
        return any(one.outcome != "collapsed" for one in self.controls.values())

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. A lone control's figures also stand at the top."""
        controls = {name: one.to_dict() for name, one in self.controls.items()}
        alone = next(iter(controls.values())) if len(controls) == 1 else {}
        events = [event.model_dump() for event in self.events]
        return {"format": FORMAT, **vars(self), **alone, "events": events, "controls": controls}

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each control."""
        import pandas as pd

        return pd.DataFrame([one.figures for one in self.controls.values()])

    @property
    def devices(self) -> pd.DataFrame:
        """A row for each control and device."""
        import pandas as pd

        return pd.DataFrame(
            {"control": control, "device": name, **asdict(device)}
            for control, one in self.controls.items()
            for name, device in one.devices.items()
        )

    @property
    def traces(self) -> pd.DataFrame:
        """A row for each control and sample."""
        import pandas as pd

        traces = {name: one.trace for name, one in self.controls.items()}
        return pd.concat(traces, names=["control"]).reset_index("control").reset_index(drop=True)

    def save(self, folder: str | Path) -> None:
        """Write result.json, the tables as CSV, and the report."""
        from peerwatt.results.files import prepare_folder, write_csv, write_json
        from peerwatt.results.report import write_report
        from peerwatt.studies.frequency.report import frequency_report

        folder = prepare_folder(Path(folder))
        write_json(folder / "result.json", self.to_dict())
        write_csv(folder / "summary.csv", self.summary)
        write_csv(folder / "devices.csv", self.devices)
        write_csv(folder / "traces.csv", self.traces.round(9))
        write_report(folder, frequency_report(self))
