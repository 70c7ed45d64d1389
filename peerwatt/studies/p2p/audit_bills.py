"""Check each home's bills against its coordinator's settlements."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypedDict

from peerwatt.agents.community.entries import Bill, DaySettlement
from peerwatt.agents.runtime.journal import Journal, JournalError


class Provisional(TypedDict):
    """A day whose bills may still change. `interval` is its first."""

    interval: int
    date: str | None
    members: list[str]
    reason: str


@dataclass
class BillCheck:
    cents: dict[str, int] = field(default_factory=lambda: defaultdict(int))
    conflicts: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    provisional: list[Provisional] = field(default_factory=list)


def check_bills(journals: Mapping[str, Journal]) -> BillCheck:
    """A home's bill for a day must be the one in its coordinator's settlement."""
    check = BillCheck()
    settled: dict[tuple[int, str], list[int]] = {}
    billed: dict[tuple[int, str], list[int]] = {}
    for name, journal in journals.items():
        try:
            for interval, _, settlement in DaySettlement.read_all(journal):
                cents = settlement.cents
                settled |= {(interval, home): list(map(int, cents[home])) for home in cents}
                if unread := list(settlement.unread):
                    check.provisional.append(
                        Provisional(
                            interval=interval,
                            date=settlement.date,
                            members=unread,
                            reason="no meter readings",
                        )
                    )
            for interval, _, bill in Bill.read_all(journal):
                billed[interval, name] = list(map(int, bill.lines))
        except (JournalError, KeyError, TypeError, ValueError):
            raise JournalError(f"{name}'s journal holds a damaged bill") from None
    for (interval, home), lines in (settled | billed).items():
        check.cents[home] += sum(lines)
        if home not in journals and home not in check.unchecked:
            check.unchecked.append(home)
        if settled.get((interval, home), lines) != lines:
            check.conflicts.append(
                f"interval {interval}: {home} was billed {lines} cents, and its coordinator "
                f"settled {settled[interval, home]}"
            )
    if billed and not settled:
        check.unchecked.append("the coordinator")
    return check


def describe(day: Provisional) -> str:
    when = day["date"] or f"the day from interval {day['interval']}"
    return f"Provisional: {when}, {day['reason']}: {', '.join(day['members'])}."
