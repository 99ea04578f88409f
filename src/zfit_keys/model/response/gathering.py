"""From a true distribution of any shape to masses at the nodes of the true axis."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg.lapack import dgbtrf, dgbtrs

from ...density.arrays import Array
from ...density.models.response import ResponseModel
from ..cells import points_in
from ..differences import Differences
from ..jets import Places
from ..lattices.line_shape import LineShape
from ..node import Node
from ..quadrature import NODES, Grid, cubics_through, gauss_nodes
from ..values import Evaluator

# The even panels in which a distribution is integrated, besides those of the nodes and of its own peaks.
_PANELS, _MOST_PANELS = 256, 2**14
# The diagonals on either side in the matrix of the B-splines at the nodes.
_BAND = 3


class Gathering:
    """Any spline through the nodes has the same integral with the masses as with the accepted distribution.

    So a line may be far narrower than the nodes' spacing, and its masses are smooth in its position.
    """

    def __init__(self, response: ResponseModel, nodes: Array) -> None:
        self._limits, self.size = response.bounds, len(nodes)
        self._knots = np.concatenate([[nodes[0]] * 4, nodes[2:-2], [nodes[-1]] * 4])
        at_nodes, banded = (
            BSpline.design_matrix(nodes, self._knots, 3).tocoo(),
            np.zeros((3 * _BAND + 1, len(nodes))),
        )
        banded[2 * _BAND + at_nodes.col - at_nodes.row, at_nodes.row] = at_nodes.data
        self._factors, self._pivots, _ = dgbtrf(banded, _BAND, _BAND)
        self._grid = Grid.across(self._limits, (nodes[-1] - nodes[0]) / _PANELS)
        self._edges = np.union1d(nodes, self._grid.edges[1:-1])
        self._sizes = np.diff(self._edges)
        # Four nodes in a panel integrate a Gaussian of this width to a part in ten million.
        self.finest = self._grid.step / 1.5
        self._points, weights = gauss_nodes(self._edges)
        points = np.clip(self._points, *self._limits)
        accepted = sparse.diags_array(response.efficiencies(points)) @ BSpline.design_matrix(
            points, self._knots, 3
        )
        self._from_points = sparse.csr_array(accepted.T @ sparse.diags_array(weights))
        # In a panel, the efficiency times a B-spline is taken as the cubic through its values at the points.
        to_cubics = sparse.kron(
            sparse.eye_array(len(self._sizes)), cubics_through(np.eye(len(NODES)))[:, 0].T
        )
        self._from_moments = sparse.csr_array((to_cubics @ accepted).T)

    def masses(self, shape: LineShape) -> Array:
        """Shape (curves, nodes)."""
        grid = self._grid
        if shape.narrowest < grid.step:
            grid = grid.divided(
                2 ** int(np.log2(min(2 * grid.step / shape.narrowest, _MOST_PANELS / _PANELS)))
            )
        panels = shape.panels(grid)
        if len(panels) == self._grid.cells + 1:
            sums = self._from_points @ np.atleast_2d(shape.density(self._points)).T
        else:
            sums = self._from_moments @ self._moments(shape, np.union1d(self._edges, panels[1:-1]))
        return self._solved(sums.T)

    def of_shapes(self, owner: Hashable, places: Places, shape_at: Callable[[Array], LineShape]) -> Evaluator:
        """The masses, curve after curve, with derivatives from differences."""
        return Differences(owner, places, lambda row: self.masses(shape_at(row)))

    def of_formula(self, node: Node) -> Evaluator:
        """With the node's own derivatives. It must have no structure below `finest`."""
        density = node.unnormalised(points_in(node.names, self._points[:, None]))
        back = functools.partial(self._solved, is_transposed=True)
        return lambda values: density(values).mapped(self._from_points).linear(self._solved, back)

    def _solved(self, sums: Array, is_transposed: bool = False) -> Array:
        """From integrals with the B-splines to masses, along the last axis."""
        columns = sums.reshape(-1, self.size).T
        return dgbtrs(self._factors, _BAND, _BAND, columns, self._pivots, is_transposed)[0].T.reshape(
            sums.shape
        )

    def _moments(self, shape: LineShape, edges: Array) -> Array:
        """Shape (4 · panels, curves): of the position in each fixed panel, from these finer ones."""
        x, weights = gauss_nodes(edges)
        starts = edges.searchsorted(self._edges) * len(NODES)
        counts = np.diff(starts)
        position = (x - self._edges[:-1].repeat(counts)) / self._sizes.repeat(counts)
        terms = np.atleast_2d(shape.density(x)) * weights
        moments = np.empty((len(counts), 4, len(terms)))
        for power in range(4):
            moments[:, power] = np.add.reduceat(terms, starts[:-1], axis=1).T
            terms = terms * position
        return moments.reshape(-1, len(terms))
