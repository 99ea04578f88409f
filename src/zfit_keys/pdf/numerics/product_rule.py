"""Nodes and weights for integrals of a smooth function times a density that may be narrow."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from ...density.arrays import Array
from .tensors import Scalar, clipped, double


@dataclass(frozen=True)
class AxisRule:
    """Equal panels across an axis, cut to the range lo to hi, with `order` Gauss nodes in each."""

    edges: Array
    lo: Scalar
    hi: Scalar
    order: int

    def nodes(self, parts: int = 1) -> tuple[tf.Tensor, tf.Tensor]:
        """Positions and weights, with each panel cut into so many parts."""
        edges = clipped(double(self.edges), self.lo, self.hi)
        unit, weights = self._unit(parts)
        size = (edges[1:] - edges[:-1])[:, None]
        return tf.reshape(edges[:-1, None] + size * unit, [-1]), tf.reshape(size * weights, [-1])

    def gathering(self, parts: int) -> Array:
        """The matrix that shares weight at the finer nodes among the coarse ones, as interpolation does."""
        coarse, fine = (np.vander(self._unit(own)[0], self.order) for own in (1, parts))
        return np.kron(np.eye(len(self.edges) - 1), fine @ np.linalg.inv(coarse))

    def _unit(self, parts: int) -> tuple[Array, Array]:
        nodes, weights = np.polynomial.legendre.leggauss(self.order)
        positions = (np.arange(parts)[:, None] + (1 + nodes) / 2) / parts
        return positions.ravel(), np.tile(weights, parts) / (2 * parts)


def product_nodes(
    axes: Mapping[int, AxisRule], parts: Mapping[int, int]
) -> tuple[dict[int, tf.Tensor], tf.Tensor]:
    """A column of nodes for each axis, and their weights."""
    nodes, weights = zip(*(own.nodes(parts.get(axis, 1)) for axis, own in axes.items()), strict=True)
    columns = [tf.reshape(column, [-1]) for column in tf.meshgrid(*nodes, indexing="ij")]
    product = functools.reduce(lambda a, b: tf.reshape(a[:, None] * b, [-1]), weights)
    return dict(zip(axes, columns, strict=True)), product


def weighted_nodes(
    axes: Mapping[int, AxisRule],
    parts: Mapping[int, int],
    density: Callable[[Mapping[int, tf.Tensor]], tf.Tensor],
) -> tuple[dict[int, tf.Tensor], tf.Tensor]:
    """The coarse nodes, with weights that hold the density as the finer ones see it."""
    fine, weights = product_nodes(axes, parts)
    masses = weights * density(fine)
    for axis, own in axes.items():
        matrix = own.gathering(parts.get(axis, 1))
        masses = tf.matmul(tf.reshape(masses, [len(matrix), -1]), matrix, transpose_a=True)
    return product_nodes(axes, {})[0], tf.reshape(masses, [-1])
