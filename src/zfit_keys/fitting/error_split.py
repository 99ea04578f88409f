"""How much of each variance of a profiled fit comes from the data, and how much from each template."""

from __future__ import annotations

import numpy as np

from ..density.arrays import Array
from .covariance import covariance_at
from .problem import Solution


def split_variances(
    solution: Solution, total: Array, is_coefficient: Array
) -> tuple[Array, dict[str, Array]]:
    """The data's part and each template's, which add up to `total`. All are in the problem's order.

    The covariance is H⁻¹ V H⁻¹, and V is a sum over the data and the samples, so each has its own part.
    """
    free, inverse = solution.function.free, covariance_at(solution.minimum).matrix
    parts = np.zeros((len(solution.samples), len(total)))
    for part, sample in zip(parts, solution.samples, strict=True):
        part[free] = ((inverse @ solution.score_variance_of(sample)) * inverse).sum(axis=1)
    # Where the data pull on a template, their own Hessian need not be positive, and the samples' parts can
    # exceed the total. The data's part is never less than it would be with the templates held still.
    least = np.zeros(len(total))
    least[free] = np.diag(solution.covariance(held=is_coefficient[free]).matrix)
    claimed = parts.sum(axis=0)
    granted = np.clip(total - least, 0, claimed)
    parts *= np.divide(granted, claimed, out=np.zeros(len(total)), where=claimed > 0)
    return total - granted, {own.name: part for own, part in zip(solution.samples, parts, strict=True)}
