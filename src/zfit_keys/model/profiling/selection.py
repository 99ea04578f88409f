"""Which templates of a model are profiled, which of them are one and the same, and which are refused."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import zfit
from zfit.interface import ZfitPDF

from ..._errors import InputError, unknown, warn
from ...estimates.estimate import Estimate, model_of
from ...fitting.snapshot import TemplateSlot, template_slots
from ...pdf.base import KeysPDF
from ...pdf.structure import components
from ...pdf.template_pdf import TemplatePDF
from .tilted_pdfs import TILTED_CLASSES

Named: TypeAlias = str | ZfitPDF | Estimate
MOST_DIMENSIONS = 3
# zfit's own PDFs that are made from a sample, and keep too little of it.
_SAMPLE_PDFS = (
    zfit.pdf.GaussianKDE1DimV1,
    zfit.pdf.KDE1DimExact,
    zfit.pdf.KDE1DimFFT,
    zfit.pdf.KDE1DimGrid,
    zfit.pdf.KDE1DimISJ,
    zfit.pdf.HistogramPDF,
)


def profiled_slots(models: Sequence[ZfitPDF], exact: Named | Iterable[Named]) -> list[TemplateSlot]:
    """The templates that are not named in `exact`. Estimates of one sample share a slot."""
    slots = template_slots(models)
    pdfs = list(dict.fromkeys(pdf for model in models for pdf in components(model)))
    kept = _named(pdfs, slots, exact)
    for pdf in pdfs:
        if pdf not in kept and (reason := _obstacle(pdf)):
            raise InputError(
                f"{pdf.label} cannot be profiled: {reason}. Name it in `exact` to keep it as it is"
            )
    return [slot for slot in _merged(slots) if not kept.intersection(slot.pdfs)]


def _named(
    pdfs: Sequence[ZfitPDF], slots: Sequence[TemplateSlot], given: Named | Iterable[Named]
) -> set[ZfitPDF]:
    """The PDFs that are named, with all that is inside them."""
    if isinstance(given, Named) or not isinstance(given, Iterable):  # type: ignore[misc, arg-type]
        given = [given]
    found = []
    for entry in given:
        matches = [pdf for slot in slots if entry in (slot.name, slot.nominal) for pdf in slot.pdfs]
        matches = matches or [pdf for pdf in pdfs if entry in (pdf, pdf.label)]
        matches = matches or [pdf for pdf in pdfs if entry == pdf.name]
        if not matches and isinstance(entry, str):
            raise unknown("template", entry, [slot.name for slot in slots])
        if not matches:
            raise InputError(
                f"`exact` takes the labels, PDFs or estimates of the loss's templates, not {entry!r}"
            )
        found += matches
    return {part for pdf in found for part in components(pdf)}


def _obstacle(pdf: ZfitPDF) -> str:
    if isinstance(pdf, _SAMPLE_PDFS):
        return f"zfit's {type(pdf).__name__} is made from a sample, but only zk.pdf's templates can move"
    if isinstance(pdf, TemplatePDF):
        if type(pdf) not in TILTED_CLASSES:
            return f"it is a {type(pdf).__name__}, whose formula may differ from that of its base class"
        if pdf.n_obs > MOST_DIMENSIONS:
            return f"it has {pdf.n_obs} dimensions, and at most {MOST_DIMENSIONS} can be"
        if model_of(pdf.estimate).training is None:
            return "its estimate has no sample of its own"
    elif not isinstance(pdf, KeysPDF) and not type(pdf).__module__.startswith("zfit."):
        visible = set(components(pdf))
        if any(own not in visible for own in _held_templates(vars(pdf).values())):
            return f"a {type(pdf).__name__} holds a kernel estimate, but it is not known how it uses it"
    return ""


def _held_templates(values: Iterable[object]) -> Iterator[object]:
    for value in values:
        if isinstance(value, Estimate):
            yield value
        elif isinstance(value, ZfitPDF):
            yield from (part for part in components(value) if isinstance(part, TemplatePDF))
        elif isinstance(value, list | tuple | dict):
            yield from _held_templates(value.values() if isinstance(value, dict) else value)


def _merged(slots: Sequence[TemplateSlot]) -> list[TemplateSlot]:
    """Counting a sample twice would halve its variance, so PDFs that were each made from it move as one."""
    merged: list[TemplateSlot] = []
    for slot in slots:
        twin = next((own for own in merged if _same_sample(own.nominal, slot.nominal, "weights")), None)
        if twin is None:
            merged.append(slot)
        elif model_of(twin.nominal).settings == model_of(slot.nominal).settings:
            twin.pdfs += slot.pdfs
        else:
            raise InputError(
                f"{twin.name} and {slot.name} are different estimates of one sample, and cannot be profiled "
                "apart: make both PDFs from one estimate"
            )
    for first, second in itertools.combinations(merged, 2):
        if _same_sample(first.nominal, second.nominal):
            warn(
                f"{first.name} and {second.name} are made from the same events with different weights, "
                "but are profiled as if they were independent"
            )
    return merged


def _same_sample(first: Estimate, second: Estimate, *further: str) -> bool:
    one, other = model_of(first).training, model_of(second).training
    if one is None or other is None:
        return False
    # Histograms with the same bins have the same values, whatever they hold.
    columns = ["values", "counts", *further]
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in columns)
