"""From a minimum to the result that a user reads."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._errors import warn
from ..density.arrays import Array
from ..fitting.error_split import split_variances
from ..fitting.problem import Problem, Solution
from ..model.profiling.sample_term import nuisance_parameters
from .result import FitResult

# Within this many errors of a limit, a symmetric error says little.
_NEAR_LIMIT = 0.5


def result_of(problem: Problem, solution: Solution) -> FitResult:
    """The values and errors of the floating parameters, with the verdict on the fit."""
    names = np.array([param.name for param in problem.params], dtype=object)
    values, (lower, upper) = solution.values, problem.limits
    covariance, undetermined, verdict = _errors(solution, names)
    errors = np.sqrt(np.diag(covariance))
    distance = np.minimum(values - lower, upper - values)
    at_limit = distance <= _NEAR_LIMIT * np.where(np.isfinite(errors), errors, 0)
    undetermined |= errors > upper - lower
    loss = problem.likelihood.loss
    if verdict and undetermined.any() and not loss.is_extended and any(own.is_extended for own in loss.model):
        verdict += "; the model has yields, which only an extended likelihood measures"
    if not verdict and problem.likelihood.channels and solution.has_impossible_events():
        warn("the model is zero at some of the events, so they have no say in the fit: widen the model")
    shown = problem.floating
    result = FitResult(
        valid=not verdict,
        problem=verdict,
        values=dict(zip(names[shown], values[shown].tolist(), strict=True)),
        errors=dict(zip(names[shown], errors[shown].tolist(), strict=True)),
        covariance=covariance[np.ix_(shown, shown)],
        at_limit=tuple(names[shown][at_limit[shown]]),
        minimum=solution.loss,
        undetermined=tuple(names[shown][undetermined[shown]]),
        blinded=tuple(name for name in names[shown] if name in problem.likelihood.blinded),
    )
    return _with_templates(result, problem, solution, covariance) if solution.samples else result


def _with_templates(result: FitResult, problem: Problem, solution: Solution, covariance: Array) -> FitResult:
    hidden = {param.name for param in nuisance_parameters(problem.likelihood.constraints)}
    result = dataclasses.replace(result, nuisance=tuple(name for name in result.values if name in hidden))
    if not result.valid:
        return result
    is_coefficient = np.array([param.name in hidden for param in problem.params])
    rest, parts = split_variances(solution, np.diag(covariance), is_coefficient)

    def errors(variances: Array) -> dict[str, float]:
        pairs = zip(result.values, np.sqrt(np.maximum(variances[problem.floating], 0)).tolist(), strict=True)
        return {name: error for name, error in pairs if name not in hidden}

    return dataclasses.replace(
        result,
        data_errors=errors(rest),
        template_errors={name: errors(own) for name, own in parts.items()},
        templates=tuple(sample.fitted(solution.values, covariance) for sample in solution.samples),
    )


def _errors(solution: Solution, names: Array) -> tuple[Array, Array, str]:
    """The covariance of all parameters, which of them are undetermined, and what is wrong with the fit."""
    matrix, undetermined = np.zeros((len(names),) * 2), np.zeros(len(names), dtype=bool)
    minimum, free = solution.minimum, solution.function.free
    if minimum.problem:
        return matrix + np.nan, undetermined, minimum.problem
    covariance = solution.covariance()
    if not np.isfinite(covariance.matrix).all() or (np.diag(covariance.matrix) < 0).any():
        return matrix + np.nan, undetermined, "the errors of the weighted fit cannot be computed"
    matrix[np.ix_(free, free)] = covariance.reported
    undetermined[free] = covariance.without_effect | covariance.degenerate
    # A yield at its limit of zero switches off the parameters of its shape. That is no fault of the fit.
    is_excused = minimum.pinned.any() and not covariance.degenerate.any()
    if undetermined.any() and not is_excused:
        return matrix, undetermined, f"the data do not determine {', '.join(names[undetermined])}"
    return matrix, undetermined, ""
