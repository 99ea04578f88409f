"""The one place where a sample is validated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError, warn
from .arrays import HUGE, Array, finite_range, numeric
from .containers import unpacked
from .domain import Axis
from .typing import BoundsLike, Interval

# Events converted to doubles at a time: a few megabytes, and enough to hide the cost of the loop.
_BLOCK_SIZE = 2**19

# Values of shape (n, d), and their weights if they have any.
Block = tuple[Array, Array | None]


@dataclass(frozen=True)
class Sample:
    """Finite values of shape (n, d) in the user's precision, and their weights."""

    values: Array
    weights: Array | None
    ranges: tuple[Interval, ...]
    names: tuple[str, ...] | None = None
    bounds: BoundsLike = None

    @property
    def ndim(self) -> int:
        return self.values.shape[1]

    def blocks(self, axes: Sequence[Axis] = ()) -> Iterator[Block]:
        """The events inside the axes as doubles, a piece at a time so that no full copy is made."""
        cutting = [
            (index, axis)
            for index, (axis, (low, high)) in enumerate(zip(axes, self.ranges, strict=False))
            if low < axis.lo or high > axis.hi
        ]
        for start in range(0, len(self.values), _BLOCK_SIZE):
            rows = slice(start, start + _BLOCK_SIZE)
            values = self.values[rows].astype(float, copy=False)
            weights = None if self.weights is None else self.weights[rows].astype(float, copy=False)
            for index, axis in cutting:
                inside = axis.contains(values[:, index])
                values = values[inside]
                weights = None if weights is None else weights[inside]
            yield values, weights

    def inside(self, axes: Sequence[Axis] = ()) -> Block:
        """A copy of the events inside the axes."""
        values, weights = zip(*self.blocks(axes), strict=True)
        return np.concatenate(values), None if self.weights is None else np.concatenate(weights)

    def with_weights(self) -> tuple[Array, Array]:
        """A copy of the events, and their weights, which are ones if they have none."""
        values, weights = self.inside()
        return values, np.ones(len(values)) if weights is None else weights


def as_sample(data: object, weights: object = None) -> Sample:
    """Check an array, DataFrame, awkward array, `zfit.Data` or result of `read`, and its weights."""
    if isinstance(data, Sample):
        return data
    if data is None:
        raise InputError("the sample is None: pass an array or a table of events")
    contents = unpacked(data, weights)
    values = numeric(contents.values, "the sample")
    if values.ndim > 2:
        raise InputError(f"the sample must have shape (n,) or (n, d), not {values.shape}")
    if values.size == 0:
        raise InputError("the sample is empty")
    if values.ndim < 2:
        values = values.reshape(-1, 1)
    names = None if contents.names is None else tuple(str(name) for name in contents.names)
    ranges = tuple(
        finite_range(column, "the sample" if values.shape[1] == 1 else column_name(names, index))
        for index, column in enumerate(values.T)
    )
    if (largest := np.abs(ranges).max()) > HUGE:
        raise InputError(f"the sample holds a value of size {largest:g}: cut it away, or change the unit")
    return Sample(values, checked_weights(contents.weights, len(values)), ranges, names, contents.bounds)


def column_name(names: Sequence[str] | None, index: int) -> str:
    return f"column {index}" if names is None else f"column {names[index]!r}"


def checked_weights(weights: object, events: int) -> Array | None:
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


def check_content(
    entries: float, outside: float, total: float, variance: float, domain: str = "the bounds"
) -> None:
    """Refuse what is left inside the bounds if it has no shape, and report what was left out."""
    if entries == 0 and outside:
        raise InputError(f"the sample is empty inside {domain}: all {outside:.0f} events are outside")
    if entries == 0:
        raise InputError("the sample is empty")
    if entries == 1:
        where = f" inside {domain} ({outside:.0f} are outside)" if outside else ""
        raise InputError(f"the sample has only one event{where}; a shape needs at least two")
    if not total > 0:
        raise InputError(f"the sum of the weights must be positive, but is {total:g}")
    if not 0 < variance < np.inf:
        raise InputError("the squares of the weights do not fit in a double: rescale the weights")
    report_outside(entries, outside, domain)


def report_outside(entries: float, outside: float, domain: str = "the bounds") -> None:
    if outside:
        warn(f"{outside:.0f} of {entries + outside:.0f} events are outside {domain} and were left out")
