"""Whether a loss means what it says: its ranges, its bins, its variances, its weights and its constraints."""

from __future__ import annotations

import collections
import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence

import numpy as np
import zfit
from zfit.core.constraint import BaseConstraint
from zfit.interface import ZfitBinnedData, ZfitBinnedPDF, ZfitLoss, ZfitPDF

from .._errors import InputError, warn
from ..density.arrays import Array
from ..model.blocks import Layout
from ..model.cells import spans_of
from ..model.data.datasets import Dataset, finest
from ..model.likelihood import Data, Likelihood, Order
from ..model.model import Channel, Model
from ..model.values import Values
from .parameters import present_value
from .translation import components, parts_of

# How deep the variables of a SimpleLoss's function are searched for weighted data.
_SEARCH_DEPTH = 4
# Edges that differ by less than this share of the narrowest bin are the same.
_SAME_EDGE = 1e-6
# With less than this share of the model beyond the data's limits, those limits bias nothing.
_HARMLESS_SHARE = 1e-6
_HARMLESS_RATE = 1e-3


def check_names(model: Model) -> None:
    counts = collections.Counter(model.names[place] for place in model.floating)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"several different parameters of the loss are called {repeated[0]!r}: rename them")


def check_rates(model: ZfitPDF) -> None:
    """A part can pass on a change of its rate only through its yield. A resolution has none."""
    for functor in components(model):
        parts = parts_of(functor)
        for part in () if functor is model and len(parts) == 1 else parts:
            rates = [
                entry
                for entry in getattr(part, "measured_variations", ())
                if np.abs(entry.log_rate).max() > _HARMLESS_RATE
            ]
            is_sum = isinstance(functor, zfit.pdf.SumPDF | zfit.pdf.BinnedSumPDF)
            is_passed_on = part.is_extended and (
                is_sum or (functor.is_extended and functor.get_yield() is part.get_yield())
            )
            if rates and not is_passed_on and type(part).__name__ != "Resolution":
                names = ", ".join(entry.parameters[0].name for entry in rates)
                warn(
                    f"{names} would change the rate of {part.label}, but {functor.label} does not use its "
                    "yield. Give it one, and pass its get_yield() on; or say rate=False"
                )


def check_ranges(channel: Channel, present_row: Callable[[], Array]) -> None:
    fit_range = channel.range
    if not fit_range.is_cut_inside_norm:
        return
    lower = np.maximum(fit_range.norm[:, None, :, 0], fit_range.cut[None, :, :, 0])
    upper = np.minimum(fit_range.norm[:, None, :, 1], fit_range.cut[None, :, :, 1])
    common = np.stack([lower, upper], axis=-1)[(lower < upper).all(axis=2)]
    given = [axis for axis, name in enumerate(channel.names) if name in channel.node.given]
    if len(fit_range.norm) == 1:
        # A cut on what the model is conditional on does no harm.
        common[:, given] = fit_range.norm[0, given]
        common = np.unique(common, axis=0)
    with np.errstate(all="ignore"):
        inside = channel.node.density(spans_of(channel.names, common))(Values.at(present_row())).value.sum()
    if not abs(inside - 1) < _HARMLESS_SHARE:
        warn(
            f"{channel.node.frame.label} is normalised over a wider range than its data were cut to, which "
            "biases the fit: give it the data's range as `norm`"
        )


def checked_edges(pdf: ZfitBinnedPDF, data: ZfitBinnedData) -> dict[str, Array]:
    """zfit compares the bins of the model and of the data one by one, wherever they lie."""
    edges = {axis.name: np.asarray(axis.edges, float) for axis in pdf.axes}
    of_data = {axis.name: np.asarray(axis.edges, float) for axis in data.axes}
    for name, mine in edges.items():
        other = of_data.get(name, np.empty(0))
        if other.shape != mine.shape or np.abs(other - mine).max() > _SAME_EDGE * np.diff(mine).min():
            raise InputError(
                f"the model and the data have different bins of {name}: {len(mine) - 1} from {mine[0]:g} to "
                f"{mine[-1]:g} in the model. Bin both with the same space"
            )
    return edges


def checked_variances(channel: Channel, counts: Array, variances: Array | None) -> Array | None:
    """zfit makes up variances for plain counts in two ways, and both would pass for weights."""
    if not np.isfinite(counts).all() or (variances is not None and not (variances >= 0).all()):
        raise InputError(
            "the contents or the variances of the loss's bins hold NaN, infinity or a negative variance"
        )
    are_whole = bool((counts >= 0).all() and np.array_equal(counts, np.round(counts)))
    if variances is None or np.array_equal(variances, counts):
        if (counts < 0).any():
            raise InputError(
                "some bins are negative, so the data are weighted: give the histogram its variances"
            )
        return None
    if not variances.any() or np.allclose(variances, np.sqrt(np.abs(counts)), rtol=1e-9, atol=0):
        if not are_whole:
            raise InputError(
                "the variances of the bins are zero, or the roots of their contents, as zfit makes them up: "
                "give the sums of the squared weights as `variances`"
            )
        if counts.max() > 1 and variances.any():
            warn(
                "the variances of the bins are the square roots of their counts, which is what zfit stores "
                "for `variances=True`. The counts themselves are taken as the variances"
            )
        return None
    if channel.statistic == "pearson" and not np.allclose(variances, counts, rtol=1e-9, atol=0):
        raise InputError(_refusal("χ²", "its errors come from the expected counts"))
    return variances


