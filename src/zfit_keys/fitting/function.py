"""What the minimisers work on, and what they find."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..density.arrays import Array
from ..model.blocks import Hessian, Layout
from ..model.likelihood import Evaluation, Likelihood, Order


class Point(NamedTuple):
    """A function's value and gradient at x."""

    x: Array
    value: float
    gradient: Array

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


def rounding(value: Array | float) -> Array:
    """How far two values may differ by the rounding of a long sum alone."""
    return np.asarray(1e-10 + 2e-14 * np.abs(value))


@dataclass(frozen=True)
class Function:
    """A likelihood in its free parameters, for a batch of fits. One that is held has equal limits.

    Attributes:
        rows: For each member, all the values, from which those of the fixed parameters are taken.
        lower: Of shape (batch, free parameters), like `upper`.
        unit: Twice the rise at one standard deviation; for weighted events only roughly so.
        is_costly: True if derivatives take many evaluations.
    """

    likelihood: Likelihood
    layout: Layout
    rows: Array
    lower: Array
    upper: Array
    unit: float = 1.0
    is_costly: bool = False

    @property
    def start(self) -> Array:
        return np.clip(self.rows[:, self.layout.free], self.lower, self.upper)

    def whole(self, x: Array) -> Array:
        rows = self.rows.copy()
        # A step to a limit may pass it by rounding.
        rows[:, self.layout.free] = np.clip(x, self.lower, self.upper)
        return rows

    def __call__(self, x: Array, order: Order) -> Evaluation:
        return self.likelihood(self.whole(x), self.layout, order)

    def members(self, index: Array) -> Function:
        rows, lower, upper = self.rows[index], self.lower[index], self.upper[index]
        return dataclasses.replace(
            self, likelihood=self.likelihood.members(index), rows=rows, lower=lower, upper=upper
        )

    def value(self, x: Array) -> float:
        """For a batch of one, like `point`."""
        return float(self(x, Order.VALUE).value[0]) if np.isfinite(x).all() else np.nan

    def point(self, x: Array) -> Point:
        if not np.isfinite(x).all():
            return Point(x, np.nan, x + np.nan)
        found = self(x, Order.GRADIENT)
        return Point(x, float(found.value[0]), found.gradient[0])


@dataclass(frozen=True)
class Minimum:
    """Where one minimisation ended.

    Attributes:
        point: The lowest point found.
        hessian: The second derivatives there, unless it failed.
        scales: For each parameter, its error if all others were fixed.
        pinned: True for a parameter that is held, or that the function presses against a limit.
        problem: Why this is no minimum, or an empty string.
        is_smooth: False if the derivatives are those of long steps, across kinks or noise.
    """

    point: Point
    hessian: Hessian | None
    scales: Array
    pinned: Array
    problem: str = ""
    is_smooth: bool = True

    @classmethod
    def failed(cls, point: Point, scales: Array, problem: str) -> Minimum:
        return cls(point, None, scales, np.zeros(len(point.x), dtype=bool), problem)

    @property
    def curvature(self) -> Hessian:
        assert self.hessian is not None
        return self.hessian
