"""sWeights: Pivk and Le Diberder, Nucl. Instrum. Meth. A 555 (2005) 356."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..density.arrays import Array
from ..model.cells import reordered
from ..model.composites import Sum
from ..model.data.datasets import Dataset
from ..model.data.events import Events
from ..model.model import Channel
from ..model.node import Node
from ..model.numbers import Number, Parameter, row_of
from .fitted import Fitted

# The yields may be this many errors from those that the events alone would give with the fitted shapes.
_SHIFT = 0.02
# Below this least eigenvalue of their correlation matrix, the events do not tell the shapes apart.
_DEGENERATE = 1e-9


class _Species(NamedTuple):
    """A component that has a yield of its own."""

    name: str
    size: Number
    node: Node


def sweights(fitted: Fitted) -> dict[str, Array]:
    model = fitted.model
    weights: dict[str, Array] = {}
    if model.formula is not None or any(channel.edges or channel.size is None for channel in model.channels):
        raise _refusal(f"they need an ExtendedUnbinnedNLL, not a {model.kind}")
    parts = [_species(channel.yield_name, channel.size, channel.node) for channel in model.channels]  # type: ignore[arg-type]
    everything = [entry for species in parts for entry in species]
    if blinded := sorted(
        model.names[p] for entry in everything for p in entry.size.places if model.settings[p].is_blind
    ):
        raise _refusal(f"their sum would give away the true value of {blinded[0]}, which is blinded")
    names = [entry.name for entry in everything]
    if shared := sorted({name for name in names if names.count(name) > 1}):
        raise _refusal(f"the yield {shared[0]} belongs to more than one component")
    with fitted.asked("sWeights"):
        for channel, species, dataset in zip(model.channels, parts, fitted.data.datasets, strict=True):
            weights |= _of_channel(fitted, channel, species, dataset)
    return weights


def _refusal(reason: str) -> InputError:
    return InputError(f"this fit cannot give sWeights: {reason}")


def _species(name: str, size: Number, node: Node) -> list[_Species]:
    if not (isinstance(node, Sum) and node.is_normalised and node.total == size):
        return [_Species(name, size, node)]
    return [
        entry
        for term in zip(node.yield_names, node.numbers, node.parts, strict=True)
        for entry in _species(*term)
    ]


def _of_channel(
    fitted: Fitted, channel: Channel, species: list[_Species], dataset: Dataset
) -> dict[str, Array]:
    if len(species) < 2:
        raise _refusal(
            f"{channel.node.frame.label} must be a sum of extended PDFs that share the fit's range"
        )
    chunks = dataset.chunks()
    if chunks is None:
        raise _refusal("its events came from an iterator, which cannot be read again")
    values, weights = Events.joined(list(chunks), len(channel.names))
    weights = np.ones(len(values)) if weights is None else weights
    shapes = np.array(
        [node.at_events(reordered(values, channel.names, node.names), fitted.row) for *_, node in species]
    )
    total = row_of([entry.size for entry in species], fitted.row) @ shapes
    if not (total[weights != 0] > 0).all():
        raise _refusal("the model is not positive at some of the events")
    ratios = shapes / np.where(total > 0, total, 1)
    # Equation 15; the inverse is the covariance of the yields with every shape fixed.
    information = (ratios * weights) @ ratios.T
    sizes = np.sqrt(np.maximum(np.diag(information), 0))
    if not sizes.all() or np.linalg.eigvalsh(information / np.outer(sizes, sizes))[0] < _DEGENERATE:
        raise _refusal("the events do not tell its components apart")
    covariance = np.linalg.inv(information)
    found = covariance @ ratios * weights
    # The weights always add up to the yields, but they separate the components only where the events'
    # likelihood has no slope in any yield (equation 17).
    slopes = ratios @ weights - 1
    if (np.abs(covariance @ slopes) > _SHIFT * np.linalg.norm(found, axis=1)).any():
        culprit = species[int(np.argmax(np.abs(slopes) / sizes))]
        raise _refusal(
            f"they would mix the components, because {culprit.name} {_hindrance(fitted, culprit.size)}. "
            "Every yield must float freely"
        )
    return {entry.name: row for entry, row in zip(species, found, strict=True)}


def _hindrance(fitted: Fitted, size: Number) -> str:
    if not set(size.places) & set(fitted.model.floating):
        return "is fixed"
    if not isinstance(size, Parameter):
        return "is tied to other parameters"
    if size.at(fitted.row) in fitted.model.limits[:, size.place]:
        return "is at its limit"
    return "is constrained, or has another part in the model"
