"""One observable of one channel, as a plot shows it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from ...density.arrays import Array
from .chi_square import Comparison, GoodnessOfFit, chi_square, with_neighbours
from .fitted_model import FittedModel
from .view import Contents, Observable, Region, View, common_ranges

# Edges nearer to each other than this share of the axis are one.
_SAME_EDGE = 1e-12


@dataclass(frozen=True)
class Projection:
    """Events in bins, and the model in those and in finer cells.

    Attributes:
        edges: Those of the bins.
        widths: How much of each lies in the fit range.
        centres: The middle of that part.
        observed: The events in each.
        expected: What the model predicts there.
        fine_edges: Those of the cells. Densities are NaN in a cell outside the fit range.
        total: The mean density of events in each cell.
        variations: Vectors v over the cells, whose Σ v vᵀ is the covariance of `total`; None without errors.
        components: The densities of the terms of a sum, by their labels.
        goodness: The χ² of these bins, or None if there is none.
        is_blind: True if anything but the pulls and the χ² would give a blinded parameter away.
    """

    edges: Array
    widths: Array
    centres: Array
    observed: Contents
    expected: Array
    fine_edges: Array
    total: Array
    variations: Array | None
    components: dict[str, Array]
    goodness: GoodnessOfFit | None
    is_blind: bool

    @property
    def error(self) -> Array | None:
        """The standard deviation of `total`."""
        return None if self.variations is None else np.sqrt((self.variations**2).sum(axis=0))

    @property
    def pulls(self) -> Array:
        """Signed roots of the deviance, which stay meaningful in nearly empty bins. NaN outside the range."""
        counts = self.observed.counts
        if self.observed.is_weighted:
            # A bin's few events say little of the weights that it might have held.
            slopes = with_neighbours(self.observed, self.expected).slopes
            variances = self.observed.weighted_variances(self.expected, slopes)
            pulls = (counts - self.expected) / np.sqrt(np.where(variances > 0, variances, np.inf))
        else:
            expected = np.maximum(self.expected, np.finfo(float).tiny)
            deviances = 2 * (expected - counts + xlogy(counts, counts) - xlogy(counts, expected))
            pulls = np.sign(counts - expected) * np.sqrt(np.maximum(deviances, 0))
        return np.where(self.widths > 0, pulls, np.nan)


def shown_ranges(observable: Observable, region: Region) -> Array:
    """The pieces of an axis that are in both the fit range and the region."""
    return common_ranges(observable.ranges, region.get(observable.name, observable.ranges))


def project(model: FittedModel, view: View, name: str, edges: Array, region: Region) -> Projection:
    observable, fine = view.observables[name], edges
    ranges = edges[None, [0, -1]] if observable.values is not None else shown_ranges(observable, region)
    if observable.edges is None:
        inner = np.union1d(view.fine_edges(name), ranges)
        is_new = np.abs(inner[:, None] - edges).min(axis=1) > _SAME_EDGE * np.ptp(edges)
        fine = np.union1d(edges, inner[is_new & (inner > edges[0]) & (inner < edges[-1])])
    prediction, variations = model.predicted(view, {name: fine}, region)
    total, observed = prediction.parts.sum(axis=0), view.observed({name: edges}, region)

    def in_bins(cells: Array) -> Array:
        return np.add.reduceat(cells, np.searchsorted(fine, edges[:-1]), axis=-1)

    covered = np.diff(np.clip(fine, *ranges.T[:, :, None])).sum(axis=0)
    covered[covered < _SAME_EDGE * np.ptp(edges)] = 0
    widths = np.where(covered > 0, covered, np.nan)
    comparison = Comparison(observed, in_bins(total), in_bins(variations), in_bins(prediction.conditions))
    parts = zip(view.components(name), prediction.parts / widths, strict=True)
    return Projection(
        edges,
        in_bins(covered),
        in_bins(covered * (fine[1:] + fine[:-1]) / 2) / in_bins(covered).clip(np.finfo(float).tiny),
        observed,
        comparison.expected,
        fine,
        total / widths,
        variations / widths if model.has_errors else None,
        dict(parts) if len(prediction.parts) > 1 else {},
        chi_square([comparison]) if model.has_errors else None,
        model.reveals(view, {name: fine}, region),
    )
