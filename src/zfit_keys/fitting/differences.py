"""The curvature of a likelihood with kinks or noise, from steps that are long enough to cross them."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..density.arrays import Array
from ..model.blocks import Hessian
from ..model.likelihood import Order
from .function import Function, Point, rounding

# With this factor in each try, the tries span 60 orders of magnitude.
_STEP_GROWTH, _STEP_TRIES = 1e3, 20
# In errors: for a smooth function, and for one with kinks.
_SHORT_STEP, _LONG_STEP = 0.03, 0.5


def scales_from_values(function: Function, x: Array, guesses: Array, chosen: Array) -> Array:
    """The error of each chosen parameter if all others were fixed."""
    scales, widths = guesses.copy(), function.upper[0] - function.lower[0]
    for index in chosen:
        scale = min(guesses[index], widths[index])
        for _ in range(_STEP_TRIES):
            curvature = abs(_curvature(function, x, index, _LONG_STEP * scale)) / function.unit
            if not math.isfinite(curvature):
                scale /= 10
                continue
            wanted = min(curvature**-0.5 if curvature else math.inf, scale * _STEP_GROWTH, widths[index])
            if 0.5 < wanted / scale < 2:
                scales[index] = wanted
                break
            scale = wanted
    return scales


def _curvature(function: Function, x: Array, index: int, length: float) -> float:
    step = np.where(np.arange(len(x)) == index, length, 0.0)
    centre = np.clip(x, function.lower[0] + step, function.upper[0] - step)
    behind, middle, ahead = (function.value(centre + side * step) for side in (-1, 0, 1))
    return (behind - 2 * middle + ahead) / length**2


def expansion_from_values(
    function: Function, x: Array, scales: Array, chosen: Array
) -> tuple[Point, Hessian]:
    """The derivatives among the chosen parameters, which are outer ones, come from values alone."""
    lower, upper, lengths = function.lower[0], function.upper[0], np.zeros(len(x))
    lengths[chosen] = _LONG_STEP * np.minimum(scales, upper - lower)[chosen]
    for index in chosen:
        short = float(lengths[index] * _SHORT_STEP / _LONG_STEP)
        near, far = (_curvature(function, x, index, length) for length in (short, 3 * short))
        if abs(near - far) < 0.02 * abs(far):
            lengths[index] = short
    centre, steps = np.clip(x, lower + lengths, upper - lengths), np.diag(lengths)[chosen]
    middle = function.value(centre)
    ahead, behind = (np.array([function.value(centre + side * step) for step in steps]) for side in (1, -1))
    bends = ahead + behind - 2 * middle
    rises = np.diag(bends)
    for i, j in itertools.combinations(range(len(chosen)), 2):
        both = sum(function.value(centre + side * (steps[i] + steps[j])) for side in (1, -1))
        rises[i, j] = rises[j, i] = (both - 2 * middle - bends[i] - bends[j]) / 2
    (value,), (gradient,), hessian = function(x, Order.EXACT)
    rises[np.abs(rises) < rounding(value)] = 0
    block, among = (
        rises / np.outer(lengths[chosen], lengths[chosen]),
        function.layout.outer.searchsorted(chosen),
    )
    hessian.outer[0][np.ix_(among, among)] = block
    slopes = np.where(np.abs(ahead - behind) < rounding(value), 0, ahead - behind) / (2 * lengths[chosen])
    gradient[chosen] = slopes + block @ (x - centre)[chosen]
    return Point(x, float(value), gradient), hessian
