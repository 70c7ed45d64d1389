"""The aFRR series: read from files where the scenario names them, and otherwise assumed."""

from dataclasses import dataclass

import numpy as np

from peerwatt.errors import InputError
from peerwatt.files.series import SeriesSource
from peerwatt.market.community.devices import Floats
from peerwatt.market.vpp.settlement import marked_up
from peerwatt.studies.vpp.sections import AfrrSection
from peerwatt.studies.vpp.sources import Sources

ASSUMED_BAND_EUR_PER_MW = 20.0
ASSUMED_ENERGY_MARKUP = {"up": 0.15, "down": -0.30}
# The spread of the assumed signal, in bands: each way is then called a fifth of the time.
_SIGNAL_SPREAD = 0.52


@dataclass(frozen=True, eq=False)
class Reserve:
    """Prices are EUR/kWh, and EUR/kW for the band. `assumed` describes what no file gave."""

    band_price: Floats
    up_price: Floats
    down_price: Floats
    activation_up: Floats
    activation_down: Floats
    assumed: list[str]


def read_reserve(afrr: AfrrSection, sources: Sources, pool_price: Floats) -> Reserve:
    assumed = []
    if isinstance(afrr.band_eur_per_mw, SeriesSource):
        band_eur_per_mw, _ = sources.in_units(
            afrr.band_eur_per_mw, "afrr.band_eur_per_mw", "EUR/MW"
        )
    else:
        flat = ASSUMED_BAND_EUR_PER_MW if afrr.band_eur_per_mw is None else afrr.band_eur_per_mw
        band_eur_per_mw = np.full(sources.hours, flat)
        assumed.append(f"the band earns {flat:g} EUR/MW an hour")

    prices, called = {}, {}
    for way, price, activation, band in (
        ("up", afrr.up_price, afrr.activation_up, afrr.band_up),
        ("down", afrr.down_price, afrr.activation_down, afrr.band_down),
    ):
        if price is None:
            prices[way] = marked_up(pool_price, ASSUMED_ENERGY_MARKUP[way])
            assumed.append(f"energy {way} is priced at {1 + ASSUMED_ENERGY_MARKUP[way]:g} × pool")
        else:
            prices[way] = sources.price(price, f"afrr.{way}_price")
            if not isinstance(price, SeriesSource):
                assumed.append(f"energy {way} averages {prices[way].mean():.3f} EUR/kWh")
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
            called[way] = np.clip(signal if way == "up" else -signal, 0, 1).mean(axis=1)
        else:
            called[way] = np.full(sources.hours, activation)
        manner = "at random, " if activation is None else ""
        assumed.append(f"activation {way} is {manner}{called[way].mean():.0%} of the band")

    both = called["up"] + called["down"]
    if over := int((both > 1 + 1e-9).sum()):
        sources.scenario.note(
            f"Activation up and down add up to more than the whole hour in {over} hours, "
            "and are scaled down there."
        )
    return Reserve(
        band_eur_per_mw / 1000,
        prices["up"],
        prices["down"] * (1 if afrr.down_energy == "earned" else -1),
        called["up"] / np.maximum(both, 1),
        called["down"] / np.maximum(both, 1),
        assumed,
    )


def _activation(
    sources: Sources, way: str, source: SeriesSource, band: SeriesSource | None
) -> Floats:
    """A fraction of the band, from a file of that or of the whole system's activated energy."""
    key = f"afrr.activation_{way}"
    values, unit = sources.in_units(source, key, "pu", "kWh")
    where = f"{sources.scenario.path}: {key}: {source.file}"
    if (unit == "kWh") != (band is not None):
        remedy = "Add the system's band as" if band is None else "Remove"
        held = "energy" if band is None else "fractions of the band"
        raise InputError(f"{where} holds {held}. {remedy} afrr.band_{way}")
    if band is not None:
        band_mw, _ = sources.in_units(band, f"afrr.band_{way}", "MW-band")
        # Downward energy is published with either sign.
        values = np.abs(values) / np.where(band_mw > 0, band_mw * 1000, np.inf)
    if values.mean() > 1:
        raise InputError(f"{where} averages {values.mean():.3g} times the band. Check its unit")
    if over := int((values > 1).sum()):
        sources.scenario.note(f"{source.file}: above the band in {over} hours, and capped there.")
    return np.minimum(values, 1.0)


def _assumed_signal(sources: Sources, seed: int) -> Floats:
    """Four quarters an hour, which lean one way for a few hours. A date always draws the same."""
    days = []
    for day, hours in zip(sources.calendar.dates, sources.days.hours, strict=True):
        draws = np.random.default_rng([seed, day.toordinal()]).normal(size=(len(hours) + 2, 5))
        lean = (draws[:-2, :1] + draws[1:-1, :1] + draws[2:, :1]) / np.sqrt(3)
        days.append((lean + draws[2:, 1:]) / np.sqrt(2))
    return np.asarray(np.concatenate(days) * _SIGNAL_SPREAD)
