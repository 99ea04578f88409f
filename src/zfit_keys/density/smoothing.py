"""From sorted points to a one-dimensional density."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .auto.guide import find_guide
from .auto.negatives import without_negative_stretches
from .auto.ties import untied
from .correction import bias_factor
from .cubic import Cubic
from .domain import Axis
from .kernel_sum import KernelSum
from .lattice import tabulate
from .points import Points
from .rules import rule_widths
from .settings import Settings
from .table import Table


@dataclass(frozen=True)
class Smoothed:
    """A density as factor · Σ kernels, and its table."""

    kernels: KernelSum
    factor: Cubic | None
    table: Table
    notes: tuple[str, ...]


def smooth(points: Points, summary: Points, axis: Axis, settings: Settings) -> Smoothed:
    """Choose the widths, correct the bias where asked to, and tabulate."""
    notes: list[str] = []
    factor = None
    mean, sigma = (points if settings.exact else summary).moments()
    if settings.bandwidth == "auto":
        separate, notes = untied(points, axis)
        separate, floored = without_negative_stretches(separate)
        notes += floored
        summary = summary if separate is points else separate.summary()
        points = separate if settings.exact else summary
        guide = find_guide(summary, axis, settings.rho)
        widths = np.exp(guide.log_width(points.x))
        own_widths = np.exp(guide.log_width(_middles(guide.density)))
        factor = bias_factor(guide.density, own_widths, settings.kernel, axis)
    else:
        widths = rule_widths(points, axis, settings.bandwidth, settings.rho, settings.kernel, settings.exact)
    kernels = KernelSum(points.x, points.weight / points.weight.sum(), widths, settings.kernel)
    curve = tabulate(kernels, axis)
    if curve.values.min() < -1e-6 * curve.values.max():
        lost = -np.minimum(curve.areas, 0).sum() / curve.cumulative[-1]
        notes.append(
            f"the weights sum below zero in places ({lost:.2g} of the area); the density is floored there"
        )
    if factor is not None:
        curve = curve.times(factor)
    return Smoothed(kernels, factor, Table.normalised(curve, axis, mean, sigma), tuple(notes))


def _middles(curve: Cubic) -> Array:
    return (curve.knots[1:] + curve.knots[:-1]) / 2
