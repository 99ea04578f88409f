"""A zfit PDF that is computed by its node."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

import numpy as np
import tensorflow as tf
import zfit
from zfit.interface import ZfitSpace
from zfit.pdf import BasePDF

from .._errors import InputError
from ..density.arrays import Array
from ..model.cells import reordered
from ..model.composites import sampler_along
from ..model.jets import Jet
from ..model.node import Node
from ..model.values import Values
from .gradients import unrecorded
from .parameters import eagerly, limits_of
from .programs import CALLBACK, called_by, calling
from .questions import Answers, Question
from .spaces import boxes
from .translation import Translatable, Translator
from .wrapping import Wrapped, numpy_call

# What zfit passes to a PDF's methods: False for no normalisation.
CallNorm: TypeAlias = zfit.Space | bool
# As a share of the range: the step for a derivative in an observable.
_STEP = 1e-7


class Standalone:
    """One PDF's node with parameters of its own, for calls that come from zfit and not from our fits."""

    def __init__(self, translate: Callable[[Translator], Node]) -> None:
        self.translator = Translator()
        with eagerly(), unrecorded(), called_by(None):
            self._first = self._latest = translate(self.translator)
            self.limits = np.reshape(list(map(limits_of, self.translator.params)), (-1, 2)).T
        self._answers, self._lock = Answers(), threading.RLock()
        self._memory: dict[Hashable, object] = {}

    @property
    def node(self) -> Node:
        return self._latest

    def is_current(self) -> bool:
        with eagerly(), called_by(None):
            limits = np.reshape(list(map(limits_of, self.translator.params)), (-1, 2)).T
            return np.array_equal(limits, self.limits) and self.translator.is_current()

    def row(self) -> tf.Tensor:
        # zfit's clipping to the limits takes a dozen steps for each parameter, and is done in NumPy instead.
        values = [tf.reshape(param.read_value(), []) for param in self.translator.params]
        return tf.stack(values) if values else tf.zeros([0], tf.float64)

    def adapted(self, row: Array) -> Node:
        """A stray trial value may need a very fine lattice, which must not stay."""
        with self._lock:
            if self._latest is not self._first and self._first.is_ready(row):
                return self._first
            if (node := self._latest.adapted(row)) is not self._latest:
                self._latest, self._memory = node, {}
            return node

    def jet(self, question: Question, row: Array, table: Array, with_derivatives: bool) -> Jet:
        row = np.clip(row, *self.limits)
        varying = frozenset(range(len(row)) if with_derivatives else ())
        with self._lock, called_by(None):
            node = self.adapted(row)
            return self._answers.jet(
                node, question, table, Values(row[None], self.limits, varying, self._memory)
            )


class Answering(Translatable):
    """What our unbinned and binned PDFs share."""

    def standalone(self) -> Standalone:
        known: Standalone | None = vars(self).get("_standalone")
        if known is None or not known.is_current():
            known = vars(self)["_standalone"] = Standalone(lambda translator: translator.own_node(self))
        return known

    def ask(self, question: Question, table: tf.Tensor) -> tf.Tensor:
        """The node's values in cells. Inside another model's leaf, that model gives them."""
        callbacks = calling.get()
        if callbacks is not None:
            number = callbacks.number_of(self)
            if not tf.executing_eagerly():
                return numpy_call(
                    lambda cells: callbacks.answer(number, question, cells),  # type: ignore[misc]
                    [table],
                    table.shape[:1],
                    CALLBACK,
                )  # type: ignore[misc]
            if callbacks.answer is not None:
                return tf.constant(callbacks.answer(number, question, np.asarray(table)))
        standalone = self.standalone()
        if not tf.executing_eagerly() and not standalone.translator.is_traceable:
            raise zfit.z.zextension.DoNotCompile
        limits = dict(zip(standalone.node.names, standalone.node.frame.hull, strict=True))
        steps = [(_STEP * min(np.ptp(limits[name]), 1e100), *limits[name]) for name in question.points]
        steps = [(step if step < 1e90 else _STEP, lo, hi) for step, lo, hi in steps]
        return Wrapped(functools.partial(standalone.jet, question), steps)(standalone.row(), table)


class NodePDF(Answering, BasePDF):
    """A subclass gives `translated`. Its values, integrals and samples all come from that node."""

    def _question(self, points: Sequence[str], spans: Sequence[str], norm: CallNorm) -> Question:
        if not (isinstance(norm, ZfitSpace) and norm.has_limits):
            return Question(tuple(points), tuple(spans), "none")
        if norm is self.norm:
            return Question(tuple(points), tuple(spans), "frame")
        limits = reordered(boxes(norm), norm.obs, self.node_names)
        return Question(tuple(points), tuple(spans), tuple(tuple(map(tuple, box)) for box in limits.tolist()))

    @property
    def node_names(self) -> Sequence[str]:
        """The observables in the order of the node's axes."""
        return self.obs

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: CallNorm) -> tf.Tensor:
        return self.ask(self._question(self.obs, (), norm), tf.reshape(x.value(), [-1, self.n_obs]))

    @zfit.supports()
    def _analytic_integrate(self, limits: zfit.Space, norm: CallNorm) -> tf.Tensor:
        return self.ask(self._question((), limits.obs, False), _corners(limits)[None])

    @zfit.supports()
    def _partial_integrate(
        self, x: zfit.Data, limits: zfit.Space, norm: CallNorm, *, options: object
    ) -> tf.Tensor:
        kept = [name for name in self.obs if name not in limits.obs]
        points = tf.stack([x[name] for name in kept], axis=1)
        table = tf.concat([points, tf.tile(_corners(limits)[None], [tf.shape(points)[0], 1])], axis=1)
        return self.ask(self._question(kept, limits.obs, False), table)

    @zfit.supports()
    def _sample(self, n: tf.Tensor, limits: zfit.Space) -> tf.Tensor:
        standalone, names = self.standalone(), tuple(self.obs)
        if standalone.node.given and not standalone.node.has_sampler:
            raise InputError("to draw events with per-event observables, pass their PDF as `marginal`")

        def drawn(row: Array, corners: Array, count: Array, uniform: Array) -> Array:
            row, rng = (
                np.clip(row, *standalone.limits),
                np.random.default_rng((uniform * 2**53).astype(np.int64)),
            )
            box = reordered(corners.reshape(2, -1).T[None], limits.obs, names)
            return sampler_along(standalone.adapted(row), row, names, box)([int(count)], [rng])[0]

        inputs = [standalone.row(), _corners(limits), tf.reshape(n, []), zfit.z.random.uniform((4,))]
        return numpy_call(drawn, inputs, [None, self.n_obs])


def _corners(limits: zfit.Space) -> tf.Tensor:
    """The lower corner of one box, and then the upper. A binned PDF passes them as tensors."""
    return tf.concat(
        [
            tf.reshape(
                tf.cast(corner, tf.float64) if tf.is_tensor(corner) else np.asarray(corner, float), [-1]
            )
            for corner in limits.v0.limits
        ],
        axis=0,
    )
