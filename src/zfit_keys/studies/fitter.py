"""Fitting a zfit loss."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import zfit

from .._errors import InputError
from ..fitting.fitted import Fitted
from ..fitting.likelihood import Likelihood
from ..fitting.parameters import assign, limits_of, value_of, values_of
from ..fitting.problem import Problem
from ..inference.outcome import result_of
from ..inference.result import FitResult, remembering
from ..model.data.datasets import Dataset, InMemory
from ..model.data.streams import read_stream
from ..model.profiling.small_templates import small_templates
from ..pdf.structure import refine_lattices
from ..reading import Columns

if TYPE_CHECKING:
    from distributed import Client

# Each round can make a lattice several times finer, so few are ever needed.
_MOST_REFINEMENTS = 6


class Fitter:
    """Fits one zfit loss, again and again, to its own or to other events. It prepares the model once.

    Every fit starts from the values that the floating parameters had when the fitter was made, and leaves
    them at its result. Which parameters float, their limits and the values of the fixed ones are read anew
    at every fit.

    Args:
        loss: A zfit loss, with its models, data and constraints.
    """

    def __init__(self, loss: zfit.interface.ZfitLoss) -> None:
        self._likelihood = Likelihood(loss)
        self._start = {param: value_of(param) for param in floating_in(self._likelihood)}

    def __getstate__(self) -> dict[str, object]:
        return {"loss": self._likelihood.loss, "start": list(self._start.items())}

    def __setstate__(self, state: dict) -> None:
        self._likelihood, self._start = Likelihood(state["loss"]), dict(state["start"])

    def fit(self, data: object = None, *, client: Client | None = None) -> FitResult:
        """Minimise the loss, and compute the errors.

        Args:
            data: Other events than the loss's own: an array, a table, a `zfit.Data`, the result of
                `read_chunks` or any iterator of arrays; or a list with one of those for each model of a
                simultaneous fit. Chunks of one column are fitted in bounded memory. Events outside the fit
                range are left out, with a warning; events outside the model's own limits are an error.
            client: A `dask.distributed.Client`, whose workers read and summarise the files of `read_chunks`.
        """
        likelihood = self._likelihood
        if client is not None and data is None:
            raise InputError("a Dask client needs the result of read_chunks as the data")
        datasets = own_datasets(likelihood) if data is None else datasets_from(likelihood, data, client)
        return completed(fit_datasets(likelihood, datasets, self._start), likelihood, datasets)


def fit(loss: zfit.interface.ZfitLoss) -> FitResult:
    """Minimise a zfit loss, compute the errors, and leave its parameters at the result."""
    return Fitter(loss).fit()


def completed(result: FitResult, likelihood: Likelihood, datasets: Sequence[Dataset]) -> FitResult:
    """The result of a fit that has just ended, as a user gets it."""
    if datasets and result.valid:
        sizes = [own.totals.absolute / own.totals.typical_weight for own in datasets]
        result = dataclasses.replace(result, small_templates=small_templates(likelihood.loss.model, sizes))
    if not result.valid and any(own.nodes(0).weights.sum() < 0 for own in datasets):
        result = dataclasses.replace(result, problem=f"{result.problem}; the sum of the weights is negative")
    return remembering(result, Fitted(likelihood, datasets))


def own_datasets(likelihood: Likelihood) -> list[Dataset]:
    return [InMemory(channel.own_events()) for channel in likelihood.channels]


def one_for_each_channel(likelihood: Likelihood, data: object) -> list[object]:
    if not likelihood.channels:
        raise InputError("only zfit's unbinned likelihoods can be fitted to other events")
    parts = data if isinstance(data, list) else [data]
    if any(isinstance(own, str | os.PathLike) for own in parts):
        raise InputError("expected events, not the name of a file: pass zk.read_chunks(files, column)")
    if len(likelihood.channels) == 1 and _is_chunk_list(parts):
        return [parts]
    if len(parts) != len(likelihood.channels):
        raise InputError(
            f"the loss has {len(likelihood.channels)} model(s), but {len(parts)} data set(s) were given"
        )
    return parts


def _is_chunk_list(data: object) -> bool:
    return isinstance(data, list) and len(data) > 1 and all(isinstance(own, Columns) for own in data)


def datasets_from(likelihood: Likelihood, data: object, client: Client | None = None) -> list[Dataset]:
    """The events that a user gave, for each channel."""
    datasets = []
    for channel, own in zip(likelihood.channels, one_for_each_channel(likelihood, data), strict=True):
        if isinstance(own, Iterator) or (isinstance(own, list) and _is_chunk_list(own)):
            datasets.append(read_stream(own, channel.range, client))
        else:
            # The result answers for these events, also if the caller fills the array anew.
            datasets.append(InMemory(channel.range.checked(own).copied()))
    return datasets


def fit_datasets(
    likelihood: Likelihood, datasets: Sequence[Dataset], start: Mapping[zfit.Parameter, float] | None = None
) -> FitResult:
    """Fit, and leave the parameters at the result. Those not in `start` start from their present values."""
    floating, models = floating_in(likelihood), likelihood.loss.model
    final = values_of(floating)
    lower, upper = limits_of(floating)
    first = np.array([(start or {}).get(*pair) for pair in zip(floating, final, strict=True)])
    try:
        assign(floating, np.clip(first, lower, upper))
        if refine_lattices(models):
            likelihood.forget()
        for _ in range(_MOST_REFINEMENTS):
            problem = Problem(likelihood, datasets, floating)
            solution = problem.solve()
            result, found = result_of(problem, solution), solution.values[problem.floating]
            if not np.isfinite(found).all():
                return result
            final = found
            assign(floating, final)
            if not np.isfinite(result.minimum) or not refine_lattices(models):
                return result
            likelihood.forget()
        return dataclasses.replace(result, valid=False, problem="a width of the model keeps shrinking")
    finally:
        assign(floating, final)


def floating_in(likelihood: Likelihood) -> list[zfit.Parameter]:
    floating = likelihood.floating()
    if not floating:
        raise InputError("the model has no floating parameter")
    return floating
