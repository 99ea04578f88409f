"""Whether a minimum that was found on a stand-in for the events can be trusted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..density.arrays import Array
from .covariance import covariance_at
from .function import Function, Minimum, Point
from .objectives.restricted import Restricted
from .steps import newton_step

# The promise is 0.01 errors in each value and 1 % in each error. These leave room for the judge's own error.
_SHIFT, _CURVATURE = 0.005, 0.005
# The value is reported from the judge, whose own error is a small part of the difference allowed here.
_VALUE = 0.05
# The length, in errors, of the step that compares curvatures.
_PROBE = 1e-3
# A grid may miss this share of a Poisson fluctuation of all events, and this many events as parameters move.
_MISSED_SHARE, _MISSED_EVENTS = 0.01, 0.1
# A pilot fit must be parabolic to this share, out to this many of its own errors.
_PILOT_TOLERANCE, _PILOT_REACH = 0.4, 2


def agrees(minimum: Minimum, point: Point, judge: Function) -> bool:
    """True if a better stand-in, which gives `point` there, has the same minimum and the same curvature."""
    if not point.is_finite or abs(point.value - minimum.point.value) > _VALUE:
        return False
    step = newton_step(judge, point, minimum.hessian, minimum.scales)
    if step.gain > _SHIFT**2 / 2:
        return False
    # A pinned parameter's error comes from its slope.
    slopes = np.abs(point.gradient - minimum.point.gradient)
    if (slopes > _CURVATURE * (np.abs(point.gradient) + 1 / minimum.scales))[minimum.pinned].any():
        return False

    covariance = covariance_at(minimum)
    if covariance.degenerate.any():
        return False
    free = np.flatnonzero(~minimum.pinned & ~covariance.without_effect)
    # Along the columns of this root the parameters are uncorrelated, and each has an error of one.
    root = np.linalg.cholesky(covariance.matrix[np.ix_(free, free)])
    move = np.zeros(len(point.x))
    move[free] = _PROBE * root.sum(axis=1)
    move = np.clip(point.x + move, judge.lower, judge.upper) - point.x
    surprise = judge(point.x + move).gradient - point.gradient - minimum.hessian @ move
    return bool((np.abs(surprise[free] @ root) < 2 * _CURVATURE * _PROBE).all())


def gauss_grid(boxes: Array, cells: int) -> tuple[Array, Array]:
    """The points, of shape (n, 1), and the weights of a two-point Gauss rule over some intervals."""
    position = ((np.arange(cells)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)) / cells).ravel()
    lo, width = boxes[:, 0, :1], np.ptp(boxes[:, 0], axis=1, keepdims=True)
    return (lo + width * position).reshape(-1, 1), np.repeat(width / len(position), len(position))


def resolves(
    minimum: Minimum, on_grids: Restricted, weights: Sequence[Array], sizes: Sequence[float]
) -> bool:
    """True if grids see all of each model's probability, so that no narrow peak lies between their points.

    Two summaries would agree on overlooking such a peak. One whose yield is zero holds no probability, so
    the grids are tried again with every parameter moved by its error.

    Args:
        minimum: Where to look.
        on_grids: The loss, with a grid as each channel's nodes.
        weights: The grids' weights; empty for a channel that needs no test.
        sizes: Each channel's effective number of events.
    """
    x = minimum.point.x
    errors = np.sqrt(np.diag(covariance_at(minimum).matrix))
    lengths = np.where(minimum.pinned, errors, np.minimum(errors, minimum.scales))
    upward = on_grids.upper - x > x - on_grids.lower
    moved = np.where(upward | np.isinf(on_grids.upper), x + lengths, x - lengths)
    here, there = (
        on_grids.evaluation(at).log_densities for at in (x, np.clip(moved, on_grids.lower, on_grids.upper))
    )
    if not (here and there):
        return False
    for own, size, first, second in zip(weights, sizes, here, there, strict=True):
        if len(own):
            before, after = own @ np.exp(first), own @ np.exp(second)
            if not (
                abs(before - 1) * size**0.5 < _MISSED_SHARE and abs(after - before) * size < _MISSED_EVENTS
            ):
                return False
    return True


def is_good_start(pilot: Minimum, function: Function, share: float) -> bool:
    """True if a fit to this share of the events pins every parameter down.

    Otherwise it may have followed a fluctuation, away from the minimum that all the events would lead to.
    """
    if pilot.problem or pilot.pinned.any():
        return False
    covariance = covariance_at(pilot)
    if covariance.without_effect.any() or covariance.degenerate.any():
        return False
    reach = _PILOT_REACH / share**0.5
    root = np.linalg.cholesky(covariance.matrix)
    move = reach * root.sum(axis=1)
    ahead, behind = (
        function(np.clip(pilot.point.x + own, function.lower, function.upper)) for own in (move, -move)
    )
    surprise = ahead.gradient - behind.gradient - pilot.hessian @ (ahead.x - behind.x)
    return bool((np.abs(surprise @ root) < _PILOT_TOLERANCE * 2 * reach).all())
