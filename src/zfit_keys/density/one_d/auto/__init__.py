"""The automatic one-dimensional estimate, whose formulas are in docs/methods.md.

A pilot estimate by local likelihood, with bandwidths chosen by cross-validation, gives a kernel sum its
widths and a factor that corrects its bias.
"""

from __future__ import annotations

import numpy as np

from ...arrays import midpoints
from ...domain import Axis
from ...settings import Settings
from ..cubic import Cubic
from ..kernel_sum import KernelSum
from ..points import Points
from .bias_correction import bias_factor
from .negative_weights import without_negative_stretches
from .pilot import pilot_estimate
from .ties import untied


def automatic_kernels(
    points: Points, summary: Points, axis: Axis, settings: Settings
) -> tuple[KernelSum, Cubic, list[str]]:
    """The kernels, the factor on their sum, and notes on the sample."""
    cleaned, notes = untied(points, axis)
    cleaned, negative_notes = without_negative_stretches(cleaned)
    if cleaned is not points:
        summary = cleaned.summary()
    pilot = pilot_estimate(summary, axis, settings.rho)
    summed = cleaned if settings.exact else summary
    widths = np.exp(pilot.log_width(summed.x))
    kernels = KernelSum(summed.x, summed.weight / summed.weight.sum(), widths, settings.kernel)
    pilot_widths = np.exp(pilot.log_width(midpoints(pilot.density.knots)))
    return kernels, bias_factor(pilot.density, pilot_widths, settings.kernel, axis), notes + negative_notes
