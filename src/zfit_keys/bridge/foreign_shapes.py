"""What is known of the narrow structure of zfit's own PDFs, and assumed of a user's."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np
import zfit
from zfit.interface import ZfitParameter, ZfitPDF

from ..model.foreign import Structure
from ..model.node import Node
from ..model.numbers import ONE, ZERO, Constant, Number, Operation

# The parameters of zfit's own PDFs that are places on the axis.
_POSITION_NAMES = frozenset({"mu", "m", "low", "high"})
# zfit's classes that run a user's formula.
_HOLDERS = (zfit.pdf.SimplePDF, zfit.pdf.SimpleFunctorPDF, zfit.pdf.WrapDistribution)
# For zfit's smooth lines, a parameter that is no larger than the width.
_WIDTHS = {zfit.pdf.Cauchy: "gamma", zfit.pdf.CrystalBall: "sigma", zfit.pdf.DoubleCB: "sigma"}
# zfit's PDFs that are tables or sums over a sample, and so end at their limits.
_TABLES = (
    zfit.pdf.FFTConvPDFV1,
    zfit.pdf.GaussianKDE1DimV1,
    zfit.pdf.KDE1DimExact,
    zfit.pdf.KDE1DimFFT,
    zfit.pdf.KDE1DimGrid,
    zfit.pdf.KDE1DimISJ,
    zfit.pdf.SplinePDF,
    zfit.pdf.UnbinnedFromBinnedPDF,
)
_OPEN = Constant(math.inf)


def _formula(name: str, *operands: Number) -> Number:
    return Operation(name, operands)


# From the parameters: the ends of the range outside which the formula gives NaN, and the middle of its peak.
_DOMAINS: dict[type, Callable[[Mapping[str, Number]], tuple[Number, Number, Number]]] = {
    zfit.pdf.Beta: lambda p: (
        ZERO,
        ONE,
        _formula("divide", p["alpha"], _formula("add", p["alpha"], p["beta"])),
    ),
    zfit.pdf.ChiSquared: lambda p: (ZERO, _OPEN, p["ndof"]),
    zfit.pdf.Gamma: lambda p: (
        p["mu"],
        _OPEN,
        _formula("add", p["mu"], _formula("multiply", p["gamma"], p["beta"])),
    ),
    zfit.pdf.LogNormal: lambda p: (ZERO, _OPEN, _formula("exp", p["mu"])),
    zfit.pdf.Poisson: lambda p: (ZERO, _OPEN, p["lam"]),
}


def is_zfits_own(pdf: ZfitPDF) -> bool:
    return type(pdf).__module__.startswith("zfit.") and type(pdf) not in _HOLDERS


def structure_of(
    pdf: ZfitPDF, number: Callable[[ZfitParameter], Number], line: Callable[[ZfitPDF], Node] | None
) -> Structure:
    """Of a one-dimensional PDF. With `line`, a wrapper gets the whole structure of what it wraps."""
    kind, is_known = type(pdf), is_zfits_own(pdf)
    scalars = {name: param for name, param in pdf.params.items() if np.prod(param.shape or 1) == 1}
    numbers = {name: number(param) for name, param in scalars.items() if not name.startswith("frac_")}
    # Of a user's PDF, any parameter may say where a peak or an edge is.
    peaks = [value for name, value in numbers.items() if name in _POSITION_NAMES or not is_known]
    sizes = tuple(value for value in numbers.values() if value not in peaks)
    if kind in _WIDTHS:
        return Structure(tuple(peaks), numbers[_WIDTHS[kind]], sizes=sizes)
    if kind in _DOMAINS:
        lo, hi, middle = _DOMAINS[kind](numbers)
        return Structure((middle,), domain=(lo, hi), sizes=tuple(numbers.values()))
    jumps, wrapped = [], []
    for part in getattr(pdf, "pdfs", ()):
        if part.obs != pdf.obs:
            continue
        if not isinstance(part, zfit.pdf.BasePDF):
            jumps += np.ravel(part.space.binning.edges[0]).tolist()
        elif line is not None:
            wrapped.append(line(part))
        elif is_zfits_own(part):
            peaks += structure_of(part, number, None).peaks
    return Structure(
        tuple(peaks), None, None, tuple(jumps), sizes, tuple(wrapped), not is_known, _ends_at_limits(pdf)
    )


def _ends_at_limits(pdf: ZfitPDF) -> bool:
    if isinstance(pdf, _TABLES) or hasattr(pdf, "translated"):
        return True
    return not is_zfits_own(pdf) and any(map(_holds_a_table, getattr(pdf, "pdfs", ())))


def _holds_a_table(pdf: ZfitPDF) -> bool:
    return _ends_at_limits(pdf) or any(map(_holds_a_table, getattr(pdf, "pdfs", ())))
