"""The ways to choose coefficients, and how each compares with the present ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.coefficients import HOURS, code_key, read_coefficients
from peerwatt.files.wording import listing
from peerwatt.market.sharing.coefficients import Coefficients
from peerwatt.market.sharing.fitting import fit, hindsight_shares, mean_consumption_kwh
from peerwatt.market.sharing.settlement import Roof, settle
from peerwatt.market.tariffs.money import Floats
from peerwatt.studies.share.period import Period, membership_of
from peerwatt.studies.share.scenario import Member, Scenario

SIMPLE = ("agreed", "equal", "consumption", "power")
FITTED = ("best", "best-hourly", "no-loss", "no-loss-hourly")
HINDSIGHT = "hindsight"
# Shares that were rounded by hand, such as twelve of 0.083, are scaled.
_SUM_TOLERANCE = 0.005
_SHORTEST_AGREEMENT_DAYS = 120


@dataclass(frozen=True, eq=False)
class Option:
    """One rule's outcome for each member. Costs are of energy, before taxes.

    `held_out_cost` is that of the even weeks, for which a fitted rule saw only the odd ones.
    """

    name: str
    share: Floats
    self_consumed_kwh: Floats
    energy_cost: Floats
    held_out_cost: Floats | None


@dataclass(frozen=True, eq=False)
class Comparison:
    options: Sequence[Option]
    present: Option
    chosen: Option

    def gain(self, option: Option) -> Floats:
        return self.present.energy_cost - option.energy_cost

    def held_out_gain(self, option: Option) -> Floats | None:
        if self.present.held_out_cost is None or option.held_out_cost is None:
            return None
        return self.present.held_out_cost - option.held_out_cost


class Agreement(NamedTuple):
    """Whom the distributor's file may list, and their coefficients."""

    members: Sequence[Member]
    coefficients: Coefficients


