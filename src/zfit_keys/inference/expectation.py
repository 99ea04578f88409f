"""The events that a model expects, as counts at fixed points: the bins of a binned fit, or a quadrature."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import zfit
from scipy.stats import qmc

from .._errors import InputError
from ..density.arrays import Array
from ..fitting.channel import Channel
from ..fitting.loss_kinds import BINNED_CHI2, BINNED_NLL, behaves_like
from ..fitting.parameters import assign, value_of
from ..fitting.structure import conditioned_on
from ..model.data.datasets import Dataset
from ..model.data.events import Events, Nodes
from .profile import Profile, Values

# A density is tried at two to these powers of points in turn, in one and in more dimensions.
_TRIED_1D, _TRIED = (12, 15, 18, 21), (15, 18, 21)
# This many of them are kept, which gives a limit to a few parts in a thousand.
_KEPT_1D, _KEPT = 2**10, 2**13
# The points resolve a function if they find its integral to this share, and this many of them carry it.
_MISSED, _FEWEST = 0.01, 300
# A change of a normalised density by less than this in all is rounding: the parameter changes only the yield.
_NO_CHANGE = 1e-9


class Expected(NamedTuple):
    """One channel's counts under two hypotheses.

    Attributes:
        points: Of shape (n, d); None for bins.
        null: The counts without signal.
        signal: Those with some.
    """

    points: Array | None
    null: Array
    signal: Array


def expected_counts(profile: Profile, null: Values, signal: Values) -> list[Expected]:
    """For each channel.

    Raises:
        InputError: If the loss does not say which events it expects.
    """
    likelihood, loss = profile.likelihood, profile.likelihood.loss
    if likelihood.channels:
        return [_quadrature(profile, place, null, signal) for place in range(len(likelihood.channels))]
    if not behaves_like(loss, BINNED_NLL + BINNED_CHI2):
        raise InputError(
            f"a {type(loss).__name__} does not say which events it expects. "
            "Use one of zfit's likelihoods, with any further term as a SimpleConstraint"
        )
    pairs = zip(bin_counts(loss, null), bin_counts(loss, signal), strict=True)
    return [Expected(None, *pair) for pair in pairs]


def bin_counts(loss: zfit.interface.ZfitLoss, values: Values) -> list[Array]:
    assign(values, values.values())
    return [
        np.asarray(model.counts(data) if loss.is_extended else np.sum(data.values()) * model.rel_counts(data))
        for model, data in zip(loss.model, loss.data, strict=True)
    ]


def expected_total(channel: Channel, dataset: Dataset, extended: bool) -> float:
    """At the parameters' present values. A fit that is not extended takes the total as it was observed."""
    return value_of(channel.model.get_yield()) if extended else float(dataset.nodes(0).weights.sum())


def _quadrature(profile: Profile, place: int, null: Values, signal: Values) -> Expected:
    """Evenly spread points, thinned so that many stay where the events are and where the signal is."""
    channel, dataset = profile.likelihood.channels[place], profile.datasets[place]
    is_line = channel.model.n_obs == 1
    for power in _TRIED_1D if is_line else _TRIED:
        points, volume = _even_points(channel, dataset, power)
        without, with_signal = (volume * own for own in _densities(profile, place, points, [null, signal]))
        change = with_signal - without
        parts = [own for own in (without, np.abs(change)) if own.sum() > _NO_CHANGE]
        if _is_resolved(without, with_signal, parts):
            break
    else:
        raise InputError(
            f"the events that {channel.model.label} expects cannot be found: it is too narrow for its range, "
            "or not normalised"
        )
    importance = sum((own / own.sum() for own in parts), np.full(len(points), 0.1 / len(points)))
    order = np.arange(len(points)) if is_line else _by_signal_share(without, with_signal)
    chosen, factors = _thinned(importance[order], _KEPT_1D if is_line else _KEPT)
    kept = order[chosen]
    counts = []
    for values, masses in ((null, without), (signal, with_signal)):
        assign(values, values.values())
        total = expected_total(channel, dataset, profile.likelihood.loss.is_extended)
        counts.append(total * factors * masses[kept])
    return Expected(points[kept], *counts)