def check_constraint(constraint: BaseConstraint) -> None:
    if not isinstance(constraint, zfit.constraint.LogNormalConstraint):
        return
    for param, observation in zip(constraint.params.values(), constraint.observation, strict=True):
        value, observed = present_value(param), present_value(observation)
        if value > 0 and observed > 0 and abs(np.log(value / observed)) < abs(np.log(value) - observed) / 2:
            warn(
                f"zfit's LogNormalConstraint takes its observation as the mean of the logarithm, so it pulls "
                f"{param.name} towards e to the power {observed:g}. For a measured {observed:g}, "
                "pass its logarithm"
            )


def check_weights_of_own_loss(
    loss: ZfitLoss,
    model: Model,
    datasets: Sequence[Dataset],
    translate: Callable[[ZfitLoss], tuple[Model, Sequence[Dataset]]],
) -> None:
    """The errors of a user's loss can be corrected only if it is the usual one plus a term without data."""
    if isinstance(loss, zfit.loss.SimpleLoss) and _refers_to_weights(loss, _SEARCH_DEPTH):
        raise InputError(_refusal(model.kind, "it hides its data inside a function"))
    if not any(dataset.totals.is_weighted for dataset in datasets):
        return
    if any(channel.edges is not None for channel in model.channels):
        raise InputError(_refusal(model.kind, "it is a binned loss with a formula of its own"))
    rng, changed = np.random.default_rng(0), []
    for points, data in zip(map(finest, datasets), loss.data, strict=True):
        weights = points.weights * rng.uniform(0.5, 2.5, len(points.weights))
        changed.append(zfit.Data(points.values, obs=data.space, weights=weights))
    try:
        other = translate(loss.create_new(data=changed))
    except (TypeError, NotImplementedError) as error:
        raise InputError(_refusal(model.kind, "it cannot be made again with other data")) from error
    step = rng.choice([-1, 1], len(model.start)) * model.guessed_errors(model.start)
    rows = np.clip([model.start, model.start + step], *model.limits)
    theirs, usual = (
        np.diff(_values(*other, rows, plain) - _values(model, datasets, rows, plain))
        for plain in (False, True)
    )
    if not abs(theirs - usual) < 1e-4 * abs(usual) + 1e-13 * sum(
        dataset.totals.absolute for dataset in datasets
    ):
        raise InputError(_refusal(model.kind, "it does not use the weights as −Σ w ln f does"))


def _values(model: Model, datasets: Sequence[Dataset], rows: Array, is_plain: bool) -> Array:
    model = dataclasses.replace(model, formula=None) if is_plain else model
    likelihood = Likelihood(model, list(map(finest, datasets)), Data.of(model, datasets))
    return likelihood(rows, Layout((), frozenset(), []), Order.VALUE).value


def _refusal(kind: str, reason: str) -> str:
    return (
        f"the errors of this {kind} cannot be corrected for the weights of the events, "
        f"because {reason}. Use one of zfit's likelihoods, with any further term as a SimpleConstraint"
    )


def _is_weighted(data: object) -> bool:
    if isinstance(data, ZfitBinnedData):
        return data.variances() is not None and not np.allclose(
            data.variances(), data.values(), rtol=1e-9, atol=0
        )
    return isinstance(data, zfit.Data) and data.has_weights and bool(np.any(np.asarray(data.weights) != 1))


def _refers_to_weights(thing: object, depth: int) -> bool:
    """True if weighted data can be reached from a loss, or from the variables that a function uses."""
    if isinstance(thing, zfit.loss.SimpleLoss):
        return _refers_to_weights(thing._simple_func, depth)  # noqa: SLF001
    if isinstance(thing, ZfitLoss):
        return any(map(_is_weighted, thing.data))
    if inspect.isfunction(thing):
        variables = inspect.getclosurevars(thing)
        inner = [*variables.nonlocals.values(), *variables.globals.values(), *(thing.__defaults__ or ())]
    elif inspect.ismethod(thing):
        inner = [thing.__self__, thing.__func__]
    elif isinstance(thing, functools.partial):
        inner = [thing.func, *thing.args, *thing.keywords.values()]
    elif isinstance(thing, list | tuple):
        inner = list(thing)
    else:
        return _is_weighted(thing)
    return depth > 0 and any(_refers_to_weights(entry, depth - 1) for entry in inner)
