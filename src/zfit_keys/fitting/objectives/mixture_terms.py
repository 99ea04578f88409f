"""A model multiplied out into a sum of terms, each a coefficient times shapes that NumPy can evaluate."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import zfit

from ..parameters import value_of, values_of
from ..structure import has_fixed_shape, is_plain_product, is_plain_sum
from ..typing import ExponentialFamily

Parameter: TypeAlias = zfit.interface.ZfitParameter


class NoMixture(Exception):
    """The model has a floating part that only TensorFlow can evaluate."""


@dataclass(frozen=True, eq=False)
class Factor:
    """The sum of some parameters; or one minus that sum; or its inverse."""

    params: tuple[Parameter, ...]
    complement: bool = False
    inverse: bool = False


@dataclass(frozen=True)
class Term:
    """The product of the factors, the fixed shapes and the exponential families."""

    factors: tuple[Factor, ...] = ()
    shapes: tuple[zfit.pdf.BasePDF, ...] = ()
    families: tuple[zfit.pdf.BasePDF, ...] = ()

    def times(self, other: Term) -> Term:
        return Term(self.factors + other.factors, self.shapes + other.shapes, self.families + other.families)


def is_simple(param: Parameter) -> bool:
    """True if the parameter is independent, or depends on nothing that floats."""
    return isinstance(param, zfit.Parameter) or not param.get_params()


def yield_of(pdf: zfit.pdf.BasePDF) -> Factor:
    """The yield as a sum of parameters."""
    own = pdf.get_yield()
    if is_simple(own) or not sums_yields(pdf):
        return Factor((own,))
    return Factor(tuple(param for part in pdf.pdfs for param in yield_of(part).params))


def extended_terms(pdf: zfit.pdf.BasePDF) -> list[Term]:
    """Terms that add up to the yield times the density."""
    if is_plain_sum(pdf) and sums_yields(pdf):
        return [term for part in pdf.pdfs for term in extended_terms(part)]
    return _scaled(terms_of(pdf), yield_of(pdf))


def terms_of(pdf: zfit.pdf.BasePDF) -> list[Term]:
    """Terms that add up to the density."""
    if has_fixed_shape(pdf) and not (is_plain_sum(pdf) or is_plain_product(pdf)):
        return [Term(shapes=(pdf,))]
    if isinstance(pdf, ExponentialFamily) and pdf.is_exponential_family():
        return [Term(families=(pdf,))]
    if is_plain_product(pdf):
        terms = [Term()]
        for part in pdf.pdfs:
            terms = [left.times(right) for left, right in itertools.product(terms, terms_of(part))]
        return terms
    if not is_plain_sum(pdf):
        raise NoMixture
    if sums_yields(pdf):
        return _scaled(extended_terms(pdf), Factor(yield_of(pdf).params, inverse=True))
    pairs = zip(pdf.pdfs, _fractions(pdf.fracs), strict=True)
    return [term for part, fraction in pairs for term in _scaled(terms_of(part), fraction)]


def _scaled(terms: Sequence[Term], factor: Factor) -> list[Term]:
    return [Term((factor,)).times(term) for term in terms]


def sums_yields(pdf: zfit.pdf.BasePDF) -> bool:
    """True for a sum that zfit has extended itself: each fraction is a yield over the sum of the yields."""
    if type(pdf) is not zfit.pdf.SumPDF or not pdf.is_extended:
        return False
    return all(
        share.params.get("yield_") is part.get_yield() and share.params.get("sum_yields") is pdf.get_yield()
        for share, part in zip(pdf.fracs, pdf.pdfs, strict=True)
    )


def _fractions(shares: Sequence[Parameter]) -> list[Factor]:
    *others, last = shares
    factors = [Factor((share,)) for share in others]
    if is_simple(last):
        return [*factors, Factor((last,))]
    # These are the names that zfit gives to the arguments of the fraction that remains.
    is_remainder = last.params == {f"frac_{index}": share for index, share in enumerate(others)}
    if not (is_remainder and math.isclose(value_of(last), 1 - values_of(others).sum(), abs_tol=1e-14)):
        return [*factors, Factor((last,))]
    return [*factors, Factor(tuple(others), complement=True)]
