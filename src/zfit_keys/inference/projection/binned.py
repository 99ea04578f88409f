"""A channel of a binned fit, in its own bins or in unions of them."""

from __future__ import annotations

import numpy as np

from ..._errors import InputError
from ...density.arrays import Array
from ...model.data.datasets import Dataset
from ...model.model import Channel
from ...model.values import Values
from .terms import TermGrid, labels_of_terms
from .view import Contents, Observable, Prediction, Region, ViewCells, is_within

# Edges that differ by less than this share of the narrowest bin are the same.
_SAME_EDGE = 1e-6


class BinnedView:
    """See `View`."""

    def __init__(self, channel: Channel, dataset: Dataset, row: Array) -> None:
        assert channel.edges is not None
        self.channel, self.label, self._edges, self._values = (
            channel,
            channel.label,
            channel.edges,
            Values.at(row),
        )
        shape, labels = [len(edges) - 1 for edges in self._edges.values()], channel.axis_labels
        self._counts, self._variances = (column.reshape(shape) for column in dataset.points(0)[1:])
        self._grid = TermGrid(channel.node, None, {}, self._edges, {})
        self.size = float(np.abs(self._counts).sum() ** 2 / (self._variances.sum() or 1))
        self.observables = {
            name: Observable(name, labels[name], edges[None, [0, -1]], edges=edges)
            for name, edges in self._edges.items()
        }

    def components(self, name: str | None) -> list[str]:
        return labels_of_terms(self.channel.node, None)

    def fine_edges(self, name: str) -> Array:
        return self._edges[name]

    def observed(self, cells: ViewCells, region: Region) -> Contents:
        sums = (self._gathered(contents, cells, region) for contents in (self._counts, self._variances))
        return Contents.without_events(*sums)

    def predicted(self, cells: ViewCells, region: Region, row: Array | None = None) -> Prediction:
        values = self._values if row is None else self._values.moved_to(row[None])
        masses, size = self._grid.masses(values)[:, 0], self.channel.size
        parts = np.array([self._gathered(term, cells, region) for term in masses / masses.sum()])
        if size is not None:
            return Prediction(size.at(values.rows[0]) * parts, np.zeros((1, *parts.shape[1:])))
        return Prediction(
            self._counts.sum() * parts, np.sqrt(self._variances.sum()) * parts.sum(axis=0)[None]
        )

    def _gathered(self, contents: Array, cells: ViewCells, region: Region) -> Array:
        for name, known in self._edges.items():
            centres = (known[1:] + known[:-1]) / 2
            edges = self._checked(name, cells.get(name, known[[0, -1]]))
            matrix = (centres[:, None] > edges[:-1]) & (centres[:, None] < edges[1:])
            if name in region:
                matrix &= is_within(self._checked(name, np.clip(region[name], known[0], known[-1])), centres)[
                    :, None
                ]
            if not matrix.any():
                raise InputError("the region holds no part of the fit range")
            contents = np.tensordot(contents, matrix, axes=(0, 0))
        ordered = np.moveaxis(contents, [list(self._edges).index(name) for name in cells], range(len(cells)))
        return ordered.reshape(ordered.shape[: len(cells)])

    def _checked(self, name: str, edges: Array) -> Array:
        known = self._edges[name]
        distances = np.abs(edges.ravel()[:, None] - known).min(axis=1)
        for edge in edges.ravel()[distances > _SAME_EDGE * np.diff(known).min()]:
            raise InputError(f"the fit is binned, and {edge:g} is not among the {len(known)} edges of {name}")
        return edges
