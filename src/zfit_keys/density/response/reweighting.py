"""A response as other weights on the same pairs make it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..splines.posterior import Posterior
from ..splines.surface import cell_centres
from .pairs import Pairs
from .ridge import FREE, WAVES, TrueAxis
from .shape import Shape

_CELLS, _ROUNDS = 512, 25
# Weights that are a function of the true value alone scatter by nothing. This stands in for that.
_LEAST_SCATTER = 1e-6
_FREE_VARIANCE, _FALL = 100.0, 4


@dataclass(frozen=True, eq=False)
class Reweighted:
    """It has the ridge and the axes of the nominal shape, so that the two can be subtracted.

    Attributes:
        log_factor: The amplitudes of the waves that give the logarithm of its factor on the efficiency.
    """

    shape: Shape
    log_factor: Array

    @classmethod
    def fitted(cls, pairs: Pairs, weights: Array, nominal: Shape) -> Reweighted:
        factor = _log_factor(pairs, weights, nominal.ridge.axis)
        level = np.exp(np.interp(pairs.true, *_on_grid(nominal.ridge.axis, factor)))
        # In the nominal weights' unit both shapes are smoothed alike, and most of their noise cancels.
        varied = pairs._replace(weights=pairs.in_events().weights * weights / (pairs.weights * level))
        return cls(Shape.fitted(varied, nominal.ridge), factor)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Reweighted:
        return cls(Shape.from_arrays(arrays), arrays["log_factor"])

    def arrays(self) -> dict[str, Array]:
        return {**self.shape.arrays(), "log_factor": self.log_factor}

    def coefficients(self, true: Array) -> Array:
        """Those of its shape, with the factor."""
        return self.shape.coefficients(true) + (self.shape.ridge.axis.waves(true) @ self.log_factor)[:, None]


def _on_grid(axis: TrueAxis, amplitudes: Array) -> tuple[Array, Array]:
    centres = axis.unstretched(cell_centres(_CELLS))
    return centres, axis.waves(centres) @ amplitudes


def _log_factor(pairs: Pairs, weights: Array, axis: TrueAxis) -> Array:
    """The regression of the weights' ratio on the true value."""
    cell = np.minimum(axis.stretched(pairs.true) * _CELLS, _CELLS - 1).astype(np.intp)
    design, events = axis.waves(axis.unstretched(cell_centres(_CELLS))), pairs.in_events().weights
    ratios, sizes = weights / pairs.weights, np.bincount(cell, events, _CELLS).clip(0)
    variances = np.append([_FREE_VARIANCE] * FREE, 0.01 * np.arange(1.0, WAVES - 1) ** -_FALL)
    amplitudes = np.append(np.log(weights.sum() / pairs.weights.sum()), np.zeros(WAVES - 1))
    for _ in range(_ROUNDS):
        excess = ratios / np.exp(design @ amplitudes)[cell] - 1
        scatter = max(float(np.mean(excess**2)), _LEAST_SCATTER)
        curvature = design.T * sizes @ design / scatter
        slopes = np.bincount(cell, events * excess, _CELLS) @ design / scatter
        found = Posterior.of(curvature, slopes + curvature @ amplitudes, variances)
        step = found.amplitudes - amplitudes
        amplitudes = amplitudes + step / max(np.abs(design @ step).max(), 1)
        variances[FREE:] *= found.growth(variances, slice(FREE, None))
    return amplitudes
