"""Tabulating a kernel sum: the fast path in one dimension.

Kernels are grouped by the octave of their width, and each group is summed on the lattice that suits
it, only where it reaches. The lattices are nested, so their cubics add up to one cubic exactly.
There is no Fourier transform, and hence no noise in the tails.
"""

from __future__ import annotations

import math

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..domain import Axis
from ..kernels import GAUSSIAN
from .cubic import Cubic, distinct_knots
from .kernel_sum import KernelSum

# A cubic through five knots per width follows a Gaussian to 1e-5 of its peak. Kinks need more.
_KNOTS_PER_WIDTH = 5
_KNOTS_PER_WIDTH_WITH_KINKS = 32
# A lattice has 2^level cells, and at least 32.
_COARSEST_LEVEL = 5
# Knots must lie so many representable numbers apart.
_DOUBLES_PER_CELL = 64
# On an open side the table goes a little past the last kernel, so that it ends on zero.
_OVERSHOOT = 1.05
# Central differences of sixth order, which need three neighbours a side.
_SLOPE_STENCIL = np.array([1, -9, 45, 0, -45, 9, -1]) / 60
_MARGIN = 3
# Arrays of this size stay in the cache, and are not handed back to the system after each step.
_TERMS_AT_ONCE = 15_000


def tabulate(kernels: KernelSum, axis: Axis) -> Cubic:
    """The sum of sorted kernels and their images, over the axis or as far as it reaches on an open side."""
    kernels = kernels.merged().with_images(axis)
    reach = _OVERSHOOT * (kernels.kernel.reach * kernels.widths)
    lo = axis.lo if math.isfinite(axis.lo) else float((kernels.centres - reach).min())
    hi = axis.hi if math.isfinite(axis.hi) else float((kernels.centres + reach).max())
    knots_per_width = _KNOTS_PER_WIDTH if kernels.kernel is GAUSSIAN else _KNOTS_PER_WIDTH_WITH_KINKS
    narrowest = kernels.widths.min()
    if not narrowest / knots_per_width > _DOUBLES_PER_CELL * np.spacing(max(abs(lo), abs(hi))):
        raise InputError(
            f"a kernel width of {narrowest:.3g} is too small for double precision between {lo:g} and {hi:g}: "
            "set tighter bounds, or subtract an offset"
        )
    levels = np.ceil(np.log2((hi - lo) * knots_per_width / kernels.widths))
    levels = np.maximum(levels, _COARSEST_LEVEL)
    curves = [_on_lattice(kernels[levels == level], 2 ** int(level), lo, hi) for level in np.unique(levels)]
    knots = distinct_knots(np.unique(np.concatenate([[lo, hi], *(curve.knots for curve in curves)])))
    values = np.zeros(len(knots))
    slopes = np.zeros(len(knots))
    for curve in curves:
        part = curve.on(knots)
        values += part.values
        slopes += part.slopes
    return Cubic(knots, values, slopes)


def _on_lattice(kernels: KernelSum, cells: int, lo: float, hi: float) -> Cubic:
    """Each kernel fills a window of nodes. Positions and widths are in steps of the lattice."""
    step = (hi - lo) / cells
    position = (kernels.centres - lo) / step
    width = kernels.widths / step
    height = kernels.weights / kernels.widths
    half = math.ceil(kernels.kernel.reach * width.max()) + 2 * _MARGIN + 1
    size = min(2 * half + 1, cells + 1 + 2 * _MARGIN)
    first = np.clip(np.round(position) - half, -_MARGIN, cells + 1 + _MARGIN - size).astype(np.int64)
    nodes, first_slot = _slots(first, size)

    values = np.zeros(len(nodes))
    along = np.arange(size)
    at_once = max(_TERMS_AT_ONCE, len(nodes)) // size
    for begin in range(0, len(first), at_once):
        part = slice(begin, begin + at_once)
        u = (first[part] - position[part])[:, None] + along
        u *= 1 / width[part, None]
        terms = kernels.kernel.pdf(u)
        terms *= height[part, None]
        values += np.bincount((first_slot[part, None] + along).ravel(), terms.ravel(), len(nodes))
    slopes = np.convolve(values, _SLOPE_STENCIL, mode="same") / step

    # The ends of a window hold next to nothing; exactly nothing keeps the stretches between them empty.
    gaps = np.flatnonzero(np.diff(nodes, prepend=-2 * _MARGIN, append=cells + 2 * _MARGIN) > 1)
    ends = np.concatenate((gaps[:-1], gaps[1:] - 1))
    values[ends] = 0
    slopes[ends] = 0
    inside = (nodes >= 0) & (nodes <= cells)
    knots = np.where(nodes == cells, hi, lo + (hi - lo) * (nodes / cells))
    return Cubic(knots[inside], values[inside], slopes[inside])


def _slots(first: Array, size: int) -> tuple[Array, Array]:
    """The nodes that windows cover, and where each window begins among them. Empty stretches take no room."""
    starts, window = np.unique(first, return_inverse=True)
    lengths = np.minimum(np.diff(starts, append=starts[-1] + size), size)
    slots = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - slots, lengths), slots[window]
