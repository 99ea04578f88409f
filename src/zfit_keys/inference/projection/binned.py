"""A channel of a binned fit, in its own bins or in unions of them."""

from __future__ import annotations

import numpy as np
import zfit

from ..._errors import InputError
from ...bridge.spaces import boxes, labels_of
from ...density.arrays import Array
from ...fitting.parameters import value_of, values_of
from ...pdf.structure import components
from .masses import Grid
from .panels import AxisPanels
from .terms import given_label, labels_of_parts, terms_of
from .view import Cells, Contents, Observable, Prediction, Region, is_within

# Edges that differ by less than this share of the narrowest bin are the same.
_SAME_EDGE = 1e-6


class BinnedView:
    """See `View`."""

    def __init__(self, model: zfit.pdf.BaseBinnedPDF, data: zfit.data.BinnedData, is_extended: bool) -> None:
        self._model, self._is_extended = model, is_extended
        self._data = data = data.with_obs(model.obs)
        self._counts = np.asarray(data.values(), dtype=float)
        self._variances = (
            self._counts if data.variances() is None else np.asarray(data.variances(), dtype=float)
        )
        self._edges = {axis.name: np.asarray(axis.edges, dtype=float) for axis in data.axes}
        self._grid = Grid({}, self._edges, {name: self._axis_panels(name) for name in self._edges})
        labels = labels_of(model.space)
        self.label = given_label(model)
        self.size = float(np.abs(self._counts).sum() ** 2 / (self._variances.sum() or 1))
        self.observables = {
            name: Observable(name, labels[name], edges[None, [0, -1]], edges=edges)
            for name, edges in self._edges.items()
        }

    def components(self, name: str | None) -> list[str]:
        if type(self._model) is zfit.pdf.BinnedSumPDF:
            return labels_of_parts(self._model.pdfs)
        return (
            [term.label for term in terms_of(self._model.pdfs[0], None)]
            if self._is_integrated(self._model)
            else [""]
        )

    def fine_edges(self, name: str) -> Array:
        return self._edges[name]

    def observed(self, cells: Cells, region: Region) -> Contents:
        sums = (self._gathered(own, cells, region) for own in (self._counts, self._variances))
        return Contents.without_events(*sums)

    def predicted(self, cells: Cells, region: Region, moved: zfit.Parameter | None = None) -> Prediction:
        parts = np.array([self._gathered(own, cells, region) for own in self._parts(self._model, moved)])
        if self._is_extended:
            return Prediction(parts, np.zeros((1, *parts.shape[1:])))
        return Prediction(
            self._counts.sum() * parts, np.sqrt(self._variances.sum()) * parts.sum(axis=0)[None]
        )

    def _parts(self, pdf: zfit.pdf.BaseBinnedPDF, moved: zfit.Parameter | None) -> list[Array]:
        """The counts of each term of a sum, or their shares."""
        extended = self._is_extended
        if type(pdf) is zfit.pdf.BinnedSumPDF:
            shares = np.ones(len(pdf.pdfs)) if extended else values_of(pdf.params.values())
            pairs = zip(shares, pdf.pdfs, strict=True)
            return [share * np.sum(self._parts(part, moved), axis=0) for share, part in pairs]
        if not self._is_integrated(pdf):
            return [
                np.asarray(pdf.counts(self._data) if extended else pdf.rel_counts(self._data), dtype=float)
            ]
        # zfit would trace a graph for its integrals at every call.
        masses = np.array([self._grid.term_masses(term, moved)[0] for term in terms_of(pdf.pdfs[0], None)])
        return list(masses / masses.sum() * (value_of(pdf.get_yield()) if extended else 1))

    def _is_integrated(self, pdf: zfit.pdf.BaseBinnedPDF) -> bool:
        """True for an unbinned PDF that is normalised on these bins."""
        if type(pdf) is not zfit.pdf.BinnedFromUnbinnedPDF or pdf.obs != self._model.obs:
            return False
        return np.array_equal(boxes(pdf.pdfs[0].norm), [[own[[0, -1]] for own in self._edges.values()]])

    def _axis_panels(self, name: str) -> AxisPanels:
        edges = self._edges[name]
        lines = [
            pdf for pdf in components(self._model) if isinstance(pdf, zfit.pdf.BasePDF) and pdf.obs == (name,)
        ]
        return AxisPanels((edges[0], edges[-1]), edges, lines)

    def _gathered(self, contents: Array, cells: Cells, region: Region) -> Array:
        for name, own in self._edges.items():
            centres = (own[1:] + own[:-1]) / 2
            edges = self._checked(name, cells.get(name, own[[0, -1]]))
            matrix = (centres[:, None] > edges[:-1]) & (centres[:, None] < edges[1:])
            if name in region:
                matrix &= is_within(self._checked(name, np.clip(region[name], own[0], own[-1])), centres)[
                    :, None
                ]
            if not matrix.any():
                raise InputError("the region holds no part of the fit range")
            contents = np.tensordot(contents, matrix, axes=(0, 0))
        ordered = np.moveaxis(contents, [list(self._edges).index(name) for name in cells], range(len(cells)))
        return ordered.reshape(ordered.shape[: len(cells)])

    def _checked(self, name: str, edges: Array) -> Array:
        own = self._edges[name]
        distances = np.abs(edges.ravel()[:, None] - own).min(axis=1)
        for edge in edges.ravel()[distances > _SAME_EDGE * np.diff(own).min()]:
            raise InputError(f"the fit is binned, and {edge:g} is not among the {len(own)} edges of {name}")
        return edges
