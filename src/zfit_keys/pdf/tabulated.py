"""One-dimensional PDFs that are computed on a lattice at every call and interpolated at the events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from .base import KeysPDF
from .keys import Keys
from .spline import CELL_NODES, EvenSpline, Tensor, through_nodes, within


class TabulatedPDF(KeysPDF):
    """Subclasses set `_range` and give `_spline`. The density is zero outside that range."""

    _range: tuple[float, float]

    def _spline(self) -> EvenSpline:
        raise NotImplementedError

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any) -> Tensor:
        x, spline = x[0], self._spline()
        spline.coefficients /= self._normaliser(norm, spline)
        # Rounding noise sets the floor; a likelihood must not see it go negative.
        floor = 1e-15 * tf.stop_gradient(tf.reduce_max(spline.coefficients[0]))
        inside = (x >= self._range[0]) & (x <= self._range[1])
        return tf.maximum(spline.value(x), floor) * tf.cast(inside, tf.float64)

    def _box_integral(self, lower: Tensor, upper: Tensor, spline: EvenSpline | None = None) -> Tensor:
        return (spline or self._spline()).between(*within(self._range, lower[0], upper[0]))

    def _draw(self, uniform: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        return self._spline().quantiles(uniform[:, 0], *within(self._range, lower[0], upper[0]))[:, None]


class Cells:
    """Equal cells as fine as the given PDFs need, with four points in each to fix a cubic."""

    def __init__(self, limits: tuple[float, float], pdfs: Sequence[Any]) -> None:
        lo, hi = limits
        finest = min(
            (pdf._estimate._width_ranges()[0][0] for pdf in pdfs if isinstance(pdf, Keys)), default=np.inf
        )
        fewest = 1024 if all(isinstance(pdf, Keys) for pdf in pdfs) else 4096
        count = int(np.clip(8 * (hi - lo) / finest, fewest, 2**17))
        self._start, self._step = lo, (hi - lo) / count
        self.points = np.minimum(lo + self._step * (CELL_NODES[:, None] + np.arange(count)), hi).ravel()

    def spline(self, values: Tensor) -> EvenSpline:
        """Through values at `points`."""
        solve = through_nodes(self._step)
        return EvenSpline(
            self._start, self._step, tf.matmul(solve, tf.reshape(values, [4, len(self.points) // 4]))
        )
