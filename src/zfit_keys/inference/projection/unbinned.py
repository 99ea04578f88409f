"""A channel of an unbinned fit, in any cells."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, warn
from ...density.arrays import Array
from ...density.one_d.cubic import subdivided
from ...model.data.datasets import Dataset, finest
from ...model.model import Channel
from ...model.values import Values
from .panels import AxisPanels
from .strata import Strata, discrete_values, strata_of
from .terms import TermGrid, factors_of, labels_of_terms
from .view import Contents, Observable, Prediction, Region, ViewCells, common_ranges, is_within

# The events whose quantiles place the panels.
_SAMPLE, _COARSE_PANELS = 20_000, 128
# If the quadrature misses this share of a normalised model, it has missed some structure.
_LOST_SHARE = 0.02


class _Plan(NamedTuple):
    """Grids on the pieces of a region and of the fit range, each with the rows that lie in its piece.

    There are none for the fit range if the cells cover it.
    """

    strata: Strata
    pieces: list[tuple[TermGrid, Array]]
    whole: list[tuple[TermGrid, Array]]


class UnbinnedView:
    """See `View`."""

    def __init__(self, channel: Channel, dataset: Dataset, row: Array) -> None:
        self.channel, self.label, self.size = channel, channel.label, dataset.totals.effective_size
        self._model, self._values = channel.node, Values.at(row)
        self._summary_cells = dataset.levels[-1].cells if dataset.is_stream else 0
        self._points = finest(dataset)
        self._columns = dict(zip(channel.range.names, self._points.values.T, strict=True))
        self._boxes = _finite(channel.range.norm, self._points.values)
        self.observables = {name: self._observable(name) for name in self._columns}
        self._smooth = [
            axis.name for axis in self.observables.values() if axis.values is None and not axis.is_given
        ]
        self._panels = {name: self._axis_panels(name) for name in self._smooth}
        self._plans: dict[object, _Plan] = {}

    def components(self, name: str | None) -> list[str]:
        return labels_of_terms(self._model, name)

    def fine_edges(self, name: str) -> Array:
        return subdivided(self._panels[name].fine, 2 if len(self._columns) == 1 else 1)

    def observed(self, cells: ViewCells, region: Region) -> Contents:
        if self._summary_cells:
            return self._from_summary(cells, region)
        chosen = _selected(self._columns, region, len(self._points.weights))
        weights, places = self._points.weights[chosen], np.zeros(chosen.sum(), dtype=int)
        inside = np.ones(len(weights), dtype=bool)
        for name, edges in cells.items():
            column = self._columns[name][chosen]
            inside &= (column >= edges[0]) & (column <= edges[-1])
            places = places * (len(edges) - 1) + np.searchsorted(edges[1:-1], column, "right")
        shape, weights = [len(edges) - 1 for edges in cells.values()], weights[inside]
        terms = weights, weights**2, np.abs(weights), weights**3
        return Contents(
            *(np.bincount(places[inside], entry, np.prod(shape)).reshape(shape) for entry in terms)
        )

    def predicted(self, cells: ViewCells, region: Region, row: Array | None = None) -> Prediction:
        strata, pieces, whole = self._plan(cells, region)
        values = self._values if row is None else self._values.moved_to(row[None])
        if not pieces or not len(strata.owners):
            raise InputError("the region holds no part of the fit range")

        def masses(grids: list[tuple[TermGrid, Array]]) -> Array:
            """Shape (terms, rows, cells of the continuous observables)."""
            inside = (-1, *[1] * len(self._smooth))
            return np.sum([grid.masses(values) * rows.reshape(inside) for grid, rows in grids], axis=0)

        shares = masses(pieces)
        everything = masses(whole) if whole else shares
        totals = np.bincount(
            strata.owners, everything.sum(axis=0).reshape(len(strata.owners), -1).sum(axis=1)
        )
        self._check(totals)
        shares = self._in_cells(shares, 1 / totals, strata, cells)
        observed = self._points.weights.sum()
        parts = np.tensordot(strata.weights / observed if observed else [1.0], shares, axes=(0, 1))
        # A yield is free to differ from the number of events, so only the strata's shares are taken as given.
        mean = parts.sum(axis=0) * (self.channel.size is not None)
        variances = np.append(strata.variances, max(self._points.variances.sum() - strata.variances.sum(), 0))
        deviations = np.concatenate([shares.sum(axis=0) - mean, -mean[None]])
        conditions = (deviations.T * np.sqrt(variances)).T
        size = observed if self.channel.size is None else self.channel.size.at(values.rows[0])
        return Prediction(size * parts, conditions)

    def _observable(self, name: str) -> Observable:
        ranges = _joined(self._boxes[:, list(self._columns).index(name)])
        values = None if self._summary_cells else discrete_values(self._columns[name])
        edges = None
        if values is not None:
            half = np.diff(values).min(initial=1) / 2
            edges = np.concatenate([[values[0] - half], (values[1:] + values[:-1]) / 2, [values[-1] + half]])
        return Observable(
            name, self.channel.axis_labels[name], ranges, values, edges, name in self._model.given
        )

    def _axis_panels(self, name: str) -> AxisPanels:
        column, ranges = self._columns[name], self.observables[name].ranges
        lines = [node for node in dict.fromkeys(factors_of(self._model)) if node.names == (name,)]
        return AxisPanels(
            (ranges.min(), ranges.max()), column[:: len(column) // _SAMPLE + 1], lines, self._values.rows[0]
        )

    def _plan(self, cells: ViewCells, region: Region) -> _Plan:
        key = tuple(
            tuple((name, entry.tobytes()) for name, entry in each.items()) for each in (cells, region)
        )
        if key not in self._plans:
            given = {name: entry for name, entry in region.items() if self.observables[name].is_given}
            chosen = _selected(self._columns, given, len(self._points.weights))
            if self._smooth == list(self._columns):
                sums = (np.array([entry.sum()]) for entry in self._points[1:])
                strata = Strata({}, np.zeros(1, dtype=int), *sums)
            else:
                columns = {name: column[chosen] for name, column in self._columns.items()}
                strata = strata_of(list(self.observables.values()), columns, self._points.weights[chosen])
            first = next(iter(cells))
            whole = [] if not region and self._covers(cells) else list(self._grids(strata, first, {}, {}))
            self._plans[key] = _Plan(strata, list(self._grids(strata, first, cells, region)), whole)
        return self._plans[key]

    def _covers(self, cells: ViewCells) -> bool:
        spans = ((cells[name], self.observables[name].ranges) for name in self._smooth if name in cells)
        return all(edges[0] <= ranges.min() and edges[-1] >= ranges.max() for edges, ranges in spans)

    def _grids(
        self, strata: Strata, shown: str, cells: ViewCells, region: Region
    ) -> Iterator[tuple[TermGrid, Array]]:
        count = len(strata.owners)
        panels = {name: axis.coarse(_COARSE_PANELS) for name, axis in self._panels.items()}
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
                if rows.any() and all(entry[0] < entry[-1] for entry in edges.values()):
                    yield TermGrid(self._model, shown, strata.rows, edges, panels), rows

    def _in_cells(self, masses: Array, factors: Array, strata: Strata, cells: ViewCells) -> Array:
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
                f"{self._model.frame.label} cannot be projected: its integral is not a positive number"
            )
        is_normalised = self._model.is_normalised and self._smooth == list(self._columns)
        if is_normalised and abs(totals[0] - 1) > _LOST_SHARE:
            warn(
                f"the projection of {self._model.frame.label} may be wrong: the model integrates to "
                f"{totals[0]:.2f} on the grid that is used for it"
            )

    def _from_summary(self, cells: ViewCells, region: Region) -> Contents:
        """Sums are exact up to the edges of a summary's cells, and are interpolated within them."""
        ((name, edges),) = cells.items()
        ranges = self.observables[name].ranges
        grid = np.linspace(ranges.min(), ranges.max(), self._summary_cells + 1)
        ends = np.clip(edges, *region.get(name, np.array([[-np.inf, np.inf]])).T[:, :, None])

        def sums(weights: Array) -> Array:
            below = np.append(0, np.histogram(self._columns[name], grid, weights=weights)[0].cumsum())
            return np.diff(np.interp(ends, grid, below)).sum(axis=0)

        counts, variances = sums(self._points.weights), sums(self._points.variances)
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
