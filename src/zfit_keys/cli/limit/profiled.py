"""The likelihood behind `zfit-keys limit --profile-templates`."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

import numpy as np
import zfit

from ..._errors import InputError, about
from ...density.arrays import Array
from ...estimates.estimate import Estimate, model_of
from ...inference.result import FitResult
from ...pdf import Keys
from ...studies.fitter import fit
from .search import Component, Search

STRENGTH = "strength"


def profiled_fit(search: Search) -> FitResult:
    """The fit of the signal strength, in which the shapes and the rates move as far as their errors allow."""
    strength = zfit.Parameter(STRENGTH, 1, 0)
    signals, signal_pulls = _yields("signal", search.signals, search.correlated, strength)
    backgrounds, background_pulls = _yields("background", search.backgrounds, search.correlated, 1.0)
    models, datasets = [], []
    channels = zip(search.signals, search.backgrounds, search.candidates, signals, backgrounds, strict=True)
    for number, (signal, background, candidates, *sizes) in enumerate(channels, 1):
        with about(f"channel {number}"):
            shapes = signal.shape, background.shape
            obs = _range(shapes, candidates)
            parts = [
                Keys(shape, obs, extended=size, label=f"{role} {number}")
                for role, shape, size in zip(("signal", "background"), shapes, sizes, strict=True)
            ]
        models.append(zfit.pdf.SumPDF(parts))
        datasets.append(zfit.Data(candidates, obs=obs))
    constraints = [
        zfit.constraint.GaussianConstraint(pull, 0.0, sigma=1.0) for pull in signal_pulls + background_pulls
    ]
    try:
        return fit(zfit.loss.ExtendedUnbinnedNLL(models, datasets, constraints=constraints), profile=True)
    except InputError as error:
        raise InputError(str(error).partition(". Name it in")[0]) from error


def _range(shapes: Sequence[Estimate], candidates: Array) -> zfit.Space:
    """One that holds both shapes, and on an open side every candidate."""
    names = shapes[0].names or shapes[1].names or [f"axis {axis}" for axis in range(shapes[0].ndim)]
    spaces = []
    for axis, (name, values) in enumerate(zip(names, candidates.T, strict=True)):
        ends = np.append([model_of(shape).finite_range(axis) for shape in shapes], values)
        spaces.append(zfit.Space(name, ends.min(), ends.max()))
    return functools.reduce(operator.mul, spaces)


def _yields(
    role: str, components: Sequence[Component], correlated: bool, factor: zfit.Parameter | float
) -> tuple[list[zfit.ComposedParameter], list[zfit.Parameter]]:
    """Each channel's, and the parameters that move them, in standard deviations."""
    groups = [components] if correlated else [[component] for component in components]
    yields: list[zfit.ComposedParameter] = []
    pulls = []
    for number, group in enumerate(groups, 1):
        largest = max(component.uncertainty for component in group)
        pull: zfit.Parameter | float = 0.0
        if largest:
            # No rate can fall below zero.
            pull = zfit.Parameter(f"{role} rate {number}", 0, -1 / largest, stepsize=0.1)
            pulls.append(pull)
        for component in group:
            name, size = f"n_{role} {len(yields) + 1}", functools.partial(_size, component)
            yields.append(zfit.ComposedParameter(name, size, params=[factor, pull], unpack_params=True))
    return yields, pulls


def _size(component: Component, factor: zfit.Parameter, pull: zfit.Parameter) -> zfit.Parameter:
    return factor * component.rate * (1 + component.uncertainty * pull)
