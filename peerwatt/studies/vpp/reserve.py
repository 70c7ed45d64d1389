"""The aFRR series: read from files where the scenario names them, and otherwise assumed.

They are read by the quarter-hour, as a row an hour and a column a quarter, so that each quarter's
energy meets its own price.
"""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.series import SeriesSource
from peerwatt.market.community.devices import Floats
from peerwatt.market.vpp.settlement import called_price, marked_up
from peerwatt.studies.community.sections import PriceSource, SyntheticPrice
from peerwatt.studies.vpp.indicators import (
    DOWN_BAND_PRICE,
    TWO_BAND_PRICES_FROM,
    UP_BAND_PRICE,
    checked,
    narrowed,
)
from peerwatt.studies.vpp.sections import AfrrSection, VppFile
from peerwatt.studies.vpp.sources import Sources, read_file

QUARTERS = 4
ASSUMED_BAND_EUR_PER_MW = 20.0
ASSUMED_ENERGY_MARKUP = {"up": 0.15, "down": -0.30}
# The spread of the assumed signal, in bands: each way is then called a fifth of the time.
_SIGNAL_SPREAD = 0.52


@dataclass(frozen=True, eq=False)
class Reserve:
    """By the hour. Prices are EUR/kWh, and EUR/kW for the bands: `band_price` is the upward one's.

    `assumed` describes what no file gave.
    """

    band_price: Floats
    up_price: Floats
    down_price: Floats
    activation_up: Floats
    activation_down: Floats
    assumed: list[str]
    band_down_price: Floats | None = None


def read_reserve(file: VppFile, sources: Sources) -> Reserve:
    afrr = file.afrr
    if None not in (afrr.band_eur_per_mw, afrr.band_up_eur_per_mw, afrr.band_down_eur_per_mw):
        sources.scenario.note(
            "afrr.band_eur_per_mw is not used, as band_up_eur_per_mw and band_down_eur_per_mw "
            "are both given."
        )
    assumed: list[str] = []
    bands, prices, called = {}, {}, {}
    for way, band_price, price, activation, band in (
        ("up", afrr.band_up_eur_per_mw, afrr.up_price, afrr.activation_up, afrr.band_up),
        ("down", afrr.band_down_eur_per_mw, afrr.down_price, afrr.activation_down, afrr.band_down),
    ):
        bands[way] = _band_eur_per_mw(sources, afrr, way, band_price, assumed) / 1000
        prices[way] = _energy_price(sources, file, way, price, assumed)
        if isinstance(activation, SeriesSource):
            called[way] = _activation(sources, way, activation, band)
            continue
        if band is not None:
            raise InputError(
                f"{sources.scenario.path}: afrr.band_{way}: it only scales a file of activated "
                f"energy. Add that as activation_{way}, or remove this"
            )
        if activation is None:
            signal = _assumed_signal(sources, afrr.seed)
            called[way] = np.clip(signal if way == "up" else -signal, 0, 1)
        else:
            called[way] = np.full((sources.hours, QUARTERS), activation)
        manner = "at random, " if activation is None else ""
        assumed.append(f"activation {way} is {manner}{called[way].mean():.0%} of the band")

    both = (called["up"] + called["down"]).mean(axis=1)
    if over := int((both > 1 + 1e-9).sum()):
        sources.scenario.note(
            f"Activation up and down add up to more than the whole hour in {over} hours, "
            "and are scaled down there."
        )
    return Reserve(
        bands["up"],
        called_price(prices["up"], called["up"]),
        called_price(prices["down"], called["down"]) * (1 if afrr.down_energy == "earned" else -1),
        called["up"].mean(axis=1) / np.maximum(both, 1),
        called["down"].mean(axis=1) / np.maximum(both, 1),
        assumed,
        bands["down"],
    )


def _band_eur_per_mw(
    sources: Sources,
    afrr: AfrrSection,
    way: str,
    own: SeriesSource | float | None,
    assumed: list[str],
) -> Floats:
    """What a MW held for the whole of each hour earns."""
    key, price = f"afrr.band_{way}_eur_per_mw", own
    if own is None:
        key, price = "afrr.band_eur_per_mw", afrr.band_eur_per_mw
    periods = QUARTERS if afrr.band_price_per == "quarter-hour" else 1
    if not isinstance(price, SeriesSource):
        flat = ASSUMED_BAND_EUR_PER_MW if price is None else price * periods
        assumed.append(f"the band {way} earns {flat:g} EUR/MW an hour")
        return np.full(sources.hours, flat)

    return _band_file(sources, price, key, way) * periods


