"""The line shape of any PDF."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import zfit
from zfit.pdf import BasePDF

from ...bridge.parameters import is_constant, value_of
from ...bridge.spaces import own_ranges, ranges, span
from ...pdf.numerics import ops
from ...pdf.numerics.plain_numbers import memory
from ...pdf.numerics.tensors import Range, Scalar, Values, is_infinite, is_inside
from .context import Context
from .line_shape import Continued, LineShape, NonNegative, Product, Sum, Truncated
from .other_shapes import OtherShape, is_zfits_own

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


def line_shape(pdf: BasePDF, context: Context) -> LineShape:
    """Any one-dimensional PDF, at its parameters' present values."""
    known, key = memory(), (id(pdf), context)
    if key not in known:
        known[key] = _adapter(type(pdf))(pdf, context)
    return known[key]  # type: ignore[return-value]


def part_shapes(parts: Sequence[BasePDF], context: Context) -> list[LineShape]:
    """The line shapes of PDFs that will be combined into one."""
    shapes = []
    for part in parts:
        shape = line_shape(part, context)
        # A functor's own parts are nudged already, and a second shift could make two edges meet again.
        is_functor = _adapter(type(part)) in _FUNCTORS.values()
        shapes.append(shape if is_functor else context.nudged(part, shape))
    return shapes


def _adapter(kind: type) -> Callable[[BasePDF, Context], LineShape]:
    """That of the nearest base class that has one, unless a subclass has another formula."""
    for base in kind.__mro__:
        if base in _ADAPTERS:
            return _ADAPTERS[base]
        if "line_shape" in vars(base):
            return kind.line_shape  # type: ignore[attr-defined, no-any-return]
        if vars(base).keys() & {"_pdf", "_unnormalized_pdf"}:
            break
    return from_values


def from_values(pdf: BasePDF, context: Context) -> LineShape:
    """For a PDF that can only be called. A wrapper has the structure of what it wraps."""
    shape: LineShape = OtherShape(pdf, context)
    for part in getattr(pdf, "pdfs", ()):
        if part.obs != pdf.obs:
            continue
        if isinstance(part, BasePDF):
            shape.take_structure(line_shape(part, context))
        else:
            shape.jumps = [*shape.jumps, *np.ravel(part.space.binning.edges[0])]
    if not _ends_at_limits(pdf):
        return context.confined(shape)
    limits = span(own_ranges(pdf))
    return context.confined(Continued(shape, limits), limits)


def _ends_at_limits(pdf: BasePDF) -> bool:
    if isinstance(pdf, _TABLES) or hasattr(pdf, "line_shape"):
        return True
    return not is_zfits_own(pdf) and any(map(_holds_a_table, getattr(pdf, "pdfs", ())))


def _holds_a_table(pdf: BasePDF) -> bool:
    return _ends_at_limits(pdf) or any(map(_holds_a_table, getattr(pdf, "pdfs", ())))


class _Gauss(LineShape):
    """zfit's goes through TensorFlow Probability, which is slow to trace."""

    def __init__(self, pdf: BasePDF, context: Context) -> None:
        self._mean, self._inverse_sigma = value_of(pdf.params["mu"]), 1 / value_of(pdf.params["sigma"])
        self.place_line(self._mean, context.planned_width(pdf.params["sigma"]))

    def density(self, x: Values) -> Values:
        pull = (x - self._mean) * self._inverse_sigma
        return ops.exp(pull * pull * -0.5) * self._inverse_sigma

    def integral(self, limits: Sequence[Range]) -> Scalar:
        ends = (np.array(limits) - self._mean) * self._inverse_sigma / math.sqrt(2)
        # Mirrored into the upper tail, where the difference of two small numbers keeps its digits.
        side = ops.where(ops.matmul(ends, np.ones((2, 1))) < 0, -1.0, 1.0)
        return ops.summed(side * ops.erfc(side * ends) * (np.array([1, -1]) * math.sqrt(math.pi / 2)))


class _Exponential(LineShape):
    """Unnormalised, zfit's underflows far from zero; and its integral is NaN for a slope of zero."""

    def __init__(self, pdf: BasePDF) -> None:
        self._slope = value_of(pdf.params["lambda"])
        lo, hi = span(own_ranges(pdf))
        self._centre = (lo + hi) / 2 if math.isfinite(hi - lo) else 0.0

    def density(self, x: Values) -> Values:
        return ops.exp((x - self._centre) * self._slope)


class _Box(LineShape):
    def __init__(self, lo: Scalar, hi: Scalar) -> None:
        self._lo, self._hi = lo, hi
        self.jumps = [end for end in (lo, hi) if not is_infinite(end)]

    def density(self, x: Values) -> Values:
        return ops.where(is_inside(x, self._lo, self._hi), 1.0, 0.0)


def _uniform(pdf: zfit.pdf.Uniform, context: Context) -> LineShape:
    """One that fills its range is a flat shape, which is continued past a cut like any other."""
    low, high = pdf.params["low"], pdf.params["high"]
    lo, hi = value_of(low), value_of(high)
    if is_constant(low) and context.is_cut(lo, upper=False):
        lo = -math.inf
    if is_constant(high) and context.is_cut(hi, upper=True):
        hi = math.inf
    return context.confined(_Box(lo, hi))


def _sum(pdf: zfit.pdf.SumPDF, context: Context) -> LineShape:
    parts = part_shapes(pdf.pdfs, context)
    areas = [shape.integral(ranges(part.norm)) for shape, part in zip(parts, pdf.pdfs, strict=True)]
    return Sum(parts, [value_of(share) / area for share, area in zip(pdf.fracs, areas, strict=True)])


def _product(pdf: zfit.pdf.ProductPDF, context: Context) -> LineShape:
    return Product(part_shapes(pdf.pdfs, context))


def _truncated(pdf: zfit.pdf.TruncatedPDF, context: Context) -> LineShape:
    kept = sorted(piece for limits in pdf.limits for piece in ranges(limits))
    return Truncated(part_shapes(pdf.pdfs, context)[0], kept)


_FUNCTORS: dict[type, Callable[[BasePDF, Context], LineShape]] = {
    zfit.pdf.SumPDF: _sum,
    zfit.pdf.ProductPDF: _product,
    zfit.pdf.TruncatedPDF: _truncated,
    zfit.pdf.PositivePDF: lambda pdf, context: NonNegative(part_shapes(pdf.pdfs, context)),
    zfit.pdf.CachedPDF: lambda pdf, context: part_shapes(pdf.pdfs, context)[0],
}
_ADAPTERS: dict[type, Callable[[BasePDF, Context], LineShape]] = {
    **_FUNCTORS,
    zfit.pdf.Uniform: _uniform,
    zfit.pdf.Gauss: lambda pdf, context: context.confined(_Gauss(pdf, context)),
    zfit.pdf.Exponential: lambda pdf, context: context.confined(_Exponential(pdf)),
}
