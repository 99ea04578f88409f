"""The profile likelihood: some parameters are held, and all the others are fitted anew."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError, warn
from ..density.arrays import Array
from ..fitting.covariance import covariance_at
from ..fitting.problem import Problem, Solution
from ..model.blocks import Hessian

# Each round can make a lattice several times finer, so few are ever needed.
_MOST_REFINEMENTS = 6


class Optimum(NamedTuple):
    """A fit's value (infinite at zero likelihood), all its parameters, and the slopes in the held ones."""

    value: float
    row: Array
    slopes: Array
    problem: str = ""


class Profile:
    """Fits of one problem, with the parameters `held` at various values.

    Args:
        problem: It may be exchanged for one with better lattices.
        held: Their places.
        best: The best fit.
        value: The likelihood there, if it is known.
        level: That of the events on which it was found.
        hessian: The one there, or one that is much like it.

    Attributes:
        failures: Why fits did not converge, with the values that were held. Their lowest points were used.
    """

    def __init__(
        self,
        problem: Problem,
        held: Sequence[int],
        best: Array,
        value: float | None = None,
        level: int = 0,
        hessian: Hessian | None = None,
    ) -> None:
        self.problem, self.held, self.best, self.level = problem, list(held), best, level
        self.hessian = hessian
        self.failures: list[tuple[Array, str]] = []
        self._lowest = value
        self._found: dict[tuple[float, ...], Optimum] = {}

    @classmethod
    def around(cls, solution: Solution, problem: Problem, held: Sequence[int]) -> Profile:
        return cls(problem, held, solution.row, solution.value, solution.level, solution.minimum.hessian)

    @property
    def lowest(self) -> float:
        """The value at the best fit."""
        return self.fit(self.best[self.held]).value if self._lowest is None else self._lowest

    def rises(self, points: Array) -> Array:
        values = np.array([optimum.value for optimum in self.fits(points)])
        return values - self.lowest

    def fit(self, point: Array | Sequence[float]) -> Optimum:
        return self.fits(np.array([point], float))[0]

    def fits(self, points: Array) -> list[Optimum]:
        """For rows of held values. Each starts from the nearest fits that are known."""
        keys = list(map(tuple, np.reshape(points, (len(points), len(self.held))).tolist()))
        for round_ in range(_MOST_REFINEMENTS):
            missing = [key for key in dict.fromkeys(keys) if key not in self._found]
            found = self._solve(np.array(missing)) if missing else []
            model = self.problem.model
            for optimum in found if self.problem.is_costly and round_ + 1 < _MOST_REFINEMENTS else ():
                model = model.adapted(optimum.row) if math.isfinite(optimum.value) else model
            if model is self.problem.model:
                break
            self.problem, self._found, self._lowest = self.problem.with_model(model), {}, None
        for key, optimum in zip(missing, found, strict=True):
            self._found[key] = optimum
            if optimum.problem and math.isfinite(optimum.value):
                self.failures.append((np.array(key), optimum.problem))
        return [self._found[key] for key in keys]

    def _solve(self, points: Array) -> list[Optimum]:
        starts = self._starts(points)
        found = self._from(starts)
        for index, optimum in enumerate(found):
            start = self.best.copy()
            start[self.held] = points[index]
            if optimum.problem and not np.array_equal(start, starts[index]):
                found[index] = min(
                    optimum, *self._from(start[None]), key=lambda fit: (fit.value, bool(fit.problem))
                )
        return found

    def _from(self, starts: Array) -> list[Optimum]:
        free = list(self.problem.free)
        found, rows = self.problem.solve_nearby(starts, self.held, self.level, self.hessian), starts.copy()
        rows[:, free] = found.x
        slopes = found.gradient[:, [free.index(place) for place in self.held if place in free]]
        values = np.where(np.isfinite(found.value), found.value, np.inf).tolist()
        return list(map(Optimum, values, rows, slopes, found.problems))

    def _starts(self, points: Array) -> Array:
        known = np.array(
            [self.best, *(optimum.row for optimum in self._found.values() if not optimum.problem)]
        )
        if len(self.held) == 1:
            known = known[np.argsort(known[:, self.held[0]])]
            position = np.interp(points[:, 0], known[:, self.held[0]], np.arange(len(known)))
            below, above = known[np.floor(position).astype(int)], known[np.ceil(position).astype(int)]
            starts = below + (position % 1)[:, None] * (above - below)
        else:
            offsets = known[:, self.held] - points[:, None]
            spans = np.abs(offsets).max(axis=1, keepdims=True)
            starts = known[((offsets / np.where(spans > 0, spans, 1)) ** 2).sum(axis=2).argmin(axis=1)]
        starts[:, self.held] = points
        return starts

    def report_failures(self) -> None:
        if self.failures:
            point, reason = self.failures[0]
            names = (self.problem.model.names[place] for place in self.held)
            place = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, point, strict=True))
            warn(
                f"{len(self.failures)} of the fits behind this answer did not converge, so it may be wrong. "
                f"The first, with {place} held: {reason}"
            )


class Curvature:
    """The errors of some parameters at a minimum, and how far weights make the likelihood misstate them.

    For weighted events a rise of the likelihood is multiplied by δᵀ C⁻¹ δ / δᵀ H δ, with δ the step of the
    held parameters, C their corrected covariance and H⁻¹ their plain one. That gives the profile the right
    curvature, and keeps its asymmetry (Chandler and Bate, Biometrika 94 (2007) 167).

    Attributes:
        covariance: C. Where the curvature says nothing, it is a guess that only sets the size of first steps.
    """

    def __init__(self, solution: Solution, places: Sequence[int]) -> None:
        free, names = solution.problem.free, [solution.model.names[place] for place in places]
        for place, name in zip(places, names, strict=True):
            if place not in free:
                raise InputError(f"{name} cannot vary, because its limits are equal")
        index = [free.index(place) for place in places]
        # A parameter that presses against its limit has a curvature too.
        pinned, block = solution.minimum.pinned.copy(), np.ix_(index, index)
        pinned[index] = False
        self._plain = self.covariance = covariance_at(
            dataclasses.replace(solution.minimum, pinned=pinned)
        ).matrix[block]
        if solution.problem.is_weighted:
            self.covariance = solution.covariance(pinned).matrix[block]
        if not (_is_positive(self._plain) and _is_positive(self.covariance)):
            if solution.problem.is_weighted:
                raise InputError(
                    f"the weighted events do not determine {' and '.join(names)} well enough to give an error"
                )
            self._plain = self.covariance = np.diag(solution.minimum.scales[index] ** 2)

    def unit(self, step: Array | None = None) -> float:
        """Twice the rise of the likelihood at one standard deviation, along a step of the parameters."""
        if self._plain is self.covariance:
            return 1.0
        if step is None or not step.any():
            step = np.sqrt(np.diag(self.covariance))
        plain, corrected = (step @ np.linalg.solve(matrix, step) for matrix in (self._plain, self.covariance))
        return float(plain / corrected)


def _is_positive(matrix: Array) -> bool:
    variances = np.diag(matrix)
    if not (np.isfinite(matrix).all() and (variances > 0).all()):
        return False
    return bool(np.linalg.det(matrix / np.sqrt(np.outer(variances, variances))) > 1e-10)
