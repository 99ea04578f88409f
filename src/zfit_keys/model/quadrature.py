"""Every rule by which the model integrates: all are Gauss–Legendre rules on panels."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..density.arrays import Array
from ..density.one_d.cubic import Cubic
from .cells import Span
from .ranges import Range

# A peak may be 2³² times narrower than the even panels.
_OCTAVES = 32
# Panels to an octave of distance from a peak. For a Gaussian the first gives its integral to 10⁻⁷, and
# with the second the cubics through the nodes follow it to 10⁻⁵.
TO_INTEGRATE, TO_INTERPOLATE = 1.5, 6.0
# In panels. It keeps nodes off the limits, where a density may be infinite.
_NUDGE = 1e-9
# The least distance between two edges, as a share of their coordinates, at which rounding still leaves the
# nodes between them.
_LEAST_GAP = 1.5e-14


@functools.cache
def unit_rule(order: int) -> tuple[Array, Array]:
    """Nodes between 0 and 1, and weights that add up to one."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (1 + nodes) / 2, weights / 2


# Four nodes integrate the product of two cubics exactly.
NODES, WEIGHTS = unit_rule(4)
_TO_CUBIC = np.linalg.inv(np.vander(NODES, increasing=True)).T


def gauss_nodes(edges: Array, order: int = len(NODES)) -> tuple[Array, Array]:
    """The positions and the weights, panel after panel along the last axis of `edges`."""
    nodes, weights = unit_rule(order)
    sizes, shape = np.diff(edges)[..., None], (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + sizes * nodes).reshape(shape), (sizes * weights).reshape(shape)


