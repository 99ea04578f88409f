"""Non-parametric parameter estimation: αPDE (Knuteson, Miettinen and Holmström, arXiv:physics/0108002)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, finite_number, unknown, warn
from .._text import Tabular, rounded
from ..density.arrays import Array, query
from ..density.base import Estimate
from ..density.domain import box
from ..density.estimation import estimate
from ..density.multi.sections import LEAST_DENSITY
from ..density.ranges import apparent_range
from ..density.sample import as_sample, by_name, column_name, report_outside
from ..density.walls import contains

ONE_SIGMA = math.erf(1 / math.sqrt(2))
_NODES = {1: 161, 2: 33}
_FINE_NODES = {1: 4001, 2: 401}
_NEGLIGIBLE_LOG = 14.0
_STRAY_EVENTS = 0.1
_MOST_SIMULATED_POINTS = 100


class Posterior(Tabular):
    """The result of `posterior`.

    Attributes:
        names: Of the parameters.
        grid: For each parameter, the values between which nearly all of the probability lies.
        density: The normalised posterior on that grid.
        maximum: The most probable value; a pair, for two parameters.
        joint: The estimate of features and parameters. Pass it to `posterior` for other events.
    """

    def __init__(
        self, names: Sequence[str], grid: list[Array], logs: Array, joint: Estimate, events: int
    ) -> None:
        from scipy.interpolate import make_interp_spline

        self.names, self.joint, self._events = tuple(names), joint, events
        self.grid = tuple(np.linspace(own[0], own[-1], _FINE_NODES[len(grid)]) for own in grid)
        logs = np.maximum(logs - logs.max(), -2 * _NEGLIGIBLE_LOG)
        for axis, (coarse, fine) in enumerate(zip(grid, self.grid, strict=True)):
            # A spline would ring beside the edge of a prior.
            steps = np.abs(np.diff(logs, 2, axis=axis)).max() > _NEGLIGIBLE_LOG / 2
            logs = make_interp_spline(coarse, logs, k=1 if steps else 3, axis=axis)(fine)
        self.density = np.exp(logs)
        self.density /= self._cumulative(0)[-1]
        peak = [
            float(own[index])
            for own, index in zip(self.grid, np.unravel_index(logs.argmax(), logs.shape), strict=True)
        ]
        self.maximum = peak[0] if len(peak) == 1 else tuple(peak)

    def interval(self, level: float = ONE_SIGMA, parameter: int | str = 0) -> tuple[float, float]:
        """The shortest interval that holds this probability, with any other parameter integrated out."""
        if not 0 < finite_number("level", level) < 1:
            raise InputError(f"the level must be between 0 and 1, such as 0.95, not {level:g}")
        if parameter not in (*self.names, *range(len(self.names))):
            raise unknown("parameter", parameter, self.names)
        axis = self.names.index(parameter) if isinstance(parameter, str) else parameter
        below = np.linspace(0, 1 - level, 2001)
        lower, upper = np.interp([below, below + level], self._cumulative(axis), self.grid[axis])
        best = (upper - lower).argmin()
        return float(lower[best]), float(upper[best])

    def _marginal(self, axis: int) -> Array:
        return (
            self.density
            if len(self.grid) == 1
            else _running(np.moveaxis(self.density, axis, 1), self.grid[1 - axis])[-1]
        )

    def _cumulative(self, axis: int) -> Array:
        return _running(self._marginal(axis), self.grid[axis])

    def _caption(self) -> str:
        return f"Posterior from {self._events} event(s)"

    def _rows(self) -> list[list[str]]:
        rows = [["parameter", "maximum", "68.3 %", "95 %"]]
        for axis, (name, peak) in enumerate(zip(self.names, np.atleast_1d(self.maximum), strict=True)):
            ends = (*self.interval(ONE_SIGMA, axis), *self.interval(0.95, axis))
            top, a, b, c, d = (rounded(value, (ends[1] - ends[0]) / 2)[0] for value in (peak, *ends))
            rows.append([name, top, f"{a} to {b}", f"{c} to {d}"])
        return rows


def _running(values: Array, x: Array) -> Array:
    steps = (values[1:] + values[:-1]) * (x[1] - x[0]) / 2
    return np.concatenate([np.zeros_like(steps[:1]), np.cumsum(steps, axis=0)])


def posterior(
    simulation: Any,
    observed: Any,
    parameters: Any = -1,
    *,
    prior: Callable[..., Any] | None = None,
    weights: Any = None,
    **options: Any,
) -> Posterior:
    """The posterior of one or two parameters α, from simulated pairs of features x and parameters.

    Each event contributes f(x, α) / f(α), so the distribution that α was simulated with does not count.

    Args:
        simulation: A sample with a column for each feature and parameter, or an estimate of one.
        observed: The features of one or more events, in the order of the simulation's other columns.
        parameters: The name or index of the parameter's column, or a list of two. The default is the last.
        prior: A function of the parameters, each an array. The default is flat between their bounds.
        weights: Those of the simulated events.
        **options: Passed to `estimate`. A parameter without bounds gets the range that was simulated.
    """
    if isinstance(simulation, Estimate) and (weights is not None or options):
        raise InputError("a finished estimate cannot take weights or options")
    source: Any = simulation if isinstance(simulation, Estimate) else as_sample(simulation, weights)
    axes = _parameter_axes(parameters, source.names, source.ndim)
    joint: Any = source if isinstance(source, Estimate) else _flattened(source, axes, options)
    features = [axis for axis in range(joint.ndim) if axis not in axes]
    events = _observed(observed, joint, features)
    if len(events) > joint.effective_size / 50:
        warn(
            f"{joint.effective_size:.0f} simulated events are few for {len(events)} observed: "
            "their noise is not in the interval"
        )
    bounds = np.array([joint._covered(axis, 0.002) for axis in axes])
    limits = bounds.copy()
    for _ in range(6):
        grid = [np.linspace(lo, hi, _NODES[len(axes)]) for lo, hi in limits]
        nodes = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
        logs = _log_likelihood(joint, axes, features, events, nodes.reshape(-1, len(axes))).reshape(
            nodes.shape[:-1]
        )
        logs += _log_prior(prior, nodes)
        if not np.isfinite(logs.max()):
            raise InputError(
                "the prior is zero at every point tried: it is outside the simulated range, "
                "or narrower than a hundredth of it"
            )
        steps, likely = np.diff(limits) / (len(nodes) - 1), nodes[logs > logs.max() - _NEGLIGIBLE_LOG]
        narrowed = np.column_stack([likely.min(axis=0), likely.max(axis=0)]) + 2 * steps * (-1, 1)
        if (np.diff(narrowed) > 0.6 * np.diff(limits)).all():
            break
        limits = np.clip(narrowed, bounds[:, :1], bounds[:, 1:])
    names = [joint.names[axis] if joint.names else f"column {axis}" for axis in axes]
    result = Posterior(names, grid, logs, joint, len(events))
    for name, peak, ends in zip(names, np.atleast_1d(result.maximum), bounds, strict=True):
        if peak in ends and len(events) > 1:
            warn(f"the maximum of {name} is at the end of the simulated range, {peak:g}")
    return result


def _parameter_axes(parameters: Any, names: Any, ndim: int) -> list[int]:
    known = {index: index % ndim for index in range(-ndim, ndim)} | {
        name: at for at, name in enumerate(names or ())
    }
    wanted = [parameters] if np.ndim(parameters) == 0 else list(parameters)
    for own in wanted:
        if own not in known:
            raise unknown("column", own, names or map(str, range(ndim)))
    axes = [known[own] for own in wanted]
    if not 1 <= len(set(axes)) == len(axes) <= min(2, ndim - 1):
        raise InputError("the simulation needs one or two parameter columns, and at least one feature")
    return axes


def _flattened(sample: Any, axes: list[int], options: dict[str, Any]) -> Estimate:
    """The joint estimate, weighted to flat parameters so that smoothing does not pull toward their peak."""
    bounds = box(options.get("bounds", sample.bounds), sample.ndim)
    values, weights = sample.inside(())
    weights = np.ones(len(values)) if weights is None else weights
    for axis in axes:
        if len(np.unique(values[:, axis])) > _MOST_SIMULATED_POINTS:
            seen = apparent_range(values[:, axis], column_name(sample.names, axis))
        else:
            seen, values = sample.ranges[axis], _between_points(values, weights, axis, axes)
        if max(bounds[axis][0], seen[0]) >= min(bounds[axis][1], seen[1]):
            raise InputError(
                f"{column_name(sample.names, axis)} was simulated only from {seen[0]:g} to {seen[1]:g}"
            )
        bounds[axis] = (max(bounds[axis][0], seen[0]), min(bounds[axis][1], seen[1]))
    own, ends = values[:, axes], np.array(bounds)[axes]
    inside = ((own >= ends[:, 0]) & (own <= ends[:, 1])).all(axis=1)
    density = estimate(own[inside], weights[inside], ends, "fixed", 2).pdf(np.clip(own, *ends.T)).ravel()
    flat = weights / np.maximum(density, 0.2 * np.median(density))
    return estimate(replace(sample, values=values, weights=flat), **{**options, "bounds": bounds})


def _between_points(values: Array, weights: Array, axis: int, parameters: list[int]) -> Array:
    """Events simulated at a few values, spread toward the neighbouring ones with their features' means."""
    points, which = np.unique(values[:, axis], return_inverse=True)
    if len(points) < 2:
        return values
    gaps, (side, distance) = np.pad(np.diff(points), 1), np.random.default_rng(0).random((2, len(values)))
    below, above = gaps[which], gaps[which + 1]
    moved = values.copy()
    moved[:, axis] += np.where(side * (below + above) < below, -below, above) * (1 - np.sqrt(distance))
    for column in set(range(values.shape[1])) - set(parameters):
        means = np.bincount(which, weights * values[:, column]) / np.bincount(which, weights)
        moved[:, column] += np.interp(moved[:, axis], points, means) - means[which]
    return moved


