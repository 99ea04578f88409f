"""Taking the numbers, column names and weights out of arrays, tables and zfit's data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError, warn
from .arrays import is_awkward, numeric
from .columns import column_order
from .typing import BoundsLike, DataFrame, ReadColumns, ZfitData

if TYPE_CHECKING:
    import awkward as ak


@dataclass(frozen=True)
class Contents:
    """What a container holds, not yet checked."""

    values: object
    weights: object = None
    names: Sequence[object] | None = None
    bounds: BoundsLike = None


def unpacked(data: object, weights: object = None) -> Contents:
    """The contents of an array, DataFrame, awkward array, `zfit.Data` or result of `read`."""
    if _has_named_arrays(data):
        return unpacked(_as_frame(data), weights)
    if isinstance(data, np.ndarray):
        return Contents(data, weights)
    if isinstance(data, ZfitData):
        return _from_zfit(data, weights)
    if isinstance(data, ReadColumns):
        if data.weights is None:
            return Contents(data.values, weights, data.names)
        if weights is not None:
            raise InputError("the columns were read with weights: do not pass `weights` as well")
        return Contents(data.values, data.weights, data.names)
    if is_awkward(data):
        return _from_awkward(data, weights)
    if isinstance(data, DataFrame):
        return Contents(data, weights, list(data.columns))
    return Contents(data, weights)


def _has_named_arrays(data: object) -> bool:
    """True for a dictionary of columns, as uproot and RDataFrame give, or for a structured array."""
    return isinstance(data, dict) or (isinstance(data, np.ndarray) and data.dtype.names is not None)


def _as_frame(data: object) -> DataFrame:
    import pandas

    try:
        frame: DataFrame = pandas.DataFrame(data)
    except ValueError as error:
        raise InputError(f"the columns of the sample must be flat arrays of one length: {error}") from error
    return frame


def _from_zfit(data: ZfitData, weights: object) -> Contents:
    if data.has_weights:
        if weights is not None:
            raise InputError("the zfit.Data has weights of its own: do not pass `weights` as well")
        weights = data.weights
    bounds = None
    if data.space.has_limits:
        bounds = np.column_stack([np.ravel(side) for side in data.space.v1.limits]).tolist()
    return Contents(data.value(), weights, data.obs, bounds)


def _from_awkward(data: ak.Array, weights: object) -> Contents:
    """Jagged arrays are flattened, and an event's weight goes to each of its entries."""
    import awkward as ak

    if not data.fields and "var *" not in str(data.type):
        return Contents(data, weights)
    columns = [data[field] for field in data.fields] or [data]
    try:
        weight_column = [] if weights is None else [ak.Array(weights)]
        spread = ak.broadcast_arrays(*columns, *weight_column)
    except (TypeError, ValueError) as error:
        raise InputError("the weights and the columns of the sample differ in length") from error
    flat = [numeric(ak.ravel(column), "the sample") for column in spread]
    flat_weights = None if weights is None else flat.pop()
    return Contents(np.column_stack(flat), flat_weights, data.fields or None)


def is_table(data: object) -> bool:
    """True for a container whose rows are events and whose columns have names."""
    if _has_named_arrays(data):
        return True
    if isinstance(data, np.ndarray | list | tuple | float | int):
        return False
    if is_awkward(data):
        return bool(data.fields)
    return isinstance(data, ZfitData | ReadColumns | DataFrame)


def by_name(wanted: Sequence[str] | None, data: object) -> object:
    """The wanted columns of a table, in that order. Anything else is returned as it is."""
    if not is_table(data):
        return data
    contents = unpacked(data)
    order = column_order(wanted, contents.names)
    if order is None:
        return contents.values
    if isinstance(contents.values, DataFrame):
        # The other columns need not be numbers.
        return contents.values[[contents.values.columns[index] for index in order]]
    return np.asarray(contents.values)[:, order]


def check_names(first: Sequence[str] | None, second: Sequence[str] | None, *roles: str) -> None:
    """Columns that are paired by position: refuse another order, and warn of other names."""
    if not first or not second:
        return
    both = f"{roles[0]} are {', '.join(first)}, but {roles[1]} are {', '.join(second)}"
    order = column_order(first, second)
    if order is not None and order != list(range(len(first))):
        raise InputError(f"the columns are in different orders: {both}")
    # With more columns, `column_order` has warned.
    if order is None and len(first) == 1 and first != second:
        warn(f"{both}; they are paired by position")
