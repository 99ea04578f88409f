"""A ladder of per-event errors, between whose rungs a smeared decay is interpolated."""

from __future__ import annotations

import math

import numpy as np
import tensorflow as tf

from .._errors import InputError
from .spline import Tensor, clipped

_RUNG_RATIO = 1.15


class ErrorLadder:
    """Rungs from the lowest error to the highest, even in log(error + offset).

    Errors far below the highest and below `shortest`, the decay's own time scale, need few rungs.
    """

    def __init__(self, limits: tuple[float, float], shortest: float) -> None:
        lo, hi = limits
        if not 0 <= lo < hi < math.inf:
            raise InputError(f"the per-event error needs finite limits of zero or more, not ({lo:g}, {hi:g})")
        self._offset = max(min(hi / 50, shortest / 4) - lo, 0)
        self.finest, span = lo + self._offset, math.log((hi + self._offset) / (lo + self._offset))
        self._count = max(math.ceil(span / math.log(_RUNG_RATIO)) + 1, 4)
        self._step, self._limits = span / (self._count - 1), (lo, hi)
        self.errors = np.maximum(
            self.finest * np.exp(self._step * np.arange(self._count)) - self._offset, 1e-9 * hi
        )

    def stencil(self, error: Tensor) -> tuple[Tensor, Tensor]:
        """The four nearest rungs and the weights of the cubic through them, each of shape (4, n)."""
        position = self._position(error)
        first = clipped(tf.floor(position) - 1, 0, self._count - 4)
        a, b, c, d = (position - first - node for node in range(4))
        weights = tf.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])
        return first + np.arange(4.0)[:, None], weights

    def bracket(self, error: Tensor) -> tuple[Tensor, Tensor]:
        """The rung below each error, and how far the error is toward the next."""
        below = clipped(tf.floor(self._position(error)), 0, self._count - 2)
        index = tf.cast(below, tf.int32)
        return below, (error - tf.gather(self.errors, index)) / tf.gather(np.diff(self.errors), index)

    def _position(self, error: Tensor) -> Tensor:
        return tf.math.log((clipped(error, *self._limits) + self._offset) / self.finest) / self._step
