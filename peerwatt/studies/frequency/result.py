"""What the frequency study gives."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from peerwatt.results.base import Result
from peerwatt.results.files import Json, frame, write_csvs
from peerwatt.results.report import Report
from peerwatt.studies.frequency.outcome import FrequencyOutcome
from peerwatt.studies.frequency.report import frequency_report

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


class FrequencyResult(Result, FrequencyOutcome):
    def to_dict(self) -> Json:
        """A lone control's figures also stand at the top."""
        controls = {name: one.to_dict() for name, one in self.controls.items()}
        alone = next(iter(controls.values())) if len(controls) == 1 else {}
        events = [event.model_dump() for event in self.events]
        return {"format": FORMAT, **vars(self), **alone, "events": events, "controls": controls}

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each control."""
        return frame(one.figures for one in self.controls.values())

    @property
    def devices(self) -> pd.DataFrame:
        """A row for each control and device."""
        return frame(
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

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary, "devices": self.devices, "traces": self.traces}

    def report(self) -> Report:
        return frequency_report(self)

    def _write_tables(self, folder: Path) -> None:
        tables = self.tables
        write_csvs(folder, tables | {"traces": tables["traces"].round(9)})

    def _headline(self) -> str:
        outcomes = ", ".join(f"{name} {one.outcome}" for name, one in self.controls.items())
        return f"{self.name}, {outcomes}"
