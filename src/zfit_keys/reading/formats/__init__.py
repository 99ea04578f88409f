"""One module for each file format. Each is imported on first use, so no file pays for another's library."""

from __future__ import annotations

from contextlib import AbstractContextManager

from ..._errors import InputError
from ..blocks import DataTable
from ..messages import shown
from ..sources import File
from ..text.options import TextOptions

__all__ = ["TextOptions", "open_table"]


def open_table(file: File, options: TextOptions) -> AbstractContextManager[DataTable]:
    if file.format == "ROOT":
        from .root import open_tree

        return open_tree(file)
    if file.format == "Excel":
        from .excel import open_sheet

        return open_sheet(file, options.decimal)
    if file.format == "NumPy":
        from .npy import open_arrays

        return open_arrays(file)
    if file.format == "HDF5":
        from .hdf5 import open_hdf5

        return open_hdf5(file)
    if file.format == "text":
        from .delimited import open_text

        return open_text(file, options)
    if file.member is not None:
        raise InputError(f"{file.label} is a single table: leave out {shown(':' + file.member)}")
    if file.format == "Parquet":
        from .parquet import open_parquet

        return open_parquet(file)
    from .feather import open_feather

    return open_feather(file)
