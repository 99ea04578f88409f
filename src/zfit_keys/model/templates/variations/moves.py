"""Changes of a sample's position and width that are too large for a ratio, and are taken out first."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....density.arrays import Array
from ....density.training import Training
from ..grid import Grid
from .comparison import Comparison

# A change of position or width by more than this share of the width is taken out before the ratio is. In
# several dimensions a template that moves is slow, so the ratio does more.
_GENTLE, _GENTLE_IN_SEVERAL = 0.15, 0.5
# A ratio that widens a peak does so ever faster beyond ±1, and too much in an estimate's tails.
_GENTLE_WIDENING = 0.025
# It must also be so many standard deviations, and may push no more than this share of the events out.
_SIGNIFICANT, _MOST_LOST = 6.0, 0.05
_LEVELS = (0.16, 0.5, 0.84)


class Moves(NamedTuple):
    """See `ShapeChange` for the attributes."""

    centres: Array
    shifts: Array
    log_scales: Array


def without_moves(comparison: Comparison, grid: Grid, may_move: bool) -> tuple[Moves, Comparison]:
    """The moves, and the samples with them undone."""
    samples, mixing, count = list(comparison.samples), comparison.mixing, len(comparison.mixing)
    moves, taken_out = Moves(np.zeros(grid.ndim), *np.zeros((2, 2, grid.ndim))), 0.0
    for axis in range(grid.ndim) if may_move else ():
        if (found := _along(comparison, grid, axis)) is not None:
            moves.centres[axis], width, parts = found
            moves.shifts[:count, axis], moves.log_scales[:count, axis] = parts[:, 0] * width, parts[:, 1]
            taken_out += (parts**2 @ [1, 2]).sum()
    if not taken_out:
        return moves, comparison
    boxes = [grid.box.T]
    for index, shares in enumerate(mixing, start=1):
        shift, scale = shares @ moves.shifts[:count], np.exp(shares @ moves.log_scales[:count])
        values, box = (
            (x - moves.centres - shift) / scale + moves.centres for x in (samples[index].values, boxes[0])
        )
        samples[index] = dataclasses.replace(samples[index], values=values)
        boxes.append(box)
    # Only where every sample could have had events can they be compared.
    common = np.column_stack([np.max(boxes, axis=0)[0], np.min(boxes, axis=0)[1]])
    return moves, comparison._replace(samples=samples, taken_out=taken_out).inside(common)


def quantiles(sample: Training, axis: int, levels: Sequence[float]) -> Array:
    order = np.argsort(sample.values[:, axis])
    below = np.maximum.accumulate(np.cumsum(sample.weights[order]))
    return np.interp(levels, below / below[-1], sample.values[order, axis])


def _along(comparison: Comparison, grid: Grid, axis: int) -> tuple[float, float, Array] | None:
    """The nominal centre and width, and for each part the shift in widths and the log of the scale."""
    low, middle, high = np.transpose([quantiles(sample, axis, _LEVELS) for sample in comparison.samples])
    widths, nominal, (lo, hi) = (high - low) / 2, comparison.samples[0], grid.box[axis]
    if grid.periodic[axis] or not (widths > 0).all():
        return None
    shift, scale = middle[1:] - middle[0], widths[1:] / widths[0]
    changes, noise = np.column_stack([shift / widths[0], np.log(scale)]), _noise(comparison, axis, widths[0])
    gentle = (_GENTLE, _GENTLE_WIDENING) if grid.ndim == 1 else (_GENTLE_IN_SEVERAL,) * 2
    if (np.abs(changes) < np.maximum(gentle, _SIGNIFICANT * noise)).all():
        return None
    # A shape that fills its range has not moved, but tilted: its events lie at a bound, or would leave.
    x, sizes = nominal.values[:, axis, None], np.abs(nominal.weights)
    moved = middle[0] + np.hstack([(x - middle[0]) * scale + shift, (x - middle[0] - shift) / scale])
    is_lost = np.hstack([(moved < lo) | (moved > hi), np.minimum(x - lo, hi - x) < widths[0] / 4])
    if np.average(is_lost, axis=0, weights=sizes).max() >= _MOST_LOST:
        return None
    parts = np.linalg.solve(comparison.mixing, changes)
    return middle[0], widths[0], np.where(np.abs(parts) < _SIGNIFICANT * noise / 2, 0, parts)


def _noise(comparison: Comparison, axis: int, width: float) -> float:
    """Of a change, in widths. If the events are the same, only what is random in their moves counts."""
    noise = max(np.sqrt(2 * sample.variances.sum()) / sample.weights.sum() for sample in comparison.samples)
    if not comparison.is_displaced:
        return noise
    random = 0.0
    for sample, before, after in comparison.shared_values():
        x, y = before[:, axis] / width, after[:, axis] / width
        scatter = np.std(y - np.polynomial.Polynomial.fit(x, y, 1)(x))
        random = max(random, scatter + 1 - len(x) / max(len(comparison.samples[0]), len(sample)))
    # A quantile feels only the events that cross it, whose number grows with that scatter.
    return noise * min(np.sqrt(random), 1)
