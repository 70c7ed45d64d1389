"""Small made-up meter files."""

import numpy as np
import pandas as pd

from peerwatt.files.cups import check_letters


def cups(number):
    return f"ES{number:016d}{check_letters(str(number))}0F"


def hours(first="2024-02-26", last="2024-04-08", step="h"):
    """By default with 29 February and the day of 23 hours."""
    return pd.date_range(first, last, freq=step, tz="Europe/Madrid", inclusive="left", name="time")


def sun(index, kw=4.0):
    return pd.Series(kw * np.maximum(np.sin((index.hour - 7) / 12 * np.pi), 0), index).round(3)


def home(index, seed):
    return pd.Series(np.random.default_rng(seed).gamma(2, 0.15 * seed, len(index)), index).round(3)


def write_plain(path, kwh):
    kwh.rename("kwh").to_csv(path)
    return {"file": str(path)}


def distributor_rows(code, imports, exports=None):
    """As e-distribución gives them: hours from 1 to 23, 24 or 25, and decimal commas."""
    table = pd.DataFrame({"CUPS": code, "Fecha": imports.index.strftime("%d/%m/%Y")})
    table["Hora"] = table.groupby("Fecha").cumcount() + 1
    table["AE_kWh"] = imports.to_numpy()
    table["AS_KWh"] = 0.0 if exports is None else exports.to_numpy()
    return table.assign(**{"REAL/ESTIMADO": "R"})


def write_meter(path, *tables):
    pd.concat(tables).to_csv(path, sep=";", decimal=",", index=False, encoding="cp1252")
    return {"file": str(path)}


def roof(folder, index=None, members=3, **keys):
    index = hours() if index is None else index
    listed = [
        {"id": f"H{n}", "cups": cups(n), "load": write_plain(folder / f"H{n}.csv", home(index, n))}
        for n in range(1, members + 1)
    ]
    generation = write_plain(folder / "plant.csv", sun(index))
    prices = {"buy_price": 0.2, "sell_price": 0.05}
    return {"generation": generation, **prices, "members": listed, **keys}
