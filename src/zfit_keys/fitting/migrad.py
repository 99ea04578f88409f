"""Minuit's MIGRAD on values alone: slower than Newton's method, but it needs no gradient."""

from __future__ import annotations

import math

import numpy as np
from iminuit import Minuit

from ..density.arrays import Array
from .differences import expansion_from_values, scales_from, scales_from_values
from .function import Function, Minimum
from .newton import newton
from .steps import least_eigenvalue, newton_step

# MIGRAD stops at 0.001 times this from the minimum, which is under 0.01 errors.
_TOLERANCE = 0.02
# Minuit cannot take NaN; it sees a value this far above the highest so far, and steps back.
_PUSH_BACK = 1e3
# Differences of values are less precise than those of gradients, so the tests of a minimum are wider.
_CONVERGED, _CONVERGED_WITH_KINKS, _SADDLE = 1e-3, 0.02, -1e-3


def migrad(function: Function, start: Array, guesses: Array) -> Minimum:
    """Minimise from `start`, given guesses of the errors."""
    # Minuit's transformation at a limit, and its first steps, take parameters to be of order one.
    unit = scales_from_values(function, start, guesses)
    highest = -math.inf

    def position(scaled: Array) -> Array:
        return np.clip(start + unit * np.asarray(scaled), function.lower, function.upper)

    def cost(scaled: Array) -> float:
        nonlocal highest
        value = function(position(scaled)).value if np.isfinite(scaled).all() else math.nan
        if math.isfinite(value):
            highest = max(highest, value)
            return value
        return highest + _PUSH_BACK if math.isfinite(highest) else 1e30

    minuit = Minuit(cost, np.zeros(len(start)))
    minuit.errordef, minuit.tol, minuit.errors = Minuit.LIKELIHOOD, _TOLERANCE, np.ones(len(start))
    minuit.limits = np.column_stack([function.lower - start, function.upper - start]) / unit[:, None]
    minuit.migrad()

    end = function(position(np.array(minuit.values)))
    if not math.isfinite(end.value):
        return Minimum.failed(end, guesses, "the likelihood is not finite")
    polished = newton(function, end.x, unit)
    if not polished.problem:
        return polished
    return _judged_by_values(function, end.x, unit, minuit.valid)


def _judged_by_values(function: Function, x: Array, guesses: Array, migrad_agrees: bool) -> Minimum:
    scales = scales_from_values(function, x, guesses)
    point, hessian = expansion_from_values(function, x, scales)
    if not (point.is_finite and np.isfinite(hessian).all()):
        return Minimum.failed(point, scales, "the likelihood is not finite next to its lowest point")
    step = newton_step(function, point, hessian, scales)
    if step.gain > (_CONVERGED_WITH_KINKS if migrad_agrees else _CONVERGED):
        return Minimum.failed(point, scales, "MIGRAD stopped away from a minimum")
    if least_eigenvalue(hessian, step.pinned) < _SADDLE:
        return Minimum.failed(point, scales, "the likelihood does not rise in every direction")
    return Minimum(point, hessian, scales_from(hessian, scales), step.pinned)
