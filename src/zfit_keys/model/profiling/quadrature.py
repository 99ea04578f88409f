"""Integrals of a density times the exponential of a few smooth functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ...density.one_d.cubic import Cubic
from ...fitting.typing import Expansion
from .grid import mesh, outer

# Two Gauss–Legendre nodes in a cell, as shares of its width. They integrate a cubic exactly.
GAUSS_NODES = 0.5 + np.array([-1, 1]) / 12**0.5
# Three of them also give the first moments of a cubic.
_FINE_NODES = 0.5 + np.array([-1, 0, 1]) * 0.15**0.5
_FINE_WEIGHTS = np.array([5, 8, 5]) / 18


@dataclass(frozen=True)
class Quadrature:
    """A density as masses at nodes, with the features there, of shape (nodes, k)."""

    masses: Array
    features: Array

    def log_norm(self, a: Array) -> Expansion:
        """ln ∫ density · exp(a · features). Its derivatives are the features' mean and covariance."""
        exponents = self.features @ a
        highest = exponents.max()
        masses = self.masses * np.exp(exponents - highest)
        total = masses.sum()
        masses /= total
        mean = masses @ self.features
        covariance = (self.features.T * masses) @ self.features - np.outer(mean, mean)
        return float(np.log(total) + highest), mean, covariance


def cut(edges: Array, lo: float, hi: float) -> Array:
    """The edges of the cells between lo and hi."""
    return np.concatenate([[lo], edges[(edges > lo) & (edges < hi)], [hi]])


def product_rule(density: Callable[[Array], Array], edges: Sequence[Array]) -> tuple[Array, Array]:
    """Nodes of shape (n, d) and their masses, with two nodes a cell along each axis."""
    nodes = mesh([(own[:-1, None] + np.diff(own)[:, None] * GAUSS_NODES).ravel() for own in edges])
    weights = outer([np.repeat(np.diff(own) / 2, 2) for own in edges]).ravel()
    return nodes, weights * density(nodes)


def matched_rule(curve: Cubic, edges: Array) -> tuple[Array, Array]:
    """Two nodes a cell that reproduce the curve's first four moments there, however rough it is."""
    knots = np.union1d(edges, cut(curve.knots, edges[0], edges[-1]))
    widths = np.diff(knots)[:, None]
    x = (knots[:-1, None] + widths * _FINE_NODES).ravel()
    fine = (widths * _FINE_WEIGHTS).ravel() * np.maximum(curve(x), 1e-250)
    cell = np.repeat(np.searchsorted(edges, knots[:-1], "right") - 1, len(_FINE_NODES))
    mass = np.bincount(cell, fine)
    shares = fine / mass[cell]
    mean = np.bincount(cell, shares * x)
    # In units of the cell, so that no power overflows.
    size = np.diff(edges)
    offset = (x - mean[cell]) / size[cell]
    variance = np.bincount(cell, shares * offset**2) + 1e-30
    half_skew = np.bincount(cell, shares * offset**2 * offset) / variance**1.5 / 2
    root = np.hypot(1, half_skew)
    standard = np.array([half_skew - root, half_skew + root])
    nodes = np.clip(mean + size * np.sqrt(variance) * standard, edges[:-1], edges[1:])
    masses = mass * np.abs(standard[::-1]) / (2 * root)
    return nodes.reshape(-1, 1), masses.ravel()
