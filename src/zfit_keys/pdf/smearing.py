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
from .spline import Tensor, double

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
    """The resolution's probability in the cells around first·step, ..., last·step."""

    def __init__(self, resolution: Any, step: float, width: float) -> None:
        self._resolution = resolution
        ((lo, hi),) = hull(resolution.space)
        self.first, self.last = math.floor(lo / step + 0.5), math.ceil(hi / step - 0.5)
        self._parts = 1 if isinstance(resolution, Keys) else min(math.ceil(4 * step / width), 256)
        edges = np.arange((self.last - self.first + 1) * self._parts + 1) / self._parts + self.first - 0.5
        self._edges = np.clip(step * edges, lo, hi)

    @property
    def extra_variance(self) -> float:
        """What gathering each cell at its centre adds to the variance, in steps squared."""
        return 1 / 12 if isinstance(self._resolution, Keys) else (1 - self._parts**-2) / 12

    def masses(self) -> Tensor:
        if isinstance(self._resolution, Keys):
            cumulative = self._resolution._cumulative(double(self._edges))
            masses = cumulative[1:] - cumulative[:-1]
        else:
            density = self._resolution.pdf((self._edges[1:] + self._edges[:-1]) / 2, norm=False)
            masses = tf.reduce_sum(tf.reshape(density * np.diff(self._edges), [-1, self._parts]), axis=1)
        return masses / tf.reduce_sum(masses)


def convolved(model: Tensor, masses: Tensor, extra_variance: float) -> Tensor:
    """Complex `model` convolved with real `masses` along the last axis, less the lattice's own smearing.

    Only points that see the whole resolution are kept, so nothing wraps around; the correction takes
    one more off each end.
    """
    length, reach = int(model.shape[-1]), int(masses.shape[-1])
    size = next_fast_len(length, real=True)

    def transform(values: Tensor) -> Tensor:
        padding = [[0, 0]] * (len(values.shape) - 1) + [[0, size - int(values.shape[-1])]]
        return tf.signal.fft(tf.pad(values, padding))

    sharpening = 1 + extra_variance * (1 - np.cos(2 * np.pi * np.arange(size) / size))
    product = transform(model) * transform(tf.cast(masses, tf.complex128)) * sharpening.astype(complex)
    return tf.signal.ifft(product)[..., reach : length - 1]
