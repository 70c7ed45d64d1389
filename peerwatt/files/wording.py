"""Comparing names as people type them, and the phrases that messages share."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_MAX_LISTED = 12


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def fold_letters(text: str) -> str:
    """Lower case, no accents and single spaces. Punctuation stays."""
    return " ".join(without_accents(text.casefold()).split())


@lru_cache(maxsize=2**16)
def fold(name: str) -> str:
    """Lower-case words without accents or punctuation: "Energía_kWh" gives "energia kwh"."""
    return " ".join(re.findall(r"[^\W_]+", fold_letters(name)))


def setting(key: str, value: str | int) -> str:
    """A setting as a TOML key and as a flag, since a message may reach either kind of user."""
    flag = "--" + key.replace("_", "-")
    if isinstance(value, int):
        return f"{key} = {value} ({flag} {value})"
    value = "".join(letter for letter in value[:200] if letter.isprintable())
    argument = value if re.fullmatch(r"[\w/-]+", value) else f'"{value}"'
    return f'{key} = "{value}" ({flag} {argument})'


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(f"{name!r:.60}" for name in names[:_MAX_LISTED])
    rest = len(names) - _MAX_LISTED
    return f"{shown} and {rest:,} more" if rest > 0 else shown


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
