"""Missing readings, as runs of days."""

from collections.abc import Iterator

import numpy as np

from peerwatt.market.sharing.coefficients import Hours
from peerwatt.market.sharing.settlement import Mask
from peerwatt.results.statement import MissingDays
from peerwatt.studies.share.period import Period

_RUNS_IN_WARNING = 5


def of_member(period: Period, row: int) -> list[MissingDays]:
    return _runs(period.hours, period.estimated[row], period.unread[row])


def of_plant(period: Period, span: slice = slice(None)) -> list[MissingDays]:
    hours = Hours(period.hours.times[span], period.hours.of_year[span])
    return _runs(hours, period.plant.estimated[span], np.isnan(period.plant.kwh[span]))


def warnings(period: Period) -> Iterator[str]:
    if _lacks_most_nights(period):
        yield 'If the plant\'s file only leaves out the nights, add fill = "zero" to generation.'
    meters = [("The plant", of_plant(period))]
    meters += [(m.label, of_member(period, row)) for row, m in enumerate(period.members)]
    for label, runs in meters:
        for estimated, fate in ((False, "left out of the figures"), (True, "estimated")):
            own = [run for run in runs if run.estimated == estimated]
            if not own:
                continue
            days = [" to ".join(dict.fromkeys(map(str, run[:2]))) for run in own[:_RUNS_IN_WARNING]]
            more = f" and {len(own) - len(days)} more" if len(own) > len(days) else ""
            yield (
                f"{label}: {sum(run.hours for run in own):,} h of readings are missing, and are "
                f"{fate}: {', '.join(days)}{more}."
            )


def _lacks_most_nights(period: Period) -> bool:
    at_three = period.hours.pattern(["hour"]) == 3
    return bool(np.isnan(period.plant.kwh[at_three]).mean() > 0.9)


def _runs(hours: Hours, estimated: Mask, unread: Mask) -> list[MissingDays]:
    runs = []
    for is_estimate, marked in ((True, estimated & ~unread), (False, unread)):
        days = hours.days[marked]
        for part in np.split(days, np.flatnonzero(np.diff(days).astype(int) > 1) + 1):
            if len(part):
                runs.append(MissingDays(part[0].item(), part[-1].item(), len(part), is_estimate))
    return sorted(runs)