def cubics_through(values: Array) -> Array:
    """Coefficients of shape (curves, panels, 4), from the values (curves, nodes) or (nodes,) at the nodes."""
    return (values.reshape(-1, 4) @ _TO_CUBIC).reshape(-1, values.shape[-1] // 4, 4)


def powers(x: Array) -> Array:
    """Shape (n, 4): the powers 0 to 3."""
    square = x * x
    return np.column_stack([np.ones(len(x)), x, square, square * x])


def mesh(columns: Sequence[Array]) -> Array:
    """Every combination of the columns' entries as a row, the last running fastest."""
    return np.stack(np.meshgrid(*columns, indexing="ij"), axis=-1).reshape(-1, len(columns))


def outer(columns: Sequence[Array]) -> Array:
    return functools.reduce(np.multiply.outer, columns)


def cut(edges: Array, lo: float, hi: float) -> Array:
    """The edges of the cells between lo and hi."""
    return np.concatenate([[lo], edges[(edges > lo) & (edges < hi)], [hi]])


@dataclass(frozen=True)
class Grid:
    """Equal cells."""

    start: float
    step: float
    cells: int

    @classmethod
    def across(cls, limits: Range, largest_step: float) -> Grid:
        """From one limit exactly to the other."""
        lo, hi = limits
        cells = math.ceil((hi - lo) / largest_step * (1 - _NUDGE))
        return cls(lo, (hi - lo) / cells, cells)

    @classmethod
    def around(cls, limits: Range, step: float, origin: float = 0.0, margin: int = 0) -> Grid:
        """Beyond both limits by at least `margin` cells, with edges at whole steps from `origin`."""
        first = math.floor((limits[0] - origin) / step) - margin
        last = math.ceil((limits[1] - origin) / step) + margin
        return cls(origin + first * step, step, last - first)

    @property
    def edges(self) -> Array:
        return self.start + self.step * np.arange(self.cells + 1)

    def divided(self, parts: int) -> Grid:
        return Grid(self.start, self.step / parts, self.cells * parts)

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The cell of each point, which is valid even for NaN, and the position in it from 0 to 1."""
        position = np.minimum(np.maximum((x - self.start) * (1 / self.step), 0), self.cells)
        cell = np.fmin(position, self.cells - 1).astype(np.intp)
        return cell, position - cell

    def reach_of_grading(self, per_octave: float) -> float:
        """The distance from a peak at which its panels are as long as the cells. A wider peak needs none."""
        return float(self.step / (1 - 2 ** (-1 / per_octave)))

    def panels(
        self, jumps: Sequence[float], peaks: Sequence[float], per_octave: float = TO_INTEGRATE
    ) -> Array:
        """The cells' edges, with further ones at the jumps, and ever closer ones toward the peaks."""
        even = self.edges
        nudge = max(_NUDGE * self.step, _LEAST_GAP * abs(even[0]), _LEAST_GAP * abs(even[-1]))
        points = np.array(jumps, float)
        if len(peaks):
            distances = self.reach_of_grading(per_octave) * 2 ** -(
                np.arange(_OCTAVES * per_octave) / per_octave
            )
            points = np.append(points, np.add.outer(peaks, np.concatenate([-distances, [0], distances])))
        points = points[(points > even[0] + nudge) & (points < even[-1] - nudge)]
        position = (points - self.start) / self.step
        points = points[np.abs(position - np.round(position)) > _NUDGE**2]
        return np.union1d(even, points) if len(points) else even


def nodes_in_spans(
    spans: Mapping[str, Span], counts: Mapping[str, int], order: int
) -> tuple[dict[str, Array], Array]:
    """A product rule in each cell, with so many panels along each axis. All have the shape (cells, nodes).

    The panels follow those of the spans, if they have any.
    """
    nodes: dict[str, Array] = {}
    weights = np.ones((1, 1))
    for name, span in spans.items():
        x, along = gauss_nodes(_divided(span, counts[name]), order)
        nodes = {other: column.repeat(x.shape[1], axis=1) for other, column in nodes.items()}
        nodes[name] = np.tile(x, weights.shape[1])
        weights = (weights[:, :, None] * along[:, None]).reshape(len(x), -1)
    return nodes, weights


def panels_crossed(span: Span) -> int:
    """The most of its own panels that any of its ranges lies in."""
    assert span.panels is not None
    lower, upper = (
        np.interp(end, span.panels, np.arange(len(span.panels))) for end in (span.lower, span.upper)
    )
    return max(math.ceil((upper - lower).max() - _NUDGE), 1)


def _divided(span: Span, count: int) -> Array:
    lower, upper, shares = span.lower.T, span.upper.T, np.linspace(0, 1, count + 1)
    if span.panels is None:
        return lower + (upper - lower) * shares
    index = np.arange(len(span.panels))
    first, last = (np.interp(end, span.panels, index) for end in (lower, upper))
    inner = np.interp(first + (last - first) * shares[1:-1], index, span.panels)
    return np.hstack([lower, np.clip(inner, lower, upper), upper])


def gathering(order: int, parts: int) -> Array:
    """The matrix that shares the weight at the nodes of a panel's parts among the nodes of the whole."""
    fine = gauss_nodes(np.linspace(0, 1, parts + 1), order)[0]
    return np.vander(fine, order) @ np.linalg.inv(np.vander(unit_rule(order)[0], order))


def product_rule(density: Callable[[Array], Array], edges: Sequence[Array]) -> tuple[Array, Array]:
    """Nodes of shape (n, d) and their masses, with two nodes a cell along each axis."""
    columns, weights = zip(*(gauss_nodes(axis, 2) for axis in edges), strict=True)
    nodes = mesh(columns)
    return nodes, outer(weights).ravel() * density(nodes)


def matched_rule(curve: Cubic, edges: Array) -> tuple[Array, Array]:
    """Two nodes a cell that reproduce the curve's first four moments there, however rough it is."""
    knots = np.union1d(edges, cut(curve.knots, edges[0], edges[-1]))
    # Three nodes also give the first moments of a cubic.
    x, weights = gauss_nodes(knots, 3)
    fine = weights * np.maximum(curve(x), 1e-250)
    cell = np.repeat(np.searchsorted(edges, knots[:-1], "right") - 1, 3)
    mass = np.bincount(cell, fine)
    shares = fine / mass[cell]
    mean = np.bincount(cell, shares * x)
    # In units of the cell, so that no power overflows.
    size = np.diff(edges)
    offset = (x - mean[cell]) / size[cell]
    variance = np.bincount(cell, shares * offset**2) + 1e-30
    half_skew = np.bincount(cell, shares * offset**2 * offset) / variance**1.5 / 2
    root = np.hypot(1, half_skew)
    standard = np.array([half_skew - root, half_skew + root])
    nodes = np.clip(mean + size * np.sqrt(variance) * standard, edges[:-1], edges[1:])
    masses = mass * np.abs(standard[::-1]) / (2 * root)
    return nodes.reshape(-1, 1), masses.ravel()
