"""What a plot or a test needs of one channel, whether it is binned or not."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..._errors import InputError, unknown
from ...density.arrays import Array, numeric
from ...density.typing import Interval
from ...model.model import Channel

if TYPE_CHECKING:
    import zfit

ViewCells: TypeAlias = Mapping[str, Array]
"""The edges along some observables. The contents have one dimension for each, in this order."""
Region: TypeAlias = Mapping[str, Array]
"""For some observables, ascending ranges of shape (k, 2). Both ends are included."""
RegionLike: TypeAlias = "Mapping[str, float | Interval | Sequence[Interval]] | zfit.Space"


@dataclass(frozen=True)
class Observable:
    """One axis of a channel.

    Attributes:
        ranges: Shape (k, 2): the pieces of the fit range along it.
        values: Those that it takes, if it is discrete, as a tag is.
        edges: The bins that it must keep: those of a binned fit, or one around each discrete value.
        is_given: True if the model is conditional on it, and so says nothing of its distribution.
    """

    name: str
    label: str
    ranges: Array
    values: Array | None = None
    edges: Array | None = None
    is_given: bool = False


class Contents(NamedTuple):
    """For each cell, the sums of w, w², |w| and w³ over its events."""

    counts: Array
    variances: Array
    absolute: Array
    cubes: Array

    @classmethod
    def without_events(cls, counts: Array, variances: Array) -> Contents:
        """From a histogram, whose weights are taken to be alike within a bin."""
        absolute = np.maximum(np.abs(counts), np.sqrt(variances))
        return cls(counts, variances, absolute, variances**2 / np.where(absolute > 0, absolute, 1))

    @property
    def is_weighted(self) -> bool:
        return not np.allclose(self.counts, self.variances, rtol=1e-9, atol=0)

    @property
    def slopes(self) -> Array:
        """How the sums of w² follow those of w, if the rate of events of weight w is multiplied by 1 + εw."""
        filled = self.variances > 0
        typical = self.cubes.sum() / self.variances.sum()
        return np.where(filled, self.cubes / np.where(filled, self.variances, 1), abs(typical))

    def weighted_variances(self, expected: Array, slopes: Array) -> Array:
        """The sums of w² two thirds of the way to `expected`, where they give the deviance to third order."""
        # With weights of both signs the straight line would reach zero, which no variance does.
        return np.maximum(self.variances + slopes * (expected - self.counts) * 2 / 3, self.variances / 4)


class Prediction(NamedTuple):
    """The expected contents of cells.

    Attributes:
        parts: The first dimension runs over the model's components.
        conditions: Likewise over vectors c. The model takes some totals from the data, such as the number of
            events, and each lowers the covariance of the residuals by c cᵀ.
    """

    parts: Array
    conditions: Array


class View(Protocol):
    """A channel's events, and its model at the fitted values."""

    channel: Channel
    label: str
    observables: dict[str, Observable]
    size: float
    """The effective number of events."""

    def components(self, name: str | None) -> list[str]:
        """The labels of the parts that a projection on an observable has."""

    def fine_edges(self, name: str) -> Array:
        """Cells narrow enough to draw the model as a curve."""

    def observed(self, cells: ViewCells, region: Region) -> Contents: ...

    def predicted(self, cells: ViewCells, region: Region, row: Array | None = None) -> Prediction:
        """By default at the fitted values."""


def checked_region(
    region: Mapping[str, float | Interval | Sequence[Interval]] | None, names: Sequence[str]
) -> dict[str, Array]:
    """A user's region: for each observable a value, a range or a list of ranges."""
    if region is None:
        return {}
    if not isinstance(region, Mapping):
        raise InputError(f"region must be a dictionary such as {{'mass': (5.27, 5.29)}}, not {region!r:.60}")
    for name in region.keys() - set(names):
        raise unknown("observable", name, names)
    return {name: _checked_ranges(name, given) for name, given in region.items()}


def _checked_ranges(name: str, given: float | Interval | Sequence[Interval]) -> Array:
    pairs = (given, given) if isinstance(given, numbers.Real) else given
    ranges = np.atleast_2d(numeric(pairs, f"the region of {name}")).astype(float)
    if ranges.ndim != 2 or ranges.shape[1] != 2 or not len(ranges):
        raise InputError(f"the region of {name} must be a value, a pair (lo, hi) or a list of pairs")
    ranges = ranges[np.argsort(ranges[:, 0])]
    if not (np.diff(ranges.ravel()) >= 0).all():
        raise InputError(f"the ranges of {name} must each run upwards, and must not overlap")
    return ranges


def is_within(ranges: Array, values: Array) -> Array:
    inside = (values[:, None] >= ranges[:, 0]) & (values[:, None] <= ranges[:, 1])
    return np.asarray(inside.any(axis=1))


def common_ranges(first: Array, second: Array) -> Array:
    """What two lists of ranges share, apart from single points."""
    lower = np.maximum.outer(first[:, 0], second[:, 0]).ravel()
    upper = np.minimum.outer(first[:, 1], second[:, 1]).ravel()
    return np.column_stack([lower, upper])[lower < upper]
