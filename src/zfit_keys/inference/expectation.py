"""The events that a model expects, as counts at fixed points: the bins of a binned fit, or a quadrature."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from .._errors import InputError
from ..density.arrays import Array
from ..model.cells import points_in
from ..model.data.datasets import Dataset
from ..model.data.events import Events
from ..model.model import Channel, Model
from ..model.values import Values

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
        points: Of shape (n, d), or (n, 0) for bins.
        null: The counts without signal.
        signal: Those with some.
    """

    points: Array
    null: Array
    signal: Array


def expected_counts(model: Model, datasets: Sequence[Dataset], null: Array, signal: Array) -> list[Expected]:
    """For each channel, at two rows of values.

    Raises:
        InputError: If the loss does not say which events it expects.
    """
    if model.formula is not None:
        raise InputError(
            f"a {model.kind} does not say which events it expects. "
            "Use one of zfit's likelihoods, with any further term as a SimpleConstraint"
        )
    found = []
    for channel, dataset in zip(model.channels, datasets, strict=True):
        if channel.edges is None:
            found.append(_quadrature(channel, dataset, np.array([null, signal])))
        else:
            found.append(
                Expected(
                    dataset.points(0).values, *(bin_counts(channel, dataset, row) for row in (null, signal))
                )
            )
    return found


def bin_counts(channel: Channel, dataset: Dataset, row: Array) -> Array:
    with np.errstate(all="ignore"):
        counts = channel.expected(channel.cells(np.empty(0)))(Values.at(row)).value[0]
    return counts * expected_total(channel, dataset, row) if channel.size is None else counts


def expected_total(channel: Channel, dataset: Dataset, row: Array) -> float:
    """A fit that is not extended takes the total as it was observed."""
    return float(dataset.points(0).weights.sum() if channel.size is None else channel.size.at(row))


def _quadrature(channel: Channel, dataset: Dataset, rows: Array) -> Expected:
    """Evenly spread points, thinned so that many stay where the events are and where the signal is."""
    is_line = len(channel.names) == 1
    for power in _TRIED_1D if is_line else _TRIED:
        points, volume = _even_points(channel, dataset, power)
        without, with_signal = volume * _densities(channel, points, rows)
        change = with_signal - without
        parts = [part for part in (without, np.abs(change)) if part.sum() > _NO_CHANGE]
        if _is_resolved(without, with_signal, parts):
            break
    else:
        raise InputError(
            f"the events that {channel.node.frame.label} expects cannot be found: it is too narrow for its "
            "range, or not normalised"
        )
    importance = sum((part / part.sum() for part in parts), np.full(len(points), 0.1 / len(points)))
    order = np.arange(len(points)) if is_line else _by_signal_share(without, with_signal)
    chosen, factors = _thinned(importance[order], _KEPT_1D if is_line else _KEPT)
    kept = order[chosen]
    totals = [expected_total(channel, dataset, row) for row in rows]
    return Expected(
        points[kept], totals[0] * factors * without[kept], totals[1] * factors * with_signal[kept]
    )


def _even_points(channel: Channel, dataset: Dataset, power: int) -> tuple[Array, Array]:
    """Points and their volumes. Observables that the model is only conditional on are taken from the data."""
    names, boxes = channel.range.names, channel.range.norm
    is_given = np.isin(names, list(channel.node.given))
    lower, widths = boxes[:, ~is_given, 0], np.ptp(boxes[:, ~is_given], axis=2)
    if not np.isfinite(widths).all():
        raise InputError(
            f"the events that {channel.node.frame.label} expects cannot be found in an infinite range"
        )
    if len(names) == 1:
        unit = (np.arange(2**power)[:, None] + 0.5) / 2**power
    else:
        unit = qmc.Sobol(len(names) + 1, seed=0).random_base2(power)
    points = np.empty((len(boxes), len(unit), len(names)))
    points[..., ~is_given] = lower[:, None] + widths[:, None] * unit[:, : widths.shape[1]]
    volumes = np.outer(widths.prod(axis=1), np.full(len(unit), 1 / len(unit)))
    if is_given.any():
        events = Events.joined(list(dataset.chunks() or ()), len(names)).points()
        if not len(events.values):
            raise InputError(
                f"{channel.node.frame.label} is conditional, and there are no events to be given"
            )
        sizes = np.cumsum(np.abs(events.weights))
        rows = np.searchsorted(sizes, unit[:, -1] * sizes[-1])
        points[..., is_given] = events.values[rows][:, is_given]
        volumes *= np.sign(events.weights[rows]) * sizes[-1] / events.weights.sum()
    return points.reshape(-1, len(names)), volumes.ravel()


def _densities(channel: Channel, points: Array, rows: Array) -> Array:
    """Zero where a hypothesis expects no event at all, and so has no density."""
    with np.errstate(all="ignore"):
        found = channel.node.density(points_in(channel.names, points))(
            Values.at(rows[0]).moved_to(rows)
        ).value
    return np.broadcast_to(np.maximum(np.nan_to_num(found), 0), (len(rows), len(points)))


def _is_resolved(without: Array, with_signal: Array, parts: Sequence[Array]) -> bool:
    # A null hypothesis that expects no event at all has no density.
    if abs(with_signal.sum() - 1) > _MISSED:
        return False
    change = with_signal - without
    if without.any() and abs(change.sum()) > _MISSED * np.abs(change).sum() + _NO_CHANGE:
        return False
    return all(part.sum() ** 2 > _FEWEST * (part @ part) for part in parts)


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
    null = np.concatenate([channel.null for channel in expected])
    signal = np.concatenate([channel.signal for channel in expected])
    both = (null > 0) & (signal > 0)
    sizes = np.abs(np.log(signal[both]) - np.log(null[both]))
    second, third = null[both] @ sizes**2, null[both] @ sizes**3
    # Signal where there is no background at all makes the ratio as skewed as it can be.
    if signal[~both].sum() > _MISSED * np.abs(signal - null).sum() or not third > 0:
        return 0.0
    return float(second * (second / third) ** 2)
