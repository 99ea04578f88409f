"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from ..density.arrays import Array
from .tables import shown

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


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def has_no_value(cell: Any) -> bool:
    return isinstance(cell, str) and tidy(cell).lower() in _NO_VALUE


def _marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark in ".," if len(text) <= _LONGEST_NUMBER and _NUMBER[mark].fullmatch(text)]


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    return bool(_marks(tidy(cell))) or tidy(cell).lower().lstrip("+-") in _WORDS


def proven_marks(cells: Iterable[Any]) -> Iterable[str]:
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

    def convert(self, cells: Sequence[Any], lines: Sequence[int]) -> tuple[Array, Array | None]:
        """The numbers, as integers if all are, and which cells are empty."""
        texts = [cell for cell in cells if isinstance(cell, str)]
        joined = "".join(texts)
        if self.mark is None and ("." in joined or "," in joined):
            self.mark = next(iter(proven_marks(texts)), None)
        mark = self.mark or self.table_mark
        foreign = "_" + _OTHER_MARK.get(mark or "", ".,")
        if len(texts) == len(cells) and not any(character in joined for character in foreign):
            plain = [text.replace(",", ".") for text in texts] if mark == "," else texts
            for kind in (int, float):
                with contextlib.suppress(ValueError, OverflowError):
                    return _array(list(map(kind, plain))), None
        if mark is not None and not self.groups_thousands:
            self.groups_thousands = any(_OTHER_MARK[mark] in t and _marks(tidy(t)) == [mark] for t in texts)
        numbers = [self._number(cell, mark, line) for cell, line in zip(cells, lines, strict=True)]
        empty = np.array([number is None for number in numbers])
        return _array([math.nan if n is None else n for n in numbers]), empty if empty.any() else None

    def _number(self, cell: Any, mark: str | None, line: int) -> float | None:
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


def _array(numbers: Sequence[float]) -> Array:
    if all(isinstance(number, int) for number in numbers):
        low, high = min(numbers), max(numbers)
        if low >= -(2**63) and high < 2**63:
            return np.array(numbers, dtype=np.int64)
        if low >= 0 and high < 2**64:
            return np.array(numbers, dtype=np.uint64)
    return np.array(numbers, dtype=float)
