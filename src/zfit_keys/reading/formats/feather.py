"""Feather files, and Arrow's other IPC form, the stream."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import pyarrow as pa

from ..._errors import InputError
from ..blocks import BLOCK_ROWS, Block, DataTable, StoredColumn
from ..messages import library_errors
from ..names import ColumnNames
from ..sources import File
from .arrow_columns import find_leaves, flattened

_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


@contextlib.contextmanager
def open_feather(file: File) -> Iterator[DataTable]:
    with library_errors(file.label), file.open() as stream:
        is_stream = _is_stream(stream, file.label)
        stream.seek(0)
        schema = (pa.ipc.open_stream if is_stream else pa.ipc.open_file)(stream).schema
        leaves = list(find_leaves(schema))

        def blocks(wanted: Sequence[StoredColumn]) -> Iterator[Block]:
            fields = sorted({leaves[column.position][1][0] for column in wanted})
            for batch, fraction_read in _batches(stream, is_stream, fields):
                # Arrow trusts the offsets in a file, and would read beyond its buffers in a damaged one.
                batch.validate(full=True)
                for start in range(0, batch.num_rows, BLOCK_ROWS):
                    part = batch.slice(start, BLOCK_ROWS)
                    columns, empty = {}, {}
                    for column in wanted:
                        top, *inner = leaves[column.position][1]
                        columns[column], empty[column] = flattened(
                            part.column(fields.index(top)), inner, column
                        )
                    yield Block(part.num_rows, columns, fraction_read, empty)

        yield DataTable(file.label, ColumnNames([name for name, _ in leaves]), blocks)


def _is_stream(stream: BinaryIO, label: str) -> bool:
    start = stream.read(4)
    if start == b"FEA1":
        raise InputError(
            f"{label} is in the first version of Feather: "
            'convert it with pandas.read_feather(path).to_parquet("table.parquet")'
        )
    if start == b"ARRO":
        return False
    # A stream that is cut between two batches would pass for a shorter table.
    stream.seek(-len(_END_OF_STREAM), os.SEEK_END)
    if stream.read() != _END_OF_STREAM:
        raise InputError(f"cannot read {label}: it is cut short, or its writer was not closed")
    return True


def _batches(stream: BinaryIO, is_stream: bool, fields: list[int]) -> Iterator[tuple[pa.RecordBatch, float]]:
    """Batches of these fields alone, each with the share of the file that has been read."""
    options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
    stream.seek(0, os.SEEK_END)
    size = stream.tell()
    stream.seek(0)
    if is_stream:
        yield from ((batch, stream.tell() / size) for batch in pa.ipc.open_stream(stream, options=options))
        return
    reader = pa.ipc.open_file(stream, options=options)
    for index in range(reader.num_record_batches):
        yield reader.get_batch(index), (index + 1) / reader.num_record_batches
