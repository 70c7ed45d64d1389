"""Traders and journals for tests that choose each message and entry themselves."""

from collections import deque

import peerwatt
from peerwatt.agents.p2p.entries import Doubt, Outcome, Terms, Verdict, VotedTerms
from peerwatt.agents.runtime.journal import MemoryJournal, Record
from peerwatt.agents.runtime.machine import Begin, Send
from peerwatt.agents.runtime.publications import Result
from tests.markets import generator, load

# A and B sell 3 MW each, at 4. The tree is A over L and M, and L over B.
SQUARE = {
    "intervals": 3,
    "interval_minutes": 60,
    "agents": [generator("A", 9, 1, 1), generator("B", 9, 1, 1), load("L", 4), load("M", 2)],
}


class Market:
    """Time stands still unless a test moves it."""

    def __init__(self, **keys):
        scenario = peerwatt.load_scenario(SQUARE | keys)
        self._participants = {one.name: one for one in scenario.participants()}
        self.journals = {name: MemoryJournal() for name in self._participants}
        self.effects = {name: [] for name in self._participants}
        self.traders, self.mail, self.held, self.now = {}, deque(), [], 0.0
        for name in self._participants:
            self.restart(name)

    def restart(self, name):
        self.traders[name] = self._participants[name].build(self.journals[name])

    def _perform(self, name, effects):
        self.effects[name] += effects
        self.journals[name].write(only(Record, effects))
        self.mail.extend((name, *send) for send in only(Send, effects))
        return list(effects)

    def step(self, name, event):
        return self._perform(name, self.traders[name].step(event, self.now))

    def tick(self, name):
        return self._perform(name, self.traders[name].tick(self.now))

    def tell(self, sender, receiver, message):
        return self._perform(receiver, self.traders[receiver].receive(sender, message, self.now))

    def begin(self, interval=0):
        for name in self.traders:
            self.step(name, Begin(interval))
        return self

    def deliver(self, hold=lambda sender, receiver, message: False):
        """Until nothing more happens. What `hold` picks goes to `held` instead."""
        for _ in range(5000):
            due = [name for name, trader in self.traders.items() if trader.wake_at <= self.now]
            if due:
                self.tick(due[0])
            elif not self.mail:
                return self
            elif hold(*self.mail[0]):
                self.held.append(self.mail.popleft())
            else:
                self.tell(*self.mail.popleft())
        raise AssertionError("the traders never came to rest")

    def wait(self, seconds, hold=lambda *_: False):
        for _ in range(round(seconds * 10)):
            self.now += 0.1
            self.deliver(hold)
        return self

    def release(self):
        self.mail.extend(self.held)
        self.held = []
        return self.deliver()

    def results(self, name):
        return only(Result, self.effects[name])


def only(kind, effects):
    return [effect for effect in effects if isinstance(effect, kind)]


def sent(kind, effects):
    return [send for send in only(Send, effects) if isinstance(send.message, kind)]


def outcome(committed, unconfirmed=()):
    status = "agreed" if committed else "failed"
    return Outcome(committed, status, 0.0, None, 0.0, 0.0, [], [], None, list(unconfirmed))


def trade(partner, power, state="confirmed", *, price=10.0, fee=2.0, interval=5, attempt=1):
    """One end's entries for half an hour's trade."""
    vote = VotedTerms(attempt, 0.5, {partner: Terms(power=power, price=price, fee=fee)})
    doubt, unconfirmed = Doubt(attempt, [partner]), outcome(True, [partner])
    entries, stands = {
        "confirmed": ([outcome(True)], None),
        "abandoned": ([outcome(False)], None),
        "undecided": ([doubt], None),
        "in_doubt": ([doubt, unconfirmed], None),
        "upheld": ([unconfirmed], True),
        "voided": ([unconfirmed], False),
    }[state]
    verdicts = [] if stands is None else [Verdict(stands).record(interval, partner)]
    return [entry.record(interval) for entry in (vote, *entries)] + verdicts


def journal_of(records, pruned_before=0):
    journal = MemoryJournal()
    journal.write(records)
    journal.pruned_before = lambda: pruned_before
    return journal
