"""The templates of a model: their names, and which of them are one and the same."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError, warn
from ...estimates.estimate import Estimate, model_of
from ..composites import Sum
from ..model import Model
from ..node import Node
from ..templates.template import Template


@dataclass
class Slot:
    """One estimate, and every template that is made from it.

    Attributes:
        name: Its label, or else the name of its yield; with a number if that is taken.
        former_name: The same from its label alone, such as "Keys 2", which programs may still use.
    """

    name: str
    former_name: str
    estimate: Estimate
    templates: list[Template]


def slots_of(model: Model) -> list[Slot]:
    slots: dict[int, Slot] = {}
    names: set[str] = set()
    former_names: set[str] = set()
    for channel in model.channels:
        for template, yield_name in _templates(channel.node, channel.yield_name):
            estimate, label = template.source.estimate, template.frame.label
            if id(estimate) not in slots:
                # zfit makes up names for yields that are plain numbers.
                is_told = yield_name and "autoparam" not in yield_name and not yield_name.startswith("AUTO_")
                name = yield_name if is_told and template.is_anonymous else label
                slots[id(estimate)] = Slot(numbered(name, names), numbered(label, former_names), estimate, [])
            slots[id(estimate)].templates.append(template)
    return list(slots.values())


def _templates(node: Node, yield_name: str) -> Iterator[tuple[Template, str]]:
    if isinstance(node, Template):
        yield node, yield_name
    names = node.yield_names if isinstance(node, Sum) else ()
    for part, name in itertools.zip_longest(node.parts, names):
        yield from _templates(part, name or ("" if isinstance(node, Sum) else yield_name))


def numbered(name: str, taken: set[str]) -> str:
    candidates = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
    found = next(candidate for candidate in candidates if candidate not in taken)
    taken.add(found)
    return found


def merged(slots: Sequence[Slot]) -> list[Slot]:
    """Counting a sample twice would halve its variance, so PDFs that were each made from it move as one."""
    found: list[Slot] = []
    by_size: dict[int, list[Slot]] = {}
    for slot in slots:
        peers = by_size.setdefault(slot.estimate.entries, [])
        alike = [other for other in peers if _same_sample(other.estimate, slot.estimate)]
        twin = next(
            (other for other in alike if _same_sample(other.estimate, slot.estimate, "weights")), None
        )
        if twin is None:
            for other in alike:
                warn(
                    f"{other.name} and {slot.name} are made from the same events with different weights, "
                    "but are profiled as if they were independent"
                )
            found.append(slot)
            peers.append(slot)
        elif model_of(twin.estimate).settings == model_of(slot.estimate).settings:
            twin.templates += slot.templates
        else:
            raise InputError(
                f"{twin.name} and {slot.name} are different estimates of one sample, and cannot be profiled "
                "apart: make both PDFs from one estimate"
            )
    return found


def _same_sample(first: Estimate, second: Estimate, *further: str) -> bool:
    one, other = model_of(first).training, model_of(second).training
    if one is None or other is None or not np.array_equal(one.values[:1], other.values[:1]):
        return False
    # Histograms with the same bins have the same values, whatever they hold.
    return all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in ("values", "counts", *further)
    )
