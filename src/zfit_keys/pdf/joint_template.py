"""A multivariate estimate inside a TensorFlow graph.

NumPy does the work, and remembers it: until a parameter or the estimate changes, the same events and the
same limits cost one comparison.
"""

from __future__ import annotations

import functools
import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from .._errors import InputError
from ..density.arrays import Array
from .folding import folded, folds
from .spline import Tensor, double

_MOST_REMEMBERED = 2**28
_POINTS_WORTH_A_TABLE = 2000
_HOPELESS = 2**25
_lock = threading.Lock()


class JointTemplate:
    """All axes here are in the order of the PDF's observables.

    Args:
        shape: The estimate.
        order: Its axis for each observable.
        pivot: The point that scaling leaves in place.
    """

    def __init__(self, shape: Any, order: Sequence[int], pivot: Sequence[float]) -> None:
        self._order, self._pivot = list(order), np.array(pivot)
        self._axes = [shape._settings.axes[index] for index in order]
        self._lo, self._hi = np.array([(axis.lo, axis.hi) for axis in self._axes]).T
        self.still = np.array([np.zeros(len(order)), np.ones(len(order))])
        self.load(shape)

    def __reduce__(self) -> tuple:
        return type(self), (self._shape, self._order, self._pivot)

    def load(self, shape: Any) -> None:
        self._shape, self._bytes = shape, 0
        self._marginals: dict[int, Any] = {}
        self._memory: OrderedDict[Any, tuple[Array, Array]] = OrderedDict()

    def reduced(
        self,
        fixed: Sequence[int],
        at: Tensor,
        lower: Any,
        upper: Any,
        motion: Tensor = None,
        varying: Any = (),
    ) -> Tensor:
        """For each row of `at`, the values of the axes `fixed`: the integral over the rest of a box.

        Args:
            fixed: Ascending.
            at: Shape (n, len(fixed)).
            lower: The box's corner on the other axes.
            upper: Its other corner.
            motion: Shape (2, d): shifts and scales.
            varying: Flat indices of the entries of `motion` that need a gradient.
        """
        motion, varying = double(self.still if motion is None else motion), list(varying)

        inputs = [tf.stop_gradient(double(entry)) for entry in (at, lower, upper, motion)]

        def derivatives(order: int) -> Tensor:
            def compute(at: Array, lower: Array, upper: Array, motion: Array) -> Array:
                key = (
                    order,
                    tuple(fixed),
                    at[:2].tobytes(),
                    lower.tobytes(),
                    upper.tobytes(),
                    motion.tobytes(),
                )
                function = functools.partial(self._moved, fixed, at, lower, upper)
                return self._remembered(key, at, lambda: self._differences(function, motion, varying, order))

            found = tf.numpy_function(compute, inputs, tf.float64, stateful=order < 2)
            return tf.ensure_shape(found, [*[len(varying)] * order, at.shape[0]])

        value = derivatives(0)
        if not varying:
            return value
        moving, slopes = tf.gather(tf.reshape(motion, [-1]), varying), derivatives(1)
        zero = moving - tf.stop_gradient(moving)

        @tf.custom_gradient
        def linked_slopes(moving: Tensor) -> tuple[Tensor, Callable]:
            return slopes + 0, lambda upstream: tf.reduce_sum(derivatives(2) * upstream, axis=[1, 2])

        @tf.custom_gradient
        def linked(moving: Tensor) -> tuple[Tensor, Callable]:
            # Forward mode sees the operations, not the gradient given.
            first_order = value + tf.linalg.matvec(slopes, zero, transpose_a=True)
            return first_order, lambda upstream: tf.linalg.matvec(linked_slopes(moving), upstream)

        return linked(moving)

    def draw(self, uniform: Tensor, lower: Any, upper: Any, motion: Tensor = None) -> Tensor:
        """As many events in a box as `uniform` has rows; it seeds them."""
        inputs = [
            double(entry) for entry in (uniform, lower, upper, self.still if motion is None else motion)
        ]
        return tf.ensure_shape(tf.numpy_function(self._drawn, inputs, tf.float64), [None, len(self._order)])

    def drawn_given(self, given: Sequence[int], at: Array, lower: Array, upper: Array, rng: Any) -> Array:
        """One event in the box for each row of `at`, the values of the axes `given`."""
        events, missing = np.empty((len(at), len(self._order))), np.arange(len(at))
        fixed, tries = [self._order[index] for index in given], 2
        while len(missing):
            if tries > _HOPELESS:
                raise InputError(
                    "cannot draw events: the estimate has next to no probability inside the limits"
                )
            found = np.zeros(len(missing), dtype=bool)
            for place, drawn in enumerate(self._shape._draws(tries, rng, fixed, at[missing])):
                drawn = drawn[:, self._order]
                inside = ((drawn >= lower) & (drawn <= upper)).all(axis=1)
                found[place], events[missing[place]] = inside.any(), drawn[inside.argmax()]
            missing, tries = missing[~found], 16 * tries
        return events

    def _remembered(self, key: Any, at: Array, compute: Callable[[], Array]) -> Array:
        with _lock:
            if key not in self._memory or not np.array_equal(self._memory[key][0], at):
                self._memory[key] = at.copy(), compute()
                self._bytes = sum(1000 + a.nbytes + b.nbytes for a, b in self._memory.values())
            self._memory.move_to_end(key)
            while (self._bytes > _MOST_REMEMBERED or len(self._memory) > 4096) and len(self._memory) > 4:
                self._bytes -= sum(array.nbytes for array in self._memory.popitem(last=False)[1])
            return self._memory[key][1].copy()

    def _differences(
        self, function: Callable[[Array], Array], motion: Array, varying: list[int], order: int
    ) -> Array:
        """The function of the motion, or its first or second derivatives by central differences."""
        if order == 0:
            return function(motion)
        # Second differences need longer steps to rise above rounding.
        share, rows = 1e-3 if order == 1 else 0.03, []
        for entry in varying:
            kind, index = divmod(entry, len(self._order))
            step = np.zeros(motion.shape)
            step[kind, index] = share * (0.1 if kind else self._shape._width_ranges()[self._order[index]][0])
            ahead, behind = (
                self._differences(function, motion + k * step, varying, order - 1) for k in (1, -1)
            )
            rows.append((ahead - behind) / (2 * step[kind, index]))
        return np.array(rows)

    def _moved(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array, motion: Array) -> Array:
        fixed, free = list(fixed), [index for index in range(len(self._order)) if index not in fixed]
        lower, upper = np.maximum(lower, self._lo[free]), np.minimum(upper, self._hi[free])
        if np.array_equal(motion, self.still):
            return self._unmoved(fixed, at, free, lower, upper)
        z = self._inverse(at, motion, fixed)
        for place, index in enumerate(fixed):
            z[:, place] = folded(self._axes[index], z[:, place])
        total = sum(
            self._unmoved(fixed, z, free, *box) for _, *box in self._pieces(free, lower, upper, motion)
        )
        inside = ((at >= self._lo[fixed]) & (at <= self._hi[fixed])).all(axis=1)
        return total * inside / motion[1, fixed].prod()

    def _inverse(self, x: Array, motion: Array, axes: list[int]) -> Array:
        return (x - self._pivot[axes] - motion[0, axes]) / motion[1, axes] + self._pivot[axes]

    def _pieces(
        self, axes: list[int], lower: Array, upper: Array, motion: Array
    ) -> Iterator[tuple[Array, ...]]:
        """The boxes of the estimate that show in a box of the moved PDF, each with its folds."""
        ends = self._inverse(np.array([lower, upper]), motion, axes)
        each = (folds(self._axes[index], *own) for index, own in zip(axes, ends.T, strict=True))
        for choice in itertools.product(*each) if (lower < upper).all() else ():
            maps = np.reshape(choice, (-1, 2)).T
            low, high = np.clip(np.sort(maps[0] * ends + maps[1], axis=0), self._lo[axes], self._hi[axes])
            if (low < high).all():
                yield maps, low, high

    def _unmoved(self, fixed: list[int], at: Array, free: list[int], lower: Array, upper: Array) -> Array:
        shape, own = self._shape, [self._order[index] for index in fixed]
        whole = (lower <= self._lo[free]).all() and (upper >= self._hi[free]).all()
        if whole and not fixed:
            return np.ones(len(at))
        if whole and len(fixed) == 1 and shape.ndim > 2 and len(at) > _POINTS_WORTH_A_TABLE:
            if own[0] not in self._marginals:
                self._marginals[own[0]] = shape.marginal(own[0])
            return self._marginals[own[0]].pdf(at[:, 0])
        order = np.argsort([self._order[index] for index in free])
        return shape._integrals(
            own, at, *(np.broadcast_to(end[order], (len(at), len(free))) for end in (lower, upper))
        )

    def _drawn(self, uniform: Array, lower: Array, upper: Array, motion: Array) -> Array:
        rng, axes = seeded_by(uniform), list(range(len(self._order)))
        lower, upper = np.maximum(lower, self._lo), np.minimum(upper, self._hi)
        maps = np.array([piece[0] for piece in self._pieces(axes, lower, upper, motion)])
        kept, count, tried = [np.empty((0, len(axes)))], 0, 0
        while count < len(uniform):
            if not len(maps) or (tried > _HOPELESS and not count):
                raise InputError(
                    "cannot draw events: the estimate has next to no probability inside the limits"
                )
            tries = min(int(1.1 * (len(uniform) - count) * (tried + 1) / (count + 1)) + 8, 2**20)
            sign, offset = np.moveaxis(maps[rng.integers(len(maps), size=tries)], 1, 0)
            z = (self._shape.sample(tries, rng)[:, self._order] - offset) * sign
            x = (z - self._pivot) * motion[1] + self._pivot + motion[0]
            kept.append(x[((x >= lower) & (x <= upper)).all(axis=1)])
            count, tried = count + len(kept[-1]), tried + tries
        return np.concatenate(kept)[: len(uniform)]


def seeded_by(uniform: Array) -> np.random.Generator:
    return np.random.default_rng([0, *(uniform.ravel()[:4] * 2**53).astype(np.int64)])
