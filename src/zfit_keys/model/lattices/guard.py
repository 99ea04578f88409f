"""A warning from inside a graph whose parameters have outgrown its lattice."""

from __future__ import annotations

import numpy as np
import tensorflow as tf

from ..._errors import warn
from ...pdf.numerics.tensors import double
from .piecewise_cubic import PiecewiseCubic

# A minimiser's stray trial values are few in a row; at a minimum it stays for longer.
_CALLS_IN_A_ROW = 8
# The cubic terms' share of the area, for a Gaussian that the lattice follows to about 10⁻⁴.
_MOST_CUBIC_SHARE = 1e-2


class Guard:
    """For graphs that nobody checks after the fit, such as those of zfit's minimisers."""

    def __init__(self) -> None:
        self._strained_calls = 0

    def __call__(self, strain: tf.Tensor) -> tf.Tensor:
        """The number 1, to multiply by so that the check is run. A strain above 1 is too much."""
        one = tf.numpy_function(self._count, [tf.stop_gradient(double(strain))], tf.float64, stateful=False)
        return tf.reshape(one, [])

    def _count(self, strain: np.float64) -> np.float64:
        self._strained_calls = self._strained_calls + 1 if strain > 1 else 0
        if self._strained_calls == _CALLS_IN_A_ROW:
            warn(
                "the parameters have moved so far that the lattice of a PDF is too coarse or too short, "
                "and the result may be wrong. Fit with zk.studies.fit, which refines the lattice, or call "
                "zfit.run.clear_graph_cache() and minimise again from here"
            )
        return np.float64(1)


def roughness(curves: PiecewiseCubic) -> tf.Tensor:
    """Above 1 if the curves have structure that their cells barely resolve."""
    sizes = curves.knots[1:] - curves.knots[:-1]
    terms = tf.reduce_sum(tf.abs(curves.coefficients) * sizes[:, None], axis=[0, 1])
    return terms[3] / terms[0] / _MOST_CUBIC_SHARE
