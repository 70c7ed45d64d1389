"""Columns of text, as Arrow arrays. A file repeats itself, so each distinct text is read once."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from peerwatt.errors import InputError

Mask = NDArray[np.bool_]
# Given a row's position, says where it is in the file.
Place = Callable[[int], str]


class DistinctTexts:
    """A column's distinct texts, and the way back to its rows."""

    def __init__(self, cells: pa.Array, place: Place) -> None:
        encoded = pc.dictionary_encode(cells)
        self.texts, self.of_row, self._place = encoded.dictionary, encoded.indices.to_numpy(), place

    def refuse(self, wrong: Mask, problem: str) -> None:
        """Raise InputError for the first row whose text is marked in `wrong`, if any is."""
        if wrong.any():
            row = int(wrong[self.of_row].argmax())
            text = self.texts[self.of_row[row]].as_py()
            raise InputError(f"{self._place(row)}: {text!r:.60} {problem}")


def spellings_merged(cells: pa.Array, key: Callable[[str], str]) -> tuple[list[str], NDArray[Any]]:
    """The names in a column, each as first spelled, and every row's position among them."""
    encoded = pc.dictionary_encode(cells)
    spellings = [text.strip() for text in encoded.dictionary.to_pylist()]
    names: dict[str, str] = {}
    for text in spellings:
        names.setdefault(key(text), text)
    number = {name: position for position, name in enumerate(names)}
    codes = np.array([number[key(text)] for text in spellings], np.min_scalar_type(len(names)))
    return list(names.values()), codes[encoded.indices.to_numpy()]


def flags(array: pa.Array) -> Mask:
    return np.asarray(array.to_numpy(zero_copy_only=False), dtype=bool)


def matching(texts: pa.Array, pattern: str) -> Mask:
    return flags(pc.match_substring_regex(texts, pattern))


def cell_text(value: object) -> str:
    """A typed value as text. A float never ends in three decimals, which could be thousands."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." else text
    return "" if value is None else str(value).encode(errors="replace").decode()
