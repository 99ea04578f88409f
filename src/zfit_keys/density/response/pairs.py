"""Simulated pairs of a true and a reconstructed value, and the stretches in which there are none."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..arrays import Array

# Weights are compared with those of so many neighbours, whose noise then does no harm.
_NEIGHBOURS_FOR_WEIGHTS = 200
# The usual spacing beside a gap is that of so many events.
_NEIGHBOURS_FOR_SPACING = 10
# A gap of so many usual spacings is no accident, and a sample reaches so many beyond its last event.
_HOLE_SPACINGS, _END_SPACINGS = 40, 6
# As a share of the sample's range. Rounded values leave shorter gaps, and no curve bends within them.
_SHORTEST_HOLE = 0.02
# In a block of so many neighbours, at most this share may repeat the value before it.
_BLOCK, _MOST_TIED = 49, 0.6


class Pairs(NamedTuple):
    """In the order of the true values."""

    true: Array
    reconstructed: Array
    weights: Array

    def every(self, step: int) -> Pairs:
        return Pairs(*(column[::step] for column in self))

    @property
    def effective_size(self) -> float:
        weights = self.weights / np.abs(self.weights).max()
        return float(weights.sum() ** 2 / (weights**2).sum())

    def check_spread(self) -> None:
        """Where most values are equal, the likeliest width is zero."""
        starts = np.arange(0, len(self.true) - _BLOCK, _BLOCK)
        for what, values in (
            ("each other", self.reconstructed),
            ("the true ones", self.reconstructed - self.true),
        ):
            is_tied = (np.diff(values) == 0) & (np.diff(self.true) > 0)
            shares = is_tied[: len(starts) * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
            if shares.max(initial=0) > _MOST_TIED:
                raise InputError(
                    f"near a true value of {self.true[starts[shares.argmax()] + _BLOCK // 2]:.4g}, most "
                    f"reconstructed values equal {what}, and have no spread. Spread coarsely rounded values "
                    "over their step, and keep clipped or saturated ones outside true_obs"
                )

    def in_events(self) -> Pairs:
        """With weights whose sum has the variance of a count, near every true value.

        A factor that depends on the true value alone leaves p(reconstructed | true) as it is.
        """
        from scipy.ndimage import uniform_filter1d

        weights = self.weights / np.abs(self.weights).max()
        if np.ptp(weights) == 0:
            return self._replace(weights=weights)
        # Sums in blocks, since a running sum would lose the light events of a steep spectrum.
        block = np.arange(len(weights)) * 5 // _NEIGHBOURS_FOR_WEIGHTS
        window = np.ones(5)
        net, absolute, squares = (
            np.convolve(np.bincount(block, column), window)[2:-2]
            for column in (weights, np.abs(weights), weights**2)
        )
        kept = uniform_filter1d(net / absolute, 15).clip(0.05, 1)
        return self._replace(weights=weights * (kept * absolute / squares)[block])


def holes_among(values: Array) -> Array:
    """Shape (holes, 2): where there are no values and that is no accident. The outermost have no end."""
    values = np.sort(values)
    count = min(_NEIGHBOURS_FOR_SPACING, len(values) - 1)
    spacings = (values[count:] - values[:-count]) / count
    gaps, places = np.diff(values), np.arange(len(values) - 1)
    below = np.where(places >= count, spacings[np.maximum(places - count, 0)], 0)
    above = np.append(spacings[1:], np.zeros(count))
    is_hole = gaps > np.maximum(_HOLE_SPACINGS * np.maximum(below, above), _SHORTEST_HOLE * np.ptp(values))
    starts = [
        -np.inf,
        *(values[:-1] + _END_SPACINGS * below)[is_hole],
        values[-1] + _END_SPACINGS * spacings[-1],
    ]
    ends = [values[0] - _END_SPACINGS * spacings[0], *(values[1:] - _END_SPACINGS * above)[is_hole], np.inf]
    return np.column_stack([starts, ends])
