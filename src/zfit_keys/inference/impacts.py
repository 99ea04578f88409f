"""How much each constrained parameter matters to one that is measured."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import InputError, unknown, warn
from .._text import Tabular, rounded, table, with_error
from ..density.arrays import Array
from ..fitting.covariance import covariance_at
from ..fitting.problem import Problem
from ..model.constraints import Constraint
from ..model.likelihood import Data, Order
from ..model.profiling.sample_term import ProfilingTerm
from .fitted import Fitted

Groups: TypeAlias = Mapping[str, Sequence[object]]

_DATA, _OTHERS = "data", "other constraints"


@dataclass(frozen=True)
class Impact:
    """One constrained parameter, and how the measured one follows it when all others are fitted anew.

    Attributes:
        pull: How far the fit moved it from its constraint's centre, in units of the constraint's width.
        error: Its fitted error in those units. Below one, the data constrain it further.
        down: The change of the measured parameter when this one is held one fitted error below its value.
        up: The same above it.
        down_before: The change when it is held one width of its constraint below: the impact before the fit.
        up_before: The same above.
    """

    pull: float
    error: float
    down: float
    up: float
    down_before: float
    up_before: float


@dataclass(frozen=True, repr=False)
class Impacts(Tabular, Mapping[str, Impact]):
    """Maps the name of each constrained parameter to its `Impact`, from the largest to the smallest.

    Attributes:
        name: That of the measured parameter.
        value: Its fitted value.
        error: Its error.
        breakdown: The parts of that error, which add up in quadrature: the data's, each group's, that of the
            constraints in no group, and that of each profiled template's statistics.
        label: The parameter's, for plots.
    """

    name: str
    value: float
    error: float
    breakdown: dict[str, float]
    label: str
    _impacts: dict[str, Impact]

    def __getitem__(self, name: str) -> Impact:
        return self._impacts[getattr(name, "name", name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._impacts)

    def __len__(self) -> int:
        return len(self._impacts)

    def _caption(self) -> str:
        remark = "" if self._impacts else ": no parameter is constrained"
        return f"Impacts on {self.name} = {with_error(self.value, self.error)}{remark}"

    def _rows(self) -> list[list[str]]:
        rows = [["parameter", "pull", "at −1σ", "at +1σ", "before the fit: −1σ", "+1σ"]]
        for name, impact in self.items():
            changes = rounded(0, self.error / 10, *dataclasses.astuple(impact)[2:])[2:]
            signed = [text if text.startswith("-") else f"+{text}" for text in changes]
            rows.append([name, f"{round(impact.pull, 2) + 0.0:+.2f} ± {impact.error:.2f}", *signed])
        return rows

    def _remark(self) -> str:
        parts = rounded(0, self.error / 10, *self.breakdown.values())[2:]
        return "\n" + table(
            [["source", "part of the error"], *map(list, zip(self.breakdown, parts, strict=True))]
        )


class _Prior(NamedTuple):
    """What the constraints alone say about the parameters in `places`."""

    places: list[int]
    centres: Array
    widths: Array
    precision: Array


def impacts(
    fitted: Fitted, key: object, groups: Groups | None, templates: Mapping[str, Mapping[str, float]]
) -> Impacts:
    """`templates` holds each profiled template's part of the errors."""
    solution, model = fitted.solution, fitted.model
    place, free = model.place(key), list(solution.problem.free)
    if solution.minimum.problem or place not in free:
        raise InputError(f"impacts need a fit that converged, and in which {model.names[place]} could vary")
    with fitted.asked("impacts"):
        prior, covariance = _prior(fitted), solution.covariance().matrix
        found = _ranked(fitted, place, covariance, prior)
    name, variance = model.names[place], covariance[free.index(place), free.index(place)]
    parts = _constraints_parts(fitted, place, prior, groups or {})
    parts |= {f"statistics of {template}": errors[name] ** 2 for template, errors in templates.items()}
    parts = {_DATA: variance - sum(parts.values()), **parts}
    breakdown = {source: float(np.sqrt(max(part, 0))) for source, part in parts.items()}
    return Impacts(
        name, float(fitted.row[place]), float(np.sqrt(variance)), breakdown, model.label(place), found
    )


