"""The covariance at a minimum, also where some parameters are at a limit or have no effect."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..density.arrays import Array
from ..model.blocks import positive
from .function import Minimum
from .steps import scales_from

# An eigenvalue of the scaled Hessian below this is a direction in which the likelihood does not change.
_DEGENERATE = 1e-7
# A parameter with a larger component in such a direction takes part in it.
_COMPONENT = 1e-3


@dataclass(frozen=True)
class Covariance:
    """The errors of a fit.

    Attributes:
        matrix: Finite. It leaves out the directions that the data do not determine.
        without_effect: True for a parameter on which the likelihood does not depend here.
        degenerate: True for one of which only a combination with others is determined.
    """

    matrix: Array
    without_effect: Array
    degenerate: Array

    @property
    def unknown(self) -> Array:
        return self.without_effect | self.degenerate

    @property
    def reported(self) -> Array:
        """The matrix with infinite variances for what is not determined."""
        matrix, unknown = self.matrix.copy(), self.unknown
        matrix[unknown] = matrix[:, unknown] = 0
        matrix[unknown, unknown] = np.inf
        return matrix


def covariance_at(minimum: Minimum, score_variance: Array | None = None, unit: float = 1.0) -> Covariance:
    """H⁻¹, times the function's unit; for weighted events H⁻¹ V H⁻¹, with V the variance of the gradient.

    A pinned parameter is fixed for the others, as in Minuit. Its own error is the distance from the limit
    at which the profiled function has risen by 1/2.
    """
    hessian, pinned = minimum.curvature, minimum.pinned
    layout, rest = hessian.layout, hessian.eliminated(minimum.point.gradient[None])
    profile = rest.hessian[0]
    free = ~pinned[layout.outer] & (np.diag(profile) > 0)
    eigenvalues, eigenvectors = _eigensystem(profile, free)
    determined = eigenvalues > _DEGENERATE
    # How every parameter moves with each outer one.
    follow = np.zeros((len(pinned), len(profile)))
    follow[layout.outer, np.arange(len(profile))] = 1
    for block, response in zip(layout.blocks, rest.follow, strict=True):
        follow[np.ix_(block.inner, block.touched)] = response[0]
    directions = follow[:, free] @ (eigenvectors[:, determined] / np.sqrt(np.diag(profile)[free, None]))
    inverse = (directions / eigenvalues[determined]) @ directions.T
    for block, inner in zip(layout.blocks, hessian.inner, strict=True):
        inverse[np.ix_(block.inner, block.inner)] += np.linalg.inv(positive(inner)[0])

    degenerate, without_effect = np.zeros((2, len(pinned)), dtype=bool)
    degenerate[layout.outer[free]] = (np.abs(eigenvectors[:, ~determined]) > _COMPONENT).any(axis=1)
    without_effect[layout.outer] = ~pinned[layout.outer] & ~free
    matrix = unit * inverse if score_variance is None else inverse @ score_variance @ inverse
    for index in np.flatnonzero(pinned):
        alone = (np.arange(len(pinned)) == index).astype(float)
        # The others follow it along this direction.
        direction = alone - inverse @ hessian.times(alone)
        curvature, inflation = max(direction @ hessian.times(direction), 0), unit
        if score_variance is not None and curvature > 0:
            inflation = direction @ score_variance @ direction / curvature
        slope = abs(minimum.point.gradient[index])
        if slope == curvature == 0:
            without_effect[index] = True
        else:
            matrix[index, index] = (inflation / (slope + np.sqrt(slope**2 + inflation * curvature))) ** 2
    return Covariance(matrix, without_effect, degenerate)


def least_eigenvalue(minimum: Minimum) -> float:
    """Among the parameters that are free and have an effect. One means uncorrelated, zero degenerate."""
    hessian = minimum.curvature
    for inner in hessian.inner:
        try:
            np.linalg.cholesky(inner)
        except np.linalg.LinAlgError:
            return -1.0
    profile = hessian.eliminated(minimum.point.gradient[None]).hessian[0]
    free = ~minimum.pinned[hessian.layout.outer] & (np.diag(profile) != 0)
    return float(_eigensystem(profile, free)[0].min(initial=1))


def _eigensystem(hessian: Array, free: Array) -> tuple[Array, Array]:
    """Of the Hessian of some parameters, scaled to a unit diagonal."""
    block = hessian[np.ix_(free, free)]
    unit = scales_from(np.diag(block), np.ones(len(block)))
    return np.linalg.eigh(block * np.outer(unit, unit))
