"""The fast path: a mixture as nested spline patches, in time linear in its kernels.

Kernels are grouped by the octave of their width. Each octave has a patch with a step to suit it, which
covers its own kernels and all finer patches, and includes the coarser ones. So a point needs one look-up.
For Gaussians every step is a positive filter, which leaves no noise in the tails.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, run_starts
from ..kernels import GAUSSIAN
from .b_splines import Patch
from .blocked_sum import BlockedSum
from .images import REACH
from .mixture import Mixture
from .whitening import Region

# A patch of so many nodes takes 130 MB. Above three dimensions only wide kernels fit in one.
MOST_NODES = 2**24
MOST_TABULATED_DIMENSIONS = 3
# These two keep the sum within 1e-3 of its peak.
_STEPS_PER_WIDTH = 2
_WIDTHS_PER_OCTAVE = 16
# By dimension, how much finer a table must be for a kernel with kinks. Beyond 1.5, more widths add nothing.
_FINER_FOR_KINKS = {2: 6, 3: 3}
_MOST_USEFUL_FINENESS = 1.5
# So rough a table, which only leads a search to the right neighbourhood, is filled by linear binning.
_LINEAR_BELOW = 0.6
# A patch that would be too large leaves out these shares of its outermost kernels, the least that will do.
_TRIMMED_SHARES = (0, 1e-4, 1e-3, 1e-2, 0.03, 0.1)
# With more nodes than these, summing a patch's kernels directly is cheaper.
_FREE_NODES = 2**18
_NODES_PER_KERNEL = 4000
# In four dimensions a table is made only where it saves time. One pass over a node takes about as long as so
# many terms of a direct sum, and binning a kernel as long as summing it at so many points.
_TERMS_PER_NODE = 2
_POINTS_PER_BINNING = 500


@dataclass(frozen=True)
class FastSum:
    """Patches, the finest first, and the kernels that fit in none and are summed directly."""

    mixture: Mixture
    patches: list[Patch]
    untabulated: Array

    @classmethod
    def of(cls, mixture: Mixture, region: Region, fineness: float = 1.0, points: int = 0) -> FastSum:
        """`fineness` scales the density of nodes and of tabulated widths.

        In four dimensions, kernels are tabulated if that is quicker than summing them at so many `points`.
        """
        may_pay = mixture.ndim == 4 and mixture.kernel is GAUSSIAN and points > _POINTS_PER_BINNING
        if mixture.ndim > MOST_TABULATED_DIMENSIONS and not may_pay:
            return cls(mixture, [], np.arange(len(mixture)))
        if mixture.kernel is not GAUSSIAN:
            fineness *= _FINER_FOR_KINKS[mixture.ndim]
        linear = fineness < _LINEAR_BELOW
        grid = _WidthGrid.of(mixture.widths, fineness)
        finest_step = grid.narrowest / _STEPS_PER_WIDTH / fineness
        octaves = grid.below // grid.per_octave
        budgets = _FREE_NODES + _NODES_PER_KERNEL * np.bincount(octaves)
        if may_pay:
            passes = np.bincount(np.unique(grid.below) // grid.per_octave) + 1
            budgets = np.bincount(octaves) * points // (_TERMS_PER_NODE * passes)
        patches, tabulated = _laid_out(mixture, octaves, finest_step, region, budgets)
        for octave, width, rows, shares in grid.groups(np.flatnonzero(tabulated)):
            patch = patches[octave]
            centres = mixture.centres.take(rows, axis=0)
            binned = Patch.binned(patch.step, centres, mixture.weights[rows] * shares, linear)
            patch.add_filtered(binned, _taps(mixture, width / patch.step, linear) / patch.step)
        patches = [patch for patch in patches if patch.values.size]
        for finer, coarser in zip(patches[-2::-1], patches[:0:-1], strict=True):
            finer.add_coarser(coarser)
        return cls(mixture, patches, np.flatnonzero(~tabulated))

    @cached_property
    def _direct(self) -> BlockedSum:
        return BlockedSum(self.mixture[self.untabulated])

    def __call__(self, u: Array) -> Array:
        """At points inside the region's box."""
        total = self._direct(u) if len(self.untabulated) else np.zeros(len(u))
        rows = np.arange(len(u))
        for patch in self.patches:
            covered = patch.covers(u)
            if covered.all():
                total[rows] += patch(u)
                break
            total[rows[covered]] += patch(u.compress(covered, axis=0))
            rows, u = rows[~covered], u.compress(~covered, axis=0)
        return total


