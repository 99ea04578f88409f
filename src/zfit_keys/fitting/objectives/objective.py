"""A loss on given events, as a function of a vector of parameters."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import zfit

from ...density.arrays import Array
from ...model.data.events import Nodes

# zfit adds this to every density, so that an event where the model vanishes costs a finite amount.
DENSITY_FLOOR = 1e-307


class Evaluation(NamedTuple):
    """A loss at one point.

    Attributes:
        value: The loss.
        gradient: Its gradient.
        constraint_gradient: The part of the gradient that does not come from the events.
        log_densities: For each channel, ln f at its nodes.
        log_yields: For each channel, the logarithm of its yield, or zero if the fit is not extended.
    """

    value: float
    gradient: Array
    constraint_gradient: Array
    log_densities: Sequence[Array]
    log_yields: Array

    @classmethod
    def undefined(cls, size: int) -> Evaluation:
        return cls(np.nan, np.full(size, np.nan), np.full(size, np.nan), [], np.empty(0))


class Objective(abc.ABC):
    """Subclasses give `compute`, and exact derivatives where they have them.

    Args:
        variances: For each channel, the sum of squared weights that each node stands for.
    """

    def __init__(self, variances: Sequence[Array]) -> None:
        self._variances = variances
        self._last: tuple[bytes, Evaluation] | None = None

    @abc.abstractmethod
    def compute(self, x: Array) -> Evaluation:
        """NaN where the loss is not defined."""

    def __call__(self, x: Array) -> Evaluation:
        if self._last is None or self._last[0] != x.tobytes():
            self._last = x.tobytes(), self.compute(x)
        return self._last[1]

    def exact_hessian(self, x: Array) -> Array | None:
        return None

    def score_variance(self, x: Array, steps: Array) -> Array:
        """The variance of the gradient: Σ w² s sᵀ over the scores s = ∇ ln(N f), plus the constraints'.

        See Langenbruch, Eur. Phys. J. C 82 (2022) 393. Parameters whose step is zero are left out.
        """
        here, moved = self(x), np.flatnonzero(steps)
        logs, variances = _extended_logs(here), np.concatenate(self._variances)
        scores, curvature = np.zeros((len(x), len(logs))), np.zeros((len(x), len(x)))
        for index in moved:
            there = self.compute(x + np.where(np.arange(len(x)) == index, steps, 0))
            if not np.isfinite(there.value):
                return np.full(curvature.shape, np.nan)
            scores[index] = (_extended_logs(there) - logs) / steps[index]
            curvature[index] = (there.constraint_gradient - here.constraint_gradient) / steps[index]
        return (scores * variances) @ scores.T + (curvature + curvature.T) / 2


def _extended_logs(evaluation: Evaluation) -> Array:
    pairs = zip(evaluation.log_densities, evaluation.log_yields, strict=True)
    return np.concatenate([logs + log_yield for logs, log_yield in pairs])


class Backend(Protocol):
    """Makes objectives of one loss for any events. They see the templates and fixed values of that moment."""

    @property
    def params(self) -> Sequence[zfit.Parameter]:
        """The parameters that an objective's vector holds."""

    @property
    def is_convex(self) -> bool:
        """True if the loss is known to have a single minimum."""

    def objective(self, nodes: Sequence[Nodes]) -> Objective: ...