def _observed(observed: Any, joint: Any, features: list[int]) -> Array:
    names = [joint.names[axis] for axis in features] if joint.names else None
    events = query(by_name(names, observed), "observed")
    events = events.reshape(-1, 1) if len(features) == 1 and events.ndim < 2 else np.atleast_2d(events)
    if events.shape[1:] != (len(features),):
        raise InputError(f"the observed events must have shape (n, {len(features)}), not {events.shape}")
    inside = contains([joint._settings.axes[axis] for axis in features], (), events)
    if not inside.any():
        raise InputError(f"none of the {len(events)} observed event(s) is inside the bounds")
    report_outside(inside.sum(), (~inside).sum())
    return events[inside]


def _log_likelihood(joint: Any, axes: list[int], features: list[int], events: Array, nodes: Array) -> Array:
    widths = np.array(joint._width_ranges())[:, 1]
    simulated, logs = joint._marginal_at(axes, nodes), np.full(len(nodes), -np.inf)
    # A faint floor, the same for every α, keeps one event beyond all kernels from deciding.
    stray = _STRAY_EVENTS / joint.effective_size / np.prod(10 * widths[features])
    points = np.empty((len(events), joint.ndim))
    points[:, features] = events
    covered = np.flatnonzero(simulated > max(1e-3 * simulated.max(), LEAST_DENSITY / widths[axes].prod()))
    for batch in np.array_split(covered, max(len(covered) * len(events) // 2**18, 1)):
        pairs = np.repeat(points[None], len(batch), axis=0)
        pairs[:, :, axes] = nodes[batch, None]
        logs[batch] = np.log(joint.pdf(pairs) / simulated[batch, None] + stray).sum(axis=1)
    return logs


def _log_prior(prior: Any, nodes: Array) -> Any:
    if prior is None:
        return 0.0
    values = np.broadcast_to(np.asarray(prior(*np.moveaxis(nodes, -1, 0)), dtype=float), nodes.shape[:-1])
    if not (np.isfinite(values).all() and values.min() >= 0):
        raise InputError("the prior must be finite and not negative")
    return np.log(values, where=values > 0, out=np.full(values.shape, -np.inf))
