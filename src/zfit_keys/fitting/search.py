"""One minimum: Newton's method first, and MIGRAD where that fails or where another minimum is likely."""

from __future__ import annotations

import dataclasses
from typing import Literal, TypeAlias

import numpy as np

from ..density.arrays import Array
from ..model.likelihood import Order
from .covariance import covariance_at, least_eigenvalue
from .differences import expansion_from_values, scales_from_values
from .function import Function, Minimum, Point, rounding
from .migrad import migrad
from .newton import newton
from .steps import newton_step, scales_from

MinimizerName: TypeAlias = Literal["auto", "minuit"]

# Two minima whose values differ by less than this are taken for the same.
_SAME_VALUE = 1e-3
# A least eigenvalue below this is a saddle, and not the rounding of a degenerate valley.
_SADDLE = -1e-5
# MIGRAD is less precise than Newton's method, so the tests of its minimum are wider.
_CONVERGED, _CONVERGED_WITH_KINKS, _SADDLE_WITH_KINKS = 1e-3, 0.02, -1e-3
# The length, in errors, of the step that tests the final Hessian, and the share by which it may be off.
_PROBE, _PROBE_TOLERANCE = 0.1, 0.3
# The share by which the function's rise over that step may differ from the one that its gradients imply.
_RISE_TOLERANCE = 0.05


def minimise(
    function: Function,
    start: Array,
    scales: Array,
    minimizer: MinimizerName = "auto",
    nearby: Minimum | None = None,
    is_local: bool = False,
) -> Minimum:
    """The best minimum found for a batch of one.

    Args:
        function: What to minimise.
        start: Inside the limits.
        scales: Guesses of the errors, which may be wrong by many orders of magnitude.
        minimizer: "minuit" does without Newton's method.
        nearby: The minimum of a similar function, if one is known.
        is_local: True if no other minimum need be searched for.
    """
    with np.errstate(all="ignore"):
        if minimizer == "minuit":
            return _by_minuit(
                function, *((start, scales) if nearby is None else (nearby.point.x, nearby.scales))
            )
        first = None if nearby is None else _by_newton(function, nearby.point.x, nearby.scales)
        if first is None or first.problem:
            first = _by_newton(function, start, scales)
        if not first.problem and (is_local or not is_doubtful(function, first)):
            return first
        best = _better(first, _by_both(function, start, scales), function.unit)
        stopped_lower = first.problem and first.point.value < best.point.value - _SAME_VALUE * function.unit
        if (best.problem or stopped_lower) and np.isfinite(first.point.value):
            best = _better(best, _by_both(function, first.point.x, first.scales), function.unit)
        return best


def _shapes(function: Function) -> Array:
    """The free parameters that are no plain yields, in which the likelihood is convex and smooth."""
    shapes = function.likelihood.model.shape_places
    return (
        np.array([place in shapes for place in function.layout.free], bool)
        & (function.lower < function.upper)[0]
    )


def _searched(function: Function) -> Array:
    """A search leaves the templates' coefficients to Newton's method."""
    coefficients = function.likelihood.model.coefficients
    is_other = np.array([place not in coefficients for place in function.layout.free], bool)
    return np.flatnonzero(is_other & (function.lower < function.upper)[0])


def is_doubtful(function: Function, minimum: Minimum) -> bool:
    """A parameter at a limit, or one that the data hardly feel, is the mark of a local minimum."""
    if not _shapes(function).any():
        return False
    widths = (function.upper - function.lower)[0]
    variances = np.diag(covariance_at(minimum, unit=function.unit).reported)
    return bool(((minimum.pinned | (variances >= (widths / 2) ** 2)) & (widths > 0)).any())


def _by_newton(function: Function, start: Array, scales: Array) -> Minimum:
    return judged(function, newton(function, start[None], scales)[0])


def judged(function: Function, minimum: Minimum) -> Minimum:
    """A point without slope may still be a saddle, or lie between kinks."""
    if minimum.problem:
        return minimum
    if least_eigenvalue(minimum) < _SADDLE:
        return Minimum.failed(minimum.point, minimum.scales, "the search stopped on a saddle")
    if _shapes(function).any() and not _is_smooth(function, minimum):
        return Minimum.failed(minimum.point, minimum.scales, "the likelihood is not smooth at its minimum")
    return minimum


def _by_both(function: Function, start: Array, guesses: Array) -> Minimum:
    """MIGRAD on values alone, which no wrong derivative can mislead, and then Newton's method."""
    chosen = _searched(function)
    x, scales, is_valid = migrad(function, start, guesses, chosen, use_gradient=False)
    if not np.isfinite(value := function.value(x)):
        return Minimum.failed(Point(x, value, x + np.nan), guesses, "the likelihood is not finite")
    polished = _by_newton(function, x, scales)
    if not polished.problem:
        return polished
    if len(chosen) < (function.lower < function.upper).sum() and polished.point.value < value:
        x = polished.point.x
    return _judged_by_values(function, x, scales, is_valid)


