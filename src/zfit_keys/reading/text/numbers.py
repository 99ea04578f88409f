"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import contextlib
import functools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ..messages import shown

# Text ("" if the cell is empty) or, from a sheet, a number.
Cell = str | float

_NO_VALUE = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "-"}
_WORDS = {"true": 1, "false": 0, "nan": math.nan, "inf": math.inf, "infinity": math.inf}
_OTHER_MARK = {".": ",", ",": "."}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_SIGNS = _FULL_WIDTH | str.maketrans("−–\u00a0\u202f\u2009’", "--   '", "\u200b\u200e\u200f\ufeff")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}((?P=group)\d{{3}})*)"
        rf"([{mark}]\d{'*' if mark == '.' else '+'})?([eEdD][-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_LONGEST_NUMBER = 400


def tidy(cell: str) -> str:
    """Without stray spaces, and without the marks that make a spreadsheet keep digits as text."""
    text = (cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def has_no_value(cell: Cell) -> bool:
    return isinstance(cell, str) and tidy(cell).lower() in _NO_VALUE


def _marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark in ".," if len(text) <= _LONGEST_NUMBER and _NUMBER[mark].fullmatch(text)]


# Finding a table's delimiter and layout asks about the same cells many times.
@functools.lru_cache(maxsize=2**13)
def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return True
    text = tidy(cell)
    return bool(_marks(text)) or text.lower().lstrip("+-") in _WORDS


def proven_marks(cells: Iterable[Cell]) -> Iterable[str]:
    """The decimal mark of each cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and len(marks := _marks(tidy(cell))) == 1:
            yield marks[0]


class NumberColumn:
    """Converts one column block by block, and remembers what its cells proved about the decimal mark."""

    def __init__(self, name: str, decimal: str | None, table_mark: str | None, row_word: str) -> None:
        self.name, self.row_word = name, row_word
        self.mark, self.table_mark = decimal, table_mark
        self.groups_thousands = decimal is not None

    @property
    def presumed_mark(self) -> str | None:
        return self.mark or self.table_mark

    def convert(self, cells: Sequence[Cell], lines: Sequence[int]) -> tuple[Array, Array | None]:
        """The numbers, as integers if all are, and which cells are empty."""
        texts = [cell for cell in cells if isinstance(cell, str)]
        joined = "".join(texts)
        only_text = len(texts) == len(cells)
        found = self._plain(texts, joined) if only_text else None
        if found is None and self.mark is None and ("." in joined or "," in joined):
            self.mark = next(iter(proven_marks(texts)), None)
            found = self._plain(texts, joined) if only_text and self.mark else None
        if found is None:
            found = self._one_by_one(cells, texts, lines)
        if self.presumed_mark and self.presumed_mark in joined:
            # Numbers have been read with this mark, so later ones may not use the other.
            self.mark = self.presumed_mark
        return found

    def _plain(self, texts: list[str], joined: str) -> tuple[Array, Array | None] | None:
        """The quick way, for cells that are empty or that Python reads as they stand."""
        mark = self.presumed_mark
        if any(character in joined for character in "_" + _OTHER_MARK.get(mark or "", ".,")):
            return None
        filled = [text for text in texts if text.strip(" ")]
        empty = np.zeros(len(texts), dtype=bool)
        if len(filled) < len(texts):
            empty = np.array([not text.strip(" ") for text in texts])
        if mark == ",":
            filled = [text.replace(",", ".") for text in filled]
        for kind in (int, float):
            with contextlib.suppress(ValueError, OverflowError):
                return with_gaps(_array(list(map(kind, filled))), empty)
        return None

    def _one_by_one(
        self, cells: Sequence[Cell], texts: list[str], lines: Sequence[int]
    ) -> tuple[Array, Array | None]:
        mark = self.presumed_mark
        if mark is not None and not self.groups_thousands:
            self.groups_thousands = any(_OTHER_MARK[mark] in t and _marks(tidy(t)) == [mark] for t in texts)
        numbers = [self._number(cell, mark, line) for cell, line in zip(cells, lines, strict=True)]
        empty = np.array([number is None for number in numbers])
        return _array([math.nan if n is None else n for n in numbers]), empty if empty.any() else None

    def _number(self, cell: Cell, mark: str | None, line: int) -> float | None:
        if not isinstance(cell, str):
            return cell
        text = tidy(cell)
        if text.lower() in _NO_VALUE:
            return None
        if (word := text.lower().lstrip("+-")) in _WORDS:
            return -_WORDS[word] if text.startswith("-") else _WORDS[word]
        marks = _marks(text)
        where = f"{self.row_word} {line} has {shown(cell.strip())} in column {self.name!r}"
        if not marks:
            raise InputError(f"{where}, which is not a number: correct the cell or empty it")
        if mark is not None and mark not in marks:
            raise InputError(
                f"{where}, but the decimal mark is {mark!r}: use one throughout, or check --decimal"
            )
        if len(marks) == 2 and any(
            sign in text and (mark is None or (sign != mark and not self.groups_thousands)) for sign in ".,"
        ):
            raise InputError(
                f"{where}, which is ambiguous: name the decimal mark with --decimal . or --decimal , "
                "(decimal= in Python)"
            )
        mark = mark or marks[0]
        digits = re.sub(f"[ '{_OTHER_MARK[mark]}]", "", text).replace(mark, ".").lower().replace("d", "e")
        return int(digits) if digits.lstrip("+-").isdigit() and len(digits) < 22 else float(digits)


def with_gaps(numbers: Array, empty: Array) -> tuple[Array, Array | None]:
    """The numbers of the filled cells, with NaN for the empty ones between them."""
    if not empty.any():
        return numbers, None
    padded = np.full(len(empty), np.nan)
    padded[~empty] = numbers
    return padded, empty


def _array(numbers: Sequence[float]) -> Array:
    if numbers and all(isinstance(number, int) for number in numbers):
        low, high = min(numbers), max(numbers)
        if low >= -(2**63) and high < 2**63:
            return np.array(numbers, dtype=np.int64)
        if low >= 0 and high < 2**64:
            return np.array(numbers, dtype=np.uint64)
    return np.array(numbers, dtype=float)
