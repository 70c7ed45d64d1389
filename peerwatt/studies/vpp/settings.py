"""Change a scenario's settings from outside its file, once or over a range of values."""

import difflib
import math
import tomllib
from collections.abc import Mapping
from typing import Any

from peerwatt.errors import InputError
from peerwatt.files.tomlfile import Section
from peerwatt.studies.vpp import sections

MAX_SWEEP_VALUES = 200

_TABLES: dict[str, type[Section]] = {
    "sizing": sections.SizingSection,
    "operation": sections.OperationSection,
    "afrr": sections.AfrrSection,
    "costs": sections.CostsSection,
    "finance": sections.FinanceSection,
}
_TABLE_OF = {key: name for name, table in _TABLES.items() for key in table.model_fields}
_TOP_KEYS = ("forecast", "forecast_days", "buy_price", "sell_price", "pool_price", "sun")


def with_settings(document: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a scenario's keys with some changed. A key may be given without its table."""
    changed = dict(document)
    for name, value in settings.items():
        given_table, _, key = name.strip().replace("-", "_").rpartition(".")
        if key in _TOP_KEYS and not given_table:
            changed[key] = value
        elif key in _TABLE_OF and given_table in ("", _TABLE_OF[key]):
            table = changed.get(_TABLE_OF[key], {})
            if isinstance(table, Mapping):
                changed[_TABLE_OF[key]] = {**table, key: value}
        else:
            known = [*_TABLE_OF, *_TOP_KEYS]
            close = [k for k in known if key and key in k] or difflib.get_close_matches(key, known)
            hint = "Did you mean" if close else "Choose among"
            raise InputError(
                f"there is no setting {name!r:.60}. {hint}: {', '.join(close or known)}"
            )
    return changed


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, with the value as TOML writes it. Text needs no quotes."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text!r:.60}: write KEY=VALUE, as in discount_rate=0.04")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key, value.strip()


def parse_sweep(text: str) -> tuple[str, list[float]]:
    """KEY=A,B,C or KEY=FIRST:LAST:STEP."""
    key, _, values = text.partition("=")
    try:
        numbers = [float(part) for part in values.split(":" if ":" in values else ",")]
        if ":" in values:
            first, last, step = numbers
            count = min(math.floor((last - first) / step + 1e-9) + 1, MAX_SWEEP_VALUES + 1)
            numbers = [round(first + step * index, 12) for index in range(count)]
    except (ValueError, ZeroDivisionError, OverflowError):
        numbers = []
    if not numbers:
        raise InputError(
            f"--sweep {text!r:.60}: write KEY=A,B,C or KEY=FIRST:LAST:STEP, "
            "as in battery_eur_per_kwh=100:900:200"
        )
    return key.strip(), numbers
