"""Coefficients for any hour of any year, among the members who belong on that day."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from peerwatt.market.community.coefficients import MILLION, in_millionths
from peerwatt.market.community.devices import Ints
from peerwatt.market.sharing.settlement import Mask
from peerwatt.market.tariffs.money import Floats
from peerwatt.market.tariffs.periods import Indices, Times

PatternPart = Literal["hour", "weekend", "month", "quarter"]
PATTERN_CELLS = 12 * 2 * 24


class Hours(NamedTuple):
    """Their starts on the local clock, and how many hours of their year have really passed."""

    times: Times
    of_year: Indices

    @property
    def days(self) -> Times:
        return self.times.astype("datetime64[D]")

    @property
    def in_odd_week(self) -> Mask:
        """By ISO 8601, where a week belongs to the year of its Thursday."""
        thursday = self.days - (self.days.astype(np.intp) + 3) % 7 + 3
        return np.asarray(
            (thursday - thursday.astype("datetime64[Y]")).astype(np.intp) // 7 % 2 == 0
        )

    @property
    def in_leap_year(self) -> Mask:
        years = self.times.astype("datetime64[Y]")
        return np.asarray(((years + 1).astype("datetime64[D]") - years).astype(np.intp) == 366)

    def of_common_year(self) -> Indices:
        """From 0 to 8759, as the distributor counts them: 29 February repeats the 28th."""
        return np.asarray(self.of_year - 24 * (self.in_leap_year & (self.of_year >= 59 * 24)))

    def of_leap_year(self) -> Indices:
        """From 0 to 8783. Other years skip the hours of 29 February."""
        return np.asarray(self.of_year + 24 * (~self.in_leap_year & (self.of_year >= 59 * 24)))

    def pattern(self, parts: Collection[PatternPart]) -> Indices:
        """A number below PATTERN_CELLS, the same for hours that are alike in all of `parts`."""
        # The distributor's file has no 29 February, so that day cannot be of another kind.
        days = self.days - (self.in_leap_year & (self.of_year // 24 == 59)).astype(np.intp)
        month = days.astype("datetime64[M]").astype(np.intp) % 12
        season = month if "month" in parts else month // 3 * ("quarter" in parts)
        weekend = ~np.is_busday(days) & ("weekend" in parts)
        hour = (self.times.astype("datetime64[h]") - self.days).astype(np.intp) * ("hour" in parts)
        return np.asarray((season * 2 + weekend) * 24 + hour)


@dataclass(frozen=True, eq=False)
class Membership:
    """Each member's first and last day. A stretch is a run of days with the same members."""

    first_day: Times
    last_day: Times

    @cached_property
    def starts(self) -> Times:
        """The first day of each stretch."""
        return np.unique(np.concatenate([self.first_day, self.last_day + 1]))

    @cached_property
    def present(self) -> Mask:
        """By member and stretch. Nobody is present in the last."""
        return (self.first_day[:, None] <= self.starts) & (self.starts <= self.last_day[:, None])

    def stretch(self, hours: Hours) -> Indices:
        """Days before the first member joins count as the last stretch."""
        return np.asarray(
            (np.searchsorted(self.starts, hours.days, "right") - 1) % len(self.starts)
        )


@dataclass(frozen=True, eq=False)
class Coefficients:
    """`weights` has a row for each member, and `column_of` says which column an hour takes.

    In each hour the weights of the members present are scaled to add up to exactly 1.
    """

    membership: Membership
    weights: Floats
    column_of: Callable[[Hours], Indices] = lambda hours: np.zeros_like(hours.of_year)

    def millionths(self, hours: Hours) -> Ints:
        """By member and hour."""
        stretches = len(self.membership.starts)
        cases, case_of_hour = np.unique(
            self.column_of(hours) * stretches + self.membership.stretch(hours), return_inverse=True
        )
        present = self.membership.present[:, cases % stretches]
        # The distributor's file needs coefficients even for hours in which nobody belongs.
        present |= ~present.any(axis=0)
        weights = self.weights[:, cases // stretches] * present
        weights = np.where(weights.any(axis=0), weights, present)
        return in_millionths(weights.T).T.take(case_of_hour, axis=1)

    def shares(self, hours: Hours) -> Floats:
        return self.millionths(hours) / MILLION
