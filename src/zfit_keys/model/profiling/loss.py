"""`profile_templates`: a loss whose templates move, and the way back to one in which they are exact."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import zfit
from zfit.interface import ZfitLoss, ZfitPDF

from ..._errors import InputError
from ...bridge.spaces import hull, labels_of
from ...density.arrays import Array
from ...estimates.estimate import model_of
from ...fitting.loss_kinds import BINNED_CHI2
from ...fitting.snapshot import TemplateSlot
from ...pdf.base import KeysPDF
from ...pdf.keys import Keys
from ...pdf.structure import components
from ...pdf.template_pdf import TemplatePDF
from .basis import FLEXIBLE, RIGID
from .components import Component, FixedMasses, adapted_grid
from .rebuilding import Rebuilder
from .sample_term import SampleTerm, sample_terms
from .selection import Named, profiled_slots
from .tilt import ProfiledNeighbour, Source, Tilt
from .tilted_pdfs import TILTED_CLASSES, Tilted
from .uses import OtherNeighbour, Use, axes_of, uses_in


def profile_templates(loss: ZfitLoss, exact: Named | Iterable[Named] = ()) -> ZfitLoss:
    """The same loss, in which every kernel template may move as far as its own sample allows.

    Each template is multiplied by a smooth function with a few coefficients, and the likelihood of its
    sample becomes a constraint on them. So the errors of a fit, and its intervals, include the templates'
    statistics, and the bias of the smoothing is undone. The new loss shares its parameters and its data with
    the given one, which is left as it is. The functions are chosen for the shapes as they are now, so
    start other PDFs near their true shapes.

    Args:
        loss: A zfit loss whose models hold `Keys`, `Resolution` or `Conditional`, at any depth.
        exact: Templates to keep as they are, each as its label, its PDF or its estimate.

    Raises:
        InputError: If the loss has no template, or one that cannot be profiled and is not named in `exact`.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> rng, x = np.random.default_rng(1), zfit.Space("x", 0, 1)
        >>> shapes = [zk.pdf.Keys(rng.beta(3, 1, 200), x), zk.pdf.Keys(rng.beta(1, 2, 200), x)]
        >>> data = np.append(rng.beta(3, 1, 400), rng.beta(1, 2, 600))
        >>> loss = zfit.loss.UnbinnedNLL(zfit.pdf.SumPDF(shapes, zfit.Parameter("f", 0.5, 0, 1)), data)
        >>> plain, profiled = zk.studies.fit(loss), zk.studies.fit(zk.studies.profile_templates(loss))
        >>> round(profiled.errors["f"] / plain.errors["f"], 1)
        1.5
    """
    if not isinstance(loss, ZfitLoss):
        raise InputError(f"expected a zfit loss, such as ExtendedUnbinnedNLL(model, data), not {loss!r}")
    loss = with_exact_templates(loss)
    slots = profiled_slots(loss.model, exact)
    if not slots:
        if exact:
            return loss.create_new()
        raise InputError(f"this {type(loss).__name__} shows no kernel template to profile")
    sources: dict[ZfitPDF, Source] = {}
    for slot in slots:
        sources |= dict.fromkeys(slot.pdfs, _source(slot))
    uses = [use for model in loss.model for use in uses_in(model)]
    tilts = [_tilt(slot.name, [use for use in uses if use.pdf in slot.pdfs], sources) for slot in slots]
    replacements = {
        pdf: functools.partial(_tilted, tilt)
        for slot, tilt in zip(slots, tilts, strict=True)
        for pdf in slot.pdfs
    }
    models = list(map(Rebuilder(replacements), loss.model))
    # A χ² knows the variances of its bins.
    unit = 2 * loss.errordef * (1.0 if isinstance(loss, BINNED_CHI2) else _typical_weight(loss.data))
    terms = [SampleTerm(tilt, unit) for tilt in tilts]
    return _like(loss, models, [*loss.constraints, *terms])


def with_exact_templates(loss: ZfitLoss) -> ZfitLoss:
    """A profiled loss as it was before, with the estimates that it holds now. Any other loss as it is."""
    terms = sample_terms(loss.constraints)
    if not terms:
        return loss
    return _like(loss, exact_models(loss.model), [own for own in loss.constraints if own not in terms])


def exact_models(models: Sequence[ZfitPDF]) -> list[ZfitPDF]:
    tilted = [pdf for model in models for pdf in components(model) if isinstance(pdf, Tilted)]
    return list(map(Rebuilder(dict.fromkeys(tilted, _plain)), models))


def _like(
    loss: ZfitLoss, models: list[ZfitPDF], constraints: list[zfit.interface.ZfitConstraint]
) -> ZfitLoss:
    try:
        return loss.create_new(model=models, constraints=constraints)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"a {type(loss).__name__} cannot be profiled, because its create_new cannot replace the "
            f"models: {error}"
        ) from error


def _tilted(tilt: Tilt, pdf: KeysPDF, arguments: dict[str, object]) -> Tilted:
    # PDFs that were each made from one sample get one estimate, which a study then exchanges once.
    shared = {
        name: tilt.source.estimate if value is pdf.estimate else value for name, value in arguments.items()
    }
    return TILTED_CLASSES[type(pdf)](tilt=tilt, **shared)


def _plain(pdf: Tilted, arguments: dict[str, object]) -> KeysPDF:
    del arguments["tilt"]
    return pdf.plain_class(**arguments)  # type: ignore[arg-type]


def _source(slot: TemplateSlot) -> Source:
    first, *others = (pdf.piece_boxes for pdf in slot.pdfs)
    if not all(np.array_equal(first, own) for own in others):  # type: ignore[arg-type]
        raise InputError(
            f"the template {slot.name} cannot be profiled: its PDFs cut it into different ranges"
        )
    return Source(slot.nominal, first)


def _tilt(name: str, uses: Sequence[Use], sources: Mapping[ZfitPDF, Source]) -> Tilt:
    source, is_rigid = sources[uses[0].pdf], all(use.is_rigid for use in uses)
    found: dict[object, Component] = {}
    for use in uses:
        for factors in use.neighbours:
            neighbour = _neighbour(use.pdf, factors, sources)
            found.setdefault(neighbour if isinstance(neighbour, ProfiledNeighbour) else factors, neighbour)
    grid = adapted_grid(model_of(source.estimate), _box(uses, is_rigid), [source.base, *found.values()])
    neighbours = [
        own if isinstance(own, ProfiledNeighbour) else FixedMasses(own.masses(grid)) for own in found.values()
    ]
    labels = labels_of(uses[0].pdf.space)
    observables = {axis: labels[axis] for axis in axes_of(uses[0].pdf)}
    tilt = Tilt(name, observables, source, grid, neighbours, RIGID if is_rigid else FLEXIBLE)
    # A sample that is of no use is refused here, not in the middle of a fit.
    tilt.family  # noqa: B018
    return tilt


def _neighbour(pdf: TemplatePDF, factors: Sequence[ZfitPDF], sources: Mapping[ZfitPDF, Source]) -> Component:
    other, own_axes = factors[0], axes_of(pdf)
    if (
        len(factors) > 1
        or other not in sources
        or not isinstance(other, Keys)
        or set(other.obs) != set(pdf.obs)
    ):
        return OtherNeighbour(tuple(factors), own_axes)
    maps = [
        (
            list(own_axes).index(name),
            move.unmoved(own_axes[name].moved(0.0)),
            own_axes[name].scale / move.scale,
        )
        for name, move in axes_of(other).items()
    ]
    return ProfiledNeighbour(sources[other], *zip(*maps, strict=True))


def _box(uses: Sequence[Use], is_rigid: bool) -> Array:
    """Shape (d, 2): where the fit looks at the template, in the estimate's coordinates."""
    model, seen = model_of(uses[0].pdf.estimate), []
    for use in uses:
        ranges: Array = np.array(hull(use.pdf.space, use.pdf.norm))
        limits = dict(zip(use.pdf.obs, ranges, strict=True))
        seen.append([move.unmoved(limits[name]) for name, move in axes_of(use.pdf).items()])
    lower, upper = np.min(seen, axis=0)[:, 0], np.max(seen, axis=0)[:, 1]
    whole = np.array([model.finite_range(axis) for axis in range(model.ndim)])
    lower = np.where(np.isfinite(lower), lower, whole[:, 0])
    upper = np.where(np.isfinite(upper), upper, whole[:, 1])
    if not is_rigid:
        lower, upper = np.minimum(lower, whole[:, 0]), np.maximum(upper, whole[:, 1])
    bounds = np.array([(axis.lo, axis.hi) for axis in model.settings.axes])
    return np.clip(np.column_stack([lower, upper]), bounds[:, :1], bounds[:, 1:])


def _typical_weight(datasets: Sequence[zfit.interface.ZfitData]) -> float:
    """Σw² / Σw of the data."""
    total = squares = 0.0
    for data in datasets:
        if isinstance(data, zfit.interface.ZfitBinnedData):
            weights = np.asarray(data.values())
            variances = weights if data.variances() is None else np.asarray(data.variances())
        else:
            weights = np.asarray(data.weights) if data.has_weights else np.array([int(data.num_entries)])
            variances = weights**2 if data.has_weights else weights
        total, squares = total + weights.sum(), squares + variances.sum()
    return float(squares / total) if total > 0 else 1.0
