"""Non-parametric parameter estimation: αPDE (Knuteson, Miettinen and Holmström, arXiv:physics/0108002)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, warn
from ..density.arrays import Array, log_or_minus_infinity, numeric, query
from ..density.constraints import contains
from ..density.containers import by_name
from ..density.domain import is_sequence
from ..density.models.interface import DensityModel
from ..density.models.sections import LEAST_DENSITY
from ..density.sample import as_sample, report_outside
from ..density.settings import Options
from ..density.typing import AxisKey, EventsLike
from ..estimates.estimate import Estimate, axis_index, model_of
from ..estimates.estimation import check_finished, check_options
from .flat_parameters import with_flat_parameters
from .posterior_result import NEGLIGIBLE_LOG, Posterior

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Nodes along each axis of the grid on which the likelihood is summed, for one and for two parameters.
_NODES = {1: 161, 2: 33}
# The grid closes in on the peak, with a margin of some steps, until that would shrink it only a little.
_MOST_ZOOMS = 6
_MARGIN_STEPS = 2
_SLIGHT_SHRINKING = 0.6
# On an open side, a parameter's range leaves out this share of the simulation.
_OPEN_TAIL = 0.002
# With fewer simulated events per observed one, the simulation's noise rivals the interval.
_SIMULATED_PER_OBSERVED = 50
# A floor of a tenth of an event, spread over ten kernel widths along each feature.
_FLOOR_EVENTS = 0.1
_FLOOR_WIDTHS = 10
# Parameter values that were simulated less densely than this share of the densest are not covered.
_LEAST_COVERAGE = 1e-3
_PAIRS_AT_ONCE = 2**18

Prior = Callable[..., ArrayLike]


def posterior(
    simulation: Estimate | EventsLike,
    observed: EventsLike,
    parameters: AxisKey | Sequence[AxisKey] = -1,
    *,
    prior: Prior | None = None,
    weights: ArrayLike | None = None,
    **options: Unpack[Options],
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

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> mass = rng.uniform(150, 200, 5000)
        >>> simulation = np.column_stack([rng.normal(0.9 * mass, 5), mass])
        >>> observed = rng.normal(0.9 * 172, 5, 50)
        >>> round(zk.posterior(simulation, observed).maximum)
        172
    """
    if prior is not None and not callable(prior):
        raise InputError(f"the prior must be a function of the parameters, not {type(prior).__name__}")
    if isinstance(simulation, Estimate):
        check_finished("the simulation", weights, options)
        axes = _parameter_axes(parameters, simulation.names, simulation.ndim)
        joint = simulation
    else:
        check_options(options)
        sample = as_sample(simulation, weights)
        axes = _parameter_axes(parameters, sample.names, sample.ndim)
        joint = with_flat_parameters(sample, axes, options)
    model = model_of(joint)
    features = [axis for axis in range(joint.ndim) if axis not in axes]
    events = _observed(observed, model, features)
    if len(events) > joint.effective_size / _SIMULATED_PER_OBSERVED:
        warn(
            f"{joint.effective_size:.0f} simulated events are few for {len(events)} observed: "
            "their noise is not in the interval"
        )

    def log_posterior(nodes: Array) -> Array:
        logs = _log_likelihood(model, axes, features, events, nodes.reshape(-1, len(axes)))
        return logs.reshape(nodes.shape[:-1]) + _log_prior(prior, nodes)

    bounds = np.array([model.finite_range(axis, _OPEN_TAIL) for axis in axes])
    grid, logs = _around_the_peak(log_posterior, bounds)
    names = [joint.names[axis] if joint.names else f"column {axis}" for axis in axes]
    result = Posterior(names, grid, logs, joint, len(events))
    for name, peak, ends in zip(names, np.atleast_1d(result.maximum), bounds, strict=True):
        if peak in ends and len(events) > 1:
            warn(f"the maximum of {name} is at the end of the simulated range, {peak:g}")
    return result


