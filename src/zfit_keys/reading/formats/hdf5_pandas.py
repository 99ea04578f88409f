"""What pandas' `to_hdf` writes, in its fixed format and as a table. Nothing is unpickled."""

from __future__ import annotations

import pickletools
from collections.abc import Iterator
from dataclasses import dataclass

import h5py
import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from .array_table import Rows
from .hdf5_columns import DatasetColumn, RefusedColumn

# The instructions of a pickle that make a plain list, and those that give it a name.
_LIST_INSTRUCTIONS = {"MARK", "LIST", "PUT", "APPEND", "STOP"}
_NAME_INSTRUCTIONS = {"UNICODE", "STRING", "INT", "LONG", "FLOAT"}
_TIMES = ("datetime", "timedelta")


def is_from_pandas(node: h5py.HLObject) -> bool:
    return isinstance(node, h5py.Group) and "pandas_type" in node.attrs


def pandas_columns(group: h5py.Group) -> list[tuple[str, Rows]]:
    """The columns of a data frame or a series, without its index."""
    kind = _text(group, "pandas_type")
    if kind in ("frame_table", "series_table"):
        return list(_of_table(group))
    if kind == "frame" and _text(group, "axis0_variety") == "regular":
        return list(_of_fixed_frame(group))
    if kind == "series":
        # A series without a name holds a pickled None in its place.
        name = "values" if _text(group, "name") in ("", "N.") else _text(group, "name")
        return [(name, _fixed_column(group, group["values"], name, None))]
    raise InputError(f"pandas wrote it in a layout that only pandas reads. {_conversion(group)}")


def _of_fixed_frame(group: h5py.Group) -> Iterator[tuple[str, Rows]]:
    for block in range(int(group.attrs["nblocks"])):
        items = group[f"block{block}_items"]
        if items.dtype.kind not in "Siuf":
            raise InputError(f"pandas has pickled the names of its columns. {_conversion(group)}")
        for index, item in enumerate(items[()].tolist()):
            name = item.decode(_text(group, "encoding") or "utf-8") if isinstance(item, bytes) else str(item)
            yield name, _fixed_column(group, group[f"block{block}_values"], name, index)


def _fixed_column(group: h5py.Group, values: h5py.Dataset, name: str, index: int | None) -> Rows:
    if "shape" in values.attrs:
        # In place of an empty array, pandas stores one arbitrary value.
        return np.empty(0)
    # Pickled columns do not show their length.
    others = (
        node for key, node in group.items() if key in ("axis1", "axis1_label0", "index", "index_label0")
    )
    shape = next(others, values).shape[:1]
    if _text(values, "value_type").startswith(_TIMES):
        return RefusedColumn(shape, f"column {name!r} holds times, not real numbers")
    if values.dtype.kind == "O" or not values.attrs.get("transposed", False):
        reason = f"pandas has pickled column {name!r}, and pickles are never loaded. {_conversion(group)}"
        return RefusedColumn(shape, reason)
    return DatasetColumn(values, index=index if values.ndim > 1 else None)


def _of_table(group: h5py.Group) -> Iterator[tuple[str, Rows]]:
    table = group["table"]
    for field in _names(group, group, "values_cols"):
        for index, name in enumerate(_names(group, table, f"{field}_kind")):
            column = DatasetColumn(table, (field,), index if table.dtype[field].shape else None)
            if _text(table, f"{field}_dtype").startswith(_TIMES):
                yield name, RefusedColumn(column.shape, f"column {name!r} holds times, not real numbers")
            elif _text(table, f"{field}_meta") == "category":
                yield name, _Categorical(column, group[f"meta/{field}/meta/table"])
            else:
                yield name, column


@dataclass(frozen=True)
class _Categorical:
    """A column that is stored as positions in a list of its distinct values."""

    codes: DatasetColumn
    categories: h5py.Dataset

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def __getitem__(self, rows: slice) -> Array:
        codes = self.codes[rows]
        values = DatasetColumn(self.categories, ("values",))[:][codes]
        missing = codes < 0
        return (
            np.where(missing, b"" if values.dtype.kind == "S" else np.nan, values)
            if missing.any()
            else values
        )


def _names(group: h5py.Group, node: h5py.HLObject, attribute: str) -> list[str]:
    """The entries of a pickled list, picked out of its instructions, none of which is carried out."""
    names = []
    for instruction, argument, _ in pickletools.genops(bytes(node.attrs[attribute])):
        if instruction.name in _NAME_INSTRUCTIONS:
            names.append(str(argument))
        elif instruction.name not in _LIST_INSTRUCTIONS:
            raise InputError(f"pandas has pickled the names of its columns. {_conversion(group)}")
    return names


def _text(node: h5py.HLObject, attribute: str) -> str:
    value = node.attrs.get(attribute, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _conversion(group: h5py.Group) -> str:
    lines = f'pandas.read_hdf(path, {group.name!r}).to_parquet("table.parquet")'
    return f"If you trust the file, convert it with {lines}"
