"""Intervals and scans from the profile likelihood."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._errors import InputError, confidence_level, warn, whole_number
from ..density.arrays import Array
from .crossing import crossings
from .fitted import Fitted
from .profile import Curvature, Profile
from .records import Scan

# A fall of the negative log-likelihood by less than this is within the precision of the fits.
_LOWER = 0.01
# An end of an interval that misses its height by this many standard deviations lies on a jump.
_JUMP = 0.05
# A scan reaches this many standard deviations, or this many errors where the likelihood is flatter.
_SCAN_SIGMAS, _SCAN_ERRORS = 3, 10
# A scan goes outwards from the best fit in so many rounds, so that each fit starts near its minimum.
_SCAN_ROUNDS = 5


class Rise:
    """How far the profile of some parameters lies above the best fit: 1/2 at one standard deviation.

    Attributes:
        centre: The parameters' best values.
        errors: Their errors.
        lower: Their lower limits.
        upper: Their upper limits.
    """

    def __init__(self, fitted: Fitted, places: Sequence[int]) -> None:
        if problem := fitted.solution.minimum.problem:
            raise InputError(f"the fit did not converge, so its likelihood cannot be profiled: {problem}")
        self.names = [fitted.model.names[place] for place in places]
        self.curvature = Curvature(fitted.solution, places)
        self.profile = Profile.around(fitted.solution, fitted.problem(places), places)
        self.centre, self.errors = fitted.row[list(places)], np.sqrt(np.diag(self.curvature.covariance))
        self.lower, self.upper = fitted.model.limits[:, list(places)]
        self._lowest = 0.0, self.centre

    def __call__(self, points: Array) -> Array:
        """For rows of values."""
        points = np.clip(points, self.lower, self.upper)
        rises = self.profile.rises(points) / list(map(self.curvature.unit, points - self.centre))
        if rises.min() < self._lowest[0]:
            self._lowest = rises.min(), points[rises.argmin()]
        return rises

    def sigmas(self, points: Array) -> Array:
        return np.sqrt(2 * np.maximum(self(points), 0))

    def distances(self, directions: Array, sigmas: float, reaches: Sequence[float]) -> Array:
        """How many steps of about one error lead, in each direction, to so many standard deviations."""
        heights = [sigmas] * len(directions)
        return crossings(
            lambda steps, rays: self.sigmas(self.centre + steps[:, None] * directions[rays]),
            heights,
            heights,
            reaches,
        )

    def report(self) -> Array | None:
        """Warn of fits that failed, and of a lower minimum, whose place is returned."""
        self.profile.report_failures()
        rise, point = self._lowest
        if rise > -_LOWER:
            return None
        place = ", ".join(f"{name} = {at:.6g}" for name, at in zip(self.names, point, strict=True))
        warn(
            f"there is a lower minimum than the fit's: at {place} the negative log-likelihood is lower by "
            f"{-rise:.3g}. Fit again, starting from there"
        )
        return point


def interval(fitted: Fitted, key: object, level: float) -> tuple[float, float]:
    place, sigmas = fitted.model.place(key), float(ndtri((1 + confidence_level(level)) / 2))
    with fitted.asked("interval"):
        rise = Rise(fitted, [place])
        (name,), limits = rise.names, (rise.lower[0], rise.upper[0])
        ends = ends_of(rise, sigmas, *limits)
        for side, end, limit in zip(("lower", "upper"), ends, limits, strict=True):
            if math.isinf(end):
                warn(f"the interval of {name} has no {side} end: the likelihood does not fall enough")
            elif end == limit:
                warn(f"the interval of {name} runs into its {side} limit, {limit:.6g}, and ends there")
            elif abs(rise.sigmas(np.array([[end]]))[0] - sigmas) > _JUMP:
                warn(f"the interval of {name} ends at {end:.6g}, where the likelihood jumps")
        rise.report()
    return ends


def ends_of(rise: Rise, sigmas: float, lowest: float, highest: float) -> tuple[float, float]:
    """Where the profile reaches so many standard deviations on each side; or else those limits."""
    limits, directions = np.array([lowest, highest]), np.array([[-1], [1]]) * rise.errors
    reaches = np.abs(limits - rise.centre) / rise.errors
    steps = rise.distances(directions, sigmas, reaches.tolist())
    lower, upper = np.where(steps < reaches, rise.centre + steps * directions[:, 0], limits).tolist()
    return lower, upper


def scan(fitted: Fitted, key: object, values: ArrayLike | None, points: int) -> Scan:
    place, count = fitted.model.place(key), whole_number("points", points, 2)
    with fitted.asked("scan"):
        rise = Rise(fitted, [place])
        grid = _default_grid(rise, count) if values is None else _checked_grid(rise, values)
        heights = np.empty(len(grid))
        rounds = len(grid) if rise.profile.problem.is_costly else min(_SCAN_ROUNDS, len(grid))
        for index in np.array_split(np.argsort(np.abs(grid - rise.centre)), rounds):
            heights[index] = rise(grid[index, None])
        lower = rise.report()
    best, error = float(rise.centre[0]), float(rise.errors[0])
    elsewhere = None if lower is None else float(lower[0])
    return Scan(rise.names[0], grid, heights, best, error, elsewhere, fitted.model.label(place))


def _default_grid(rise: Rise, count: int) -> Array:
    centre, reach = rise.centre[0], _SCAN_ERRORS * rise.errors[0]
    limits = max(rise.lower[0], centre - reach), min(rise.upper[0], centre + reach)
    return np.linspace(*ends_of(rise, _SCAN_SIGMAS, *limits), count)


def _checked_grid(rise: Rise, values: ArrayLike) -> Array:
    name = rise.names[0]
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
