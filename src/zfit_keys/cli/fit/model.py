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
from ...bridge.spaces import hull
from ...inference.outcome import completed, result_of
from ...inference.result import FitResult
from ...model.model import Model
from ...model.profiling.profiled import bases_for, profiled
from ...reading import Chunks
from ...studies.fitter import datasets_from, fit_model
from ..output import failed_unless_determined
from .channels import BinnedData
from .components import Components
from .pdfs import ModelBuilder

if TYPE_CHECKING:
    from distributed import Client


class TemplateFit:
    """The model, and the events or their summary. With a client, its workers read the files."""

    def __init__(
        self,
        components: Components,
        columns: Sequence[str],
        data: Sequence[Chunks | BinnedData],
        client: Client | None,
        is_exact: bool,
    ) -> None:
        columns = columns or [f"axis {index}" for index in range(len(components.bounds))]
        spaces = (
            zfit.Space(name, *bounds, label=column.replace("$", r"\$"))
            for name, bounds, column in zip(
                _axes(components, columns), components.bounds, columns, strict=True
            )
        )
        self.obs = functools.reduce(operator.mul, spaces)
        builder = ModelBuilder(components, self.obs, is_exact)
        models, self.yield_names = builder.models(), [size.name for size in builder.yields]
        self._loss = TranslatedLoss(_loss(models, data, builder.constraints()))
        with about("data"):
            model = self._loss.model()
            is_binned = isinstance(data[0], BinnedData)
            self.datasets = (
                self._loss.datasets(model) if is_binned else datasets_from(model, list(data), client)
            )
            total = float(sum(dataset.points(0).weights.sum() for dataset in self.datasets))
            if not total > 0:
                raise InputError(f"the sum of the weights must be positive, but is {total:g}")
        self.entries = round(total) if is_binned else sum(dataset.totals.entries for dataset in self.datasets)
        for size in builder.yields:
            size.set_value(total / len(builder.yields))
            size.stepsize = 0.02 * total / len(builder.yields)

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
    shapes = (shape for name in components.names for shape in components.shapes(name))
    if all(tuple(shape.names or columns) == tuple(columns) for shape in shapes):
        return columns
    return [f"axis {index}" for index in range(len(columns))]


def _loss(
    models: list[zfit.pdf.BasePDF],
    data: Sequence[Chunks | BinnedData],
    constraints: list[zfit.constraint.GaussianConstraint],
) -> zfit.interface.ZfitLoss:
    obs, histograms = models[0].space, [entry for entry in data if isinstance(entry, BinnedData)]
    if not histograms:
        # zfit wants a loss to have events of its own, though these are not fitted.
        stand_in = zfit.Data(np.mean(hull(obs), axis=1)[None], obs=obs)
        return zfit.loss.ExtendedUnbinnedNLL(models, [stand_in] * len(models), constraints=constraints)
    if len(histograms) < len(data):
        raise InputError("the data of the channels must be all histograms, or all events")
    binned, counts = [], []
    for model, bins in zip(models, histograms, strict=True):
        axes = [
            zfit.binned.VariableBinning(edges, name=name)
            for name, edges in zip(obs.obs, bins.edges, strict=True)
        ]
        space = obs.with_binning(axes)
        binned.append(zfit.pdf.BinnedFromUnbinnedPDF(model, space, label=model.label))
        counts.append(zfit.data.BinnedData.from_tensor(space, bins.counts, bins.variances))
    return zfit.loss.ExtendedBinnedNLL(binned, counts, constraints=constraints)
