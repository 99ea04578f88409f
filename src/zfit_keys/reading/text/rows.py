"""From the rows of a text file or a sheet to blocks of columns."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..blocks import Block, StoredColumn, Values
from ..messages import shown
from .layout import Layout, Row, extent, total_label
from .numbers import NumberColumn, tidy

Converters = dict[StoredColumn, NumberColumn]

# Fewer than in the binary formats, because each cell is a Python object for a while.
BLOCK_ROWS = 2**15
_MOST_GAPS = 2**20


def data_rows(rows: Iterable[Row], layout: Layout, row_word: str, notes: list[str]) -> Iterator[Row]:
    """The rows of the table proper: no title, comments, empty rows, or total at the foot."""
    held = None
    gaps: list[int] = []
    for line, cells in rows:
        if line < layout.first:
            continue
        if not extent(cells):
            # In a single column an empty row above a value is an empty cell.
            if len(layout.names) == 1 and len(gaps) < _MOST_GAPS:
                gaps.append(line)
        elif not layout.is_comment(cells):
            if held is not None:
                yield held
            if gaps:
                yield from ((gap, [""]) for gap in gaps)
                gaps = []
            held = line, cells
    if held is None:
        return
    if not layout.total_is_a_category and (label := total_label(held[1])):
        notes.append(f"the last row ({row_word} {held[0]}) is labelled {shown(label)} and was left out")
    else:
        yield held


def make_converters(
    wanted: Sequence[StoredColumn], layout: Layout, decimal: str | None, row_word: str, usual_mark: str | None
) -> Converters:
    """`usual_mark` holds where no cell proves a decimal mark; with None, 1.234 is ambiguous."""
    table_mark = usual_mark
    if layout.marks:
        table_mark = next(iter(layout.marks)) if len(layout.marks) == 1 else None
    return {column: NumberColumn(column.name, decimal, table_mark, row_word) for column in wanted}


def read_blocks(
    rows: Iterator[Row], converters: Converters, fraction_read: Callable[[], float]
) -> Iterator[Block]:
    positions = [column.position for column in converters]
    while picked := [
        (line, *[cells[j] if j < len(cells) else "" for j in positions])
        for line, cells in itertools.islice(rows, BLOCK_ROWS)
    ]:
        lines, *cell_columns = zip(*picked, strict=True)
        columns, empty = {}, {}
        for (column, converter), cells in zip(converters.items(), cell_columns, strict=True):
            if column.as_text:
                data = np.array([tidy(str(cell)) for cell in cells], dtype=object)
                blank = data == ""
            else:
                data, blank = converter.convert(cells, lines)
            columns[column] = Values(data)
            if blank is not None:
                empty[column] = blank
        yield Block(len(lines), columns, fraction_read(), empty, lines)
