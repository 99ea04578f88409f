"""What a study changes in a model and must put back: parameter values and templates."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import zfit

from ..estimates.estimate import Estimate
from ..pdf.structure import components
from ..pdf.template_pdf import TemplatePDF
from .parameters import assign, value_of


@dataclass
class TemplateSlot:
    """One estimate, and every PDF that is made from it."""

    name: str
    nominal: Estimate
    pdfs: list[TemplatePDF]

    def load(self, shape: Estimate) -> None:
        for pdf in self.pdfs:
            if pdf.estimate is not shape:
                pdf.load(shape)


def template_slots(models: Sequence[zfit.interface.ZfitPDF]) -> list[TemplateSlot]:
    """The templates at any depth. Each is named by its label, with a number if that is taken."""
    slots: dict[int, TemplateSlot] = {}
    for pdf in (part for model in models for part in components(model)):
        if not isinstance(pdf, TemplatePDF):
            continue
        if id(pdf.estimate) not in slots:
            taken = {slot.name for slot in slots.values()}
            names = itertools.chain([pdf.label], (f"{pdf.label} {number}" for number in itertools.count(2)))
            name = next(name for name in names if name not in taken)
            slots[id(pdf.estimate)] = TemplateSlot(name, pdf.estimate, [])
        slots[id(pdf.estimate)].pdfs.append(pdf)
    return list(slots.values())


class Snapshot:
    """The parameter values and templates of a loss and of further models, as they are now."""

    def __init__(self, loss: zfit.interface.ZfitLoss, others: Sequence[zfit.interface.ZfitPDF] = ()) -> None:
        self.loss, self.models = loss, [*loss.model, *others]
        params = dict.fromkeys(
            param for owner in (loss, *others) for param in owner.get_params(floating=None)
        )
        # Lists rather than a dictionary: a parameter's hash is its address, which pickling changes.
        self.params = [param for param in params if param.independent]
        self.values = [value_of(param) for param in self.params]
        self.slots = template_slots(loss.model)

    def restore(self) -> None:
        assign(self.params, self.values)
        for slot in self.slots:
            slot.load(slot.nominal)
