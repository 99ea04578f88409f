"""Arrays in .npy and .npz files. Pickled objects are never loaded."""

from __future__ import annotations

import contextlib
import functools
import zipfile
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._errors import InputError, unknown
from ..density.arrays import Array
from .sources import File
from .tables import (
    BLOCK_ROWS,
    Block,
    Request,
    Table,
    Values,
    check_expansion,
    checked_kind,
    library_errors,
    naming,
    positional_names,
    shown,
)

MOST_UNPACKED_BYTES = 2**32
_MOST_COLUMNS = 16_384


@contextlib.contextmanager
def open_arrays(file: File) -> Iterator[Table]:
    label = str(file.path)
    with library_errors(label), naming(label), file.path.open("rb") as stream:
        if stream.peek(2)[:2] != b"PK":
            if file.member is not None:
                raise InputError(f"it is a single array: leave out {shown(':' + file.member)}")
            yield _of_one_array(label, _load(lambda: np.load(file.path, mmap_mode="r", allow_pickle=False)))
            return
        check_expansion(file.path, MOST_UNPACKED_BYTES)
        with zipfile.ZipFile(stream) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]

            @functools.cache
            def member(name: str) -> Array:
                with archive.open(f"{name}.npy") as packed:
                    return _load(lambda: np.lib.format.read_array(packed, allow_pickle=False))

            if file.member is not None and file.member not in names:
                raise unknown("array", file.member, names)
            only = (
                names[0]
                if len(names) == 1 and (member(names[0]).ndim > 1 or member(names[0]).dtype.names)
                else None
            )
            if chosen := file.member or only:
                yield _of_one_array(f"{label}:{chosen}", member(chosen))
            else:
                yield _table(label, names, member)


def _load(load: Callable[[], Array]) -> Array:
    try:
        return load()
    except ValueError as error:
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "it holds pickled Python objects, which are never loaded: save numbers"
            ) from None
        raise


def _of_one_array(label: str, array: Array) -> Table:
    if array.dtype.names and array.ndim == 1:
        return _table(label, list(array.dtype.names), lambda name: array[name])
    if array.ndim not in (1, 2) or array.dtype.names or array.shape[1:] > (_MOST_COLUMNS,):
        raise InputError(f"the array must have shape (n,) or (n, d ≤ {_MOST_COLUMNS:,}), not {array.shape}")
    matrix = array[:, None] if array.ndim == 1 else array
    names = positional_names(matrix.shape[1])
    return _table(label, names, lambda name: matrix[:, names.index(name)])


def _table(label: str, names: list[str], column: Callable[[str], Array]) -> Table:
    def blocks(requests: Sequence[Request]) -> Iterator[Block]:
        arrays = {request: column(request.name) for request in requests}
        shapes = ", ".join(f"{request.name!r} has shape {array.shape}" for request, array in arrays.items())
        if any(a.ndim not in (1, 2) for a in arrays.values()) or len(set(map(len, arrays.values()))) > 1:
            raise InputError(f"the arrays must have one row an event, but {shapes}")
        rows = len(arrays[requests[0]])
        for start in range(0, rows, BLOCK_ROWS):
            size = min(BLOCK_ROWS, rows - start)
            columns = {
                request: Values(
                    checked_kind(np.asarray(array[start : start + size]).ravel(), request),
                    None if array.ndim == 1 else np.full(size, array.shape[1]),
                )
                for request, array in arrays.items()
            }
            yield Block(size, columns, (start + size) / rows)

    return Table(label, names, blocks)
