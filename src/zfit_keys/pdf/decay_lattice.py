"""The two time dependences of a neutral-meson decay, on a lattice."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from .._errors import warn
from .base import hull
from .error_ladder import ErrorLadder
from .keys import Keys
from .smearing import MOST_CELLS, Smearing, core_width
from .spline import EvenSpline, Tensor, double


class Physics(NamedTuple):
    """Decay rate and oscillation frequency in the observable's units, and the two CP coefficients."""

    rate: Tensor
    frequency: Tensor
    S: Tensor
    C: Tensor


class DecayLattice:
    """Splines of Γ·e^(−Γ|t|) and of the same times (S sin ωt − C cos ωt), smeared or not.

    The lattice has a knot at t = 0, and the decay enters by its exact integral over each cell, so the
    kink or jump there costs no accuracy.
    """

    def __init__(
        self,
        limits: tuple[float, float],
        now: Physics,
        resolution: Any,
        one_sided: bool,
        ladder: ErrorLadder | None,
        acceptance: Any,
    ) -> None:
        lo, hi = limits
        self._one_sided, self._acceptance = one_sided, acceptance
        cells = 512 if acceptance is None else 2048
        step = min(
            (hi - lo) / cells, 1 / (32 * float(now.rate)), 1 / (16 * abs(float(now.frequency)) + 1e-300)
        )
        self._smearing = None
        if resolution is None:
            step = max(step / 2, (hi - lo) / MOST_CELLS)
        elif ladder is None:
            width, ((left, right),) = core_width(resolution), hull(resolution.space)
            step = max(min(step, width / 12), (hi - lo + right - left) / 2**16)
            self._smearing = Smearing(resolution, step, width)
        else:
            width, ((left, right),) = core_width(resolution) * ladder.finest, hull(resolution.space)
            wanted, step = min(step, width / 3), (hi - lo + (right - left) * ladder.errors[-1]) / 2**15
            if step > 2 * wanted:
                warn("the limits of the per-event error or of the pull are too wide for full precision")
            step = max(step, wanted)
            self._smearing = Smearing(resolution, step, width, ladder.errors)
        self._first, self._last, self._step = math.floor(lo / step), math.ceil(hi / step), step

    def splines(self, physics: Physics) -> EvenSpline:
        """Coefficients of shape (4, 2, cells); with a ladder, each of the two for all its rungs in turn."""
        both = self._smeared(physics)
        if self._acceptance is None:
            return both
        if isinstance(self._acceptance, Keys):
            return both.times(lambda t: self._acceptance._continued(double(t)))
        (limits,) = hull(self._acceptance.space)
        return both.times(lambda t: tf.maximum(self._acceptance.pdf(np.clip(t, *limits), norm=False), 0))

    def _smeared(self, physics: Physics) -> EvenSpline:
        if self._smearing is None:
            return self._unsmeared(physics)
        smearing = self._smearing
        edges = np.arange(self._first - 3 - smearing.last, self._last + 5 - smearing.first) - 0.5
        primitive = self._primitive(self._step * edges, physics)
        if self._one_sided:
            # The half-filled cell at t = 0 has its centre of weight off the knot; a dipole puts it back.
            jump = tf.complex(physics.rate, -physics.rate * physics.C)
            primitive -= jump * (self._step / 48 * (np.abs(edges) < 1)).astype(complex)
        averages = (primitive[1:] - primitive[:-1]) * (1 / self._step)
        smeared = smearing.convolved(averages, extra_variance=1 / 12)
        both = tf.stack([tf.math.real(smeared), tf.math.imag(smeared)], axis=1)
        return EvenSpline(self._first * self._step, self._step, tf.reshape(both, [4, -1, both.shape[-1]]))

    def _primitive(self, t: np.ndarray, physics: Physics) -> Tensor:
        """Antiderivatives of the two, packed into one complex number so that one transform serves both."""
        rate, frequency, S, C = physics
        distance, side = double(np.maximum(t, 0) if self._one_sided else np.abs(t)), double(np.sign(t))
        decay = tf.exp(-rate * distance)
        sine, cosine = decay * tf.sin(frequency * distance), 1 - decay * tf.cos(frequency * distance)
        size = rate / (rate**2 + frequency**2)
        of_sine = frequency * cosine - rate * sine
        of_cosine = side * (rate * cosine + frequency * sine)
        return tf.complex(side * (1 - decay), size * S * of_sine - size * C * of_cosine)

    def _unsmeared(self, physics: Physics) -> EvenSpline:
        rate, frequency, S, C = physics
        cell = np.arange(self._first, self._last)
        side = np.sign(cell + 0.5)
        values, slopes = [], []
        for t in (self._step * cell, self._step * (cell + 1)):
            decay = rate * tf.exp(-rate * np.abs(t)) * (np.maximum(side, 0) if self._one_sided else 1.0)
            sine, cosine = tf.sin(frequency * t), tf.cos(frequency * t)
            values.append(decay * tf.stack([tf.ones_like(sine), S * sine - C * cosine]))
            turning = decay * frequency * (S * cosine + C * sine)
            slopes.append(tf.stack([tf.zeros_like(sine), turning]) - rate * side * values[-1])
        return EvenSpline(
            self._first * self._step, self._step, tf.stack(EvenSpline.hermite(self._step, *values, *slopes))
        )