def _around_the_peak(log_posterior: Callable[[Array], Array], bounds: Array) -> tuple[list[Array], Array]:
    """A grid that holds nearly all of the probability and little else, and the logarithms on it."""
    limits = bounds
    for _ in range(_MOST_ZOOMS):
        grid = [np.linspace(lo, hi, _NODES[len(bounds)]) for lo, hi in limits]
        nodes = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
        logs = log_posterior(nodes)
        if not np.isfinite(logs.max()):
            raise InputError(
                "the prior is zero at every point tried: it is outside the simulated range, "
                "or narrower than a hundredth of it"
            )
        likely = nodes[logs > logs.max() - NEGLIGIBLE_LOG]
        steps = np.diff(limits) / (len(nodes) - 1)
        narrowed = np.column_stack([likely.min(axis=0), likely.max(axis=0)]) + _MARGIN_STEPS * steps * (-1, 1)
        if (np.diff(narrowed) > _SLIGHT_SHRINKING * np.diff(limits)).all():
            break
        limits = np.clip(narrowed, bounds[:, :1], bounds[:, 1:])
    return grid, logs


def _parameter_axes(
    parameters: AxisKey | Sequence[AxisKey], names: Sequence[str] | None, ndim: int
) -> list[int]:
    wanted = parameters if is_sequence(parameters) else [parameters]
    axes = [axis_index(key, names, ndim, "column") for key in wanted]
    if not 1 <= len(set(axes)) == len(axes) <= min(2, ndim - 1):
        raise InputError("the simulation needs one or two parameter columns, and at least one feature")
    return axes


def _observed(observed: EventsLike, model: DensityModel, features: list[int]) -> Array:
    names = [model.info.names[axis] for axis in features] if model.info.names else None
    events = query(by_name(names, observed), "observed")
    events = events.reshape(-1, 1) if len(features) == 1 and events.ndim < 2 else np.atleast_2d(events)
    if events.shape[1:] != (len(features),):
        raise InputError(f"the observed events must have shape (n, {len(features)}), not {events.shape}")
    inside = contains([model.settings.axes[axis] for axis in features], (), events)
    if not inside.any():
        raise InputError(f"none of the {len(events)} observed event(s) is inside the bounds")
    report_outside(inside.sum(), (~inside).sum())
    return events[inside]


def _log_likelihood(
    model: DensityModel, axes: list[int], features: list[int], events: Array, nodes: Array
) -> Array:
    """Σ ln f(x | α) at each node α; −∞ where nothing was simulated."""
    widths = np.array([model.bandwidth_range(axis)[1] for axis in range(model.ndim)])
    simulated = model.marginal_density(axes, nodes)
    least = max(_LEAST_COVERAGE * simulated.max(), LEAST_DENSITY / widths[axes].prod())
    covered = np.flatnonzero(simulated > least)
    # The floor is the same for every α, so one event beyond all kernels does not decide.
    floor = _FLOOR_EVENTS / model.info.effective_size / np.prod(_FLOOR_WIDTHS * widths[features])
    logs = np.full(len(nodes), -np.inf)
    for batch in np.array_split(covered, max(len(covered) * len(events) // _PAIRS_AT_ONCE, 1)):
        pairs = np.empty((len(batch), len(events), model.ndim))
        pairs[:, :, features] = events
        pairs[:, :, axes] = nodes[batch, None]
        density = model.pdf(pairs.reshape(-1, model.ndim)).reshape(pairs.shape[:2])
        logs[batch] = np.log(density / simulated[batch, None] + floor).sum(axis=1)
    return logs


def _log_prior(prior: Prior | None, nodes: Array) -> Array | float:
    if prior is None:
        return 0.0
    values = numeric(prior(*np.moveaxis(nodes, -1, 0)), "the prior").astype(float)
    try:
        values = np.broadcast_to(values, nodes.shape[:-1])
    except ValueError as error:
        raise InputError("the prior must return one number for each value of the parameters") from error
    if not (np.isfinite(values).all() and values.min() >= 0):
        raise InputError("the prior must be finite and not negative")
    return log_or_minus_infinity(values)
