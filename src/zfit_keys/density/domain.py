"""Where a density lives, and what happens at each edge."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, unknown
from .arrays import Array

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

    def images(self, x: Array, reach: Array) -> tuple[Array, Array]:
        """The points and all their repeated copies within `reach` of the axis, and their origins."""
        originals = [x] + [2 * at - x for at in self.mirrors[:1]]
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

    def replacing(self, old: str, new: str) -> Axis:
        lower, upper = (new if edge == old else edge for edge in self.edges)
        return Axis(self.lo, self.hi, (lower, upper))


def _is_sequence(value: Any) -> bool:
    return not isinstance(value, str) and hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def interval(pair: Any, what: str = "bounds") -> tuple[float, float]:
    """A checked (lo, hi), with None as an open side."""
    if pair is None:
        return -math.inf, math.inf
    try:
        first, second = pair
        lo = -math.inf if first is None else float(first)
        hi = math.inf if second is None else float(second)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a pair (lo, hi), not {pair!r}") from error
    if math.isnan(lo) or math.isnan(hi):
        raise InputError(f"{what} contain NaN: ({lo}, {hi})")
    if lo > hi:
        raise InputError(f"{what} are reversed: the lower, {lo:g}, is above the upper, {hi:g}")
    return lo, hi


def box(bounds: Any, ndim: int) -> list[tuple[float, float]]:
    """One checked interval an axis."""
    if bounds is None:
        return [interval(None)] * ndim
    if ndim == 1 and not (_is_sequence(bounds) and len(bounds) == 1):
        return [interval(bounds)]
    if not _is_sequence(bounds) or len(bounds) != ndim:
        raise InputError(f"bounds need one (lo, hi) pair for each of the {ndim} axes, not {bounds!r}")
    return [interval(pair) for pair in bounds]


def _axis(lo: float, hi: float, boundary: Any) -> Axis:
    if lo == hi:
        raise InputError(f"the domain is empty: both bounds are {lo:g}")
    sides = tuple(boundary) if _is_sequence(boundary) else (boundary, boundary)
    if len(sides) != 2:
        raise InputError(f"boundary must be one name or a (lower, upper) pair, not {boundary!r}")
    for side in sides:
        if side not in BOUNDARIES and side != OPEN:
            raise unknown("boundary", side, BOUNDARIES)
    if "periodic" in sides and (sides[0] != sides[1] or math.isinf(hi - lo)):
        raise InputError("a periodic boundary joins two finite bounds, so both sides must be periodic")
    lower, upper = (
        OPEN if math.isinf(at) else "none" if side == OPEN else side
        for at, side in zip((lo, hi), sides, strict=True)
    )
    return Axis(lo, hi, (lower, upper))


def make_axes(bounds: Any, boundary: Any, ndim: int) -> tuple[Axis, ...]:
    """The axes that the `bounds` and `boundary` arguments describe."""
    if not _is_sequence(boundary) or (ndim == 1 and len(boundary) != 1):
        boundary = [boundary] * ndim
    if len(boundary) != ndim:
        raise InputError(f"boundary needs one entry for each of the {ndim} axes, not {boundary!r}")
    return tuple(_axis(*pair, edges) for pair, edges in zip(box(bounds, ndim), boundary, strict=True))
