"""How a zfit model is put together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import zfit

from .._errors import InputError
from ..pdf.base import boxes


def components(pdf: Any) -> Iterator[Any]:
    """The PDF and everything inside it."""
    yield pdf
    for part in (*getattr(pdf, "_parts", ()), *getattr(pdf, "pdfs", ())):
        yield from components(part)


def _shares_its_range(pdf: Any) -> bool:
    """True if every part is normalised on its own stretch of the PDF's single box."""
    whole = boxes(pdf.norm)
    return len(whole) == 1 and all(
        np.array_equal(boxes(part.norm), whole[:, [pdf.obs.index(name) for name in part.obs]])
        for part in pdf.pdfs
    )


def is_plain_sum(pdf: Any) -> bool:
    """True if the density is Σ fraction · part, with no further normalisation."""
    return type(pdf) is zfit.pdf.SumPDF and _shares_its_range(pdf)


def is_plain_product(pdf: Any) -> bool:
    """True if the density is the product of independent parts."""
    return (
        type(pdf) is zfit.pdf.ProductPDF
        and sum(part.n_obs for part in pdf.pdfs) == pdf.n_obs
        and _shares_its_range(pdf)
    )


def conditioned_on(pdf: Any) -> set[str]:
    """The observables that a density is only conditional on. All terms of a sum must agree on them."""
    if isinstance(pdf, zfit.pdf.SumPDF):
        first, *others = map(conditioned_on, pdf.pdfs)
        for differing in (first ^ other for other in others if other != first):
            raise InputError(
                f"some terms of {pdf.name} are conditional on {', '.join(sorted(differing))} "
                "and some are not, so their sum is no density: give the conditional ones a `marginal`"
            )
        return first
    if isinstance(pdf, zfit.pdf.ProductPDF):
        parts = [(set(part.obs), conditioned_on(part)) for part in pdf.pdfs]
        return {name for _, given in parts for name in given} - {
            name for obs, given in parts for name in obs - given
        }
    return getattr(pdf, "_bare_given", set())
