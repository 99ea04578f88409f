"""How a zfit model is put together."""

from __future__ import annotations

import numpy as np
import zfit

from .._errors import InputError
from ..bridge.spaces import boxes
from ..pdf.conditioning import ConditionedPDF


def has_fixed_shape(pdf: zfit.pdf.BasePDF) -> bool:
    return not pdf.get_params(floating=True, is_yield=False)


def _shares_its_range(pdf: zfit.pdf.BaseFunctor) -> bool:
    """True if every part is normalised on the PDF's own range, along the observables that it has."""
    if not all(own.norm.has_limits and own.norm.obs == own.obs for own in (pdf, *pdf.pdfs)):
        return False
    whole = boxes(pdf.norm)
    return all(
        np.array_equal(boxes(part.norm), whole[:, [pdf.obs.index(name) for name in part.obs]])
        for part in pdf.pdfs
    )


def is_plain_sum(pdf: zfit.pdf.BasePDF) -> bool:
    """True if the density is Σ fraction · part, with no further normalisation."""
    return type(pdf) is zfit.pdf.SumPDF and _shares_its_range(pdf)


def is_plain_product(pdf: zfit.pdf.BasePDF) -> bool:
    """True if the density is the product of independent parts."""
    return (
        type(pdf) is zfit.pdf.ProductPDF
        and sum(part.n_obs for part in pdf.pdfs) == pdf.n_obs
        and _shares_its_range(pdf)
        and len(boxes(pdf.norm)) == 1
    )


def conditioned_on(pdf: zfit.pdf.BasePDF) -> set[str]:
    """The observables that a density is only conditional on. All terms of a sum must agree on them."""
    if isinstance(pdf, zfit.pdf.SumPDF):
        first, *others = map(conditioned_on, pdf.pdfs)
        differing = {name for other in others for name in first ^ other}
        if differing:
            raise InputError(
                f"some terms of {pdf.name} are conditional on {', '.join(sorted(differing))} "
                "and some are not, so their sum is no density: give the conditional ones a `marginal`"
            )
        return first
    if isinstance(pdf, zfit.pdf.ProductPDF):
        parts = [(set(part.obs), conditioned_on(part)) for part in pdf.pdfs]
        conditions = {name for _, given in parts for name in given}
        return conditions - {name for names, given in parts for name in names - given}
    return pdf.conditional_on if isinstance(pdf, ConditionedPDF) else set()
