"""The fit, the significance and the limits at each value of a fixed parameter, here called the mass."""

from __future__ import annotations

import contextlib
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError, KeysWarning, warn
from ..._progress import counting
from ...density.arrays import Array
from ...fitting.best_fit import best_fit
from ...fitting.problem import Solution
from ...model.likelihood import Data
from ...model.model import Model
from ...model.profiling.blind_window import blind_windows
from ...model.profiling.small_templates import small_templates
from ..fitted import Fitted
from ..hypothesis import Observed
from ..limits import Asymptotic, limit_from_toys
from ..pseudo_experiments import PseudoExperiments, ToyOptions
from ..sanity import check_fit
from ..significance import significance_from_toys
from .look_elsewhere import Hypothesis, Scanned
from .result import Search, remembering


class _Point(NamedTuple):
    """What was found at one mass."""

    hypothesis: Hypothesis
    fitted: float
    significance: float
    observed: float
    expected: Sequence[float]


def mass_place(model: Model, key: object) -> int:
    name = getattr(key, "name", key)
    if isinstance(name, str) and name in model.derived:
        raise InputError(f"{name} is made from other parameters: search over one of those")
    place = model.place(key, floating=False)
    if model.settings[place].floats:
        raise InputError(f"{name} floats, and a search holds it at each value: set {name}.floating = False")
    return place


def checked_masses(model: Model, place: int, values: ArrayLike) -> Array:
    """In ascending order."""
    name, _, lower, upper, *_ = model.settings[place]
    try:
        masses = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        masses = np.empty(0)
    if masses.ndim != 1 or not len(masses) or not np.isfinite(masses).all():
        raise InputError(f"the values of {name} must be a list of finite numbers, not {values!r:.80}")
    if masses.min() < lower or masses.max() > upper:
        raise InputError(f"{name} can be searched only inside its limits, {lower:g} to {upper:g}")
    return np.unique(masses)


def fit_at(model: Model, data: Data, over: int, mass: float) -> Solution:
    """Profiled templates get the bases that suit this mass. No fit depends on that at another mass."""
    moved = model.with_setting([over], value=mass)
    return best_fit(moved.adapted(moved.start), data, "auto")


def scan(
    model: Model, data: Data, signal: int, over: int, masses: Array, level: float, toys: ToyOptions | None
) -> Search:
    name, points, study = model.names[over], [], None
    notes = Notes(name, len(masses))
    with counting("search"), contextlib.ExitStack() as stack:
        for mass in masses.tolist():
            with notes.at(mass):
                solution = fit_at(model, data, over, mass)
                observed = Observed(Fitted(solution), signal)
                if toys is not None and study is None:
                    question = f"search at {level:g} over {name} = {masses.tolist()}"
                    study = stack.enter_context(PseudoExperiments(observed, toys, question))
                points.append(_tested(solution, observed, level, study))
    notes.report()
    hypotheses, *columns = zip(*points, strict=True)
    fitted, significance, limits, expected = map(np.array, columns)
    scanned = Scanned(hypotheses, data, signal, over)
    sizes = [dataset.totals.effective_size for dataset in data.datasets]
    best = hypotheses[scanned.best]
    search = Search(
        name=model.names[signal],
        over=name,
        values=masses,
        fitted=fitted,
        significance=significance,
        observed=limits,
        expected=expected,
        best=float(masses[scanned.best]),
        level=level,
        toys=0 if toys is None else toys.count,
        small_templates=small_templates(best.model, best.null, sizes),
        blind=tuple(blind_windows(model)),
        labels=(model.label(signal), model.label(over)),
    )
    return remembering(search, scanned)


def _tested(solution: Solution, observed: Observed, level: float, study: PseudoExperiments | None) -> _Point:
    fitted = float(solution.row[observed.place])
    if problem := solution.minimum.problem:
        fitted = observed.fitted
        warn(f"the fit did not converge ({problem}), so `fitted` is that with {observed.name} at or above 0")
    else:
        check_fit(solution)
    formulae, sigmas = Asymptotic(observed), math.sqrt(2 * observed.discovery() / observed.unit)
    if study is None:
        significance, (limit, expected) = sigmas, formulae.limits(level)
        observed.check_asymptotics(formulae.counts_at(expected[2]))
        formulae.asimov.report_failures()
    else:
        study.turn_to(observed)
        significance = significance_from_toys(observed, study)
        found = limit_from_toys(observed, study, formulae.limit(level))
        limit, expected = found.observed, found.expected
    observed.profile.report_failures()
    if np.isinf([limit, *expected]).any():
        reach = f" up to its own upper limit, {observed.most:g}," if math.isfinite(observed.most) else ""
        warn(f"some limits are given as infinite, because no value of {observed.name}{reach} is excluded")
    hypothesis = Hypothesis(observed.profile.problem.model, observed.null.row, observed.unit, sigmas)
    return _Point(hypothesis, fitted, significance, limit, expected)


class Notes:
    """Gives each kind of warning once, with the masses that it concerns, and names the mass in an error."""

    def __init__(self, name: str, count: int) -> None:
        self._name, self._count = name, count
        self._kinds: dict[str, dict[float, str]] = {}

    @contextlib.contextmanager
    def at(self, mass: float) -> Iterator[None]:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", KeysWarning)
                yield
        except InputError as error:
            raise InputError(f"at {self._name} = {mass:g}: {error}") from error
        for note in caught:
            if note.category is KeysWarning:
                kind = re.sub(r"[-+]?\d[-+\d.e]*", "", str(note.message))
                self._kinds.setdefault(kind, {}).setdefault(mass, str(note.message))
            else:
                warnings.warn_explicit(note.message, note.category, note.filename, note.lineno)

    def report(self) -> None:
        for messages in self._kinds.values():
            mass, message = next(iter(messages.items()))
            others = f" and {len(messages) - 1} more of the {self._count} values" * (len(messages) > 1)
            warn(f"at {self._name} = {mass:g}{others}: {message}")
