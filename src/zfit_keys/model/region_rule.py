"""Nodes and weights that integrate a density times an efficiency, in cells that its region may cut."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..density.arrays import Array
from ..density.models.efficiency import EfficiencyModel
from ..density.models.regional import region_of
from .cells import Cells, Span, shape_of
from .quadrature import mesh, unit_rule

# By the number of axes that are integrated: the probes along each, in the half of a panel that the edge cuts.
_PROBES = {1: 64, 2: 8, 3: 3}
_PROBES_AT_ONCE = 2**20


class Rule(NamedTuple):
    """All nodes lie inside the region.

    Attributes:
        nodes: Shape (n, d).
        weights: With the efficiency.
        cells: The one that each node belongs to.
        shares: Where in that cell it lies, from 0 to 1 along each axis that is integrated.
    """

    nodes: Array
    weights: Array
    cells: Array
    shares: Array
    cell_count: int


def rule_in(efficiency: EfficiencyModel, names: Sequence[str], cells: Cells, panels: int) -> Rule:
    """With about so many panels across the region along each axis.

    A panel that is all inside has Gauss's two nodes along each axis. In one that the edge cuts, each node
    moves to the centre of what is inside of its part of the panel.
    """
    region, count = region_of(efficiency.settings), shape_of(cells)[1]
    lower, upper, free = np.empty((count, len(names))), np.empty((count, len(names))), []
    for axis, name in enumerate(names):
        if isinstance(column := cells[name], Span):
            free.append(axis)
            ends = (
                np.clip(end[0], region.lower[axis], region.upper[axis])
                for end in (column.lower, column.upper)
            )
            lower[:, axis], upper[:, axis] = ends
        else:
            lower[:, axis] = upper[:, axis] = column[0]
    if not free:
        return _kept(efficiency, lower, np.ones(count), np.arange(count), np.empty((count, 0)), count)

    lengths = np.maximum(upper - lower, 0)
    wanted = panels * lengths.max(axis=0)[free] / region.lengths[free]
    # Even numbers, and for whole regions powers of two, so that the panels of finer rules nest.
    counts = np.array([2 * max(math.ceil(along / 2 - 1e-9), 1) for along in wanted])

    def placed(cell: Array, shares: Array) -> Array:
        x = lower[cell]
        x[..., free] += lengths[cell][..., free] * shares
        return x

    def is_inside(cell: Array, shares: Array) -> Array:
        x = placed(np.broadcast_to(cell, shares.shape[:-1]), shares)
        return efficiency.settings.contains(x.reshape(-1, len(names))).reshape(x.shape[:-1])

    def product(positions: Array) -> Array:
        return mesh([positions] * len(free))

    starts = np.tile(mesh([np.arange(along) for along in counts]), (count, 1))[:, None]
    cell = np.arange(count).repeat(counts.prod())[:, None]
    marks = is_inside(cell, (starts + product(np.array([1e-6, 0.5, 1 - 1e-6]))) / counts)
    shares = (starts + product(unit_rule(2)[0])) / counts
    parts = np.outer(marks.all(axis=1), np.ones(shares.shape[1]))
    probes = product((np.arange(_PROBES[len(free)]) + 0.5) / _PROBES[len(free)] / 2)
    probes = product(np.array([0, 0.5]))[:, None] + probes
    cut = np.flatnonzero(marks.any(axis=1) & ~marks.all(axis=1))
    for some in np.array_split(cut, len(cut) * probes.size // _PROBES_AT_ONCE + 1):
        points = (starts[some, None] + probes) / counts
        inside = is_inside(cell[some, None], points)
        parts[some] = inside.mean(axis=2)
        centres = (points * inside[..., None]).sum(axis=2) / np.maximum(inside.sum(axis=2), 1)[..., None]
        # Beside a hole, the centre itself may be outside.
        first = np.take_along_axis(points, inside.argmax(axis=2)[..., None, None], axis=2)[:, :, 0]
        shares[some] = np.where(is_inside(cell[some], centres)[..., None], centres, first)
    used = parts > 0
    cell, shares = np.broadcast_to(cell, used.shape)[used], shares[used]
    weights = parts[used] * lengths[:, free].prod(axis=1)[cell] / (2 * counts).prod()
    return _kept(efficiency, placed(cell, shares), weights, cell, shares, count)


def _kept(
    efficiency: EfficiencyModel, nodes: Array, weights: Array, cells: Array, shares: Array, count: int
) -> Rule:
    weights = weights * efficiency.values(nodes)
    kept = weights > 0
    return Rule(nodes[kept], weights[kept], cells[kept], shares[kept], count)
