"""Time and peak memory of reading every home from a year of synthetic quarter-hours.

python scripts/bench_series.py [--homes 50 500] [--forms wide spanish meter xlsx]
"""

import argparse
import gzip
import multiprocessing
import resource
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from peerwatt.errors import InputError
from peerwatt.files.series import list_columns, read_series

ZONE = "Europe/Madrid"
FORMS = {
    "wide": "a column a home, ISO stamps",
    "spanish": "the same, gzipped, with ; and decimal commas",
    "meter": "Datadis CSV, a row a home and reading",
    "xlsx": "a column a home, xlsx",
}


def write(path: Path, form: str, homes: int) -> float:
    """Write the file, and return its energy in kWh."""
    starts = pd.date_range("2023-01-01", "2024-01-01", freq="15min", tz=ZONE, inclusive="left")
    watt_hours = np.random.default_rng(1).gamma(2, 60, (len(starts), homes)).astype(int)
    names = [f"H{home}" for home in range(homes)]
    mark = "." if form == "wide" else ","
    texts = np.array([f"{n / 1000:.3f}".replace(".", mark) for n in range(5000)], dtype=object)
    if form == "xlsx":
        table = pd.DataFrame(watt_hours / 1000, index=starts.tz_localize(None), columns=names)
        with path.open("wb") as book:
            table.to_excel(book, index_label="time", engine="openpyxl")
        return float(watt_hours.sum() / 1000)
    with gzip.open(path, "wt", 1) if form == "spanish" else path.open("w") as file:
        if form == "meter":
            ends = (divmod(start.hour * 60 + start.minute + 15, 60) for start in starts)
            days = starts.strftime("%Y/%m/%d")
            stamps = [f"{day};{h:02}:{m:02}" for day, (h, m) in zip(days, ends, strict=True)]
            file.write("cups;fecha;hora;consumo_kWh;metodoObtencion\n")
            for home in range(homes):
                readings = zip(stamps, texts[watt_hours[:, home]], strict=True)
                file.writelines(f"ES{home:016}AA;{at};{value};Real\n" for at, value in readings)
        else:
            between, style = (",", "%FT%T%z") if form == "wide" else (";", "%d/%m/%Y %H:%M")
            file.write(between.join(["time", *names]) + "\n")
            for stamp, row in zip(starts.strftime(style), watt_hours, strict=True):
                file.write(between.join([stamp, *texts[row]]) + "\n")
    return float(watt_hours.sum() / 1000)


def read(path: Path) -> tuple[float, float, float, float]:
    """Seconds, user CPU seconds, growth of peak memory in MB, and kWh read; NaN if refused."""
    before = resource.getrusage(resource.RUSAGE_SELF)
    began = time.perf_counter()
    try:
        homes = [
            read_series(path, column=name, unit="kWh", timezone=ZONE) for name in list_columns(path)
        ]
        total = sum(home.total for home in homes)
    except InputError:
        total = float("nan")
    seconds = time.perf_counter() - began
    after = resource.getrusage(resource.RUSAGE_SELF)
    memory_mb = (after.ru_maxrss - before.ru_maxrss) / 1024
    return seconds, after.ru_utime - before.ru_utime, memory_mb, total


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run in a new process, so that nothing is cached and peak memory is this call's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, nargs="+", default=[50, 500])
    parser.add_argument("--forms", choices=FORMS, nargs="+", default=["wide", "spanish", "meter"])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "load"
        print(f"{'form':<46}{'homes':>6}{'file MB':>9}{'seconds':>9}{'CPU':>7}{'peak MB':>9}")
        for form in options.forms:
            for homes in options.homes:
                written = apart(write, path, form, homes)
                runs = [apart(read, path) for _ in range(options.repeats)]
                seconds, cpu, memory, total = map(statistics.median, zip(*runs, strict=True))
                if not np.isclose(total, written, rtol=1e-9):
                    raise SystemExit(f"{form}: wrote {written} kWh and read {total}")
                size = path.stat().st_size / 2**20
                figures = f"{size:>9.0f}{seconds:>9.2f}{cpu:>7.2f}{memory:>9.0f}"
                print(f"{FORMS[form]:<46}{homes:>6}{figures}", flush=True)
        path.write_bytes(gzip.compress(b"0" * 2**24) * 640)
        print(f"A gzip bomb of 10 GB is refused in {apart(read, path)[0]:.2f} s")


if __name__ == "__main__":
    main()
