"""HDF5 files: a dataset, a group whose datasets are the columns, or a data frame of pandas."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import h5py

from ..._errors import InputError, unknown
from ..blocks import DataTable
from ..messages import library_errors, naming, only_choice
from ..names import positional_names
from ..sources import File
from .array_table import MOST_COLUMNS, Rows, array_table
from .hdf5_columns import DatasetColumn, field_paths
from .hdf5_pandas import is_from_pandas, pandas_columns


@contextlib.contextmanager
def open_hdf5(file: File) -> Iterator[DataTable]:
    with (
        library_errors(file.label),
        naming(file.label),
        file.open() as stream,
        h5py.File(stream, "r") as root,
    ):
        name = file.member or only_choice("table", _table_names(root), file.label)
        if name.strip("/") and isinstance(root.get(name, getlink=True), h5py.ExternalLink):
            raise InputError(f"{name} is a link to another file: read that one")
        if name not in root:
            raise unknown("group or dataset", name, _table_names(root))
        node = root[name]
        columns = _columns(node)
        label = file.label if node.name == "/" else f"{file.label}:{node.name.lstrip('/')}"
        yield array_table(label, node.name, [name for name, _ in columns], lambda place: columns[place][1])


def _table_names(root: h5py.Group) -> list[str]:
    """Data frames, compound datasets, and the groups that hold plain ones."""
    frames: list[str] = ["/"] if is_from_pandas(root) else []
    records: list[str] = []
    groups: dict[str, list[h5py.Dataset]] = {}

    def visit(path: str, node: h5py.HLObject) -> None:
        if any(frame == "/" or path.startswith(f"{frame}/") for frame in frames):
            return
        if is_from_pandas(node):
            frames.append(path)
        elif isinstance(node, h5py.Dataset) and node.shape:
            if node.dtype.names:
                records.append(path)
            else:
                groups.setdefault(path.rpartition("/")[0] or "/", []).append(node)

    root.visititems(visit)
    # A matrix that is alone in its group is a table, not a column of lists.
    plain = [
        first.name.lstrip("/") if first.ndim == 2 and not others else path
        for path, (first, *others) in groups.items()
    ]
    return frames + records + plain


def _columns(node: h5py.HLObject) -> list[tuple[str, Rows]]:
    if is_from_pandas(node):
        return pandas_columns(node)
    if isinstance(node, h5py.Group):
        return _of_group(node)
    if node.dtype.names:
        return [(".".join(path), DatasetColumn(node, path)) for path in field_paths(node.dtype)]
    if node.ndim == 1:
        return [(name, DatasetColumn(node)) for name in dict.fromkeys((node.name.rpartition("/")[2], "col1"))]
    if node.ndim != 2 or node.shape[1] > MOST_COLUMNS:
        raise InputError(f"{node.name} must have shape (n,) or (n, d ≤ {MOST_COLUMNS:,}), not {node.shape}")
    names = positional_names(node.shape[1])
    return [(name, DatasetColumn(node, index=index)) for index, name in enumerate(names)]


def _of_group(group: h5py.Group) -> list[tuple[str, Rows]]:
    """Datasets in inner groups, and the fields of compound ones, have dotted names."""
    columns: list[tuple[str, Rows]] = []

    def visit(path: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and node.shape:
            for fields in field_paths(node.dtype):
                columns.append((".".join([*path.split("/"), *fields]), DatasetColumn(node, fields)))

    group.visititems(visit)
    return columns
