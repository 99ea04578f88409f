"""A resolution function on a lattice, and the convolution with it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.fft import next_fast_len

from .._errors import InputError
from .base import hull
from .keys import Keys
from .spline import EvenSpline, Tensor, double

MOST_CELLS = 2**19


def core_width(resolution: Any) -> float:
    """The σ of a Gaussian as tall as the resolution."""
    ((lo, hi),) = hull(resolution.space)
    if not math.isfinite(hi - lo):
        raise InputError("the resolution needs finite limits")
    if isinstance(resolution, Keys):
        peak = resolution._estimate._table.curve.values.max() / float(resolution._value("scale"))
    else:
        x = np.linspace(lo, hi, 2**16 + 1)
        density = np.asarray(resolution.pdf(x, norm=False))
        if not (np.isfinite(density).all() and density.max() > 0):
            raise InputError("the resolution is not finite and positive inside its limits")
        peak = density.max() / density.mean() / (hi - lo)
    return 1 / (peak * math.sqrt(2 * math.pi))


class Smearing:
    """The resolution's probability in the cells around first·step, ..., last·step.

    With `scales`, the resolution is stretched by each in turn, and results gain an axis for them.
    """

    def __init__(self, resolution: Any, step: float, width: float, scales: Any = 1.0) -> None:
        self._resolution, self._step = resolution, step
        ((lo, hi),), scales = hull(resolution.space), np.asarray(scales)[..., None]
        self.first = math.floor((lo * scales).min() / step + 0.5)
        self.last = math.ceil((hi * scales).max() / step - 0.5)
        self._parts = 1 if isinstance(resolution, Keys) else min(math.ceil(4 * step / width), 256)
        edges = np.arange((self.last - self.first + 1) * self._parts + 1) / self._parts + self.first - 0.5
        self._edges = np.clip(step * edges / scales, lo, hi)

    @property
    def _extra_variance(self) -> float:
        """What gathering each cell at its centre adds to the variance, in steps squared."""
        return 1 / 12 if isinstance(self._resolution, Keys) else (1 - self._parts**-2) / 12

    def _masses(self) -> Tensor:
        edges = self._edges
        if isinstance(self._resolution, Keys):
            cumulative = tf.reshape(self._resolution._cumulative(double(edges.ravel())), edges.shape)
            masses = cumulative[..., 1:] - cumulative[..., :-1]
        else:
            density = self._resolution.pdf((edges[..., 1:] + edges[..., :-1]).ravel() / 2, norm=False)
            parts = tf.reshape(density * np.diff(edges).ravel(), [*edges.shape[:-1], -1, self._parts])
            masses = tf.reduce_sum(parts, axis=-1)
        return masses / tf.reduce_sum(masses, axis=-1, keepdims=True)

    def convolved(self, model: Tensor, extra_variance: float = 0) -> Tensor:
        """The coefficients, of shape (4, cells), of the cubics through complex `model` ⊗ resolution.

        Only points that see the whole resolution are used, so nothing wraps around. The cells begin
        three steps after the first of those and end three before the last.

        Args:
            model: Values on the lattice.
            extra_variance: What the model's own discretisation adds, in steps squared.
        """
        length, reach = int(model.shape[0]), self.last - self.first + 1
        size = next_fast_len(length, real=True)
        # Slopes, the cubics and the removal of the lattice's own smearing are all filters on the transform.
        shift = np.exp(2j * np.pi * np.arange(size) / size)
        slope = (8 * (shift - 1 / shift) - shift**2 + shift**-2) / (12 * self._step)
        filters = np.array(EvenSpline.hermite(self._step, np.ones(size), shift, slope, slope * shift))
        filters *= 1 + (self._extra_variance + extra_variance) * (1 - shift.real)
        extra = self._edges.ndim - 1
        padded = tf.pad(self._masses(), [[0, 0]] * extra + [[0, size - reach]])
        masses = tf.signal.fft(tf.cast(padded, tf.complex128))
        product = tf.signal.fft(tf.pad(model, [[0, size - length]])) * (
            masses * filters.reshape(4, *[1] * extra, -1)
        )
        return tf.signal.ifft(product)[..., reach + 2 : length - 4]
