"""Other samples that chance could have given instead of this one."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .points import Points


def drawn(points: Points, counts: Array, rng: np.random.Generator) -> Points:
    """The points with `counts` events each in place of their own."""
    mean, mean_square = points.weight / points.count, points.variance / points.count
    # A merged point no longer knows its events' weights, only their spread.
    spread = np.where(points.count > 1, np.sqrt(counts * np.maximum(mean_square - mean**2, 0)), 0)
    spread[spread < 1e-6 * np.abs(mean)] = 0
    weight = counts * mean + spread * rng.standard_normal(len(points))
    return Points(points.x, weight, counts * mean_square, counts.astype(float), points.extent)[counts > 0]


def bootstrap_counts(count: Array, rng: np.random.Generator) -> Array:
    """How often each entry is drawn when as many events are drawn again, with replacement."""
    return rng.multinomial(round(count.sum()), count / count.sum())


def split_counts(count: Array, parts: int, part: int, rng: np.random.Generator) -> Array:
    """How many of each entry's events go to one part. With equal generators, each goes to exactly one."""
    whole = np.diff(np.round(np.cumsum(count)), prepend=0).astype(np.int64)
    if whole.max() == 1:
        return whole * (rng.integers(parts, size=len(whole)) == part)
    return rng.multinomial(whole, np.full(parts, 1 / parts))[:, part]
