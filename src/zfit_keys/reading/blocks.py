"""What every file format offers the reader: named columns, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..density.arrays import Array
from .names import ColumnNames

# A few megabytes a column: enough to hide Python's overhead.
BLOCK_ROWS = 2**18


class StoredColumn(NamedTuple):
    """A column of a table, wanted as numbers or as text."""

    position: int
    name: str
    as_text: bool = False


class Values(NamedTuple):
    """One value a row, or with `counts` the rows' lists laid end to end. NaN stands for no value."""

    data: Array
    counts: Array | None = None


@dataclass(frozen=True)
class Block:
    """Consecutive rows. `empty` marks, for each column that has any, the rows with an empty cell."""

    size: int
    columns: dict[StoredColumn, Values]
    fraction_read: float
    empty: dict[StoredColumn, Array] = field(default_factory=dict)
    lines: Sequence[int] | None = None


@dataclass(frozen=True)
class DataTable:
    """An open file.

    Attributes:
        label: Its name in messages.
        columns: The names of its columns.
        blocks: Reads some of the columns.
        member: The tree, sheet or array in the file, in one spelling however the user wrote it.
        row_word: What a row is called in messages.
        doubt_about_names: What to tell a user who does not find a column.
        notes: The warnings that reading has given rise to so far.
    """

    label: str
    columns: ColumnNames
    blocks: Callable[[Sequence[StoredColumn]], Iterator[Block]]
    member: str | None = None
    row_word: str = "entry"
    doubt_about_names: str = ""
    notes: list[str] = field(default_factory=list)


def checked_kind(data: Array, column: StoredColumn) -> Array:
    """Stored values as text, or as numbers wide enough for arithmetic."""
    kind, name = data.dtype.kind, column.name
    if kind in "SU":
        if not column.as_text:
            raise InputError(f'column {name!r} holds text: it can only be compared, as in {name} == "A"')
        return np.char.decode(data, "utf-8", "replace") if kind == "S" else data
    if kind not in "biuf":
        raise InputError(f"column {name!r} holds {data.dtype}, not real numbers")
    if column.as_text:
        raise InputError(f"column {name!r} holds numbers, but is compared with text in quotes")
    if kind == "f":
        with np.errstate(all="ignore"):
            return data.astype(float)
    return data.astype(np.uint64 if kind == "u" and int(data.max(initial=0)) >= 2**63 else np.int64)


def nested_lists(column: StoredColumn) -> InputError:
    return InputError(f"column {column.name!r} holds lists of lists; only one level of lists is read")
