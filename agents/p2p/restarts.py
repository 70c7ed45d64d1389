"""Numbering an interval's attempts.

An attempt is opened with a set of names, and its number is the size of that set. Release 0.1 leaves
out everyone in the set. Today's agents use only its size, and leave out nobody on another's word:
the names are there so that both kinds can trade in one market.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, count, islice

from peerwatt.broker.topics import is_name

# Any more names might not fit in a message.
_MOST_NAMES = 3000
_FILLER = "restart-"


def most_restarts(market_size: int) -> int:
    return min(4 * market_size + 64, _MOST_NAMES)


def is_sound(names: Sequence[str], market_size: int) -> bool:
    fits = len(set(names)) == len(names) <= most_restarts(market_size)
    return fits and all(map(is_name, names))


def next_names(
    names: frozenset[str], market_size: int, lost: Iterable[str] = ()
) -> frozenset[str] | None:
    """The set of a later attempt, or None if there can be no more."""
    room = most_restarts(market_size) - len(names)
    fresh = [name for name in lost if name not in names]
    fillers = (f"{_FILLER}{number}" for number in count(1))
    added = chain(fresh, (filler for filler in fillers if filler not in names))
    return names.union(islice(added, min(len(fresh) or 1, room))) if room > 0 else None


def agents_in(names: Iterable[str]) -> set[str]:
    return {name for name in names if not name.startswith(_FILLER)}
