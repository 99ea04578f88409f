"""Confidence regions of two parameters: Minuit's contour, on the profile likelihood."""

from __future__ import annotations

import math

import numpy as np
from iminuit import Minuit

from .._errors import InputError, confidence_level, warn, whole_number
from ..density.arrays import Array
from .fitted import Fitted
from .intervals import Rise
from .records import Contour

# Minuit cannot take infinity; it sees this rise where the likelihood is zero.
_HIGHEST = 1e6
# A point within this many errors of a limit lies on it, and any other must have its height to this share.
_ON_LIMIT, _TOLERANCE = 0.01, 0.02
# A region that reaches further than this many errors is taken to be open.
_OPEN = 1e4


def contour(fitted: Fitted, keys: tuple[object, object], level: float, points: int) -> Contour:
    model = fitted.model
    first, second = map(model.place, keys)
    if first == second:
        raise InputError(f"a contour needs two different parameters, not {model.names[first]} twice")
    level, count = confidence_level(level), whole_number("points", points, 4)
    # This is half the quantile of χ² with two degrees of freedom.
    height = -math.log1p(-level)
    with fitted.asked("contour"):
        rise = Rise(fitted, [first, second])
        # Minuit loses its way from a minimum on a limit, and now and then along one.
        found = None if _on_limit(rise, rise.centre).any() else _from_minuit(rise, level, count)
        if found is None or not _is_on_edge(rise, found, height):
            rise.profile.failures.clear()
            found = _along_rays(rise, height, count)
        rise.report()
    for name, touches in zip(rise.names, _on_limit(rise, found).T, strict=True):
        if touches.any():
            warn(f"the contour runs into a limit of {name}, and follows it")
    best, labels = (float(rise.centre[0]), float(rise.centre[1])), (model.label(first), model.label(second))
    return Contour((model.names[first], model.names[second]), found, level, best, labels)


def _on_limit(rise: Rise, points: Array) -> Array:
    return np.minimum(points - rise.lower, rise.upper - points) < _ON_LIMIT * rise.errors


def _is_on_edge(rise: Rise, points: Array, height: float) -> bool:
    excess = rise(points) / height - 1
    return bool(((np.abs(excess) < _TOLERANCE) | ((excess < 0) & _on_limit(rise, points).any(axis=1))).all())


def _from_minuit(rise: Rise, level: float, count: int) -> Array | None:
    """Minuit moves the two parameters, in units of their errors, and our fits take the others."""
    profile = rise.profile

    def position(scaled: Array) -> Array:
        return np.clip(rise.centre + rise.errors * np.nan_to_num(scaled), rise.lower, rise.upper)

    def gradient(scaled: Array) -> Array:
        slopes = profile.fit(position(scaled)).slopes
        return np.nan_to_num(slopes * rise.errors / rise.curvature.unit(), posinf=0, neginf=0)

    # The correction for weights depends on the direction, so the loss's gradient is then not the rise's.
    known = None if profile.problem.is_weighted else gradient
    minuit = Minuit(lambda scaled: min(rise(position(scaled)[None])[0], _HIGHEST), np.zeros(2), grad=known)
    minuit.errordef, minuit.strategy, minuit.errors = Minuit.LIKELIHOOD, 0, np.ones(2)
    minuit.limits = (np.array([rise.lower, rise.upper]) - rise.centre).T / rise.errors[:, None]
    if not minuit.migrad().valid:
        return None
    scaled = np.array(minuit.mncontour(0, 1, cl=level, size=count))
    return position(scaled) if len(scaled) > count else None


def _along_rays(rise: Rise, height: float, count: int) -> Array:
    """A ray from the best fit that meets a limit goes on along it."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    directions = (
        np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(rise.curvature.covariance).T
    )
    # Rounding must not send a ray that should stop at a limit along it.
    directions = np.where(np.abs(directions) < 1e-9 * rise.errors, 0, directions)
    distances = rise.distances(directions, math.sqrt(2 * height), [_OPEN] * count)[:, None]
    points = np.clip(rise.centre + np.minimum(distances, _OPEN) * directions, rise.lower, rise.upper)
    if (np.isinf(distances) & ~_on_limit(rise, points) & (directions != 0)).any():
        raise InputError(
            f"the contour of {' and '.join(rise.names)} does not close: give them limits, or ask for a "
            "lower level"
        )
    return np.vstack([points, points[:1]])
