"""The matrix from masses at true nodes to the density at reconstructed ones, with its exact derivatives."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._errors import InputError
from ...density.arrays import Array
from ...density.models.response import ResponseModel
from ...density.response.residuals import CORE
from ..jets import Jet, SecondDerivatives, index_of, union
from ..lattices.piecewise_cubic import PiecewiseCubic
from ..quadrature import gauss_nodes, powers
from ..ranges import Range
from .gathering import Gathering
from .spacing import reconstructed_nodes, sharpness, true_nodes

# The nodes stay good while the scale changes by this factor, and the bias by so many of the narrowest width.
_SCALE_LEEWAY, _BIAS_LEEWAY = 1.25, 1.5
# A minimiser's wildest trial must not overflow.
_MOST_EXPONENT = 200.0
# Each takes about 200 bytes while derivatives are found.
_MOST_ENTRIES = 5_000_000


class Folding:
    """It has entries only for the pairs of nodes that the response connects.

    Args:
        response: The response.
        limits: The range of the reconstructed value.
        bias: The value near which it will be used.
        scale: Likewise.
        is_even: True if the reconstructed nodes must be evenly spaced.
    """

    def __init__(
        self, response: ResponseModel, limits: Range, bias: float, scale: float, is_even: bool
    ) -> None:
        self._response, self._axis, self._bias, self._scale = response, response.shape.axis, bias, scale
        self._true = true_nodes(response, scale)
        self.gathering = Gathering(response, self._true)
        position, width = response.shape.ridge(self._true)
        self.nodes = reconstructed_nodes(position + bias, width * scale, sharpness(response), limits, is_even)
        reach = (position + bias)[:, None] + np.outer(width * scale, self._axis.limits * _SCALE_LEEWAY)
        first, last = self.nodes.searchsorted(reach.T)
        if (last - first).sum() > _MOST_ENTRIES:
            raise InputError(
                "the response is too narrow, or its tails too long, to be folded over these ranges: "
                "use narrower limits for the true and the reconstructed value"
            )
        self._sources = np.arange(len(first)).repeat(last - first)
        self._targets = np.arange(len(self._sources)) + (last - np.cumsum(last - first))[self._sources]
        self._distances = self.nodes[self._targets] - position[self._sources]
        self._inverse_widths = 1 / width[self._sources]
        self._coefficients = response.shape.coefficients(self._true).ravel()
        self._leeway = _BIAS_LEEWAY * scale / self._inverse_widths.max(initial=1 / width.max())
        self._latest: tuple[bytes, sparse.csr_array] | None = None
        entries = np.arange(len(self._sources))
        self._sums = sparse.csr_array(
            (np.ones(len(entries)), (self._targets, entries)), (len(self.nodes), len(entries))
        )

    def suits(self, bias: float, scale: float) -> bool:
        return (
            abs(bias - self._bias) <= self._leeway
            and 1 / _SCALE_LEEWAY <= scale / self._scale <= _SCALE_LEEWAY
        )

    def matrix(self, bias: Jet, scale: Jet, coefficients: Jet | None) -> sparse.csr_array:
        """Shape (reconstructed nodes, true nodes), at one set of values. Later fits get it again."""
        key = b"".join(jet.value.tobytes() for jet in (bias, scale, coefficients) if jet is not None)
        if (latest := self._latest) is None or latest[0] != key:
            heights = self._heights(self._places(bias, scale), scale, coefficients).value[0]
            shape = len(self.nodes), len(self._true)
            latest = self._latest = key, sparse.csr_array((heights, (self._targets, self._sources)), shape)
        return latest[1]

    def folded(self, masses: Sequence[Jet], bias: Jet, scale: Jet, coefficients: Jet | None) -> list[Jet]:
        """With derivatives in the response's own parameters too, for one member of a batch."""
        places = self._places(bias, scale)
        heights = self._heights(places, scale, coefficients)
        terms = [curve.take(self._sources) * heights for curve in masses]
        if coefficients is None or not coefficients.places:
            return [curve.mapped(self._sums) for curve in terms]
        return [self._tilted(curve, places, coefficients) for curve in terms]

    @functools.cached_property
    def to_cubics(self) -> sparse.csr_array:
        """From values at the nodes to the coefficients of each cell's cubic, through four nearby nodes."""
        nodes, cells = self.nodes, np.arange(len(self.nodes) - 1)
        stencil = np.clip(cells - 1, 0, len(nodes) - 4)[:, None] + np.arange(4)
        positions = (nodes[stencil] - nodes[:-1, None]) / np.diff(nodes)[:, None]
        weights = np.linalg.inv(positions[:, :, None] ** np.arange(4))
        return _rows_of_four(weights.reshape(-1, 4), stencil[:, 0].repeat(4), len(nodes))

    def curves(self, values: Array) -> PiecewiseCubic:
        """From rows of values at the nodes."""
        return PiecewiseCubic(self.nodes, (self.to_cubics @ values.T).T.reshape(len(values), -1, 4))

    def at(self, x: Array) -> sparse.csr_array:
        """From values at the nodes to those at points. It gives zero beyond the nodes."""
        cell, position = self.curves(self.nodes[None]).locate(x)
        weights = powers(position) * ((x >= self.nodes[0]) & (x <= self.nodes[-1]))[:, None]
        return _rows_of_four(weights, 4 * cell, self.to_cubics.shape[0]) @ self.to_cubics

    def between(self, lower: Array, upper: Array) -> sparse.csr_array:
        """From values at the nodes to integrals over ranges."""
        lower, upper = (np.clip(end, self.nodes[0], self.nodes[-1]) for end in (lower, upper))
        edges = np.union1d(self.nodes, [lower, upper])
        x, weights = gauss_nodes(edges, 2)
        first, last = 2 * edges.searchsorted(lower), 2 * edges.searchsorted(np.maximum(lower, upper))
        points, starts = (
            np.concatenate(list(map(np.arange, first, last))),
            np.append(0, np.cumsum(last - first)),
        )
        return sparse.csr_array((weights[points], points, starts), (len(lower), len(x))) @ self.at(x)

    @functools.cached_property
    def _changes(self) -> Array:
        """Shape (spline coefficients of all true nodes, errors and then parts of variations)."""
        changes = np.concatenate(
            [self._response.changes(self._true), self._response.variation_changes(self._true)]
        )
        return np.ascontiguousarray(changes.reshape(len(changes), -1).T)

    def _places(self, bias: Jet, scale: Jet) -> Jet:
        """Of the entries, on the axis of the residual."""
        stretch = scale.with_value(np.where(scale.value > 0, scale.value, np.nan)).power(-1)
        residuals = (self._distances - bias) * stretch * self._inverse_widths
        slope = 1 / np.hypot(CORE, residuals.value)
        step = self._axis.step
        return residuals.chained(
            self._axis.places(residuals.value), slope / step, -residuals.value * slope**3 / step
        )

    def _splines(self, places: Jet, order: int) -> sparse.csr_array:
        """From the spline coefficients to the log density at the entries, or a derivative of it."""
        first, values = self._axis.splines_at(np.nan_to_num(places.value[0]), order)
        return _rows_of_four(values, self._sources * self._axis.size + first, len(self._coefficients))

    def _heights(self, places: Jet, scale: Jet, coefficients: Jet | None) -> Jet:
        """The entries, with derivatives in the bias and the scale only."""
        spline = self._coefficients
        if coefficients is not None:
            spline = spline + self._changes @ coefficients.value[0]
        logs = np.minimum(self._splines(places, 0) @ spline, _MOST_EXPONENT)
        heights = np.where(np.isnan(places.value), np.nan, np.exp(logs) * self._inverse_widths)
        if not places.places:
            return Jet(heights) / scale
        slope, curvature = (self._splines(places, order) @ spline for order in (1, 2))
        return places.chained(heights, heights * slope, heights * (slope**2 + curvature)) / scale

    def _tilted(self, terms: Jet, places: Jet, coefficients: Jet) -> Jet:
        """Adds up the entries. Derivatives in the coefficients go through the splines, which are sparse."""
        plain, splines = terms.mapped(self._sums), self._splines(places, 0)
        changes = self._changes @ coefficients.slopes[0].T
        weighted = sparse.diags_array(terms.value[0]) @ splines
        moved, every = coefficients.places, union(plain.places, coefficients.places)
        slopes = np.zeros((1, len(every), len(self.nodes)))
        slopes[:, index_of(moved, every)] = (self._sums @ weighted @ changes).T
        if plain.places:
            slopes[:, index_of(plain.places, every)] += plain.slopes

        def bend(weights: Array, sums: SecondDerivatives) -> None:
            plain.bend(weights, sums)
            at_entries = weights[0, self._targets]
            sums.add(
                moved,
                moved,
                changes.T @ ((splines.T @ (sparse.diags_array(at_entries) @ weighted)) @ changes),
            )
            if coefficients.is_curved:
                coefficients.bend((at_entries @ weighted @ self._changes)[None], sums)
            mixed = [(terms.places, terms.slopes[0] * at_entries, splines)]
            if places.places:
                mixed.append(
                    (places.places, places.slopes[0] * terms.value * at_entries, self._splines(places, 1))
                )
            for others, factors, matrix in mixed if terms.places else ():
                block = (factors @ matrix) @ changes
                sums.add(others, moved, block)
                sums.add(moved, others, block.T)

        return Jet(plain.value, every, slopes, bend)


def _rows_of_four(values: Array, first: Array, columns: int) -> sparse.csr_array:
    """Each row has its values in four adjacent columns."""
    index, starts = (first[:, None] + np.arange(4)).ravel(), np.arange(0, values.size + 1, 4)
    return sparse.csr_array((values.ravel(), index, starts), (len(values), columns))
