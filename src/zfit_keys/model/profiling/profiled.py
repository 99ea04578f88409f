"""From a model with exact templates to one in which they move, and to one with other estimates."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..._errors import InputError, about, warn
from ...density.arrays import Array
from ...estimates.estimate import Estimate
from ..jets import union
from ..model import Model, Setting
from ..node import Change, Node
from ..numbers import Parameter, Vector
from ..simulated import Simulated
from ..templates.base_density import Source
from ..templates.cosines import normalised
from ..templates.template import Template
from ..templates.variations.shape_change import ShapeChange
from .basis import FLEXIBLE, RIGID
from .components import Component, FixedMasses, adapted_grid
from .sample_term import AnyBasis, Basis, ProfilingTerm, SampleTerm
from .selection import Slot, merged, slots_of
from .simulations import simulations_of, with_errors
from .smooth_curve import Process
from .smoothness import SmoothSource
from .uses import OtherNeighbour, ProfiledNeighbour, Use, axes_of, uses_in

MOST_DIMENSIONS = 3
# If this share of a neighbour has moved, as it does when a peak moves by its width, the basis is chosen anew.
_MOST_DRIFT = 0.35


def sample_terms(model: Model) -> list[SampleTerm]:
    return [constraint for constraint in model.constraints if isinstance(constraint, SampleTerm)]


def is_profiled(model: Model) -> bool:
    return any(isinstance(constraint, ProfilingTerm) for constraint in model.constraints)


def bases_for(model: Model, exact: Collection[Estimate | str]) -> list[AnyBasis]:
    """For every template and then every simulation, at the model's starting values.

    `exact` holds the estimates, and the digests of the simulations, that are left out.
    """
    slots = slots_of(model)
    for slot in slots:
        if slot.estimate not in exact and (reason := _obstacle(slot)):
            raise InputError(
                f"{slot.name} cannot be profiled: {reason}. Name it in `exact` to keep it as it is"
            )
    chosen = [slot for slot in merged(slots) if not any(t.source.estimate in exact for t in slot.templates)]
    sources = {template.source.estimate: _source(slot) for slot in chosen for template in slot.templates}
    uses = _uses_by_source(model, sources)
    bases = [_basis(slot.name, uses[sources[slot.estimate]], sources, model, model.start) for slot in chosen]
    for basis in bases:
        # A sample that is of no use is refused here, not in the middle of a fit.
        basis.family  # noqa: B018
    return [*bases, *(basis for basis in simulations_of(model) if basis.curves.digest not in exact)]


def with_smoothness(model: Model, scales: Mapping[Estimate, float]) -> Model:
    """With the templates of these estimates, and of the same samples, as smooth curves."""
    sources: dict[Estimate, Source] = {}
    for slot in merged(slots_of(model)) if scales else ():
        estimates = [template.source.estimate for template in slot.templates]
        if stated := {scales[estimate] for estimate in estimates if estimate in scales}:
            with about(f"{slot.name} cannot be taken as smooth"):
                sources |= dict.fromkeys(estimates, _smooth_source(model, slot, stated))

    def change(node: Node) -> Node:
        if isinstance(node, Template) and node.source.estimate in sources:
            return dataclasses.replace(node, source=sources[node.source.estimate])
        return node

    return model.rebuilt(change, model.start) if sources else model


def _smooth_source(model: Model, slot: Slot, scales: set[float]) -> SmoothSource:
    old, (scale, *others) = _source(slot), scales
    if others:
        raise InputError("it is given two different scales")
    if isinstance(old, SmoothSource):
        return SmoothSource(old.estimate, Process(old.process.limits, scale), old.is_data, old.blind)
    if old.model.ndim > 1 or old.model.settings.axes[0].periodic or old.piece_boxes is not None:
        raise InputError("that needs one observable that is not periodic, and a sample without gaps")
    uses = _uses_by_source(model, {template.source.estimate: old for template in slot.templates})[old]
    ((lo, hi),) = _box(uses, all(use.is_rigid for use in uses), model.start).tolist()
    source = SmoothSource(old.estimate, Process((lo, hi), scale))
    source.base  # noqa: B018 (a sample that is of no use is refused here)
    return source


def profiled(model: Model, bases: Sequence[AnyBasis]) -> Model:
    """With further parameters for the coefficients."""
    settings, terms = list(model.settings), []
    for basis in bases:
        coefficients = Vector([Parameter(len(settings) + number) for number in range(basis.size)])
        settings += [Setting(name, 0.0, step=1.0, is_coefficient=True) for name in basis.coefficient_names]
        terms.append(basis.term(coefficients))
    longer = dataclasses.replace(model, settings=tuple(settings), constraints=(*model.constraints, *terms))
    return longer.rebuilt(tilting(terms), longer.start)


def tilting(terms: Sequence[ProfilingTerm]) -> Change:
    """The change that gives each template the tilt of its sample's term."""
    by_estimate = {
        estimate: term
        for term in terms
        if isinstance(term, SampleTerm)
        for estimate in (term.basis.source.estimate, *term.basis.twins)
    }

    def change(node: Node) -> Node:
        if not isinstance(node, Template) or (term := by_estimate.get(node.source.estimate)) is None:
            return with_errors(node, terms)
        return dataclasses.replace(node, source=term.basis.source, tilt=term.tilt)

    return change


