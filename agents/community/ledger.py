"""A day's books, from the coordinator's journal. In a hybrid market that has its trader's too."""

from collections.abc import Mapping, Sequence

import numpy as np

from peerwatt.agents.community.config import CoordinatorConfig
from peerwatt.agents.community.entries import Auction, DayPlan, MeterReadings
from peerwatt.agents.community.timetable import Day
from peerwatt.agents.p2p.entries import VotedTerms
from peerwatt.agents.p2p.ledger import trade_state
from peerwatt.agents.runtime.journal import Journal
from peerwatt.market.community.netting import Terms
from peerwatt.market.community.settlement import Books


def terms_of(config: CoordinatorConfig) -> Terms:
    settlement = config.get("settlement", "published")
    return Terms(settlement, config["pricing"], config["guarantee"], config.get("fee", 0.0))


def read_books(
    journal: Journal, day: Day, members: Sequence[str], readings: Mapping[str, MeterReadings]
) -> Books:
    """A slot without an auction had no coordinator, so nobody was present in it.

    A member with no meter readings is taken to have kept to its position. One that offered
    nothing to schedule has no claim.
    """
    row = {member: index for index, member in enumerate(members)}
    alone, day_ahead, intraday, claims = np.zeros((4, len(members), day.slots))
    present = np.zeros((len(members), day.slots), dtype=bool)
    auction_price = (day.buy_price + day.sell_price) / 2
    bilateral_kwh, bilateral_eur = np.zeros(day.slots), np.zeros(day.slots)
    if plan := DayPlan.read(journal, day.first):
        for member in plan.alone_kwh.keys() & row.keys():
            alone[row[member]] = plan.alone_kwh[member]
            day_ahead[row[member]] = plan.position_of(member)
    for slot, interval in enumerate(day.intervals):
        if auction := Auction.read(journal, interval):
            auction_price[slot] = auction.price
            fills = auction.filled_kwh
            bidders = [row[member] for member in fills if member in row]
            present[bidders, slot] = True
            intraday[bidders, slot] = [kwh for member, kwh in fills.items() if member in row]
        for _, bought_kwh, price in bilateral_trades(journal, interval):
            bilateral_kwh[slot] += bought_kwh
            bilateral_eur[slot] += bought_kwh * price
    metered = day_ahead * present + intraday
    for member in readings.keys() & row.keys():
        metered[row[member]] = readings[member].metered_kwh
        if plan and member in plan.agreed_kwh and readings[member].claim_kwh:
            claims[row[member]] = readings[member].claim_kwh
    return Books(
        day.buy_price,
        day.sell_price,
        auction_price,
        alone,
        day_ahead,
        intraday,
        metered,
        present,
        bilateral_kwh,
        bilateral_eur,
        np.array(plan.negotiated_price) if plan and plan.negotiated_price else None,
        claims,
    )


def bilateral_trades(journal: Journal, interval: int) -> list[tuple[str, float, float]]:
    """The partner, the kWh bought and the price of each trade that is not void."""
    vote = VotedTerms.read(journal, interval)
    if vote is None:
        return []
    return [
        (partner, -trade["power"] * vote.hours, trade["price"])
        for partner, trade in vote.trades.items()
        if trade_state(journal, interval, partner) != "void"
    ]
