"""A user's acceptance function as cubics, on cells that are halved until they follow it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from ..density.arrays import Array
from ..model.quadrature import NODES
from ..model.ranges import Range

_FIRST_CELLS, _MOST_CELLS = 64, 2**14
# Each cubic is checked at so many points. In the first cells, that finds structure of 10⁻⁴ of the range.
_PROBES = 129
# The error allowed, as a share of the largest value in the cell, plus a small share of the largest of all.
_TOLERANCE, _SMALL_SHARE = 1e-6, 1e-3
# A cell that still fails after so many halvings holds a jump, which is then placed to 10⁻¹¹ of the range.
_MOST_HALVINGS = 30

TimeFunction = Callable[[Array], ArrayLike]


def tabulate(function: TimeFunction, limits: Range) -> tuple[Array, Array]:
    """The knots, and for each cell the coefficients of the powers of the position in it."""
    # Just inside each cell, so that a step at a round number costs nothing.
    probes = np.linspace(1e-9, 1 - 1e-9, _PROBES)
    size = (limits[1] - limits[0]) / _FIRST_CELLS
    starts = limits[0] + size * np.arange(_FIRST_CELLS)
    finished_starts, finished_cubics, peak = [], [], 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        at_nodes = _values(function, starts[:, None] + size * NODES)
        wanted = _values(function, starts[:, None] + size * probes)
        cubics = np.linalg.solve(np.vander(NODES, increasing=True), at_nodes.T).T
        errors = np.abs(cubics @ np.vander(probes, 4, increasing=True).T - wanted).max(axis=1)
        peak = max(peak, wanted.max())
        is_done = errors <= _TOLERANCE * (wanted.max(axis=1) + _SMALL_SHARE * peak)
        if halvings == _MOST_HALVINGS:
            cubics[~is_done] = np.outer(wanted[~is_done].mean(axis=1), [1, 0, 0, 0])
            is_done[:] = True
        finished_starts.append(starts[is_done])
        finished_cubics.append(cubics[is_done])
        size /= 2
        starts = (starts[~is_done, None] + [0, size]).ravel()
        if not len(starts):
            break
        if len(starts) + sum(map(len, finished_starts)) > _MOST_CELLS:
            raise InputError("the acceptance function is too rough to tabulate: is it noisy, or in float32?")
    if not peak > 0:
        raise InputError(f"the acceptance function is zero everywhere in the range {limits}")
    starts = np.concatenate(finished_starts)
    order = np.argsort(starts)
    return np.append(starts[order], limits[1]), np.concatenate(finished_cubics)[order] / peak


def _values(function: TimeFunction, times: Array) -> Array:
    t = times.ravel()
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(function(t.copy()), float), t.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the acceptance function must take a NumPy array of times and give a number for each: {error}"
        ) from error
    is_bad = ~(np.isfinite(values) & (values >= 0))
    if is_bad.any():
        raise InputError(
            f"the acceptance must be finite and not negative over the whole range of the time, "
            f"but it is {values[is_bad][0]:g} at {t[is_bad][0]:g}"
        )
    return values.reshape(times.shape)
