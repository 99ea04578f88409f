"""The PDF for whatever a user gives as an acceptance."""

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
from ..bridge.spaces import frame_of, hull
from ..bridge.translation import Translator
from ..density.arrays import Array
from ..estimates.efficiencies import Efficiency
from ..estimates.estimate import Estimate
from ..model.decay.acceptances import CubicCurves
from ..model.lattices.piecewise_cubic import PiecewiseCubic
from ..model.node import Node
from ..model.numbers import ONE
from .base import Extended, KeysPDF, Norm, checked_pdf
from .function_table import tabulate
from .keys import Keys
from .with_efficiency import WithEfficiency

AcceptanceLike: TypeAlias = BasePDF | Estimate | Efficiency | Callable[[Array], ArrayLike]


def acceptance_pdf(acceptance: AcceptanceLike, time: zfit.Space) -> BasePDF:
    if isinstance(acceptance, Estimate):
        return Keys(acceptance, time, label="acceptance")
    if isinstance(acceptance, Efficiency):
        # As a plain function it could not be profiled.
        return WithEfficiency(zfit.pdf.Exponential(0.0, time), acceptance, label="acceptance")
    if isinstance(acceptance, ZfitPDF):
        return checked_pdf("acceptance", acceptance)
    if not callable(acceptance):
        raise InputError(
            "acceptance must be a function of the time, an unbinned zfit PDF or an estimate, "
            f"not {type(acceptance).__name__}"
        )
    with tf.GradientTape() as tape:
        knots, cubics = tabulate(acceptance, hull(time)[0])
    if read := [
        variable.name for variable in tape.watched_variables() if getattr(variable, "floating", False)
    ]:
        raise InputError(
            f"an acceptance function is tabulated once, so {read[0]} cannot float in it: "
            "use a SplineAcceptance or a zfit PDF"
        )
    return TabulatedAcceptance(time, knots.tolist(), cubics.tolist())


class TabulatedAcceptance(KeysPDF):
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
        self._table = PiecewiseCubic(np.array(knots), np.array([cubics]))
        arguments = {"knots": knots, "cubics": cubics}
        super().__init__(obs, {}, arguments, [], extended, norm, name, label)

    def translated(self, translator: Translator) -> Node:
        return CubicCurves(frame=frame_of(self), numbers=(ONE,), table=self._table)
