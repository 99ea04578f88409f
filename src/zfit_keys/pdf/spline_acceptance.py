"""`SplineAcceptance`: a cubic spline whose coefficients can float."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import zfit
from scipy.interpolate import BSpline

from .._errors import InputError, finite_number
from ..bridge.parameters import Quantity, checked_quantity, present_value
from ..bridge.spaces import checked_space, frame_of, hull
from ..bridge.translation import Translator
from ..density.arrays import Array
from ..model.decay.acceptances import CubicCurves
from ..model.lattices.piecewise_cubic import PiecewiseCubic
from ..model.node import Node
from ..model.quadrature import cubics_through, gauss_nodes
from ..model.ranges import Range
from .base import Extended, KeysPDF, Norm


class SplineAcceptance(KeysPDF):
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
        coefficients: Sequence[Quantity],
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
        self._coefficients = [checked_quantity("a coefficient", value, (0, np.inf)) for value in given]
        if not any(map(present_value, self._coefficients)):
            raise InputError("the coefficients of the spline are all zero")
        self._table = _basis(np.array(times), limits)
        params = {f"coefficient_{index}": value for index, value in enumerate(self._coefficients)}
        arguments = {"knots": times, "coefficients": self._coefficients}
        super().__init__(obs, params, arguments, [], extended, norm, name, label)

    def translated(self, translator: Translator) -> Node:
        numbers = tuple(map(translator.number, self._coefficients))
        return CubicCurves(frame=frame_of(self), numbers=numbers, table=self._table)


def _listed(name: str, values: Sequence[Quantity]) -> list[Quantity]:
    if not isinstance(values, list | tuple) and np.ndim(values) != 1:
        raise InputError(f"{name} must be a list, not {type(values).__name__}")
    return list(values)


def _basis(knots: Array, limits: Range) -> PiecewiseCubic:
    """A curve for each B-spline, within the limits."""
    edges = np.unique(np.clip([*knots, *limits], *limits))
    splines = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    return PiecewiseCubic(
        edges, cubics_through(splines(np.clip(gauss_nodes(edges)[0], knots[0], knots[-1])).T)
    )
