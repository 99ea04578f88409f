"""The sum over kernels, arranged for vector instructions and several cores."""

from __future__ import annotations

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..arrays import Array
from ..kernels import GAUSSIAN
from .mixture import Mixture

# One product of these sizes stays in the cache, and below the size at which BLAS starts its own threads.
_KERNELS, _POINTS, _BLOCKS_AT_ONCE = 256, 96, 6
_REACH = 9.0
_PAIRS_WORTH_THREADS = 2**22


class BlockedSum:
    """Neighbouring kernels form blocks, and a block too far from a group of points is passed over.

    The exponents of a block are one matrix product in double precision; the exponentials are taken in
    single precision, which leaves about 1e-7 of the sum.
    """

    def __init__(self, mixture: Mixture) -> None:
        order = _neighbourly(mixture.centres, _KERNELS)
        padded = np.pad(order, (0, -len(order) % _KERNELS), mode="edge")
        self._mixture = mixture = mixture[padded]
        mixture.weights[len(order) :] = 0
        centres = mixture.centres.reshape(-1, _KERNELS, mixture.ndim)
        widths = mixture.widths.reshape(-1, _KERNELS)
        self._lower, self._upper, self._reach = centres.min(1), centres.max(1), _REACH * widths.max(1)
        self._vectorised = mixture.kernel is GAUSSIAN and np.abs(centres).max() < 1e4 * widths.min()
        columns = [*np.moveaxis(centres, 2, 0), np.full(widths.shape, -0.5), -0.5 * (centres**2).sum(axis=2)]
        self._exponents = np.stack(columns, axis=1) / widths[:, None] ** 2
        heights = mixture.weights.reshape(widths.shape) / (math.sqrt(2 * math.pi) * widths) ** mixture.ndim
        self._unit = np.abs(heights).max()
        self._heights = (heights / self._unit).astype(np.float32)[..., None]

    def __call__(self, u: Array) -> Array:
        total, order = np.zeros(len(u)), _neighbourly(u, _POINTS)

        def work(starts: range) -> None:
            shape = (_BLOCKS_AT_ONCE, _POINTS, _KERNELS)
            scratch = np.empty(shape), np.empty(shape, dtype=np.float32)
            for start in starts:
                rows = order[start : start + _POINTS]
                total[rows] = self._at(u[rows], *scratch)

        threads = _cores() if len(u) * len(self._mixture) > _PAIRS_WORTH_THREADS else 1
        shares = [range(first * _POINTS, len(u), threads * _POINTS) for first in range(threads)]
        if threads == 1:
            work(shares[0])
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, shares))
        return total

    def _at(self, u: Array, double: Array, single: Array) -> Array:
        gap = np.maximum(np.maximum(self._lower - u.max(axis=0), u.min(axis=0) - self._upper), 0)
        near = np.flatnonzero((gap * gap).sum(axis=1) < self._reach**2)
        if not self._vectorised:
            return self._mixture[(near[:, None] * _KERNELS + np.arange(_KERNELS)).ravel()](u)
        powers = np.column_stack([u, (u * u).sum(axis=1), np.ones(len(u))])
        exponents, heights = self._exponents[near], self._heights[near]
        sums = np.empty((len(near), len(u), 1), dtype=np.float32)
        for first in range(0, len(near), _BLOCKS_AT_ONCE):
            blocks = slice(first, first + _BLOCKS_AT_ONCE)
            used = slice(len(sums[blocks])), slice(len(u))
            np.matmul(powers, exponents[blocks], out=double[used])
            terms = single[used]
            terms[...] = double[used]
            np.exp(terms, out=terms)
            np.matmul(terms, heights[blocks], out=sums[blocks])
        return sums.sum(axis=(0, 2), dtype=float) * self._unit


def _neighbourly(points: Array, group: int) -> Array:
    """An order in which each run of `group` points lies close together."""
    if len(points) <= group:
        return np.arange(len(points))
    from scipy.spatial import KDTree

    return KDTree(points, leafsize=group // 2, compact_nodes=False).indices


def _cores() -> int:
    """As many as the process may use, or as the numerical libraries were told to."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    told = (os.environ.get(name, "") for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"))
    return max(min(available, 16, *(int(text) for text in told if text.isdigit())), 1)
