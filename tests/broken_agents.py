"""Traders with one deliberate flaw each."""

import random

from peerwatt.agents.p2p.config import TraderConfig
from peerwatt.agents.p2p.messages import Offer
from peerwatt.agents.p2p.trader import Trader
from peerwatt.agents.runtime.journal import Record
from peerwatt.agents.runtime.machine import Send


class Tampered(Trader):
    def __init__(self, config, journal):
        super().__init__(TraderConfig(**config), journal)
        self.random = random.Random(0)

    def tamper(self, effect):
        if isinstance(effect, Send) and isinstance(effect.message, Offer):
            offer = self.tamper_offer(effect.message)
            return offer and Send(effect.to, offer)
        return effect

    def tamper_offer(self, offer):
        return offer

    def _tampered(self, effects):
        return [changed for effect in effects if (changed := self.tamper(effect))]

    def step(self, event, now):
        return self._tampered(super().step(event, now))

    def receive(self, sender, message, now):
        return self._tampered(super().receive(sender, message, now))

    def tick(self, now):
        return self._tampered(super().tick(now))


class Forgetful(Tampered):
    """Votes without writing the terms down."""

    def tamper(self, effect):
        return None if isinstance(effect, Record) and effect.kind == "vote" else effect


class Embezzler(Tampered):
    """Journals a better price than the one agreed."""

    def tamper(self, effect):
        if isinstance(effect, Record) and effect.kind == "vote":
            for terms in effect.data["trades"].values():
                terms["price"] *= 1.01
        return effect


class Miscalibrated(Tampered):
    """Negotiates with other costs than its own."""

    def __init__(self, config, journal):
        super().__init__(config | {"assets": [config["assets"][0] | {"cost_b": 0.25}]}, journal)


class WrongPrices(Tampered):
    def tamper_offer(self, offer):
        return offer._replace(price=self.random.uniform(0, 20))


class PriceDeaf(Tampered):
    """Asks for more than there is, whatever the price."""

    def tamper_offer(self, offer):
        return offer._replace(power=-1e4)


class Withholding(Tampered):
    """Keeps up its heartbeat, and sends no offer after round 4."""

    def tamper_offer(self, offer):
        return offer if offer.round < 5 else None


def with_flaw(participants, name, flaw):
    return [
        one._replace(factory=f"{__name__}:{flaw.__name__}") if one.name == name else one
        for one in participants
    ]
