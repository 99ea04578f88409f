"""A sum over many kernels at the events themselves, in a time that is linear in their number.

Above three dimensions there is no table. Instead each group of neighbouring points takes the kernels that
matter most to it in full, and a fair sample of the others with larger weights. The result has no bias.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from .mixture import Mixture

# Neighbouring kernels form a block. It is dealt into strata, each of which is a sample of the whole block.
_STRATA = 8
_STRATUM = 16
_BLOCK = _STRATA * _STRATUM
# Points that share one sample of kernels. Smaller groups are more compact, but each has an overhead.
_GROUP = 128
# The exponents of so many kernels at a group's points stay in the cache.
_KERNELS_AT_ONCE = 1024
# Steps of the golden ratio spread the groups' samples evenly over the strata.
_GOLDEN = (math.sqrt(5) - 1) / 2
# No block gets less than this share of the average chance, which bounds the weight of a sampled one.
_LEAST_CHANCE = 0.01


class SampledSum:
    """A mixture of Gaussians, of whose kernels each point sees about the share `fraction`."""

    def __init__(self, mixture: Mixture, fraction: float) -> None:
        order = _compact_order(mixture.centres, _BLOCK)
        self._block_of = np.argsort(order) // _BLOCK
        padded = mixture[np.pad(order, (0, -len(order) % _BLOCK), mode="edge")]
        padded.weights[len(order) :] = 0
        centres = padded.centres.reshape(-1, _BLOCK, mixture.ndim)
        self._means = centres.mean(axis=1)
        self._variances = centres.var(axis=1) + (padded.widths.reshape(-1, _BLOCK, 1) ** 2).mean(axis=1) / 2
        heights = padded.weights / (math.sqrt(2 * math.pi) * padded.widths) ** mixture.ndim
        squared_integrals = (heights * padded.weights).reshape(-1, _BLOCK).sum(axis=1)
        self._log_strengths = np.log(squared_integrals)
        self._unit = np.abs(heights).max()
        self._heights = _by_stratum(heights / self._unit).astype(np.float32)
        self._centres = _by_stratum(padded.centres)
        self._precisions = _by_stratum(padded.widths**-2.0)
        self._fraction = fraction

    def __call__(self, u: Array, owners: Array) -> Array:
        """At points near the kernels with the indices `owners`, which are always taken in full."""
        total = np.empty(len(u))
        order = _compact_order(u, _GROUP)
        for number, start in enumerate(range(0, len(u), _GROUP)):
            rows = order[start : start + _GROUP]
            chances = self._chances(u[rows])
            chances[self._block_of[owners[rows]]] = 1
            total[rows] = self._at(u[rows], *_drawn(chances, number))
        return total * self._unit

    def _chances(self, u: Array) -> Array:
        """For each block, in proportion to the root mean square of its terms, which gives the least noise."""
        variances = self._variances + u.var(axis=0)
        log_overlaps = -0.5 * ((self._means - u.mean(axis=0)) ** 2 / variances + np.log(variances)).sum(
            axis=1
        )
        logs = (self._log_strengths + log_overlaps) / 2
        importance = np.exp(logs - logs.max()) + np.finfo(float).eps
        # With the k most important blocks taken in full, the others share what is left of the budget.
        ranked = np.sort(importance)[::-1]
        left = self._fraction * len(ranked) - np.arange(len(ranked))
        factor = (left / np.cumsum(ranked[::-1])[::-1]).max()
        return np.clip(factor * importance, _LEAST_CHANCE * self._fraction, 1)

    def _at(self, u: Array, strata: Array, gains: Array) -> Array:
        # Distances are measured from the group, so that they keep their digits.
        origin = u.mean(axis=0)
        u = u - origin
        centres = self._centres[strata].reshape(-1, u.shape[1]) - origin
        precisions = self._precisions[strata].reshape(-1, 1)
        heights = (self._heights[strata] * gains[:, None].astype(np.float32)).ravel()
        squares = np.einsum("ij,ij->i", centres, centres)
        exponents = np.column_stack([centres, np.full(len(centres), -0.5), -0.5 * squares]) * precisions
        powers = np.vstack([u.T, (u * u).sum(axis=1), np.ones(len(u))])
        total = np.zeros(len(u))
        for first in range(0, len(heights), _KERNELS_AT_ONCE):
            kernels = slice(first, first + _KERNELS_AT_ONCE)
            terms = (exponents[kernels] @ powers).astype(np.float32)
            total += heights[kernels] @ np.exp(terms, out=terms)
        return total


def _by_stratum(column: Array) -> Array:
    """One row for each stratum, which takes every `_STRATA`-th kernel of its block."""
    blocks = column.reshape(-1, _STRATUM, _STRATA, *column.shape[1:])
    return blocks.swapaxes(1, 2).reshape(-1, _STRATUM, *column.shape[1:])


def _drawn(chances: Array, number: int) -> tuple[Array, Array]:
    """A systematic sample of the strata for the group `number`, and the factors on their weights."""
    # A block with a fair chance gets a whole number of strata. Only the others are left to luck.
    wanted = chances * _STRATA
    wanted = np.where(wanted > 1, np.round(wanted), wanted)
    counts = np.diff(np.floor(np.cumsum(wanted) + number * _GOLDEN % 1), prepend=0).astype(np.int64)
    blocks = np.repeat(np.arange(len(counts)), counts)
    return blocks * _STRATA + (np.arange(len(blocks)) + number) % _STRATA, _STRATA / wanted[blocks]


def _compact_order(points: Array, run: int) -> Array:
    """An order in which each `run` of points fills a cell of a k-d tree."""
    order = np.arange(len(points))
    pending = [(0, len(points))]
    while pending:
        start, end = pending.pop()
        if end - start <= run:
            continue
        rows = order[start:end]
        chosen = points[rows]
        half = run * math.ceil(len(rows) / run / 2)
        order[start:end] = rows[np.argpartition(chosen[:, chosen.var(axis=0).argmax()], half)]
        pending += [(start, start + half), (start + half, end)]
    return order
