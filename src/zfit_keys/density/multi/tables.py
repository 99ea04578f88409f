"""The fast path: a mixture as nested spline patches, in time linear in its kernels.

Kernels are grouped by the octave of their width. Each octave has a patch with a step to suit it, which
covers its own kernels and all finer patches, and includes the coarser ones. So a point needs one look-up.
For Gaussians every step is a positive filter, which leaves no noise in the tails.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, run_starts
from ..kernels import GAUSSIAN
from .blocked_sum import BlockedSum
from .frame import Region
from .images import REACH
from .mixture import Mixture
from .splines import Patch

MOST_NODES = 2**24
_MOST_DIMENSIONS = 3
_STEPS_PER_WIDTH = 2
_RUNGS_PER_OCTAVE = 16
_TRIMMED_SHARES = (0, 1e-4, 1e-3, 1e-2, 0.03, 0.1)


@dataclass(frozen=True)
class FastSum:
    """Patches, the finest first, and the kernels that fit in none and are summed directly."""

    mixture: Mixture
    patches: list[Patch]
    loose: Array

    @classmethod
    def of(cls, mixture: Mixture, region: Region, fineness: float = 1.0) -> FastSum:
        """`fineness` scales the density of nodes and of tabulated widths."""
        if mixture.ndim > _MOST_DIMENSIONS:
            return cls(mixture, [], np.arange(len(mixture)))
        if mixture.kernel is not GAUSSIAN:
            fineness *= 6 if mixture.ndim == 2 else 3
        narrowest, rungs = float(mixture.widths.min()), round(_RUNGS_PER_OCTAVE * min(fineness, 1.5) ** 2)
        rung = (np.log2(mixture.widths / narrowest) * rungs).astype(np.int16)
        below = narrowest * 2 ** (rung / rungs)
        # Two neighbouring widths share a kernel so that its variance is kept.
        upper_share = np.maximum((mixture.widths / below) ** 2 - 1, 0) / (2 ** (2 / rungs) - 1)
        upper_share = upper_share if fineness >= 1 else np.round(upper_share)
        patches, tabulated = _laid_out(
            mixture, rung // rungs, narrowest / _STEPS_PER_WIDTH / fineness, region
        )
        rows = np.flatnonzero(tabulated)
        rows, split = rows[upper_share[rows] < 1], rows[upper_share[rows] > 0]
        weights = np.append(
            (mixture.weights * (1 - upper_share))[rows], (mixture.weights * upper_share)[split]
        )
        # The last rung of an octave is tabulated with it, so a kernel belongs to one patch.
        slot = rung + rung // rungs
        rows, slot = np.append(rows, split), np.append(slot[rows], slot[split] + 1)
        order = np.argsort(slot, kind="stable")
        for members in np.split(order, run_starts(slot[order])[1:]) if len(order) else []:
            octave, within = divmod(int(slot[members[0]]), rungs + 1)
            patch = patches[octave]
            width = narrowest * 2 ** (octave + within / rungs) / patch.step
            binned = Patch.binned(patch.step, mixture.centres.take(rows[members], axis=0), weights[members])
            patch.add_filtered(binned, _taps(mixture, width) / patch.step)
        patches = [patch for patch in patches if patch.values.size]
        for finer, coarser in zip(patches[-2::-1], patches[:0:-1], strict=True):
            finer.add_coarser(coarser)
        return cls(mixture, patches, np.flatnonzero(~tabulated))

    @cached_property
    def _direct(self) -> BlockedSum:
        return BlockedSum(self.mixture[self.loose])

    def __call__(self, u: Array) -> Array:
        """At points inside the region's box."""
        total = self._direct(u) if len(self.loose) else np.zeros(len(u))
        rows = np.arange(len(u))
        for patch in self.patches:
            covered = patch.covers(u)
            if covered.all():
                total[rows] += patch(u)
                break
            total[rows[covered]] += patch(u.compress(covered, axis=0))
            rows, u = rows[~covered], u.compress(~covered, axis=0)
        return total


def _taps(mixture: Mixture, width: float) -> Array:
    """The kernel at whole steps, less the variance of 2/3 that binning and the spline will add."""
    reach = math.ceil(min(REACH, mixture.kernel.reach) * width)
    if mixture.kernel is GAUSSIAN:
        taps = GAUSSIAN.pdf(np.arange(-reach, reach + 1) / math.sqrt(width**2 - 2 / 3))
        return taps / taps.sum()
    # Narrowing would change the form of any other kernel. Averaging it over a step adds a further 1/12.
    half = (2 / 3 + 1 / 12) / 2
    averaged = np.diff(mixture.kernel.cdf(np.arange(-reach - 0.5, reach + 1) / width))
    return np.convolve(averaged, [-half, 1 + 2 * half, -half])


def _laid_out(mixture: Mixture, octaves: Array, step: float, region: Region) -> tuple[list[Patch], Array]:
    """An empty patch an octave, and which kernels they take. None is made that exceeds the budget."""
    patches: list[Patch] = []
    tabulated, left = np.zeros(len(mixture), dtype=bool), 2 * MOST_NODES
    first, last = np.full(mixture.ndim, np.inf), np.full(mixture.ndim, -np.inf)
    for octave in range(octaves.max() + 1):
        first, last = np.floor(first / 2) - 1, np.ceil(last / 2) + 1
        members = np.flatnonzero(octaves == octave)
        centres, budget = (
            mixture.centres.take(members, axis=0).T.copy(),
            min(MOST_NODES, left, 2**18 + 4000 * len(members)),
        )
        for share in _TRIMMED_SHARES if len(members) else ():
            lo, hi = (
                np.quantile(centres, [share, 1 - share], axis=1)
                if share
                else (centres.min(1), centres.max(1))
            )
            reach = min(REACH, mixture.kernel.reach) * mixture.widths[members].max()
            own_first = np.minimum(first, np.floor(np.maximum(lo - reach, region.lower) / step) - 2)
            own_last = np.maximum(last, np.ceil(np.minimum(hi + reach, region.upper) / step) + 2)
            if max((own_last - own_first + 1).prod(), ((hi - lo) / step + 5).prod()) <= budget:
                first, last = own_first, own_last
                tabulated[members] = ((centres >= lo[:, None]) & (centres <= hi[:, None])).all(axis=0)
                break
        ends = (first, last) if np.isfinite(first).all() else (np.ones(mixture.ndim), np.zeros(mixture.ndim))
        patches.append(Patch.empty(step, *(end.astype(np.int64) for end in ends)))
        step, left = 2 * step, left - patches[-1].values.size
    return patches, tabulated
