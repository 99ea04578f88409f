"""The shape that a profiled fit found for a template."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...density.arrays import Array
from ..templates.grid import divided
from .family import Family

# Into so many parts each cell is cut for a curve.
_PARTS = 8


@dataclass(frozen=True)
class TemplateCurves:
    """A template along one axis, as mean densities in narrow cells. Each is normalised to one.

    Attributes:
        edges: Those of the cells.
        before: The estimate.
        after: The template at the fitted coefficients.
        error: The standard deviation of `after`.
    """

    edges: Array
    before: Array
    after: Array
    error: Array


@dataclass(frozen=True)
class FittedTemplate:
    """A template with its fitted coefficients and their covariance, before any shift or scale.

    `observables` holds the label of each by its name.
    """

    name: str
    observables: dict[str, str]
    family: Family
    coefficients: Array
    covariance: Array

    def curves(self, axis: int = 0) -> TemplateCurves:
        """Integrated over the other axes."""
        edges, whole = self.family.grid.edges[axis], self.family.whole
        cells = np.searchsorted(edges[1:-1], self.family.nodes[:, axis], "right")

        def densities(masses: Array) -> Array:
            return np.bincount(cells, masses, len(edges) - 1) / np.diff(edges)

        masses = whole.tilted(self.coefficients)[1]
        mean = masses @ whole.features
        slopes = np.array([densities(masses * feature) for feature in (whole.features - mean).T])
        error = np.sqrt(np.maximum(np.einsum("ic,ij,jc->c", slopes, self.covariance, slopes), 0))
        curves = TemplateCurves(edges, densities(whole.masses / whole.masses.sum()), densities(masses), error)
        return curves if self.family.grid.ndim < 3 else self._finer(curves, axis)

    def _finer(self, coarse: TemplateCurves, axis: int) -> TemplateCurves:
        """The cells of three dimensions are few. They follow the smooth tilt, but not the estimate."""
        edges = divided(coarse.edges, _PARTS * (len(coarse.edges) - 1))
        bins, pieces = list(self.family.grid.box), self.family.base.pieces
        bins[axis] = edges
        masses = np.array(pieces.shares) @ [model.bin_probabilities(bins).ravel() for model in pieces.models]
        before = masses / masses.sum() / np.diff(edges)
        x, middles = ((ends[1:] + ends[:-1]) / 2 for ends in (edges, coarse.edges))
        after, error = (
            before * np.interp(x, middles, curve / (coarse.before + 1e-300))
            for curve in (coarse.after, coarse.error)
        )
        return TemplateCurves(edges, before, after, error)
