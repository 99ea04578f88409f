"""Weighted events in the cells of a region, and what they say about a density or an efficiency there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..geometry.region import CurvedRegion
from ..training import Training
from .links import Link
from .modes import RESOLUTIONS

# Typical weights are averaged over this share of each axis: so many events that their noise does no harm.
_AVERAGED_OVER = 0.08
# Where events are fewer than so many, they are those of the whole sample.
_EVENTS_FOR_TYPICAL = 5
# A cell that holds an event has some volume, even if the outline missed it.
_LEAST_SHARE = 1e-3
# If every event passed, a fit starts from here.
_HIGHEST_MEAN = 0.999


class CellSums(NamedTuple):
    """In each cell, the sums of the weights, of their absolute values and of their squares."""

    weights: Array
    absolute: Array
    squares: Array

    @classmethod
    def of(cls, sample: Training, u: Array) -> CellSums:
        """`u` is where the events lie in the unit cube."""
        ndim = sample.values.shape[1]
        cells = RESOLUTIONS[ndim].cells
        index = np.clip(u * cells, 0, cells - 1).astype(np.int64)
        flat = np.ravel_multi_index(tuple(index.T), (cells,) * ndim)
        columns = sample.weights, np.abs(sample.weights), sample.variances
        return cls(*(np.bincount(flat, column, cells**ndim).reshape((cells,) * ndim) for column in columns))

    def typical_weights(self) -> Array:
        """Σw² / Σ|w| around each cell: the weight of one effective event."""
        overall = self.squares.sum() / self.absolute.sum()
        window = (np.sqrt(2 * np.pi) * _AVERAGED_OVER * len(self.weights)) ** self.weights.ndim
        prior = _EVENTS_FOR_TYPICAL * overall / window
        return (_averaged(self.squares) + prior * overall) / (_averaged(self.absolute) + prior)


@dataclass(frozen=True)
class Counts:
    """Contents whose expectation is exposure · p, for a p that is a function of the surface.

    Their variance is exposure · unit · (p + floor) · (ceiling + slope · p). With slope = −1 that is
    binomial, and with 0 it is Poisson's. Negative weights raise `floor` above 0 and `ceiling` above 1.

    Attributes:
        is_fraction: Whether p stays below one.
    """

    contents: Array
    exposure: Array
    unit: Array
    floor: Array | float
    is_fraction: bool
    ceiling: Array | float = 1.0
    slope: Array | float = 0.0

    @classmethod
    def over_flat(cls, sums: CellSums, region: CurvedRegion, generated: float | None = None) -> Counts:
        """For a density, or for the fraction that passed of so many events that were generated evenly."""
        outline, cells = region.outline, len(sums.weights)
        grouped = outline.shares.reshape([cells, outline.cells // cells] * outline.ndim)
        shares = grouped.mean(axis=tuple(range(1, grouped.ndim, 2)))
        shares = np.maximum(shares, _LEAST_SHARE * (sums.absolute > 0))
        exposure = shares / shares.sum() * (sums.weights.sum() if generated is None else generated)
        floor = _cancelled(sums.absolute - sums.weights, exposure)
        return cls(sums.weights, exposure, sums.typical_weights(), floor, generated is not None)

    @classmethod
    def over_sample(cls, passed: CellSums, generated: CellSums, is_subset: bool) -> Counts:
        """For the fraction of the generated events that passed."""
        floor = _cancelled(passed.absolute - passed.weights, generated.absolute)
        unit = passed.typical_weights()
        if not is_subset:
            return cls(
                passed.weights, generated.weights, unit, floor, True, 1.0, generated.typical_weights() / unit
            )
        failed = generated.weights - passed.weights
        ceiling = 1 + _cancelled(np.abs(failed) - failed, generated.absolute)
        # Passed events may be lighter or heavier than the generated ones, by a factor that is part of p.
        unit = np.maximum(unit, generated.typical_weights())
        return cls(passed.weights, generated.weights, unit, floor, True, ceiling, -1.0)

    @property
    def mean(self) -> float:
        """The constant p that fits best."""
        mean = float(self.contents.sum() / self.exposure.sum())
        return min(mean, _HIGHEST_MEAN) if self.is_fraction else mean

    def derivatives(self, surface: Array, link: Link) -> tuple[Array, Array]:
        """For each cell, the log likelihood's slope in the surface's value, and its expected curvature."""
        p, second_factor = self._factors(surface, link)
        rise = link.slope(surface)
        gain = rise / (self.unit * (p + self.floor) * second_factor)
        expected = self.exposure
        if np.ndim(self.slope):
            # An independent sample leaves cells empty in which events passed. Both samples measure it.
            expected = (self.exposure + self.slope * self.contents) / second_factor
        return gain * (self.contents - self.exposure * p), gain * rise * np.maximum(expected, 0)

    def log_likelihood(self, surface: Array, link: Link) -> float:
        """The integral of those slopes, summed over the cells."""
        p, second_factor = self._factors(surface, link)
        logs = (self.contents + self.floor * self.exposure) * np.log(p + self.floor)
        if not np.any(self.slope):
            return float(((logs - self.exposure * p) / self.unit).sum())
        logs -= (self.contents + self.exposure * self.ceiling / self.slope) * np.log(second_factor)
        return float((logs / (self.ceiling - self.slope * self.floor) / self.unit).sum())

    def _factors(self, surface: Array, link: Link) -> tuple[Array, Array | float]:
        """p, and ceiling + slope · p in a form that keeps its digits near zero."""
        if not np.any(self.slope):
            return link(surface), self.ceiling
        return link(surface), (self.ceiling + self.slope) - self.slope * link.complement(surface)


def _cancelled(excess: Array, exposure: Array) -> Array | float:
    """The weight that cancels between positive and negative events, for each unit of exposure nearby."""
    if not excess.any():
        return 0.0
    return _averaged(excess) / np.maximum(_averaged(exposure), np.finfo(float).eps * exposure.max())


def _averaged(values: Array) -> Array:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(values, _AVERAGED_OVER * len(values))
