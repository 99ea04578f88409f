"""The kinds of argument that users pass, and the interfaces by which their containers are recognised."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike


class ZfitLimits(Protocol):
    limits: tuple[ArrayLike, ArrayLike]


class ZfitSpace(Protocol):
    has_limits: bool
    v1: ZfitLimits


@runtime_checkable
class ZfitData(Protocol):
    """A `zfit.Data`, recognised without importing zfit."""

    obs: tuple[str, ...]
    space: ZfitSpace
    has_weights: bool
    weights: ArrayLike | None

    def value(self) -> ArrayLike: ...


@runtime_checkable
class ReadColumns(Protocol):
    """What `read` returns."""

    @property
    def values(self) -> np.ndarray: ...
    @property
    def weights(self) -> np.ndarray | None: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def rows(self) -> np.ndarray: ...


@runtime_checkable
class DataFrame(Protocol):
    """A table of pandas or Polars."""

    columns: Sequence[object]

    def __getitem__(self, columns: list[object]) -> DataFrame: ...


class HistogramAxis(Protocol):
    edges: ArrayLike

    def __iter__(self) -> Iterator[object]: ...


@runtime_checkable
class Histogram(Protocol):
    """The plottable protocol of UHI: boost-histogram, hist, uproot and zfit's binned data."""

    axes: Sequence[HistogramAxis]

    def values(self, flow: bool = False) -> np.ndarray: ...
    def variances(self) -> np.ndarray | None: ...


Interval: TypeAlias = tuple[float, float]
# (lo, hi), or one such pair an axis. None is an open side.
BoundsLike: TypeAlias = Sequence[float | None] | Sequence[Sequence[float | None] | None] | np.ndarray | None
# A name, a (lower, upper) pair of names, or one of those an axis.
BoundaryLike: TypeAlias = str | Sequence[str | Sequence[str]]
BandwidthLike: TypeAlias = str | float | Sequence[float] | np.ndarray
# Pairs (c, C) for c·x ≤ C.
ConstraintsLike: TypeAlias = Iterable[tuple[Iterable[float], float]] | None
# Maps points of shape (n, d) to n booleans, which are true inside.
RegionLike: TypeAlias = Callable[[np.ndarray], ArrayLike] | None
# A number of equal bins or their edges, or one of those an axis.
BinsLike: TypeAlias = int | ArrayLike | Sequence[int | ArrayLike]
# An axis by its name or index.
AxisKey: TypeAlias = str | int
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
EventsLike: TypeAlias = ArrayLike | DataFrame | ZfitData | ReadColumns
Chunk: TypeAlias = EventsLike | tuple[EventsLike, ArrayLike | None]
SampleLike: TypeAlias = EventsLike | Histogram | Iterator[Chunk]
