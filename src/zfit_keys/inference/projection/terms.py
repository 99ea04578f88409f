"""The components of a model, as a legend lists them."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import NamedTuple

import zfit
from zfit.interface import ZfitParameter, ZfitPDF

from ...fitting.structure import is_plain_product, is_plain_sum


class Term(NamedTuple):
    """A component: its share, if it has one, times a product of independent PDFs."""

    label: str
    share: ZfitParameter | None
    factors: Sequence[zfit.pdf.BasePDF]


def terms_of(model: zfit.pdf.BasePDF, name: str | None) -> list[Term]:
    """The terms of a sum. In a product, those of the sum that has the observable `name`."""
    if type(model) is zfit.pdf.SumPDF:
        return _terms(model, [])
    if is_plain_product(model):
        sums = [part for part in model.pdfs if is_plain_sum(part)]
        for part in [part for part in sums if name in part.obs] or sums[:1]:
            return _terms(part, [other for other in model.pdfs if other is not part])
    return [Term("", None, [model])]


def _terms(total: zfit.pdf.SumPDF, others: Sequence[zfit.pdf.BasePDF]) -> list[Term]:
    listed = zip(labels_of_parts(total.pdfs), total.fracs, total.pdfs, strict=True)
    return [Term(label, share, [part, *others]) for label, share, part in listed]


def labels_of_parts(parts: Sequence[ZfitPDF]) -> list[str]:
    """The label that the user gave to each, or else that of its yield. Those that repeat are numbered."""
    labels = [given_label(part) or _yield_label(part) or type(part).__name__ for part in parts]
    return [
        f"{label} {labels[: place + 1].count(label)}" if labels.count(label) > 1 else label
        for place, label in enumerate(labels)
    ]


def given_label(pdf: ZfitPDF) -> str:
    """Empty if the PDF has only the name that its class gives to all."""
    label = str(pdf.label or pdf.name or "")
    default = inspect.signature(type(pdf).__init__).parameters.get("name")
    usual = {own.__name__ for own in type(pdf).__mro__} | {getattr(default, "default", None)}
    # zfit puts these words around the name of a PDF that it extends or bins.
    bare = label.removeprefix("Binned_").removesuffix("_extended").removesuffix("_ext")
    return "" if bare in usual else bare


def _yield_label(pdf: ZfitPDF) -> str:
    size = pdf.get_yield()
    return str(size.label) if isinstance(size, zfit.Parameter) else ""
