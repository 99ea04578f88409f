"""The Asimov data set: the experiment in which everything comes out as expected without a signal."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from ..fitting.problem import Problem
from ..model.data.datasets import Counts, Dataset, finest
from ..model.model import Channel
from .expectation import Expected
from .hypothesis import Observed
from .profile import Profile

# Counts below this are the floor under a density.
_NOTHING = 1e-200


def asimov_profile(observed: Observed, expected: Sequence[Expected], step: float) -> Profile:
    """The likelihood of the Asimov data, whose best fit is that of the real data without signal.

    Args:
        observed: The real data.
        expected: The counts at those values, and with the signal raised by `step`.
        step: Positive.
    """
    model, truth, minimizer = observed.model, observed.null.row, observed.profile.problem.minimizer
    datasets = list(map(_as_data, model.channels, observed.data.datasets, expected))
    measured = [constraint.expected(truth) for constraint in model.constraints]
    data = dataclasses.replace(observed.data, datasets=datasets, measured=measured)
    problem = Problem(model, data, minimizer)
    function = problem.function(truth[None])
    point, slope = function.point(function.start[0]), np.zeros(len(truth))
    if not point.is_finite:
        raise InputError(f"the likelihood of the expected events is not finite at {observed.name} = 0")
    # A linear term cancels the slope that is left: the error of the quadrature, and any other constraint's.
    slope[list(problem.free)] = point.gradient
    # Signal that is expected where there is no background gives a true slope, which must stay.
    slope[observed.place] -= sum(part.signal[np.abs(part.null) <= _NOTHING].sum() for part in expected) / step
    return Profile(
        problem.with_pull(truth, -slope),
        [observed.place],
        truth,
        point.value,
        hessian=observed.profile.hessian,
    )


def _as_data(channel: Channel, real: Dataset, expected: Expected) -> Counts:
    """The variances keep their ratio to the contents, since a χ² takes its errors from them."""
    points, counts = finest(real), np.where(np.abs(expected.null) > _NOTHING, expected.null, 0.0)
    weight = points.variances.sum() / points.weights.sum() if points.weights.sum() > 0 else 1.0
    kept = slice(None) if channel.edges else counts != 0
    return Counts(expected.points[kept], counts[kept], weight * np.abs(counts[kept]))