class Rules:
    """A rule is one of SIMPLE or FITTED, or a file."""

    def __init__(self, scenario: Scenario, everybody: Sequence[Member], period: Period) -> None:
        self._scenario, self._everybody, self._period = scenario, everybody, period
        unshared = [m.label for m in period.members if m.section.share is None]
        stated = scenario.file.coefficients
        self.present: str | Path = "equal" if unshared else "agreed"
        self._stated = self._named(stated, scenario.path.parent) if stated else self.present
        if self._stated not in FITTED:
            self.present = self._stated
        if (
            0 < len(unshared) < len(period.members)
            and self.present == "equal"
            and stated != "equal"
        ):
            scenario.warnings.append(
                f"The present coefficients are taken to be equal, since {listing(unshared)} "
                "has no share."
            )
        self._known: dict[str | Path, Coefficients] = {}

    def choose(self, name: str | Path | None, everything: bool) -> tuple[Coefficients, Comparison]:
        """A fitted rule is always shown beside those under which nobody loses."""
        chosen = self._stated if name is None else self._named(name, Path())
        wanted = {"equal", "consumption", chosen, self.present}
        if None not in self._powers():
            wanted.add("power")
        if chosen in FITTED or everything:
            wanted |= set(FITTED) if everything else {"best", "no-loss", "no-loss-hourly"}
        files = [rule for rule in (self.present, chosen) if isinstance(rule, Path)]
        order: list[str | Path] = [*files, *(r for r in (*SIMPLE, *FITTED) if r in wanted)]
        options = {rule: self._option(rule) for rule in dict.fromkeys(order)}
        shares = hindsight_shares(self._period.roof)
        bound = self._judged(HINDSIGHT, shares, shares)
        self._warn_of_changes()
        comparison = Comparison([*options.values(), bound], options[self.present], options[chosen])
        return self._coefficients(chosen), comparison

    def agreement(self, rule: str, settled: Coefficients, years: Sequence[int]) -> Agreement:
        """A year can have members whom the days settled do not. Some rules can give them a part."""
        members = [
            member
            for member in self._everybody
            if member in self._period.members or any(map(member.belongs_in, years))
        ]
        weights = [member.section.share if rule == "agreed" else 1.0 for member in members]
        if rule in ("agreed", "equal") and None not in weights:
            column = np.array(weights, dtype=float)[:, None]
            return Agreement(members, Coefficients(membership_of(members), column))
        if absent := [member.label for member in members if member not in self._period.members]:
            self._scenario.warnings.append(
                f"The distributor's file gives nothing to {listing(absent)}, who belong in its "
                "year but not on the days settled. Before sending it, give every member a share "
                "and use the rule 'agreed'."
            )
        return Agreement(self._period.members, settled)

    def _named(self, name: str | Path, folder: Path) -> str | Path:
        if name in (*SIMPLE, *FITTED):
            return name
        for path in (folder / name, self._scenario.path.parent / name):
            if path.exists():
                return path
        raise InputError(
            f"coefficients (--coefficients): {str(name)!r:.200} is neither a file nor one of "
            + ", ".join((*SIMPLE, *FITTED))
        )

    def _option(self, rule: str | Path) -> Option:
        hours, roof = self._period.hours, self._period.roof
        shares = unseen = self._coefficients(rule).shares(hours)
        if rule in FITTED:
            unseen = self._fitted(str(rule), roof.only(hours.in_odd_week)).shares(hours)
        return self._judged(str(rule), shares, unseen)

    def _judged(self, name: str, shares: Floats, unseen: Floats) -> Option:
        roof, odd = self._period.roof, self._period.hours.in_odd_week
        accounts, held_out_cost = settle(roof, shares), None
        if roof.settled[:, odd].any() and roof.settled[:, ~odd].any():
            held_out_cost = settle(roof.only(~odd), unseen).energy_cost.sum(axis=1)
        sun = roof.generation_kwh + 1e-12
        spans = zip(shares, self._period.spans, strict=True)
        return Option(
            name,
            np.array([np.average(row[span], weights=sun[span]) for row, span in spans]),
            accounts.self_consumed_kwh.sum(axis=1),
            accounts.energy_cost.sum(axis=1),
            held_out_cost,
        )

    def _coefficients(self, rule: str | Path) -> Coefficients:
        if rule not in self._known:
            if isinstance(rule, Path):
                self._known[rule] = self._from_file(rule)
            elif rule in FITTED:
                self._known[rule] = self._fitted(rule, self._period.roof)
            else:
                with self._scenario.at("members"):
                    weights = self._weights(rule)
                self._known[rule] = Coefficients(self._period.membership, weights[:, None])
        return self._known[rule]

    def _fitted(self, rule: str, roof: Roof) -> Coefficients:
        period, no_loss = self._period, rule.startswith("no-loss")
        start = self._coefficients(self.present)
        if not no_loss and roof.settled.any():
            start = Coefficients(period.membership, mean_consumption_kwh(roof)[:, None])
        pattern = self._scenario.file.pattern if rule.endswith("hourly") else ()
        return fit(roof, period.hours, pattern, start, no_loss=no_loss)

    def _weights(self, rule: str) -> Floats:
        members = self._period.members
        if rule == "equal":
            return np.ones(len(members))
        if rule == "consumption":
            return mean_consumption_kwh(self._period.roof)
        agreed = rule == "agreed"
        values = [member.section.share for member in members] if agreed else self._powers()
        if lacking := [m.label for m, value in zip(members, values, strict=True) if value is None]:
            key = "share" if agreed else "contract or contracted_kw"
            raise InputError(
                f"the rule {rule!r} needs everybody's {key}. Add it for {listing(lacking)}"
            )
        weights = np.array(values, dtype=float)
        if agreed:
            self._check_agreed(weights)
        return weights

    def _powers(self) -> list[float | None]:
        return [
            member.section.contracted_kw
            or (max(supply.contract.terms().contracted_kw) if supply else None)
            for member, supply in zip(self._period.members, self._period.supplies, strict=True)
        ]

    def _check_agreed(self, shares: Floats) -> None:
        """They must add up to 1 for all the members, or for those of some day."""
        everybody = np.array([member.section.share or 0.0 for member in self._everybody])
        sums = np.append(everybody @ membership_of(self._everybody).present, everybody.sum())
        if np.abs(sums - 1).min() > _SUM_TOLERANCE:
            nearest = sums[np.abs(sums - 1).argmin()]
            raise InputError(f"the shares add up to {nearest:.6f}. Make them add up to 1")
        self._note_scaling(Coefficients(self._period.membership, shares[:, None]))

    def _note_scaling(self, given: Coefficients) -> None:
        hours, membership = self._period.hours, self._period.membership
        present = membership.present[:, membership.stretch(hours)]
        sums = (given.weights[:, given.column_of(hours)] * present).sum(axis=0)
        wrong = (np.abs(sums - 1) > 1e-6 * len(present)) & present.any(axis=0)
        if wrong.any():
            self._scenario.warnings.append(
                f"On {hours.days[wrong.argmax()]} the members' coefficients add up to "
                f"{sums[wrong.argmax()]:.6f}. Wherever they do not add up to 1, they are scaled to."
            )

    def _from_file(self, path: Path) -> Coefficients:
        file, period = read_coefficients(path), self._period
        rows = {code_key(code): row for row, code in enumerate(file.codes)}

        def row_of(member: Member) -> int | None:
            return rows.get(code_key(member.cups or member.id), rows.get(code_key(member.id)))

        if lacking := [member.label for member in period.members if row_of(member) is None]:
            raise InputError(
                f"{path}: has no row for {listing(lacking)}. Add one, or correct the member's cups"
            )
        claimed = {row_of(member) for member in self._everybody}
        if strangers := [code for row, code in enumerate(file.codes) if row not in claimed]:
            raise InputError(f"{path}: no member has the CUPS {listing(strangers)}. Add the member")
        weights = file.shares[[row_of(member) or 0 for member in period.members]]
        given = Coefficients(period.membership, weights)
        if weights.shape[1] > 1:
            years = {day.year for day in period.calendar.dates}
            if file.year is not None and years != {file.year}:
                self._scenario.warnings.append(
                    f"{path.name} is for {file.year}. Its hours are used for other years too, in "
                    "which the weekends fall on other dates."
                )
            leap = weights.shape[1] > HOURS
            given = Coefficients(
                period.membership,
                weights,
                lambda hours: hours.of_leap_year() if leap else hours.of_common_year(),
            )
        self._note_scaling(given)
        return given

    def _warn_of_changes(self) -> None:
        dates = self._period.calendar.dates
        changes: list[date] = self._period.membership.starts.tolist()
        for earlier, later in pairwise(day for day in changes if dates[0] < day <= dates[-1]):
            if (later - earlier).days < _SHORTEST_AGREEMENT_DAYS:
                self._scenario.warnings.append(
                    f"The members change on {earlier} and again on {later}, but a distributor "
                    "takes new coefficients at most every four months."
                )
                return
