"""Which templates the user keeps exact, and the PDFs that are made from samples but cannot be profiled."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import zfit
from zfit.interface import ZfitPDF

from .._errors import InputError, unknown
from ..estimates.efficiencies import Efficiency
from ..estimates.estimate import Estimate
from ..model.model import Model
from ..model.profiling.selection import slots_of
from ..model.profiling.simulations import simulations_of
from .translation import Translatable, components, digest_in, is_ours

Named: TypeAlias = str | ZfitPDF | Estimate | Efficiency

# zfit's own PDFs that are made from a sample, and keep too little of it.
_SAMPLE_PDFS = (
    zfit.pdf.GaussianKDE1DimV1,
    zfit.pdf.KDE1DimExact,
    zfit.pdf.KDE1DimFFT,
    zfit.pdf.KDE1DimGrid,
    zfit.pdf.KDE1DimISJ,
    zfit.pdf.HistogramPDF,
)


def exact_estimates(
    models: Sequence[ZfitPDF], model: Model, named: Named | Iterable[Named]
) -> set[Estimate | str]:
    """Those that are named, or lie inside a PDF that is. A response or an efficiency is given by its digest.

    Raises:
        InputError: If a PDF that is not named cannot be profiled.
    """
    pdfs, slots = list(dict.fromkeys(pdf for whole in models for pdf in components(whole))), slots_of(model)
    if isinstance(named, Named) or not isinstance(named, Iterable):  # type: ignore[misc, arg-type]
        named = [named]
    estimates: set[Estimate | str] = set()
    kept, simulations = set(), {basis.name: basis.curves.digest for basis in simulations_of(model)}
    digests = simulations | {
        pdf.efficiency: digest_in(pdf) for pdf in pdfs if digest_in(pdf) and hasattr(pdf, "efficiency")
    }
    for entry in named:
        if isinstance(entry, str | Efficiency) and entry in digests:
            estimates.add(digests[entry])
            continue
        in_slots = [slot.estimate for slot in slots if entry in (slot.name, slot.estimate)]
        in_slots = in_slots or [slot.estimate for slot in slots if entry == slot.former_name]
        matches = [pdf for pdf in pdfs if getattr(pdf, "estimate", None) in in_slots]
        matches = matches or [pdf for pdf in pdfs if entry in (pdf, pdf.label)]
        matches = matches or [pdf for pdf in pdfs if entry == pdf.name]
        if not (matches or in_slots) and isinstance(entry, str):
            raise unknown("template", entry, [*(slot.name for slot in slots), *simulations])
        if not (matches or in_slots):
            raise InputError(
                f"`exact` takes the labels, PDFs or estimates of the loss's templates, not {entry!r}"
            )
        kept |= {part for pdf in matches for part in components(pdf)}
        estimates |= set(in_slots)
    for pdf in pdfs:
        if pdf not in kept and (reason := _obstacle(pdf)):
            raise InputError(
                f"{pdf.label} cannot be profiled: {reason}. Name it in `exact` to keep it as it is"
            )
    estimates |= set(map(digest_in, kept))
    return estimates | {estimate for pdf in kept for estimate in _held(pdf)}


def _obstacle(pdf: ZfitPDF) -> str:
    if isinstance(pdf, _SAMPLE_PDFS):
        return f"zfit's {type(pdf).__name__} is made from a sample, but only zk.pdf's templates can move"
    if isinstance(pdf, Translatable):
        is_changed = hasattr(pdf, "estimate") and not is_ours(pdf)
        return f"it is a {type(pdf).__name__}, whose formula differs from that of its base class" * is_changed
    if not type(pdf).__module__.startswith("zfit."):
        visible = {getattr(part, "estimate", None) for part in components(pdf)}
        if any(estimate not in visible for estimate in _held(pdf)):
            return f"a {type(pdf).__name__} holds a kernel estimate, but it is not known how it uses it"
    return ""


def _held(pdf: ZfitPDF) -> Iterator[Estimate]:
    if isinstance(pdf, Translatable):
        return _estimates_among([getattr(pdf, "estimate", None)])
    return _estimates_among(() if type(pdf).__module__.startswith("zfit.") else vars(pdf).values())


def _estimates_among(values: Iterable[object]) -> Iterator[Estimate]:
    for value in values:
        if isinstance(value, Estimate):
            yield value
        elif isinstance(value, ZfitPDF):
            yield from _estimates_among(getattr(part, "estimate", None) for part in components(value))
        elif isinstance(value, list | tuple | dict):
            yield from _estimates_among(value.values() if isinstance(value, dict) else value)
