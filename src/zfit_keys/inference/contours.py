"""Confidence regions of two parameters: Minuit's contour, on the profile likelihood."""

from __future__ import annotations

import math

import numpy as np
import zfit
from iminuit import Minuit

from .._errors import InputError, confidence_level, warn, whole_number
from ..density.arrays import Array
from ..fitting.fitted import Fitted
from .crossing import crossing
from .intervals import Rise
from .profile import Profile
from .records import Contour

# Minuit cannot take infinity; it sees this rise where the likelihood is zero.
_HIGHEST = 1e6
# A point within this many errors of a limit lies on it, and any other must have its height to this share.
_ON_LIMIT, _TOLERANCE = 0.01, 0.02
# A region that reaches further than this many errors is taken to be open.
_OPEN = 1e4


def contour(
    fitted: Fitted, keys: tuple[str | zfit.Parameter, str | zfit.Parameter], level: float, points: int
) -> Contour:
    first, second = map(fitted.parameter, keys)
    if first is second:
        raise InputError(f"a contour needs two different parameters, not {first.name} twice")
    level, count = confidence_level(level), whole_number("points", points, 4)
    # This is half the quantile of χ² with two degrees of freedom.
    height = -math.log1p(-level)
    with fitted.restored() as likelihood:
        rise = Rise(Profile(likelihood, fitted.datasets, fitted.values), [first, second])
        # Minuit loses its way from a minimum on a limit, and now and then along one.
        found = None if _on_limit(rise, rise.centre).any() else _from_minuit(rise, level, count)
        if found is None or not all(_is_on_edge(rise, point, height) for point in found):
            rise.profile.failures.clear()
            found = _along_rays(rise, height, count)
        rise.report()
    for param, touches in zip((first, second), _on_limit(rise, found).T, strict=True):
        if touches.any():
            warn(f"the contour runs into a limit of {param.name}, and follows it")
    best = float(rise.centre[0]), float(rise.centre[1])
    return Contour((first.name, second.name), found, level, best, (fitted.label(first), fitted.label(second)))


def _on_limit(rise: Rise, points: Array) -> Array:
    return np.minimum(points - rise.lower, rise.upper - points) < _ON_LIMIT * rise.errors


def _is_on_edge(rise: Rise, point: Array, height: float) -> bool:
    excess = rise(point) / height - 1
    return abs(excess) < _TOLERANCE or (excess < 0 and bool(_on_limit(rise, point).any()))


def _from_minuit(rise: Rise, level: float, count: int) -> Array | None:
    """Minuit moves the two parameters, in units of their errors, and our fits take the others."""
    profile = rise.profile

    def position(scaled: Array) -> Array:
        return np.clip(rise.centre + rise.errors * np.nan_to_num(scaled), rise.lower, rise.upper)

    def gradient(scaled: Array) -> Array:
        found = profile.fit(dict(zip(rise.params, position(scaled).tolist(), strict=True)))
        slopes = found.gradient[[profile.place(param) for param in rise.params]]
        return np.nan_to_num(slopes * rise.errors / rise.curvature.unit(), posinf=0, neginf=0)

    # The correction for weights depends on the direction, so the loss's gradient is then not the rise's.
    known = None if profile.problem.is_weighted else gradient
    minuit = Minuit(lambda scaled: min(rise(position(scaled)), _HIGHEST), np.zeros(2), grad=known)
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
    points = [_along_ray(rise, direction, math.sqrt(2 * height)) for direction in directions]
    return np.array([*points, points[0]])


def _along_ray(rise: Rise, direction: Array, sigmas: float) -> Array:
    # Rounding must not send a ray that should stop at a limit along it.
    direction = np.where(np.abs(direction) < 1e-9 * rise.errors, 0, direction)
    distance = crossing(lambda step: rise.sigmas(rise.centre + step * direction), sigmas, sigmas, _OPEN)
    point = np.clip(rise.centre + min(distance, _OPEN) * direction, rise.lower, rise.upper)
    if math.isinf(distance) and not _on_limit(rise, point)[direction != 0].all():
        names = " and ".join(param.name for param in rise.params)
        raise InputError(f"the contour of {names} does not close: give them limits, or ask for a lower level")
    return point
