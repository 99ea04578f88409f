"""Pearson's χ² of cells, with the covariance that their residuals have after a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import convolve1d
from scipy.special import chdtrc

from ...density.arrays import Array
from .view import Contents

# Neighbouring cells are joined until they expect so many events. The variance of a sum of weights must be
# estimated from its events, which takes more of them.
_FEWEST_EXPECTED, _FEWEST_WEIGHTED = 5, 25
# A direction in which the fit has taken more than this share of the residuals' variance is left out, because
# what remains of it is poorly known. With weights, the share itself is only approximate.
_MOST_ABSORBED, _MOST_ABSORBED_WEIGHTED = 0.5, 0.2
# The spread of the weights is taken from so many adjacent cells, which makes its noise harmless.
_POOLED = 7


@dataclass(frozen=True)
class GoodnessOfFit:
    """A χ² test of a fitted model against its events.

    Attributes:
        chi2: Of the differences between observed and expected contents of bins.
        ndf: Its degrees of freedom: the bins, less the directions that the fit has used up.
        p_value: The chance of a larger χ² if the model is right.
        bins: Their number, after sparse ones were joined.
    """

    chi2: float
    ndf: int
    p_value: float
    bins: int

    def __repr__(self) -> str:
        return f"χ²/ndf = {self.chi2:.1f}/{self.ndf}, p = {self.p_value:.2g}"


class Comparison(NamedTuple):
    """One channel's cells, in one dimension.

    Attributes:
        variations: Vectors v over the cells, whose Σ v vᵀ is the covariance of `expected` from the fit.
        conditions: See `Prediction`.
    """

    observed: Contents
    expected: Array
    variations: Array
    conditions: Array


def chi_square(comparisons: Sequence[Comparison]) -> GoodnessOfFit | None:
    """None if no degree of freedom is left."""
    joined = [entry for entry in map(_joined, comparisons) if len(entry.expected)]
    if not joined:
        return None
    errors = np.sqrt(np.concatenate([_variances(entry.observed, entry.expected) for entry in joined]))
    pulls = np.concatenate([entry.observed.counts - entry.expected for entry in joined]) / errors
    variations = np.hstack([entry.variations for entry in joined])
    vectors = np.vstack([variations, block_diag(*(entry.conditions for entry in joined))]) / errors
    # The covariance of the pulls is 1 − Σ v vᵀ.
    _, lengths, directions = np.linalg.svd(vectors, full_matrices=False)
    absorbed, along = lengths**2, directions @ pulls
    is_weighted = any(entry.observed.is_weighted for entry in joined)
    kept = absorbed < (_MOST_ABSORBED_WEIGHTED if is_weighted else _MOST_ABSORBED)
    ndf = len(pulls) - int((~kept).sum())
    if ndf < 1:
        return None
    untouched = pulls - along @ directions
    chi2 = float(untouched @ untouched + (along[kept] ** 2 / (1 - absorbed[kept])).sum())
    return GoodnessOfFit(chi2, ndf, float(chdtrc(ndf, chi2)), len(pulls))


def _variances(observed: Contents, expected: Array) -> Array:
    if not observed.is_weighted:
        return expected
    # A cell's own slope fluctuates with its content, which would make the χ² too large.
    pooled = Contents(*(convolve1d(entry, np.ones(_POOLED), mode="constant") for entry in observed)).slopes
    # Where the weights change abruptly, the neighbours know better only within a typical weight.
    entry, typical = observed.slopes, observed.variances / observed.absolute
    return observed.weighted_variances(expected, np.clip(pooled, entry - typical, entry + typical))


def _joined(comparison: Comparison) -> Comparison:
    observed, expected, variations, conditions = comparison
    starts = _starts(observed, expected)

    def gathered(cells: Array) -> Array:
        return np.add.reduceat(cells, starts, axis=-1)

    return Comparison(Contents(*map(gathered, observed)), *map(gathered, (expected, variations, conditions)))


def with_neighbours(observed: Contents, expected: Array) -> Contents:
    """For each cell, the contents of the group that it is joined to."""
    starts = np.union1d([0], _starts(observed, expected))
    sizes = np.diff(starts, append=len(expected))
    return Contents(*(np.repeat(np.add.reduceat(entry, starts), sizes) for entry in observed))


def _starts(observed: Contents, expected: Array) -> Array:
    """Where each group of cells begins. What is left over at the end goes to the last group."""
    is_weighted, starts, sums = observed.is_weighted, [0], np.zeros(3)
    for place, cell in enumerate(np.column_stack([expected, observed.absolute, observed.variances])):
        sums += cell
        size, absolute, squares = sums
        if absolute**2 >= _FEWEST_WEIGHTED * squares > 0 if is_weighted else size >= _FEWEST_EXPECTED:
            starts.append(place + 1)
            sums[:] = 0
    return np.array(starts[:-1], dtype=int)