def _by_minuit(function: Function, start: Array, guesses: Array) -> Minimum:
    chosen, x, scales = np.flatnonzero((function.lower < function.upper)[0]), start, guesses
    for use_gradient in (True, False):
        x, scales, is_valid = migrad(function, x, scales, chosen, use_gradient)
        (value,), (gradient,), hessian = function(x, Order.EXACT)
        if not np.isfinite(value):
            return Minimum.failed(Point(x, value, gradient), guesses, "the likelihood is not finite")
        found = _near_minimum(
            function, Minimum(Point(x, value, gradient), hessian, scales, x < x), _CONVERGED
        )
        if not judged(function, found).problem:
            return found
    return _judged_by_values(function, x, scales, is_valid)


def _judged_by_values(function: Function, x: Array, guesses: Array, migrad_agrees: bool) -> Minimum:
    chosen = _searched(function)
    scales = scales_from_values(function, x, guesses, chosen)
    found = Minimum(*expansion_from_values(function, x, scales, chosen), scales, x < x, is_smooth=False)
    found = _near_minimum(function, found, _CONVERGED_WITH_KINKS if migrad_agrees else _CONVERGED)
    if not found.problem and least_eigenvalue(found) < _SADDLE_WITH_KINKS:
        return Minimum.failed(found.point, scales, "the likelihood does not rise in every direction")
    return found


def _near_minimum(function: Function, end: Minimum, tolerance: float) -> Minimum:
    """Where MIGRAD has ended, with the parameters that press against a limit; if that is a minimum."""
    point, hessian = end.point, end.curvature
    if not (point.is_finite and hessian.are_finite()[0]):
        return Minimum.failed(point, end.scales, "the likelihood is not finite next to its lowest point")
    limits = function.lower, function.upper
    step = newton_step(point.x[None], point.gradient[None], hessian, limits, end.scales[None], function.unit)
    if step.gain[0] > tolerance:
        return Minimum.failed(point, end.scales, "MIGRAD stopped away from a minimum")
    scales = scales_from(hessian.diagonal()[0], end.scales, function.unit)
    return dataclasses.replace(end, scales=scales, pinned=step.pinned[0])


def _is_smooth(function: Function, minimum: Minimum) -> bool:
    """Very short differences miss the kinks of a function, which a longer step crosses."""
    here, hessian, lower, upper = minimum.point, minimum.curvature, function.lower[0], function.upper[0]
    moving, is_curved = ~minimum.pinned & _shapes(function), hessian.diagonal()[0] > 0
    if (flat := moving & ~is_curved).any():
        # A staircase has no derivatives either, but its values change.
        there = np.clip(here.x + minimum.scales * flat, lower, upper)
        if abs(function.value(there) - here.value) > _SAME_VALUE * function.unit:
            return False
    free = moving & is_curved
    if not free.any():
        return True
    lengths = np.minimum(minimum.scales, (upper - lower) / 10) * _PROBE / np.sqrt(free.sum())
    move = np.where(here.x + lengths > upper, -lengths, lengths) * free
    there, expected = function.point(here.x + move), hessian.times(move)
    surprise, in_errors = there.gradient - here.gradient - expected, (minimum.scales / function.unit)[free]
    # A gradient that is wrong by a factor vanishes at the minimum too; only the values expose it.
    rise_of_cubic = move @ (here.gradient + expected / 2 + surprise / 3)
    allowed = _RISE_TOLERANCE * _PROBE**2 / 2 * function.unit + rounding(here.value)
    if not abs(there.value - here.value - rise_of_cubic) <= allowed:
        return False
    if np.linalg.norm(surprise[free] * in_errors) < _PROBE_TOLERANCE * _PROBE:
        return True
    # A large third derivative surprises alike on both sides, and so cancels. Kinks do not.
    behind = here.x - move
    if (behind < lower).any() or (behind > upper).any():
        return False
    surprise = (there.gradient - function.point(behind).gradient) / 2 - expected
    return bool(np.linalg.norm(surprise[free] * in_errors) < _PROBE_TOLERANCE * _PROBE / 2)


def _better(first: Minimum, second: Minimum, unit: float) -> Minimum:
    if bool(first.problem) != bool(second.problem):
        return second if first.problem else first
    if first.problem:
        return first if first.point.value < second.point.value - _SAME_VALUE * unit else second
    return second if second.point.value < first.point.value - _SAME_VALUE * unit else first
