"""The joint estimate behind a posterior, made as if the parameters had been simulated uniformly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._errors import InputError
from ..density.arrays import Array
from ..density.domain import box
from ..density.ranges import apparent_range
from ..density.sample import Sample, column_name
from ..density.settings import Options
from ..estimates.estimate import Estimate
from ..estimates.estimation import estimate

# A parameter with no more distinct values than this was simulated at points, and not continuously.
_MOST_SIMULATED_POINTS = 100
# The parameters' own density is smoothed strongly, so that dividing by it adds no noise.
_RHO = 2
# It counts as at least this share of its median, so that no lone event gets a huge weight.
_LEAST_DENSITY = 0.2


def with_flat_parameters(sample: Sample, axes: list[int], options: Options) -> Estimate:
    """Weights flatten the parameters on `axes`, so that smoothing does not pull toward their peak."""
    bounds = box(options.get("bounds", sample.bounds), sample.ndim)
    values, weights = sample.with_weights()
    for axis in axes:
        name = column_name(sample.names, axis)
        if len(np.unique(values[:, axis])) > _MOST_SIMULATED_POINTS:
            first, last = apparent_range(values[:, axis], name)
        else:
            first, last = sample.ranges[axis]
            values = _between_points(values, weights, axis, axes)
        lo, hi = max(bounds[axis][0], first), min(bounds[axis][1], last)
        if lo >= hi:
            raise InputError(f"{name} was simulated only from {first:g} to {last:g}")
        bounds[axis] = lo, hi
    parameters = values[:, axes]
    ends = np.array(bounds)[axes]
    inside = ((parameters >= ends[:, 0]) & (parameters <= ends[:, 1])).all(axis=1)
    simulated = estimate(parameters[inside], weights[inside], ends, "fixed", _RHO)
    density = simulated.pdf(np.clip(parameters, *ends.T)).ravel()
    flat = weights / np.maximum(density, _LEAST_DENSITY * np.median(density))
    bounded: Options = {**options, "bounds": bounds}
    return estimate(replace(sample, values=values, weights=flat), **bounded)


def _between_points(values: Array, weights: Array, axis: int, parameters: list[int]) -> Array:
    """Events simulated at a few values, spread toward the neighbouring ones with their features' means."""
    points, which = np.unique(values[:, axis], return_inverse=True)
    if len(points) < 2:
        return values
    gaps = np.pad(np.diff(points), 1)
    below, above = gaps[which], gaps[which + 1]
    side, distance = np.random.default_rng(0).random((2, len(values)))
    # A triangular distribution that ends at the neighbours: together these interpolate linearly.
    gap = np.where(side * (below + above) < below, -below, above)
    moved = values.copy()
    moved[:, axis] += gap * (1 - np.sqrt(distance))
    for column in set(range(values.shape[1])) - set(parameters):
        means = np.bincount(which, weights * values[:, column]) / np.bincount(which, weights)
        moved[:, column] += np.interp(moved[:, axis], points, means) - means[which]
    return moved
