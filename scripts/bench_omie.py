"""Time `peerwatt omie` on a month and a year, beside a plain pandas.read_csv.

    python scripts/bench_omie.py curva_pbc_uof_20240201.1 LISTA_UNIDADES.XLS [--year] [--bids DIR]

The days are copies of the one hourly day given, under other dates. Each command runs in a process
of its own, start-up included. The exit status is 1 if a target is missed.
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from datetime import date, timedelta
from pathlib import Path

MONTH_ROWS = 2_400_000
IMPORT_SECONDS, IMPORT_MB, WHATIF_SECONDS, CLEAR_SECONDS = 10, 1000, 0.2, 20
OMIE = [sys.executable, "-m", "peerwatt", "omie"]
READ_CSV = """
import sys, pandas as pd
options = dict(sep=";", encoding="latin-1", skiprows=2, decimal=",", thousands=".")
pd.concat([pd.read_csv(path, **options) for path in sys.argv[1:]])
"""


def dated(data: bytes, day: date) -> bytes:
    return re.sub(rb";\d\d/\d\d/\d{4};", f";{day:%d/%m/%Y};".encode(), data)


def in_quarters(data: bytes) -> bytes:
    *head, body = data.split(b"\n", 3)
    quarters = (re.sub(rb"(?m)^(\d+);", rb"H\1Q%d;" % quarter, body) for quarter in range(1, 5))
    return b"\n".join([*head, b"".join(quarters)])


def measure(label: str, command: list[str | Path], repeats: int = 1) -> tuple[float, float]:
    """The median seconds and the peak resident MB of a command."""
    times, cpu_times, peak_mb = [], [], 0.0
    for repeat in range(repeats):
        start = time.perf_counter()
        arguments = [str(part).replace("{repeat}", str(repeat)) for part in command]
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"{label} failed")
        times.append(time.perf_counter() - start)
        cpu_times.append(usage.ru_utime + usage.ru_stime)
        peak_mb = max(peak_mb, usage.ru_maxrss * 1024 / 1e6)
    seconds, cpu_s = statistics.median(times), statistics.median(cpu_times)
    print(f"{label:<44}{seconds:7.2f} s{cpu_s:7.2f} s of CPU{peak_mb:7.0f} MB", flush=True)
    return seconds, peak_mb


def month(data: bytes, scratch: Path) -> bool:
    rows = len(re.findall(rb"(?m)^\d+;", data))
    files = []
    with zipfile.ZipFile(scratch / "month.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for offset in range(-(-MONTH_ROWS // rows)):
            day = date(2024, 1, 1) + timedelta(days=offset)
            files.append(scratch / f"curva_pbc_uof_{day:%Y%m%d}.1")
            files[-1].write_bytes(dated(data, day))
            archive.write(files[-1], files[-1].name)
    print(f"{len(files)} days, {rows * len(files):,} rows, {len(data) * len(files) / 1e6:.0f} MB")
    measure("pandas.read_csv", [sys.executable, "-c", READ_CSV, *files], 3)
    runs = [
        measure(
            f"import, {label}",
            [*OMIE, "import", *paths, "--out", scratch / f"{label}{{repeat}}"],
            3,
        )
        for label, paths in (("files", files), ("ZIP", [scratch / "month.zip"]))
    ]
    stored = sum(path.stat().st_size for path in (scratch / "files0").iterdir())
    print(f"the data set takes {stored / 1e6:.1f} MB")
    return all(seconds < IMPORT_SECONDS and mb < IMPORT_MB for seconds, mb in runs)


def year(data: bytes, units: Path, scratch: Path) -> None:
    from peerwatt.files.omie.periods import period_count

    raw, dataset = scratch / "raw", scratch / "year"
    raw.mkdir()
    for day in (date(2023, 1, 1) + timedelta(days=offset) for offset in range(365)):
        text = dated(data, day)
        if period_count(day, 60) == 23:
            text = re.sub(rb"(?m)^24;.*\n", b"", text)
        elif period_count(day, 60) == 25:
            text += b"".join(b"25" + row for row in re.findall(rb"(?m)^24(;.*\n)", text)) + b";;;\n"
        (raw / f"curva_pbc_uof_{day:%Y%m%d}.1").write_bytes(text)
    measure("a year: import", [*OMIE, "import", raw, "--units", units, "--out", dataset])
    measure("a year: prices of one day", [*OMIE, "prices", dataset, "--day", "2023-06-15"])
    for question in ("prices", "stats", "technology", "whatif --technology solar --scale 2"):
        name, *options = question.split()
        measure(f"a year: {name}", [*OMIE, name, dataset, *options])


def whatif(data: bytes, units: Path, scratch: Path) -> bool:
    from peerwatt.studies.omie.market import open_omie

    slowest = 0.0
    for label, text in (("hours", data), ("quarter-hours", in_quarters(data))):
        (scratch / label).write_bytes(text)
        market = open_omie(scratch / label, units=units)
        market.whatif()
        times = []
        for step in range(1, 10):
            start = time.perf_counter()
            market.whatif(technology="solar", scale=1 + step / 10, add_mw=100)
            times.append(time.perf_counter() - start)
        slowest = max(slowest, statistics.median(times))
        print(f"{f'what-if of a loaded day, {label}':<44}{statistics.median(times):7.3f} s")
    return slowest < WHATIF_SECONDS


def clear(folder: Path, scratch: Path) -> bool:
    """The hourly day in `folder`, and the same bids in each quarter of their hours."""
    (cab,), (det,), (capacity,) = (folder.glob(f"{kind}_*") for kind in ("CAB", "DET", "capacidad"))
    steps = [
        line[:15] + b"%3d" % (4 * int(line[15:18]) - 3 + quarter) + line[18:]
        for line in det.read_bytes().splitlines(keepends=True)
        for quarter in range(4)
    ]
    (scratch / det.name).write_bytes(b"".join(steps))
    (scratch / capacity.name).write_bytes(in_quarters(capacity.read_bytes()))
    slowest = 0.0
    for label, parent in (("hours", folder), ("quarter-hours", scratch)):
        command: list[str | Path] = [*OMIE, "clear", cab, parent / det.name, parent / capacity.name]
        slowest = max(slowest, measure(f"clear, {label}", command)[0])
        measure(f"clear with 1 GW more, {label}", [*command, "--add-demand", "1000"])
    return slowest < CLEAR_SECONDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("curves", type=Path, help="an hourly curva_pbc_uof file")
    parser.add_argument("units", type=Path, help="OMIE's unit list")
    parser.add_argument("--year", action="store_true", help="a year too; needs 1.6 GB of disk")
    parser.add_argument("--bids", type=Path, help="a folder with one hourly day of bids")
    options = parser.parse_args()
    data = options.curves.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        met = month(data, Path(folder))
        if options.year:
            year(data, options.units, Path(folder))
        if options.bids:
            met &= clear(options.bids, Path(folder))
        # Last, because a child's peak memory starts from its parent's.
        met &= whatif(data, options.units, Path(folder))
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
