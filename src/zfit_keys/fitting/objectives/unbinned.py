"""The unbinned likelihood of any zfit model, as one graph for all events and all templates."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Mapping, Sequence

import tensorflow as tf
import zfit

from ...model.data.events import Nodes
from ...pdf.numerics.tensors import double
from ..channel import Channel
from ..structure import has_fixed_shape, is_plain_product, is_plain_sum
from .fixed_shape import FixedShape
from .graph import VECTOR, EventTerm, Graph, GraphObjective, density_at, scalar
from .mixture_terms import sums_yields
from .objective import DENSITY_FLOOR, Objective


class UnbinnedGraph:
    """−Σ w ln f, plus N − ln N Σ w if the fit is extended, plus the constraints."""

    is_convex = False

    def __init__(
        self,
        channels: Sequence[Channel],
        extended: bool,
        constraints: Sequence[zfit.interface.ZfitConstraint],
        params: Sequence[zfit.Parameter],
    ) -> None:
        self.params, self._channels, self._extended = params, channels, extended
        self._fixed = [
            {part: FixedShape(part, channel.model.obs) for part in _fixed_parts(channel.model)}
            if channel.has_own_norm
            else {}
            for channel in channels
        ]
        signature = []
        for channel, fixed in zip(channels, self._fixed, strict=True):
            signature += [
                tf.TensorSpec([None, channel.model.n_obs], tf.float64),
                *[VECTOR] * (1 + len(fixed)),
            ]
        self._graph = Graph(params, self._events, functools.partial(constraint_sum, constraints), signature)

    def objective(self, nodes: Sequence[Nodes]) -> Objective:
        inputs = []
        for own, fixed in zip(nodes, self._fixed, strict=True):
            inputs += [own.values, own.weights, *(shape(own.values) for shape in fixed.values())]
        return GraphObjective(self._graph, list(map(double, inputs)), [own.variances for own in nodes])

    def _events(self, *inputs: tf.Tensor) -> EventTerm:
        remaining, terms = iter(inputs), []
        for channel, fixed in zip(self._channels, self._fixed, strict=True):
            x, weights = next(remaining), next(remaining)
            known = {part: next(remaining) for part in fixed}
            terms.append(channel_term(channel, self._extended, x, weights, known))
        return joined(terms)


def constraint_sum(constraints: Sequence[zfit.interface.ZfitConstraint]) -> tf.Tensor:
    return sum((scalar(constraint.value()) for constraint in constraints), double(0.0))


def channel_term(
    channel: Channel,
    extended: bool,
    x: tf.Tensor,
    weights: tf.Tensor,
    known: Mapping[zfit.pdf.BasePDF, tf.Tensor],
) -> EventTerm:
    """One channel's part of the likelihood. `known` holds the densities of parts that are fixed."""
    model = channel.model
    if channel.has_own_norm:
        density = _density(model, model.obs, x, known)
    else:
        density = density_at(model, model.obs, x, channel.norm)
    logs = tf.math.log(density + DENSITY_FLOOR)
    value = -tf.reduce_sum(weights * logs)
    if not extended:
        return EventTerm(value, [logs], [double(0.0)])
    expected = scalar(model.get_yield().value())
    value += expected - tf.math.xlogy(tf.reduce_sum(weights), expected)
    return EventTerm(value, [logs], [tf.math.log(expected)])


def joined(terms: Sequence[EventTerm]) -> EventTerm:
    return EventTerm(
        functools.reduce(operator.add, (term.value for term in terms)),
        [logs for term in terms for logs in term.log_densities],
        [log for term in terms for log in term.log_yields],
    )


def _fixed_parts(pdf: zfit.pdf.BasePDF) -> Iterator[zfit.pdf.BasePDF]:
    if has_fixed_shape(pdf):
        yield pdf
    elif is_plain_sum(pdf) or is_plain_product(pdf):
        for part in pdf.pdfs:
            yield from _fixed_parts(part)


def _density(
    pdf: zfit.pdf.BasePDF, names: Sequence[str], x: tf.Tensor, known: Mapping[zfit.pdf.BasePDF, tf.Tensor]
) -> tf.Tensor:
    if pdf in known:
        return known[pdf]
    if is_plain_sum(pdf):
        pairs = zip(_fractions(pdf), pdf.pdfs, strict=True)
        return tf.add_n([fraction * _density(part, names, x, known) for fraction, part in pairs])
    if is_plain_product(pdf):
        return functools.reduce(operator.mul, (_density(part, names, x, known) for part in pdf.pdfs))
    return density_at(pdf, names, x, None)


def _fractions(pdf: zfit.pdf.SumPDF) -> list[tf.Tensor]:
    if not sums_yields(pdf):
        return [scalar(share.value()) for share in pdf.fracs]
    # Each of zfit's fractions reads all the yields anew, and every reading is slow to trace.
    yields = [scalar(part.get_yield().value()) for part in pdf.pdfs]
    whole = tf.add_n(yields)
    return [own / whole for own in yields]
