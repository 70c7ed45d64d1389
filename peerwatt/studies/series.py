"""How a file was read: as JSON, as rows of a table, and as the files of `--out`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from peerwatt.files.series.clock import DAY
from peerwatt.files.series.timeseries import TimeSeries
from peerwatt.files.wording import count
from peerwatt.results.files import write_csv, write_json
from peerwatt.results.report import Chart, Note, Part, Report, Table, Trace, write_report

FORMAT = 1
_CLOCK = "%Y-%m-%d %H:%M %Z"
_MAX_POINTS = 40_000
_EXTRAS = {
    "export_kwh": ("Export", "kWh"),
    "reactive_kvarh": ("Reactive", "kVArh"),
    "capacitive_kvarh": ("Capacitive", "kVArh"),
}


def _rounded(value: float) -> float | None:
    return float(f"{value:.12g}") if np.isfinite(value) else None


def describe(series: TimeSeries) -> dict[str, Any]:
    values = series.values
    return {
        "format": FORMAT,
        "layout": series.layout,
        "column": series.column,
        "rows": series.rows,
        "intervals": len(values),
        "step_minutes": series.step_minutes,
        "start": series.start.isoformat(),
        "end": series.end.isoformat(),
        "timezone": str(series.zone),
        "unit": series.unit,
        "file_unit": series.file_unit,
        "total": _rounded(series.total),
        "total_filled": _rounded(values.sum()),
        "mean": _rounded(values.mean()),
        "min": _rounded(values.min()),
        "max": _rounded(values.max()),
        "gaps": [
            {"start": gap.start.isoformat(), "end": gap.end.isoformat(), "filled": gap.filled}
            for gap in series.gaps
        ],
        "duplicates": series.duplicates,
        "extras": {name: _rounded(extra.sum()) for name, extra in series.extras.items()},
        "notes": list(series.notes),
    }


def facts(series: TimeSeries) -> list[tuple[str, str]]:
    values, unit = series.values, "" if series.unit == "none" else series.unit
    converted = "" if series.file_unit == series.unit else f", from {series.file_unit}"
    rows = [
        ("Column", series.column),
        ("Unit", series.unit + converted),
        ("Rows", f"{series.rows:,}"),
        ("Step", f"{series.step_minutes} min"),
        ("Start", series.start.isoformat()),
        ("End", series.end.isoformat()),
        ("Time zone", str(series.zone)),
    ]
    if series.is_energy:
        rows.append(("Total", f"{series.total:,.3f} {unit}"))
        if abs(values.sum() - series.total) >= 0.0005:
            rows.append(("Total, filled", f"{values.sum():,.3f} {unit}"))
        peak = values.max() * 60 / series.step_minutes
        rows.append(("Peak", f"{peak:,.3f} {unit.removesuffix('h')}"))
    else:
        rows.append(("Mean", f"{values.mean():.6g} {unit}"))
        rows.append(("Range", f"{values.min():.6g} to {values.max():.6g} {unit}"))
    for key, extra in series.extras.items():
        rows.append((_EXTRAS[key][0], f"{extra.sum():,.3f} {_EXTRAS[key][1]}"))
    faults = f"{count(len(series.gaps), 'gap')}, {count(series.duplicates, 'duplicate')}"
    return [*rows, ("Faults", faults)]


def gap_rows(series: TimeSeries, most: int) -> list[tuple[str, str, str]]:
    rows = [
        (f"{gap.start:{_CLOCK}}", f"{gap.end:{_CLOCK}}", "filled" if gap.filled else "open")
        for gap in series.gaps[:most]
    ]
    if len(series.gaps) > most:
        rows.append((f"and {count(len(series.gaps) - most, 'more gap')}", "", ""))
    return rows


def write_files(folder: Path, series: TimeSeries) -> None:
    """result.json, report.html, and series.csv, which reads back with no settings."""
    write_json(folder / "result.json", describe(series))
    label = "consumption" if series.extras else "value"
    table = pd.DataFrame({f"{label} ({series.unit})": series.values, **series.extras})
    table.insert(0, "start", [stamp.isoformat() for stamp in series.index])
    write_csv(folder / "series.csv", table)

    drawn = series
    for step in (60, DAY):
        if len(drawn.values) > _MAX_POINTS and step > drawn.step_minutes:
            drawn = series.resample(step)
    traces = [Trace(series.column, drawn.index, drawn.values, "step")]
    for key, extra in drawn.extras.items():
        traces.append(Trace("{} ({})".format(*_EXTRAS[key]), drawn.index, extra, "step"))
    y_label = f"Energy ({series.unit})" if series.is_energy else f"Value ({series.unit})"
    parts: list[Part] = [
        *(Note(note, warning=note in series.warnings) for note in series.notes),
        Chart(f"Every {drawn.step_minutes} minutes", f"Time ({series.zone})", y_label, traces),
        Table("The file", ["Read as", series.layout], facts(series), text_columns=2),
    ]
    if series.gaps:
        parts.append(Table("Gaps", ["From", "To", "State"], gap_rows(series, 200), text_columns=3))
    write_report(folder, Report("series", Path(series.source).name, parts))
