"""A zfit loss as a traced function of a parameter vector, with the events as an argument."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
import zfit

from .._errors import InputError
from ..density.arrays import Array
from ..pdf.spline import Tensor, double
from .structure import conditioned_on, is_plain_product, is_plain_sum

_UNBINNED = (zfit.loss.UnbinnedNLL, zfit.loss.ExtendedUnbinnedNLL)
_VECTOR = tf.TensorSpec([None], tf.float64)


class Events(NamedTuple):
    """One channel's events, of shape (n, d), and their weights."""

    values: Array
    weights: Array | None = None


class Likelihood:
    """Traced once for all data sets and all templates.

    Parts of a model that have no floating parameter are evaluated in `prepare`, not in every call.
    Other losses than zfit's two unbinned ones are called as they are, on their own data.
    """

    def __init__(self, loss: Any, constraints: Sequence[Any] | None = None) -> None:
        if not isinstance(loss, zfit.interface.ZfitLoss):
            raise InputError(f"expected a zfit loss, such as ExtendedUnbinnedNLL(model, data), not {loss!r}")
        self.loss = loss
        self.params = list(loss.get_params())
        if not self.params:
            raise InputError("the model has no floating parameter")
        self.unbinned = type(loss) in _UNBINNED and all(limits is None for limits in loss.fit_range)
        self.models = list(loss.model) if self.unbinned else []
        for model in self.models:
            conditioned_on(model)
        self._constraints = list(loss.constraints if constraints is None else constraints)
        self._fixed = [list(dict.fromkeys(_fixed_parts(model))) for model in self.models]
        columns = [tf.TensorSpec([None, model.n_obs], tf.float64) for model in self.models]
        prepared = [
            (x, _VECTOR, [_VECTOR] * len(fixed)) for x, fixed in zip(columns, self._fixed, strict=True)
        ]
        trace = functools.partial(tf.function, autograph=False)
        self._fixed_densities = trace(self._evaluate_fixed, input_signature=[columns])
        self._traced = trace(self._value_and_gradient, input_signature=[_VECTOR, prepared])

    def own_events(self) -> list[Events]:
        return [
            Events(np.asarray(data.value()), np.asarray(data.weights) if data.has_weights else None)
            for data in self.loss.data[: len(self.models)]
        ]

    def prepare(self, channels: Sequence[Events]) -> list[Tensor]:
        """What `value_and_gradient` needs of the events and the present templates."""
        columns = [double(events.values) for events in channels]
        weights = [double(np.ones(len(x)) if weights is None else weights) for x, weights in channels]
        fixed = self._fixed_densities(columns) if any(self._fixed) else self._fixed
        return list(zip(columns, weights, fixed, strict=True))

    def value_and_gradient(self, vector: Array, prepared: list[Tensor]) -> Array:
        """The negative log-likelihood, then its gradient. The parameters are left at `vector`."""
        return self._concrete(double(vector), prepared).numpy()

    @functools.cached_property
    def _concrete(self) -> Any:
        return self._traced.get_concrete_function()

    def log_densities(self, prepared: list[Tensor]) -> list[Tensor]:
        """For each channel and event; with the yield, in an extended fit."""
        logs = []
        for model, fixed, (x, _, densities) in zip(self.models, self._fixed, prepared, strict=True):
            density = _density(model, _data(model, x), dict(zip(map(id, fixed), densities, strict=True)))
            log = tf.math.log(density + 1e-307)
            logs.append(log + tf.math.log(_yield(model)) if self.loss.is_extended else log)
        return logs

    def penalty(self) -> Tensor:
        return sum((constraint.value() for constraint in self._constraints), double(0))

    def _evaluate_fixed(self, columns: list[Tensor]) -> list[list[Tensor]]:
        return [
            [tf.reshape(part.pdf(_data(model, x)), [-1]) for part in fixed]
            for model, fixed, x in zip(self.models, self._fixed, columns, strict=True)
        ]

    def _value_and_gradient(self, vector: Tensor, prepared: list[Tensor]) -> Tensor:
        for index, param in enumerate(self.params):
            param.assign(vector[index])
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(self.params)
            value = self._value(prepared) if self.unbinned else self.loss.value(full=True)
        gradient = tape.gradient(value, self.params, unconnected_gradients=tf.UnconnectedGradients.ZERO)
        return tf.stack([tf.reshape(entry, []) for entry in (value, *gradient)])

    def _value(self, prepared: list[Tensor]) -> Tensor:
        value = self.penalty()
        for model, log, (_, weights, _) in zip(
            self.models, self.log_densities(prepared), prepared, strict=True
        ):
            value -= tf.reduce_sum(weights * log)
            if self.loss.is_extended:
                value += _yield(model)
        return value


def _yield(model: Any) -> Tensor:
    return tf.reshape(double(model.get_yield().value()), [])


def _data(model: Any, x: Tensor) -> Any:
    return zfit.Data.from_tensor(obs=model.obs, tensor=x, guarantee_limits=True)


def _fixed_parts(pdf: Any) -> list[Any]:
    if not pdf.get_params(floating=True, is_yield=False):
        return [pdf]
    if is_plain_sum(pdf) or is_plain_product(pdf):
        return [fixed for part in pdf.pdfs for fixed in _fixed_parts(part)]
    return []


def _density(pdf: Any, data: Any, known: dict[int, Tensor]) -> Tensor:
    if id(pdf) in known:
        return known[id(pdf)]
    if is_plain_sum(pdf):
        parts = zip(pdf.fracs, pdf.pdfs, strict=True)
        return tf.add_n([double(share.value()) * _density(part, data, known) for share, part in parts])
    if is_plain_product(pdf):
        return functools.reduce(operator.mul, (_density(part, data, known) for part in pdf.pdfs))
    return pdf.pdf(data)
