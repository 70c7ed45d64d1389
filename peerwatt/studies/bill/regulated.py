"""Dated tables of what the law sets: tolls, taxes and the bono social. Users can add their own."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from peerwatt.errors import InputError
from peerwatt.files.tomlfile import Section, load_model
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import Times
from peerwatt.market.tariffs.rules import TARIFFS
from peerwatt.studies.bill.contract import ByPeriod, Day

BUNDLED = Path(str(resources.files("peerwatt.configs"))) / "contracts"
HOUSEHOLDS = {2: "up_to_2_people", 3: "3_people", 4: "4_people", 5: "5_or_more_people"}

Term = Literal[
    "power",
    "energy",
    "excess_quarter_hours",
    "excess_maximeter",
    "pvpc_margin",
    "social_financing",
    "social_discount",
    "social_limit",
    "electricity_tax",
    "vat",
    "igic",
    "ipsi",
]
_POWER_PERIODS: dict[str, int] = {name: tariff.power_periods for name, tariff in TARIFFS.items()}
_SUPPLIES = dict.fromkeys(("general", "up_to_10_kw", "under_10_kw", "severe", "meter"), 1)
# The names that each term's table can hold, and how many numbers each takes.
_NAMES: dict[Term, dict[str, int]] = {
    "power": _POWER_PERIODS,
    "energy": {name: tariff.energy_periods for name, tariff in TARIFFS.items()},
    "excess_quarter_hours": _POWER_PERIODS,
    "excess_maximeter": _POWER_PERIODS,
    "pvpc_margin": {"2.0TD": 2},
    "social_financing": {"yearly": 1},
    "social_discount": {"vulnerable": 1, "severe": 1},
    "social_limit": dict.fromkeys(HOUSEHOLDS.values(), 1),
    "electricity_tax": {"percent": 1, "minimum": 1, "industrial_minimum": 1},
    "vat": _SUPPLIES,
    "igic": _SUPPLIES,
    "ipsi": _SUPPLIES,
}
_PERCENTAGES = ("social_discount", "electricity_tax", "vat", "igic", "ipsi")
_TITLES: dict[Term, str] = {
    "pvpc_margin": "The PVPC's fixed margin",
    "social_financing": "The bono social's financing",
    "social_discount": "The bono social's discount",
    "social_limit": "The bono social's yearly limit",
    "electricity_tax": "Electricity tax",
    "vat": "VAT",
    "igic": "IGIC",
    "ipsi": "IPSI",
}


def _as_list(value: object) -> object:
    if isinstance(value, dict):
        raise ValueError('write a tariff\'s name in quotes, as in "2.0TD" = [...]')
    return value if isinstance(value, list) else [value]


class PriceTable(Section):
    """`doubt` says why the figures may be wrong, and is shown as a warning when they are used."""

    term: Term
    valid_from: Day = date.min
    valid_until: Day = date.max
    source: Annotated[str, Field(min_length=1, max_length=1000)]
    doubt: Annotated[str, Field(max_length=1000)] = ""
    prices: dict[str, Annotated[ByPeriod, BeforeValidator(_as_list)]]

    @model_validator(mode="after")
    def _fits_its_term(self) -> Self:
        if self.valid_until < self.valid_from:
            raise ValueError("valid_until: must not be before valid_from")
        names = _NAMES[self.term]
        for name, numbers in self.prices.items():
            if name not in names:
                raise ValueError(f"prices: {name!r:.40} is not one of {', '.join(names)}")
            if np.size(numbers) != names[name]:
                raise ValueError(
                    f"prices: {name} takes {names[name]}, not {np.size(numbers)} numbers"
                )
            if self.term in _PERCENTAGES and np.max(numbers) > 100:
                raise ValueError(f"prices: {name} must be from 0 to 100")
        return self


class TableFile(Section):
    format: Literal[1] = 1
    tables: Annotated[tuple[PriceTable, ...], Field(max_length=1000)]


@cache
def bundled_tables() -> tuple[PriceTable, ...]:
    files = sorted((BUNDLED / "prices").glob("*.toml"))
    return tuple(table for file in files for table in load_model(TableFile, file).tables)


class Regulated:
    """The tables for one contract: the bundled ones, then its own, and the last that fits wins.

    A look-up gives `names` in order of preference, and takes the first that a table holds.
    """

    def __init__(self, contract: Path, own_file: str | None, warnings: list[str], notes: list[str]):
        self._contract = contract
        self._tables = bundled_tables()
        self.warnings = warnings
        self._notes = notes
        if own_file is not None:
            try:
                self._tables += load_model(TableFile, contract.parent / own_file).tables
            except InputError as error:
                raise InputError(f"{contract}: regulated_file: {error}") from None

    def _fitting(
        self, term: Term, names: Sequence[str], dates: Times
    ) -> Iterator[tuple[PriceTable, str, NDArray[np.bool_]]]:
        """Each table that decides some of the dates, with the name to read and those dates."""
        undecided = np.ones(len(dates), dtype=np.bool_)
        for table in reversed(self._tables):
            held = [name for name in names if name in table.prices] if table.term == term else []
            if held:
                decided = undecided & (dates >= np.datetime64(table.valid_from))
                decided &= dates <= np.datetime64(table.valid_until)
                if decided.any():
                    undecided &= ~decided
                    yield table, held[0], decided

    def covers(self, term: Term, names: Sequence[str], dates: Times) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.peek(term, names, dates)[:, 0]))

    def peek(self, term: Term, names: Sequence[str], dates: Times) -> Floats:
        """A row for each date, with NaN where no table has one."""
        prices = np.full((len(dates), _NAMES[term][names[0]]), np.nan)
        for table, name, decided in self._fitting(term, names, dates):
            prices[decided] = table.prices[name]
        return prices

    def prices(self, term: Term, names: Sequence[str], dates: Times, where: str) -> Floats:
        """A row for each date. Sources go to the notes, and doubts to the warnings."""
        prices = self.peek(term, names, dates)
        uncovered = dates[np.isnan(prices[:, 0])]
        if len(uncovered):
            tables = [
                one for one in bundled_tables() if one.term == term and names[-1] in one.prices
            ]
            first, last = min(t.valid_from for t in tables), max(t.valid_until for t in tables)
            raise InputError(
                f"{self._contract}: {where}: the bundled {term} tables for {names[-1]} are valid "
                f"from {first}{'' if last == date.max else f' to {last}'}, and the bill includes "
                f"{uncovered[0]}. Put a table for that day in a file of your own, and name it in "
                'the contract: regulated_file = "prices.toml" (see docs/bills.md). Or write the '
                "prices in the contract, or narrow --from and --to"
            )
        title = _TITLES.get(term, "Regulated prices")
        for table, _, _ in reversed(list(self._fitting(term, names, dates))):
            self._notes.append(f"{title}: {table.source}.")
            if table.doubt:
                self.warnings.append(f"{title}: {table.doubt}.")
        return prices
