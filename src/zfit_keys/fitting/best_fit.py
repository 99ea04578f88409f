"""The fit that a user asks for: Newton's method supplies the start, and MIGRAD has the last word."""

from __future__ import annotations

import dataclasses

import numpy as np
from iminuit import Minuit

from ..model.likelihood import Data, Order
from ..model.model import Model
from ..model.profiling.profiled import refreshed
from .function import Function, rounding
from .migrad import confirmed
from .problem import Problem, Solution
from .search import MinimizerName

# If MIGRAD moves by less than this, in errors, the Hessian still holds.
_SAME_HESSIAN = 1e-2


def best_fit(model: Model, data: Data, minimizer: MinimizerName, strictly: bool = True) -> Solution:
    """Profiled templates get bases that suit the start, and others if the shapes move far from there.

    See `refreshed` for `strictly`.
    """
    model = refreshed(model, model.start, strictly)
    solution = Problem(model, data, minimizer).solve(model.start)
    if solution.minimum.problem:
        return solution
    if (other := refreshed(solution.model, solution.row, strictly=False)) is not solution.model:
        again = Problem(other, data, minimizer).solve(other.start)
        solution = solution if again.minimum.problem else again
    return solution if solution.minimum.problem or not solution.problem.free else _with_migrad(solution)


def minuit_at(solution: Solution) -> Minuit:
    """A new one, which shares nothing with the solution that could change."""
    problem = Problem(solution.model, solution.problem.data)
    function = problem.function(solution.row[None], level=solution.level)
    minuit, _ = confirmed(function, solution.minimum, _names(function), solution.minimum.is_smooth)
    minuit.strategy = 1
    return minuit.hesse()


def _names(function: Function) -> list[str]:
    return [function.likelihood.model.names[place] for place in function.layout.free]


def _with_migrad(solution: Solution) -> Solution:
    function, minimum = solution.function, solution.minimum
    if not minimum.is_smooth:
        # Such a minimum is MIGRAD's already.
        return solution
    minuit, cost = confirmed(function, minimum, _names(function), is_smooth=True)
    # Minuit's transformation can only approach a limit.
    values = np.where(minimum.pinned[cost.seen], minimum.point.x[cost.seen], minuit.values)
    found = cost.at(values, Order.GRADIENT)
    cost.close()
    if not (minuit.valid and found.point.value <= minimum.point.value + rounding(minimum.point.value)):
        return solution
    x = found.point.x.copy()
    x[cost.seen] = np.clip(values, function.lower[0, cost.seen], function.upper[0, cost.seen])
    hessian = minimum.hessian
    if (np.abs(x - minimum.point.x) > _SAME_HESSIAN * minimum.scales).any():
        hessian = function(x, Order.EXACT).hessian
    moved = dataclasses.replace(minimum, point=found.point._replace(x=x), hessian=hessian)
    return dataclasses.replace(solution, minimum=moved)
