"""A channel of an unbinned fit, in any cells."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import zfit

from ..._errors import InputError, warn
from ...bridge.spaces import labels_of
from ...density.arrays import Array
from ...density.one_d.cubic import subdivided
from ...fitting.channel import Channel
from ...fitting.parameters import value_of
from ...fitting.structure import conditioned_on
from ...model.data.datasets import Dataset
from .masses import Grid, factors_of
from .panels import AxisPanels
from .strata import Strata, discrete_values, strata_of
from .terms import given_label, terms_of
from .view import Cells, Contents, Observable, Prediction, Region, common_ranges, is_within

# The events whose quantiles place the panels.
_SAMPLE = 20_000
# If the quadrature misses this share of a normalised model, it has missed some structure.
_LOST_SHARE = 0.02


class _Plan(NamedTuple):
    """Grids on the pieces of a region and of the fit range, each with the rows that lie in its piece.

    There are none for the fit range if the cells cover it.
    """

    strata: Strata
    pieces: list[tuple[Grid, Array]]
    whole: list[tuple[Grid, Array]]


class UnbinnedView:
    """See `View`."""

    def __init__(self, channel: Channel, dataset: Dataset, is_extended: bool) -> None:
        self._channel, self._is_extended, self._model = channel, is_extended, channel.model
        self.label = given_label(channel.model)
        self.size = dataset.totals.absolute / dataset.totals.typical_weight
        self._summary_cells = dataset.levels[-1].cells if dataset.is_stream else 0
        self._nodes = dataset.nodes(len(dataset.levels) - dataset.is_stream)
        self._columns = dict(zip(channel.range.names, self._nodes.values.T, strict=True))
        self._boxes = _finite(channel.range.norm, self._nodes.values)
        self.observables = {name: self._observable(name) for name in self._columns}
        self._smooth = [
            own.name for own in self.observables.values() if own.values is None and not own.is_given
        ]
        self._panels = {name: self._axis_panels(name) for name in self._smooth}
        self._plans: dict[object, _Plan] = {}

    def components(self, name: str | None) -> list[str]:
        return [term.label for term in terms_of(self._model, name)]

    def fine_edges(self, name: str) -> Array:
        return subdivided(self._panels[name].fine, 2 if len(self._columns) == 1 else 1)

    def observed(self, cells: Cells, region: Region) -> Contents:
        if self._summary_cells:
            return self._from_summary(cells, region)
        chosen = _selected(self._columns, region, len(self._nodes.weights))
        weights, places = self._nodes.weights[chosen], np.zeros(chosen.sum(), dtype=int)
        inside = np.ones(len(weights), dtype=bool)
        for name, edges in cells.items():
            column = self._columns[name][chosen]
            inside &= (column >= edges[0]) & (column <= edges[-1])
            places = places * (len(edges) - 1) + np.searchsorted(edges[1:-1], column, "right")
        shape, weights = [len(edges) - 1 for edges in cells.values()], weights[inside]
        terms = weights, weights**2, np.abs(weights), weights**3
        return Contents(*(np.bincount(places[inside], own, np.prod(shape)).reshape(shape) for own in terms))

    def predicted(self, cells: Cells, region: Region, moved: zfit.Parameter | None = None) -> Prediction:
        strata, pieces, whole = self._plan(cells, region)
        terms = terms_of(self._model, next(iter(cells)))
        shape = [len(strata.owners), *(len(cells[name]) - 1 if name in cells else 1 for name in self._smooth)]
        if not pieces or not len(strata.owners):
            raise InputError("the region holds no part of the fit range")

        def masses(grids: list[tuple[Grid, Array]]) -> Array:
            """Shape (terms, rows, cells of the continuous observables)."""
            inside = (-1, *[1] * len(self._smooth))
            sums = [
                sum(grid.term_masses(term, moved) * rows.reshape(inside) for grid, rows in grids)
                for term in terms
            ]
            return np.array(np.broadcast_arrays(*sums))

        shares = np.broadcast_to(masses(pieces), (len(terms), *shape))
        everything = masses(whole) if whole else shares
        totals = np.bincount(strata.owners, everything.sum(axis=0).reshape(shape[0], -1).sum(axis=1))
        self._check(totals)
        shares = self._in_cells(shares, 1 / totals, strata, cells)
        observed = self._nodes.weights.sum()
        parts = np.tensordot(strata.weights / observed, shares, axes=(0, 1))
        # A yield is free to differ from the number of events, so only the strata's shares are taken as given.
        mean = parts.sum(axis=0) * self._is_extended
        variances = np.append(strata.variances, max(self._nodes.variances.sum() - strata.variances.sum(), 0))
        deviations = np.concatenate([shares.sum(axis=0) - mean, -mean[None]])
        conditions = (deviations.T * np.sqrt(variances)).T
        size = value_of(self._model.get_yield()) if self._is_extended else observed
        return Prediction(size * parts, conditions)

    def _observable(self, name: str) -> Observable:
        ranges = _joined(self._boxes[:, list(self._columns).index(name)])
        values = None if self._summary_cells else discrete_values(self._columns[name])
        edges = None
        if values is not None:
            half = np.diff(values).min(initial=1) / 2
            edges = np.concatenate([[values[0] - half], (values[1:] + values[:-1]) / 2, [values[-1] + half]])
        labels = labels_of(self._model.space)
        label = labels[name] if labels[name] != name else labels_of(self._channel.data.space)[name]
        return Observable(name, label, ranges, values, edges, name in conditioned_on(self._model))

    def _axis_panels(self, name: str) -> AxisPanels:
        column, ranges = self._columns[name], self.observables[name].ranges
        factors = (
            own for term in terms_of(self._model, name) for part in term.factors for own in factors_of(part)
        )
        lines = [pdf for pdf in dict.fromkeys(factors) if pdf.obs == (name,)]
        return AxisPanels((ranges.min(), ranges.max()), column[:: len(column) // _SAMPLE + 1], lines)

    def _plan(self, cells: Cells, region: Region) -> _Plan:
        key = tuple(tuple((name, own.tobytes()) for name, own in each.items()) for each in (cells, region))
        if key not in self._plans:
            given = {name: own for name, own in region.items() if self.observables[name].is_given}
            chosen = _selected(self._columns, given, len(self._nodes.weights))
            if self._smooth == list(self._columns):
                sums = (np.array([own.sum()]) for own in self._nodes[1:])
                strata = Strata({}, np.zeros(1, dtype=int), *sums)
            else:
                columns = {name: column[chosen] for name, column in self._columns.items()}
                strata = strata_of(list(self.observables.values()), columns, self._nodes.weights[chosen])
            whole = [] if not region and self._covers(cells) else list(self._grids(strata, {}, {}))
            self._plans[key] = _Plan(strata, list(self._grids(strata, cells, region)), whole)
        return self._plans[key]

    def _covers(self, cells: Cells) -> bool:
        spans = ((cells[name], self.observables[name].ranges) for name in self._smooth if name in cells)
        return all(edges[0] <= ranges.min() and edges[-1] >= ranges.max() for edges, ranges in spans)

    def _grids(self, strata: Strata, cells: Cells, region: Region) -> Iterator[tuple[Grid, Array]]:
        count = len(strata.owners)
        in_region = _selected(
            strata.rows, {name: region[name] for name in strata.rows.keys() & region}, count
        )
        for box in self._boxes:
            sides = {name: side[None] for name, side in zip(self._columns, box, strict=True)}
            rows = in_region & _selected(strata.rows, {name: sides[name] for name in strata.rows}, count)
            ranges = [common_ranges(sides[name], region.get(name, sides[name])) for name in self._smooth]
            for piece in itertools.product(*ranges):
                pairs = zip(self._smooth, piece, strict=True)
                edges = {name: np.clip(cells.get(name, ends), *ends) for name, ends in pairs}
                if rows.any() and all(own[0] < own[-1] for own in edges.values()):
                    yield Grid(strata.rows, edges, self._panels), rows

    def _in_cells(self, masses: Array, factors: Array, strata: Strata, cells: Cells) -> Array:
        """From (terms, rows, continuous observables) to (terms, strata, the axes of `cells`)."""
        discrete = [name for name in cells if name in strata.rows]
        places = [np.searchsorted(cells[name][1:-1], strata.rows[name], "right") for name in discrete]
        shape = [len(factors), *(len(cells[name]) - 1 for name in discrete), len(masses), *masses.shape[2:]]
        gathered = np.zeros(shape)
        np.add.at(gathered, (strata.owners, *places), masses.swapaxes(0, 1))
        axes = ["strata", *discrete, "terms", *self._smooth]
        wanted = [len(discrete) + 1, 0, *(axes.index(name, 1) for name in cells)]
        ordered = np.moveaxis((gathered.T * factors).T, wanted, range(len(wanted)))
        return ordered.reshape(ordered.shape[: len(wanted)])

    def _check(self, totals: Array) -> None:
        if not (np.isfinite(totals) & (totals > 0)).all():
            raise InputError(
                f"{self._model.label} cannot be projected: its integral is not a positive number"
            )
        is_normalised = self._channel.has_own_norm and self._smooth == list(self._columns)
        if is_normalised and abs(totals[0] - 1) > _LOST_SHARE:
            warn(
                f"the projection of {self._model.label} may be wrong: the model integrates to "
                f"{totals[0]:.2f} on the grid that is used for it"
            )

    def _from_summary(self, cells: Cells, region: Region) -> Contents:
        """Sums are exact up to the edges of a summary's cells, and are interpolated within them."""
        ((name, edges),) = cells.items()
        ranges = self.observables[name].ranges
        grid = np.linspace(ranges.min(), ranges.max(), self._summary_cells + 1)
        ends = np.clip(edges, *region.get(name, np.array([[-np.inf, np.inf]])).T[:, :, None])

        def sums(weights: Array) -> Array:
            below = np.append(0, np.histogram(self._columns[name], grid, weights=weights)[0].cumsum())
            return np.diff(np.interp(ends, grid, below)).sum(axis=0)

        counts, variances = sums(self._nodes.weights), sums(self._nodes.variances)
        if np.array_equal(counts, variances):
            counts = variances = np.rint(counts)
        return Contents.without_events(counts, np.maximum(variances, 0))


def _selected(columns: Mapping[str, Array], region: Region, count: int) -> Array:
    chosen = np.ones(count, dtype=bool)
    for name, ranges in region.items():
        chosen &= is_within(ranges, columns[name])
    return chosen


def _finite(boxes: Array, events: Array) -> Array:
    """An open side ends as far beyond the events as they are wide."""
    if np.isfinite(boxes).all():
        return boxes
    lower, upper = events.min(axis=0), events.max(axis=0)
    return np.where(np.isfinite(boxes), boxes, np.column_stack([2 * lower - upper, 2 * upper - lower]))


def _joined(ranges: Array) -> Array:
    """In ascending order, with those that touch or overlap made one."""
    lower, upper = np.sort(ranges, axis=0).T
    gaps = lower[1:] > upper[:-1]
    return np.column_stack([lower[np.append(True, gaps)], upper[np.append(gaps, True)]])
