"""The extended fit of named templates behind `zfit-keys fit`."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import zfit

from ..._errors import InputError, about
from ...bridge.losses import TranslatedLoss
from ...estimates.estimate import Estimate, model_of
from ...inference.outcome import completed, result_of
from ...inference.result import FitResult
from ...model.model import Model
from ...model.profiling.profiled import bases_for, profiled
from ...pdf import Convolution, Keys
from ...reading import Chunks
from ...studies.fitter import datasets_from, fit_model
from ..output import failed_unless_determined
from .components import Background, Components

if TYPE_CHECKING:
    from distributed import Client

# How far a template may move or be smeared, as shares of the fit range, and how much it may stretch.
_MOST_SHIFT = 1 / 4
_MOST_SMEARING = 1 / 8
_MOST_SCALE = 4
# The smearing starts at this share of the template's width. At zero, the likelihood has no slope in it.
_FIRST_SMEARING = 0.3
_LEAST_SMEARING = 0.01
# The exponential may fall by at most e to this power across the range.
_MOST_E_FOLDS = 200


class TemplateFit:
    """The model, and the events or their summary. With a client, its workers read the files."""

    def __init__(
        self, components: Components, columns: Sequence[str], events: Chunks, client: Client | None
    ) -> None:
        spaces = (
            zfit.Space(name, *bounds, label=column.replace("$", r"\$"))
            for name, bounds, column in zip(
                _axes(components, columns), components.bounds, columns, strict=True
            )
        )
        self.obs = functools.reduce(operator.mul, spaces)
        names = [*components.shapes, "background"] if components.background else list(components.shapes)
        yields = {name: zfit.Parameter(f"n_{name}", 1) for name in names}
        self.yield_names = [size.name for size in yields.values()]
        parts = {}
        for name in components.shapes:
            with about(f"template {name}"):
                parts[name] = _template(name, components, self.obs, yields[name])
        if components.background:
            parts["background"] = _background(
                components.background, components, self.obs, yields["background"]
            )
        model = zfit.pdf.SumPDF(list(parts.values())) if len(names) > 1 else parts[names[0]]
        # zfit wants a loss to have events of its own, though these are not fitted.
        stand_in = zfit.Data(np.mean(components.bounds, axis=1)[None], obs=self.obs)
        self._loss = TranslatedLoss(zfit.loss.ExtendedUnbinnedNLL(model, stand_in))
        with about("data"):
            self.datasets = datasets_from(self._loss.model(), events, client)
            total = float(self.datasets[0].points(0).weights.sum())
            if not total > 0:
                raise InputError(f"the sum of the weights must be positive, but is {total:g}")
        self.entries = self.datasets[0].totals.entries
        for size in yields.values():
            size.set_value(total / len(names))
            size.stepsize = 0.02 * total / len(names)

    def exact(self) -> Model:
        """At the values of the last fit."""
        return self._loss.model()

    def profiled(self) -> Model:
        model = self.exact()
        return profiled(model, bases_for(model, ()))

    def run(self, model: Model) -> FitResult:
        solution = fit_model(model, self.datasets)
        if np.isfinite(solution.row).all():
            self._loss.leave_at(model, solution.model, solution.row)
        return completed(failed_unless_determined(result_of(solution), self.yield_names), solution)


def _axes(components: Components, columns: Sequence[str]) -> Sequence[str]:
    """Templates of other columns are paired with the data's by position, which no name may then overrule."""
    if all(tuple(shape.names or columns) == tuple(columns) for shape in components.shapes.values()):
        return columns
    return [f"axis {index}" for index in range(len(columns))]


def _template(name: str, components: Components, obs: zfit.Space, size: zfit.Parameter) -> zfit.pdf.BasePDF:
    """Shifts and scales act on the first axis."""
    shape, (lo, hi) = components.shapes[name], components.bounds[0]
    shift, scale = [0.0] * shape.ndim, [1.0] * shape.ndim
    if name in components.shifted:
        reach, step = _MOST_SHIFT * (hi - lo), 0.2 * model_of(shape).bandwidth_range(0)[0]
        shift[0] = zfit.Parameter(f"shift_{name}", 0, -reach, reach, step)
    if name in components.scaled:
        scale[0] = zfit.Parameter(f"scale_{name}", 1, 1 / _MOST_SCALE, _MOST_SCALE, 0.01)
    if shape.ndim > 1:
        return Keys(shape, obs, None, shift, scale, size, label=name)
    if name not in components.smeared:
        return Keys(shape, obs, None, shift[0], scale[0], size, label=name)
    template = Keys(shape, obs, None, shift[0], scale[0], label=name)
    return Convolution(template, _gaussian(name, shape, hi - lo), obs, size, label=name)


def _gaussian(name: str, shape: Estimate, span: float) -> zfit.pdf.Gauss:
    low, high = shape.ppf([0.16, 0.84])
    most = _MOST_SMEARING * span
    core = min((high - low) / 2, most)
    sigma = zfit.Parameter(f"smear_{name}", _FIRST_SMEARING * core, _LEAST_SMEARING * core, most, 0.05 * core)
    return zfit.pdf.Gauss(0.0, sigma, zfit.Space("smearing", -span, span))


def _background(
    background: Background, components: Components, obs: zfit.Space, size: zfit.Parameter
) -> zfit.pdf.BasePDF:
    ((lo, hi),) = components.bounds
    if background.form == "exponential":
        unit = 1 / (hi - lo)
        slope = zfit.Parameter("slope", -0.1 * unit, -_MOST_E_FOLDS * unit, _MOST_E_FOLDS * unit, 0.1 * unit)
        return zfit.pdf.Exponential(slope, obs, extended=size, label="background")
    if background.order == 0:
        return zfit.pdf.Uniform(lo, hi, obs, extended=size, label="background")
    terms = [zfit.Parameter(f"c{order}", 0, -2, 2, 0.02) for order in range(1, background.order + 1)]
    return zfit.pdf.Chebyshev(obs, terms, extended=size, label="background")
