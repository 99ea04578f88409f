"""What a study changes in a model and must put back: parameter values and templates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..density.base import Estimate
from ..pdf.base import boxes
from ..pdf.holder import Holder
from .fitting import FitResult
from .journal import Record
from .structure import components


@dataclass
class TemplateSlot:
    """One estimate, and every PDF that holds it."""

    name: str
    nominal: Estimate
    holders: list[Any]

    def load(self, shape: Estimate) -> None:
        for holder in self.holders:
            if holder.estimate is not shape:
                holder._load(shape)


def template_slots(models: Sequence[Any]) -> list[TemplateSlot]:
    slots: dict[int, TemplateSlot] = {}
    holders: list[Any] = [part for model in models for part in components(model) if isinstance(part, Holder)]
    for pdf in holders:
        if id(pdf.estimate) not in slots:
            taken = {slot.name for slot in slots.values()}
            names = (
                pdf.label if number == 1 else f"{pdf.label} {number}" for number in range(1, len(slots) + 2)
            )
            slots[id(pdf.estimate)] = TemplateSlot(next(n for n in names if n not in taken), pdf.estimate, [])
        slots[id(pdf.estimate)].holders.append(pdf)
    return list(slots.values())


class Nominal:
    """The parameter values and templates of a loss and of further models, as they are now."""

    def __init__(self, loss: Any, others: Sequence[Any] = ()) -> None:
        self._loss, self._models = loss, [*loss.model, *others]
        params = dict.fromkeys(p for owner in (loss, *others) for p in owner.get_params(floating=None))
        self._values = [(param, float(param.value())) for param in params if param.independent]
        self.slots = template_slots(loss.model)

    def restore(self) -> None:
        for param, value in self._values:
            param.assign(value)
        for slot in self.slots:
            slot.load(slot.nominal)

    def settings(self) -> Record:
        """Enough to tell this model from another: its parameters, its densities and its constraints."""
        self.restore()
        parameters = [[p.name, v, float(p.lower), float(p.upper), p.floating] for p, v in self._values]
        unbinned = [
            pdf
            for model in self._models
            for pdf in components(model)
            if hasattr(pdf, "to_binned") and not pdf.space.is_binned
        ]
        densities = []
        for pdf in unbinned:
            box = boxes(pdf.space)[0]
            probes = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (256, len(box)))
            heights = np.asarray(pdf.pdf(probes)).reshape(4, -1)
            size = float(np.squeeze(pdf.get_yield().value())) if pdf.is_extended else None
            densities.append([type(pdf).__name__, box.tolist(), heights.sum(axis=1).tolist(), size])
        return {
            "loss": type(self._loss).__name__,
            "parameters": parameters,
            "models": densities,
            "templates": [[slot.nominal.entries, slot.nominal.effective_size] for slot in self.slots],
            "constraints": [float(constraint.value()) for constraint in self._loss.constraints],
        }


def record_of(result: FitResult) -> Record:
    return {
        "problem": result.problem,
        "values": list(result.values.values()),
        "errors": list(result.errors.values()),
        "at_limit": bool(result.at_limit),
    }


def failure(problem: str, parameters: int) -> Record:
    return {
        "problem": problem,
        "values": [np.nan] * parameters,
        "errors": [np.nan] * parameters,
        "at_limit": False,
    }
