"""One column of an HDF5 dataset, read a block at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import h5py
import numpy as np

from ..._errors import InputError
from ...density.arrays import Array


@dataclass(frozen=True)
class DatasetColumn:
    """A dataset, the way through its compound type to one field, and perhaps one `index` of a second axis."""

    dataset: h5py.Dataset
    fields: tuple[str, ...] = ()
    index: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        shape, kind = tuple(self.dataset.shape or ()), self.dataset.dtype
        for field in self.fields:
            shape, kind = shape + kind.shape, kind.base[field]
        shape += kind.shape
        return shape if self.index is None else shape[:1] + shape[2:]

    def __getitem__(self, rows: slice) -> Array:
        check_readable(self.dataset)
        if self.index is not None and not self.fields and self.dataset.ndim > 1:
            return self.dataset[rows, self.index]
        values = self.dataset.fields(self.fields[0])[rows] if self.fields else self.dataset[rows]
        for field in self.fields[1:]:
            values = values[field]
        return values if self.index is None else values[:, self.index]


@dataclass(frozen=True)
class RefusedColumn:
    """A column that cannot be read. It stops only those who ask for it."""

    shape: tuple[int, ...]
    reason: str

    def __getitem__(self, rows: slice) -> Array:
        raise InputError(self.reason)


def field_paths(kind: np.dtype) -> Iterator[tuple[str, ...]]:
    """The ways to the plain fields of a compound type. A plain type has one, which is empty."""
    if kind.base.names is None:
        yield ()
        return
    for name in kind.base.names:
        yield from ((name, *inner) for inner in field_paths(kind.base[name]))


def check_readable(dataset: h5py.Dataset) -> None:
    # HDF5 puts zeros for whatever it does not find in those other files.
    if dataset.is_virtual or dataset.external:
        raise InputError(f"the values of {dataset.name} lie in other files: read those, or save them in one")
    properties = dataset.id.get_create_plist()
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{dataset.name} is compressed with {name.decode(errors='replace') or code}, "
                "which h5py lacks: import hdf5plugin first, or save it with gzip (complib='zlib' in pandas)"
            )
