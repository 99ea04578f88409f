"""The density of a part of a model that has no floating parameter."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
import tensorflow as tf
import zfit

from ...density.arrays import Array
from ...pdf.numerics.tensors import double
from ..typing import NumpyDensity
from .graph import density_at, traced

# Tracing takes as long as about this many plain calls, so a single fit does without it.
_CALLS_WORTH_TRACING = 6


class FixedShape:
    """Evaluated once for each set of events, not in every call of the likelihood.

    Args:
        pdf: The part.
        names: The observables of the whole model.
        norm: A normalisation range other than the part's own.
    """

    def __init__(self, pdf: zfit.pdf.BasePDF, names: Sequence[str], norm: zfit.Space | None = None) -> None:
        self._columns = [list(names).index(name) for name in pdf.obs]
        self._numpy = pdf if norm is None and isinstance(pdf, NumpyDensity) else None
        self._tensorflow: Callable[[tf.Tensor], tf.Tensor] = functools.partial(
            density_at, pdf, pdf.obs, norm=norm
        )
        self._calls = 0

    def __call__(self, values: Array) -> Array:
        if not len(values):
            return np.empty(0)
        x = values if self._columns == list(range(values.shape[1])) else values[:, self._columns]
        density = None if self._numpy is None else self._numpy.numpy_density(x)
        if density is not None:
            return density
        self._calls += 1
        if self._calls == _CALLS_WORTH_TRACING:
            self._tensorflow = traced(self._tensorflow, [tf.TensorSpec([None, x.shape[1]], tf.float64)])
        return np.asarray(self._tensorflow(double(x)))
