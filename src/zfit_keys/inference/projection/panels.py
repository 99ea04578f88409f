"""Cells along one observable that are narrow enough to draw the model as a curve."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...density.arrays import Array
from ...density.typing import Interval
from ...model.node import Node, inputs_within
from ...model.quadrature import gauss_nodes

_EVEN_PANELS, _QUANTILE_PANELS = 128, 64
# A panel is halved until that changes a PDF's integral over it by less than this.
_TOLERANCE = 1e-8
_MOST_HALVINGS = 24
# A PDF that is noisy, or rough everywhere, would be halved without end.
_MOST_ROUGH_PANELS = 512
# Shares of the range on both sides of a parameter's value, in case a peak lies there that no event shows.
_GRADING = 4.0 ** -np.arange(4, 12)


class AxisPanels:
    """Panels that are narrow where the events are dense, and where the model changes quickly.

    Args:
        limits: The ends of the axis.
        sample: Some of the events.
        lines: The factors of the model that have this observable alone.
        row: The fitted values.
    """

    def __init__(self, limits: Interval, sample: Array, lines: Sequence[Node], row: Array) -> None:
        self._limits, self._sample, self._lines, self._row = limits, sample, lines, row

    def coarse(self, count: int) -> Array:
        """About so many, for a PDF of several observables."""
        return self._mixed(count // 2, count // 2)

    @functools.cached_property
    def fine(self) -> Array:
        """Enough for every one of the `lines`, at the fitted values."""
        edges = self._mixed(_EVEN_PANELS, _QUANTILE_PANELS)
        for node in self._lines:
            edges = _refined(np.union1d(edges, self._near_peaks(node)), node, self._row)
        return edges

    def _mixed(self, even: int, by_events: int) -> Array:
        quantiles = np.quantile(self._sample, np.linspace(0, 1, by_events + 1)) if len(self._sample) else []
        return np.union1d(np.linspace(*self._limits, even + 1), quantiles)

    def _near_peaks(self, node: Node) -> Array:
        lo, hi = self._limits
        places = [entry.value for entry in inputs_within([node], self._row) if entry.is_place]
        points = np.add.outer(places, (hi - lo) * np.concatenate([-_GRADING, [0], _GRADING]))
        return points[(points > lo) & (points < hi)]


def _refined(edges: Array, node: Node, row: Array) -> Array:
    lower, upper = edges[:-1], edges[1:]
    nodes, weights = gauss_nodes(np.array([0.0, 1.0]), 2)
    half_nodes, half_weights = gauss_nodes(np.array([0.0, 0.5, 1.0]), 2)
    nodes, difference = np.append(nodes, half_nodes), np.append(weights, -half_weights)
    for _ in range(_MOST_HALVINGS):
        x = lower[:, None] + (upper - lower)[:, None] * nodes
        values = node.at_events(x.reshape(-1, 1), row).reshape(x.shape)
        rough = np.abs(values @ difference) * (upper - lower) > _TOLERANCE
        if not 0 < rough.sum() <= _MOST_ROUGH_PANELS:
            break
        middle = (lower + upper)[rough] / 2
        edges = np.union1d(edges, middle)
        lower, upper = np.append(lower[rough], middle), np.append(middle, upper[rough])
    return edges
