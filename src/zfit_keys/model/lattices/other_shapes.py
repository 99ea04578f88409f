"""Line shapes for PDFs of which only the values are known: most of zfit's, and those that users write."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
import tensorflow as tf
import zfit
from zfit.interface import ZfitParameter
from zfit.pdf import BasePDF

from ...bridge.parameters import present_value, value_of
from ...bridge.spaces import own_ranges, span
from ...pdf.numerics import ops
from ...pdf.numerics.plain_numbers import is_plain, plain_numbers
from ...pdf.numerics.tensors import Scalar, Values, are_constant, double, is_infinite
from .context import Context
from .line_shape import LineShape, inset
from .survey import sharp_features

# The parameters of zfit's own PDFs that are places on the axis.
_POSITION_NAMES = frozenset({"mu", "m", "low", "high"})
# zfit's classes that run a user's formula.
_HOLDERS = (zfit.pdf.SimplePDF, zfit.pdf.SimpleFunctorPDF, zfit.pdf.WrapDistribution)
# For zfit's smooth lines, a parameter that is no larger than the width.
_WIDTHS = {zfit.pdf.Cauchy: "gamma", zfit.pdf.CrystalBall: "sigma", zfit.pdf.DoubleCB: "sigma"}
# From the parameters: the ends of the range outside which the formula gives NaN, and the middle of its peak.
_DOMAINS: dict[type, Callable[[Mapping[str, Scalar]], tuple[Scalar, float, Scalar]]] = {
    zfit.pdf.Beta: lambda p: (0.0, 1.0, p["alpha"] / (p["alpha"] + p["beta"])),
    zfit.pdf.ChiSquared: lambda p: (0.0, math.inf, p["ndof"]),
    zfit.pdf.Gamma: lambda p: (p["mu"], math.inf, p["mu"] + p["gamma"] * p["beta"]),
    zfit.pdf.LogNormal: lambda p: (0.0, math.inf, ops.exp(p["mu"])),
    zfit.pdf.Poisson: lambda p: (0.0, math.inf, p["lam"]),
}
# A kernel estimate of zfit's makes a matrix of all its events by all the points.
_POINTS_AT_ONCE = 2**15


def is_zfits_own(pdf: BasePDF) -> bool:
    return type(pdf).__module__.startswith("zfit.") and type(pdf) not in _HOLDERS


def position_parameters(pdf: BasePDF) -> list[ZfitParameter]:
    """The parameters that may say where a peak or an edge is. Of a user's PDF, any may."""
    if is_zfits_own(pdf):
        return [param for name, param in pdf.params.items() if name in _POSITION_NAMES]
    return [param for param in pdf.params.values() if not np.prod(param.shape or 1) > 1]


class OtherShape(LineShape):
    """Its narrow structure is sought at its parameters' values, and in a user's formula by a survey."""

    def __init__(self, pdf: BasePDF, context: Context) -> None:
        self._pdf, self._domain = pdf, None
        self.peaks = list(map(value_of, position_parameters(pdf)))
        if type(pdf) in _WIDTHS:
            self.place_line(self.peaks[0], context.planned_width(pdf.params[_WIDTHS[type(pdf)]]))
        elif type(pdf) in _DOMAINS:
            self._domain = _DOMAINS[type(pdf)]({name: value_of(own) for name, own in pdf.params.items()})
            self.peaks = [point for point in self._domain if not is_infinite(point)]
        elif not is_zfits_own(pdf):
            self.jumps, peaks = context.planned(pdf, lambda: self._surveyed(context))
            self.peaks = [*self.peaks, *peaks]

    def density(self, x: Values) -> Values:
        if self._domain is None:
            return self._formula(x)
        lo, hi, middle = self._domain
        inside = (x > lo) & (x < hi)
        return ops.where(inside, self._formula(ops.where(inside, x, middle)), 0.0)

    def _formula(self, x: Values) -> Values:
        if is_plain():
            chunks = np.array_split(np.asarray(x), math.ceil(len(x) / _POINTS_AT_ONCE))
            return np.concatenate([self._called(chunk) for chunk in chunks])
        if are_constant(x) or is_zfits_own(self._pdf):
            return self._called(x)
        return self._with_slope(x)

    def _called(self, x: Values) -> tf.Tensor:
        events = zfit.Data.from_tensor(obs=self._pdf.obs, tensor=double(x)[:, None], guarantee_limits=True)
        return tf.reshape(self._pdf.pdf(events, norm=False), x.shape)

    def _with_slope(self, x: tf.Tensor) -> tf.Tensor:
        """The points move with the parameters, but a formula that runs in NumPy has no gradient in them."""
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(x)
            values = self._called(x)
        if tape.gradient(values, x) is not None:
            return values
        lo, hi = span(own_ranges(self._pdf))
        fixed, step = tf.stop_gradient(x), 1e-9 * (hi - lo)
        above, below = (self._called(fixed + side * step) - values for side in (1, -1))
        # On the flatter side, since the other may hold a jump.
        change = tf.where(abs(above) < abs(below), above, -below)
        return values + (x - fixed) * tf.stop_gradient(change / step)

    def _surveyed(self, context: Context) -> tuple[list[float], list[float]]:
        reach = span([context.reach, *own_ranges(self._pdf)])
        with plain_numbers():
            known = [present_value(param) for param in position_parameters(self._pdf)]
            return sharp_features(self.density, inset(reach), known)
