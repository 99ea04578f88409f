"""Whether a fit that has converged is the one that was meant."""

from __future__ import annotations

import numpy as np
from scipy.stats import qmc

from .._errors import warn
from ..density.arrays import Array
from ..fitting.problem import Solution
from ..model.cells import reordered
from ..model.composites import Sum
from ..model.data.datasets import Dataset, InMemory
from ..model.foreign import Foreign
from ..model.model import Channel
from ..model.profiling.smoothness import SmoothSource
from ..model.profiling.uses import uses_in
from ..model.templates.template import Template

# A density is searched for negative values at two to this power of points.
_SEARCH_POWER = 11
# Below this share of the highest value, a negative one is rounding.
_ROUNDING = 1e-9
# So many of the events are looked for in each template's sample, and this share of them must be found.
_PROBES, _FOUND_SHARE = 32, 0.9


def check_fit(solution: Solution) -> None:
    """Warn of what would make its numbers mean something else."""
    model = solution.model
    if solution.function.likelihood.impossible_weight(solution.row):
        warn("the model is zero at some of the events, so they have no say in the fit: widen the model")
    for channel, dataset in zip(model.channels, solution.problem.data.datasets, strict=True):
        _check_smooth_backgrounds(channel)
        if channel.edges is None:
            _check_sign(channel, solution.row)
            _check_independence(channel, dataset)


def _check_sign(channel: Channel, row: Array) -> None:
    node, boxes = channel.node, channel.node.frame.norm
    can_be_negative = any(
        isinstance(part, Foreign) or (isinstance(part, Sum) and part.shares(row).min() < 0)
        for part in node.walk()
    )
    if not (can_be_negative and np.isfinite(boxes).all()):
        return
    if len(node.names) == 1:
        shares = (np.arange(2**_SEARCH_POWER)[:, None] + 0.5) / 2**_SEARCH_POWER
    else:
        shares = qmc.Sobol(len(node.names), seed=0).random_base2(_SEARCH_POWER)
    points = np.concatenate([box[:, 0] + shares * np.ptp(box, axis=1) for box in boxes])
    density = np.nan_to_num(node.at_events(points, row))
    if (negative := density < -_ROUNDING * density.max()).any():
        ends = zip(node.names, points[negative].min(axis=0), points[negative].max(axis=0), strict=True)
        where = ", ".join(f"{name} from {lo:.4g} to {hi:.4g}" for name, lo, hi in ends)
        warn(
            f"the fitted density of {node.frame.label} is negative in {100 * negative.mean():.2g} % of its "
            f"range ({where}), where there are no events. That inflates it elsewhere, and biases the fit: "
            "narrow the range, limit the parameters, or take a model that stays positive"
        )


def _check_smooth_backgrounds(channel: Channel) -> None:
    for use in uses_in(channel.node):
        if use.neighbours and use.template.tilt is None and _stands_for_data(use.template):
            warn(
                f"{use.template.frame.label} is not profiled, so it keeps what it has absorbed of a signal, "
                "and the errors are too small: pass profile=True"
            )


def _stands_for_data(template: Template) -> bool:
    return isinstance(template.source, SmoothSource) and template.source.is_data


def _check_independence(channel: Channel, dataset: Dataset) -> None:
    if not isinstance(dataset, InMemory) or len(dataset.events.values) < _PROBES:
        return
    for use in uses_in(channel.node):
        template = use.template
        if _stands_for_data(template) or not (use.neighbours and set(template.names) <= set(channel.names)):
            continue
        if _is_made_of(template, reordered(dataset.events.values, channel.names, template.names)):
            warn(
                f"the template {template.frame.label} is made from the very events that are fitted, so it "
                "absorbs the other components: make it from a simulation, sidebands or a control sample"
            )


def _is_made_of(template: Template, events: Array) -> bool:
    model = template.source.model
    if model.training is None or model.info.entries < _FOUND_SHARE * len(events):
        return False
    if not model.training.holds_events:
        spread = np.ptp(events[:: len(events) // _PROBES], axis=0)
        return model.info.entries == len(events) and bool(
            (abs(events.mean(axis=0) - model.centre) < 1e-9 * spread).all()
        )
    values, probes = model.training.values[:, 0], events[:: len(events) // _PROBES, 0]
    if not (values == probes[0]).any() and not (values == probes[1]).any():
        return False
    # Rounded values coincide by chance, but then they also repeat.
    distinct, counts = np.unique(values, return_counts=True)
    return (
        len(distinct) > _FOUND_SHARE * len(values)
        and np.isin(probes, distinct[counts == 1]).mean() > _FOUND_SHARE**2
    )
