"""The multiplicative bias correction: the factor that undoes what smoothing does to a known shape."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, midpoints
from ...domain import Axis
from ...kernels import UnitKernel
from ..cubic import Cubic
from ..kernel_sum import KernelSum
from ..tabulation import tabulate

# The smeared pilot is held above this share of the pilot's lowest value, so that the ratio stays finite,
_LEAST_SMEARED = 1e-3
# and the ratio above this, so that its logarithm does.
_LEAST_FACTOR = 1e-30


def bias_factor(pilot: Cubic, widths: Array, kernel: UnitKernel, axis: Axis) -> Cubic:
    """pilot / (the kernel sum that an infinite sample from the pilot would give).

    A kernel sum times this factor has no bias where the pilot has the true shape: not at a peak, and
    not at an edge. `widths` holds one width for each interval of the pilot.
    """
    # Each interval becomes one kernel at its centre of mass, widened by the interval's own variance.
    step = np.diff(pilot.knots)
    mass = np.maximum(pilot.areas, pilot.values[1:] * step / 3)
    centres = midpoints(pilot.knots) + step**2 * np.diff(pilot.values) / 12 / mass
    smeared = tabulate(KernelSum(centres, pilot.areas, np.hypot(widths, step / 12**0.5), kernel), axis)
    smeared = smeared.on(pilot.knots).floored(_LEAST_SMEARED * pilot.values.min())
    ratio = pilot.values / smeared.values
    slopes = (pilot.slopes - ratio * smeared.slopes) / smeared.values
    return Cubic(pilot.knots, ratio, slopes).floored(_LEAST_FACTOR)
