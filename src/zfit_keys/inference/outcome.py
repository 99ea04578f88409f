"""From a minimum to the result that a user reads."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..density.arrays import Array
from ..fitting.problem import Solution
from ..model.data.datasets import finest
from ..model.profiling.profiled import is_profiled, sample_terms
from ..model.profiling.selection import slots_of
from ..model.profiling.small_templates import small_templates
from .error_split import split_variances
from .fitted import Fitted
from .result import ByTemplate, FitResult, remembering
from .sanity import check_fit

# Within this many errors of a limit, a symmetric error says little.
_NEAR_LIMIT = 0.5


def result_of(solution: Solution) -> FitResult:
    """The values and errors of the floating parameters, with the verdict on the fit."""
    model, shown = solution.model, list(solution.model.floating)
    names = np.array([model.names[place] for place in shown], dtype=object)
    values, (lower, upper) = solution.row[shown], model.limits[:, shown]
    covariance, undetermined, verdict = _errors(solution, names)
    errors = np.sqrt(np.diag(covariance))
    at_limit = np.minimum(values - lower, upper - values) <= _NEAR_LIMIT * np.where(
        np.isfinite(errors), errors, 0
    )
    undetermined |= errors > upper - lower
    if (
        verdict
        and undetermined.any()
        and any(channel.size is None and channel.yield_name for channel in model.channels)
    ):
        verdict += "; the model has yields, which only an extended likelihood measures"
    return FitResult(
        valid=not verdict,
        problem=verdict,
        values=dict(zip(names, values.tolist(), strict=True)),
        errors=dict(zip(names, errors.tolist(), strict=True)),
        covariance=covariance,
        at_limit=tuple(names[at_limit]),
        minimum=solution.value * 2 * model.errordef,
        undetermined=tuple(names[undetermined]),
        nuisance=tuple(model.names[place] for place in shown if place in model.coefficients),
        blinded=tuple(model.names[place] for place in shown if model.settings[place].is_blind),
    )


def completed(result: FitResult, solution: Solution) -> FitResult:
    """With all that only a user needs: the parts of the errors, remarks, warnings and the fit to ask."""
    datasets = solution.problem.data.datasets
    if result.valid:
        check_fit(solution)
        sizes = [dataset.totals.effective_size for dataset in datasets]
        result = dataclasses.replace(
            result, small_templates=small_templates(solution.model, solution.row, sizes)
        )
        if is_profiled(solution.model):
            result = _with_templates(result, solution)
    elif any(finest(dataset).weights.sum() < 0 for dataset in datasets):
        result = dataclasses.replace(result, problem=f"{result.problem}; the sum of the weights is negative")
    elif any(
        channel.edges and finest(dataset).weights.min() < 0
        for channel, dataset in zip(solution.model.channels, datasets, strict=True)
    ):
        result = dataclasses.replace(
            result, problem=f"{result.problem}; a negative bin may be the cause: take wider ones"
        )
    return remembering(result, Fitted(solution))


def _with_templates(result: FitResult, solution: Solution) -> FitResult:
    model, free = solution.model, solution.problem.free
    shown = np.flatnonzero([place not in model.coefficients for place in free])
    names = [model.names[free[index]] for index in shown]
    rest, parts = split_variances(solution, shown, np.array([result.errors[name] for name in names]) ** 2)

    def errors(variances: Array) -> dict[str, float]:
        found = dict(zip(names, np.sqrt(np.maximum(variances, 0)).tolist(), strict=True))
        return {model.names[place]: found.get(model.names[place], 0.0) for place in model.reported}

    template_errors = ByTemplate({name: errors(part) for name, part in parts.items()})
    template_errors.former_names = {slot.former_name: slot.name for slot in slots_of(model)}
    templates = [
        term.fitted(solution.row, _block(result.covariance, model.floating, term.places))
        for term in sample_terms(model)
    ]
    return dataclasses.replace(
        result, data_errors=errors(rest), template_errors=template_errors, templates=tuple(templates)
    )


def _block(matrix: Array, places: Sequence[int], wanted: Sequence[int]) -> Array:
    """Zero for the wanted places that the matrix does not have."""
    index = np.minimum(np.searchsorted(places, wanted), len(places) - 1)
    is_there = np.asarray(places)[index] == wanted
    return matrix[np.ix_(index, index)] * np.outer(is_there, is_there)


def _errors(solution: Solution, names: Array) -> tuple[Array, Array, str]:
    """The covariance of the floating parameters, which of them are undetermined, and what is wrong."""
    matrix, undetermined = np.zeros((len(names),) * 2), np.zeros(len(names), dtype=bool)
    minimum, free = solution.minimum, np.searchsorted(solution.model.floating, solution.problem.free)
    if minimum.problem:
        return matrix + np.nan, undetermined, minimum.problem
    covariance = solution.covariance()
    if not np.isfinite(covariance.matrix).all() or (np.diag(covariance.matrix) < 0).any():
        return matrix + np.nan, undetermined, "the errors of the weighted fit cannot be computed"
    if len(free) == len(names):
        matrix = covariance.reported
    else:
        matrix[np.ix_(free, free)] = covariance.reported
    undetermined[free] = covariance.unknown
    # A yield at its limit of zero switches off the parameters of its shape. That is no fault of the fit.
    is_excused = minimum.pinned.any() and not covariance.degenerate.any()
    if undetermined.any() and not is_excused:
        return matrix, undetermined, f"the data do not determine {', '.join(names[undetermined])}"
    return matrix, undetermined, ""
