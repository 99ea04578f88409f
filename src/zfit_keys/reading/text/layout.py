"""Finding the table in rows of cells, from a text file or a sheet."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ..._errors import InputError
from ..names import positional_names
from .numbers import Cell, has_no_value, is_blank, is_number, proven_marks

# A row's number in the file, and its cells.
Row = tuple[int, Sequence[Cell]]

SAMPLE_ROWS = 200
MOST_COLUMNS = 16_384
_SAMPLE_CELLS = 50_000
# Spreadsheets write their errors as #N/A, #DIV/0! or #NAME?.
_COMMENT = re.compile(r"\s*#(?!(?i:N/A|[A-Z/0]+[!?])\s*$)")
_UNIT = re.compile(r"\s*([\[(](?![-+\d.,]+[\])]).*[\])]|-)?\s*")
_TOTAL = re.compile(r"((grand|sub) ?)?totals?:?|(sum|summe|gesamt|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """Where the table lies.

    Attributes:
        names: Of its columns.
        header: The row of the names, if there is one.
        first: The first row that may hold data.
        numeric: The columns that hold numbers.
        marks: The decimal marks that its first rows prove.
        total_is_a_category: Its first rows use a label such as "Total", so a last one like them is no sum.
        notes: Warnings about the choice of the header.
    """

    names: list[str]
    header: int | None
    first: int
    numeric: frozenset[int]
    marks: frozenset[str]
    total_is_a_category: bool = False
    notes: tuple[str, ...] = ()

    def is_comment(self, cells: Sequence[Cell]) -> bool:
        """A label in a first column of text may begin with # too."""
        return is_comment(cells) and (0 in self.numeric or len(cells) < len(self.names))

    def doubt(self) -> str:
        """What to tell a user who does not find a column among the names."""
        if self.header is None:
            return " (no header was found, so the columns go by position)"
        return f" (the header was taken from row {self.header})" if self.header > 1 else ""


def extent(cells: Sequence[Cell]) -> int:
    """The position of the last filled cell, from 1."""
    last = len(cells)
    while last and is_blank(cells[last - 1]):
        last -= 1
    return last


def is_comment(cells: Sequence[Cell]) -> bool:
    return isinstance(cells[0], str) and "#" in cells[0] and _COMMENT.match(cells[0]) is not None


def first_rows(rows: Iterable[Row]) -> list[Row]:
    """Enough filled rows to tell the layout, however many comments come before them."""
    sample, counted, cell_count = [], 0, 0
    for line, cells in rows:
        if filled := extent(cells):
            if filled > MOST_COLUMNS:
                raise InputError(f"a table may have {MOST_COLUMNS:,} columns, but line {line} has {filled:,}")
            sample.append((line, cells))
            if is_comment(cells):
                if len(sample) > 2 * SAMPLE_ROWS:
                    del sample[0]
                continue
            counted, cell_count = counted + 1, cell_count + len(cells)
            if counted == SAMPLE_ROWS or (cell_count > _SAMPLE_CELLS and counted > 10):
                break
    return sample


def find_layout(sample: Sequence[Row], spaced: bool = False) -> Layout:
    """`spaced` says that blanks separate the cells."""
    layout = _find_header(sample, spaced)
    body = [cells for line, cells in sample if line >= layout.first and not layout.is_comment(cells)]
    return replace(layout, total_is_a_category=any(total_label(cells) for cells in body[:-1]))


