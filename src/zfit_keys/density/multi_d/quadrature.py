"""Nested Gauss–Legendre quadrature of a tabulated density over a polytope."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .mixture import Mixture
from .triangular_limits import TriangularLimits, expanded
from .whitening import Region

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_PANELS_AT_ONCE = 2**15
_MOST_STEEPNESS = 32


class Quadrature:
    """Panels are two kernel widths long, wherever kernels of that width reach.

    Args:
        limits: The coordinates and the faces.
        mixture: The kernels behind the density.
        region: Nothing is asked for outside its box.
        parts: Cut each panel into so many, for an integrand with kinks.
    """

    def __init__(self, limits: TriangularLimits, mixture: Mixture, region: Region, parts: int) -> None:
        self._limits, self._edges = limits, {}
        narrowest = mixture.widths.min()
        octaves = np.log2(mixture.widths / narrowest).astype(np.int64)
        for level in range(limits.given, limits.ndim):
            direction = limits.basis[level]
            positions, edges = mixture.centres @ direction, []
            for octave in np.flatnonzero(np.bincount(octaves)):
                panel = 2 * narrowest * 2.0**octave
                cells = np.unique(np.floor(positions[octaves == octave] / panel))
                edges.append(panel * (cells[:, None] + np.arange(-6, 8)).ravel())
            ends = np.array([region.lower, region.upper]) * np.round(direction, 14)
            inside = np.unique(np.clip(np.concatenate(edges), ends.min(0).sum(), ends.max(0).sum()))
            # A face that cuts the later coordinates at a shallow angle makes this integrand steep.
            later = np.flatnonzero(limits.levels > level)
            steepness = np.abs(limits.slopes[later, level] / limits.slopes[later, limits.levels[later]])
            pieces = parts * int(np.clip(steepness.max(initial=0) + 0.3, 1, _MOST_STEEPNESS))
            steps = np.arange((len(inside) - 1) * pieces + 1) / pieces
            self._edges[level] = np.interp(steps, np.arange(len(inside)), inside)

    @property
    def nodes(self) -> float:
        """At most how many one integral takes."""
        return float(np.prod([len(_NODES) * len(edges) for edges in self._edges.values()], dtype=float))

    def __call__(self, density: Callable[[Array], Array], start: Array, offsets: Array) -> Array:
        """One integral for each row of fixed coordinates and of offsets."""
        return self._inner(density, start, offsets, np.arange(len(start)))

    def _inner(self, density: Callable[[Array], Array], before: Array, offsets: Array, rows: Array) -> Array:
        if before.shape[1] == self._limits.ndim:
            return density(before @ self._limits.basis)
        edges = self._edges[before.shape[1]]
        lo, hi = np.clip(self._limits.interval(before, offsets, rows), edges[0], edges[-1])
        first = np.searchsorted(edges, lo, side="right") - 1
        panels = np.where(hi > lo, np.searchsorted(edges, hi) - first, 0)
        total = np.zeros(len(before))
        batches = np.flatnonzero(np.diff(np.cumsum(panels) // _PANELS_AT_ONCE)) + 1
        for batch in np.split(np.arange(len(before)), batches):
            owner, place = expanded(panels[batch])
            at = batch[owner]
            left = np.maximum(edges[first[at] + place], lo[at])
            half = (np.minimum(edges[first[at] + place + 1], hi[at]) - left) / 2
            nodes = (left[:, None] + half[:, None] * (1 + _NODES)).ravel()
            at = np.repeat(at, len(_NODES))
            values = self._inner(
                density, np.column_stack([before.take(at, axis=0), nodes]), offsets, rows[at]
            )
            total[batch] = np.bincount(owner, half * (values.reshape(-1, len(_NODES)) @ _WEIGHTS), len(batch))
        return total