def _band_file(sources: Sources, given: SeriesSource, key: str, way: str) -> Floats:
    """The one price that used to pay both bands stands in until the upward one's series begins."""
    scenario, calendar = sources.scenario, sources.calendar
    choose = narrowed if calendar.dates[-1] < TWO_BAND_PRICES_FROM else checked
    source = choose(scenario, given, key, UP_BAND_PRICE if way == "up" else DOWN_BAND_PRICE)
    begins = read_file(scenario, source, key).start.tz_localize(None).ceil("D").date()
    early = sum(day < min(begins, TWO_BAND_PRICES_FROM) for day in calendar.dates)
    rest = replace(
        calendar, first_day=calendar.first_day + timedelta(early), days=calendar.days - early
    )
    spans = (
        (narrowed(scenario, given, key, DOWN_BAND_PRICE), replace(calendar, days=early)),
        (source, rest),
    )
    return np.concatenate(
        [sources.in_units(part, key, "EUR/MW", on=span)[0] for part, span in spans if span.days]
    )


def _energy_price(
    sources: Sources, file: VppFile, way: str, price: PriceSource | None, assumed: list[str]
) -> Floats:
    if price is None:
        pool_key = "sell_price" if file.pool_price is None else "pool_price"
        pool_price = np.minimum(
            _by_quarter(sources, getattr(file, pool_key), pool_key),
            _by_quarter(sources, file.buy_price, "buy_price"),
        )
        assumed.append(f"energy {way} is priced at {1 + ASSUMED_ENERGY_MARKUP[way]:g} × pool")
        return marked_up(pool_price, ASSUMED_ENERGY_MARKUP[way])
    key = f"afrr.{way}_price"
    if isinstance(price, SeriesSource):
        return _by_quarter(sources, checked(sources.scenario, price, key), key)
    by_quarter = _by_quarter(sources, price, key)
    assumed.append(f"energy {way} averages {by_quarter.mean():.3f} EUR/kWh")
    return by_quarter


def _by_quarter(sources: Sources, source: PriceSource, key: str) -> Floats:
    # Read by the hour in any case, for its warning of a wrong unit.
    hourly = sources.price(source, key)
    if isinstance(source, SyntheticPrice):
        return np.tile(hourly[:, None], QUARTERS)
    return sources.scenario.price(source, key, sources.quarters).reshape(-1, QUARTERS)


def _activation(
    sources: Sources, way: str, source: SeriesSource, band: SeriesSource | None
) -> Floats:
    """A fraction of the band, from a file of that or of the whole system's activated energy."""
    key, scenario = f"afrr.activation_{way}", sources.scenario
    source = checked(scenario, source, key)
    values, unit = sources.in_units(source, key, "pu", "kWh", on=sources.quarters)
    where = f"{scenario.path}: {key}: {source.file}"
    if (unit == "kWh") != (band is not None):
        remedy = "Add the system's band as" if band is None else "Remove"
        held = "energy" if band is None else "fractions of the band"
        raise InputError(f"{where} holds {held}. {remedy} afrr.band_{way}")
    if band is not None:
        band_key = f"afrr.band_{way}"
        band = checked(scenario, band, band_key)
        band_mw, _ = sources.in_units(band, band_key, "MW-band", on=sources.quarters)
        # Downward energy is published with either sign.
        values = np.abs(values) / np.where(band_mw > 0, band_mw * 1000 / QUARTERS, np.inf)
    if values.mean() > 1 + 1e-9:
        raise InputError(f"{where} averages {values.mean():.3g} times the band. Check its unit")
    if over := int((values > 1 + 1e-9).sum()):
        scenario.note(f"{source.file}: above the band in {over} quarter-hours, and capped there.")
    return np.minimum(values, 1.0).reshape(-1, QUARTERS)


def _assumed_signal(sources: Sources, seed: int) -> Floats:
    """Four quarters an hour, which lean one way for a few hours. A date always draws the same."""
    days = []
    for day, hours in zip(sources.calendar.dates, sources.days.hours, strict=True):
        draws = np.random.default_rng([seed, day.toordinal()]).normal(size=(len(hours) + 2, 5))
        lean = (draws[:-2, :1] + draws[1:-1, :1] + draws[2:, :1]) / np.sqrt(3)
        days.append((lean + draws[2:, 1:]) / np.sqrt(2))
    return np.asarray(np.concatenate(days) * _SIGNAL_SPREAD)
