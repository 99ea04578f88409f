"""Finding the table in rows of cells, from a text file or a sheet, and reading its columns."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .cells import NumberColumn, has_no_value, is_blank, is_number, proven_marks, tidy
from .tables import Block, Request, Values, positional_names, shown

# A row's number in the file, and its cells: text ("" if empty) or, from a sheet, numbers.
Row = tuple[int, list[Any]]

SAMPLE_ROWS = 200
MOST_COLUMNS = 16_384
_SAMPLE_CELLS = 50_000
_BLOCK_ROWS = 2**15
_MOST_GAPS = 2**20
# Spreadsheets write their errors as #N/A, #DIV/0! or #NAME?.
_COMMENT = re.compile(r"\s*#(?!(?i:N/A|[A-Z/0]+[!?])\s*$)")
_UNIT = re.compile(r"\s*([\[(](?![-+\d.,]+[\])]).*[\])]|-)?\s*")
_TOTAL = re.compile(r"((grand|sub) ?)?totals?:?|(sum|summe|gesamt|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """Where the table lies. `marks` are the decimal marks that its first rows prove."""

    names: list[str]
    header: int | None
    first: int
    numeric: frozenset[int]
    marks: frozenset[str]

    def doubt(self) -> str:
        """What to tell a user who does not find a column among the names."""
        if self.header is None:
            return " (no header was found, so the columns go by position)"
        return f" (the header was taken from row {self.header})" if self.header > 1 else ""


def extent(cells: Sequence[Any]) -> int:
    """The position of the last filled cell, from 1."""
    last = len(cells)
    while last and is_blank(cells[last - 1]):
        last -= 1
    return last


def is_comment(cells: Sequence[Any]) -> bool:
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

    def is_header(line: int, cells: list[Any]) -> bool:
        named = len(words[line] & numeric)
        title = extent(cells) == 1 and width > 1
        return not title and named > len(numbers.get(line, set()) & numeric) and 2 * named >= len(numeric)

    above = [row for row in rows if row[0] < start and is_header(*row)]
    # As numpy.savetxt writes a header, or a first column named "#".
    for line, cells in sample if not above else ():
        if line < start and is_comment(cells):
            first = cells[0].strip().lstrip("#").strip()
            cells = [first, *cells[1:]] if first or not spaced else cells[1:]
            if extent(cells) == width and not any(map(is_number, cells)):
                above.append((line, cells))
    if not above and _counts_columns(rows[0][1]) and any(_has_fraction(cells) for _, cells in rows[1:]):
        warn("the first row, 0, 1, ..., is taken as the header, as pandas writes one")
        above = rows[:1]
    marks = frozenset(proven_marks(cell for line, cells in rows if line >= start for cell in cells))
    if above:
        line, cells = max(above, key=_as_header)
        below = next((row for row in rows if row[0] > line), None)
        last = below[0] if below and _is_units(below[1]) else line
        unnamed = width if len(cells) >= width else 0
        return Layout(_names(cells, max(extent(cells), unnamed)), line, last + 1, numeric, marks)
    start = next(line for line, cells in rows if line == start or (numbers[line] and len(cells) >= width))
    width = max(extent(cells) for line, cells in rows if line >= start)
    return Layout(positional_names(width), None, start, numeric, marks)


def _words(cells: Sequence[Any]) -> set[int]:
    return {j for j, cell in enumerate(cells) if not is_number(cell) and not has_no_value(cell)}


def _is_remark(row: Row) -> bool:
    """Such as `Events:, 300` above the header."""
    cells = row[1]
    return (
        extent(cells) == 2
        and str(cells[0]).rstrip().endswith(":")
        and not str(cells[1]).rstrip().endswith(":")
    )


def _is_units(cells: Sequence[Any]) -> bool:
    return bool(_words(cells)) and all(_UNIT.fullmatch(str(cell)) for cell in cells)


def _as_header(row: Row) -> tuple[bool, int, int]:
    line, cells = row
    return not _is_units(cells), len({cells[j] for j in _words(cells)}), line


def _counts_columns(cells: Sequence[Any]) -> bool:
    filled = [str(cell) for cell in cells if not is_blank(cell)]
    return len(cells) > 1 and filled == [str(j) for j in range(len(filled))]


def _has_fraction(cells: Sequence[Any]) -> bool:
    return all("." in str(cell) for cell in cells[1:])


def _names(cells: Sequence[Any], width: int) -> list[str]:
    given = [" ".join(str(cell).replace("\ufeff", "").split()) for cell in cells[:width]]
    return [name or other for name, other in itertools.zip_longest(given, positional_names(width))]


def data_rows(rows: Iterable[Row], layout: Layout, row_word: str) -> Iterator[Row]:
    """The rows of the table proper: no title, comments, empty rows, or total at the foot."""
    width, held, labelled = len(layout.names), None, False
    gaps: list[int] = []
    for line, cells in rows:
        if line < layout.first:
            continue
        if not extent(cells):
            # In a single column an empty row above a value is an empty cell.
            if width == 1 and len(gaps) < _MOST_GAPS:
                gaps.append(line)
        elif not (is_comment(cells) and (0 in layout.numeric or len(cells) < width)):
            if held is not None:
                # A label that the first rows use as well is a category, not a sum.
                if line < layout.first + SAMPLE_ROWS and _total_label(held[1]):
                    labelled = True
                yield held
            if gaps:
                yield from ((gap, [""]) for gap in gaps)
                gaps = []
            held = line, cells
    if held is not None:
        if not labelled and (label := _total_label(held[1])):
            warn(f"the last row ({row_word} {held[0]}) is labelled {shown(label)} and was left out")
        else:
            yield held


def _total_label(cells: Sequence[Any]) -> str | None:
    lead = next(cell for cell in cells if not is_blank(cell))
    return lead if isinstance(lead, str) and _TOTAL.fullmatch(lead.strip()) else None


def read_blocks(
    rows: Iterator[Row],
    layout: Layout,
    requests: Sequence[Request],
    decimal: str | None,
    row_word: str,
    fraction_read: Callable[[], float],
    usual_mark: str | None = ".",
) -> Iterator[Block]:
    """`usual_mark` holds where no cell proves a decimal mark; with None, 1.234 is ambiguous."""
    table_mark = next(iter(layout.marks)) if len(layout.marks) == 1 else None if layout.marks else usual_mark
    converters = {r: NumberColumn(r.name, decimal, table_mark, row_word) for r in requests}
    positions = [
        layout.names.index(r.name) if r.name in layout.names else int(r.name.removeprefix("col")) - 1
        for r in requests
    ]
    while picked := [
        (line, *[cells[j] if j < len(cells) else "" for j in positions])
        for line, cells in itertools.islice(rows, _BLOCK_ROWS)
    ]:
        lines, *cell_columns = zip(*picked, strict=True)
        columns, empty = {}, {}
        for request, cells in zip(requests, cell_columns, strict=True):
            if request.as_text:
                data = np.array([tidy(str(cell)) for cell in cells], dtype=object)
                blank = data == ""
            else:
                data, blank = converters[request].convert(cells, lines)
            columns[request] = Values(data)
            if blank is not None:
                empty[request.name] = blank
        yield Block(len(lines), columns, fraction_read(), empty, lines)
