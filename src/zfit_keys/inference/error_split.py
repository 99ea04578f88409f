"""How much of each variance of a profiled fit comes from the data, and how much from each template."""

from __future__ import annotations

import numpy as np

from ..density.arrays import Array
from ..fitting.covariance import covariance_at
from ..fitting.problem import Solution
from ..model.profiling.sample_term import ProfilingTerm


def split_variances(solution: Solution, shown: Array, total: Array) -> tuple[Array, dict[str, Array]]:
    """For the free parameters `shown`: the data's part and each template's, which add up to `total`.

    The covariance is H⁻¹ V H⁻¹, and V is a sum over the data and the samples, so each has its own part.
    """
    problem, index = solution.problem, {place: number for number, place in enumerate(solution.problem.free)}
    inverse, parts = covariance_at(solution.minimum).matrix[shown], {}
    for term, unit in zip(solution.model.constraints, problem.data.units, strict=True):
        if isinstance(term, ProfilingTerm):
            free = [number for number, place in enumerate(term.places) if place in index]
            hessian = term.expansion(term.arguments.at(solution.row)[None], term.observed)[2][0]
            response = inverse[:, [index[term.places[number]] for number in free]]
            parts[term.basis.name] = unit**2 * ((response @ hessian[np.ix_(free, free)]) * response).sum(
                axis=1
            )
    # Where the data pull on a template, their own Hessian need not be positive, and the samples' parts can
    # exceed the total. The data's part is never less than it would be with the templates held still.
    least = np.diag(solution.covariance_without_tilts().matrix)
    claimed = sum(parts.values())
    granted = np.clip(total - least, 0, claimed)
    share = np.divide(granted, claimed, out=np.zeros(len(total)), where=claimed > 0)
    return total - granted, {name: part * share for name, part in parts.items()}
