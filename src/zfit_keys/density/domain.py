"""Where a density lives, and what happens at each edge."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Set, Sized
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from .._errors import InputError, unknown
from .arrays import Array
from .typing import Interval

BOUNDARIES = ("auto", "reflect", "none", "periodic", "slope")
OPEN = "open"


@dataclass(frozen=True)
class Axis:
    """An interval, and the treatment of its lower and its upper edge."""

    lo: float = -math.inf
    hi: float = math.inf
    edges: tuple[str, str] = (OPEN, OPEN)

    @property
    def length(self) -> float:
        return self.hi - self.lo

    @property
    def periodic(self) -> bool:
        return self.edges[0] == "periodic"

    @property
    def mirrors(self) -> list[float]:
        return [at for at, edge in zip((self.lo, self.hi), self.edges, strict=True) if edge == "reflect"]

    @property
    def closed(self) -> bool:
        """True if nothing leaves the axis on either side."""
        return self.periodic or len(self.mirrors) == 2

    def contains(self, x: Array) -> Array:
        return (x >= self.lo) & (x <= self.hi)

    def images(self, x: Array, reach: Array) -> tuple[Array, Array]:
        """The points and all their repeated copies within `reach` of the axis, and their origins."""
        # A second mirror makes the pattern of the first periodic.
        originals = [x, 2 * self.mirrors[0] - x] if self.mirrors else [x]
        shifts = np.zeros(1)
        if self.closed:
            period = self.length * len(originals)
            turns = math.ceil(reach.max() / period) + 1
            shifts = period * np.arange(-turns, turns + 1)
        positions, sources = [], []
        for original in originals:
            for shift in shifts:
                image = original + shift
                near = np.flatnonzero((image + reach > self.lo) & (image - reach < self.hi))
                positions.append(image[near])
                sources.append(near)
        return np.concatenate(positions), np.concatenate(sources)

    def narrowed(self, lo: float, hi: float, default_edge: str) -> Axis:
        """The part between lo and hi. A side that was open or periodic gets `default_edge`."""
        lo, hi = max(lo, self.lo), min(hi, self.hi)
        if (lo, hi) == (self.lo, self.hi):
            return self
        edges = [default_edge if edge in (OPEN, "periodic") else edge for edge in self.edges]
        return _axis(*interval((lo, hi)), edges)

    def replacing(self, old: str, new: str) -> Axis:
        lower, upper = (new if edge == old else edge for edge in self.edges)
        return Axis(self.lo, self.hi, (lower, upper))


def is_sequence(value: object) -> TypeGuard[Collection[object]]:
    """True for a list, tuple, array or the like: entries in an order, with a length."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    if isinstance(value, str | bytes | Mapping | Set) or not np.iterable(value):
        return False
    return isinstance(value, Sized)


def interval(pair: object, what: str = "bounds") -> Interval:
    """A checked (lo, hi), with None as an open side."""
    if pair is None:
        return -math.inf, math.inf
    try:
        first, second = pair  # type: ignore[misc]
        lo = -math.inf if first is None else float(first)  # type: ignore[has-type]
        hi = math.inf if second is None else float(second)  # type: ignore[has-type]
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be a pair (lo, hi), not {pair!r}") from error
    if math.isnan(lo) or math.isnan(hi):
        raise InputError(f"{what} contain NaN: ({lo}, {hi})")
    if lo > hi:
        raise InputError(f"{what} are reversed: the lower, {lo:g}, is above the upper, {hi:g}")
    return lo, hi


def box(bounds: object, ndim: int) -> list[Interval]:
    """One checked interval per axis."""
    if bounds is None:
        return [interval(None)] * ndim
    if is_sequence(bounds) and len(bounds) == ndim:
        return [interval(pair) for pair in bounds]
    if ndim == 1:
        return [interval(bounds)]
    raise InputError(f"bounds need one (lo, hi) pair for each of the {ndim} axes, not {bounds!r}")


def make_axes(bounds: object, boundary: object, ndim: int) -> tuple[Axis, ...]:
    """The axes that the `bounds` and `boundary` arguments describe."""
    if is_sequence(boundary) and len(boundary) == ndim:
        per_axis = list(boundary)
    elif ndim == 1 or not is_sequence(boundary):
        per_axis = [boundary] * ndim
    else:
        raise InputError(f"boundary needs one entry for each of the {ndim} axes, not {boundary!r}")
    return tuple(_axis(lo, hi, edges) for (lo, hi), edges in zip(box(bounds, ndim), per_axis, strict=True))


def _axis(lo: float, hi: float, boundary: object) -> Axis:
    if lo == hi:
        raise InputError(f"the domain is empty: both bounds are {lo:g}")
    if np.isfinite([lo, hi]).all() and np.isinf(float(hi) - float(lo)):
        raise InputError(f"the bounds ({lo:g}, {hi:g}) are too far apart: for an open side, give None")
    sides = tuple(boundary) if is_sequence(boundary) else (boundary, boundary)
    if len(sides) != 2:
        raise InputError(f"boundary must be one name or a (lower, upper) pair, not {boundary!r}")
    edges = _edge(lo, sides[0]), _edge(hi, sides[1])
    if "periodic" in sides and edges != ("periodic", "periodic"):
        raise InputError("a periodic boundary joins two finite bounds, so both sides must be periodic")
    return Axis(lo, hi, edges)


def _edge(bound: float, boundary: object) -> str:
    if not isinstance(boundary, str) or boundary not in (*BOUNDARIES, OPEN):
        raise unknown("boundary", boundary, BOUNDARIES)
    if math.isinf(bound):
        return OPEN
    return "none" if boundary == OPEN else boundary
