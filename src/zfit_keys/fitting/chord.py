"""The chord method: fits near a known minimum borrow its Hessian, and need only gradients of their own."""

from __future__ import annotations

import numpy as np

from ..density.arrays import Array
from ..model.blocks import Hessian
from ..model.likelihood import Order
from .function import Function, rounding
from .newton import FOR_VALUES, Minima
from .steps import newton_step

# The borrowed curvature may be too large in some direction, which would hide a gain there.
_CONVERGED = FOR_VALUES / 100
# Each step must leave no more than this share of the gain, or the Hessian is not the member's.
_MOST_LEFT = 0.15
_MOST_STEPS = 12


def chord(function: Function, hessian: Hessian, scales: Array) -> Minima:
    """Minimise from the function's start. A member with a problem has its lowest point, to go on from."""
    found, x = Minima.unsolved(function.start, scales), function.start
    members, gains = np.arange(len(x)), np.full(len(x), np.inf)
    for _ in range(_MOST_STEPS):
        value, gradient, _ = function.members(members)(x, Order.GRADIENT)
        has_risen = value > found.value[members] + rounding(value)
        is_good = np.isfinite(value) & np.isfinite(gradient).all(axis=1) & ~has_risen
        members, x, value, gradient = (array[is_good] for array in (members, x, value, gradient))
        if not len(members):
            break
        found.x[members], found.value[members], found.gradient[members] = x, value, gradient
        limits, borrowed = (function.lower[members], function.upper[members]), hessian.members(0 * members)
        with np.errstate(all="ignore"):
            step = newton_step(x, gradient, borrowed, limits, found.scales[members], function.unit)
        is_quick = step.gain <= _MOST_LEFT * gains[members]
        has_ended = is_quick & (step.gain < np.maximum(_CONVERGED, rounding(value) / function.unit))
        ended = members[has_ended]
        found.x[ended], found.pinned[ended] = step.target[has_ended], step.pinned[has_ended]
        found.value[ended] -= step.gain[has_ended] * function.unit
        found.problems[ended], gains[members] = "", step.gain
        members, x = members[is_quick & ~has_ended], step.target[is_quick & ~has_ended]
        if not len(members):
            break
    return found
