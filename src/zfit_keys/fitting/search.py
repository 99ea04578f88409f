"""Newton's method first; MIGRAD where that fails, or where another minimum is likely."""

from __future__ import annotations

import numpy as np

from ..density.arrays import Array
from .covariance import covariance_at
from .function import Function, Minimum
from .migrad import migrad
from .newton import newton

# Two minima whose values differ by less than this are taken for the same.
_SAME_VALUE = 1e-3


def minimise(
    function: Function, start: Array, scales: Array, nearby: Minimum | None = None, convex: bool = False
) -> Minimum:
    """The best minimum found.

    Args:
        function: What to minimise.
        start: Inside the limits.
        scales: Guesses of the errors, which may be wrong by many orders of magnitude.
        nearby: The minimum of a similar function, if one is known.
        convex: True if the function is known to have one minimum only.
    """
    if not len(start):
        point = function(start)
        problem = "" if point.is_finite else "the likelihood is not finite"
        return Minimum(point, np.empty((0, 0)), scales, np.empty(0, dtype=bool), problem)
    first = None
    if nearby is not None:
        first = newton(function, nearby.point.x, nearby.scales, nearby.hessian)
    if first is None or first.problem:
        first = newton(function, start, scales)
    if not first.problem and (convex or not _is_doubtful(function, first)):
        return first
    best = _better(first, migrad(function, start, scales))
    stopped_lower = first.problem and first.point.value < best.point.value - _SAME_VALUE
    if (best.problem or stopped_lower) and np.isfinite(first.point.value):
        best = _better(best, migrad(function, first.point.x, first.scales))
    return best


def _is_doubtful(function: Function, minimum: Minimum) -> bool:
    """A parameter at a limit, or one that the data hardly feel, is the mark of a local minimum."""
    covariance = covariance_at(minimum)
    variances = np.diag(covariance.reported)
    return bool(minimum.pinned.any() or (variances >= ((function.upper - function.lower) / 2) ** 2).any())


def _better(first: Minimum, second: Minimum) -> Minimum:
    if bool(first.problem) != bool(second.problem):
        return second if first.problem else first
    if first.problem:
        return first if first.point.value < second.point.value - _SAME_VALUE else second
    return second if second.point.value < first.point.value - _SAME_VALUE else first
