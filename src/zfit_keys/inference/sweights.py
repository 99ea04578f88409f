"""sWeights: Pivk and Le Diberder, Nucl. Instrum. Meth. A 555 (2005) 356."""

from __future__ import annotations

import numpy as np
import zfit

from .._errors import InputError
from ..bridge.blinding import blinded_names
from ..density.arrays import Array
from ..fitting.channel import Channel
from ..fitting.fitted import Fitted
from ..fitting.objectives.fixed_shape import FixedShape
from ..fitting.objectives.mixture_terms import sums_yields
from ..fitting.parameters import values_of
from ..fitting.structure import is_plain_sum
from ..model.data.datasets import Dataset
from ..model.data.events import Events

# The yields may be this many errors from those that the events alone would give with the fitted shapes.
_SHIFT = 0.02
# Below this least eigenvalue of their correlation matrix, the events do not tell the shapes apart.
_DEGENERATE = 1e-9


def sweights(fitted: Fitted) -> dict[str, Array]:
    weights: dict[str, Array] = {}
    with fitted.restored() as likelihood:
        if not likelihood.channels or not likelihood.loss.is_extended:
            raise _refusal(f"they need an ExtendedUnbinnedNLL, not a {type(likelihood.loss).__name__}")
        parts = [_species(channel.model) for channel in likelihood.channels]
        names = [part.get_yield().name for own in parts for part in own]
        if blinded := sorted(blinded_names(part.get_yield() for own in parts for part in own)):
            raise _refusal(f"their sum would give away the true value of {blinded[0]}, which is blinded")
        if shared := sorted({name for name in names if names.count(name) > 1}):
            raise _refusal(f"the yield {shared[0]} belongs to more than one component")
        for channel, species, dataset in zip(likelihood.channels, parts, fitted.datasets, strict=True):
            weights |= _of_channel(channel, species, dataset)
    return weights


def _refusal(reason: str) -> InputError:
    return InputError(f"this fit cannot give sWeights: {reason}")


def _species(pdf: zfit.pdf.BasePDF) -> list[zfit.pdf.BasePDF]:
    """The components that have yields of their own."""
    if is_plain_sum(pdf) and sums_yields(pdf):
        return [own for part in pdf.pdfs for own in _species(part)]
    return [pdf]


def _of_channel(channel: Channel, species: list[zfit.pdf.BasePDF], dataset: Dataset) -> dict[str, Array]:
    if len(species) < 2 or not channel.has_own_norm:
        raise _refusal(f"{channel.model.label} must be a sum of extended PDFs that share the fit's range")
    chunks = dataset.chunks()
    if chunks is None:
        raise _refusal("its events came from an iterator, which cannot be read again")
    values, weights = Events.joined(list(chunks), channel.model.n_obs)
    weights = np.ones(len(values)) if weights is None else weights
    yields = [part.get_yield() for part in species]
    shapes = np.array([FixedShape(part, channel.model.obs)(values) for part in species])
    total = values_of(yields) @ shapes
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
        culprit = yields[int(np.argmax(np.abs(slopes) / sizes))]
        raise _refusal(
            f"they would mix the components, because {culprit.name} {_hindrance(culprit)}. "
            "Every yield must float freely"
        )
    return {own.name: row for own, row in zip(yields, found, strict=True)}


def _hindrance(size: zfit.interface.ZfitParameter) -> str:
    if not size.get_params():
        return "is fixed"
    if not isinstance(size, zfit.Parameter):
        return "is tied to other parameters"
    if float(size.value()) in (float(size.lower), float(size.upper)):
        return "is at its limit"
    return "is constrained, or has another part in the model"
