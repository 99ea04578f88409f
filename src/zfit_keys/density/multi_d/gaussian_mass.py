"""The probability of Gaussian kernels in a polytope, where a quadrature would take too many nodes.

This is separation of variables (Genz, J. Comput. Graph. Stat. 1 (1992) 141): the last coordinate in closed
form, and the others on a fixed lattice. The result is repeatable, and comes with its standard error.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from ..arrays import Array
from .images import REACH
from .mixture import Mixture
from .triangular_limits import TriangularLimits, expanded

_SHIFTS = 65_521
_POINTS_AT_ONCE = 2**16
_IRRATIONALS = np.array([(math.sqrt(5) - 1) / 2, math.sqrt(2) - 1, math.sqrt(3) - 1, math.sqrt(7) - 2])


class GaussianMass:
    """Integrals of a mixture of Gaussians over the free coordinates of triangular limits."""

    def __init__(self, limits: TriangularLimits, mixture: Mixture) -> None:
        self._limits, self._mixture = limits, mixture
        self._fixed = mixture.centres @ limits.basis[: limits.given].T
        self._heights = mixture.weights / (math.sqrt(2 * math.pi) * mixture.widths) ** limits.given
        self._along = limits.slopes @ limits.basis @ mixture.centres.T
        self._faces = limits.levels >= limits.given
        self._last = int(limits.levels.max(initial=0))

    def __call__(self, start: Array, offsets: Array, points: int) -> tuple[float, float]:
        """The integral for one row of fixed coordinates and offsets, and its error, from about `points`."""
        from scipy.special import ndtr

        limits, widths = self._limits, self._mixture.widths
        before = (start - self._fixed) / widths[:, None]
        squares = (before * before).sum(axis=1)
        near = np.flatnonzero(squares < 81)
        before, weights = before[near], self._heights[near] * np.exp(-0.5 * squares[near])
        room = (offsets[:, None] - self._along.take(near, axis=1)) / widths[near]
        fixed_part, free_part = np.split(limits.slopes[self._faces], [limits.given], axis=1)
        slack = (room[self._faces] - fixed_part @ before.T) / np.linalg.norm(free_part, axis=1)[:, None]
        slack = slack.min(axis=0, initial=np.inf)
        certain, open_ = float(weights[slack >= REACH].sum()), np.flatnonzero(np.abs(slack) < REACH)
        before, weights, room = before[open_], weights[open_], room.take(open_, axis=1).T
        if not len(open_) or self._last == limits.given:
            lo, hi = limits.interval(before, room, np.arange(len(open_)))
            return certain + float(weights @ (ndtr(hi) - ndtr(lo))), 0.0
        doubt = (np.abs(weights) * np.sqrt(ndtr(-np.abs(slack[open_])))) ** (2 / 3)
        counts = np.ceil(points / 2 * doubt / max(doubt.sum(), 1e-300) + 1e-9).astype(np.int64)
        batches = np.flatnonzero(np.diff(np.cumsum(counts) // _POINTS_AT_ONCE)) + 1
        twice = np.hstack(
            [
                [
                    self._shares(before[rows], room[rows], counts[rows], 2 * near[open_[rows]] + k)
                    for k in (0, 1)
                ]
                for rows in np.split(np.arange(len(open_)), batches)
            ]
        )
        return certain + float(weights @ twice.mean(axis=0)), float(
            np.linalg.norm(weights * np.diff(twice.T).T) / 2
        )

    def _shares(self, before: Array, room: Array, counts: Array, labels: Array) -> Array:
        from scipy.special import ndtr, ndtri

        owner, place = expanded(counts)
        before, share, shifts = before[owner], np.ones(len(owner)), _shifts()[labels % _SHIFTS]
        for number in range(self._last - self._limits.given + 1):
            below, above = ndtr(self._limits.interval(before, room, owner))
            share *= above - below
            if before.shape[1] < self._last:
                step = _IRRATIONALS[number - 1] if number else 1 / counts[owner]
                position = place * step + shifts[owner, number]
                # The tent map makes the integrand periodic, which a lattice rewards.
                uniform = 2 * np.abs(position - np.round(position))
                drawn = ndtri(np.clip(below + uniform * (above - below), 1e-15, 1 - 1e-15))
                before = np.column_stack([before, drawn])
        return np.bincount(owner, share, len(counts)) / counts


@functools.cache
def _shifts() -> Array:
    return np.random.default_rng(0).random((_SHIFTS, len(_IRRATIONALS) + 1))
