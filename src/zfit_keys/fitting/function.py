"""What the minimiser works on, and what it finds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..density.arrays import Array


class Point(NamedTuple):
    """A function's value and gradient at x."""

    x: Array
    value: float
    gradient: Array

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())

    @property
    def rounding(self) -> float:
        """How far two values may differ by the rounding of a long sum alone."""
        return 1e-10 + 2e-14 * abs(self.value)


class Function(Protocol):
    """A negative log-likelihood: it rises by 1/2 at one standard deviation, and is NaN where undefined."""

    @property
    def lower(self) -> Array: ...

    @property
    def upper(self) -> Array: ...

    def __call__(self, x: Array) -> Point:
        """The gradient is NaN if the function has none."""

    def exact_hessian(self, x: Array) -> Array | None:
        """None if it has to be found from differences."""


@dataclass(frozen=True)
class Minimum:
    """Where a minimisation ended.

    Attributes:
        point: The lowest point found.
        hessian: The second derivatives there.
        scales: For each parameter, its error if all others were fixed.
        pinned: True for a parameter that the function presses against a limit.
        problem: Why this is no minimum, or an empty string.
    """

    point: Point
    hessian: Array
    scales: Array
    pinned: Array
    problem: str = ""

    @classmethod
    def failed(cls, point: Point, scales: Array, problem: str) -> Minimum:
        size = len(point.x)
        return cls(point, np.full((size, size), np.nan), scales, np.zeros(size, dtype=bool), problem)
