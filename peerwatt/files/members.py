"""A community's list of members, as its secretary keeps it in a spreadsheet."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import TypeVar

from peerwatt.errors import InputError
from peerwatt.files.cups import checked_cups
from peerwatt.files.numbers import MISSING, parse_number
from peerwatt.files.rows import read_rows
from peerwatt.files.text import MAX_HAND_EDITED_BYTES, naming
from peerwatt.files.wording import fold, listing

MAX_MEMBERS = 2000

Value = TypeVar("Value")

# Headings without accents or punctuation, in the order in which they are tried.
_HEADINGS = {
    "cups": r"(codigo )?cups( .*)?|supply point|punto de suministro",
    "id": r"id|codigo|code|ref(erencia)?",
    "name": r"(full )?name|nombre( .*)?|member|miembro|soci[oa]( a)?|titular|vecin[oa]|"
    r"propietari[oa]|participante",
    "surname": r"surname|apellidos?",
    "flat": r"flat|piso|vivienda",
    "file": r"(meter )?file|load|(archivo|fichero|curva)( .*)?",
    "column": r"column|columna",
    "unit": r"unit|unidad",
    "share": r"(share|coefficient|coef|coeficiente|beta|β|reparto|porcentaje|participacion)( .*)?",
    "contracted_kw": r"(contracted|power|potencia)( .*)?|kw",
    "contract": r"contract|contrato",
    "first_day": r"from|joins|joined|desde|(fecha (de )?)?alta",
    "last_day": r"to|leaves|left|hasta|(fecha (de )?)?baja",
    "paid": r"(paid|aportacion|inversion)( .*)?",
    "language": r"language|idioma",
}
_LANGUAGES = {"es": "es|espanol|castellano|spanish", "en": "en|ingles|english"}
_SPREADSHEET_DAY_ZERO = date(1899, 12, 30)


@dataclass(frozen=True)
class ListedMember:
    row: int
    id: str | None
    name: str | None
    cups: str | None
    file: str | None
    column: str | None
    unit: str | None
    share: float | None
    contracted_kw: float | None
    contract: str | None
    first_day: date | None
    last_day: date | None
    paid: float | None
    language: str | None


@dataclass(frozen=True)
class MemberList:
    members: tuple[ListedMember, ...]
    warnings: tuple[str, ...]


def is_member_list(path: Path) -> bool:
    try:
        return read_rows(path, _is_header, MAX_HAND_EDITED_BYTES) is not None
    except InputError:
        return False


def read_members(path: Path) -> MemberList:
    with naming(path):
        rows = read_rows(path, _is_header, MAX_HAND_EDITED_BYTES)
        if rows is None:
            raise InputError(
                "has no row of headings such as name, CUPS, file and share (nombre, CUPS, archivo, "
                "coeficiente). Add one"
            )
        _, header = next(rows)
        keys = [_key(heading) for heading in header]
        for key in filter(None, keys):
            if keys.count(key) > 1:
                same = [heading for heading in header if _key(heading) == key]
                raise InputError(f"the columns {listing(same)} mean the same. Rename all but one")
        members = []
        for number, cells in rows:
            texts = {key: cell for key, cell in zip(keys, cells, strict=False) if key}
            texts = {key: cell for key, cell in texts.items() if cell.lower() not in MISSING}
            if not texts or _is_header(cells) or _is_total(texts):
                continue
            if len(cells) > len(header):
                raise InputError(
                    f"row {number}: has more cells than there are headings. Give each column a "
                    "heading, and put quotes round a cell that holds the separator"
                )
            members.append(_member(number, texts))
            if len(members) > MAX_MEMBERS:
                raise InputError(f"lists more than the limit of {MAX_MEMBERS:,} members")
        if not members:
            raise InputError("lists no members. Add a row for each")
    unread = [heading for heading, key in zip(header, keys, strict=True) if heading and not key]
    warnings = [f"{path.name}: these columns are not used: {listing(unread)}."] * bool(unread)
    return MemberList(tuple(_as_fractions(members)), tuple(warnings))


def _key(heading: str) -> str | None:
    words = "share" if heading == "%" else fold(heading[:100])
    return next((key for key, form in _HEADINGS.items() if re.fullmatch(form, words)), None)


def _is_header(cells: list[str]) -> bool:
    """A meter's file has a CUPS too, but also an hour."""
    if any(re.search(r"\b(hora|hour|time)\b", fold(cell[:100])) for cell in cells):
        return False
    keys = {_key(cell) for cell in cells if ";" not in cell} - {None}
    return len(keys) > 1 and not keys.isdisjoint({"id", "name", "flat", "cups", "file"})


