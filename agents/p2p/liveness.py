"""When to ask a neighbour again, and when to give it up.

Every time is a share of `silence`, the longest that a live neighbour may go unheard.
"""

from collections.abc import Iterable, Sequence

_LEAST_PATIENCE_SECONDS = 0.02


class Liveness:
    def __init__(self, silence: float) -> None:
        self.silence = silence
        self.heartbeat = silence / 20
        # On a machine that is merely busy, early heartbeats would only make it busier.
        self.first_heartbeat = silence / 8
        # A last will can follow a mere reconnection, so it only shortens the wait.
        self._grace = silence / 6
        self.heard: dict[str, float] = {}
        self._wills: dict[str, float] = {}
        self._since = 0.0
        self._wills_count_from = -float("inf")
        self.connected = True
        self.patience = self.heartbeat
        self._asked = False
        self.asking_helped = False

    def restart_clocks(self, now: float) -> None:
        """Silence before now is not held against anyone."""
        self._since = now

    def set_connected(self, up: bool, now: float) -> None:
        if up and not self.connected:
            self.restart_clocks(now)
            # The others are reconnecting too, and the broker may replay their wills meanwhile.
            if self.heard:
                self._wills_count_from = now + self.silence
        self.connected = up

    def set_presence(self, peer: str, online: bool, now: float) -> None:
        if online:
            self._wills.pop(peer, None)
        else:
            self._wills.setdefault(peer, now)

    def lost(self, peers: Iterable[str], now: float) -> list[str]:
        """The neighbours to leave out now."""
        if not self.connected:
            return []
        quiet = {peer: now - max(self.heard.get(peer, 0.0), self._since) for peer in peers}
        dead = {peer for peer in quiet if quiet[peer] > self.silence or self._will_holds(peer, now)}
        if any(quiet[peer] > self.silence for peer in dead):
            # A partition silences many at once. Taking them in one go keeps the sides whole if it
            # heals at this very moment.
            dead.update(peer for peer in quiet if quiet[peer] > self.silence * 0.75)
        return sorted(dead)

    def _will_holds(self, peer: str, now: float) -> bool:
        will = self._wills.get(peer)
        if will is None or now < self._wills_count_from:
            return False
        heard = self.heard.get(peer, will)
        if heard > will + self.silence:
            del self._wills[peer]
            return False
        return now > max(will, heard) + self._grace

    def asked(self, awaited: Sequence[str], waited: float) -> float:
        """Note a request to resend, and return the pause before the next."""
        self._asked = self._asked or bool(awaited)
        return min(max(self.patience, waited / 8), self.heartbeat)

    def round_ended(self) -> None:
        """Ask sooner where messages get lost, and later where they are only slow."""
        if self.asking_helped:
            self.patience = max(self.patience / 2, _LEAST_PATIENCE_SECONDS)
        elif self._asked:
            self.patience = min(self.patience * 1.25, self.first_heartbeat)
        self._asked = self.asking_helped = False