def _ranked(fitted: Fitted, place: int, covariance: Array, prior: _Prior) -> dict[str, Impact]:
    """Four fits for each constrained parameter, which start where the covariance expects them to end."""
    model, solution = fitted.model, fitted.solution
    free, places = list(solution.problem.free), np.array(prior.places, int)
    chosen = (places != place) & np.isfinite(prior.widths)
    if not chosen.any():
        return {}
    others, centres, widths = places[chosen], prior.centres[chosen], prior.widths[chosen]
    index = np.searchsorted(free, others)
    errors = np.sqrt(covariance[index, index])
    offsets = np.column_stack([-errors, errors, -widths, widths]) / errors[:, None] ** 2
    starts = np.tile(fitted.row, (offsets.size, 1))
    starts[:, free] += (offsets[:, :, None] * covariance[index, None]).reshape(len(starts), -1)
    held, names = starts[np.arange(len(starts)), others.repeat(4)], [model.names[other] for other in others]
    is_beyond = (held != np.clip(held, *model.limits[:, others.repeat(4)])).reshape(-1, 4).any(axis=1)
    if limited := list(itertools.compress(names, is_beyond)):
        warn(f"the limits of {', '.join(limited)} are less than one error away, so those impacts end there")
    minima = fitted.problem().solve_nearby(
        np.clip(starts, *model.limits), others.repeat(4)[:, None], solution.level, solution.minimum.hessian
    )
    if failed := list(itertools.compress(names, (minima.problems != "").reshape(-1, 4).any(axis=1))):
        warn(f"fits with {', '.join(failed)} held did not converge, so those impacts may be wrong")
    if minima.pinned[:, free.index(place)].any():
        warn(f"{model.names[place]} reaches a limit in some of these fits, so those impacts end there")
    changes = (minima.x[:, free.index(place)] - fitted.row[place]).reshape(-1, 4)
    rows = np.column_stack([(fitted.row[others] - centres) / widths, errors / widths, changes])
    order = np.argsort(-np.abs(changes[:, :2]).max(axis=1), kind="stable")
    return {names[rank]: Impact(*rows[rank].tolist()) for rank in order}


def _prior(fitted: Fitted) -> _Prior:
    """From a fit of the constraints alone. A parameter that they leave open has an infinite width."""
    model, terms = fitted.model, list[Constraint]()
    measured = []
    for term, observed in zip(model.constraints, fitted.data.measured, strict=True):
        if not isinstance(term, ProfilingTerm):
            terms.append(term)
            measured.append(observed)
    places = [place for place in fitted.solution.problem.free if any(place in term.places for term in terms)]
    if not places:
        return _Prior([], np.empty(0), np.empty(0), np.empty((0, 0)))
    alone = dataclasses.replace(model, channels=(), constraints=tuple(terms), formula=None)
    alone = alone.with_setting([place for place in model.floating if place not in places], floats=False)
    problem = Problem(alone.with_setting(places, lower=-np.inf, upper=np.inf), Data.of(alone, [], measured))
    solution = problem.solve(fitted.row, is_local=True)
    if solution.minimum.problem:
        raise InputError(f"the centres of the constraints cannot be found: {solution.minimum.problem}")
    precision = solution.function(fitted.row[places], Order.EXACT).hessian.dense()
    return _Prior(places, solution.row[places], np.sqrt(np.diag(solution.covariance().reported)), precision)


def _constraints_parts(fitted: Fitted, place: int, prior: _Prior, groups: Groups) -> dict[str, float]:
    """The variance that the result would have if only a group's auxiliary measurements fluctuated."""
    model, free = fitted.model, list(fitted.solution.problem.free)
    names = [model.names[other] for other in prior.places]
    if not isinstance(groups, Mapping):
        raise InputError("groups must be a dictionary such as {'detector': ['scale', 'smear']}")
    owners: dict[str, str] = {}
    for group, members in groups.items():
        if group in (_DATA, _OTHERS):
            raise InputError(f"a group cannot be called {group!r}, which is taken")
        for member in members if isinstance(members, list | tuple | set) else [members]:
            if (name := getattr(member, "name", member)) not in names:
                raise unknown("constrained parameter", name, names)
            if owners.setdefault(str(name), group) != group:
                raise InputError(
                    f"{name} is in the groups {owners[str(name)]} and {group}, but can be in only one"
                )
    response = covariance_at(fitted.solution.minimum).matrix[
        free.index(place), np.searchsorted(free, prior.places)
    ]
    pairs = zip(model.constraints, fitted.data.units, strict=True)
    units = {other: unit for term, unit in pairs for other in term.places}
    response = response * [units[other] for other in prior.places]
    parts = dict.fromkeys(groups, 0.0)
    for name, part in zip(names, response * (prior.precision @ response), strict=True):
        owner = owners.get(name, _OTHERS if groups else "constraints")
        parts[owner] = parts.get(owner, 0.0) + part
    return parts
