"""One fit of a study, as a checkpoint stores it."""

from __future__ import annotations

import math
from typing import TypedDict

from ...fitting.likelihood import Likelihood
from ...model.profiling.sample_term import nuisance_parameters
from ...studies.fitter import floating_in
from ..result import FitResult


class Record(TypedDict, total=False):
    """`values` and `errors` are in the order of `reported_names`."""

    index: int
    events: int
    problem: str
    values: list[float]
    errors: list[float]
    at_limit: bool


def reported_names(likelihood: Likelihood) -> list[str]:
    """The floating parameters, without the coefficients of profiled templates."""
    hidden = set(nuisance_parameters(likelihood.constraints))
    return [param.name for param in floating_in(likelihood) if param not in hidden]


def record_of(result: FitResult) -> Record:
    names = [name for name in result.values if name not in result.nuisance]
    return {
        "problem": result.problem,
        "values": [result.values[name] for name in names],
        "errors": [result.errors[name] for name in names],
        "at_limit": bool(result.at_limit),
    }


def failure(problem: str, parameters: int) -> Record:
    unknown = [math.nan] * parameters
    return {"problem": problem, "values": unknown, "errors": unknown, "at_limit": False}
