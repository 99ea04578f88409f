"""A projection folded into one period of an oscillation."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from ..density.arrays import Array, midpoints
from ..density.one_d.cubic import subdivided

if TYPE_CHECKING:
    from ..inference.projection.projections import Projection

_BINS = 10
# The cells of the curve in one period, and the most in all periods together.
_CELLS, _MOST_CELLS = 60, 20_000


def folded(
    project: Callable[[Array], Projection], ranges: Array, period: float, bins: int | Array | None
) -> Projection:
    """`project` gives the projection in any bins of these ranges. The phase is the value modulo `period`."""
    edges = bins if isinstance(bins, np.ndarray) else np.linspace(0, period, (bins or _BINS) + 1)
    if edges[0] < 0 or edges[-1] > period:
        raise InputError(f"the bins of a folded plot must lie between 0 and the period, {period:g}")
    fine = subdivided(edges, -(-_CELLS // (len(edges) - 1)))
    lo, hi = ranges.min(), ranges.max()
    if (hi - lo) / period * len(fine) > _MOST_CELLS:
        raise InputError(
            f"the range holds {(hi - lo) / period:.0f} periods, which are too many: is the unit right?"
        )
    starts = period * np.arange(np.floor(lo / period), np.ceil(hi / period))
    inner = np.add.outer(starts, fine[:-1] if np.ptp(fine) == period else fine).ravel()
    whole = project(np.concatenate([[lo], inner[(inner > lo) & (inner < hi)], [hi]]))

    def gathered(contents: Array, old: Array, new: Array) -> Array:
        """Along the last axis, from cells with the old edges."""
        return np.nan_to_num(contents) @ (
            new.searchsorted(midpoints(old) % period)[:, None] == np.arange(1, len(new))
        )

    def densities(found: Array) -> Array:
        return gathered(found * np.diff(whole.fine_edges), whole.fine_edges, fine) / np.diff(fine)

    return dataclasses.replace(
        whole,
        edges=edges,
        widths=np.diff(edges),
        centres=midpoints(edges),
        observed=type(whole.observed)(*gathered(np.array(whole.observed), whole.edges, edges)),
        expected=gathered(whole.expected, whole.edges, edges),
        fine_edges=fine,
        total=densities(whole.total),
        variations=None if whole.variations is None else densities(whole.variations),
        components={},
        goodness=None,
    )
