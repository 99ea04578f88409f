"""An axis continued past its bounds, by wrapping it round or by mirroring it again and again."""

from __future__ import annotations

import math

import numpy as np

from ...density.arrays import Array
from ...density.domain import Axis


def folded(axis: Axis, z: Array) -> Array:
    """Where on the axis each point of the whole line lands."""
    if axis.periodic:
        inside = axis.lo + (z - axis.lo) % axis.length
    elif math.isfinite(axis.length):
        inside = axis.hi - np.abs((z - axis.lo) % (2 * axis.length) - axis.length)
    else:
        inside = np.where(z < axis.lo, 2 * axis.lo - z, 2 * axis.hi - z)
    return np.where((z >= axis.lo) & (z <= axis.hi), z, np.clip(inside, axis.lo, axis.hi))


def folds(axis: Axis, start: float, end: float) -> list[tuple[float, float]]:
    """The maps z → sign · z + offset that bring the pieces of an interval onto the axis."""
    if not math.isfinite(axis.length):
        return [(1, 0), *((-1, 2 * at) for at in (axis.lo, axis.hi) if math.isfinite(at))]
    turns = range(math.floor((start - axis.lo) / axis.length), math.ceil((end - axis.lo) / axis.length))
    return [
        (1, -turn * axis.length)
        if axis.periodic or turn % 2 == 0
        else (-1, 2 * axis.lo + (turn + 1) * axis.length)
        for turn in turns
    ]
