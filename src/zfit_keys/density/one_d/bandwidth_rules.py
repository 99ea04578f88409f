"""Closed-form bandwidth rules (Cranmer, Comput. Phys. Commun. 136 (2001) 198, and RooKeysPdf)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError, positive_number
from ..arrays import Array
from ..domain import Axis
from ..sample import as_sample
from ..settings import Settings, normal_reference
from ..typing import EventsLike
from .kernel_sum import KernelSum
from .points import Points
from .robust import bridging_widths, core_scale
from .tabulation import tabulate

# RooKeysPdf divides the adaptive widths by the first, and holds them above the second times the fixed.
_ROOFIT_DIVISOR = 2 * math.sqrt(3)
_ROOFIT_LEAST = math.sqrt(2) / 10
# ∫K² of the Gaussian, 1/(2√π): the variance of a kernel sum is this times f/(n h).
_ROUGHNESS = 0.28
# Where weights cancel, a width would diverge. So the pilot is held above this share of its own noise,
_LEAST_PILOT_IN_NOISE = 0.5
# and always above this share of its peak.
_LEAST_PILOT = 1e-12


def rho_from_local_scale(local_scale: float, data: EventsLike, weights: ArrayLike | None = None) -> float:
    """Cranmer's ρ = √(σ_local / σ), for a sample whose finest structure has width `local_scale`."""
    sample = as_sample(data, weights)
    if sample.ndim != 1 or sample.ranges[0][0] == sample.ranges[0][1]:
        raise InputError("rho_from_local_scale needs one column whose values are not all identical")
    values, own_weights = sample.inside()
    points = Points.of_events(values[:, 0], own_weights)
    positive_number("the sum of the weights", points.weight.sum())
    return math.sqrt(positive_number("local_scale", local_scale) / points.moments()[1])


def narrowest_width(points: Points, settings: Settings) -> float:
    """Roughly the narrowest kernel that a rule uses in either pass, without running it."""
    rule, rho = settings.bandwidth, settings.rho
    if isinstance(rule, int | float):
        return rho * rule
    fixed = normal_reference(points.effective_size) * points.moments()[1]
    return fixed * {"fixed": rho, "adaptive": min(rho, 1), "roofit": rho / 4}[str(rule)]


def rule_widths(points: Points, axis: Axis, settings: Settings) -> Array:
    """The kernel width at each point."""
    rule, rho = settings.bandwidth, settings.rho
    if isinstance(rule, int | float):
        return np.full(len(points), rho * rule)
    sigma = core_scale(points) if rule == "robust" else points.moments()[1]
    copies = 1 + len(axis.mirrors) if rule == "roofit" else 1
    factor = rho * normal_reference(copies * points.effective_size)
    fixed = np.full(len(points), factor * sigma)
    if rule == "fixed":
        return fixed
    # The paper applies rho to the second pass alone; RooKeysPdf applies it to both.
    pilot = _pilot(points, axis, fixed if rule == "roofit" else fixed / rho, settings) / copies
    widths = factor * np.sqrt(sigma / pilot)
    if rule == "roofit":
        return np.maximum(widths / _ROOFIT_DIVISOR, fixed * _ROOFIT_LEAST)
    if rule == "robust":
        return np.maximum(widths, bridging_widths(points))
    return widths


def _pilot(points: Points, axis: Axis, widths: Array, settings: Settings) -> Array:
    """The fixed estimate at the points."""

    def smoothed(weights: Array) -> Array:
        terms = KernelSum(points.x, weights / points.weight.sum(), widths, settings.kernel)
        if settings.exact:
            return terms.with_images(axis).pdf(points.x)
        return tabulate(terms, axis)(points.x)

    pilot = smoothed(points.weight)
    if points.weight.min() < 0:
        typical_share = points.variance.sum() / np.abs(points.weight).sum() / points.weight.sum()
        noise = np.sqrt(smoothed(np.abs(points.weight)) * typical_share * _ROUGHNESS / widths)
        pilot = np.maximum(pilot, _LEAST_PILOT_IN_NOISE * noise)
    return np.maximum(pilot, _LEAST_PILOT * pilot.max())
