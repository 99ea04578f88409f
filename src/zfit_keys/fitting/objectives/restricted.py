"""An objective as the minimiser sees it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ..differences import GRADIENT_STEP, inward
from ..function import Point
from .objective import Evaluation, Objective


@dataclass(frozen=True)
class Restricted:
    """A function of the free parameters alone, which rises by 1/2 at one standard deviation.

    Attributes:
        objective: The loss.
        values: Its whole vector, from which the other parameters are taken.
        free: The places of the free ones.
        lower: Their lower limits.
        upper: Their upper limits.
        unit: What the loss is divided by.
    """

    objective: Objective
    values: Array
    free: Array
    lower: Array
    upper: Array
    unit: float

    def whole(self, x: Array) -> Array:
        values = self.values.copy()
        values[self.free] = x
        return values

    def evaluation(self, x: Array) -> Evaluation:
        if not np.isfinite(x).all():
            return Evaluation.undefined(len(self.values))
        return self.objective(self.whole(x))

    def __call__(self, x: Array) -> Point:
        found = self.evaluation(x)
        return Point(x, found.value / self.unit, found.gradient[self.free] / self.unit)

    def exact_hessian(self, x: Array) -> Array | None:
        hessian = self.objective.exact_hessian(self.whole(x))
        return None if hessian is None else hessian[np.ix_(self.free, self.free)] / self.unit

    def score_variance(self, x: Array, scales: Array) -> Array:
        """The variance of the gradient between experiments. `scales` are the parameters' errors, roughly."""
        lengths = GRADIENT_STEP * np.minimum(scales, self.upper - self.lower)
        steps = np.zeros(len(self.values))
        steps[self.free] = [
            inward(self, x, index, own)[index] - x[index] for index, own in enumerate(lengths)
        ]
        return (
            self.objective.score_variance(self.whole(x), steps)[np.ix_(self.free, self.free)] / self.unit**2
        )