def without_tilts(model: Model, row: Array) -> Model:
    """The coefficients stay among the parameters, but no longer float."""

    def change(node: Node) -> Node:
        if isinstance(node, Simulated):
            return dataclasses.replace(node, coefficients=None)
        return dataclasses.replace(node, tilt=None) if isinstance(node, Template) and node.tilt else node

    others = tuple(
        constraint for constraint in model.constraints if not isinstance(constraint, ProfilingTerm)
    )
    plain = dataclasses.replace(model, constraints=others).with_setting(
        list(model.coefficients), floats=False
    )
    return plain.rebuilt(change, row)


def refreshed(model: Model, row: Array, strictly: bool = True) -> Model:
    """Itself, if its bases suit these values. Else with new ones, and starting there with no tilt.

    `strictly`, any change of a fixed parameter counts, so that the answer is that of a fresh model.
    """
    terms, now = sample_terms(model), dict(zip(model.names, row.tolist(), strict=True))
    moved = {
        term: [name for name, value in term.basis.reference.items() if now.get(name, value) != value]
        for term in terms
    }
    if not any(moved.values()):
        return model
    fixed = {setting.name for setting in model.settings if strictly and not setting.floats}
    sources = {
        estimate: term.basis.source
        for term in terms
        for estimate in (term.basis.source.estimate, *term.basis.twins)
    }
    uses = _uses_by_source(model, sources)
    untilted = np.where([setting.is_coefficient for setting in model.settings], 0.0, row)
    if not any(
        names
        and (
            fixed.intersection(names)
            or _has_drifted(term.basis, uses.get(term.basis.source, []), sources, untilted)
        )
        for term, names in moved.items()
    ):
        return model
    uses, bases = _uses_by_source(without_tilts(model, untilted), sources), {}
    for term in terms:
        old = bases[term] = term.basis
        new = (
            _basis(old.name, uses[old.source], sources, model, untilted)
            if moved[term] and old.source in uses
            else old
        )
        if new.size == old.size:
            bases[term] = new
        else:
            warn(
                f"the shapes beside {old.name} have changed since it was profiled: "
                "call profile_templates again"
            )
    return _with_bases(model, bases, {}, untilted).starting_at(untilted)


def with_estimates(model: Model, estimates: Mapping[Estimate, Estimate], row: Array) -> Model:
    """With other estimates in place of some. They have the same bounds."""
    present = [node.source for node in model.nodes() if isinstance(node, Template)]
    sources = {
        old: old.with_estimate(estimates[old.estimate]) for old in present if old.estimate in estimates
    }
    return _with_bases(
        model, {term: term.basis.with_sources(sources) for term in sample_terms(model)}, sources, row
    )


def _with_bases(
    model: Model, bases: Mapping[SampleTerm, Basis], sources: Mapping[Source, Source], row: Array
) -> Model:
    terms = {
        term: SampleTerm.of(basis, term.arguments) for term, basis in bases.items() if basis is not term.basis
    }
    by_places = {term.places: term for term in terms.values()}

    def change(node: Node) -> Node:
        if not isinstance(node, Template):
            return node
        if node.tilt is not None and (term := by_places.get(node.tilt.places)):
            return dataclasses.replace(node, source=term.basis.source, tilt=term.tilt)
        return dataclasses.replace(node, source=sources[node.source]) if node.source in sources else node

    constraints = tuple(terms.get(constraint, constraint) for constraint in model.constraints)  # type: ignore[call-overload]
    return dataclasses.replace(model, constraints=constraints).rebuilt(change, row)


def _obstacle(slot: Slot) -> str:
    template = slot.templates[0]
    if len(template.names) > MOST_DIMENSIONS:
        return f"it has {len(template.names)} dimensions, and at most {MOST_DIMENSIONS} can be"
    if template.source.model.training is None:
        return "its estimate has no sample of its own"
    return ""