class _WidthGrid(NamedTuple):
    """The widths that are tabulated. Each kernel is shared between two so that its variance is kept."""

    narrowest: float
    per_octave: int
    below: Array
    upper_shares: Array

    @classmethod
    def of(cls, widths: Array, fineness: float) -> _WidthGrid:
        # Each width costs a pass over its patch, so rough tables have very few.
        density = min(fineness, _MOST_USEFUL_FINENESS) ** 2 if fineness >= 1 else fineness**4
        per_octave = max(round(_WIDTHS_PER_OCTAVE * density), 2)
        narrowest = float(widths.min())
        below = (np.log2(widths / narrowest) * per_octave).astype(np.int16)
        excess = (widths / (narrowest * 2 ** (below / per_octave))) ** 2 - 1
        return cls(narrowest, per_octave, below, np.clip(excess / (2 ** (2 / per_octave) - 1), 0, 1))

    def groups(self, rows: Array) -> Iterator[tuple[int, float, Array, Array]]:
        """For each width: its octave, its value, the kernels among `rows` that use it, and their shares."""
        if not len(rows):
            return
        split = rows[self.upper_shares[rows] > 0]
        shares = np.append(1 - self.upper_shares[rows], self.upper_shares[split])
        # An octave has a slot of its own for its upper end, so that a kernel belongs to one patch.
        slots = self.below + self.below // self.per_octave
        slots = np.append(slots[rows], slots[split] + 1)
        rows = np.append(rows, split)
        order = np.argsort(slots, kind="stable")
        for members in np.split(order, run_starts(slots[order])[1:]):
            octave, within = divmod(int(slots[members[0]]), self.per_octave + 1)
            width = self.narrowest * 2 ** (octave + within / self.per_octave)
            yield octave, width, rows[members], shares[members]


def _taps(mixture: Mixture, width: float, linear: bool) -> Array:
    """The kernel at whole steps, less the variance that binning and the spline will add."""
    added = 1 / 2 if linear else 2 / 3
    reach = math.ceil(min(REACH, mixture.kernel.reach) * width)
    if mixture.kernel is GAUSSIAN:
        taps = GAUSSIAN.pdf(np.arange(-reach, reach + 1) / math.sqrt(width**2 - added))
        return taps / taps.sum()
    # Narrowing would change the form of any other kernel. Averaging it over a step adds a further 1/12.
    half = (added + 1 / 12) / 2
    averaged = np.diff(mixture.kernel.cdf(np.arange(-reach - 0.5, reach + 1) / width))
    return np.convolve(averaged, [-half, 1 + 2 * half, -half])


def _laid_out(
    mixture: Mixture, octaves: Array, step: float, region: Region, budgets: Array
) -> tuple[list[Patch], Array]:
    """An empty patch per octave, and which kernels they take. None has more nodes than its budget."""
    patches: list[Patch] = []
    tabulated, left = np.zeros(len(mixture), dtype=bool), 2 * MOST_NODES
    first, last = np.full(mixture.ndim, np.inf), np.full(mixture.ndim, -np.inf)
    for octave in range(octaves.max() + 1):
        first, last = np.floor(first / 2) - 1, np.ceil(last / 2) + 1
        members = np.flatnonzero(octaves == octave)
        centres = mixture.centres.take(members, axis=0).T.copy()
        budget = min(MOST_NODES, left, budgets[octave])
        for share in _TRIMMED_SHARES if len(members) else ():
            lo, hi = (
                np.quantile(centres, [share, 1 - share], axis=1)
                if share
                else (centres.min(1), centres.max(1))
            )
            reach = min(REACH, mixture.kernel.reach) * mixture.widths[members].max()
            new_first = np.minimum(first, np.floor(np.maximum(lo - reach, region.lower) / step) - 2)
            new_last = np.maximum(last, np.ceil(np.minimum(hi + reach, region.upper) / step) + 2)
            if max((new_last - new_first + 1).prod(), ((hi - lo) / step + 5).prod()) <= budget:
                first, last = new_first, new_last
                tabulated[members] = ((centres >= lo[:, None]) & (centres <= hi[:, None])).all(axis=0)
                break
        ends = (first, last) if np.isfinite(first).all() else (np.ones(mixture.ndim), np.zeros(mixture.ndim))
        patches.append(Patch.empty(step, *(end.astype(np.int64) for end in ends)))
        step, left = 2 * step, left - patches[-1].values.size
    return patches, tabulated
