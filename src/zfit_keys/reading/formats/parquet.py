"""Parquet files, with flat columns, lists and structs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import pyarrow.parquet as pq

from ..blocks import BLOCK_ROWS, Block, DataTable, StoredColumn
from ..messages import library_errors
from ..names import ColumnNames
from ..sources import File
from .arrow_columns import find_leaves, flattened


@contextlib.contextmanager
def open_parquet(file: File) -> Iterator[DataTable]:
    with (
        library_errors(file.label),
        file.open() as stream,
        pq.ParquetFile(stream, pre_buffer=False) as parquet,
    ):
        schema = parquet.schema_arrow
        leaves = list(find_leaves(schema))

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
                        columns[column], empty[column] = flattened(batch.column(place), inner, column)
                    done += batch.num_rows
                    yield Block(batch.num_rows, columns, done / max(parquet.metadata.num_rows, 1), empty)

        yield DataTable(file.label, ColumnNames([name for name, _ in leaves]), blocks)
