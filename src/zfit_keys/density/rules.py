"""Closed-form bandwidth rules (Cranmer, Comput. Phys. Commun. 136 (2001) 198, and RooKeysPdf)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._errors import InputError, positive_number
from .arrays import Array
from .domain import Axis
from .kernel_sum import KernelSum
from .kernels import UnitKernel
from .lattice import tabulate
from .points import Points
from .sample import as_sample

RULES = ("auto", "fixed", "adaptive", "roofit")


def normal_reference(effective_size: float, ndim: int = 1) -> float:
    """The best width for normal data, in units of their standard deviation."""
    return (4 / ((ndim + 2) * effective_size)) ** (1 / (ndim + 4))


def rho_from_local_scale(local_scale: float, data: Any, weights: Any = None) -> float:
    """The paper's ρ = √(σ_local / σ), for a sample whose finest structure has width `local_scale`."""
    sample = as_sample(data, weights)
    if sample.ndim != 1 or sample.ranges[0][0] == sample.ranges[0][1]:
        raise InputError("rho_from_local_scale needs one column whose values are not all identical")
    values, own_weights = sample.inside([Axis()])
    points = Points.of_events(values[:, 0], own_weights)
    positive_number("the sum of the weights", points.weight.sum())
    return math.sqrt(positive_number("local_scale", local_scale) / points.moments()[1])


def narrowest_width(points: Points, rule: str | float, rho: float) -> float:
    """Roughly the narrowest kernel that a rule uses in either pass, without running it."""
    if not isinstance(rule, str):
        return rho * rule
    fixed = normal_reference(points.effective_size) * points.moments()[1]
    return fixed * {"fixed": rho, "adaptive": min(rho, 1), "roofit": rho / 4}[rule]


def rule_widths(
    points: Points, axis: Axis, rule: str | float, rho: float, kernel: UnitKernel, exact: bool
) -> Array:
    """The kernel width at each point."""
    if not isinstance(rule, str):
        return np.full(len(points), rho * rule)
    sigma = points.moments()[1]
    copies = 1 + len(axis.mirrors) if rule == "roofit" else 1
    factor = rho * normal_reference(copies * points.effective_size)
    fixed = np.full(len(points), factor * sigma)
    if rule == "fixed":
        return fixed
    # The paper applies rho to the second pass alone; RooKeysPdf applies it to both.
    pilot = _pilot(points, axis, fixed if rule == "roofit" else fixed / rho, kernel, exact) / copies
    widths = factor * np.sqrt(sigma / pilot)
    if rule == "roofit":
        return np.maximum(widths / (2 * math.sqrt(3)), fixed * math.sqrt(2) / 10)
    return widths


def _pilot(points: Points, axis: Axis, widths: Array, kernel: UnitKernel, exact: bool) -> Array:
    """The fixed estimate at the points."""

    def smoothed(weights: Array) -> Array:
        terms = KernelSum(points.x, weights / points.weight.sum(), widths, kernel)
        if exact:
            return terms.with_images(axis).pdf(points.x)
        return tabulate(terms, axis)(points.x)

    pilot = smoothed(points.weight)
    if points.weight.min() < 0:
        # Where weights cancel, the width would diverge; hold the pilot above its own noise.
        typical = points.variance.sum() / np.abs(points.weight).sum() / points.weight.sum()
        noise = np.sqrt(smoothed(np.abs(points.weight)) * typical * 0.28 / widths)
        pilot = np.maximum(pilot, 0.5 * noise)
    return np.maximum(pilot, 1e-12 * pilot.max())
