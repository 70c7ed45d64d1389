"""OMIE's published day-ahead prices, in both layouts."""

from dataclasses import dataclass
from datetime import date

from peerwatt.errors import InputError
from peerwatt.files.numbers import parse_number
from peerwatt.files.omie.heading import Heading
from peerwatt.files.omie.periods import number_periods, period_count
from peerwatt.files.omie.text import cells_of, is_blank, parse_date, usual_decimal
from peerwatt.files.text import decode
from peerwatt.files.wording import fold_letters

# A line's number, a period's label, a zone and a price, as written.
_Entry = tuple[int, str, str, str]


@dataclass(frozen=True)
class PublishedDay:
    """Each zone's prices in EUR/MWh, period 1 first. Portugal joined in July 2007."""

    day: date
    step_minutes: int
    prices: dict[str, list[float]]


def parse_prices(name: str, data: bytes, heading: Heading) -> list[PublishedDay]:
    """A file holds one day, unless several marginalpdbc files were joined into it."""
    lines = [
        (number, cells_of(line, heading.delimiter))
        for number, line in enumerate(decode(data, name).split("\n"), start=1)
        if number > heading.line and not is_blank(line)
    ]
    if heading.kind == "price columns":
        entries, in_cents = _column_entries(lines)
        return [_published_day(name, heading.day, entries, in_cents)]
    return [
        # This layout names no unit. Only cent/kWh, given up in 2010, had three decimals.
        _published_day(name, day, entries, day.year <= 2010 and _has_three_decimals(entries))
        for day, entries in _row_entries(name, lines).items()
    ]


def _column_entries(lines: list[tuple[int, list[str]]]) -> tuple[list[_Entry], bool]:
    entries: list[_Entry] = []
    in_cents = False
    for number, cells in lines[1:]:
        label = fold_letters(cells[0])
        if label.startswith("precio marginal"):
            in_cents = "cent" in label
            zone = "PT" if "portug" in label else "ES"
            columns = zip(lines[0][1][1:], cells[1:], strict=False)
            entries += [(number, period, zone, text) for period, text in columns if period or text]
    return entries, in_cents


def _row_entries(name: str, lines: list[tuple[int, list[str]]]) -> dict[date, list[_Entry]]:
    days: dict[date, list[_Entry]] = {}
    for number, cells in lines:
        if fold_letters(cells[0]) == "marginalpdbc":
            continue
        day = parse_date("-".join(cells[:3]))
        if day is None or len(cells) < 6 or any(cells[6:]):
            raise InputError(f"{name}, line {number}: expected year;month;day;period;PT;ES;")
        days.setdefault(day, []).extend(
            [(number, cells[3], "ES", cells[5]), (number, cells[3], "PT", cells[4])]
        )
    return days


def _has_three_decimals(entries: list[_Entry]) -> bool:
    return any(len(text.replace(",", ".").partition(".")[2]) == 3 for *_, text in entries)


def _published_day(name: str, day: date, entries: list[_Entry], in_cents: bool) -> PublishedDay:
    periods, step_minutes = number_periods(day, [label for _, label, _, _ in entries])
    count = period_count(day, step_minutes)
    texts = [text for *_, text in entries]
    # No published price has thousands without decimals, so a lone point is a decimal point.
    decimal = usual_decimal(texts) if any("," in text for text in texts) else "."
    zones: dict[str, dict[int, float]] = {"ES": {}}
    for (line, label, zone, text), period in zip(entries, periods, strict=True):
        price = parse_number(text, decimal)
        if not period:
            raise InputError(f"{name}, line {line}: {day} has {count} periods, and no {label!r}")
        if price is None:
            raise InputError(f"{name}, line {line}: the price {text!r} is not a number")
        price = round(price * 10, 6) if in_cents else price
        if zones.setdefault(zone, {}).setdefault(period, price) != price:
            raise InputError(f"{name}, line {line}: period {label} of {day} has two prices")
    for zone, prices in zones.items():
        if len(prices) < count:
            missing = min(set(range(1, count + 1)) - set(prices))
            raise InputError(
                f"{name}: {day} has {count} periods, but period {missing} has no {zone} price. "
                "Download the file again"
            )
    ordered = {zone: [prices[key] for key in sorted(prices)] for zone, prices in zones.items()}
    return PublishedDay(day, step_minutes, ordered)
