"""Linear constraints c·x ≤ C, and the domain that they make with the axes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError, finite_number
from .arrays import Array
from .domain import Axis
from .typing import ConstraintsLike

# The relative rounding error of c·x, by which a point on the boundary may seem to be beyond it.
ROUNDING = 4e-16
# The radius, in a domain scaled to the unit cube, below which a ball is no volume.
_LEAST_RADIUS = 1e-12


@dataclass(frozen=True)
class Constraint:
    """coefficients · x ≤ limit, and the treatment of that edge."""

    coefficients: tuple[float, ...]
    limit: float
    edge: str

    def allows(self, x: Array) -> Array:
        terms = x * self.coefficients
        return terms.sum(axis=1) - self.limit <= ROUNDING * np.abs(terms).sum(axis=1)


def make_constraints(given: ConstraintsLike, axes: Sequence[Axis], edge: str) -> tuple[Constraint, ...]:
    """What the `constraints` argument describes."""
    if given is None:
        return ()
    try:
        pairs = [(list(row), limit) for row, limit in given]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"constraints must be a list of (coefficients, limit) pairs, such as [((1, -1), 0)] for x ≤ y, "
            f"not {given!r}"
        ) from error
    constraints = []
    for row, limit in pairs:
        coefficients = tuple(finite_number("a constraint's coefficient", value) for value in row)
        if len(coefficients) != len(axes) or not any(coefficients):
            raise InputError(f"a constraint needs {len(axes)} coefficients, not all zero: {row}")
        if any(value and axis.periodic for value, axis in zip(coefficients, axes, strict=True)):
            raise InputError("a constraint cannot involve a periodic axis")
        constraints.append(Constraint(coefficients, finite_number("a constraint's limit", limit), edge))
    if constraints and not _has_volume(axes, constraints):
        raise InputError("the domain is empty: the bounds and the constraints leave no volume")
    return tuple(constraints)


def all_faces(axes: Sequence[Axis], constraints: Sequence[Constraint]) -> list[Constraint]:
    """The finite bounds as constraints, then the others."""
    unit = np.eye(len(axes))
    sides = [
        Constraint(tuple(sign * unit[index]), sign * at, edge)
        for index, axis in enumerate(axes)
        for sign, at, edge in zip((-1, 1), (axis.lo, axis.hi), axis.edges, strict=True)
        if np.isfinite(at)
    ]
    return [*sides, *constraints]


def contains(axes: Sequence[Axis], constraints: Sequence[Constraint], x: Array) -> Array:
    """True for the finite rows of x that lie in the domain."""
    inside = np.ones(len(x), dtype=bool)
    largest = np.finfo(float).max
    for column, axis in zip(x.T, axes, strict=True):
        inside &= (column >= max(axis.lo, -largest)) & (column <= min(axis.hi, largest))
    for constraint in constraints:
        inside[inside] = constraint.allows(x[inside])
    return inside


def _has_volume(axes: Sequence[Axis], constraints: Sequence[Constraint]) -> bool:
    """True if a ball fits, with each bounded axis scaled to unit length. This is a linear programme."""
    from scipy.optimize import linprog

    faces = all_faces(axes, constraints)
    start = np.array([axis.lo if np.isfinite(axis.length) else 0 for axis in axes])
    unit = np.array([axis.length if np.isfinite(axis.length) else 1 for axis in axes])
    rows = np.array([face.coefficients for face in faces])
    size = np.linalg.norm(rows * unit, axis=1)
    limits = (np.array([face.limit for face in faces]) - rows @ start) / size
    # The unknowns are the ball's centre and, last, its radius.
    system = np.column_stack([rows * unit / size[:, None], np.ones(len(rows))])
    ball = linprog([0] * len(axes) + [-1], system, limits, bounds=[(None, None)] * len(axes) + [(0, 1)])
    return bool(ball.success and ball.x[-1] > _LEAST_RADIUS)
