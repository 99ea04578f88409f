"""`profile_templates`: a zfit loss whose templates move."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from zfit.interface import ZfitLoss, ZfitPDF

from .._errors import InputError, positive_number, unknown
from ..bridge.exact import Named, exact_estimates
from ..bridge.losses import TranslatedLoss
from ..bridge.profiled import ProfiledTemplate, SampleConstraint, with_tilts, without_tilts
from ..bridge.translation import components
from ..estimates.estimate import Estimate
from ..model.likelihood import Data
from ..model.model import Model
from ..model.profiling.profiled import bases_for, profiled, with_smoothness
from ..model.profiling.sample_term import AnyBasis
from ..model.profiling.selection import slots_of
from ..model.profiling.smoothness import SmoothSource


def profile_templates(
    loss: ZfitLoss, exact: Named | Iterable[Named] = (), *, smooth: Mapping[Named, float] | None = None
) -> ZfitLoss:
    """The same loss, in which every kernel template may move as far as its own sample allows.

    `fit(loss, profile=True)` does the same for one fit, and is quicker. Make the loss itself for toys, for
    zfit's minimisers and for hepstats.

    Each template is multiplied by a smooth function with a few coefficients, and the likelihood of its
    sample becomes a constraint on them. So the errors of a fit, and its intervals, include the templates'
    statistics, and the bias of the smoothing is undone. The new loss shares its parameters and its data with
    the given one, which is left as it is. The functions are chosen for the shapes as they are now, and
    again by every `fit` that finds the shapes changed.

    Args:
        loss: A zfit loss whose models hold `Keys`, `Resolution`, `Conditional`, `Response` or
            `WithEfficiency`, at any depth.
        exact: Templates to keep as they are, each as its label, its PDF or its estimate.
        smooth: For one-dimensional templates, named in the same way, a scale below which the true shape has
            no structure. Each becomes a curve like a `SmoothBackground`, which its sample holds.

    Raises:
        InputError: If the loss has no template, or one that cannot be profiled and is not named in `exact`.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> rng, x = np.random.default_rng(1), zfit.Space("x", 0, 1)
        >>> shapes = [zk.pdf.Keys(rng.beta(3, 1, 200), x), zk.pdf.Keys(rng.beta(1, 2, 200), x)]
        >>> data = np.append(rng.beta(3, 1, 400), rng.beta(1, 2, 600))
        >>> loss = zfit.loss.UnbinnedNLL(zfit.pdf.SumPDF(shapes, zfit.Parameter("f", 0.5, 0, 1)), data)
        >>> plain, profiled = zk.fit(loss), zk.fit(zk.studies.profile_templates(loss))
        >>> round(profiled.errors["f"] / plain.errors["f"], 1)
        1.5
    """
    translated, stated = TranslatedLoss(with_exact_templates(loss)), smoothness_of(loss)
    loss, model = translated.loss, translated.model()
    bases = bases_of(loss, model, exact, stated if smooth is None else _scales(model, smooth))
    if not bases:
        return loss.create_new()
    units = Data.of(profiled(model, bases), translated.datasets(model)).units[-len(bases) :]
    templates = list(map(ProfiledTemplate, bases))
    samples = [
        SampleConstraint(template, 2 * loss.errordef * unit)
        for template, unit in zip(templates, units, strict=True)
    ]
    return _like(loss, [with_tilts(pdf, templates) for pdf in loss.model], [*loss.constraints, *samples])


def smoothness_of(loss: ZfitLoss) -> dict[Estimate, float]:
    """The scales that a profiled loss was given, which hold when it is profiled again."""
    samples = [term for term in getattr(loss, "constraints", ()) if isinstance(term, SampleConstraint)]
    sources = [getattr(sample.template.basis, "source", None) for sample in samples]
    return {source.estimate: source.process.scale for source in sources if isinstance(source, SmoothSource)}


def _scales(model: Model, smooth: Mapping[Named, float]) -> dict[Estimate, float]:
    if not isinstance(smooth, Mapping):
        raise InputError(f'smooth must be a dictionary such as {{"Background": 30}}, not {smooth!r}')
    slots, found = slots_of(model), {}
    for key, scale in smooth.items():
        named = getattr(key, "estimate", key)
        matches = [slot for slot in slots if named in (slot.name, slot.estimate)]
        if not (matches := matches or [slot for slot in slots if named == slot.former_name]):
            raise unknown("template", getattr(key, "label", key), [slot.name for slot in slots])
        found[matches[0].estimate] = positive_number(f"the scale of {matches[0].name}", scale)
    return found


def bases_of(
    loss: ZfitLoss, model: Model, exact: Named | Iterable[Named], smooth: Mapping[Estimate, float]
) -> list[AnyBasis]:
    kept = exact_estimates(loss.model, model, exact)
    if both := [slot.name for slot in slots_of(model) if slot.estimate in kept and slot.estimate in smooth]:
        raise InputError(f"{both[0]} cannot be both exact and smooth")
    bases = bases_for(with_smoothness(model, smooth), kept)
    if not bases and not exact:
        raise InputError(f"this {model.kind} shows no kernel template to profile")
    return bases


def with_exact_templates(loss: ZfitLoss) -> ZfitLoss:
    """A profiled loss as it was before. Any other loss as it is."""
    others = [
        constraint
        for constraint in getattr(loss, "constraints", ())
        if not isinstance(constraint, SampleConstraint)
    ]
    if len(others) == len(getattr(loss, "constraints", ())):
        return loss
    models = list(map(without_tilts, loss.model))
    if any(without_tilts(part) is not part for model in models for part in components(model)):
        raise InputError(
            "parts of this model are profiled already: fit it as it is, or profile the plain model"
        )
    return _like(loss, models, others)


def _like(loss: ZfitLoss, models: list[ZfitPDF], constraints: list[object]) -> ZfitLoss:
    try:
        return loss.create_new(model=models, constraints=constraints)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"a {type(loss).__name__} cannot be profiled, because its create_new cannot replace the "
            f"models: {error}"
        ) from error
