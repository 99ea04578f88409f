"""Parquet files, with flat columns, lists and structs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .._errors import InputError
from ..density.arrays import Array
from .sources import File
from .tables import BLOCK_ROWS, Block, Request, Table, Values, checked_kind, library_errors


@contextlib.contextmanager
def open_parquet(file: File) -> Iterator[Table]:
    label = str(file.path)
    with library_errors(label), file.path.open("rb") as stream, pq.ParquetFile(stream) as parquet:
        paths = {".".join(path): path for path in _leaves(parquet.schema_arrow)}

        def blocks(requests: Sequence[Request]) -> Iterator[Block]:
            stored, done = list({paths[request.name][0] for request in requests}), 0
            # A group at a time, or Arrow would read ahead through the whole file.
            for group in range(parquet.num_row_groups):
                for batch in parquet.iter_batches(BLOCK_ROWS, row_groups=[group], columns=stored):
                    columns, empty = {}, {}
                    for request in requests:
                        top, *inner = paths[request.name]
                        columns[request], empty[request.name] = _flat(batch.column(top), inner, request)
                    done += batch.num_rows
                    yield Block(batch.num_rows, columns, done / max(parquet.metadata.num_rows, 1), empty)

        yield Table(label, list(paths), blocks)


def _is_list(kind: Any) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def _leaves(fields: Iterable[Any]) -> Iterator[tuple[str, ...]]:
    for field in fields:
        kind = field.type
        while _is_list(kind) or isinstance(kind, pa.BaseExtensionType):
            kind = kind.value_type if _is_list(kind) else kind.storage_type
        for inner in _leaves(kind) if pa.types.is_struct(kind) else [()]:
            yield (field.name, *inner)


def _flat(array: Any, path: list[str], request: Request) -> tuple[Values, Array]:
    """A column's values, and the rows that hold a null."""
    counts, empty = None, np.zeros(len(array), dtype=bool)
    while True:
        if isinstance(array.type, pa.BaseExtensionType):
            array = array.storage
        elif pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        elif pa.types.is_struct(array.type):
            array = pc.struct_field(array, [array.type.get_field_index(path.pop(0))])
        elif not _is_list(array.type):
            break
        elif counts is not None:
            raise InputError(f"column {request.name!r} holds lists of lists; only one level of lists is read")
        else:
            # A null list is one empty cell, where an empty list is just an event without objects.
            empty = _to_numpy(array.is_null())
            counts = _to_numpy(pc.list_value_length(array).fill_null(0)).astype(np.int64)
            array = array.flatten()
    null = _to_numpy(array.is_null())
    data = checked_kind(_filled(array), request)
    if null.any():
        data = np.where(null, "" if request.as_text else np.nan, data)
    if counts is None:
        return Values(data), null
    if empty.any():
        starts = (np.cumsum(counts) - counts)[empty]
        data = (
            np.insert(data, starts, "") if request.as_text else np.insert(data.astype(float), starts, np.nan)
        )
        counts, null = counts + empty, np.insert(null, starts, True)
    empty[np.repeat(np.arange(len(counts)), counts)[null]] = True
    return Values(data, counts), empty


def _filled(array: Any) -> Array:
    if pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
        return _to_numpy(array.fill_null("")).astype(str)
    if pa.types.is_decimal(array.type) or pa.types.is_null(array.type):
        array = array.cast(pa.float64())
    return _to_numpy(array.cast(pa.int8()) if pa.types.is_boolean(array.type) else array)


def _to_numpy(array: Any) -> Array:
    return np.array(array.to_numpy(zero_copy_only=False))
