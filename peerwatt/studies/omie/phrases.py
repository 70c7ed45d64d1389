"""Steps and hours as they are typed, on the command line and in the dashboard."""

import re
from collections.abc import Sequence
from typing import Any

from peerwatt.errors import InputError
from peerwatt.studies.omie.edits import StepChange
from peerwatt.studies.omie.experiment import NewUnit


def parse_hours(option: str, text: str | None) -> list[int]:
    found = re.fullmatch(r"([0-9]{1,2})-([0-9]{1,2})", text or "0-24")
    if not found or max(map(int, found.groups())) > 24:
        raise InputError(f"{option} {text!r}: write clock hours from 0 to 24, as in 9-18")
    start, end = map(int, found.groups())
    return [hour % 24 for hour in range(start, end if end >= start else end + 24)]


def parse_new_unit(
    steps: Sequence[str], side: Any, zone: str | None, hours: str | None
) -> NewUnit | None:
    if not (steps or side or zone or hours):
        return None
    parsed = []
    for text in steps:
        try:
            power_mw, price = map(float, text.split("@"))
        except ValueError:
            raise InputError(f"--new-unit {text!r}: write MW@PRICE, as in 500@20.5") from None
        parsed.append((power_mw, price))
    clock = parse_hours("--new-hours", hours)
    return NewUnit(parsed, side or "sell", (zone or "ES").upper(), clock)


def parse_steps(option: str, texts: Sequence[str] | None) -> dict[int, StepChange]:
    changes: dict[int, StepChange] = {}
    for text in texts or ():
        number, _, terms = text.partition("=")
        parts = terms.partition("@")[::2]
        try:
            power_mw, price = (float(part) if part else None for part in parts)
            key = int(number)
        except ValueError:
            power_mw = price = None
        if power_mw is None and price is None:
            raise InputError(f"{option} {text!r}: write N=MW@PRICE, as in 2=150@45, 2=150 or 2=@45")
        if key in changes:
            raise InputError(f"{option} {key} is given twice. Write it once, as {key}=MW@PRICE")
        changes[key] = power_mw, price
    return changes
