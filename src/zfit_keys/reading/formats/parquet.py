"""Parquet files, with flat columns, lists and structs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...density.arrays import Array
from ..blocks import BLOCK_ROWS, Block, DataTable, StoredColumn, Values, checked_kind, nested_lists
from ..messages import library_errors
from ..names import ColumnNames
from ..sources import File

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)
_TEXTS = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())


@contextlib.contextmanager
def open_parquet(file: File) -> Iterator[DataTable]:
    with (
        library_errors(file.label),
        file.open() as stream,
        pq.ParquetFile(stream, pre_buffer=False) as parquet,
    ):
        schema = parquet.schema_arrow
        leaves = list(_leaves(schema))

        def blocks(wanted: Sequence[StoredColumn]) -> Iterator[Block]:
            stored = list({schema.names[leaves[column.position][1][0]] for column in wanted})
            done = 0
            # A group at a time, or Arrow would read ahead through the whole file.
            for group in range(parquet.num_row_groups):
                for batch in parquet.iter_batches(BLOCK_ROWS, row_groups=[group], columns=stored):
                    columns, empty = {}, {}
                    for column in wanted:
                        top, *inner = leaves[column.position][1]
                        # Arrow gives every column of a name, in the file's order.
                        name = schema.names[top]
                        place = batch.schema.get_all_field_indices(name)[schema.names[:top].count(name)]
                        columns[column], empty[column] = _flat(batch.column(place), inner, column)
                    done += batch.num_rows
                    yield Block(batch.num_rows, columns, done / max(parquet.metadata.num_rows, 1), empty)

        yield DataTable(file.label, ColumnNames([name for name, _ in leaves]), blocks)


def _leaves(fields: Iterable[pa.Field]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Each column's dotted name, and its position at every level of structs."""
    for position, field in enumerate(fields):
        kind = field.type
        while isinstance(kind, (*_LISTS, pa.BaseExtensionType)):
            kind = kind.value_type if isinstance(kind, _LISTS) else kind.storage_type
        if pa.types.is_struct(kind):
            yield from ((f"{field.name}.{name}", (position, *path)) for name, path in _leaves(kind))
        else:
            yield field.name, (position,)


def _flat(array: pa.Array, path: list[int], column: StoredColumn) -> tuple[Values, Array]:
    """A column's values, and the rows that hold a null."""
    counts, empty = None, np.zeros(len(array), dtype=bool)
    while True:
        if isinstance(array.type, pa.BaseExtensionType):
            array = array.storage
        elif pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        elif pa.types.is_struct(array.type):
            array = pc.struct_field(array, [path.pop(0)])
        elif not isinstance(array.type, _LISTS):
            break
        elif counts is not None:
            raise nested_lists(column)
        else:
            # A null list is one empty cell, where an empty list is just an event without objects.
            empty = _to_numpy(array.is_null())
            counts = _to_numpy(pc.list_value_length(array).fill_null(0)).astype(np.int64)
            array = array.flatten()
    null = _to_numpy(array.is_null())
    data = checked_kind(_filled(array), column)
    if null.any():
        data = np.where(null, "" if column.as_text else np.nan, data)
    if counts is None:
        return Values(data), null
    if empty.any():
        starts = (np.cumsum(counts) - counts)[empty]
        data = (
            np.insert(data, starts, "") if column.as_text else np.insert(data.astype(float), starts, np.nan)
        )
        counts, null = counts + empty, np.insert(null, starts, True)
    empty[np.repeat(np.arange(len(counts)), counts)[null]] = True
    return Values(data, counts), empty


def _filled(array: pa.Array) -> Array:
    if array.type in _TEXTS:
        return _to_numpy(array.cast(pa.large_string()).fill_null("")).astype(str)
    if pa.types.is_decimal(array.type) or pa.types.is_null(array.type):
        array = array.cast(pa.float64())
    return _to_numpy(array.cast(pa.int8()) if pa.types.is_boolean(array.type) else array)


def _to_numpy(array: pa.Array) -> Array:
    return np.array(array.to_numpy(zero_copy_only=False))
