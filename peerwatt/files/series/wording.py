"""Comparing names as people type them, and the phrases that messages share."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_MAX_LISTED = 12


@lru_cache(maxsize=2**16)
def fold(name: str) -> str:
    """Lower-case words without accents or punctuation: "Energía_kWh" gives "energia kwh"."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", bare))


def setting(key: str, value: str | int) -> str:
    """A setting as a TOML key and as a flag, since a message may reach either kind of user."""
    flag = "--" + key.replace("_", "-")
    if isinstance(value, int):
        return f"{key} = {value} ({flag} {value})"
    value = "".join(letter for letter in value[:60] if letter.isprintable())
    argument = value if re.fullmatch(r"[\w/-]+", value) else f'"{value}"'
    return f'{key} = "{value}" ({flag} {argument})'


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(f"{name!r:.60}" for name in names[:_MAX_LISTED])
    rest = len(names) - _MAX_LISTED
    return f"{shown} and {rest:,} more" if rest > 0 else shown


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
