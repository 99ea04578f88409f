"""Acceptances that are piecewise cubic, and the PDF for whatever a user gives as an acceptance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import tensorflow as tf
import zfit
from numpy.typing import ArrayLike
from zfit.interface import ZfitPDF
from zfit.pdf import BasePDF

from .._errors import InputError
from ..bridge.spaces import hull
from ..density.arrays import Array
from ..estimates.estimate import Estimate
from ..model.lattices.context import Context
from ..model.lattices.line_shape import LineShape, Tabulated
from ..model.lattices.piecewise_cubic import PiecewiseCubic
from .base import CallNorm, Extended, KeysPDF, Norm, checked_pdf
from .function_table import tabulate
from .keys import Keys
from .numerics.tensors import Values, double, within, zero_outside

AcceptanceLike: TypeAlias = BasePDF | Estimate | Callable[[Array], ArrayLike]


def acceptance_pdf(acceptance: AcceptanceLike, time: zfit.Space) -> BasePDF:
    if isinstance(acceptance, Estimate):
        return Keys(acceptance, time, label="acceptance")
    if isinstance(acceptance, ZfitPDF):
        return checked_pdf("acceptance", acceptance)
    if not callable(acceptance):
        raise InputError(
            "acceptance must be a function of the time, an unbinned zfit PDF or an estimate, "
            f"not {type(acceptance).__name__}"
        )
    with tf.GradientTape() as tape:
        knots, cubics = tabulate(acceptance, hull(time)[0])
    if read := [own.name for own in tape.watched_variables() if getattr(own, "floating", False)]:
        raise InputError(
            f"an acceptance function is tabulated once, so {read[0]} cannot float in it: "
            "use a SplineAcceptance or a zfit PDF"
        )
    return TabulatedAcceptance(time, knots.tolist(), cubics.tolist())


class CubicAcceptance(KeysPDF):
    """A PDF from a curve whose knots span its limits. Inside another PDF it is constant beyond them."""

    _jumps: Sequence[float] = ()
    _narrowest: float

    def _curve(self) -> PiecewiseCubic:
        raise NotImplementedError

    def line_shape(self, context: Context) -> LineShape:
        shape = Tabulated(self._curve(), self._narrowest)
        shape.jumps = self._jumps
        return context.confined(shape, hull(self.space)[0])

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: CallNorm) -> tf.Tensor:
        density = tf.maximum(self._curve().value(x[0]), 0) / self._normaliser(norm)
        return zero_outside(density, x[0], hull(self.space)[0])

    def box_integral(self, lower: Values, upper: Values) -> tf.Tensor:
        return self._curve().between(*within(hull(self.space)[0], lower[0], upper[0]))[0]

    def draw(self, uniform: tf.Tensor, lower: Values, upper: Values) -> tf.Tensor:
        ends = within(hull(self.space)[0], lower[0], upper[0])
        return self._curve().quantiles(uniform[:, 0], *ends)[:, None]


class TabulatedAcceptance(CubicAcceptance):
    """A user's function as plain numbers, which can be saved and sent to workers as the function cannot."""

    def __init__(
        self,
        obs: zfit.Space,
        knots: Sequence[float],
        cubics: Sequence[Sequence[float]],
        extended: Extended = None,
        norm: Norm = None,
        name: str = "acceptance",
        label: str | None = None,
    ) -> None:
        self._knots, self._cubics = np.array(knots), np.array([cubics])
        # Quadrature that is cut at every knot is exact, however narrow the function's structure.
        self._jumps, self._narrowest = list(knots[1:-1]), np.inf
        arguments = {"knots": knots, "cubics": cubics}
        super().__init__(obs, {}, arguments, [], extended, norm, name, label)

    def _curve(self) -> PiecewiseCubic:
        return PiecewiseCubic(self._knots, double(self._cubics))
