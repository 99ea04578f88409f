"""`profile_templates`: a zfit loss whose templates move."""

from __future__ import annotations

from collections.abc import Iterable

from zfit.interface import ZfitLoss, ZfitPDF

from .._errors import InputError
from ..bridge.exact import Named, exact_estimates
from ..bridge.losses import TranslatedLoss
from ..bridge.profiled import ProfiledTemplate, SampleConstraint, with_tilts, without_tilts
from ..bridge.translation import components
from ..model.likelihood import Data
from ..model.model import Model
from ..model.profiling.profiled import bases_for, profiled
from ..model.profiling.sample_term import AnyBasis


def profile_templates(loss: ZfitLoss, exact: Named | Iterable[Named] = ()) -> ZfitLoss:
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
    translated = TranslatedLoss(with_exact_templates(loss))
    loss, model = translated.loss, translated.model()
    bases = bases_of(loss, model, exact)
    if not bases:
        return loss.create_new()
    units = Data.of(profiled(model, bases), translated.datasets(model)).units[-len(bases) :]
    templates = list(map(ProfiledTemplate, bases))
    samples = [
        SampleConstraint(template, 2 * loss.errordef * unit)
        for template, unit in zip(templates, units, strict=True)
    ]
    return _like(loss, [with_tilts(pdf, templates) for pdf in loss.model], [*loss.constraints, *samples])


def bases_of(loss: ZfitLoss, model: Model, exact: Named | Iterable[Named]) -> list[AnyBasis]:
    bases = bases_for(model, exact_estimates(loss.model, model, exact))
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
