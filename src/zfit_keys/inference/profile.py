"""The profile likelihood: some parameters are held, and all the others are fitted anew."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import zfit

from .._errors import InputError, warn
from ..density.arrays import Array
from ..fitting.covariance import covariance_at
from ..fitting.likelihood import Likelihood
from ..fitting.parameters import assign
from ..fitting.problem import Problem, Solution
from ..model.data.datasets import Dataset
from ..pdf.structure import lattice_state, refine_lattices

Values = Mapping[zfit.Parameter, float]
# Each round can make a lattice several times finer, so few are ever needed.
_MOST_REFINEMENTS = 6


class Optimum(NamedTuple):
    """A fit: its loss, which is infinite where the likelihood is zero, and the floating values."""

    loss: float
    values: Values
    solution: Solution

    @property
    def gradient(self) -> Array:
        """Of the loss, in the order of the problem's parameters. For held ones it is the profile's slope."""
        with np.errstate(all="ignore"):
            return self.solution.function.evaluation(self.solution.minimum.point.x).gradient


class Profile:
    """Fits of one likelihood to one set of events. They leave the zfit parameters at arbitrary values.

    Args:
        likelihood: The loss.
        datasets: One for each of its channels.
        start: The floating parameters, with values near their best.
        nonnegative: One of them that is kept at or above zero, whatever its own limit.
        local: False if the start may be far from the best fit, which is then searched for as `fit` does.

    Attributes:
        failures: Why fits did not converge, with the values that were held. Their lowest points were used.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        datasets: Sequence[Dataset],
        start: Values,
        nonnegative: zfit.Parameter | None = None,
        local: bool = True,
    ) -> None:
        self.likelihood, self.datasets, self.start = likelihood, datasets, start
        self.failures: list[tuple[Values, str]] = []
        self._nonnegative, self._local = nonnegative, local
        self._found: dict[tuple[tuple[zfit.Parameter, float], ...], Optimum] = {}
        self._has_lattices = bool(lattice_state(likelihood.loss.model))
        self._refine(start)
        self.problem = self._new_problem()

    def place(self, param: zfit.Parameter) -> int:
        return self.problem.params.index(param)

    def limits(self, param: zfit.Parameter) -> tuple[float, float]:
        lower, upper = self.problem.limits[:, self.place(param)]
        return float(lower), float(upper)

    def fit(self, held: Values) -> Optimum:
        """The best fit with these values held. It starts from the nearest fit that held the same ones."""
        key = tuple(held.items())
        if key in self._found:
            return self._found[key]
        nearest = self._nearest(held)
        found = self._solve(nearest, held)
        if found.solution.minimum.problem and nearest is not self.start:
            found = min(found, self._solve(self.start, held), key=lambda own: own.loss)
        if found.solution.minimum.problem and math.isfinite(found.loss):
            self.failures.append((held, found.solution.minimum.problem))
        self._found[key] = found
        return found

    def _nearest(self, held: Values) -> Values:
        starts = [self.start] + [
            found.values
            for key, found in self._found.items()
            if len(key) == len(held) and not found.solution.minimum.problem
        ]
        offsets = np.array([[start[param] - value for param, value in held.items()] for start in starts])
        spans = np.abs(offsets).max(axis=0)
        return starts[int(np.argmin(((offsets / np.where(spans > 0, spans, 1)) ** 2).sum(axis=1)))]

    def _solve(self, start: Values, held: Values) -> Optimum:
        for _ in range(_MOST_REFINEMENTS):
            solution = self.problem.solve({**start, **held}, list(held), self._local)
            whole = dict(zip(self.problem.params, solution.values.tolist(), strict=True))
            values = {param: whole[param] for param in self.start}
            if not math.isfinite(solution.loss):
                return Optimum(math.inf, values, solution)
            if not self._refine(values):
                break
            self.problem = self._new_problem()
            self._found.clear()
        return Optimum(solution.loss, values, solution)

    def _refine(self, values: Values) -> bool:
        if not self._has_lattices:
            return False
        assign(values, values.values())
        return refine_lattices(self.likelihood.loss.model)

    def _new_problem(self) -> Problem:
        problem = Problem(self.likelihood, self.datasets, list(self.start))
        if self._nonnegative is not None:
            problem.limits[0, problem.params.index(self._nonnegative)] = 0
        return problem

    def report_failures(self) -> None:
        if self.failures:
            held, reason = self.failures[0]
            place = ", ".join(f"{param.name} = {value:.6g}" for param, value in held.items())
            warn(
                f"{len(self.failures)} of the fits behind this answer did not converge, so it may be wrong. "
                f"The first, with {place or 'nothing'} held: {reason}"
            )


class Curvature:
    """The errors of some parameters at a minimum, and how far weights make the loss misstate them.

    For weighted events a rise of the loss is multiplied by δᵀ C⁻¹ δ / δᵀ H δ, with δ the step of the held
    parameters, C their corrected covariance and H⁻¹ their plain one. That gives the profile the right
    curvature, and keeps its asymmetry (Chandler and Bate, Biometrika 94 (2007) 167).

    Attributes:
        covariance: C. Where the curvature says nothing, it is a guess that only sets the size of first steps.
    """

    def __init__(self, problem: Problem, solution: Solution, params: Sequence[zfit.Parameter]) -> None:
        free = solution.function.free.tolist()
        for param in params:
            if problem.params.index(param) not in free:
                raise InputError(f"{param.name} cannot vary, because its limits are equal")
        places = [free.index(problem.params.index(param)) for param in params]
        # A parameter that presses against its limit has a curvature too.
        pinned = solution.minimum.pinned.copy()
        pinned[places] = False
        minimum = dataclasses.replace(solution.minimum, pinned=pinned)
        block = np.ix_(places, places)
        self._unit = solution.function.unit
        self._plain = covariance_at(minimum).matrix[block]
        self.covariance = dataclasses.replace(solution, minimum=minimum).covariance().matrix[block]
        if not (_is_positive(self._plain) and _is_positive(self.covariance)):
            if solution.is_weighted:
                names = " and ".join(param.name for param in params)
                raise InputError(f"the weighted events do not determine {names} well enough to give an error")
            self._plain = self.covariance = np.diag(minimum.scales[places] ** 2)

    def unit(self, step: Array | None = None) -> float:
        """Twice the rise of the loss at one standard deviation, along a step of the parameters."""
        if step is None or not step.any():
            step = np.sqrt(np.diag(self.covariance))
        plain, corrected = (step @ np.linalg.solve(own, step) for own in (self._plain, self.covariance))
        return float(self._unit * plain / corrected)


def _is_positive(matrix: Array) -> bool:
    variances = np.diag(matrix)
    if not (np.isfinite(matrix).all() and (variances > 0).all()):
        return False
    return bool(np.linalg.det(matrix / np.sqrt(np.outer(variances, variances))) > 1e-10)
