"""Take agents through whole days, in the simulator or as a swarm of processes."""

import tempfile
from collections.abc import Awaitable, Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from peerwatt.agents.community.home import UNSETTLED_DAYS
from peerwatt.agents.community.timetable import Day
from peerwatt.agents.runtime.journal import Journal, JournalError, MemoryJournal, SqliteJournal
from peerwatt.agents.runtime.machine import Participant
from peerwatt.agents.runtime.notices import Watcher
from peerwatt.agents.runtime.sim import Simulation
from peerwatt.errors import PeerwattError
from peerwatt.swarm.blocking import run_blocking
from peerwatt.swarm.launcher import Swarm, SwarmOptions

CloseDay = Callable[[Day, Callable[[str], Journal]], None]

# An agent that restarts reads back this far, for its forecast and its unsettled bills.
_KEPT_DAYS = UNSETTLED_DAYS + 2
_MOST_SLOTS_IN_A_DAY = 100


def simulate(
    participants: Sequence[Participant],
    days: Sequence[Day],
    options: SwarmOptions,
    watcher: Watcher,
    close_day: CloseDay,
) -> None:
    simulation = Simulation(participants, options.plan, seed=options.seed, watcher=watcher)
    for day in days:
        for interval in day.intervals:
            simulation.run_interval(interval)
        close_day(day, simulation.journals.__getitem__)
        if day.number and day.number % _KEPT_DAYS == 0:
            for journal in simulation.journals.values():
                _forget(journal, before=days[day.number - _KEPT_DAYS].first)


def _forget(journal: MemoryJournal, before: int) -> None:
    """A year of journals would fill the memory. A dead agent's last entries are its state."""
    records = journal.everything()
    last = max((record.interval for record in records), default=0)
    before = min(before, last - 2 * _MOST_SLOTS_IN_A_DAY)
    journal.write([record._replace(data=None) for record in records if record.interval < before])


def launch(
    participants: Sequence[Participant],
    days: Sequence[Day],
    options: SwarmOptions,
    watcher: Watcher,
    close_day: CloseDay,
    before_interval: Callable[[Swarm], Awaitable[None]] | None = None,
) -> None:
    async def run(options: SwarmOptions, folder: Path) -> None:
        async with Swarm(participants, options, watcher) as swarm:
            for day in days:
                for interval in day.intervals:
                    if before_interval is not None:
                        await before_interval(swarm)
                    await swarm.run_interval(interval)
                with ExitStack() as opened:

                    def journal_of(name: str, opened: ExitStack = opened) -> Journal:
                        journal = SqliteJournal(folder / "journals" / f"{name}.sqlite")
                        return opened.enter_context(closing(journal))

                    close_day(day, journal_of)

    with tempfile.TemporaryDirectory(prefix="peerwatt-community-") as scratch:
        folder = options.folder or Path(scratch)
        try:
            run_blocking(run(replace(options, folder=folder), folder))
        except JournalError as error:
            raise PeerwattError(str(error)) from None
