"""Arrow's arrays as columns: flat ones, lists and structs. Parquet and Feather files both give these."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...density.arrays import Array
from ..blocks import StoredColumn, Values, checked_kind, nested_lists

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)
_TEXTS = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())


def find_leaves(fields: Iterable[pa.Field]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Each column's dotted name, and its position at every level of structs."""
    for position, field in enumerate(fields):
        kind = field.type
        while isinstance(kind, (*_LISTS, pa.BaseExtensionType)):
            kind = kind.value_type if isinstance(kind, _LISTS) else kind.storage_type
        if pa.types.is_struct(kind):
            yield from ((f"{field.name}.{name}", (position, *path)) for name, path in find_leaves(kind))
        else:
            yield field.name, (position,)


def flattened(array: pa.Array, path: list[int], column: StoredColumn) -> tuple[Values, Array]:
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