def _source(slot: Slot) -> Source:
    first, *others = (template.source for template in slot.templates)
    if not all(np.array_equal(first.piece_boxes, other.piece_boxes) for other in others):  # type: ignore[arg-type]
        raise InputError(
            f"the template {slot.name} cannot be profiled: its PDFs cut it into different ranges"
        )
    return first


def _uses_by_source(model: Model, sources: Mapping[Estimate, Source]) -> dict[Source, list[Use]]:
    found: dict[Source, list[Use]] = {}
    for channel in model.channels:
        for use in uses_in(channel.node):
            if source := sources.get(use.template.source.estimate):
                found.setdefault(source, []).append(use)
    return found


def _neighbours(uses: Sequence[Use], sources: Mapping[Estimate, Source], row: Array) -> list[Component]:
    found: dict[object, Component] = {}
    for use in uses:
        axes = axes_of(use.template, row)
        for factors in use.neighbours:
            first = factors[0]
            is_alike = len(factors) == 1 and set(first.names) == set(axes)
            if is_alike and isinstance(first, Template) and first.source.estimate in sources:
                neighbour = ProfiledNeighbour.seen_from(
                    axes, sources[first.source.estimate], axes_of(first, row)
                )
                # Two that coincide at these values must stay two, since the size of a basis cannot change.
                found.setdefault(
                    (neighbour.source, neighbour.axes, use.template.moves, first.moves), neighbour
                )
            else:
                # A node keeps its frame through every change.
                found.setdefault(
                    tuple(id(node.frame) for node in factors), OtherNeighbour(factors, axes, row)
                )
    return list(found.values())


def _basis(
    name: str, uses: Sequence[Use], sources: Mapping[Estimate, Source], model: Model, row: Array
) -> Basis:
    first = uses[0].template
    source, is_rigid = sources[first.source.estimate], all(use.is_rigid for use in uses)
    shapes = dict.fromkeys(varied.shape for use in uses for varied in use.template.variations)
    if isinstance(source, SmoothSource):
        # Its functions are the same whatever stands beside it.
        uses, neighbours, grid = [], [], source.process.grid
    else:
        neighbours = _neighbours(uses, sources, row)
        grid = adapted_grid(source.model, _box(uses, is_rigid, row), [source.base, *neighbours])
    kept = tuple(
        other if isinstance(other, ProfiledNeighbour) else FixedMasses(other.masses(grid))
        for other in neighbours
    )
    places = union(
        *(use.template.places for use in uses if use.neighbours),
        *(node.places for use in uses for factors in use.neighbours for node in factors),
    )
    reference = {model.names[place]: float(row[place]) for place in places if place not in model.coefficients}
    twins = tuple(
        estimate for estimate, other in sources.items() if other is source and estimate is not source.estimate
    )
    observables = dict(zip(first.names, first.axis_labels, strict=True))
    changes = tuple(shape for shape in shapes if isinstance(shape, ShapeChange) and shape.noise_count)
    freedom = RIGID if is_rigid else FLEXIBLE
    return Basis(name, observables, source, grid, kept, freedom, twins, reference, changes)


def _has_drifted(basis: Basis, uses: Sequence[Use], sources: Mapping[Estimate, Source], row: Array) -> bool:
    for then, now in zip(basis.neighbours, _neighbours(uses, sources, row), strict=False):
        before, after = (normalised(neighbour.masses(basis.grid)) for neighbour in (then, now))
        if np.abs(after - before).sum() / 2 > _MOST_DRIFT:
            return True
    return False


def _box(uses: Sequence[Use], is_rigid: bool, row: Array) -> Array:
    """Shape (d, 2): where the fit looks at the template, in the estimate's coordinates."""
    model, seen = uses[0].template.source.model, []
    for use in uses:
        pairs = zip(use.template.moves, use.template.frame.hull, strict=True)
        seen.append([move.at(row).unmoved(np.array(limits)) for move, limits in pairs])
    lower, upper = np.min(seen, axis=0)[:, 0], np.max(seen, axis=0)[:, 1]
    whole = np.array([model.finite_range(axis) for axis in range(model.ndim)])
    lower = np.where(np.isfinite(lower), lower, whole[:, 0])
    upper = np.where(np.isfinite(upper), upper, whole[:, 1])
    if not is_rigid:
        lower, upper = np.minimum(lower, whole[:, 0]), np.maximum(upper, whole[:, 1])
    bounds = np.array([(axis.lo, axis.hi) for axis in model.settings.axes])
    return np.clip(np.column_stack([lower, upper]), bounds[:, :1], bounds[:, 1:])
