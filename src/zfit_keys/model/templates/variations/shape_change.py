"""What a variation with a down and an up side does to a template's shape, as measured from its samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._errors import warn
from ....density.arrays import Array
from ....density.training import Training
from ..grid import Grid
from .ceiling import bounded
from .comparison import Comparison, covariance_of_sums
from .moves import quantiles, without_moves
from .ratio import log_ratio
from .reference import Reference
from .regression import LogRatio
from .rounding import in_bins

# A ratio is negative if it is so many standard deviations below zero, and by more than the second number.
_SIGNIFICANT, _NEGLIGIBLE = 6.0, 0.01
# An even part is strong from this share of the odd one, and a log ratio if it spans the second number.
_LOPSIDED, _STRONG = 0.25, 0.7
SHOWN_BINS, SHOWN_QUANTILES = 16, (0.002, 0.998)


class SampleRatios(NamedTuple):
    """Along one axis: each normalised sample over the nominal one, with a row for each of `sides`."""

    edges: Array
    ratios: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class ShapeChange:
    """Each quantity is a sum of a part that is odd in the parameter and an even one; see `interpolation`.

    Attributes:
        grid: The cells.
        functions: The terms of the log ratio, of shape (*grid.shape, n).
        is_even: For each term.
        is_noise: True for a term that is not measured, but is one standard deviation of what is.
        centres: For each axis, the point that a change of width leaves in place.
        shifts: Shape (2, d): the odd and the even change of position.
        log_scales: Those of the width.
        sides: The values of the parameter for which there were samples.
        shown: For each axis.
    """

    grid: Grid
    functions: Array
    is_even: Array
    is_noise: Array
    centres: Array
    shifts: Array
    log_scales: Array
    sides: tuple[int, ...]
    shown: tuple[SampleRatios, ...]

    def moves(self, axis: int) -> bool:
        return bool(self.shifts[:, axis].any() or self.log_scales[:, axis].any())

    @property
    def noise_count(self) -> int:
        return int(self.is_noise.sum())


def shape_change(reference: Reference, varied: dict[int, Training], edges: Array | None) -> ShapeChange:
    """What a variation does to one template.

    Args:
        reference: The template's.
        varied: The samples at −1 and at +1, or one of them, which is then mirrored.
        edges: Those of the coarsest histogram among samples that are not all binned alike.
    """
    nominal, grid = reference.nominal, reference.grid
    if edges is not None:
        nominal = in_bins(nominal, edges)
        varied = {side: in_bins(sample, edges) for side, sample in varied.items()}
    comparison = Comparison.of(nominal, varied, grid.box)
    levelled_nominal = reference.levelled(comparison).samples[0]
    shown = tuple(_ratios_along(axis, comparison, levelled_nominal) for axis in range(grid.ndim))
    _check_signs(shown)
    is_reweighted = nominal.holds_events and all(
        np.array_equal(nominal.values, sample.values) for sample in varied.values()
    )
    moves, comparison = without_moves(comparison, grid, reference.may_move and not is_reweighted)
    levelled = reference.levelled(comparison)
    ratio = log_ratio(reference.basis, levelled)
    # The constants must normalise the samples with their own weights.
    before, after = (np.array([one.weights.sum() for one in kind.samples]) for kind in (comparison, levelled))
    ratio = ratio._replace(levels=ratio.levels + np.log((after / before)[1:] / (after / before)[0]))
    mean = bounded(ratio, comparison, reference.probes)
    if not is_reweighted:
        _check_interpolation(ratio, mean, comparison)

    terms = [
        (function, bool(is_even), number > 0)
        for is_even, noise in enumerate(ratio.noise)
        for number, function in enumerate([mean[..., is_even], *np.moveaxis(noise, -1, 0)])
        if function.any()
    ]
    grid = ratio.basis.grid
    functions = np.moveaxis(np.reshape([term[0] for term in terms], (len(terms), *grid.shape)), 0, -1)
    is_even, is_noise = (np.array([term[index] for term in terms], bool) for index in (1, 2))
    return ShapeChange(grid, functions, is_even, is_noise, *moves, tuple(varied), shown)


def _check_signs(shown: Sequence[SampleRatios]) -> None:
    for edges, ratios, errors in shown:
        if len(bins := np.flatnonzero((ratios < -_SIGNIFICANT * errors - _NEGLIGIBLE).any(axis=0))):
            lo, hi = edges[bins[0]], edges[bins[-1] + 1]
            warn(f"its weights have a negative sum between {lo:.3g} and {hi:.3g}, so it is emptied there")
            return


def _check_interpolation(ratio: LogRatio, mean: Array, comparison: Comparison) -> None:
    """A peak that moves by its width leaves a ratio with a strong even part, or with sharp detail."""
    nominal = comparison.samples[0]
    parts = mean.reshape(-1, mean.shape[-1])[ratio.basis.grid.cells_of(nominal.values)]
    odd, *even = np.sqrt(np.diag(np.atleast_2d(np.cov(parts.T, aweights=np.abs(nominal.weights)))))
    is_lopsided = even[0] > _LOPSIDED * odd if even else ratio.detail.any() and comparison.is_displaced
    if is_lopsided and np.ptp(np.quantile(parts.sum(axis=1), [0.005, 0.995])) > _STRONG:
        warn(
            "its samples differ as when a peak or an edge moves by its width. The template matches them at "
            "±1, but elsewhere it only grows and shrinks: give the part that moves a template of its own"
        )


def _ratios_along(axis: int, comparison: Comparison, levelled_nominal: Training) -> SampleRatios:
    samples = comparison.samples
    lo, hi = quantiles(levelled_nominal, axis, SHOWN_QUANTILES)
    edges, count = np.linspace(lo, hi, SHOWN_BINS + 1), SHOWN_BINS + 2
    cells = comparison.at_events(lambda values: np.searchsorted(edges, values[:, axis], "right"))
    sums = np.array(
        [np.bincount(found, sample.weights, count) for found, sample in zip(cells, samples, strict=True)]
    )
    covariance = covariance_of_sums(comparison, cells, count).toarray().reshape(2 * sums.shape)
    variances = np.einsum("aibi->abi", covariance)
    with np.errstate(all="ignore"):
        ratios = np.where(sums[0] > 0, sums[1:] / sums[0], np.nan)
        spread = (
            np.einsum("aai->ai", variances)[1:] - 2 * ratios * variances[0, 1:] + ratios**2 * variances[0, 0]
        )
        errors = np.sqrt(np.maximum(spread, 0)) / sums[0]
    rates = sums[1:].sum(axis=1, keepdims=True) / sums[0].sum()
    return SampleRatios(edges, (ratios / rates)[:, 1:-1], (errors / rates)[:, 1:-1])
