"""The one place where a sample is read from its container and validated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, positive_number, warn
from .arrays import Array, finite_range, is_awkward, numeric
from .domain import Axis

_BLOCK = 2**19


@dataclass(frozen=True)
class Sample:
    """Finite values of shape (n, d) in the user's precision, and their weights."""

    values: Array
    weights: Array | None
    ranges: tuple[tuple[float, float], ...]
    names: tuple[str, ...] | None = None
    bounds: Any = None

    @property
    def ndim(self) -> int:
        return self.values.shape[1]

    def blocks(self, axes: Sequence[Axis]) -> Iterator[tuple[Array, Array | None]]:
        """The events inside the axes as doubles, a piece at a time so that no full copy is made."""
        cut = [
            (j, axis)
            for j, (axis, (low, high)) in enumerate(zip(axes, self.ranges, strict=False))
            if low < axis.lo or high > axis.hi
        ]
        for start in range(0, len(self.values), _BLOCK):
            rows = slice(start, start + _BLOCK)
            values = self.values[rows].astype(float, copy=False)
            weights = None if self.weights is None else self.weights[rows].astype(float, copy=False)
            for j, axis in cut:
                inside = (values[:, j] >= axis.lo) & (values[:, j] <= axis.hi)
                values, weights = values[inside], None if weights is None else weights[inside]
            yield values, weights

    def inside(self, axes: Sequence[Axis]) -> tuple[Array, Array | None]:
        """A copy of the events inside the axes."""
        values, weights = zip(*self.blocks(axes), strict=True)
        return np.concatenate(values), None if self.weights is None else np.concatenate(weights)


def _from_awkward(data: Any, weights: Any) -> tuple[Array, Any]:
    import awkward as ak

    columns = [data[field] for field in data.fields] or [data]
    if data.fields or "var *" in str(data.type):
        try:
            spread = ak.broadcast_arrays(*columns, *([] if weights is None else [ak.Array(weights)]))
        except ValueError as error:
            raise InputError("the weights and the columns of the sample differ in length") from error
        flat = [numeric(ak.ravel(column), "the sample") for column in spread]
        return np.column_stack(flat[: len(columns)]), None if weights is None else flat[-1]
    return numeric(data, "the sample"), weights


def is_zfit_data(data: Any) -> bool:
    return hasattr(data, "has_weights") and hasattr(data, "space")


def as_sample(data: Any, weights: Any = None) -> Sample:
    """Check an array, DataFrame, awkward array, `zfit.Data` or result of `read`, and its weights."""
    if isinstance(data, Sample):
        return data
    names, bounds = None, None
    if is_zfit_data(data):
        if data.has_weights and weights is not None:
            raise InputError("the zfit.Data has weights of its own: do not pass `weights` as well")
        if data.space.has_limits:
            bounds = np.column_stack([np.ravel(side) for side in data.space.v1.limits]).tolist()
        names, weights, data = data.obs, data.weights if data.has_weights else weights, data.value()
    elif _is_read(data):
        if data.weights is not None and weights is not None:
            raise InputError("the columns were read with weights: do not pass `weights` as well")
        names, weights, data = data.names, weights if data.weights is None else data.weights, data.values
    elif is_awkward(data):
        names = data.fields or None
        data, weights = _from_awkward(data, weights)
    elif hasattr(data, "columns"):
        names = data.columns
    values = numeric(data, "the sample")
    if values.ndim > 2:
        raise InputError(f"the sample must have shape (n,) or (n, d), not {values.shape}")
    if values.size == 0:
        raise InputError("the sample is empty")
    values = values.reshape(-1, 1) if values.ndim < 2 else values
    labels = None if names is None else tuple(str(name) for name in names)
    ranges = tuple(
        finite_range(column, "the sample" if values.shape[1] == 1 else column_name(labels, j))
        for j, column in enumerate(values.T)
    )
    return Sample(values, checked_weights(weights, len(values)), ranges, labels, bounds)


def column_name(names: Sequence[str] | None, index: Any) -> str:
    return f"column {index}" if names is None else f"column {names[index]!r}"


def matching(wanted: Sequence[str] | None, names: Any) -> list[int] | None:
    """Where each wanted column is among `names`, in any letter case; None unless all of them are there."""
    own = [str(name).casefold() for name in (() if names is None else names)]
    if not wanted or len(set(own)) < len(own) or any(name.casefold() not in own for name in wanted):
        return None
    return [own.index(name.casefold()) for name in wanted]


