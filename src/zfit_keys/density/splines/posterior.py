"""Amplitudes with Gaussian priors: how large the events want those priors, and the errors that remain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .spectrum import inverse_root

# A direction is kept as an error if the events have removed this share of its prior variance. The others
# are so small that as many events again would not see them.
_LEAST_DETERMINED = 0.04
# A round changes a prior's variance by at most this factor.
_MOST_CHANGE = 30.0


class Posterior(NamedTuple):
    """For a log likelihood that is a parabola.

    Attributes:
        amplitudes: The likeliest.
        determined: For each, the share of its prior variance that the events have removed.
        log_volume: The logarithm of the share of the prior's volume that is left.
    """

    amplitudes: Array
    determined: Array
    log_volume: float

    @classmethod
    def of(cls, curvature: Array, slopes: Array, variances: Array) -> Posterior:
        """The log likelihood is slopes·a − a·curvature·a / 2."""
        root, sizes = inverse_root(curvature, variances), np.sqrt(variances)
        amplitudes = sizes * (root.T @ (root @ (sizes * slopes)))
        return cls(amplitudes, 1 - (root**2).sum(axis=0), float(np.log(root.diagonal()).sum()))

    def log_evidence(self, variances: Array) -> float:
        """Apart from the log likelihood at the amplitudes."""
        return self.log_volume - float(self.amplitudes**2 @ (1 / variances)) / 2

    def growth(self, variances: Array, group: Array | slice) -> float:
        """The factor on a group's variances that raises the evidence, by MacKay's rule.

        The added one makes the prior flat in the group's size, which then never collapses to zero: a curve
        that merely looks straight keeps an error for the bends that the events cannot exclude.
        """
        squares = self.amplitudes[group] ** 2 @ (1 / variances[group])
        factor = (squares + 1) / max(self.determined[group].sum(), 1 / _MOST_CHANGE)
        return float(np.clip(factor, 1 / _MOST_CHANGE, _MOST_CHANGE))


def error_directions(curvature: Array, variances: Array, most: int, scatter: Array | None = None) -> Array:
    """Shape (amplitudes, directions): independent changes of one standard deviation each.

    `scatter` is the variance of the log likelihood's slopes, if weights make it differ from the curvature.
    """
    root = inverse_root(curvature, variances) * np.sqrt(variances)
    determined, vectors = np.linalg.eigh(root @ curvature @ root.T)
    count = int(np.clip(np.count_nonzero(determined > _LEAST_DETERMINED), 1, most))
    directions = root.T @ vectors[:, ::-1][:, :count]
    # The sign of an eigenvector is arbitrary, but fitted coefficients must mean the same in every process.
    directions *= np.sign(directions[np.abs(directions).argmax(axis=0), np.arange(count)])
    if scatter is None:
        return directions
    excess = directions.T @ (scatter - curvature) @ directions
    values, vectors = np.linalg.eigh(np.eye(count) + excess)
    return directions @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
