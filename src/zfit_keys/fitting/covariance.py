"""The covariance at a minimum, also where some parameters are at a limit or have no effect."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..density.arrays import Array
from .function import Minimum
from .steps import eigensystem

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
    def reported(self) -> Array:
        """The matrix with infinite variances for what is not determined."""
        matrix, unknown = self.matrix.copy(), self.without_effect | self.degenerate
        matrix[unknown] = matrix[:, unknown] = 0
        matrix[unknown, unknown] = np.inf
        return matrix


def covariance_at(minimum: Minimum, score_variance: Array | None = None) -> Covariance:
    """H⁻¹; for weighted events H⁻¹ V H⁻¹, with V the variance of the gradient.

    A pinned parameter is fixed for the others, as in Minuit. Its own error is the distance from the limit
    at which the profiled function has risen by 1/2.
    """
    hessian, pinned = minimum.hessian, minimum.pinned
    free = ~pinned & (np.diag(hessian) > 0)
    eigenvalues, eigenvectors = eigensystem(hessian, free)
    determined = eigenvalues > _DEGENERATE
    directions = eigenvectors[:, determined] / np.sqrt(np.diag(hessian)[free, None])
    inverse = np.zeros(hessian.shape)
    inverse[np.ix_(free, free)] = (directions / eigenvalues[determined]) @ directions.T
    degenerate = np.zeros(len(free), dtype=bool)
    degenerate[free] = (np.abs(eigenvectors[:, ~determined]) > _COMPONENT).any(axis=1)

    matrix = inverse.copy() if score_variance is None else inverse @ score_variance @ inverse
    without_effect = ~pinned & ~free
    for index in np.flatnonzero(pinned):
        # The others follow it along this direction.
        direction = -inverse @ hessian[index]
        direction[index] = 1
        curvature = max(direction @ hessian @ direction, 0)
        inflation = 1.0
        if score_variance is not None and curvature > 0:
            inflation = direction @ score_variance @ direction / curvature
        slope = abs(minimum.point.gradient[index])
        if slope == curvature == 0:
            without_effect[index] = True
        else:
            matrix[index, index] = (inflation / (slope + np.sqrt(slope**2 + inflation * curvature))) ** 2
    return Covariance(matrix, without_effect, degenerate)
