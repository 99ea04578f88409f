"""A template whose events' weights are a user's function of some parameters."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ...._errors import InputError
from ....density.arrays import Array
from ..grid import marginal
from .ratio_basis import RatioBasis
from .reference import Reference
from .rounding import dithered
from .shape_change import SHOWN_BINS, SHOWN_QUANTILES, SampleRatios

# The prior is the same at all values, so that the shape is a smooth function of them.
_PRIOR_SIZE = 1.0
# Derivatives are differences, which need the solution to nearly all digits.
_CONVERGED, _MOST_STEPS, _LONGEST_STEP = 1e-8, 60, 2.0
_KEPT = 256
# A ratio that is several times this large is taken as it is.
_SOFTNESS = 0.01


def weights_at(function: Callable[..., ArrayLike], values: tuple[float, ...], count: int) -> Array:
    weights = np.asarray(function(*values), float)
    if weights.shape != (count,):
        raise InputError(
            f"a variation's function must return a weight for each of the {count} events, "
            f"not an array of shape {weights.shape}"
        )
    return weights


class Reweighting:
    """The fit of `regression`, done anew at each set of values.

    Args:
        basis: The functions.
        reference: The template's events, with the weights from which it was estimated.
        counted: True for those that the yield counts.
        function: From the values to each event's weight.
    """

    noise_count = 0
    # For one that was saved without any.
    _levelling: Array | float = 1.0

    def __init__(
        self, basis: RatioBasis, reference: Reference, counted: Array, function: Callable[..., ArrayLike]
    ) -> None:
        nominal = reference.nominal
        self.basis, self.function, self.grid, self.functions = basis, function, basis.grid, basis.values
        self._counted, self._inside = counted, basis.grid.contains(nominal.values)
        values = dithered(nominal, basis.grid.box).values[self._inside]
        self._cells, self._total = basis.grid.cells_of(values), nominal.weights @ counted
        self._levelling = reference.factors(values)
        self._nominal = self._shares(nominal.weights)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "at"}

    @functools.cached_property
    def at(self) -> Callable[[tuple[float, ...]], Array]:
        """The log of the rate, then the functions' coefficients. NaN where the weights make no density."""
        return functools.lru_cache(_KEPT)(self._solved)

    def shown(self, values: tuple[float, ...], axis: int) -> SampleRatios:
        """In bins of whole cells, without the thinnest tails. It gives no errors."""
        weights = weights_at(self.function, values, len(self._inside))
        # In each cell, the factor that undoes the levelling.
        counts = self.basis.in_cells(self._cells, np.ones(len(self._cells)))
        undone = counts / (self.basis.in_cells(self._cells, self._levelling + 0 * self._cells) + 1e-300)
        levelled, nominal, varied = (
            np.append(0, np.cumsum(marginal(shares.reshape(self.grid.shape), axis))) / shares.sum()
            for shares in (self._nominal, self._nominal * undone, self._shares(weights) * undone)
        )
        first, last = np.searchsorted(np.maximum.accumulate(levelled), SHOWN_QUANTILES)
        ends = np.unique(np.linspace(first - 1, last, SHOWN_BINS + 1).round().astype(int))
        with np.errstate(all="ignore"):
            ratios = np.diff(varied[ends]) / np.diff(nominal[ends])
        return SampleRatios(self.grid.edges[axis][ends], ratios[None], np.zeros((1, len(ratios))))

    def _shares(self, weights: Array) -> Array:
        sums = self.basis.in_cells(self._cells, weights[self._inside] * self._levelling)
        return sums / sums.sum()

    def _emptied(self, varied: Array) -> Array:
        """Where a sum of weights has turned negative it goes smoothly to zero, which a density can follow."""
        scale = np.where(self._nominal > 0, _SOFTNESS * self._nominal, 1.0)
        return np.where(self._nominal > 0, scale * np.logaddexp(0, varied / scale), varied)

    def _solved(self, values: tuple[float, ...]) -> Array:
        weights, count = weights_at(self.function, values, len(self._inside)), self.functions.shape[-1]
        if not (np.isfinite(weights).all() and weights @ self._counted > 0 and weights @ self._inside > 0):
            return np.full(count + 1, np.nan)
        varied, along = self._emptied(self._shares(weights)), block_diag(1, self.basis.components)
        precision = np.append(0, np.full(count, 1 / (_PRIOR_SIZE**2 * self.basis.size)))
        found = np.zeros(count + 1)
        for _ in range(_MOST_STEPS):
            _, gradient, curvature = self.basis.expansion(along @ found, self._nominal, varied)
            step = np.linalg.solve(
                along.T @ curvature @ along + np.diag(precision), gradient @ along - precision * found
            )
            length = float(np.linalg.norm(along @ step))
            found += step * _LONGEST_STEP / max(length, _LONGEST_STEP)
            if length < _CONVERGED:
                return np.append(np.log(weights @ self._counted / self._total), found[1:])
        return np.full(count + 1, np.nan)
