"""Losses that are called as they are: binned ones, `SimpleLoss` and users' own."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import tensorflow as tf
import zfit

from ..._errors import InputError
from ...density.arrays import Array
from ...model.data.events import Events, Nodes, Totals
from ...pdf.numerics.tensors import double
from ..channel import Channel
from ..loss_kinds import BINNED_CHI2, BINNED_NLL, behaves_like
from ..parameters import assign, guessed_errors, limits_of, values_of
from .graph import EventTerm, Graph, GraphObjective, scalar
from .objective import DENSITY_FLOOR, Objective
from .unbinned import channel_term, constraint_sum, joined

Loss: TypeAlias = zfit.interface.ZfitLoss
# How deep the variables of a SimpleLoss's function are searched for weighted data.
_SEARCH_DEPTH = 4


class CalledLoss:
    """A loss on its own data. For weighted data it also knows how each event or bin pulls on the gradient.

    Attributes:
        unit: The factor by which the weights inflate the loss.
        is_weighted: True if the errors need the correction for weights.

    Raises:
        InputError: If the data are weighted, and it cannot be known how the loss uses the weights.
    """

    is_convex = False

    def __init__(self, loss: Loss, params: Sequence[zfit.Parameter]) -> None:
        self.params, self._loss = params, loss
        self._variances: list[Array] = []
        self.is_weighted, self.unit = any(map(_is_weighted, loss.data)), 1.0
        if isinstance(loss, zfit.loss.SimpleLoss) and _refers_to_weights(loss, _SEARCH_DEPTH):
            raise InputError(_refusal(loss, "it hides its data inside a function"))
        if not self.is_weighted:
            self._graph = Graph(params, lambda: EventTerm(self._value()), lambda: double(0.0))
        elif behaves_like(loss, BINNED_NLL + BINNED_CHI2):
            self._graph = self._binned()
        else:
            self._graph = self._unbinned()

    def objective(self, nodes: Sequence[Nodes]) -> Objective:
        return GraphObjective(self._graph, [], self._variances)

    def _value(self) -> tf.Tensor:
        return scalar(self._loss.value(full=True))

    def _binned(self) -> Graph:
        loss, is_chi2 = self._loss, isinstance(self._loss, BINNED_CHI2)
        if is_chi2 and loss._options.get("errors") != "data":  # noqa: SLF001
            raise InputError(_refusal(loss, "its errors come from the expected counts"))
        self._variances = [_bin_variances(data) for data in loss.data]
        if not is_chi2:
            pairs = zip(self._variances, loss.data, strict=True)
            self.unit = min(variances.sum() / np.abs(data.values()).sum() for variances, data in pairs)
        constraints = functools.partial(constraint_sum, loss.constraints)

        def events() -> EventTerm:
            pairs = zip(loss.model, loss.data, strict=True)
            pulls = [_bin_pulls(model, data, loss.is_extended, is_chi2) for model, data in pairs]
            return EventTerm(self._value() - constraints(), pulls, [double(0.0)] * len(pulls))

        return Graph(self.params, events, constraints)

    def _unbinned(self) -> Graph:
        """A user's loss that is the usual weighted likelihood plus any term that leaves the data alone."""
        loss = self._loss
        if not all(isinstance(data, zfit.Data) for data in loss.data):
            raise InputError(_refusal(loss, "it is a binned loss with a formula of its own"))
        channels = list(map(Channel, loss.model, loss.data, loss.fit_range))
        events = [channel.own_events() for channel in channels]
        usual = functools.partial(_usual_term, channels, loss.is_extended)
        if not _weighs_as_usual(loss, usual, events, self.params):
            raise InputError(_refusal(loss, "it does not use the weights as −Σ w ln f does"))
        self._variances = [own.nodes().variances for own in events]
        self.unit = min(Totals.of(own).typical_weight for own in events)
        return Graph(self.params, lambda: usual(events), lambda: self._value() - usual(events).value)


def _refusal(loss: Loss, reason: str) -> str:
    return (
        f"the errors of this {type(loss).__name__} cannot be corrected for the weights of the events, "
        f"because {reason}. Use one of zfit's likelihoods, with any further term as a SimpleConstraint"
    )


def _bin_variances(data: zfit.data.BinnedData) -> Array:
    variances = data.variances()
    return np.ravel(data.values() if variances is None else variances)


def _is_weighted(data: object) -> bool:
    if isinstance(data, zfit.interface.ZfitBinnedData):
        return not np.allclose(_bin_variances(data), np.ravel(data.values()), rtol=1e-9, atol=0)
    return isinstance(data, zfit.Data) and data.has_weights and bool(np.any(np.asarray(data.weights) != 1))


def _refers_to_weights(thing: object, depth: int) -> bool:
    """True if weighted data can be reached from a loss, or from the variables that a function uses."""
    if isinstance(thing, zfit.loss.SimpleLoss):
        return _refers_to_weights(thing._simple_func, depth)  # noqa: SLF001
    if isinstance(thing, zfit.interface.ZfitLoss):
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
    return depth > 0 and any(_refers_to_weights(own, depth - 1) for own in inner)


def _bin_pulls(
    model: zfit.pdf.BaseBinnedPDF, data: zfit.data.BinnedData, extended: bool, chi2: bool
) -> tf.Tensor:
    """For each bin, a function whose gradient is minus the change of the loss's gradient with its content."""
    size = tf.reduce_sum(data.values())
    counts = tf.reshape(model.counts(data) if extended else size * model.rel_counts(data), [-1])
    if not chi2:
        return tf.math.log(counts + DENSITY_FLOOR)
    pulls = tf.math.divide_no_nan(2 * counts, double(_bin_variances(data)))
    if extended:
        return pulls
    # Every bin also raises the total to which the model is scaled.
    return pulls - tf.reduce_sum(pulls * counts) / (2 * size)


def _usual_term(channels: Sequence[Channel], extended: bool, events: Sequence[Events]) -> EventTerm:
    pairs = zip(channels, (own.nodes() for own in events), strict=True)
    return joined([channel_term(c, extended, double(n.values), double(n.weights), {}) for c, n in pairs])


def _weighs_as_usual(
    loss: Loss,
    usual: Callable[[Sequence[Events]], EventTerm],
    events: Sequence[Events],
    params: Sequence[zfit.Parameter],
) -> bool:
    """True if other weights change the loss as they change the usual likelihood, up to a constant."""
    rng, changed, changed_data = np.random.default_rng(0), [], []
    for own, data in zip(events, loss.data, strict=True):
        weights = own.weights if own.weights is not None else np.ones(len(own.values))
        changed.append(Events(own.values, weights * rng.uniform(0.5, 2.5, len(weights))))
        changed_data.append(zfit.Data(own.values, obs=data.space, weights=changed[-1].weights))
    try:
        other = loss.create_new(data=changed_data)
    except (TypeError, NotImplementedError):
        return False
    start, theirs, ours = values_of(params), [], []
    moved = np.clip(
        start + rng.choice([-1, 1], len(start)) * guessed_errors(params, start), *limits_of(params)
    )
    for point in (moved, start):
        assign(params, point)
        theirs.append(float(other.value(full=True)) - float(loss.value(full=True)))
        ours.append(float(usual(changed).value) - float(usual(events).value))
    change = ours[1] - ours[0]
    return bool(abs(theirs[1] - theirs[0] - change) < 1e-4 * abs(change) + 1e-13 * abs(ours[0]))
