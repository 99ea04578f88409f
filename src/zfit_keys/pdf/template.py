"""A one-dimensional estimate in TensorFlow, continued past its bounds so that it can move."""

from __future__ import annotations

import math

import numpy as np
import tensorflow as tf

from ..density.cubic import Cubic, subdivided
from ..density.table import Table
from .spline import Tensor, clipped
from .stored_spline import Cut, StoredSpline


class Template:
    """The table as a function on the whole line."""

    def __init__(self, table: Table) -> None:
        self._axis, self.periodic = table.axis, table.axis.periodic
        self.spline = StoredSpline(_continued(table))

    def load(self, table: Table) -> None:
        self.spline.load(_continued(table))

    def value(self, z: Tensor, cut: Cut | None = None) -> Tensor:
        if self.periodic:
            z = self._wrapped(z)[1]
        return self.spline.value(z, cut)

    def integral(self, z: Tensor) -> Tensor:
        turns, z = self._wrapped(z) if self.periodic else (0, z)
        return turns + self.spline.integral(clipped(z, -1e100, 1e100))

    def inverse_integral(self, area: Tensor) -> Tensor:
        if not self.periodic:
            return self.spline.inverse_integral(area)
        turns = tf.floor(area)
        return turns * self._axis.length + self.spline.inverse_integral(area - turns)

    def _wrapped(self, z: Tensor) -> tuple[Tensor, Tensor]:
        turns = tf.stop_gradient(tf.floor((z - self._axis.lo) / self._axis.length))
        return turns, z - turns * self._axis.length


def _continued(table: Table) -> Cubic:
    """The table, and past each end a piece that starts with the same slope and levels off."""
    curve = table.curve
    if table.axis.periodic:
        return curve
    length = curve.knots[-1] - curve.knots[0]
    octaves = np.clip(round(math.log2(length / np.diff(curve.knots).min())) - 3, 1, 30)
    distance = subdivided(np.append(0, length / 2.0 ** np.arange(octaves + 1, 1, -1)), 4)[1:]
    pieces = []
    for end, outward in ((0, -1), (-1, 1)):
        rate = outward * curve.slopes[end] / curve.values[end]
        span = 1 / max(12 / length, abs(rate))
        levelling = np.append(np.tanh(distance[:-1] / span), 1)
        values = curve.values[end] * np.exp(rate * span * levelling)
        if math.isinf((table.axis.lo, table.axis.hi)[end]):
            values, levelling = np.full(len(distance), 1e-200 / length), np.ones(len(distance))
        piece = [curve.knots[end] + outward * distance, values, outward * rate * values * (1 - levelling**2)]
        pieces.append(np.array(piece)[:, ::outward])
    whole = np.hstack([pieces[0], [curve.knots, curve.values, curve.slopes], pieces[1]])
    return Cubic(*whole).floored(1e-300)
