"""One day's bids in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from peerwatt.files.omie.curve_file import FLOW_UNITS, ZONES
from peerwatt.files.omie.periods import period_count, period_start
from peerwatt.market.wholesale.book import Book, Flags, Floats, Integers, pair_rows
from peerwatt.market.wholesale.price import MarginalPrice, marginal_price
from peerwatt.market.wholesale.whatif import Auction, Outcome, as_offered, clear, reopen

_FLOW_TYPES = ("Imp", "Exp")
# The flow between Spain and Portugal, which a split period has once in each zone.
_LINK_UNITS = ("MIE", "MIP")
_LINK_TYPES = ("Imp ES", "Exp ES", "Imp PT", "Exp PT")
# Simple blocks, scalable complex orders and exclusive groups of blocks.
_BLOCK_TYPES = ("C01", "C02", "C04")


@dataclass(frozen=True)
class Area:
    """One auction: a period in `zone`, which is MI while Spain and Portugal are coupled."""

    period: int
    zone: str
    book: Book
    _baselines: dict[float | None, tuple[Auction, Outcome]] = field(default_factory=dict)

    @cached_property
    def marginal(self) -> MarginalPrice | None:
        return marginal_price(self.book)

    def baseline(self, price: float | None) -> tuple[Auction, Outcome]:
        """The unchanged auction and its outcome: reopened at `price`, or else as offered."""
        if price not in self._baselines:
            auction = as_offered(self.book) if price is None else reopen(self.book, price)
            self._baselines[price] = auction, clear(auction)
        return self._baselines[price]


class Day:
    """The arrays have one entry a row. `zone` indexes ZONES and `unit` indexes `unit_codes`."""

    def __init__(self, rows: pa.Table) -> None:
        """`rows` is an Arrow table of one chunk, as `curve_file.SCHEMA` describes."""

        def decoded(name: str, value_of: Any) -> Any:
            column = rows[name].chunk(0)
            values = np.array([value_of(text) for text in column.dictionary.to_pylist()])
            return values[column.indices.to_numpy()]

        self.date: date = rows["date"][0].as_py()
        self.step_minutes: int = rows["step_minutes"][0].as_py()
        self.period: Integers = rows["period"].to_numpy().astype(np.int64)
        self.zone: Integers = decoded("zone", ZONES.index)
        self.sell: Flags = decoded("side", lambda side: side == "sell")
        self.power_mw: Floats = rows["power_mw"].to_numpy()
        self.price: Floats = rows["price_eur_mwh"].to_numpy()
        self.matched: Flags = rows["matched"].to_numpy()
        self.block: Flags = decoded("offer_type", lambda text: text in _BLOCK_TYPES)
        self.flow: Flags = decoded("offer_type", lambda text: text.startswith(_FLOW_TYPES))
        self.flow |= decoded("unit", lambda code: code in FLOW_UNITS)
        self.link: Flags = decoded("offer_type", lambda text: text in _LINK_TYPES)
        self.link |= decoded("unit", lambda code: code in _LINK_UNITS)
        self.link &= self.zone != ZONES.index("MI")

        units = rows["unit"].chunk(0)
        self.unit_codes: list[str] = units.dictionary.to_pylist()
        self.unit: Integers = units.indices.to_numpy().astype(np.int64)
        if "" in self.unit_codes:
            # Files without unit codes still mark their flows, by offer type.
            nameless = self.flow & (self.unit == self.unit_codes.index(""))
            self.unit[nameless] = len(self.unit_codes) + self.link[nameless]
            self.unit_codes += [FLOW_UNITS[0], _LINK_UNITS[0]]

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    def start(self, period: int) -> datetime:
        return period_start(self.date, period, self.step_minutes)

    @cached_property
    def clock_hours(self) -> Integers:
        """The clock hour, 0 to 23, in which each period starts. Index it by period."""
        count = period_count(self.date, self.step_minutes)
        return np.array([self.start(period).hour for period in range(count + 1)])

    @cached_property
    def periods(self) -> dict[int, list[Area]]:
        books = pair_rows(
            auction=self.period * len(ZONES) + self.zone,
            unit=self.unit,
            sell=self.sell,
            price=self.price,
            power_mw=self.power_mw,
            matched=self.matched,
            flow=self.flow,
            block=self.block,
        )
        periods: dict[int, list[Area]] = {}
        for auction, book in books.items():
            period, zone = divmod(auction, len(ZONES))
            periods.setdefault(period, []).append(Area(period, ZONES[zone], book))
        return periods

    @property
    def areas(self) -> Iterator[Area]:
        return (area for areas in self.periods.values() for area in areas)

    def link_steps(self, area: Area) -> Flags:
        """The steps that stand for the flow between Spain and Portugal."""
        rows = self.link & (self.period == area.period) & (self.zone == ZONES.index(area.zone))
        return area.book.flow & np.isin(area.book.unit, self.unit[rows])

    def zones_of(self, area: Area) -> tuple[str, ...]:
        """The countries whose price this area's is."""
        if area.zone != "MI":
            return (area.zone,)
        return ("ES", "PT") if self.date >= date(2007, 7, 1) else ("ES",)
