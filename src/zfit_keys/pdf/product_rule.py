"""Nodes and weights for integrals of a smooth function times a density that may be narrow."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from .spline import Tensor, clipped, double


@dataclass(frozen=True)
class Panels:
    """Equal panels across an axis, cut to the range lo to hi, with `order` Gauss nodes in each."""

    edges: np.ndarray
    lo: Any
    hi: Any
    order: int

    def nodes(self, parts: int = 1) -> tuple[Tensor, Tensor]:
        """Positions and weights, with each panel cut into so many parts."""
        edges, (unit, weights) = clipped(double(self.edges), self.lo, self.hi), self._unit(parts)
        size = (edges[1:] - edges[:-1])[:, None]
        return tf.reshape(edges[:-1, None] + size * unit, [-1]), tf.reshape(size * weights, [-1])

    def gathering(self, parts: int) -> np.ndarray:
        """The matrix that shares weight at the finer nodes among the coarse ones, as interpolation does."""
        coarse, fine = (np.vander(self._unit(own)[0], self.order) for own in (1, parts))
        return np.kron(np.eye(len(self.edges) - 1), fine @ np.linalg.inv(coarse))

    def _unit(self, parts: int) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = np.polynomial.legendre.leggauss(self.order)
        return ((np.arange(parts)[:, None] + (1 + nodes) / 2) / parts).ravel(), np.tile(weights, parts) / (
            2 * parts
        )


def grid(axes: Mapping[int, Panels], parts: Mapping[int, int]) -> tuple[dict[int, Tensor], Tensor]:
    """A column of nodes for each axis, and their weights."""
    nodes, weights = zip(*(own.nodes(parts.get(axis, 1)) for axis, own in axes.items()), strict=True)
    columns = [tf.reshape(column, [-1]) for column in tf.meshgrid(*nodes, indexing="ij")]
    product = functools.reduce(lambda a, b: tf.reshape(a[:, None] * b, [-1]), weights)
    return dict(zip(axes, columns, strict=True)), product


def weighted_grid(
    axes: Mapping[int, Panels], parts: Mapping[int, int], density: Callable[[Mapping[int, Tensor]], Tensor]
) -> tuple[dict[int, Tensor], Tensor]:
    """The coarse nodes, with weights that hold the density as the finer ones see it."""
    fine, weights = grid(axes, parts)
    masses = weights * density(fine)
    for axis, own in axes.items():
        matrix = own.gathering(parts.get(axis, 1))
        masses = tf.matmul(tf.reshape(masses, [len(matrix), -1]), matrix, transpose_a=True)
    return grid(axes, {})[0], tf.reshape(masses, [-1])
