"""A coordinator's journal holds what it has promised, and its books only the trades that stand."""

from datetime import date

import pytest

from peerwatt.agents.community import messages as wire
from peerwatt.agents.community.entries import Auction, DayPlan
from peerwatt.agents.community.ledger import read_books
from peerwatt.agents.community.timetable import Timetable
from peerwatt.agents.runtime.journal import MemoryJournal, Record
from peerwatt.agents.runtime.machine import Begin
from peerwatt.studies.community.participants import community_participants
from peerwatt.studies.community.scenario import load_community
from tests.agents.community.street import street
from tests.agents.p2p.by_hand import journal_of, only, sent, trade


@pytest.fixture(scope="module")
def coordinator():
    homes = street()["homes"][3:]
    return community_participants(load_community(street(homes=homes)), date(2023, 5, 12), 1)[0]


def test_plans_and_fills_are_journalled_before_they_are_sent(coordinator):
    machine = coordinator.build(MemoryJournal())
    effects = machine.step(Begin(0), 0.0)
    for home, kwh in (("plain", 1.0), ("roof", -1.0)):
        effects += machine.receive(home, wire.Offer(0, False, (kwh,) * 24), 0.0)
    for home, kwh in (("plain", 0.5), ("roof", -0.5)):
        effects += machine.receive(home, wire.Bid(0, kwh, None), 0.0)

    def journal_before(send):
        return journal_of(only(Record, effects[: effects.index(send)]))

    assert DayPlan.read(journal_before(sent(wire.Agreed, effects)[0]), 0)
    fills = sent(wire.Fill, effects)
    auction = Auction.read(journal_before(fills[0]), 0)
    assert auction and auction.filled_kwh == {"plain": 0.5, "roof": -0.5}
    assert {send.to: send.message.kwh for send in fills} == auction.filled_kwh


@pytest.mark.parametrize(
    ("state", "kwh"), [("confirmed", 1.5), ("upheld", 1.5), ("abandoned", 0), ("voided", 0)]
)
def test_members_are_not_billed_for_a_void_bilateral_trade(coordinator, state, kwh):
    day = Timetable(coordinator.config).days[0]
    books = read_books(journal_of(trade("farm", -3.0, state, price=0.25)), day, ["plain"], {})
    assert (books.bilateral_kwh[5], books.bilateral_eur.sum()) == (kwh, kwh / 4)
