"""What every participant is: a state machine with no input or output of its own.

The rules, which both runtimes keep:

1. The same calls with the same times give the same effects. Time is an argument, in seconds of
   any steady clock.
2. Effects happen in order. A `Record` is on disk before any later effect happens, and a run of
   records is written whole or not at all.
3. A message may be lost, late, repeated or out of order. Its sender is genuine and is one of
   `neighbours`, and its fields have the declared types.
4. `tick` is called once `wake_at` has passed, and may be called sooner.
5. A process can die between any two effects. Its successor has only the journal.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple, Protocol

from peerwatt.agents.runtime.faults import PROCESS_KINDS, STAGES, Fault, Progress
from peerwatt.agents.runtime.journal import Journal, Record
from peerwatt.broker.envelope import Codec, Message


class Begin(NamedTuple):
    """An interval starts. `inputs` are live readings, which replace the profile's values."""

    interval: int
    inputs: Mapping[str, Any] | None = None


class Presence(NamedTuple):
    """The broker's word on a neighbour: a hint, which can be late or wrong."""

    peer: str
    online: bool
    restarted: bool = False


class Connection(NamedTuple):
    """This agent has lost, or has again, a way to its neighbours."""

    up: bool


Event = Begin | Presence | Connection


class Send(NamedTuple):
    to: str
    message: Message


class Notice(NamedTuple):
    """Something for logs, watchers or equipment. `data` holds only JSON values."""

    kind: str
    data: dict[str, Any]


class Finished(NamedTuple):
    """This agent's part in an interval is over. `report` holds only JSON values."""

    interval: int
    report: dict[str, Any]


Effect = Send | Record | Notice | Finished


class Machine(Protocol):
    name: str
    codec: Codec
    wake_at: float
    progress: Progress
    dropped: Counter[str]

    @property
    def neighbours(self) -> Collection[str]: ...

    def step(self, event: Event, now: float) -> Sequence[Effect]: ...

    def receive(self, sender: str, message: Message, now: float) -> Sequence[Effect]: ...

    def tick(self, now: float) -> Sequence[Effect]: ...


class Participant(NamedTuple):
    """All that an agent is given: a `module:function` that builds it, and its own plain data."""

    name: str
    factory: str
    config: Mapping[str, Any]

    def build(self, journal: Journal) -> Machine:
        """The machine may read the journal at any time, but writes only through `Record`s."""
        module, _, function = self.factory.partition(":")
        machine: Machine = getattr(import_module(module), function)(self.config, journal)
        return machine


class Happening(NamedTuple):
    """What a runtime tells whoever watches: a notice, a finished report or a fault."""

    time: float
    agent: str | None
    kind: str
    data: dict[str, Any]


Watcher = Callable[[Happening], None]


def split_at_fault(
    effects: Sequence[Effect], faults: Sequence[Fault]
) -> tuple[Sequence[Effect], Sequence[Effect]]:
    """The effects that happen before these faults strike, and those that would come after.

    A fault at `voted` strikes once the vote is out, and one at `commit` once the commit is on disk
    but untold. Any other strikes first.
    """
    stage = min((fault.stage for fault in faults if fault.kind in PROCESS_KINDS), default=0)
    if stage == STAGES["voted"]:
        return effects, ()
    if stage == STAGES["commit"]:
        told = (at for at, effect in enumerate(effects) if not isinstance(effect, Record))
        cut = next(told, len(effects))
        return effects[:cut], effects[cut:]
    return (), effects