def _even_points(channel: Channel, dataset: Dataset, power: int) -> tuple[Array, Array]:
    """Points and their volumes. Observables that the model is only conditional on are taken from the data."""
    names, boxes = channel.range.names, channel.range.norm
    is_given = np.isin(names, list(conditioned_on(channel.model)))
    lower, widths = boxes[:, ~is_given, 0], np.ptp(boxes[:, ~is_given], axis=2)
    if not np.isfinite(widths).all():
        raise InputError(
            f"the events that {channel.model.label} expects cannot be found in an infinite range"
        )
    if len(names) == 1:
        unit = (np.arange(2**power)[:, None] + 0.5) / 2**power
    else:
        unit = qmc.Sobol(len(names) + 1, seed=0).random_base2(power)
    points = np.empty((len(boxes), len(unit), len(names)))
    points[..., ~is_given] = lower[:, None] + widths[:, None] * unit[:, : widths.shape[1]]
    volumes = np.outer(widths.prod(axis=1), np.full(len(unit), 1 / len(unit)))
    if is_given.any():
        events = Events.joined(list(dataset.chunks() or ()), len(names)).nodes()
        if not len(events.values):
            raise InputError(f"{channel.model.label} is conditional, and there are no events to be given")
        sizes = np.cumsum(np.abs(events.weights))
        rows = np.searchsorted(sizes, unit[:, -1] * sizes[-1])
        points[..., is_given] = events.values[rows][:, is_given]
        volumes *= np.sign(events.weights[rows]) * sizes[-1] / events.weights.sum()
    return points.reshape(-1, len(names)), volumes.ravel()


def _densities(profile: Profile, place: int, points: Array, hypotheses: Sequence[Values]) -> list[Array]:
    """One channel's, from the back end that the fit has already prepared."""
    nodes = [Nodes.without_weight(np.empty((0, own.model.n_obs))) for own in profile.likelihood.channels]
    nodes[place] = Nodes.without_weight(points)
    backend = profile.likelihood.backend(list(profile.start))
    objective, densities = backend.objective(nodes), []
    for values in hypotheses:
        logs = objective(np.array([values.get(own, value_of(own)) for own in backend.params])).log_densities
        densities.append(np.nan_to_num(np.exp(logs[place])) if logs else np.zeros(len(points)))
    return densities


def _is_resolved(without: Array, with_signal: Array, parts: Sequence[Array]) -> bool:
    # A null hypothesis that expects no event at all has no density.
    if abs(with_signal.sum() - 1) > _MISSED:
        return False
    change = with_signal - without
    if without.any() and abs(change.sum()) > _MISSED * np.abs(change).sum() + _NO_CHANGE:
        return False
    return all(own.sum() ** 2 > _FEWEST * (own @ own) for own in parts)


def _by_signal_share(without: Array, with_signal: Array) -> Array:
    """An order to thin points in. In Sobol's own, every second point lies in the same half of the range."""
    shuffled = np.random.default_rng(0).permutation(len(without))
    share = np.divide(with_signal, without + with_signal, out=np.zeros(len(without)), where=with_signal != 0)
    return shuffled[np.argsort(share[shuffled], kind="stable")]


def _thinned(importance: Array, count: int) -> tuple[Array, Array]:
    """Systematic sampling: the places of about so many points, and how many points each stands for."""
    chances = np.minimum(np.abs(importance) * count / np.abs(importance).sum(), 1)
    passed = np.floor(np.cumsum(chances) + 0.5)
    kept = np.flatnonzero(np.diff(passed, prepend=0))
    return kept, 1 / chances[kept]


def effective_background(expected: Sequence[Expected]) -> float:
    """The background of the counting experiment whose log-likelihood ratio is as skewed as this one's."""
    null = np.concatenate([np.ravel(own.null) for own in expected])
    signal = np.concatenate([np.ravel(own.signal) for own in expected])
    both = (null > 0) & (signal > 0)
    sizes = np.abs(np.log(signal[both]) - np.log(null[both]))
    second, third = null[both] @ sizes**2, null[both] @ sizes**3
    # Signal where there is no background at all makes the ratio as skewed as it can be.
    if signal[~both].sum() > _MISSED * np.abs(signal - null).sum() or not third > 0:
        return 0.0
    return float(second * (second / third) ** 2)
