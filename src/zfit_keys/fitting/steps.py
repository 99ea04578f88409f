"""The step to the lowest point of a parabola, inside the limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from ..density.arrays import Array
from .differences import scales_from
from .function import Function, Point

# Eigenvalues of the Hessian, scaled to a unit diagonal, are raised to this, which bounds a step in a valley.
_LEAST_EIGENVALUE = 1e-9
# A yield that jumped to zero would switch off the parameters that could bring it back. So a step covers
# only this share of the way to a limit, unless the limit is within `_NEAR` errors.
_APPROACH, _NEAR = 0.8, 0.3


@dataclass(frozen=True)
class Step:
    """A Newton step.

    Attributes:
        target: Where it ends.
        gain: The fall that the parabola promises: Minuit's estimated distance to the minimum.
        pinned: True for a parameter that it leaves at a limit.
        hessian: The Hessian used, made positive definite in the parameters that moved.
    """

    target: Array
    gain: float
    pinned: Array
    hessian: Array


def newton_step(function: Function, point: Point, hessian: Array, scales: Array) -> Step:
    """Negative curvature counts as positive, so that the step always leads downhill."""
    x, gradient = point.x, point.gradient
    pinned = ((x <= function.lower) & (gradient > 0)) | ((x >= function.upper) & (gradient < 0))
    without_effect = (np.diag(hessian) == 0) & (gradient == 0)
    free = np.flatnonzero(~pinned & ~without_effect)
    if not len(free):
        return Step(x, 0.0, pinned, hessian)

    block = np.ix_(free, free)
    unit = scales_from(hessian, scales)[free]
    eigenvalues, eigenvectors = np.linalg.eigh(hessian[block] * np.outer(unit, unit))
    roots = np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_EIGENVALUE))
    # The parabola is |factor · move − goal|² / 2, up to a constant.
    factor = roots[:, None] * eigenvectors.T
    goal = -(eigenvectors.T @ (gradient[free] * unit)) / roots
    move = eigenvectors @ (goal / roots)

    room = [(limit[free] - x[free]) / unit for limit in (function.lower, function.upper)]
    down, up = (np.where(np.abs(own) < _NEAR, own, _APPROACH * own) for own in room)
    if (move < down).any() or (move > up).any():
        move = lsq_linear(factor, goal, bounds=(down, up), method="bvls", tol=1e-14).x

    target = x.copy()
    target[free] += move * unit
    for own, limit in zip(room, (function.lower, function.upper), strict=True):
        reached = free[np.abs(move - own) < 1e-12]
        target[reached], pinned[reached] = limit[reached], True
    positive = hessian.copy()
    positive[block] = factor.T @ factor / np.outer(unit, unit)
    reached_goal = factor @ move
    gain = float(reached_goal @ (goal - reached_goal / 2))
    return Step(np.clip(target, function.lower, function.upper), gain, pinned, positive)


def eigensystem(hessian: Array, free: Array) -> tuple[Array, Array]:
    """Of the Hessian of some parameters, scaled to a unit diagonal."""
    block = hessian[np.ix_(free, free)]
    unit = scales_from(block, np.ones(len(block)))
    return np.linalg.eigh(block * np.outer(unit, unit))


def least_eigenvalue(hessian: Array, pinned: Array) -> float:
    """Among the parameters that are free and have an effect. One means uncorrelated, zero degenerate."""
    return float(eigensystem(hessian, ~pinned & (np.diag(hessian) != 0))[0].min(initial=1))
