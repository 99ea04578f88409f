"""Drawing events. Each toy has a generator of its own, so that it is the same wherever it is made."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ..density.arrays import Array
from .lattices.line_shape import LineShape, Truncated
from .lattices.sampling import interpolant
from .quadrature import Grid
from .ranges import ranges_of, span

Generators: TypeAlias = Sequence[np.random.Generator]
Draw: TypeAlias = Callable[[Sequence[int], Generators], list[Array]]
"""For each toy, from its number of events and its generator: events of shape (n, d)."""

# Acceptance and rejection finds the highest density among this many points.
_PROBES = 2**18
_MOST_AT_ONCE = 2**21
_TABLE_CELLS = 2**12


def from_uniform(events_of: Callable[[Array], Array], ndim: int) -> Draw:
    """For a function that turns rows of uniform numbers into events. It takes those of all toys at once."""

    def draw(counts: Sequence[int], generators: Generators) -> list[Array]:
        uniform = np.concatenate([rng.random((n, ndim)) for n, rng in zip(counts, generators, strict=True)])
        with np.errstate(all="ignore"):
            events = events_of(uniform).reshape(-1, ndim) if len(uniform) else uniform
        return np.split(events, np.cumsum(counts)[:-1])

    return draw


def one_by_one(events_of: Callable[[int, np.random.Generator], Array], ndim: int) -> Draw:
    def draw(counts: Sequence[int], generators: Generators) -> list[Array]:
        pairs = zip(counts, generators, strict=True)
        return [events_of(n, rng) if n else np.empty((0, ndim)) for n, rng in pairs]

    return draw


def seeded_by(uniform: Array) -> np.random.Generator:
    return np.random.default_rng([0, *(uniform.ravel()[:4] * 2**53).astype(np.int64)])


def from_line_shape(shape: LineShape, boxes: Array) -> Draw | None:
    """None if the shape is not finite and positive."""
    ranges = ranges_of(boxes)
    lo, hi = span(ranges)
    with np.errstate(all="ignore"):
        table = interpolant(Truncated(shape, ranges), Grid.across((lo, hi), (hi - lo) / _TABLE_CELLS))
    if not 0 < table.between(lo, hi)[0] < math.inf:
        return None
    return from_uniform(lambda uniform: table.quantiles(uniform[:, 0], lo, hi), 1)


def by_rejection(density: Callable[[Array], Array], boxes: Array) -> Draw | None:
    """For a density that is normalised in the boxes. None if uniform points do not find its probability."""
    if not np.isfinite(boxes).all():
        return None
    volumes = np.ptp(boxes, axis=2).prod(axis=1)

    def proposals(n: int, rng: np.random.Generator) -> Array:
        box = boxes[rng.choice(len(volumes), n, p=volumes / volumes.sum())]
        return rng.uniform(box[..., 0], box[..., 1])

    def heights_at(x: Array) -> Array:
        return density(x) * volumes.sum()

    heights = heights_at(proposals(_PROBES, np.random.default_rng(0)))
    if not abs(heights.mean() - 1) < 0.2:
        return None
    first_ceiling = 1.1 * heights.max()

    def tries(n: int, ceiling: float) -> int:
        return min(math.ceil(1.1 * ceiling * n) + 16, _MOST_AT_ONCE) if n else 0

    def events_of(n: int, rng: np.random.Generator, first: tuple[Array, Array] | None = None) -> Array:
        ceiling, kept = first_ceiling, np.empty((0, boxes.shape[1]))
        while len(kept) < n:
            x = proposals(tries(n - len(kept), ceiling), rng) if first is None else first[0]
            height, first = heights_at(x) if first is None else first[1], None
            if height.max() > ceiling:
                ceiling, kept = 1.2 * height.max(), kept[:0]
            else:
                kept = np.concatenate([kept, x[ceiling * rng.random(len(x)) < height]])
        return kept[:n]

    def draw(counts: Sequence[int], generators: Generators) -> list[Array]:
        sizes = [tries(n, first_ceiling) for n in counts]
        if not 0 < sum(sizes) <= _MOST_AT_ONCE:
            return list(map(events_of, counts, generators))
        # For small toys a call of the density is mostly overhead, so their first tries share one.
        points = list(map(proposals, sizes, generators))
        found = np.split(heights_at(np.concatenate(points)), np.cumsum(sizes)[:-1])
        return list(map(events_of, counts, generators, zip(points, found, strict=True)))

    return draw
