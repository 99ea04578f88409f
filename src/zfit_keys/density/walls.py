"""Linear boundaries c·x ≤ C, and the domain that they make with the axes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, finite_number
from .arrays import Array
from .domain import Axis


@dataclass(frozen=True)
class Wall:
    """coefficients · x ≤ limit, and the treatment of that edge."""

    coefficients: tuple[float, ...]
    limit: float
    edge: str

    def allows(self, x: Array) -> Array:
        """True on the wall too, whichever way the sum was rounded."""
        terms = x * self.coefficients
        return terms.sum(axis=1) - self.limit <= 4e-16 * np.abs(terms).sum(axis=1)


def make_walls(constraints: Any, axes: Sequence[Axis], edge: str) -> tuple[Wall, ...]:
    """The walls that the `constraints` argument describes."""
    try:
        pairs = [(list(row), limit) for row, limit in (() if constraints is None else constraints)]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"constraints must be a list of (coefficients, limit) pairs, such as [((1, -1), 0)] for x ≤ y, "
            f"not {constraints!r}"
        ) from error
    walls = []
    for row, limit in pairs:
        coefficients = tuple(finite_number("a constraint's coefficient", value) for value in row)
        if len(coefficients) != len(axes) or not any(coefficients):
            raise InputError(f"a constraint needs {len(axes)} coefficients, not all zero: {row}")
        if any(value and axis.periodic for value, axis in zip(coefficients, axes, strict=True)):
            raise InputError("a constraint cannot involve a periodic axis")
        walls.append(Wall(coefficients, finite_number("a constraint's limit", limit), edge))
    if walls and not _has_room(axes, walls):
        raise InputError("the domain is empty: the bounds and the constraints leave no volume")
    return tuple(walls)


def all_walls(axes: Sequence[Axis], walls: Sequence[Wall]) -> list[Wall]:
    """The finite bounds as walls, then the others."""
    unit = np.eye(len(axes))
    sides = [
        Wall(tuple(sign * unit[index]), sign * at, edge)
        for index, axis in enumerate(axes)
        for sign, at, edge in zip((-1, 1), (axis.lo, axis.hi), axis.edges, strict=True)
        if np.isfinite(at)
    ]
    return [*sides, *walls]


def contains(axes: Sequence[Axis], walls: Sequence[Wall], x: Array) -> Array:
    inside = np.ones(len(x), dtype=bool)
    largest = np.finfo(float).max
    for column, axis in zip(x.T, axes, strict=True):
        inside &= (column >= max(axis.lo, -largest)) & (column <= min(axis.hi, largest))
    for wall in walls:
        inside[inside] = wall.allows(x[inside])
    return inside


def _has_room(axes: Sequence[Axis], walls: Sequence[Wall]) -> bool:
    """True if a ball fits, with each bounded axis scaled to unit length."""
    from scipy.optimize import linprog

    faces = all_walls(axes, walls)
    start = np.array([axis.lo if np.isfinite(axis.length) else 0 for axis in axes])
    unit = np.array([axis.length if np.isfinite(axis.length) else 1 for axis in axes])
    rows = np.array([face.coefficients for face in faces])
    size = np.linalg.norm(rows * unit, axis=1)
    limits = (np.array([face.limit for face in faces]) - rows @ start) / size
    system = np.column_stack([rows * unit / size[:, None], np.ones(len(rows))])
    ball = linprog([0] * len(axes) + [-1], system, limits, bounds=[(None, None)] * len(axes) + [(0, 1)])
    return bool(ball.success and ball.x[-1] > 1e-12)
