"""Who is linked to whom when a scenario lists no links."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import combinations

from peerwatt.market.p2p.links import Link, Side, directions

HUBS_PER_MEMBER = 2


def full(sides: Mapping[str, int]) -> list[Link]:
    """Link every pair that can trade."""
    return [
        Link(first, second)
        for first, second in combinations(sides, 2)
        if any(directions(sides[first], sides[second]))
    ]


def possible_links(sides: Iterable[Side]) -> int:
    """How many links `full` gives."""
    counts = Counter(sides)
    idle_pairs = math.comb(counts[Side.SELLS], 2) + math.comb(counts[Side.BUYS], 2)
    return math.comb(counts.total(), 2) - idle_pairs


def grouped(ranked: Sequence[str]) -> tuple[list[Link], list[str]]:
    """About 2.5 links an agent, and the hubs: the first √n of `ranked`.

    Hubs are all linked and may resell, and every other agent is linked to two of them, so any
    seller reaches any buyer, with any one hub lost. The pairs vary, so that losing two hubs
    strands few members.
    """
    hubs = list(ranked[: max(math.isqrt(len(ranked)), HUBS_PER_MEMBER)])
    links = [Link(first, second) for first, second in combinations(hubs, 2)]
    for position, member in enumerate(ranked[len(hubs) :]):
        lap, first = divmod(position, len(hubs))
        second = (first + 1 + lap % (len(hubs) - 1)) % len(hubs)
        links += [Link(hubs[first], member), Link(hubs[second], member)]
    return links, hubs


def components(names: Collection[str], links: Iterable[Link]) -> list[list[str]]:
    """The connected groups among `names`, largest first."""
    neighbours: dict[str, list[str]] = {name: [] for name in names}
    for first, second, _ in links:
        if first in neighbours and second in neighbours:
            neighbours[first].append(second)
            neighbours[second].append(first)
    groups = []
    seen: set[str] = set()
    for name in names:
        if name in seen:
            continue
        seen.add(name)
        group = [name]
        for member in group:
            fresh = [other for other in neighbours[member] if other not in seen]
            seen.update(fresh)
            group.extend(fresh)
        groups.append(group)
    return sorted(groups, key=len, reverse=True)
