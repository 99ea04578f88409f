"""Whether a minimum that was found on a stand-in for the events can be trusted."""

from __future__ import annotations

import numpy as np

from ..density.arrays import Array
from ..model.cells import points_in
from ..model.model import Channel
from ..model.quadrature import gauss_nodes
from ..model.values import Values
from .covariance import covariance_at
from .function import Function, Minimum

# The promise is 0.01 errors in each value and 1 % in each error. The finer stand-in is far better still.
_SHIFT, _CURVATURE, _VALUE = 0.01, 0.01, 0.05
# A grid may miss this share of a Poisson fluctuation of all events, and this many events as parameters move.
_MISSED_SHARE, _MISSED_EVENTS = 0.01, 0.1
# A pilot fit must be parabolic to this share, out to this many of its own errors.
_PILOT_TOLERANCE, _PILOT_REACH = 0.4, 2


def agree(coarse: Minimum, fine: Minimum, unit: float) -> bool:
    """True if two stand-ins have the same minimum and the same errors."""
    if coarse.problem or fine.problem or not is_same_value(coarse.point.value, fine.point.value, unit):
        return False
    first, second = (covariance_at(minimum, unit=unit) for minimum in (coarse, fine))
    if (first.unknown != second.unknown).any() or second.degenerate.any():
        return False
    before, after = (np.sqrt(np.diag(covariance.matrix))[~second.unknown] for covariance in (first, second))
    shift = np.abs(fine.point.x - coarse.point.x)[~second.unknown]
    return bool((shift <= _SHIFT * after).all() and (np.abs(before - after) <= _CURVATURE * after).all())


def is_same_value(first: Array | float, second: Array | float, unit: float) -> Array:
    return np.asarray(np.abs(first - second) < _VALUE * unit)


def rows_to_resolve(function: Function, minimum: Minimum) -> Array:
    """A peak whose yield is zero holds no probability, so every parameter is also moved by its error."""
    x, lower, upper = minimum.point.x, function.lower[0], function.upper[0]
    errors = np.sqrt(np.diag(covariance_at(minimum, unit=function.unit).matrix))
    lengths = np.where(minimum.pinned, errors, np.minimum(errors, minimum.scales))
    moved = np.where((upper - x > x - lower) | np.isinf(upper), x + lengths, x - lengths)
    return np.vstack([function.whole(x), function.whole(np.clip(moved, lower, upper))])


def resolves(channel: Channel, cells: int, size: float, values: Values) -> bool:
    """True if a grid of so many cells sees all the probability, so no narrow peak lies between its points.

    Two summaries would agree on overlooking such a peak. `size` is the effective number of events.
    """
    ranges = channel.range.norm[:, 0]
    if not np.isfinite(ranges).all():
        return False
    x, weights = gauss_nodes(np.linspace(ranges[:, 0], ranges[:, 1], cells + 1).T, 2)
    with np.errstate(all="ignore"):
        found = (
            channel.node.density(points_in(channel.names, x.reshape(-1, 1)))(values).value @ weights.ravel()
        )
    return bool(abs(found[0] - 1) * size**0.5 < _MISSED_SHARE and np.ptp(found) * size < _MISSED_EVENTS)


def is_good_start(pilot: Minimum, function: Function, share: float) -> bool:
    """True if a fit to this share of the events pins every parameter down.

    Otherwise it may have followed a fluctuation, away from the minimum that all the events would lead to.
    """
    if pilot.problem or pilot.pinned.any():
        return False
    covariance = covariance_at(pilot, unit=function.unit)
    if covariance.unknown.any():
        return False
    reach = _PILOT_REACH / share**0.5
    root = np.linalg.cholesky(covariance.matrix)
    move = reach * root.sum(axis=1)
    ends = (np.clip(pilot.point.x + side * move, function.lower[0], function.upper[0]) for side in (1, -1))
    ahead, behind = map(function.point, ends)
    surprise = (ahead.gradient - behind.gradient - pilot.curvature.times(ahead.x - behind.x)) / function.unit
    return bool((np.abs(surprise @ root) < _PILOT_TOLERANCE * 2 * reach).all())
