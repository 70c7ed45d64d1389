"""The next move of a home's only store, by merit order.

A home plans again before every slot and keeps only the first move. With one store and no negative
price that needs no solver. Going back from midnight, the cost still to come is convex in the
charge, so it is a sorted list of slopes, into which each slot merges what it can charge or
discharge at its prices. The move is that of the linear program in `program.py`.
"""

from bisect import bisect_left

import numpy as np

from peerwatt.market.community.devices import Availability, Floats, Storage
from peerwatt.market.community.program import TIE_EUR_PER_KWH

_TOLERANCE_KWH = 1e-9


class MeritOrder:
    """For one store over one day. Neither price is negative."""

    def __init__(
        self, store: Storage, available: Availability, buy_price: Floats, sell_price: Floats
    ) -> None:
        self._store, self._available = store, available
        tie = TIE_EUR_PER_KWH * (1 + np.arange(len(buy_price)) / len(buy_price))
        # Of equal prices it charges at the first, and keeps its charge for the last.
        late = 3 * TIE_EUR_PER_KWH - tie
        # What one more kWh in the store saves, by what the slot then need not do, dearest first.
        self._slopes: list[list[float]] = (
            -np.column_stack(
                [
                    (buy_price + tie) / store.charge_efficiency,
                    (sell_price + tie) / store.charge_efficiency,
                    (buy_price - late) * store.discharge_efficiency,
                    (sell_price - late) * store.discharge_efficiency,
                ]
            )
        ).tolist()
        self._trip_kwh: list[float] = available.trip_kwh.tolist()

    def flow_kwh(
        self, slot: int, stored_kwh: float, spare_kwh: Floats, least_kwh: Floats, most_kwh: Floats
    ) -> float | None:
        """The best flow in `slot`, or None if a trip or the closing charge is out of reach.

        The arrays start at `slot`. `spare_kwh` is the flow that would keep the home on its
        position, and the other two are what the connection allows.
        """
        store, available = self._store, self._available
        if not available.charge_kwh.item(slot) and not available.discharge_kwh.item(slot):
            return 0.0
        floor_kwh = min(store.soc_min * store.capacity_kwh, stored_kwh)
        ceiling_kwh = max(store.soc_max * store.capacity_kwh, stored_kwh)
        most_in = np.minimum(available.charge_kwh[slot:], most_kwh).tolist()
        most_out = np.minimum(available.discharge_kwh[slot:], -least_kwh).tolist()
        spares = spare_kwh.tolist()

        # The cost to come is defined from `lowest` up to the ceiling, in pieces.
        lowest = store.start_kwh
        slopes, lengths = [0.0], [ceiling_kwh - lowest]
        into, out = store.charge_efficiency, store.discharge_efficiency
        for ahead in range(len(spares) - 1, -1, -1):
            spare, room, stock = spares[ahead], most_in[ahead], most_out[ahead]
            # The stored energy of each move, in the order of `_slopes`.
            if spare > 0:
                free = spare if spare < room else room
                pieces = (room - free) * into, free * into, 0.0, stock / out
            else:
                short = -spare if -spare < stock else stock
                pieces = room * into, 0.0, short / out, (stock - short) / out
            trip_kwh = self._trip_kwh[slot + ahead]
            lowest += trip_kwh - room * into
            if ahead == 0:
                break
            if lowest > ceiling_kwh + _TOLERANCE_KWH:
                return None
            if room or stock:
                for slope, length in zip(self._slopes[slot + ahead], pieces):  # noqa: B905
                    if length > _TOLERANCE_KWH:
                        place = bisect_left(slopes, slope)
                        slopes.insert(place, slope)
                        lengths.insert(place, length)
            _cut(slopes, lengths, -1, trip_kwh + stock / out)
            if lowest < floor_kwh:
                _cut(slopes, lengths, 0, floor_kwh - lowest)
                lowest = floor_kwh
        if stored_kwh < lowest - _TOLERANCE_KWH:
            return None

        # The charge above `lowest` goes to the dearest uses first. Those in this slot are its move.
        change_kwh = pieces[0] + pieces[1]
        for slope, length in zip(self._slopes[slot], pieces, strict=True):
            left_kwh = stored_kwh - lowest - sum(lengths[: bisect_left(slopes, slope)])
            change_kwh -= min(max(left_kwh, 0.0), length)
            lowest += length
        return float(store.flow_for(change_kwh))


def _cut(slopes: list[float], lengths: list[float], end: int, kwh: float) -> None:
    while lengths and lengths[end] <= kwh:
        kwh -= lengths.pop(end)
        del slopes[end]
    if lengths:
        lengths[end] -= kwh
