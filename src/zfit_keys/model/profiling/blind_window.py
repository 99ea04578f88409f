"""The data of a fit while a smooth background has a blind window: there, the events that it expects."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..._errors import InputError, warn
from ...density.arrays import Array, gauss_rule
from ..cells import bins_of
from ..data.datasets import Counts, Dataset
from ..data.events import Events
from ..model import Channel, Model
from ..node import Node
from ..ranges import Range, overlap, ranges_of
from ..templates.template import Template
from ..values import Values
from .smoothness import SmoothSource

# The points that stand for the window's events. They resolve a peak of a hundredth of its width.
_PANELS, _ORDER = 128, 3


def blind_windows(model: Model) -> list[Range]:
    """Those that reach into a fit range."""
    return sorted({window for channel in model.channels for window in _windows(channel)})


def _windows(channel: Channel) -> dict[Range, Template]:
    found = {}
    for node in channel.node.walk():
        if isinstance(node, Template) and isinstance(node.source, SmoothSource) and node.source.blind:
            if len(channel.names) > 1:
                raise InputError(
                    f"{node.frame.label} has a blind window, which needs a fit in one observable"
                )
            if overlap([node.source.blind], ranges_of(channel.range.norm)):
                found[node.source.blind] = node
    return found


def without_blind_events(model: Model, datasets: Sequence[Dataset]) -> list[Dataset]:
    found = list(datasets)
    for number, channel in enumerate(model.channels):
        for (lo, hi), template in _windows(channel).items():
            if model.formula is not None:
                raise InputError(f"a blind window needs one of zfit's likelihoods, not a {model.kind}")
            plain = dataclasses.replace(template, tilt=None)
            fill = _filled_events if channel.edges is None else _filled_bins
            found[number] = fill(channel, found[number], plain, (lo, hi), model.start)
            warn(
                f"the window from {lo:g} to {hi:g} is blind: the events that {template.frame.label} expects "
                "there stand in for the data, so only errors and expected limits mean anything"
            )
    return found


def _filled_events(channel: Channel, dataset: Dataset, node: Node, window: Range, row: Array) -> Counts:
    if (chunks := dataset.chunks()) is None:
        raise InputError("a blind window needs the events themselves, and an iterator cannot be read again")
    x, weights, variances = Events.joined(list(chunks), 1).points()
    if isinstance(dataset, Counts):
        variances = dataset.points(0).variances
    seen = (x[:, 0] <= window[0]) | (x[:, 0] >= window[1])
    pieces = overlap([window], ranges_of(channel.range.norm))
    rules = [gauss_rule(np.linspace(*piece, _PANELS + 1), _ORDER) for piece in pieces]
    nodes, widths = (np.concatenate(column).ravel() for column in zip(*rules, strict=True))
    shares = widths * node.density(channel.cells(nodes[:, None]), channel.range.norm)(Values.at(row)).value[0]
    kept = weights[seen], variances[seen]
    filled = (np.append(sums, shares * sums.sum() / _seen_share(shares)) for sums in kept)
    return Counts(np.vstack([x[seen], nodes[:, None]]), *filled)


def _filled_bins(channel: Channel, dataset: Dataset, node: Node, window: Range, row: Array) -> Counts:
    """Every bin that touches the window is hidden."""
    assert channel.edges is not None
    (edges,), (_, *sums) = channel.edges.values(), dataset.points(0)
    hidden = (edges[1:] > window[0]) & (edges[:-1] < window[1])
    shares = node.density(bins_of(channel.edges), channel.range.norm)(Values.at(row)).value[0]
    scaled = shares / _seen_share(shares[hidden])
    return Counts.in_bins(*(np.where(hidden, scaled * column[~hidden].sum(), column) for column in sums))


def _seen_share(hidden: Array) -> float:
    if not hidden.sum() < 1 - 1e-6:
        raise InputError("the blind window covers the whole fit range")
    return float(1 - hidden.sum())
