"""Dates and times of day as files spell them. Each distinct text is parsed once."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from peerwatt.files.cells import DistinctTexts, Mask, Place, flags, matching
from peerwatt.files.series.clock import DAY, Minutes, distinct
from peerwatt.files.wording import setting

_MONTHS = (
    "jan|ene", "feb", "mar", "apr|abr", "may", "jun", "jul", "aug|ago", "sep|set", "oct", "nov",
    "dec|dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun|lun|mar|mi[eé]|jue|vie|s[aá]b|dom)[a-z]*\.?,? +)?"
_TIME = (
    r"(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)? ?h?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|cest|cet)? ?(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
)
_DATE = (
    rf"(?P<a>\d{{1,4}}|{_MONTH})(?: de |[-/. ])(?P<b>\d{{1,2}}|{_MONTH})(?: de |, |[-/. ])"
    r"(?P<c>\d{4}|\d{1,2})"
)
NAMED_DATE = rf"{_WEEKDAY}{_DATE}"
_STAMP = rf"^{NAMED_DATE}(?:(?:t|_|,? +| - |:){_TIME})?$"
_COMPACT_DATE = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)"
_COMPACT_TIME = r"[t:_ ]?(\d\d):?(\d\d)?:?(\d\d)?(z|[+-][\d:]+)?$"
_UNIX = r"^1\d{9}(?:\d{3}|\.0+)?$"
# What may follow a stamp: the interval's end, or the name of the zone whose offset it gave.
_SEASON = r"(?: \([cew]es?t(?:/[cew]es?t)?\))?"
_TAIL = (
    rf"(:\d\d){_SEASON} (?:-|–|a|to) (?:\d+[-/.]\d+[-/.]\d+ )?\d\d?:\d\d(?::\d\d)?{_SEASON}$"
    r"|(z|[+-]\d\d:\d\d)\[[\w/+-]+\]$"
)
_ANY_STAMP = re.compile(rf"{_STAMP}|{_COMPACT_DATE}(?:$|{_COMPACT_TIME}| \d\d?:)|{_UNIX}")
_HOUR = rf"^(?:1899-12-3[01] )?{_TIME}$"
_SPAN = r"^(\d{1,2}(?::\d\d)?) ?h? ?(?:-|–|a|to) ?\d{1,2}(?::\d\d)? ?h?$"
_ZONE_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "cet": 60, "cest": 120}


@dataclass(frozen=True)
class Stamps:
    """Per row: days since 1970, seconds into the day (24:00 is 86400) and any UTC offset."""

    days: Minutes
    seconds: Minutes
    offset_minutes: Minutes | None = None
    numbered: bool = False  # the hours are bare numbers, which may count the day's periods
    spans: bool = False  # the hours were written "00-01", and `seconds` is the start
    note: str | None = None

    def take(self, rows: Minutes) -> "Stamps":
        offsets = None if self.offset_minutes is None else self.offset_minutes[rows]
        return Stamps(
            self.days[rows], self.seconds[rows], offsets, self.numbered, self.spans, self.note
        )


def looks_like_stamp(cell: str) -> bool:
    text = " ".join(cell.lower().split()).lstrip("'")
    return len(text) < 64 and _ANY_STAMP.match(re.sub(_TAIL, r"\1\2", text)) is not None


def looks_like_time_of_day(cell: str) -> bool:
    return ":" in cell and re.match(f"{_HOUR}|{_SPAN}", cell.strip().lower()) is not None


def _tidy(texts: pa.Array) -> pa.Array:
    lowered = pc.utf8_trim(pc.utf8_lower(texts), " \t\xa0'")
    return pc.replace_substring_regex(lowered, r"[\s\x{a0}\x{202f}]{2,}|[\x{a0}\x{202f}]", " ")


def _integers(texts: pa.Array) -> Minutes:
    return np.asarray(pc.cast(pc.utf8_lpad(texts, 1, "0"), pa.int64()), dtype=np.int64)


def parse_stamps(
    dates: pa.Array,
    hours: pa.Array | None,
    place: Place,
    order: str | None,
    usual_order: str | None = None,
) -> Stamps:
    """Parse a column of dates or stamps. `hours` counts only if that column has no times."""
    column = DistinctTexts(dates, place)
    texts = _tidy(column.texts)
    if matching(texts, _UNIX).all():
        unix = _integers(pc.utf8_slice_codeunits(texts, 0, 10))[column.of_row]
        return Stamps(unix // 86400, unix % 86400, np.zeros_like(unix))
    if tail := re.search(_TAIL, texts[0].as_py()):
        texts = pc.replace_substring_regex(texts, _TAIL, r"\1\2")
    if matching(texts, r"^\d{8}").any():
        texts = pc.replace_substring_regex(
            texts, _COMPACT_DATE + _COMPACT_TIME, r"\1-\2-\3 \4:\5:\6\7"
        )
        texts = pc.replace_substring_regex(texts, r":+($|[z+-])", r"\1")
        texts = pc.replace_substring_regex(texts, _COMPACT_DATE + "($| )", r"\1-\2-\3\4")
    parts = pc.extract_regex(texts, _STAMP)
    column.refuse(
        flags(parts.is_null()), "is not a date. Write it as 2024-03-31 14:00, or remove the row"
    )
    seconds, offsets = _time_of_day(parts, column)
    timed = bool(seconds.any())
    days, note = _days(parts, column, order, usual_order, timed or hours is not None)
    days = days[column.of_row]
    numbered, spans = False, tail is not None and tail[1] is not None
    if hours is not None and not timed:
        column = DistinctTexts(hours, place)
        texts = _tidy(column.texts)
        spans = bool(matching(texts, _SPAN).all())
        texts = pc.replace_substring_regex(texts, _SPAN, r"\1") if spans else texts
        texts = pc.replace_substring_regex(texts, r"^h?(\d+)(?:[.,]0+)?$", r"\1")
        if matching(texts, r"^\d{4}$").all():
            texts = pc.replace_substring_regex(texts, r"^(\d\d)", r"\1:")
        numbered = bool(matching(texts, r"^\d{1,3}$").all())
        if numbered:
            seconds, offsets = _integers(texts) * 3600, None
        else:
            parts = pc.extract_regex(texts, _HOUR)
            column.refuse(flags(parts.is_null()), "is not an hour. Write it as 14 or 14:00")
            seconds, offsets = _time_of_day(parts, column, last_hour=25)
    by_row = None if offsets is None else offsets[column.of_row]
    return Stamps(days, seconds[column.of_row], by_row, numbered, spans, note)


def _time_of_day(
    parts: pa.StructArray, column: DistinctTexts, last_hour: int = 24
) -> tuple[Minutes, Minutes | None]:
    hour, minute = _integers(parts.field("hour")), _integers(parts.field("minute"))
    second_text = pc.utf8_lpad(pc.replace_substring(parts.field("second"), ",", "."), 1, "0")
    second = np.rint(pc.cast(second_text, pa.float64()).to_numpy()).astype(np.int64)
    morning, evening = (flags(pc.equal(parts.field("half"), half)) for half in "ap")
    wrong = (minute > 59) | (second > 60) | (morning & (hour > 12))
    hour = np.where(morning | evening, hour % 12 + 12 * evening, hour)
    seconds = hour * 3600 + minute * 60 + second
    column.refuse(wrong | (seconds > last_hour * 3600), "is not a time of day. Correct it")

    sign, zone = parts.field("sign"), parts.field("zone")
    stated = flags(pc.not_equal(sign, "")) | flags(pc.not_equal(zone, ""))
    if not stated.any():
        return seconds, None
    column.refuse(~stated, "has no UTC offset, and other rows have one. Write all alike")
    offsets = _integers(parts.field("zh")) * 60 + _integers(parts.field("zm"))
    column.refuse(offsets > 14 * 60, "has an impossible UTC offset. Correct it")
    offsets = np.where(flags(pc.equal(sign, "-")), -offsets, offsets)
    for name, offset in _ZONE_OFFSETS.items():
        offsets = offsets + offset * flags(pc.equal(zone, name))
    return seconds, offsets


def _field(texts: pa.Array) -> tuple[Minutes, Mask]:
    """A date's field as a number, and where it was a month's name."""
    named = matching(texts, "^[a-z]")
    if named.any():
        for number, names in enumerate(_MONTHS, start=1):
            texts = pc.replace_substring_regex(texts, f"^(?:{names}).*", str(number))
    return _integers(texts), named


def _days(
    parts: pa.StructArray, column: DistinctTexts, order: str | None, usual: str | None, timed: bool
) -> tuple[Minutes, str | None]:
    (a, a_named), (b, b_named) = _field(parts.field("a")), _field(parts.field("b"))
    c = _integers(parts.field("c"))
    year_first = (a > 99) | ((order == "ymd") & (c < 100))
    year = np.where(year_first, a, c)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)

    def reading(month_first: bool) -> tuple[Minutes, Mask]:
        swap = ~year_first & (a_named | (month_first & ~b_named))
        month = np.where(swap, a, b)
        day = np.where(year_first, c, np.where(swap, b, a))
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + (day - 1)
        wrong = (month < 1) | (month > 12) | (dates.astype("datetime64[M]") != months)
        return dates.astype(np.int64), wrong | (year < 1900) | (year > 2200)

    readings = {"dmy": reading(False), "mdy": reading(True)}
    note = None
    if order is None:
        order, note = _settle_order(readings, column, usual, timed)
        if (~year_first & (c < 100)).any() and not (usual and b_named.all()):
            note = (note + " " if note else "") + (
                f"Years have two digits, and were taken to come last. If they come first, add "
                f"{setting('date_order', 'ymd')}."
            )
    days, wrong = readings["mdy" if order == "mdy" else "dmy"]
    column.refuse(
        wrong & ~year_first,
        f"is not a date in {order} order. Correct it, or add "
        + setting("date_order", "dmy" if order == "mdy" else "mdy"),
    )
    column.refuse(wrong, "is not a date from 1900 to 2200. Correct it")
    return days, note


def _settle_order(
    readings: dict[str, tuple[Minutes, Mask]], column: DistinctTexts, usual: str | None, timed: bool
) -> tuple[str, str | None]:
    (dmy, dmy_wrong), (mdy, mdy_wrong) = readings["dmy"], readings["mdy"]
    if dmy_wrong.any() or mdy_wrong.any():
        return ("mdy" if mdy_wrong.sum() < dmy_wrong.sum() else "dmy"), None
    if (dmy == mdy).all():
        return "dmy", None
    # Readings through each day, on days that follow each other in only one order, settle it.
    unbroken = [
        order for order, (days, _) in readings.items() if (np.diff(distinct(days)) == 1).all()
    ]
    if timed and len(unbroken) == 1:
        other = "mdy" if unbroken == ["dmy"] else "dmy"
        note = (
            f"Dates were read in {unbroken[0]} order, the only one in which the days follow each "
            f"other. If that is wrong, add {setting('date_order', other)}."
        )
        return unbroken[0], None if unbroken[0] == usual else note
    if usual is None:
        column.refuse(
            dmy != mdy,
            f"is ambiguous: day/month or month/day? Add {setting('date_order', 'dmy')} for the "
            'day first, or "mdy"',
        )
    return usual or "dmy", None


def clock_minutes(stamps: Stamps) -> Minutes:
    """Minutes since 1970 on the file's clock, to the nearest minute."""
    return stamps.days * DAY + (stamps.seconds + 30) // 60
