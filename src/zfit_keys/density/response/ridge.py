"""The ridge along which the pairs lie: its position and its width, as smooth curves in the true value."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..splines.modes import Modes
from ..splines.posterior import Posterior
from ..splines.stretching import Stretching
from ..splines.surface import cell_centres
from .pairs import Pairs

WAVES = 64
# The curves maximise the likelihood of Student's t with so many degrees of freedom, which tails do not pull.
_FREEDOM = 4.0
_POSITION_INFORMATION, _WIDTH_INFORMATION = (_FREEDOM + 1) / (_FREEDOM + 3), 2 * _FREEDOM / (_FREEDOM + 3)
# The first two amplitudes of each curve are a straight line, and as good as free.
FREE, _FREE_VARIANCE = 2, 1e4
# The variance of a wave falls with this power of its frequency, as in a cubic smoothing spline.
_FALL = 4
_CELLS = 512
_MOST_ROUNDS, _SETTLED = 80, 0.05
# The stretching is chosen on at most so many pairs.
_PAIRS_FOR_CHOICE = 10_000
# Lengths, as shares of the range, beyond which a stretched coordinate is the logarithm.
_LOGARITHM_FROM = (1 / 10, 1 / 100, 1 / 3000)
# As a share of the spread of the reconstructed values. Below it there is only rounding.
_LEAST_WIDTH = 1e-7
NO_SPREAD = "the reconstructed values are a function of the true ones, with no spread about it"


@functools.cache
def _modes() -> Modes:
    return Modes([False], np.arange(WAVES)[:, None])


@dataclass(frozen=True, eq=False)
class TrueAxis:
    """From the lowest to the highest true value of the pairs. Beyond them every wave stays level."""

    lo: float
    hi: float
    stretching: Stretching

    def share(self, true: Array) -> Array:
        return (true - self.lo) / (self.hi - self.lo)

    def stretched(self, true: Array) -> Array:
        """From zero to one."""
        return self.stretching(np.clip(self.share(true), 0, 1)[:, None])[:, 0]

    def unstretched(self, u: Array) -> Array:
        (centre,), (scale,) = self.stretching.centres, self.stretching.scales
        if scale:
            first, last = np.arcsinh((np.array([0, 1]) - centre) / scale)
            u = centre + scale * np.sinh(first + u * (last - first))
        return self.lo + u * (self.hi - self.lo)

    def waves(self, true: Array) -> Array:
        """Shape (n, waves)."""
        return _modes().on_grid(self.stretched(true))

    def position_terms(self, true: Array) -> Array:
        """A line in the true value itself, however the axis is stretched, and then the waves."""
        return np.insert(self.waves(true), 1, 2 * self.share(true) - 1, axis=1)


@dataclass(frozen=True, eq=False)
class Ridge:
    """The position is origin + unit · (position terms · amplitudes), and the width unit · exp(waves · ...).

    Attributes:
        amplitudes: Of the position, and of the width.
        variances: Those of their priors.
    """

    axis: TrueAxis
    origin: float
    unit: float
    amplitudes: tuple[Array, Array]
    variances: tuple[Array, Array]

    @classmethod
    def fitted(cls, pairs: Pairs) -> Ridge:
        """The weights are in events. The evidence chooses how the true axis is stretched."""
        lo, hi = pairs.true[[0, -1]]
        some = pairs.every(-(-len(pairs.true) // _PAIRS_FOR_CHOICE))
        lower, median, upper = (np.quantile(pairs.true, [0.25, 0.5, 0.75]) - lo) / (hi - lo)
        choices = [(0.0, 0.0), *((0.0, scale) for scale in _LOGARITHM_FROM), (median, (upper - lower) / 2)]
        axes = [
            TrueAxis(lo, hi, Stretching(np.array([centre]), np.array([scale]))) for centre, scale in choices
        ]
        best = max((_improved(_first_guess(some, axis), some) for axis in axes), key=lambda fit: fit[1])[0]
        return _improved(best, pairs)[0]

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Ridge:
        lo, hi, centre, scale, origin, unit = arrays["ridge"].tolist()
        axis = TrueAxis(lo, hi, Stretching(np.array([centre]), np.array([scale])))
        position, width = arrays["position"], arrays["width"]
        return cls(axis, origin, unit, (position[0], width[0]), (position[1], width[1]))

    def arrays(self) -> dict[str, Array]:
        axis, (position, width) = self.axis, zip(self.amplitudes, self.variances, strict=True)
        numbers = [
            axis.lo,
            axis.hi,
            *axis.stretching.centres,
            *axis.stretching.scales,
            self.origin,
            self.unit,
        ]
        return {"ridge": np.array(numbers), "position": np.array(position), "width": np.array(width)}

    def __call__(self, true: Array) -> tuple[Array, Array]:
        """The position and the width."""
        u, (position, width) = self.axis.stretched(true)[:, None], self.amplitudes
        bent = _modes().surface(np.delete(position, 1))(u) + position[1] * (2 * self.axis.share(true) - 1)
        return self.origin + self.unit * bent, self.unit * np.exp(_modes().surface(width)(u))


def _least_width(pairs: Pairs) -> float:
    return _LEAST_WIDTH * float(np.ptp(np.quantile(pairs.reconstructed, [0.25, 0.75])))


def _first_guess(pairs: Pairs, axis: TrueAxis) -> Ridge:
    """The line through the medians of the outer thirds."""
    third, x = len(pairs.true) // 3, pairs.reconstructed
    z = 2 * axis.share(pairs.true) - 1
    run = np.median(z[-third:]) - np.median(z[:third])
    slope = (np.median(x[-third:]) - np.median(x[:third])) / run if run else 0.0
    origin = float(np.median(x - slope * z))
    unit = float(np.median(np.abs(x - slope * z - origin)))
    if not unit > _least_width(pairs):
        raise InputError(NO_SPREAD)
    position = np.zeros(WAVES + 1)
    position[1] = slope / unit
    falling = np.arange(1.0, WAVES) ** -_FALL
    line = np.full(FREE, _FREE_VARIANCE)
    variances = np.append(line * (1 + position[1] ** 2), falling), np.append(line, falling[:-1] / 10)
    return Ridge(axis, origin, unit, (position, np.zeros(WAVES)), variances)


def _improved(ridge: Ridge, pairs: Pairs) -> tuple[Ridge, float]:
    """By scoring, while the priors' sizes follow. Also gives the log evidence."""
    axis, weights = ridge.axis, pairs.weights
    cell = np.minimum(axis.stretched(pairs.true) * _CELLS, _CELLS - 1).astype(np.intp)
    centres = axis.unstretched(cell_centres(_CELLS))
    terms, least = (axis.position_terms(centres), axis.waves(centres)), _least_width(pairs)
    for _ in range(_MOST_ROUNDS):
        position, width = ridge(pairs.true)
        if np.median(width) < least:
            raise InputError(NO_SPREAD)
        residual, inverse = (pairs.reconstructed - position) / width, ridge.unit / width
        trust = (_FREEDOM + 1) / (_FREEDOM + residual**2)
        slopes = trust * residual * inverse, trust * residual**2 - 1
        curvatures = _POSITION_INFORMATION * trust * inverse**2, _WIDTH_INFORMATION
        evidence = -weights @ (np.log(width) + (_FREEDOM + 1) / 2 * np.log1p(residual**2 / _FREEDOM))
        amplitudes, variances, change = [], [], 0.0
        for design, slope, bend, old, prior in zip(
            terms, slopes, curvatures, ridge.amplitudes, ridge.variances, strict=True
        ):
            curvature = design.T * np.bincount(cell, weights * bend, _CELLS).clip(0) @ design
            at_zero = np.bincount(cell, weights * slope, _CELLS) @ design + curvature @ old
            found = Posterior.of(curvature, at_zero, prior)
            growth, step = found.growth(prior, slice(FREE, None)), found.amplitudes - old
            evidence += found.log_evidence(prior)
            change += step @ curvature @ step + np.log(growth) ** 2
            amplitudes.append(found.amplitudes)
            variances.append(np.append(prior[:FREE], prior[FREE:] * growth))
        ridge = Ridge(
            axis, ridge.origin, ridge.unit, (amplitudes[0], amplitudes[1]), (variances[0], variances[1])
        )
        if change < _SETTLED:
            break
    return ridge, float(evidence)
