"""`SplineAcceptance`: a cubic spline whose coefficients can float."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import tensorflow as tf
import zfit
from scipy.interpolate import BSpline

from .._errors import InputError, finite_number
from ..bridge.parameters import Number, parameter, present_value, value_of
from ..bridge.spaces import checked_space, hull
from ..density.arrays import Array
from ..model.lattices.panels import Panels, cubics_through
from ..model.lattices.piecewise_cubic import PiecewiseCubic
from .acceptances import CubicAcceptance
from .base import Extended, Norm
from .numerics.tensors import Range, double


class SplineAcceptance(CubicAcceptance):
    """ε(t) = Σ cᵢ Bᵢ(t), with cubic B-splines Bᵢ. It is constant before the first knot and after the last.

    Equal coefficients give a flat acceptance. The first and the last are its values at the outer knots.
    Only its shape matters, so keep one coefficient fixed. A spline can imitate a change of the lifetime,
    so float both only if a control sample or a constraint also determines the spline.

    Args:
        obs: The decay time.
        knots: At least two times, in ascending order.
        coefficients: Two more than there are knots: numbers or zfit parameters, none negative.
        extended: The yield.
        norm: The normalisation range, if not `obs`.
        name: The PDF's name.
        label: Its label in plots.
    """

    def __init__(
        self,
        obs: zfit.Space,
        knots: Sequence[float],
        coefficients: Sequence[Number],
        extended: Extended = None,
        norm: Norm = None,
        name: str = "SplineAcceptance",
        label: str | None = None,
    ) -> None:
        (limits,) = hull(checked_space(obs, 1))
        if not np.isfinite(limits).all():
            raise InputError("the decay time needs finite limits")
        times = [finite_number("a knot", knot) for knot in _listed("knots", knots)]
        if len(times) < 2 or np.diff(times).min() <= 0:
            raise InputError(f"a spline needs at least two knots, in ascending order; not {times}")
        given = _listed("coefficients", coefficients)
        if len(given) != len(times) + 2:
            raise InputError(f"{len(times)} knots need {len(times) + 2} coefficients, not {len(given)}")
        self._coefficients = [parameter("a coefficient", own, (0, np.inf)) for own in given]
        if not any(map(present_value, self._coefficients)):
            raise InputError("the coefficients of the spline are all zero")
        self._knots, self._basis = _basis(np.array(times), limits)
        # Quadrature that is cut at every knot is exact.
        self._jumps, self._narrowest = self._knots[1:-1].tolist(), np.inf
        params = {f"coefficient_{index}": own for index, own in enumerate(self._coefficients)}
        arguments = {"knots": times, "coefficients": self._coefficients}
        super().__init__(obs, params, arguments, [], extended, norm, name, label)

    def _curve(self) -> PiecewiseCubic:
        weights = double([value_of(own) for own in self._coefficients])
        return PiecewiseCubic(self._knots, tf.reshape(tf.matmul(weights[None], self._basis), [1, -1, 4]))


def _listed(name: str, values: Sequence[Number]) -> list[Number]:
    if not isinstance(values, list | tuple) and np.ndim(values) != 1:
        raise InputError(f"{name} must be a list, not {type(values).__name__}")
    return list(values)


def _basis(knots: Array, limits: Range) -> tuple[Array, Array]:
    """The edges of the cells within the limits, and a row for each B-spline with its cubics in them."""
    edges = np.unique(np.clip([*knots, *limits], *limits))
    t, _ = Panels(edges, is_even=False).nodes()
    splines = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    with tf.init_scope():
        cubics = np.asarray(cubics_through(splines(np.clip(t, knots[0], knots[-1])).T))
    return edges, cubics.reshape(len(cubics), -1)
