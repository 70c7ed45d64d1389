"""Units that files come in, and what each becomes: kWh an interval, a price per kWh, or itself."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from peerwatt.errors import InputError

if TYPE_CHECKING:
    from peerwatt.files.numbers import Floats


@dataclass(frozen=True)
class Unit:
    """`factor` turns a value into `result`; power is also multiplied by the interval's hours."""

    name: str
    kind: Literal["energy", "power", "level"]
    result: str
    factor: float = 1.0

    def scaled(self, numbers: "Floats") -> "Floats":
        # Dividing by 1000 gives the nearest float to 0.189; multiplying by 0.001 may not.
        return numbers / round(1 / self.factor) if self.factor < 1 else numbers * self.factor


UNIT_COLUMN = r"units?|unidad(es)?|unit of measure(ment)?|uom|eenheid"
_PREFIXES = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "COP", "MXN", "CLP", "BRL", "AUD", "CAD", "$")
_UNITS = [
    *(Unit(f"{p}Wh", "energy", "kWh", factor) for p, factor in _PREFIXES.items()),
    *(Unit(f"{p}W", "power", "kWh", factor) for p, factor in _PREFIXES.items()),
    *(Unit(f"{p}VArh", "energy", "kVArh", factor) for p, factor in _PREFIXES.items()),
    *(Unit(f"{p}VAr", "power", "kVArh", factor) for p, factor in _PREFIXES.items()),
    *(Unit(f"{money}/kWh", "level", f"{money}/kWh") for money in _CURRENCIES),
    *(Unit(f"{money}/MWh", "level", f"{money}/kWh", 1e-3) for money in _CURRENCIES),
    Unit("cent/kWh", "level", "EUR/kWh", 1e-2),
    Unit("%", "level", "pu", 1e-2),
    *(
        Unit(name, "level", name)
        for name in ("MW-band", "EUR/MW", "°C", "pu", "W/m2", "Hz", "none")
    ),
]
_BY_NAME = {unit.name.lower(): unit for unit in _UNITS}
_ALIASES = {
    "c": "°c", "degc": "°c", "ºc": "°c", "celsius": "°c", "p.u.": "pu", "per-unit": "pu",
    "1": "none", "-": "none", "": "none", "mwband": "mw-band", "w/m²": "w/m2",
    "ceur/kwh": "cent/kwh", "ct/kwh": "cent/kwh", "cents/kwh": "cent/kwh", "c/kwh": "cent/kwh",
}  # fmt: skip

_MONEY = "|".join(re.escape(money.lower()) for money in _CURRENCIES)
_PRICE = re.compile(
    rf"(?<![a-z])(?:(?P<cent>(?:c|cts?|c[eé]nts?|c[eé]ntimos)\W?(?:eur)?|eur\W?cents?)"
    rf"|(?P<money>{_MONEY}))(?:os?)?[\W_]*(?:per|por)?[\W_]*(?P<per>[km]wh)"
)
_QUANTITY = re.compile(r"(?<![a-z])([kmg]?(?:w|var))(?:[ _·.*-]?(h))?(?![a-z])")
_PRICE_WORDS = re.compile(r"price|precio|pvpc|tarif|cost")


def parse_unit(text: str) -> Unit:
    key = re.sub(r"\s", "", text.lower()).replace("€", "eur")
    unit = _BY_NAME.get(_ALIASES.get(key, key))
    if unit is None:
        raise InputError(
            f"unknown unit {text!r:.40}. Use Wh, kWh or MWh for energy; W, kW or MW for power; "
            "EUR/kWh, EUR/MWh or cent/kWh for prices; or one of kVArh, MW-band, EUR/MW, °C, pu, "
            "%, W/m2, Hz, none"
        )
    return unit


def unit_in_header(header: str) -> Unit | None:
    """The unit that a column's name states, as in "Consumo (Wh)" or "price_eur_mwh"."""
    spaced = re.sub(
        r"(?<=[a-z]{2})(?=[kKM][Ww]|[kK][Vv][Aa])|(?<=[a-fh-jln-z])(?=Wh)", " ", header[:300]
    )
    text = spaced.lower().replace("€", "eur").replace("£", "gbp")
    # "K Wh" and "kilowatt hours" must not pass for Wh and W.
    text = re.sub(r"(?<![a-z])([kmg])[ _.-]+(?=w|v)", r"\1", text)
    text = re.sub(r"(?<![a-z])([kmg]?)v[ _.-]*a[ _.-]*r", r"\1var", text)
    text = re.sub(r"(?:(k)ilo|(m)ega)?[ _-]?(?:watt|vatio)s?\b", r" \1\2w", text)
    text = re.sub(r"(?<![a-z])([kmg]?w)[ _-](?:hours?|horas?)\b", r"\1h", text)
    if price := _PRICE.search(text):
        return _BY_NAME.get(f"{'cent' if price['cent'] else price['money']}/{price['per']}")
    if re.search(r"[°º]c\b|deg_?c\b", text):
        return _BY_NAME["°c"]
    if (named := re.search(r"\((mw-band|eur/mw|pu|hz|none)\)", text)) is not None:
        return _BY_NAME[named[1]]
    if re.search(r"w/m[2²]", text):
        return _BY_NAME["w/m2"]
    # "Price per kWh" is no energy, and "kW/h" is written for either kW or kWh.
    if names_a_price(text) or re.search(r"/\s*[km]?wh?\b|wh?\s*/\s*(?:h|m)", text):
        return None
    found = {base + hour for base, hour in _QUANTITY.findall(text)}
    return _BY_NAME[found.pop()] if len(found) == 1 else None


def names_a_price(header: str) -> bool:
    return _PRICE_WORDS.search(header.lower()) is not None
