"""Arrays in .npy and .npz files. Pickled objects are never loaded."""

from __future__ import annotations

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator

import numpy as np

from ..._errors import InputError, unknown
from ...density.arrays import Array
from ..blocks import DataTable
from ..messages import library_errors, naming, shown
from ..names import ColumnNames, positional_names
from ..sources import File
from .archives import check_expansion
from .array_table import MOST_COLUMNS, array_table

MOST_UNPACKED_BYTES = 2**32


@contextlib.contextmanager
def open_arrays(file: File) -> Iterator[DataTable]:
    label = file.label
    with library_errors(label), naming(label), file.local_path() as path, path.open("rb") as stream:
        if stream.peek(2)[:2] != b"PK":
            if file.member is not None:
                raise InputError(f"it is a single array: leave out {shown(':' + file.member)}")
            yield _of_one_array(label, None, _load(lambda: np.load(path, mmap_mode="r", allow_pickle=False)))
            return
        check_expansion(path, MOST_UNPACKED_BYTES)
        with zipfile.ZipFile(stream) as archive:
            yield _of_archive(file, archive)


def _of_archive(file: File, archive: zipfile.ZipFile) -> DataTable:
    entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
    names = ColumnNames([entry.filename.removesuffix(".npy") for entry in entries])

    @functools.cache
    def array(position: int) -> Array:
        with archive.open(entries[position]) as packed:
            return _load(lambda: np.lib.format.read_array(packed, allow_pickle=False))

    if file.member is not None:
        chosen = names.find(file.member)
        if chosen is None:
            raise unknown("array", file.member, names.names)
    elif len(entries) == 1 and (array(0).ndim > 1 or array(0).dtype.names):
        chosen = 0
    else:
        return array_table(file.label, None, names.names, array)
    return _of_one_array(f"{file.label}:{names.names[chosen]}", str(chosen), array(chosen))


def _load(load: Callable[[], Array]) -> Array:
    try:
        return load()
    except ValueError as error:
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "it holds pickled Python objects, which are never loaded: save numbers"
            ) from None
        raise


def _of_one_array(label: str, member: str | None, array: Array) -> DataTable:
    if array.dtype.names and array.ndim == 1:
        fields = list(array.dtype.names)
        return array_table(label, member, fields, lambda position: array[fields[position]])
    if array.ndim not in (1, 2) or array.dtype.names or array.shape[1:] > (MOST_COLUMNS,):
        raise InputError(f"the array must have shape (n,) or (n, d ≤ {MOST_COLUMNS:,}), not {array.shape}")
    matrix = array[:, None] if array.ndim == 1 else array
    return array_table(label, member, positional_names(matrix.shape[1]), lambda position: matrix[:, position])
