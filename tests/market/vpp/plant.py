"""Small made-up plants for the tests of both strategies."""

from dataclasses import dataclass, replace

import numpy as np

from peerwatt.market.community.devices import Home, Storage
from peerwatt.market.vpp.battery import Battery, Limits
from peerwatt.market.vpp.commitment import BandRule
from peerwatt.market.vpp.operation import Reality, Switches, operate
from peerwatt.market.vpp.optimal import Optimal
from peerwatt.market.vpp.outlook import Days, make_outlook
from peerwatt.market.vpp.published import Published, Rules
from peerwatt.market.vpp.settlement import Prices, settle


def home(capacity_kwh=10.0, power_kw=100.0, efficiency=0.9, import_kw=None, export_kw=None, **more):
    store = Storage(
        capacity_kwh,
        power_kw,
        power_kw,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        **more,
    )
    return Home("H", store if capacity_kwh else None, import_kw=import_kw, export_kw=export_kw)


def days(count):
    hours = [range(24 * day, 24 * day + 24) for day in range(count)]
    return Days(hours, np.arange(24 * count) % 24, [day % 7 >= 5 for day in range(count)])


@dataclass(frozen=True)
class Plant:
    homes: list
    load: np.ndarray
    generation: np.ndarray
    buy: np.ndarray
    pool: np.ndarray
    up: np.ndarray
    down: np.ndarray
    history_days: int | None = None
    switches: Switches = Switches()  # noqa: RUF009
    band_rule: BandRule = BandRule()  # noqa: RUF009

    @classmethod
    def still(cls, homes, day_count=1):
        """No load, sun or activation, at flat prices: a test sets what it needs."""
        hours = 24 * day_count
        load, generation = np.zeros((2, hours, len(homes)))
        return cls(
            homes,
            load,
            generation,
            np.full(hours, 0.2),
            np.full(hours, 0.05),
            *np.zeros((2, hours)),
        )

    @classmethod
    def random(cls, seed, day_count=5, history_days=2):
        random, hours = np.random.default_rng(seed), 24 * day_count
        homes = [
            home(3, 1.5, import_kw=3.3),
            home(12, 6, export_kw=1.5),
            home(7.1, 1.2, 0.96, soc_min=0.3, soc_max=0.9),
            home(0, export_kw=1.0),
        ]
        sun = np.sin((np.arange(hours) % 24 - 7) * np.pi / 12).clip(0)
        sky = np.repeat(random.uniform(0, 1, (day_count, 4)), 24, axis=0)
        pool = random.uniform(-0.02, 0.15, hours)
        up = random.uniform(0, 1, hours)
        return cls(
            homes,
            random.exponential(0.5, (hours, 4)),
            sun[:, None] * sky * random.uniform(0.5, 1, (hours, 4)) * [3, 8, 5, 3],
            pool + random.uniform(0.03, 0.2, hours),
            pool,
            up,
            (1 - up) * random.uniform(0, 1, hours),
            history_days,
        )

    def without(self, *parts):
        return replace(self, switches=Switches(**dict.fromkeys(parts, False)))

    @property
    def batteries(self):
        return [Battery(one, Limits(band=0.1 * self.switches.afrr)) for one in self.homes]

    @property
    def outlook(self):
        series = self.load, self.generation, self.buy, self.pool
        return make_outlook(days(len(self.buy) // 24), *series, self.history_days)

    def strategy(self, name="published", bid_share=0.5):
        if name == "published":
            return Published(self.batteries, self.outlook, self.switches, Rules())
        return Optimal(self.batteries, self.outlook, self.switches, 0.05, bid_share, 1)

    def run(self, name="published", **options):
        return operate(
            self.batteries,
            self.strategy(name, **options),
            self.outlook,
            Reality(self.load, self.generation, self.up, self.down),
            band_rule=self.band_rule,
            home_rule=self.switches.home_rule,
            curtail_at_a_loss=name == "optimal",
        )

    def settle(self, operation):
        band, up, down = (np.full(len(self.buy), eur) for eur in (0.02, 0.11, 0.04))
        sharing = np.full(len(self.buy), self.switches.sharing)
        prices = Prices(self.buy, self.pool, band, up, down)
        return settle(operation, prices, self.switches, sharing, sharing)
