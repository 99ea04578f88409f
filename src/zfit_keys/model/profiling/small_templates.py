"""Which of the templates that a fit takes as exact are too small for that."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import zfit
from zfit.interface import ZfitPDF

from ...fitting.parameters import value_of
from ...fitting.snapshot import template_slots
from ...pdf.structure import parts_of
from .tilted_pdfs import Tilted

# A sample adds about (events described) / (its own size) to a variance. A fifth raises an error by a tenth.
_NOTICEABLE = 0.2


def small_templates(models: Sequence[ZfitPDF], sizes: Sequence[float]) -> tuple[str, ...]:
    """Their names, at the parameters' present values, if the models describe so many effective events."""
    exact = [own for own in template_slots(models) if not all(isinstance(pdf, Tilted) for pdf in own.pdfs)]
    slots = [own for own in exact if sum(sizes) > _NOTICEABLE * own.nominal.effective_size]
    if not slots:
        return ()
    described = [pair for model, size in zip(models, sizes, strict=True) for pair in _events_of(model, size)]
    return tuple(
        slot.name
        for slot in slots
        if sum(size for pdf, size in described if pdf in slot.pdfs)
        > _NOTICEABLE * slot.nominal.effective_size
    )


def _events_of(pdf: ZfitPDF, size: float) -> Iterator[tuple[ZfitPDF, float]]:
    yield pdf, size
    parts = list(parts_of(pdf))
    for part, share in zip(parts, _shares(pdf, parts), strict=True):
        yield from _events_of(part, size * abs(share))


def _shares(pdf: ZfitPDF, parts: Sequence[ZfitPDF]) -> list[float]:
    if not isinstance(pdf, zfit.pdf.SumPDF):
        return [1.0] * len(parts)
    if "yield_" not in pdf.fracs[0].params:
        return list(map(value_of, pdf.fracs))
    # zfit takes far longer to work out the fractions from the yields.
    yields = [value_of(part.get_yield()) for part in parts]
    return [own / (sum(yields) or 1.0) for own in yields]
