"""What a variation with a down and an up side does to a template's shape, as measured from its samples."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....density.arrays import Array
from ....density.training import Training
from ...cells import in_any_box
from ..grid import Grid
from .ratio import log_ratio
from .ratio_basis import RatioBasis
from .shared_events import covariance_of_sums, event_numbers, spread_over_bins

# A change of position or width by more than this share of the width is taken out before the ratio is. In
# several dimensions a template that moves is slow, so the ratio does more.
_GENTLE, _GENTLE_IN_SEVERAL = 0.15, 0.5
# A ratio that widens a peak does so ever faster beyond ±1, so widths are taken out sooner.
_GENTLE_WIDENING = 0.05
# It must also be so many standard deviations, and may push no more than this share of the events out.
_SIGNIFICANT, _MOST_LOST = 6.0, 0.05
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
    mixing = np.array([[side, 1.0][: len(sides)] for side in sides])
    numbers = event_numbers(nominal, list(varied.values()))
    pairs = list(map(spread_over_bins, [nominal, *varied.values()], numbers))
    samples, numbers = _inside(pairs, grid.box)
    shown = tuple(_ratios_along(axis, samples, numbers) for axis in range(grid.ndim))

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
    parts = log_ratio(basis, *_inside(list(zip(samples, numbers, strict=True)), common), mixing)

    terms = [
        (column, bool(is_even), number > 0)
        for is_even, part in enumerate(parts)
        for number, column in enumerate([part.mean, *part.noise.T])
        if column.any()
    ]
    coefficients = np.reshape([term[0] for term in terms], (len(terms), basis.values.shape[-1]))
    is_even, is_noise = (np.array([term[index] for term in terms], bool) for index in (1, 2))
    return ShapeChange(
        grid, basis.values @ coefficients.T, is_even, is_noise, centres, shifts, log_scales, sides, shown
    )


def _inside(pairs: Sequence[tuple[Training, Array]], box: Array) -> tuple[list[Training], list[Array]]:
    samples, numbers = [], []
    for sample, found in pairs:
        kept = in_any_box(sample.values, box[None])
        samples.append(sample[kept])
        numbers.append(found[kept])
    return samples, numbers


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
        # A shape that fills its range has not moved, but tilted: its events would leave the range.
        offsets = nominal.values[:, axis, None] - middle[0]
        moved = middle[0] + np.hstack([offsets * scale + shift, (offsets - shift) / scale])
        lost = np.average((moved < lo) | (moved > hi), axis=0, weights=np.abs(nominal.weights))
        if lost.max() < _MOST_LOST:
            parts = np.linalg.solve(mixing, np.column_stack([shift / widths[0], np.log(scale)]))
            parts[np.abs(parts) < _SIGNIFICANT * noise / 2] = 0
            centres[axis] = middle[0]
            shifts[:count, axis], log_scales[:count, axis] = parts[:, 0] * widths[0], parts[:, 1]
    return centres, shifts, log_scales


def _ratios_along(axis: int, samples: Sequence[Training], numbers: Sequence[Array]) -> SampleRatios:
    lo, hi = _quantiles(samples[0], axis, _SHOWN_QUANTILES)
    edges, count = np.linspace(lo, hi, _SHOWN_BINS + 1), _SHOWN_BINS + 2
    cells = [np.searchsorted(edges, sample.values[:, axis], "right") for sample in samples]
    sums = np.array(
        [np.bincount(found, sample.weights, count) for found, sample in zip(cells, samples, strict=True)]
    )
    covariance = covariance_of_sums(samples, numbers, cells, count).toarray().reshape(2 * sums.shape)
    variances = np.einsum("aibi->abi", covariance)
    with np.errstate(all="ignore"):
        ratios = np.where(sums[0] > 0, sums[1:] / sums[0], np.nan)
        spread = (
            np.einsum("aai->ai", variances)[1:] - 2 * ratios * variances[0, 1:] + ratios**2 * variances[0, 0]
        )
        errors = np.sqrt(np.maximum(spread, 0)) / sums[0]
    rates = sums[1:].sum(axis=1, keepdims=True) / sums[0].sum()
    return SampleRatios(edges, (ratios / rates)[:, 1:-1], (errors / rates)[:, 1:-1])
