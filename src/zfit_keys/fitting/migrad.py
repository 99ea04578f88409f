"""Minuit's MIGRAD: as a search from any start, and as the last word on a minimum."""

from __future__ import annotations

import dataclasses
import math
import threading
from collections.abc import Sequence

import numpy as np
from iminuit import Minuit

from ..density.arrays import Array
from ..model.likelihood import Order
from .differences import scales_from_values
from .function import Function, Minimum, Point
from .newton import newton

# MIGRAD stops at 0.001 times this from the minimum, which is under 0.01 errors.
_TOLERANCE = 0.02
# Minuit cannot take NaN; it sees a value this far above the highest so far, and steps back.
_PUSH_BACK = 1e3
# Minuit's algebra grows with the cube of the parameters. Beyond so many, it does not see those in blocks.
_MOST_PARAMETERS = 150
# Points that are nearer than this, in errors, differ only by the rounding of Minuit's transformations.
_SAME_POINT = 1e-7
# Beyond so many errors a limit is of no concern, and Minuit's transformation would only cost digits.
_FAR_LIMIT, _FAR_FROM_PINNED = 1e6, 1e3


def migrad(
    function: Function, start: Array, guesses: Array, chosen: Array, use_gradient: bool
) -> tuple[Array, Array, bool]:
    """Search in the chosen parameters. Gives where it ended, the errors' scales, and Minuit's verdict."""
    # Minuit's transformation at a limit, and its first steps, take parameters to be of order one.
    scales = scales_from_values(function, start, guesses, chosen)
    unit, lower, upper, highest = scales[chosen], function.lower[0], function.upper[0], -math.inf

    def position(scaled: Array) -> Array:
        x = start.copy()
        x[chosen] += unit * np.asarray(scaled)
        return np.clip(x, lower, upper)

    def cost(scaled: Array) -> float:
        nonlocal highest
        value = function.value(position(scaled)) / function.unit
        if math.isfinite(value):
            highest = max(highest, value)
            return value
        return highest + _PUSH_BACK if math.isfinite(highest) else 1e30

    def gradient(scaled: Array) -> Array:
        slopes = function.point(position(scaled)).gradient[chosen] * unit / function.unit
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    if not len(chosen):
        return start, scales, True
    minuit = Minuit(cost, np.zeros(len(chosen)), grad=gradient if use_gradient else None)
    minuit.errordef, minuit.tol, minuit.errors = Minuit.LIKELIHOOD, _TOLERANCE, np.ones(len(chosen))
    minuit.limits = np.column_stack([lower - start, upper - start])[chosen] / unit[:, None]
    minuit.migrad()
    return position(np.array(minuit.values)), scales, minuit.valid


class Cost:
    """A function as a user's Minuit sees it: in the parameters' own units, rising by 1/2 at one error.

    Args:
        function: A batch of one.
        minimum: Its derivatives there are known already.
        seen: The parameters that are arguments. The others are fitted at every call.
    """

    errordef = Minuit.LIKELIHOOD

    def __init__(self, function: Function, minimum: Minimum, seen: Array) -> None:
        self._function, self._minimum, self._latest, self.seen = function, minimum, minimum, seen
        self._highest, self._lock = minimum.point.value, threading.Lock()

    def close(self) -> None:
        """A Minuit refers to itself, so it would keep the events until Python searches for cycles."""
        del self._function

    def __call__(self, values: Array) -> float:
        value = self.at(values, Order.VALUE).point.value
        if math.isfinite(value):
            self._highest = max(self._highest, value)
            return value / self._function.unit
        return self._highest / self._function.unit + _PUSH_BACK

    def gradient(self, values: Array) -> Array:
        slopes = self.at(values, Order.GRADIENT).point.gradient[self.seen] / self._function.unit
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    def curvature(self, values: Array) -> Array:
        found = self.at(values, Order.EXACT)
        if found.hessian is None:
            found = self._minimum
        hessian = found.curvature
        is_whole = len(self.seen) == len(found.point.x)
        matrix = hessian.dense() if is_whole else hessian.eliminated(found.point.gradient[None]).hessian[0]
        # Minuit gives up on a parameter without effect, which the result names instead.
        idle = np.where(np.diag(matrix) > 0, 0.0, self._minimum.scales[self.seen] ** -2.0)
        return matrix / self._function.unit + np.diag(
            idle - np.minimum(np.diag(matrix), 0) / self._function.unit
        )

    def at(self, values: Array, order: Order) -> Minimum:
        function = self._function
        with self._lock:
            x = self._latest.point.x.copy()
            x[self.seen] = np.clip(values, function.lower[0, self.seen], function.upper[0, self.seen])
            for known in (self._minimum, self._latest):
                if (np.abs(x - known.point.x) <= _SAME_POINT * known.scales)[self.seen].all():
                    return known
            if not np.isfinite(x).all():
                return Minimum.failed(Point(x, math.nan, x), known.scales, "not finite")
            if len(self.seen) == len(x):
                (value,), (gradient,), hessian = function(x, order)
                usable = hessian if order == Order.EXACT and hessian.are_finite()[0] else None
                return dataclasses.replace(self._minimum, point=Point(x, value, gradient), hessian=usable)
            lower, upper = function.lower.copy(), function.upper.copy()
            lower[0, self.seen] = upper[0, self.seen] = x[self.seen]
            found = newton(dataclasses.replace(function, lower=lower, upper=upper), x[None], known.scales)[0]
            self._latest = self._latest if found.problem else found
            return found


def confirmed(
    function: Function, minimum: Minimum, names: Sequence[str], is_smooth: bool
) -> tuple[Minuit, Cost]:
    """MIGRAD from a minimum that is known, in the user's names and units."""
    everything = np.arange(len(names))
    cost = Cost(function, minimum, everything if len(names) <= _MOST_PARAMETERS else function.layout.outer)
    x, scales, lower, upper = (
        array[cost.seen] for array in (minimum.point.x, minimum.scales, function.lower[0], function.upper[0])
    )
    derivatives = {"grad": cost.gradient, "hessian": cost.curvature} if is_smooth else {}
    minuit = Minuit(cost, x, name=[names[index] for index in cost.seen], **derivatives)
    minuit.strategy, minuit.errors = 0 if is_smooth else 1, scales
    # The transformation for a single limit has a scale of one built in. That for two keeps a parameter away
    # from each by a share of their distance.
    is_tiny, is_pinned = (scales < 1 / _FAR_LIMIT) & np.isinf(upper - lower), minimum.pinned[cost.seen]
    reach = np.where(is_pinned, _FAR_FROM_PINNED, np.where(is_tiny, _FAR_LIMIT, np.inf)) * scales
    ends = np.maximum(lower, x - reach), np.minimum(upper, x + reach)
    minuit.limits = np.column_stack(ends)
    minuit.migrad()
    return minuit, cost
