"""The bilateral market's messages. docs/protocol.md gives their meaning in full.

`attempt` is the number of agents left out so far in the interval. That set only grows, so between
two neighbours its size names it.
"""

from typing import NamedTuple

from peerwatt.broker.envelope import Codec


class Opening(NamedTuple):
    """Round 1 of an attempt: who is left out, and where the sender would start from."""

    interval: int
    absent: tuple[str, ...]
    links: int
    side: int
    size: float
    power: float
    price: float | None
    resent: bool = False


class Offer(NamedTuple):
    """Any later round. The fields from `root` on carry the tally that finds the end."""

    interval: int
    attempt: int
    round: int
    power: float
    price: float
    wish: float
    root: str
    root_links: int
    depth: int
    to_parent: bool
    settled_from: int
    settled_to: int
    checked: int
    resent: bool = False


class Waiting(NamedTuple):
    """A heartbeat from a stalled agent. With `missing` it asks for the receiver's message again."""

    interval: int
    attempt: int
    round: int
    missing: bool


class Close(NamedTuple):
    """Parent to child: everyone could accept the offers of `round`."""

    interval: int
    attempt: int
    round: int
    last_round: int


class Vote(NamedTuple):
    """Child to parent: the whole subtree has those terms in its journals."""

    interval: int
    attempt: int


class Commit(NamedTuple):
    """To every neighbour: all have voted, and the sender holds to the terms."""

    interval: int
    attempt: int


class Abort(NamedTuple):
    """To every neighbour: the round limit was reached."""

    interval: int
    attempt: int


class Gone(NamedTuple):
    """The sender will not trade with the receiver in this interval.

    With `withdrawn` the sender has dropped out; otherwise it has left the receiver out.
    """

    interval: int
    withdrawn: bool


class Settle(NamedTuple):
    """What the sender did with an attempt's terms, for a trade in doubt."""

    interval: int
    attempt: int
    decision: str
    is_answer: bool


KINDS = {
    kind.__name__.lower(): kind
    for kind in (Opening, Offer, Waiting, Close, Vote, Commit, Abort, Gone, Settle)
}
CODEC = Codec(KINDS)
