"""Second derivatives from differences, with steps that follow each parameter's error, whatever its unit."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..density.arrays import Array
from .function import Function, Point

# In units of a parameter's error. Exact gradients allow a step so short that the cubic term is negligible.
GRADIENT_STEP = 1e-4
# A step within this factor of the one wanted is kept, which saves a call.
_STEP_SLACK = 100
# With this factor in each try, the tries span 30 orders of magnitude.
_STEP_GROWTH, _STEP_TRIES = 1e3, 10
# A gradient that is wrong by this much, in inverse errors, would move the minimum by as many errors.
_GRADIENT_TOLERANCE = 5e-3
# Steps for differences of the value, in errors: for a smooth function, and for one with kinks.
_SHORT_STEP, _LONG_STEP = 0.03, 0.5


class UnreliableGradient(Exception):
    """The gradient is not finite, or is not that of the function's values."""


def inward(function: Function, x: Array, index: int, length: float) -> Array:
    """x, moved along one axis in the direction that has room for it."""
    above, below = function.upper[index] - x[index], x[index] - function.lower[index]
    length = max(length, 64 * np.spacing(abs(x[index])))
    moved = x.copy()
    if above >= min(length, below):
        moved[index] += min(length, above)
    else:
        moved[index] -= min(length, below)
    return moved


def scales_from(hessian: Array, fallback: Array) -> Array:
    """1/√H for each diagonal element, and the fallback where there is no curvature."""
    curvature = np.abs(np.diag(hessian))
    curved = curvature > 0
    return np.where(curved, np.where(curved, curvature, 1) ** -0.5, fallback)


def hessian_from_gradients(function: Function, point: Point, scales: Array, central: bool = False) -> Array:
    """The Hessian, in one call for each parameter, or two if `central`. `scales` are rough errors."""
    rows = np.array([_row(function, point, index, scale, central) for index, scale in enumerate(scales)])
    hessian = (rows + rows.T) / 2
    # The row of a parameter without effect is exactly zero; its column holds the rounding of the others.
    flat = ~rows.any(axis=1)
    hessian[flat] = hessian[:, flat] = 0
    return hessian


def _row(function: Function, point: Point, index: int, scale: float, central: bool) -> Array:
    longest = GRADIENT_STEP * (function.upper[index] - function.lower[index])
    length, row = min(GRADIENT_STEP * scale, longest), None
    for _ in range(_STEP_TRIES):
        other = function(inward(function, point.x, index, length))
        if not other.is_finite:
            if row is not None:
                break
            length /= _STEP_GROWTH
            continue
        step = other.x[index] - point.x[index]
        row = (other.gradient - point.gradient) / step
        wanted = GRADIENT_STEP / math.sqrt(abs(row[index])) if row[index] else length * _STEP_GROWTH
        wanted = min(wanted, length * _STEP_GROWTH**2, longest)
        if row[index] == 0:
            _check_slope(point, other, index)
        if 1 / _STEP_SLACK < wanted / length < _STEP_SLACK:
            _check_slope(point, other, index)
            return _centred(function, point, other, index) if central else row
        length = wanted
    if row is None:
        raise UnreliableGradient
    return row


def _check_slope(point: Point, other: Point, index: int) -> None:
    """Automatic differentiation misses what a model computes outside TensorFlow; the values do not."""
    step = other.x[index] - point.x[index]
    rise = step * (point.gradient[index] + other.gradient[index]) / 2
    step_in_errors = math.sqrt(abs(step * (other.gradient[index] - point.gradient[index])))
    allowed = _GRADIENT_TOLERANCE * (step_in_errors + abs(rise)) + point.rounding
    if abs(other.value - point.value - rise) > allowed:
        raise UnreliableGradient


def _centred(function: Function, point: Point, ahead: Point, index: int) -> Array:
    behind = function(np.clip(2 * point.x - ahead.x, function.lower, function.upper))
    if not behind.is_finite:
        behind = point
    return (ahead.gradient - behind.gradient) / (ahead.x[index] - behind.x[index])


def scales_from_values(function: Function, x: Array, guesses: Array) -> Array:
    """Each parameter's error if all others were fixed, without a gradient."""
    scales = guesses.copy()
    for index, width in enumerate(function.upper - function.lower):
        scale = min(guesses[index], width)
        for _ in range(2 * _STEP_TRIES):
            curvature = abs(_curvature(function, x, index, _LONG_STEP * scale))
            if not math.isfinite(curvature):
                scale /= 10
                continue
            wanted = min(curvature**-0.5 if curvature else math.inf, scale * _STEP_GROWTH, width)
            if 0.5 < wanted / scale < 2:
                scales[index] = wanted
                break
            scale = wanted
    return scales


def _curvature(function: Function, x: Array, index: int, length: float) -> float:
    step = np.zeros(len(x))
    step[index] = length
    centre = np.clip(x, function.lower + step, function.upper - step)
    behind, middle, ahead = (function(centre + side * step).value for side in (-1, 0, 1))
    return (behind - 2 * middle + ahead) / length**2


def expansion_from_values(function: Function, x: Array, scales: Array) -> tuple[Point, Array]:
    """The gradient and the Hessian from values alone. Along an axis with kinks the steps are long."""
    lengths = _LONG_STEP * np.minimum(scales, function.upper - function.lower)
    for index, length in enumerate(lengths):
        short = length * _SHORT_STEP / _LONG_STEP
        near, far = (_curvature(function, x, index, own) for own in (short, 3 * short))
        if abs(near - far) < 0.02 * abs(far):
            lengths[index] = short
    centre, steps = np.clip(x, function.lower + lengths, function.upper - lengths), np.diag(lengths)
    middle = function(centre).value
    ahead, behind = (np.array([function(centre + side * step).value for step in steps]) for side in (1, -1))
    bends = ahead + behind - 2 * middle
    rises = np.diag(bends)
    for i, j in itertools.combinations(range(len(x)), 2):
        both = sum(function(centre + side * (steps[i] + steps[j])).value for side in (1, -1))
        rises[i, j] = rises[j, i] = (both - 2 * middle - bends[i] - bends[j]) / 2
    here = Point(x, function(x).value, np.zeros(len(x)))
    rises[np.abs(rises) < here.rounding] = 0
    hessian = rises / np.outer(lengths, lengths)
    slopes = np.where(np.abs(ahead - behind) < here.rounding, 0, ahead - behind) / (2 * lengths)
    return here._replace(gradient=slopes + hessian @ (x - centre)), hessian
