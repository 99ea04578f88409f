"""The logarithm of varied samples' ratios to the nominal one: a smooth part, and any sharp detail."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._errors import warn
from ....density.arrays import Array
from ....density.training import Training
from ..grid import CellSpline, Grid, finest_of
from .comparison import Comparison
from .leftover import Leftover
from .ratio_basis import RatioBasis
from .reference import Reference
from .regression import LogRatio, regression

_MOST_ROUNDS = 4
# A warning is given if more than this share of a change's χ² cannot be followed.
_MOST_MISSED = 0.3


def log_ratio(basis: RatioBasis, comparison: Comparison) -> LogRatio:
    """With a warning if the samples differ by much more than it can follow."""
    ratio, missed = _best(basis, comparison)
    if missed > _MOST_MISSED:
        warn(
            f"about {missed:.0%} of its change of shape is left out, because the samples do not show where "
            "it lies: use larger samples, or weights on the template's own events"
        )
    return ratio


def basis_for(reference: Reference, examples: Sequence[Training]) -> RatioBasis:
    """With the detail of some varied samples as further functions."""
    basis, detailed = reference.basis, []
    for sample in examples:
        comparison = reference.levelled(Comparison.of(reference.nominal, {1: sample}, basis.grid.box))
        if (ratio := _best(basis, comparison)[0]).detail.any():
            detailed.append(ratio)
    if not detailed:
        return basis
    grid = finest_of([ratio.basis.grid for ratio in detailed])
    functions = [_on_grid(ratio, grid) for ratio in detailed]
    return RatioBasis(
        grid, comparison.samples[0], [function / np.abs(function).max() for function in functions]
    )


def _on_grid(ratio: LogRatio, grid: Grid) -> Array:
    """The whole of it, since the cosines on other cells are not quite the same."""
    if all(map(np.array_equal, grid.edges, ratio.basis.grid.edges)):
        return ratio.mean[..., 0]
    return CellSpline(ratio.basis.grid, ratio.mean)(grid.centres()).reshape(grid.shape)


def _best(basis: RatioBasis, comparison: Comparison) -> tuple[LogRatio, float]:
    """The ratio, and the share of the change that it misses."""
    smooth = regression(basis, comparison)
    if comparison.grains is None:
        return smooth, 0.0
    left, cost = _with_detail(smooth, comparison)
    # In noisy samples, cosines that follow half of a bump may leave too little of it to stand out.
    if any(noise.size for noise in smooth.noise):
        other, its_cost = _with_detail(LogRatio.none(basis, len(smooth.noise)), comparison)
        if other.ratio.detail.any() and other.gain_over(left) > its_cost - cost:
            left = other
    return left.with_detail_fitted() if left.ratio.detail.any() else left.ratio, left.missed_share()


def _with_detail(ratio: LogRatio, comparison: Comparison) -> tuple[Leftover, float]:
    """Searches for bumps and regressions take turns. Also gives the cost of all that they use."""
    left, cost = Leftover(ratio, comparison), 0.0
    if (grid := left.finer_grid()) is not ratio.basis.grid:
        basis = RatioBasis(grid, comparison.samples[0])
        ratio = regression(basis, comparison) if ratio.mean.any() else LogRatio.none(basis, len(ratio.noise))
        left = Leftover(ratio, comparison)
    for _ in range(_MOST_ROUNDS):
        if not (bumps := left.bumps(grid, range(grid.ndim))).heights.any():
            break
        ratio = regression(ratio.basis, comparison, ratio.detail + bumps.heights)
        left, cost = Leftover(ratio, comparison), cost + bumps.cost
    return left, cost + ratio.cost
