"""Fitting a zfit loss."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import zfit

from .._errors import InputError, unknown
from .._progress import counting
from ..bridge.exact import Named
from ..bridge.losses import TranslatedLoss
from ..bridge.parameters import present_value
from ..fitting.best_fit import best_fit
from ..fitting.problem import Solution
from ..fitting.search import MinimizerName
from ..inference.outcome import completed, result_of
from ..inference.result import FitResult
from ..model.data.datasets import Dataset, InMemory
from ..model.data.streams import read_stream
from ..model.likelihood import Data
from ..model.model import Model
from ..model.profiling.blind_window import without_blind_events
from ..model.profiling.profiled import profiled
from ..model.profiling.sample_term import AnyBasis
from ..reading import Columns
from .profiling import bases_of, smoothness_of, with_exact_templates

if TYPE_CHECKING:
    from distributed import Client

_NOTHING_FLOATS = "the model has no floating parameter"


class Fitter:
    """Fits one zfit loss, again and again, to its own or to other events. It prepares the model once.

    Every fit starts from the values that the floating parameters had when the fitter was made, and leaves
    them at its result. Which parameters float, their limits and the values of the fixed ones are read anew
    at every fit.

    Args:
        loss: A zfit loss, with its models, data and constraints.
        profile: As in `fit`.
        exact: As in `fit`.
        minimizer: As in `fit`.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> gauss = zfit.pdf.Gauss(zfit.Parameter("mu", 0), 1, zfit.Space("x", -10, 10))
        >>> fitter = zk.studies.Fitter(zfit.loss.UnbinnedNLL(gauss, np.zeros(1)))
        >>> [round(fitter.fit(np.arange(float(n))).values["mu"], 3) for n in (2, 4)]
        [0.5, 1.5]
    """

    def __init__(
        self,
        loss: zfit.interface.ZfitLoss,
        *,
        profile: bool = False,
        exact: Named | Iterable[Named] = (),
        minimizer: MinimizerName = "auto",
    ) -> None:
        if not isinstance(minimizer, str) or minimizer not in ("auto", "minuit"):
            raise unknown("minimizer", minimizer, ("auto", "minuit"))
        check_profiling(profile, exact)
        self._loss = TranslatedLoss(with_exact_templates(loss) if profile else loss)
        self._given = loss
        self._options = {"profile": profile, "exact": exact, "minimizer": minimizer}
        self._minimizer, self._exact = minimizer, exact
        self._bases: list[AnyBasis] | None = None if profile else []
        self._start = {param: present_value(param) for param in self._loss.declared() if param.floating}
        if not (self._start or profile):
            raise InputError(_NOTHING_FLOATS)

    def __getstate__(self) -> dict[str, object]:
        return {"loss": self._given, "start": list(self._start.items()), "options": self._options}

    def __setstate__(self, state: dict) -> None:
        Fitter.__init__(self, state["loss"], **state.get("options", {}))
        self._start = dict(state["start"])

    def fit(self, data: object = None, *, client: Client | None = None) -> FitResult:
        """Minimise the loss, and compute the errors.

        Args:
            data: Other events than the loss's own: an array, a table, a `zfit.Data`, the result of
                `read_chunks` or any iterator of arrays; or a list with one of those for each model of a
                simultaneous fit. Chunks of one column are fitted in bounded memory. Events outside the fit
                range are left out, with a warning; events outside the model's own limits are an error.
            client: A `dask.distributed.Client`, whose workers read and summarise the files of `read_chunks`.
        """
        if client is not None and data is None:
            raise InputError("a Dask client needs the result of read_chunks as the data")
        plain = self._loss.model()
        datasets = self._loss.datasets(plain) if data is None else datasets_from(plain, data, client)
        params, start = self._loss.translator.params, plain.start.copy()
        for place in plain.floating:
            start[place] = self._start.get(params[place], start[place])
        model = plain.starting_at(start)
        if self._bases is None:
            model = model.adapted(model.start)
            self._bases = bases_of(self._loss.loss, model, self._exact, smoothness_of(self._given))
        solution = fit_model(
            profiled(model, self._bases) if self._bases else model, datasets, self._minimizer
        )
        if np.isfinite(solution.row).all():
            self._loss.leave_at(plain, solution.model, solution.row)
        return completed(result_of(solution), solution)


def fit(
    loss: zfit.interface.ZfitLoss,
    *,
    profile: bool = False,
    exact: Named | Iterable[Named] = (),
    minimizer: MinimizerName = "auto",
) -> FitResult:
    """Minimise a zfit loss, compute the errors, and leave its parameters at the result.

    Args:
        loss: Any zfit loss.
        profile: Let every kernel template move as far as its own sample allows, so that the errors include
            the templates' statistics.
        exact: Templates that are not profiled, each as its label, its PDF or its estimate.
        minimizer: With "auto", Newton's method finds the start for MIGRAD, and does the inner fits of
            intervals, limits and toys. With "minuit", MIGRAD does all of that.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> rng, x = np.random.default_rng(1), zfit.Space("x", 0, 1)
        >>> signal = zk.pdf.Keys(rng.beta(20, 20, 500), x, extended=zfit.Parameter("s", 100))
        >>> background = zk.pdf.Keys(rng.random(500), x, extended=zfit.Parameter("b", 100))
        >>> events = np.append(rng.beta(20, 20, 200), rng.random(800))
        >>> loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([signal, background]), events)
        >>> result = zk.fit(loss, profile=True)
        >>> abs(result.values["s"] - 200) < 2 * result.errors["s"], list(result.template_errors)
        (True, ['s', 'b'])
    """
    return Fitter(loss, profile=profile, exact=exact, minimizer=minimizer).fit()


def check_profiling(profile: bool, exact: Named | Iterable[Named]) -> None:
    if not isinstance(profile, bool | np.bool_):
        raise InputError(f"profile must be True or False, not {profile!r}; name templates in `exact`")
    if exact and not profile:
        raise InputError("`exact` names the templates that are not profiled, so it needs profile=True")


def fit_model(
    model: Model, datasets: Sequence[Dataset], minimizer: MinimizerName = "auto", strictly: bool = True
) -> Solution:
    if not model.floating:
        raise InputError(_NOTHING_FLOATS)
    with counting("fit"):
        return best_fit(model, Data.of(model, datasets), minimizer, strictly)


def one_for_each_channel(model: Model, data: object) -> list[object]:
    if model.formula is not None or any(channel.edges for channel in model.channels):
        raise InputError("only zfit's unbinned likelihoods can be fitted to other events")
    parts = data if isinstance(data, list) else [data]
    if any(isinstance(part, str | os.PathLike) for part in parts):
        raise InputError("expected events, not the name of a file: pass zk.read_chunks(files, column)")
    if len(model.channels) == 1 and _is_chunk_list(parts):
        return [parts]
    if len(parts) != len(model.channels):
        raise InputError(
            f"the loss has {len(model.channels)} model(s), but {len(parts)} data set(s) were given"
        )
    return parts


def _is_chunk_list(data: object) -> bool:
    return isinstance(data, list) and len(data) > 1 and all(isinstance(chunk, Columns) for chunk in data)


def datasets_from(model: Model, data: object, client: Client | None = None) -> list[Dataset]:
    """The events that a user gave, for each channel."""
    datasets = []
    for channel, events in zip(model.channels, one_for_each_channel(model, data), strict=True):
        if isinstance(events, Iterator) or (isinstance(events, list) and _is_chunk_list(events)):
            datasets.append(read_stream(events, channel.range, client))
        else:
            # The result answers for these events, also if the caller fills the array anew.
            datasets.append(InMemory(channel.range.checked(events).copied()))
    return without_blind_events(model, datasets)
