"""The codes of a Spanish supply point (CUPS) and of a self-consumption (CAU)."""

import re

_CUPS = r"ES\d{16}[A-Z]{2}(?:\d[A-Z])?"
_LETTERS = "TRWAGMYFPDXBNJZSQVHLCKE"
_POINT_LENGTH = 20


def tidy_code(text: str) -> str:
    """Invoices print a code in groups, and people type it in either case."""
    return re.sub(r"[\s.-]", "", text).upper()


def supply_point(code: str) -> str:
    """What two spellings of a CUPS have in common: its last two characters are optional."""
    return tidy_code(code)[:_POINT_LENGTH]


def find_cups(text: str) -> str | None:
    """The first thing in a text that has the form of a CUPS, whatever its check letters."""
    found = re.search(_CUPS, text.upper(), re.ASCII)
    return found[0] if found else None


def check_letters(digits: str) -> str:
    first, second = divmod(int(digits) % len(_LETTERS) ** 2, len(_LETTERS))
    return _LETTERS[first] + _LETTERS[second]


def checked_cups(text: str) -> str:
    """The code as a distributor writes it. Raises ValueError, saying what is wrong with it."""
    code = tidy_code(text)
    if not re.fullmatch(_CUPS, code, re.ASCII):
        raise ValueError(
            f"{text!r:.40} is not a CUPS. Write ES, 16 digits and 2 letters, as in "
            "ES0000000000000001TR or ES0000000000000001TR0F"
        )
    if code[18:20] != check_letters(code[2:18]):
        raise ValueError(
            f"the check letters of the CUPS {code} do not fit its digits, so something is "
            "mistyped. Copy it again from an invoice"
        )
    return code


def checked_cau(text: str) -> str:
    code = tidy_code(text)
    if not re.fullmatch(rf"{_CUPS}A\d{{3}}", code, re.ASCII):
        raise ValueError(
            f"{text!r:.40} is not a CAU. Write a CUPS, then A and 3 digits, as in "
            "ES0000000000000001TR0FA000"
        )
    checked_cups(code[:-4])
    return code
