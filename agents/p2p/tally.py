"""Finding the end without a coordinator, from fields that ride on the offers.

The agents grow a spanning tree from the best-linked of them. Each tells its parent the span of
rounds that its whole subtree could accept. When that span is not empty at the root, everyone could
accept its last round. A wrong root never hears of a span: somewhere in its tree is an agent whose
neighbour follows another root.
"""

from collections.abc import Sequence

from peerwatt.agents.p2p.messages import Offer


class Tally:
    def __init__(
        self, name: str, own_links: int, peers: Sequence[str], peers_links: Sequence[int]
    ) -> None:
        self._peers = peers
        self.root, self.root_links, self.depth = name, own_links, 0
        self.parent: str | None = None
        for peer, links in zip(peers, peers_links, strict=True):
            self._consider(peer, peer, links, 0)
        self.children: list[int] = []
        self._complete = False
        self._own_from = 2
        self.settled_from = self.settled_to = 0
        # The root has judged every round up to this one, so older offers can be forgotten.
        self.checked = 0

    def _consider(self, peer: str, root: str, root_links: int, depth: int) -> None:
        if (-root_links, root) < (-self.root_links, self.root):
            self.root, self.root_links, self.depth = root, root_links, depth + 1
            self.parent = peer
            self._parent_at = self._peers.index(peer)

    def count(self, round: int, offers: Sequence[Offer], settled: bool) -> None:
        if not settled:
            self._own_from = round + 1
        if not self.checked:
            for peer, offer in zip(self._peers, offers, strict=True):
                if offer.root != self.root:
                    self._consider(peer, offer.root, offer.root_links, offer.depth)
            self._complete = all(offer.root == self.root for offer in offers)
            self.children = [at for at, offer in enumerate(offers) if offer.to_parent]
        start, end = self._own_from, round if self._complete else 0
        for at in self.children:
            start = max(start, offers[at].settled_from)
            end = min(end, offers[at].settled_to)
        self.settled_from, self.settled_to = start, end
        self.checked = end if self.parent is None else offers[self._parent_at].checked

    @property
    def agreed_round(self) -> int | None:
        """At the root, a round that everyone could accept."""
        if self.parent is None and self.settled_from <= self.settled_to:
            return self.settled_to
        return None
