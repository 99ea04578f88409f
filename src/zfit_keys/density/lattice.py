"""Tabulating a kernel sum: the fast path in one dimension.

Kernels are grouped by the octave of their width, and each group is summed on the lattice that suits
it, only where it reaches. The lattices are nested, so their cubics add up to one cubic exactly.
There is no Fourier transform, and hence no noise in the tails.
"""

from __future__ import annotations

import math

import numpy as np

from .._errors import InputError
from .arrays import Array
from .cubic import Cubic, distinct_knots
from .domain import Axis
from .kernel_sum import KernelSum
from .kernels import GAUSSIAN

_COARSEST_LEVEL = 5
# Central differences of sixth order, which need three neighbours a side.
_SLOPE_STENCIL = np.array([1, -9, 45, 0, -45, 9, -1]) / 60
_MARGIN = 3
_KERNELS_AT_ONCE = 512


def tabulate(kernels: KernelSum, axis: Axis) -> Cubic:
    """The sum of sorted kernels and their images, over the axis or as far as it reaches on an open side."""
    kernels = kernels.merged().with_images(axis)
    reach = kernels.kernel.reach * kernels.widths
    lo = axis.lo if math.isfinite(axis.lo) else float((kernels.centres - 1.05 * reach).min())
    hi = axis.hi if math.isfinite(axis.hi) else float((kernels.centres + 1.05 * reach).max())
    knots_per_width = 5 if kernels.kernel is GAUSSIAN else 32
    narrowest = kernels.widths.min()
    if not narrowest / knots_per_width > 64 * np.spacing(max(abs(lo), abs(hi))):
        raise InputError(
            f"a kernel width of {narrowest:.3g} is too small for double precision between {lo:g} and {hi:g}: "
            "set tighter bounds, or subtract an offset"
        )
    levels = np.ceil(np.log2((hi - lo) * knots_per_width / kernels.widths))
    levels = np.maximum(levels, _COARSEST_LEVEL)
    curves = [_on_level(kernels, levels == level, 2 ** int(level), lo, hi) for level in np.unique(levels)]
    knots = distinct_knots(np.unique(np.concatenate([[lo, hi], *(curve.knots for curve in curves)])))
    return Cubic(knots, sum(c(knots) for c in curves), sum(c.slope(knots) for c in curves))  # type: ignore[arg-type]


def _on_level(kernels: KernelSum, rows: Array, cells: int, lo: float, hi: float) -> Cubic:
    step = (hi - lo) / cells
    position, width = (kernels.centres[rows] - lo) / step, kernels.widths[rows] / step
    height = kernels.weights[rows] / kernels.widths[rows]
    half = math.ceil(kernels.kernel.reach * width.max()) + 2 * _MARGIN + 1
    size = min(2 * half + 1, cells + 1 + 2 * _MARGIN)
    first = np.clip(np.round(position) - half, -_MARGIN, cells + 1 + _MARGIN - size).astype(np.int64)

    # Windows that overlap share their slots; the empty stretches between windows get none.
    starts, window = np.unique(first, return_inverse=True)
    lengths = np.minimum(np.diff(starts, append=starts[-1] + size), size)
    slots = np.cumsum(lengths) - lengths
    index = np.arange(lengths.sum()) + np.repeat(starts - slots, lengths)

    values, along = np.zeros(len(index)), np.arange(size)
    for begin in range(0, len(first), _KERNELS_AT_ONCE):
        part = slice(begin, begin + _KERNELS_AT_ONCE)
        u = ((first[part] - position[part])[:, None] + along) / width[part, None]
        terms = kernels.kernel.pdf(u) * height[part, None]
        values += np.bincount((slots[window[part], None] + along).ravel(), terms.ravel(), len(index))
    # The ends of a window hold next to nothing; exactly nothing keeps the stretches between them empty.
    ends = np.flatnonzero(np.diff(index, prepend=-2 * _MARGIN, append=cells + 2 * _MARGIN) > 1)
    slopes = np.convolve(values, _SLOPE_STENCIL, mode="same") / step
    for slot in (ends[:-1], ends[1:] - 1):
        values[slot] = slopes[slot] = 0
    inside = (index >= 0) & (index <= cells)
    knots = np.where(index == cells, hi, lo + (hi - lo) * (index / cells))
    return Cubic(knots[inside], values[inside], slopes[inside])
