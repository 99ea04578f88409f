"""Many experiments with one model. Small fits are mostly Python's overhead, so they are solved together."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..density.arrays import Array
from ..model.likelihood import Data, Likelihood
from ..model.model import Model
from .newton import FOR_ERRORS, FOR_VALUES, Minima, newton
from .problem import Problem, Solution
from .search import MinimizerName, is_doubtful, judged


class Fits(NamedTuple):
    """For each experiment: the minimum (infinite at zero likelihood), all values, and whether it failed."""

    value: Array
    rows: Array
    failed: Array


class Batch:
    """Whatever cannot be solved together, or fails there, is solved alone."""

    def __init__(self, model: Model, experiments: Sequence[Data], minimizer: MinimizerName = "auto") -> None:
        self._model, self._experiments, self._minimizer = model, experiments, minimizer
        self._first = Problem(model, experiments[0], minimizer)
        self._problem = functools.cache(lambda index: Problem(self._model, experiments[index], minimizer))
        self._groups: list[tuple[Array, Likelihood]] = []
        is_plain = all(
            not any(dataset.levels for dataset in data.datasets) and data.units == experiments[0].units
            for data in experiments
        )
        if (
            is_plain
            and minimizer != "minuit"
            and model.formula is None
            and (size := self._first.batch_size(experiments)) > 1
        ):
            for members in np.array_split(np.arange(len(experiments)), -(-len(experiments) // size)):
                self._groups.append(
                    (members, Likelihood.of_batch(model, [experiments[index] for index in members]))
                )

    def fits(self, starts: Array, held: Sequence[int] = ()) -> Fits:
        """From one row for all, or one for each. The starts are near the minima, and no error is needed."""
        rows = np.broadcast_to(starts, (len(self._experiments), starts.shape[-1])).copy()
        found = self._together(rows, held, FOR_VALUES)
        value, failed = found.value, found.problems != ""
        rows[np.ix_(~failed, self._first.free)] = found.x[~failed]
        for index in np.flatnonzero(failed).tolist():
            solution = self._problem(index).solve(rows[index], held, is_local=True)
            value[index], rows[index], failed[index] = (
                solution.value,
                solution.row,
                bool(solution.minimum.problem),
            )
        return Fits(np.where(np.isfinite(value), value, np.inf), rows, failed & np.isfinite(value))

    def solutions(self, start: Array) -> list[Solution]:
        """Whole fits, each as careful as a single one."""
        found, solutions = self._together(np.tile(start, (len(self._experiments), 1)), (), FOR_ERRORS), []
        for index in range(len(self._experiments)):
            problem = Problem(self._model, self._experiments[index], self._minimizer)
            if not found.problems[index]:
                function = problem.function(start[None])
                with np.errstate(all="ignore"):
                    minimum = judged(function, found[index])
                    if not minimum.problem and not is_doubtful(function, minimum):
                        solutions.append(Solution(problem, function, minimum))
                        continue
            solutions.append(problem.solve(start))
        return solutions

    def _together(self, rows: Array, held: Sequence[int], tolerance: float) -> Minima:
        free = list(self._first.free)
        found = Minima.unsolved(rows[:, free], self._model.guessed_errors(rows[0])[free])
        for members, likelihood in self._groups:
            function = self._first.function_of(likelihood, rows[members], held)
            found.update(members, newton(function, function.start, found.scales[members], tolerance))
        return found