def by_name(wanted: Sequence[str] | None, table: Any) -> Any:
    """The wanted columns of a DataFrame, `zfit.Data` or result of `read`; all, if it lacks any of them."""
    if is_zfit_data(table):
        names, values = table.obs, np.asarray(table.value())
    elif _is_read(table):
        names, values = table.names, table.values
    elif hasattr(table, "columns"):
        order = matching(wanted, table.columns)
        return table if order is None else table[[table.columns[index] for index in order]]
    else:
        return table
    order = matching(wanted, names)
    return values if order is None else values[:, order]


def _is_read(data: Any) -> bool:
    return all(hasattr(data, name) for name in ("rows", "names", "weights"))


def check_names(first: Sequence[str] | None, second: Sequence[str] | None, *roles: str) -> None:
    """Columns that are paired by position: refuse another order, and warn of other names."""
    order = matching(first, second)
    if not first or not second or order == list(range(len(second))):
        return
    both = f"{roles[0]} are {', '.join(first)}, but {roles[1]} are {', '.join(second)}"
    if order is not None and len(first) == len(second):
        raise InputError(f"the columns are in different orders: {both}")
    warn(f"{both}; they are paired by position")


def checked_weights(weights: Any, events: int) -> Array | None:
    if weights is None:
        return None
    array = numeric(weights, "the weights")
    if array.shape not in ((events,), (events, 1)):
        raise InputError(
            f"the weights have the wrong length: shape {array.shape} for a sample of {events} events"
        )
    if events:
        finite_range(array, "the weights")
    return array.reshape(-1)


def check_content(entries: float, outside: float, total: float, variance: float) -> None:
    """Refuse what is left inside the bounds if it has no shape, and report what was left out."""
    if entries == 0:
        raise InputError(
            f"the sample is empty inside the bounds: all {outside:.0f} events are outside"
            if outside
            else "the sample is empty"
        )
    if entries == 1:
        where = f" inside the bounds ({outside:.0f} are outside)" if outside else ""
        raise InputError(f"the sample has only one event{where}; a shape needs at least two")
    if not total > 0:
        raise InputError(f"the sum of the weights must be positive, but is {total:g}")
    if not 0 < variance < np.inf:
        raise InputError("the squares of the weights do not fit in a double: rescale the weights")
    report_outside(entries, outside)


def report_outside(entries: float, outside: float) -> None:
    if outside:
        warn(f"{outside:.0f} of {entries + outside:.0f} events are outside the bounds and were left out")


def merge_samples(
    samples: Sequence[Any],
    cross_sections: Sequence[float],
    generated: Sequence[float] | None = None,
    weights: Sequence[Any] | None = None,
) -> tuple[Array, Array]:
    """Join simulated samples, each event weighted by cross-section over event count.

    Args:
        samples: One sample a process.
        cross_sections: One a sample, in any common unit.
        generated: Events (or their sum of weights) generated for each sample, before any
            selection. The default is what the sample holds, which is right only without a selection.
        weights: Generator weights, one array or None a sample.

    Returns:
        The events and their weights, ready for `estimate(*merged)`.
    """
    if len(samples) == 0:
        raise InputError("there are no samples to merge")
    for name, given in (("cross_sections", cross_sections), ("generated", generated), ("weights", weights)):
        if given is not None and len(given) != len(samples):
            raise InputError(f"{name} has {len(given)} entries for {len(samples)} samples")
    parts = [as_sample(data, None if weights is None else weights[i]) for i, data in enumerate(samples)]
    if len({part.ndim for part in parts}) > 1 or len({part.names for part in parts if part.names}) > 1:
        raise InputError("the samples to merge have different columns")
    scaled = []
    for i, part in enumerate(parts):
        own = np.ones(len(part.values)) if part.weights is None else part.weights.astype(float)
        count = own.sum() if generated is None else generated[i]
        count = positive_number(f"the event count of sample {i}", count)
        scaled.append(own * positive_number(f"cross-section {i}", cross_sections[i]) / count)
    values = np.concatenate([part.values for part in parts])
    return values[:, 0] if values.shape[1] == 1 else values, np.concatenate(scaled)
