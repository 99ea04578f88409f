"""The functions in which the logarithm of a varied sample's ratio to the nominal one is expanded."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ....density.arrays import Array
from ....density.training import Training
from ...quadrature import outer
from ..cosines import cosine_orders, mixture_of, normalised, quantiles_of, wave
from ..grid import CellSpline, Grid

# By dimension, the largest Π (k + 1) over the orders k of a product of cosines.
_ORDERS = (20, 14, 10)
# The prior of a cosine falls with this power of its order.
_FALL = 1.5
# Combinations of the functions that vary less than this over the sample cannot be measured.
_LEAST_VARIANCE = 1e-9
# Where a sample has less than this share of the events, negative weights no longer push it down without end.
_NEARLY_EMPTY = 0.05
_MOST_LEVEL_STEPS = 8


class Expansion(NamedTuple):
    """Of the logistic likelihood that tells a varied sample from the nominal one, in the directions."""

    chances: Array
    gradient: Array
    curvature: Array


class RatioBasis:
    """Polynomials of second degree, which are exact for a Gaussian that moves or widens, and cosines.

    Args:
        grid: The cells.
        nominal: The sample.
        further: Other functions, of the grid's shape.

    Attributes:
        values: The functions in each cell, of shape (*grid.shape, functions), each as large as its prior.
        is_polynomial: For each function.
        directions: Shape (cells, k): the constant, and orthonormal combinations of the functions.
        components: Shape (k − 1, functions): each function along the directions after the first.
        size: The effective size of the nominal sample.
    """

    def __init__(self, grid: Grid, nominal: Training, further: Sequence[Array] = ()) -> None:
        self.grid, nominal = grid, nominal[grid.contains(nominal.values)]
        self.size = nominal.weights.sum() ** 2 / nominal.variances.sum()
        cells, sizes = grid.cells_of(nominal.values), np.abs(nominal.weights)
        sums = self.in_cells(cells, sizes)
        masses = normalised(sums)
        polynomials, cosines = _polynomials(grid, nominal.values, sizes), _cosines(grid, masses)
        self.is_polynomial = np.arange(len(polynomials) + len(cosines) + len(further)) < len(polynomials)
        values = np.stack([*polynomials, *cosines, *further], axis=-1)

        # A cell's ratio is that at the mean of its events, which need not be its middle.
        moments = np.column_stack([self.in_cells(cells, sizes * x) for x in nominal.values.T])
        self._means = np.divide(moments, sums[:, None], out=grid.centres(), where=sums[:, None] > 0)
        at_means = self.at_means(values)
        offsets = masses @ at_means
        self.values, at_means = values - offsets, at_means - offsets
        variances, vectors = np.linalg.eigh((at_means.T * masses) @ at_means)
        kept = variances > _LEAST_VARIANCE
        self.components = (vectors[:, kept] * np.sqrt(variances[kept])).T
        orthonormal = at_means @ (vectors[:, kept] / np.sqrt(variances[kept]))
        self.directions = np.column_stack([np.ones(len(masses)), orthonormal])

    def at_means(self, functions: Array) -> Array:
        """From shape (*grid.shape, n) to shape (cells, n)."""
        return CellSpline(self.grid, functions)(self._means)

    def in_cells(self, cells: Array, weights: Array) -> Array:
        return np.bincount(cells, weights, math.prod(self.grid.shape))

    def expansion(
        self, position: Array, nominal: Array, varied: Array, offset: Array | float = 0.0
    ) -> Expansion:
        """From the sums of weights in the cells. The log ratio is `position` · directions + `offset`."""
        chances = expit(self.directions @ position + offset)
        nominal, varied = nominal * fading(nominal, 1 - chances), varied * fading(varied, chances)
        gradient = (varied * (1 - chances) - nominal * chances) @ self.directions
        spread = (np.abs(nominal) + np.abs(varied)) * chances * (1 - chances)
        curvature = (self.directions.T * spread) @ self.directions
        return Expansion(chances, gradient, curvature + 1e-10 * spread.sum() * np.eye(len(position)))

    def level(self, position: Array, nominal: Array, varied: Array, offset: Array) -> float:
        """The first entry of the position that suits the others."""
        logs, found = self.directions[:, 1:] @ position[1:] + offset, position[0]
        for _ in range(_MOST_LEVEL_STEPS):
            chances = expit(logs + found)
            spread = (np.abs(nominal) + np.abs(varied)) @ (chances * (1 - chances))
            step = (varied @ (1 - chances) - nominal @ chances) / (spread + 1e-300)
            found += min(max(step, -1), 1)
            if abs(step) < 1e-4:
                break
        return found


def fading(weights: Array, chances: Array) -> Array:
    """Factors that are one, but for negative weights in a place where their sample is nearly empty."""
    return np.where(weights < 0, np.tanh(chances / _NEARLY_EMPTY), 1.0)


def _polynomials(grid: Grid, events: Array, sizes: Array) -> list[Array]:
    """They are constant beyond the last event, where nothing would check them."""
    mean = np.average(events, axis=0, weights=sizes)
    width = np.sqrt(np.average((events - mean) ** 2, axis=0, weights=sizes))
    centres = np.clip(grid.centres(), events.min(axis=0), events.max(axis=0))
    axes = [axis for axis in range(grid.ndim) if width[axis] > 0 and not grid.periodic[axis]]
    linear = [((centres[:, axis] - mean[axis]) / width[axis]).reshape(grid.shape) for axis in axes]
    return [*linear, *(a * b / 2 for a, b in itertools.combinations_with_replacement(linear, 2))]


def _cosines(grid: Grid, masses: Array) -> list[Array]:
    quantiles = quantiles_of(mixture_of([masses.reshape(grid.shape)], grid))
    return [
        outer(list(map(wave, orders, quantiles, grid.periodic)))
        / math.prod(max(order, 1) for order in orders) ** _FALL
        for orders in cosine_orders(_ORDERS[grid.ndim - 1], grid.ndim)
    ]
