"""The factor that undoes what smoothing does to a known shape."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .cubic import Cubic
from .domain import Axis
from .kernel_sum import KernelSum
from .kernels import UnitKernel
from .lattice import tabulate


def bias_factor(guide: Cubic, widths: Array, kernel: UnitKernel, axis: Axis) -> Cubic:
    """guide / (the kernel sum that an infinite sample from the guide would give).

    A kernel sum times this factor has no bias where the guide has the true shape: not at a peak, and
    not at an edge. `widths` holds one width for each interval of the guide.
    """
    centres = (guide.knots[1:] + guide.knots[:-1]) / 2
    step = np.diff(guide.knots)
    centres += step**2 * np.diff(guide.values) / 12 / np.maximum(guide.areas, guide.values[1:] * step / 3)
    smeared = tabulate(KernelSum(centres, guide.areas, np.hypot(widths, step / 12**0.5), kernel), axis)
    smeared = smeared.on(guide.knots).floored(1e-3 * guide.values.min())
    ratio = guide.values / smeared.values
    slopes = (guide.slopes - ratio * smeared.slopes) / smeared.values
    return Cubic(guide.knots, ratio, slopes).floored(1e-30)
