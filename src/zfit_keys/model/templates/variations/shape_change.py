"""What a variation with a down and an up side does to a template's shape, as measured from its samples."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._errors import warn
from ....density.arrays import Array
from ....density.training import Training
from ..grid import Grid
from .comparison import Comparison, covariance_of_sums
from .ratio import log_ratio
from .ratio_basis import RatioBasis
from .regression import LogRatio

# A change of position or width by more than this share of the width is taken out before the ratio is. In
# several dimensions a template that moves is slow, so the ratio does more.
_GENTLE, _GENTLE_IN_SEVERAL = 0.15, 0.5
# A ratio that widens a peak does so ever faster beyond ±1, so widths are taken out sooner.
_GENTLE_WIDENING = 0.05
# It must also be so many standard deviations, and may push no more than this share of the events out.
_SIGNIFICANT, _MOST_LOST = 6.0, 0.05
# A mirror image is suspect if it changes the shape so many times as much as the side that was given.
_LOPSIDED = 5.0
# A ratio that is negative by less than this is as good as zero.
_NEGLIGIBLE = 0.01
_SHOWN_BINS, _SHOWN_QUANTILES = 16, (0.002, 0.998)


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


def shape_change(
    basis: RatioBasis, nominal: Training, varied: dict[int, Training], may_move: bool
) -> ShapeChange:
    """`varied` holds the samples at −1 and at +1, or one of them, which is then mirrored."""
    sides, grid = tuple(varied), basis.grid
    comparison = Comparison.of(nominal, varied).inside(grid.box)
    samples, mixing = list(comparison.samples), comparison.mixing
    shown = tuple(_ratios_along(axis, comparison) for axis in range(grid.ndim))
    _check_signs(shown)

    is_reweighted = nominal.values is varied[sides[0]].values
    centres, shifts, log_scales = _moves(samples, grid, mixing, may_move and not is_reweighted)
    boxes = [grid.box.T]
    for index, shares in enumerate(mixing if shifts.any() or log_scales.any() else (), start=1):
        shift, scale = shares @ shifts[: len(sides)], np.exp(shares @ log_scales[: len(sides)])
        values, box = ((x - centres - shift) / scale + centres for x in (samples[index].values, boxes[0]))
        samples[index] = dataclasses.replace(samples[index], values=values)
        boxes.append(box)
    # Only where every sample could have had events can they be compared.
    common = np.column_stack([np.max(boxes, axis=0)[0], np.min(boxes, axis=0)[1]])
    ratio = log_ratio(basis, comparison._replace(samples=samples).inside(common))
    if len(sides) == 1:
        _check_mirror(ratio, sides[0], samples[0])

    terms = [
        (function, bool(is_even), number > 0)
        for is_even, noise in enumerate(ratio.noise)
        for number, function in enumerate([ratio.mean[..., is_even], *np.moveaxis(noise, -1, 0)])
        if function.any()
    ]
    grid = ratio.basis.grid
    functions = np.moveaxis(np.reshape([term[0] for term in terms], (len(terms), *grid.shape)), 0, -1)
    is_even, is_noise = (np.array([term[index] for term in terms], bool) for index in (1, 2))
    return ShapeChange(grid, functions, is_even, is_noise, centres, shifts, log_scales, sides, shown)


def _check_signs(shown: Sequence[SampleRatios]) -> None:
    for edges, ratios, errors in shown:
        if len(bins := np.flatnonzero((ratios < -_SIGNIFICANT * errors - _NEGLIGIBLE).any(axis=0))):
            lo, hi = edges[bins[0]], edges[bins[-1] + 1]
            warn(f"its weights have a negative sum between {lo:.3g} and {hi:.3g}, so it is emptied there")
            return


def _check_mirror(ratio: LogRatio, side: int, nominal: Training) -> None:
    """The mirror image of a ratio is its inverse, which is huge where the sample is nearly empty."""
    grid = ratio.basis.grid
    logs = side * ratio.mean.ravel()[grid.cells_of(nominal.values)]
    given, mirrored = (_divergence(sign * logs, np.abs(nominal.weights)) for sign in (1, -1))
    if mirrored > max(1, _LOPSIDED * given):
        warn("it nearly empties a part of the range, where its mirror image has a peak: give both sides")


def _divergence(logs: Array, weights: Array) -> float:
    """The relative variance of the ratio."""
    ratios = np.exp(logs - logs.max())
    return np.average(ratios**2, weights=weights) / np.average(ratios, weights=weights) ** 2 - 1


def _quantiles(sample: Training, axis: int, levels: Sequence[float]) -> Array:
    order = np.argsort(sample.values[:, axis])
    below = np.maximum.accumulate(np.cumsum(sample.weights[order]))
    return np.interp(levels, below / below[-1], sample.values[order, axis])


def _moves(
    samples: Sequence[Training], grid: Grid, mixing: Array, may_move: bool
) -> tuple[Array, Array, Array]:
    """The centres, shifts and log scales of `ShapeChange`, where they are too large for a ratio."""
    nominal, count = samples[0], len(samples) - 1
    centres, (shifts, log_scales) = np.zeros(grid.ndim), np.zeros((2, 2, grid.ndim))
    noise = max(np.sqrt(2 * sample.variances.sum()) / sample.weights.sum() for sample in samples)
    gentle = (_GENTLE, _GENTLE_WIDENING) if grid.ndim == 1 else (_GENTLE_IN_SEVERAL,) * 2
    least_shift, least_widening = np.maximum(gentle, _SIGNIFICANT * noise)
    for axis, (lo, hi) in enumerate(grid.box if may_move else ()):
        low, middle, high = np.transpose([_quantiles(sample, axis, [0.16, 0.5, 0.84]) for sample in samples])
        widths = (high - low) / 2
        if grid.periodic[axis] or not (widths > 0).all():
            continue
        shift, scale = middle[1:] - middle[0], widths[1:] / widths[0]
        if np.abs(shift).max() / widths[0] < least_shift and np.abs(np.log(scale)).max() < least_widening:
            continue
        # A shape that fills its range has not moved, but tilted: its events lie at a bound, or would leave.
        offsets = nominal.values[:, axis, None] - middle[0]
        moved = middle[0] + np.hstack([offsets * scale + shift, (offsets - shift) / scale])
        lost = np.average((moved < lo) | (moved > hi), axis=0, weights=np.abs(nominal.weights))
        at_a_bound = np.minimum(nominal.values[:, axis] - lo, hi - nominal.values[:, axis]) < widths[0] / 4
        if max(*lost, np.average(at_a_bound, weights=np.abs(nominal.weights))) < _MOST_LOST:
            parts = np.linalg.solve(mixing, np.column_stack([shift / widths[0], np.log(scale)]))
            parts[np.abs(parts) < _SIGNIFICANT * noise / 2] = 0
            centres[axis] = middle[0]
            shifts[:count, axis], log_scales[:count, axis] = parts[:, 0] * widths[0], parts[:, 1]
    return centres, shifts, log_scales


def _ratios_along(axis: int, comparison: Comparison) -> SampleRatios:
    samples = comparison.samples
    lo, hi = _quantiles(samples[0], axis, _SHOWN_QUANTILES)
    edges, count = np.linspace(lo, hi, _SHOWN_BINS + 1), _SHOWN_BINS + 2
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
