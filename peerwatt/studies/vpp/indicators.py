"""Which ESIOS indicator each aFRR key reads, from an export that may hold several."""

from datetime import date

from peerwatt.errors import InputError
from peerwatt.files.series import SeriesSource
from peerwatt.studies.community.scenario import Scenario
from peerwatt.studies.vpp.sections import VppFile

# Until this day one price, indicator 634, paid both bands.
TWO_BAND_PRICES_FROM = date(2024, 11, 20)
UP_BAND_PRICE, DOWN_BAND_PRICE = "2130", "634"

INDICATORS = {
    "afrr.band_eur_per_mw": DOWN_BAND_PRICE,
    "afrr.band_up_eur_per_mw": UP_BAND_PRICE,
    "afrr.band_down_eur_per_mw": DOWN_BAND_PRICE,
    "afrr.band_up": "632",
    "afrr.band_down": "633",
    "afrr.activation_up": "680",
    "afrr.activation_down": "681",
    "afrr.up_price": "682",
    "afrr.down_price": "683",
}


def held(scenario: Scenario[VppFile], source: SeriesSource, key: str) -> list[str]:
    """The indicators that a source could mean."""
    try:
        return source.indicators(scenario.path.parent)
    except InputError as error:
        raise InputError(f"{scenario.path}: {key}: {error}") from None


def narrowed(
    scenario: Scenario[VppFile], source: SeriesSource, key: str, code: str | None = None
) -> SeriesSource:
    """The source with its indicator chosen, if it leaves that open: `code`, or the key's own."""
    if key not in INDICATORS or source.column is not None:
        return source
    codes, code = held(scenario, source, key), code or INDICATORS[key]
    if code == UP_BAND_PRICE and code not in codes:
        code = DOWN_BAND_PRICE
    return source.model_copy(update={"column": code}) if code in codes and codes[1:] else source


def checked(
    scenario: Scenario[VppFile], source: SeriesSource, key: str, code: str | None = None
) -> SeriesSource:
    """The same, with a warning if it is the indicator of another aFRR series."""
    source, code = narrowed(scenario, source, key, code), code or INDICATORS[key]
    codes = held(scenario, source, key)
    if len(codes) != 1 or codes[0] == code or codes[0] not in INDICATORS.values():
        return source
    if (codes[0], code) == (DOWN_BAND_PRICE, UP_BAND_PRICE):
        scenario.note(
            f"{key}: {source.file} pays the upward band at ESIOS indicator {DOWN_BAND_PRICE}, "
            f"which since {TWO_BAND_PRICES_FROM} is the downward price only. Give indicator "
            f"{UP_BAND_PRICE} as afrr.band_up_eur_per_mw."
        )
    elif (codes[0], code) == (UP_BAND_PRICE, DOWN_BAND_PRICE):
        scenario.note(
            f"{key}: {source.file} pays the downward band at ESIOS indicator {UP_BAND_PRICE}, the "
            f"upward price. Give indicator {DOWN_BAND_PRICE} as afrr.band_down_eur_per_mw."
        )
    else:
        scenario.note(f"{key}: {source.file} is ESIOS indicator {codes[0]}. This needs {code}.")
    return source
