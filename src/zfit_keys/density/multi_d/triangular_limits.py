"""A polytope in rotated coordinates, in which the limits of each depend only on those before it."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

_NEGLIGIBLE = 1e-10


class TriangularLimits:
    """z = basis · u. The first `given` coordinates span the directions that are held fixed.

    Args:
        fixed: Shape (given, d): the directions whose products with u are known.
        normals: Shape (faces, d). Their offsets come with each call.
    """

    def __init__(self, fixed: Array, normals: Array) -> None:
        self.given, self.ndim = fixed.shape
        basis = np.empty((0, self.ndim))
        for direction in (*fixed, *normals, *np.eye(self.ndim)):
            rest = direction / np.linalg.norm(direction)
            for _ in range(2):
                rest = rest - basis.T @ (basis @ rest)
            if np.linalg.norm(rest) > _NEGLIGIBLE and len(basis) < self.ndim:
                basis = np.vstack([basis, rest / np.linalg.norm(rest)])
        self.basis, self.slopes = basis, normals @ basis.T
        self.levels = self.ndim - 1 - (np.abs(self.slopes[:, ::-1]) > _NEGLIGIBLE).argmax(axis=1)
        self._to_fixed = np.linalg.inv(fixed @ basis[: self.given].T)
        self.jacobian = abs(float(np.linalg.det(self._to_fixed)))

    def start(self, products: Array) -> Array:
        """The first coordinates, from rows of the known products."""
        return products @ self._to_fixed.T

    def admits(self, start: Array, offsets: Array) -> Array:
        """False for rows whose fixed coordinates alone break a face."""
        faces = self.levels < self.given
        return (start @ self.slopes[faces, : self.given].T <= offsets[:, faces] + 1e-12).all(axis=1)

    def interval(self, before: Array, offsets: Array, rows: Array) -> tuple[Array, Array]:
        """The limits of the next coordinate, for each row of `before`; `rows` picks its offsets."""
        level = before.shape[1]
        lo, hi = np.full(len(before), -np.inf), np.full(len(before), np.inf)
        for face in np.flatnonzero(self.levels == level):
            slope = self.slopes[face]
            end = (offsets[:, face].take(rows) - before @ slope[:level]) / slope[level]
            lo, hi = (lo, np.minimum(hi, end)) if slope[level] > 0 else (np.maximum(lo, end), hi)
        return lo, np.maximum(lo, hi)


def expanded(counts: Array) -> tuple[Array, Array]:
    """For counts (2, 1): the owners (0, 0, 1), and each entry's place with its owner (0, 1, 0)."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
