"""A table whose columns are arrays with one row for each event, as in NumPy and HDF5 files."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ..blocks import BLOCK_ROWS, Block, DataTable, StoredColumn, Values, checked_kind
from ..names import ColumnNames

MOST_COLUMNS = 16_384


class Rows(Protocol):
    """An array that may still be on disk. A second axis, or rows that are arrays, make a list in each row."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


def array_table(label: str, member: str | None, names: list[str], stored: Callable[[int], Rows]) -> DataTable:
    """`stored` gives the column at a position among the names."""

    def blocks(wanted: Sequence[StoredColumn]) -> Iterator[Block]:
        arrays = {column: stored(column.position) for column in wanted}
        shapes = [array.shape for array in arrays.values()]
        if any(len(shape) not in (1, 2) or shape[0] != shapes[0][0] for shape in shapes):
            found = ", ".join(f"{column.name!r} has shape {array.shape}" for column, array in arrays.items())
            raise InputError(f"the arrays must have one row per event, but {found}")
        rows = shapes[0][0]
        for start in range(0, rows, BLOCK_ROWS):
            stop = min(start + BLOCK_ROWS, rows)
            columns = {column: _values(array[start:stop], column) for column, array in arrays.items()}
            yield Block(stop - start, columns, stop / rows)

    return DataTable(label, ColumnNames(names), blocks, member)


def _values(rows: Array, column: StoredColumn) -> Values:
    rows = np.asarray(rows)
    if rows.dtype.kind == "O" and rows.ndim == 1:
        if isinstance(rows[0], np.ndarray):
            counts = np.array([len(row) for row in rows])
            return Values(checked_kind(np.concatenate(list(rows)), column), counts)
        if isinstance(rows[0], bytes):
            rows = rows.astype(bytes)
    counts_each = None if rows.ndim == 1 else np.full(len(rows), rows.shape[1])
    return Values(checked_kind(rows.ravel(), column), counts_each)
