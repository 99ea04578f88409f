"""Intervals and scans from the profile likelihood."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import zfit
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._errors import InputError, confidence_level, warn, whole_number
from ..density.arrays import Array
from ..fitting.fitted import Fitted
from .crossing import crossing
from .profile import Curvature, Profile
from .records import Scan

# A fall of the negative log-likelihood by less than this is within the precision of the fits.
_LOWER = 0.01
# An end of an interval that misses its height by this many standard deviations lies on a jump.
_JUMP = 0.05
# A scan reaches this many standard deviations, or this many errors where the likelihood is flatter.
_SCAN_SIGMAS, _SCAN_ERRORS = 3, 10


class Rise:
    """How far the profile of some parameters lies above the best fit: 1/2 at one standard deviation.

    Attributes:
        centre: The parameters' best values.
        errors: Their errors.
        lower: Their lower limits.
        upper: Their upper limits.
    """

    def __init__(self, profile: Profile, params: Sequence[zfit.Parameter]) -> None:
        self.profile, self.params, self._best = profile, params, profile.fit({})
        if problem := self._best.solution.minimum.problem:
            raise InputError(f"the fit did not converge, so its likelihood cannot be profiled: {problem}")
        self.curvature = Curvature(profile.problem, self._best.solution, params)
        self.centre = np.array([self._best.values[param] for param in params])
        self.errors = np.sqrt(np.diag(self.curvature.covariance))
        self.lower, self.upper = np.array([profile.limits(param) for param in params]).T
        self._lowest = 0.0, self.centre

    def __call__(self, point: Array) -> float:
        point = np.clip(point, self.lower, self.upper)
        found = self.profile.fit(dict(zip(self.params, point.tolist(), strict=True)))
        rise = (found.loss - self.profile.fit({}).loss) / self.curvature.unit(point - self.centre)
        if rise < self._lowest[0]:
            self._lowest = rise, point
        return rise

    def sigmas(self, point: Array) -> float:
        return math.sqrt(2 * max(self(point), 0))

    def report(self) -> Array | None:
        """Warn of fits that failed, and of a lower minimum, whose place is returned."""
        self.profile.report_failures()
        rise, point = self._lowest
        if rise > -_LOWER:
            return None
        place = ", ".join(f"{param.name} = {at:.6g}" for param, at in zip(self.params, point, strict=True))
        warn(
            f"there is a lower minimum than the fit's: at {place} the negative log-likelihood is lower by "
            f"{-rise:.3g}. Fit again, starting from there"
        )
        return point


def interval(fitted: Fitted, key: str | zfit.Parameter, level: float) -> tuple[float, float]:
    param, sigmas = fitted.parameter(key), float(ndtri((1 + confidence_level(level)) / 2))
    with fitted.restored() as likelihood:
        rise = Rise(Profile(likelihood, fitted.datasets, fitted.values), [param])
        ends = []
        for side, sign, limit in (("lower", -1, rise.lower[0]), ("upper", 1, rise.upper[0])):
            end = _end(rise, sign, sigmas, limit)
            if math.isinf(end):
                warn(f"the interval of {param.name} has no {side} end: the likelihood does not fall enough")
            elif end == limit:
                warn(f"the interval of {param.name} runs into its {side} limit, {limit:.6g}, and ends there")
            elif abs(rise.sigmas(np.array([end])) - sigmas) > _JUMP:
                warn(f"the interval of {param.name} ends at {end:.6g}, where the likelihood jumps")
            ends.append(end)
        rise.report()
    return ends[0], ends[1]


def _end(rise: Rise, sign: int, sigmas: float, limit: float) -> float:
    """Where the profile reaches so many standard deviations on one side; or else the limit."""
    centre, reach = rise.centre[0], abs(limit - rise.centre[0])
    distance = crossing(
        lambda step: rise.sigmas(rise.centre + sign * step), sigmas, sigmas * rise.errors[0], reach
    )
    return float(centre + sign * distance if distance < reach else limit)


def scan(fitted: Fitted, key: str | zfit.Parameter, values: ArrayLike | None, points: int) -> Scan:
    param, count = fitted.parameter(key), whole_number("points", points, 2)
    with fitted.restored() as likelihood:
        rise = Rise(Profile(likelihood, fitted.datasets, fitted.values), [param])
        grid = _default_grid(rise, count) if values is None else _checked_grid(rise, values)
        heights = np.empty(len(grid))
        # Outwards from the best fit, so that each fit starts from its neighbour's result.
        for index in np.argsort(np.abs(grid - rise.centre)):
            heights[index] = rise(grid[[index]])
        lower = rise.report()
    best, error = float(rise.centre[0]), float(rise.errors[0])
    return Scan(
        param.name,
        grid,
        heights,
        best,
        error,
        None if lower is None else float(lower[0]),
        fitted.label(param),
    )


def _default_grid(rise: Rise, count: int) -> Array:
    centre, reach = rise.centre[0], _SCAN_ERRORS * rise.errors[0]
    first = _end(rise, -1, _SCAN_SIGMAS, max(rise.lower[0], centre - reach))
    last = _end(rise, 1, _SCAN_SIGMAS, min(rise.upper[0], centre + reach))
    return np.linspace(first, last, count)


def _checked_grid(rise: Rise, values: ArrayLike) -> Array:
    name = rise.params[0].name
    try:
        grid = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all():
        raise InputError(f"the values of {name} to scan must be a list of finite numbers, not {values!r}")
    if grid.min() < rise.lower[0] or grid.max() > rise.upper[0]:
        raise InputError(
            f"{name} can be scanned only inside its limits, {rise.lower[0]:g} to {rise.upper[0]:g}"
        )
    return np.sort(grid)
