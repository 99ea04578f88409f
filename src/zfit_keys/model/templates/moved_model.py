"""A multivariate estimate, shifted and scaled inside its bounds, in NumPy."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ...density.models.interface import DensityModel
from .folding import folded, folds

# From so many points on, the table of a marginal density is quicker than an integral at each.
_POINTS_WORTH_A_TABLE = 2000
_MOST_TRIES, _MOST_DRAWN_AT_ONCE = 2**25, 2**20
# Only a minimiser's stray trial value shrinks a shape so much that its bounds hold this many images.
_MOST_FOLDS = 64
_HOPELESS = "cannot draw events: the estimate has next to no probability inside the limits"


def at_rest(ndim: int) -> Array:
    """The shifts and the scales that change nothing."""
    return np.array([np.zeros(ndim), np.ones(ndim)])


class MovedModel:
    """`moves` has rows of shifts and scales.

    Args:
        model: The estimate's.
        pivot: The point that scaling leaves in place.
    """

    def __init__(self, model: DensityModel, pivot: Sequence[float]) -> None:
        self._model, self._pivot = model, np.array(pivot)
        self._axes = model.settings.axes
        self._lo, self._hi = np.array([(axis.lo, axis.hi) for axis in self._axes]).T

    def reduced(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array, moves: Array) -> Array:
        """For each row: with the axes `fixed` at `at`, the integral over the others from lower to upper."""
        fixed = list(fixed)
        free = [index for index in range(len(self._axes)) if index not in fixed]
        lower, upper = np.maximum(lower, self._lo[free]), np.minimum(upper, self._hi[free])
        if not self._is_reasonable(moves):
            return np.full(len(at), np.nan)
        inside = ((at >= self._lo[fixed]) & (at <= self._hi[fixed])).all(axis=1) & (lower < upper).all(axis=1)
        density, z, lower, upper = np.zeros(len(at)), at[inside], lower[inside], upper[inside]
        if not inside.any():
            return density
        if np.array_equal(moves, at_rest(len(self._axes))):
            density[inside] = self._unmoved(fixed, z, free, lower, upper)
            return density
        z = self._inverse(z, moves, fixed)
        for place, index in enumerate(fixed):
            z[:, place] = folded(self._axes[index], z[:, place])
        for _, low, high in self._images(free, lower, upper, moves):
            shown = (low < high).all(axis=1)
            found = self._unmoved(fixed, z[shown], free, low[shown], high[shown])
            density[np.flatnonzero(inside)[shown]] += found
        return density / moves[1, fixed].prod()

    def drawn(self, n: int, lower: Array, upper: Array, moves: Array, rng: np.random.Generator) -> Array:
        """n events in a box."""
        axes = list(range(len(self._axes)))
        if not self._is_reasonable(moves):
            return np.full((n, len(axes)), np.nan)
        lower, upper = np.maximum(lower, self._lo), np.minimum(upper, self._hi)
        maps = np.array([image[0] for image in self._images(axes, lower[None], upper[None], moves)])
        kept, count, tried = [np.empty((0, len(axes)))], 0, 0
        while count < n:
            if not len(maps) or (tried > _MOST_TRIES and not count):
                raise InputError(_HOPELESS)
            # A tenth more than the acceptance so far would need.
            tries = min(int(1.1 * (n - count) * (tried + 1) / (count + 1)) + 8, _MOST_DRAWN_AT_ONCE)
            sign, offset = np.moveaxis(maps[rng.integers(len(maps), size=tries)], 1, 0)
            z = (self._model.sample(tries, rng) - offset) * sign
            x = (z - self._pivot) * moves[1] + self._pivot + moves[0]
            kept.append(x[((x >= lower) & (x <= upper)).all(axis=1)])
            count += len(kept[-1])
            tried += tries
        return np.concatenate(kept)[:n]

    def drawn_given(
        self, given: Sequence[int], at: Array, lower: Array, upper: Array, rng: np.random.Generator
    ) -> Array:
        """One event in the box for each row of `at`, the values of the axes `given`."""
        events, missing = np.empty((len(at), len(self._axes))), np.arange(len(at))
        fixed, tries = list(given), 2
        while len(missing):
            if tries > _MOST_TRIES:
                raise InputError(_HOPELESS)
            found = np.zeros(len(missing), dtype=bool)
            for place, drawn in enumerate(self._model.draws(tries, rng, fixed, at[missing])):
                inside = ((drawn >= lower) & (drawn <= upper)).all(axis=1)
                found[place] = inside.any()
                events[missing[place]] = drawn[inside.argmax()]
            missing, tries = missing[~found], 16 * tries
        return events

    def _is_reasonable(self, moves: Array) -> bool:
        shifts, scales = moves
        if not (np.abs(moves) < 1e100).all() or not (scales > 1e-100).all():
            return False
        lengths = self._hi - self._lo
        bounded = np.isfinite(lengths)
        return bool((scales[bounded] > 1 / _MOST_FOLDS).all() and (np.abs(shifts) < 1e6 * lengths).all())

    def _inverse(self, x: Array, moves: Array, axes: list[int]) -> Array:
        return (x - self._pivot[axes] - moves[0, axes]) / moves[1, axes] + self._pivot[axes]

    def _images(
        self, axes: list[int], lower: Array, upper: Array, moves: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """The boxes of the estimate that show in rows of boxes of the moved PDF, after signs and offsets."""
        if not (lower < upper).all():
            return
        ends = self._inverse(np.array([lower, upper]), moves, axes)
        extents = zip(axes, ends[0].min(axis=0), ends[1].max(axis=0), strict=True)
        for choice in itertools.product(*(folds(self._axes[index], lo, hi) for index, lo, hi in extents)):
            maps = np.reshape(choice, (-1, 2)).T
            low, high = np.clip(np.sort(maps[0] * ends + maps[1], axis=0), self._lo[axes], self._hi[axes])
            if (low < high).all(axis=1).any():
                yield maps, low, high

    def _unmoved(self, fixed: list[int], at: Array, free: list[int], lower: Array, upper: Array) -> Array:
        model = self._model
        if not free:
            return model.pdf(at)
        whole = (lower <= self._lo[free]).all() and (upper >= self._hi[free]).all()
        if whole and not fixed:
            return np.ones(len(at))
        if whole and len(fixed) == 1 and model.ndim > 2 and len(at) > _POINTS_WORTH_A_TABLE:
            return model.marginal(fixed).pdf(at[:, 0])
        return model.integrals(fixed, at, lower, upper)
