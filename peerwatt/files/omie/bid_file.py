"""OMIE's bids of a day: CAB has a line for each offer, and DET for each step and period.

Both are fixed-width text, laid out as OMIE has done since 2025-03-19.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from peerwatt.errors import InputError
from peerwatt.files.text import decode
from peerwatt.files.wording import count

WIDTHS = {"CAB": 94, "DET": 60}
OLD_WIDTHS = {"CAB": 169, "DET": 57}
MAX_PRICE = 1e5
MAX_FIXED_EUR = 1e9
# Units in Andorra and Morocco bid in Spain.
ZONE_OF_BORDER = {1: "ES", 2: "PT", 4: "ES", 5: "ES"}
_WHOLE = re.compile(r" *[0-9]+")
_DECIMAL = re.compile(r" *-?[0-9]*\.[0-9]+")


@dataclass(frozen=True)
class BidLines:
    """`table` has a row for each line of DET, with its offer's fields.

    The offer's are offer, unit, zone, border, sell and fixed_eur. The line's are period, block,
    step, group, price, power_mw, minimum_mw and ratio. Block 0 and group 0 stand for none.
    """

    table: pd.DataFrame
    warnings: list[str]


class _Lines:
    """Fields by their positions, counted from 1, and errors that name their line."""

    def __init__(self, name: str, data: bytes, kind: str) -> None:
        self.name = name
        lines = compute.utf8_rtrim_whitespace(pa.array(decode(data, name).split("\n")))
        widths = compute.utf8_length(lines).to_numpy()
        self.numbers = np.flatnonzero(widths) + 1
        self.lines, widths = lines.filter(widths > 0), widths[widths > 0]
        if not len(widths):
            raise InputError(f"{name}: the file is empty. Download it again")
        if (widths == OLD_WIDTHS[kind]).all():
            raise InputError(
                f"{name}: this is OMIE's layout from before 2025-03-19, whose ramps, scheduled "
                "stops and minimum incomes are not modelled. Use `omie whatif` on that day's curves"
            )
        self.refuse(
            widths != WIDTHS[kind],
            f"a line of {kind} has {WIDTHS[kind]} characters, and this one does not",
        )

    def refuse(self, bad: Any, problem: str, remedy: str = "Mend it or download it again") -> None:
        if np.any(bad):
            line = self.numbers[np.argmax(bad)]
            raise InputError(f"{self.name}, line {line}: {problem}. {remedy}")

    def field(self, first: int, last: int, what: str, parse: Callable[[str], Any]) -> NDArray[Any]:
        """`parse` gives None for a text that is not `what`."""
        cells = compute.utf8_slice_codeunits(self.lines, first - 1, last).dictionary_encode()
        texts, codes = cells.dictionary.to_pylist(), cells.indices.to_numpy()
        values = [parse(text) for text in texts]
        if None in values:
            bad = values.index(None)
            self.refuse(codes == bad, f"{texts[bad].strip()!r} at position {first} is not {what}")
        column: NDArray[Any] = np.array(values)[codes]
        return column

    def whole(self, first: int, last: int, what: str) -> NDArray[Any]:
        return self.field(first, last, what, lambda t: int(t) if _WHOLE.fullmatch(t) else None)

    def decimal(self, first: int, last: int, what: str, low: float, high: float) -> NDArray[Any]:
        def parse(text: str) -> float | None:
            return float(text) if _DECIMAL.fullmatch(text) and low <= float(text) <= high else None

        return self.field(first, last, f"{what} from {low:,.0f} to {high:,.0f}", parse)


def _offers(cab: _Lines) -> pd.DataFrame:
    offers = pd.DataFrame(
        {
            "offer": cab.whole(1, 10, "an offer's number"),
            "version": cab.whole(11, 15, "a version"),
            "unit": cab.field(16, 22, "a unit's code", lambda text: text.strip().upper() or None),
            "sell": cab.field(53, 53, "C (purchase) or V (sale)", {"C": False, "V": True}.get),
            "fixed_eur": cab.decimal(55, 71, "a fixed term", 0, MAX_FIXED_EUR),
            "border": cab.whole(79, 80, "a border's code"),
        }
    )
    cab.refuse(offers["offer"].duplicated(), "this offer's number is on an earlier line too")
    offers["zone"] = offers["border"].map(ZONE_OF_BORDER)
    cab.refuse(
        offers["zone"].isna(),
        "only offers in Spain (1), Portugal (2), Andorra (4) and Morocco (5) are modelled",
        "Check the code at position 79",
    )
    return offers


def _steps(det: _Lines) -> pd.DataFrame:
    steps = pd.DataFrame(
        {
            "offer": det.whole(1, 10, "an offer's number"),
            "version": det.whole(11, 15, "a version"),
            "period": det.whole(16, 18, "a period"),
            "block": det.whole(19, 20, "a block's number"),
            "step": det.whole(21, 22, "a step's number"),
            "group": det.whole(23, 24, "an exclusive group"),
            "price": det.decimal(25, 41, "a price", -MAX_PRICE, MAX_PRICE),
            "power_mw": det.decimal(42, 48, "a power", 0, 1e5),
            "minimum_mw": det.decimal(49, 55, "a minimum volume", 0, 1e5),
            "ratio": det.decimal(56, 60, "an acceptance ratio", 0, 1),
        }
    )
    det.refuse(~steps["period"].between(1, 100), "periods run from 1 to 100")
    det.refuse(
        steps.duplicated(["offer", "period", "block", "step"]),
        "this step is on an earlier line too",
    )
    in_block, terms = steps["block"] > 0, ["price", "group", "ratio"]
    unmodelled = {
        "an exclusive group or acceptance ratio outside a block": ~in_block
        & ((steps["group"] > 0) | (steps["ratio"] > 0)),
        "a minimum volume in a block": in_block & (steps["minimum_mw"] > 0),
        "a block whose price, group or ratio varies": in_block
        & (steps[terms] != steps.groupby(["offer", "block"])[terms].transform("first")).any(axis=1),
    }
    for problem, bad in unmodelled.items():
        det.refuse(bad, f"{problem} is not modelled", "Use the file as OMIE publishes it")
    return steps


def parse_bids(cab_name: str, cab_data: bytes, det_name: str, det_data: bytes) -> BidLines:
    cab, det = _Lines(cab_name, cab_data, "CAB"), _Lines(det_name, det_data, "DET")
    offers, steps = _offers(cab), _steps(det)
    table = steps.merge(offers, "left", ["offer", "version"]).drop(columns="version")
    det.refuse(
        table["unit"].isna(),
        f"{cab_name} has no offer of this number and version",
        "Give the whole CAB and DET of one day",
    )
    empty = ~offers["offer"].isin(steps["offer"])
    if empty.iloc[-1]:
        raise InputError(
            f"{det_name}: the file is cut short: it has no steps for the last offer of "
            f"{cab_name}. Download it again"
        )
    idle = (offers["fixed_eur"] > 0) & ~offers["offer"].isin(steps["offer"][steps["block"] == 0])
    warnings = [
        f"{cab_name} has {count(int(found.sum()), 'offer')} {problem}, such as that of "
        f"{offers['unit'][found].iloc[0]}"
        for found, problem in (
            (empty, f"with no steps in {det_name}"),
            (idle & ~empty, "with only blocks, to which the fixed term does not apply"),
        )
        if found.any()
    ]
    return BidLines(table, warnings)
