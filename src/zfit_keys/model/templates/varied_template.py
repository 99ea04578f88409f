"""A template with its variations, and each of them alone at one of its sides."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ...density.arrays import Array
from ..cells import bins_of, points_in
from ..numbers import ONE, Constant, Number, Operation, Vector, sum_of
from ..quadrature import mesh, outer
from ..values import Values
from .grid import marginal
from .template import Move, Template
from .variations.shape_change import ShapeChange
from .variations.varied import Varied, interpolated


def with_variations(template: Template, variations: Sequence[Varied]) -> Template:
    moves = tuple(_moved(move, axis, variations) for axis, move in enumerate(template.moves))
    return dataclasses.replace(template, moves=moves, variations=tuple(variations))


def _moved(move: Move, axis: int, variations: Sequence[Varied]) -> Move:
    """The variations act first, one after another, each about its own centre."""
    changes = {
        varied: varied.shape
        for varied in variations
        if isinstance(varied.shape, ShapeChange) and varied.shape.moves(axis)
    }
    if not changes:
        return move

    def stretch(some: Sequence[Varied]) -> Number:
        logs = interpolated(some, [changes[varied].log_scales[:, axis] for varied in some])
        return Operation("exp", tuple(logs)) if logs else ONE

    # Each one's shift of the pivot is stretched by all that follow it.
    moving, shifts = list(changes), []
    for index, (varied, change) in enumerate(changes.items()):
        lever, growth = (
            Constant(move.pivot - change.centres[axis]),
            Operation("subtract", (stretch([varied]), ONE)),
        )
        own = [Operation("multiply", (lever, growth)), *interpolated([varied], [change.shifts[:, axis]])]
        shifts.append(Operation("multiply", (sum_of(own), stretch(moving[index + 1 :]))))
    shift = sum_of([move.shift, Operation("multiply", (move.scale, sum_of(shifts)))])
    return Move(shift, Operation("multiply", (move.scale, stretch(moving))), move.pivot)


def ratio_in_bins(template: Template, varied: Varied, alpha: float, edges: Mapping[str, Array]) -> Array:
    """The normalised template with one variation alone, over the nominal one. Other axes are integrated."""
    whole = dict(zip(template.names, np.array(template.frame.hull), strict=True))
    cells, values = bins_of(whole | dict(edges)), Values.at(np.empty(0))
    before, after = (
        node.density(cells)(values).value[0] for node in _before_and_after(template, varied, [alpha])
    )
    return np.divide(after, before, out=np.ones(len(before)), where=before > 0)


def ratio_along(template: Template, varied: Varied, arguments: Sequence[float], axis: int, x: Array) -> Array:
    """The same at points of one axis, for a picture. The other axes are summed in the variation's cells."""
    assert varied.shape is not None
    grid, values, found = varied.shape.grid, Values.at(np.empty(0)), []
    columns = [(edges[1:] + edges[:-1]) / 2 for edges in grid.edges]
    sizes = [np.diff(edges) for edges in grid.edges]
    # The cells' own middles give the normalisation.
    columns[axis], lengths = np.append(x, columns[axis]), sizes[axis]
    sizes[axis] = np.ones(len(columns[axis]))
    cells, volumes = points_in(template.names, mesh(columns)), outer(sizes)
    for node in _before_and_after(template, varied, arguments):
        density = marginal(node.unnormalised(cells)(values).value.reshape(volumes.shape) * volumes, axis)
        found.append(density[: len(x)] / (density[len(x) :] @ lengths))
    return np.divide(found[1], found[0], out=np.ones(len(x)), where=found[0] > 0)


def _before_and_after(template: Template, varied: Varied, arguments: Sequence[float]) -> list[Template]:
    plain = dataclasses.replace(template, moves=(Move(),) * len(template.moves), tilt=None, variations=())
    alone = dataclasses.replace(varied, arguments=Vector(list(map(Constant, arguments))))
    return [plain, with_variations(plain, [alone])]
