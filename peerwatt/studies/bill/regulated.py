"""The bundled tolls, charges and excess prices."""

import tomllib
from datetime import date
from functools import cache
from importlib import resources
from typing import Literal

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.tomlfile import Section
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import Times
from peerwatt.market.tariffs.rules import TariffName

Term = Literal["power", "energy", "excess_quarter_hours", "excess_maximeter"]


class PriceTable(Section):
    term: Term
    valid_from: date
    valid_until: date
    source: str
    prices: dict[TariffName, tuple[float, ...]]


@cache
def bundled_tables() -> tuple[PriceTable, ...]:
    file = resources.files("peerwatt.configs") / "contracts" / "prices" / "regulated.toml"
    document = tomllib.loads(file.read_text(encoding="utf-8"))
    return tuple(PriceTable.model_validate(table) for table in document["tables"])


def regulated_prices(
    term: Term, tariff: TariffName, dates: Times, where: str
) -> tuple[Floats, list[str]]:
    """A row of prices for each date, and their sources. `where` names the key in an error."""
    tables = [table for table in bundled_tables() if table.term == term and tariff in table.prices]
    prices = np.full((len(dates), len(tables[0].prices[tariff])), np.nan)
    sources = []
    for table in tables:
        valid = dates >= np.datetime64(table.valid_from)
        valid &= dates <= np.datetime64(table.valid_until)
        prices[valid] = table.prices[tariff]
        if valid.any():
            sources.append(table.source)
    uncovered = dates[np.isnan(prices[:, 0])]
    if len(uncovered):
        raise InputError(
            f"{where}: the regulated prices bundled for {tariff} are valid from "
            f"{tables[0].valid_from} to {tables[-1].valid_until}, and the curve includes "
            f"{uncovered[0]}. Write the prices in the contract, or narrow --from and --to"
        )
    return prices, sources
