"""The exponential of a parabola, fitted to the events in a Gaussian window around each point.

This is local likelihood (Loader, Ann. Statist. 24 (1996) 1602; Hjort and Jones, ibid. 1619). It is
positive, exact for Gaussians and exponentials, and keeps the slope at an edge. The fit matches the
weight, mean and variance of the events in the window.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, run_starts
from ..kernels import GAUSSIAN

_WINDOW = 6.0
_PRIOR_EVENTS = 1.0
_PRIOR_FADE = 5.0
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_POWERS = _NODES ** np.arange(5)[:, None]


@dataclass(frozen=True)
class Clusters:
    """Sorted groups of events, each with its weight, mean position and variance."""

    x: Array
    weight: Array
    variance: Array

    def coarsened(self, origin: float, cell: float) -> Clusters:
        # An irrational offset keeps regularly spaced values off the cell edges, where rounding would decide.
        starts = run_starts(np.floor((self.x - origin) / cell + 1 / math.pi))
        offset = self.x - np.repeat(self.x[starts], np.diff(starts, append=len(self.x)))
        weight = np.add.reduceat(self.weight, starts)
        mean = np.add.reduceat(self.weight * offset, starts) / weight
        second = np.add.reduceat(self.weight * (offset**2 + self.variance), starts) / weight
        return Clusters(self.x[starts] + mean, weight, np.maximum(second - mean**2, 0))

    def window_sums(self, at: Array, width: float) -> Array:
        """Σ w·exp(−u²/2)·(1, u, u²) around each point, with u the distance in widths."""
        first = np.searchsorted(self.x, at - _WINDOW * width)
        size = max(int((np.searchsorted(self.x, at + _WINDOW * width) - first).max()), 1)
        index = np.minimum(first, len(self.x) - size)[:, None] + np.arange(size)
        shrink = (1 / (1 + self.variance / width**2))[index]
        distance = (self.x[index] - at[:, None]) / width
        u = distance * shrink
        terms = self.weight[index] * np.sqrt(shrink) * np.exp(-0.5 * np.minimum(u * distance, 200))
        return np.array([terms.sum(1), (terms * u).sum(1), (terms * (u * u + 1 - shrink)).sum(1)])


def local_fit(sums: Array, lower: Array, upper: Array, event: Array) -> tuple[Array, Array]:
    """Fit every window. Lengths are in widths, from the window's centre.

    Args:
        sums: From `Clusters.window_sums`.
        lower: Where the density ends on the left.
        upper: Where it ends on the right.
        event: The weight of one event there.

    Returns:
        The density at the centre, and the share of it that is left without one event at the centre.
    """
    total = sums[0]
    # A flat prior turns a nearly empty window into a plain kernel sum instead of a spike.
    prior = _PRIOR_EVENTS * event / (1 + total / (_PRIOR_FADE * event))
    flat_mean, flat_second = _flat_moments(lower, upper)
    mean = (sums[1] + prior * flat_mean) / (total + prior)
    sigma = np.sqrt(np.maximum((sums[2] + prior * flat_second) / (total + prior) - mean**2, 1e-12))
    z, a, b = -mean / sigma, (lower - mean) / sigma, (upper - mean) / sigma
    z = np.clip(z, -30, 30)
    height, leverage = GAUSSIAN.pdf(z), z**2 + (z**2 - 1) ** 2 / 2
    cut = ((a > -4.5) | (b < 4.5)) & (np.abs(z) < 9)
    height[cut], leverage[cut] = _truncated_fit(np.clip(a[cut], -9, -0.05), np.clip(b[cut], 0.05, 9), z[cut])
    others = np.maximum(total - event, 0)
    kept = others / np.maximum(total, 1e-300) * np.exp(-event * leverage / (others + prior))
    return total * height / sigma, kept


def _flat_moments(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Mean and second moment of the window itself between the ends."""
    mean, second = np.zeros(len(lower)), np.ones(len(lower))
    near = (lower > -_WINDOW) | (upper < _WINDOW)
    a, b = np.maximum(lower[near], -_WINDOW), np.minimum(upper[near], _WINDOW)
    u = (a + b)[:, None] / 2 + (b - a)[:, None] / 2 * _NODES
    window = np.exp(-0.5 * u * u) * _NODE_WEIGHTS
    window /= window.sum(axis=1, keepdims=True)
    mean[near], second[near] = (window * u).sum(axis=1), (window * u * u).sum(axis=1)
    return mean, second


def _truncated_fit(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
    """Height at z, and leverage there, of the exp(parabola) on [a, b] with mean 0 and variance 1."""
    half = (b - a) / 2
    mean, at = -(a + b) / 2 / half, np.clip((z - (a + b) / 2) / half, -1, 1)
    second = np.minimum(mean**2 + half**-2, 0.98)
    linear, square = mean * half**2, -0.5 * half**2
    state = np.empty((2, len(a)))
    active = np.arange(len(a))
    for _ in range(25):
        exponent = np.column_stack([linear[active], square[active]]) @ _POWERS[1:3]
        top = exponent.max(axis=1)
        raw = (_POWERS * _NODE_WEIGHTS) @ np.exp(exponent - top[:, None]).T
        m1, m2, m3, m4 = raw[1:] / raw[0]
        c11, c12, c22 = m2 - m1 * m1 + 1e-12, m3 - m1 * m2, m4 - m2 * m2 + 1e-12
        determinant = np.maximum(c11 * c22 - c12 * c12, 1e-30)
        x = at[active]
        d1, d2 = x - m1, x * x - m2
        state[0, active] = linear[active] * x + square[active] * x * x - top - np.log(raw[0])
        state[1, active] = (c22 * d1 * d1 - 2 * c12 * d1 * d2 + c11 * d2 * d2) / determinant
        g1, g2 = mean[active] - m1, second[active] - m2
        step1, step2 = (c22 * g1 - c12 * g2) / determinant, (c11 * g2 - c12 * g1) / determinant
        decrement = np.sqrt(np.maximum(step1 * g1 + step2 * g2, 0))
        # With a flat or convex parabola, a full step can raise a far end enough to swamp the rest.
        swing = np.maximum(
            np.abs(step1 * (1 - m1) + step2 * (1 - m2)), np.abs(step2 * (1 - m2) - step1 * (1 + m1))
        )
        damping = 1 / (
            1 + np.maximum(decrement, np.where(square[active] > -(half[active] ** 2) / 8, swing / 6, 0))
        )
        linear[active] += damping * step1
        square[active] += damping * step2
        active = active[decrement > 1e-5]
        if not len(active):
            break
    return np.exp(state[0]) / half, np.maximum(state[1], 0)