def _find_header(sample: Sequence[Row], spaced: bool) -> Layout:
    """The header is the fullest row of words above the numbers; whatever is above that is a title."""
    rows = [row for row in sample if not is_comment(row[1])]
    rows = list(itertools.dropwhile(_is_remark, rows)) or rows
    if not rows:
        raise InputError("it has no rows")
    numbers = {line: {j for j, cell in enumerate(cells) if is_number(cell)} for line, cells in rows}
    words = {line: _words(cells) for line, cells in sample}
    body = [row for row in rows if numbers[row[0]]]
    body = body[len(body) // 2 :]
    votes = Counter(j for line, _ in body for j in numbers[line])
    votes.subtract(j for line, _ in body for j in words[line])
    numeric = frozenset(j for j, count in votes.items() if count >= 0)
    if not numeric:
        line, cells = max(rows, key=lambda row: extent(row[1]))
        return Layout(_names(cells, extent(cells)), line, line + 1, numeric, frozenset())
    start = next((line for line, _ in rows if 2 * len(numbers[line] & numeric) > len(numeric)), body[0][0])
    width = Counter(extent(cells) for _, cells in reversed(body)).most_common(1)[0][0]

    def is_header(line: int, cells: Sequence[Cell]) -> bool:
        named = len(words[line] & numeric)
        title = extent(cells) == 1 and width > 1
        return not title and named > len(numbers.get(line, set()) & numeric) and 2 * named >= len(numeric)

    above = [row for row in rows if row[0] < start and is_header(*row)]
    above = above or _commented_headers([row for row in sample if row[0] < start], width, spaced)
    notes: tuple[str, ...] = ()
    if not above and _counts_columns(rows[0][1]) and any(_has_fraction(cells) for _, cells in rows[1:]):
        notes = ("the first row, 0, 1, ..., is taken as the header, as pandas writes one",)
        above = rows[:1]
    marks = frozenset(proven_marks(cell for line, cells in rows if line >= start for cell in cells))
    if above:
        line, cells = max(above, key=_as_header)
        below = next((row for row in rows if row[0] > line), None)
        last = below[0] if below and _is_units(below[1]) else line
        unnamed = width if len(cells) >= width else 0
        return Layout(_names(cells, max(extent(cells), unnamed)), line, last + 1, numeric, marks, notes=notes)
    start = next(line for line, cells in rows if line == start or (numbers[line] and len(cells) >= width))
    width = max(extent(cells) for line, cells in rows if line >= start)
    return Layout(positional_names(width), None, start, numeric, marks)


def _commented_headers(rows: Sequence[Row], width: int, spaced: bool) -> list[Row]:
    """As numpy.savetxt writes a header, or with a first column named "#"."""
    found: list[Row] = []
    for line, cells in rows:
        if is_comment(cells):
            first = str(cells[0]).strip().lstrip("#").strip()
            names = [first, *cells[1:]] if first or not spaced else cells[1:]
            if extent(names) == width and not any(map(is_number, names)):
                found.append((line, names))
    return found


def _words(cells: Sequence[Cell]) -> set[int]:
    return {j for j, cell in enumerate(cells) if not is_number(cell) and not has_no_value(cell)}


def _is_remark(row: Row) -> bool:
    """Such as `Events:, 300` above the header."""
    cells = row[1]
    return (
        extent(cells) == 2
        and str(cells[0]).rstrip().endswith(":")
        and not str(cells[1]).rstrip().endswith(":")
    )


def _is_units(cells: Sequence[Cell]) -> bool:
    return bool(_words(cells)) and all(_UNIT.fullmatch(str(cell)) for cell in cells)


def _as_header(row: Row) -> tuple[bool, int, int]:
    line, cells = row
    return not _is_units(cells), len({cells[j] for j in _words(cells)}), line


def _counts_columns(cells: Sequence[Cell]) -> bool:
    filled = [str(cell) for cell in cells if not is_blank(cell)]
    return len(cells) > 1 and filled == [str(j) for j in range(len(filled))]


def _has_fraction(cells: Sequence[Cell]) -> bool:
    return all("." in str(cell) for cell in cells[1:])


def _names(cells: Sequence[Cell], width: int) -> list[str]:
    given = [" ".join(str(cell).replace("\ufeff", "").split()) for cell in cells[:width]]
    return [name or other for name, other in itertools.zip_longest(given, positional_names(width))]


def total_label(cells: Sequence[Cell]) -> str | None:
    lead = next(cell for cell in cells if not is_blank(cell))
    return lead if isinstance(lead, str) and _TOTAL.fullmatch(lead.strip()) else None
