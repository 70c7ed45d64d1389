"""How much aFRR band each battery sells for a day, decided the day before.

One more kW earns the band's price, and costs `penalty` times that if it cannot be delivered. So it
pays to sell up to the band that falls short on 1 / `penalty` of days. That is judged from what the
battery could deliver at the same time on the clock, on the last whole days.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peerwatt.market.community.devices import Floats
from peerwatt.market.vpp.battery import Battery
from peerwatt.market.vpp.outlook import Days


@dataclass(frozen=True)
class BandRule:
    """`penalty` is in band prices (P.O. 14.4, 17.3). With no history, the whole band is sold."""

    penalty: float = 1.5
    history_days: int = 7

    def commit(self, batteries: Sequence[Battery], days: Days, day: int, able_kw: Floats) -> Floats:
        """The kW sold, by hour of the day, way (up, down) and member.

        `able_kw` is what could be delivered in each hour of the run so far, on the same axes.
        """
        hours = days.hours[day]
        # The day before is not over when the offers close.
        past = days.hours[max(day - 1 - self.history_days, 0) : max(day - 1, 0)]
        if not past or self.penalty <= 1:
            whole_kw = [[b.band_up_kw for b in batteries], [b.band_down_kw for b in batteries]]
            return np.tile(whole_kw, (len(hours), 1, 1))
        seen_kw = Days(past, days.clock_hour, ()).by_clock(able_kw)
        sold_kw = np.sort(seen_kw, axis=0)[math.ceil(len(past) / self.penalty) - 1]
        return np.asarray(sold_kw[days.clock_hour[hours]])