def _is_total(texts: dict[str, str]) -> bool:
    labels = [fold(texts[key]) for key in ("id", "name", "flat", "cups", "file") if key in texts]
    return all(re.fullmatch(r"total(es)?|suma?", label) for label in labels) and (
        bool(labels) or texts.keys() <= {"share", "paid", "contracted_kw"}
    )


def _member(row: int, texts: dict[str, str]) -> ListedMember:
    def read(key: str, parse: Callable[[str], Value]) -> Value | None:
        try:
            return parse(texts[key]) if key in texts else None
        except ValueError as error:
            raise InputError(f"row {row}: {error}") from None

    name = " ".join(texts[key] for key in ("name", "surname", "flat") if key in texts)
    return ListedMember(
        row,
        id=texts.get("id"),
        name=unicodedata.normalize("NFC", " ".join(name.split())) or None,
        cups=read("cups", checked_cups),
        file=texts.get("file"),
        column=texts.get("column"),
        unit=texts.get("unit"),
        share=read("share", _share),
        contracted_kw=read("contracted_kw", lambda text: _small(re.sub(r"(?i)kw$", "", text))),
        contract=texts.get("contract"),
        first_day=read("first_day", _day),
        last_day=read("last_day", _day),
        paid=read("paid", _euros),
        language=read("language", _language),
    )


def _small(text: str) -> float:
    """A number that has no thousands, so that either mark is a decimal one."""
    number = parse_number(text, "," if "," in text else ".")
    if number is None or number < 0:
        raise ValueError(f"{text!r:.30} is not a number of 0 or more. Correct it")
    return number


def _share(text: str) -> float:
    return _small(text[:-1]) / 100 if text.endswith("%") else _small(text)


def _euros(text: str) -> float:
    """Money has no third decimal, so the mark in 1.500 or 1,500 stands for thousands."""
    digits = re.sub(r"(?i)€|eur(os?)?", "", text)
    readings = [parse_number(digits, mark) for mark in ",."]
    number = max((reading for reading in readings if reading is not None), default=-1.0)
    if number < 0:
        raise ValueError(f"{text!r:.30} is not an amount of euros. Correct it")
    return number


def _day(text: str) -> date:
    """Year first, or day first as in Spain, or a spreadsheet's serial number."""
    if re.fullmatch(r"[3-6]\d{4}", text):
        return _SPREADSHEET_DAY_ZERO + timedelta(days=int(text))
    found = re.fullmatch(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})([ T]0?0:00(:00)?)?", text)
    try:
        if found and len(found[1]) == 4:
            return date(int(found[1]), int(found[2]), int(found[3]))
        if found and len(found[3]) in (2, 4):
            return date(int(found[3]) + 2000 * (len(found[3]) == 2), int(found[2]), int(found[1]))
    except ValueError:
        pass
    raise ValueError(f"{text!r:.30} is not a date. Write it as 31/01/2025 or 2025-01-31")


def _language(text: str) -> str:
    for code, spellings in _LANGUAGES.items():
        if re.fullmatch(spellings, fold(text)):
            return code
    raise ValueError(f"{text!r:.30} is not a language of the statements. Write es or en")


def _as_fractions(members: list[ListedMember]) -> list[ListedMember]:
    """Shares that come nearer to 100 than to 1 are percentages."""
    if sum(member.share or 0 for member in members) < 10:
        return members
    return [
        replace(m, share=None if m.share is None else round(m.share / 100, 12)) for m in members
    ]
