"""A multivariate estimate inside a TensorFlow graph.

NumPy does the work, and remembers it: until a parameter or the estimate changes, the same events and the
same limits cost one comparison.
"""

from __future__ import annotations

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import tensorflow as tf

from ...bridge.gradients import with_gradient
from ...density.arrays import Array
from ...pdf.numerics.tensors import Values, double
from .moved_model import MovedModel, at_rest
from .pieces import Pieces

_MOST_BYTES_REMEMBERED = 2**28
# The fewest are a density and its normalisation, each with its slopes.
_FEWEST_REMEMBERED, _MOST_REMEMBERED = 4, 4096
# Steps of the central differences, in kernel widths. Second differences need longer ones against rounding.
_STEPS = {1: 1e-3, 2: 0.03}
# The change of scale that counts as one kernel width.
_SCALE_UNIT = 0.1


class JointTemplate:
    """All axes here are in the order of the PDF's observables. `moves` has rows of shifts and scales."""

    def __init__(self, pieces: Pieces, pivot: Sequence[float]) -> None:
        self._pivot = pivot
        self._lock = threading.Lock()
        self.load(pieces)

    def load(self, pieces: Pieces) -> None:
        self._models = [MovedModel(model, pieces.order, self._pivot) for model in pieces.models]
        self._shares = np.array(pieces.shares)
        widths = [[model.bandwidth_range(axis)[0] for axis in pieces.order] for model in pieces.models]
        self._units = np.array([np.min(widths, axis=0), np.full(len(pieces.order), _SCALE_UNIT)])
        self._at_rest = at_rest(len(pieces.order))
        self._memory: OrderedDict[Hashable, tuple[Array, Array]] = OrderedDict()
        self._bytes = 0

    def reduced(
        self,
        fixed: Sequence[int],
        at: Values,
        lower: Values,
        upper: Values,
        moves: tf.Tensor | None = None,
        varying: Sequence[int] = (),
    ) -> tf.Tensor:
        """For each row of `at`, the values of the axes `fixed`: the integral over the rest of a box.

        Args:
            fixed: Ascending.
            at: Shape (n, len(fixed)).
            lower: The box's corner on the other axes.
            upper: Its other corner.
            moves: Shape (2, d).
            varying: Flat indices of the entries of `moves` that need a gradient.
        """
        moves = double(self._at_rest if moves is None else moves)
        inputs = [tf.stop_gradient(double(entry)) for entry in (at, lower, upper, moves)]

        def derivatives(order: int) -> tf.Tensor:
            compute = functools.partial(self._derivatives, order, tuple(fixed), list(varying))
            # The result depends on the loaded estimate; but a graph must be free to drop unused curvatures.
            found = tf.numpy_function(compute, inputs, tf.float64, stateful=order < 2)
            return tf.ensure_shape(found, [*[len(varying)] * order, at.shape[0]])

        if not varying:
            return derivatives(0)
        moving, slopes = tf.gather(tf.reshape(moves, [-1]), list(varying)), derivatives(1)

        def gradient(upstream: tf.Tensor) -> list[tf.Tensor]:
            linked = with_gradient(
                slopes, [moving], lambda own: [tf.reduce_sum(derivatives(2) * own, [1, 2])]
            )
            return [tf.linalg.matvec(linked, upstream)]

        return with_gradient(derivatives(0), [moving], gradient)

    def numpy_density(self, x: Array, moves: Array, norm: Array) -> Array:
        """Normalised on the boxes `norm`, of shape (boxes, d, 2)."""
        area = sum(
            self._derivatives(0, (), [], np.empty((1, 0)), lo, hi, moves)[0] for lo, hi in norm.swapaxes(1, 2)
        )
        return self._reduced(range(x.shape[1]), x, np.empty(0), np.empty(0), moves) / area

    def draw(
        self, uniform: tf.Tensor, lower: Values, upper: Values, moves: tf.Tensor | None = None
    ) -> tf.Tensor:
        """As many events in a box as `uniform` has rows; it seeds them."""
        inputs = [
            double(entry) for entry in (uniform, lower, upper, self._at_rest if moves is None else moves)
        ]
        return tf.ensure_shape(tf.numpy_function(self._drawn, inputs, tf.float64), [None, len(self._pivot)])

    def drawn_given(
        self, given: Sequence[int], at: Array, lower: Array, upper: Array, rng: np.random.Generator
    ) -> Array:
        """One event in the box for each row of `at`, the values of the axes `given`."""
        free = [axis for axis in range(len(self._pivot)) if axis not in given]
        choice = self._chosen_pieces(len(at), (given, at, lower[free], upper[free], self._at_rest), rng)
        events = np.empty((len(at), len(self._pivot)))
        for index, model in enumerate(self._models):
            events[choice == index] = model.drawn_given(given, at[choice == index], lower, upper, rng)
        return events

    def _drawn(self, uniform: Array, lower: Array, upper: Array, moves: Array) -> Array:
        rng, events = seeded_by(uniform), np.empty((len(uniform), len(self._pivot)))
        choice = self._chosen_pieces(len(uniform), ([], np.empty((1, 0)), lower, upper, moves), rng)
        for index, model in enumerate(self._models):
            chosen = choice == index
            events[chosen] = model.drawn(int(chosen.sum()), lower, upper, moves, rng)
        return events

    def _chosen_pieces(
        self, n: int, where: tuple[Sequence[int], Array, Array, Array, Array], rng: np.random.Generator
    ) -> Array:
        """For each of n events a piece, with the probabilities that the pieces have there."""
        if len(self._models) == 1:
            return np.zeros(n, int)
        masses = np.array([model.reduced(*where) for model in self._models]) * self._shares[:, None]
        cumulative = np.cumsum(masses, axis=0)
        return (cumulative[:-1] < rng.random(n) * cumulative[-1]).sum(axis=0)

    def _reduced(self, fixed: Sequence[int], at: Array, lower: Array, upper: Array, moves: Array) -> Array:
        return self._shares @ [model.reduced(fixed, at, lower, upper, moves) for model in self._models]

    def _derivatives(
        self,
        order: int,
        fixed: tuple[int, ...],
        varying: list[int],
        at: Array,
        lower: Array,
        upper: Array,
        moves: Array,
    ) -> Array:
        key = (order, fixed, *(array.tobytes() for array in (at[:2], lower, upper, moves)))
        function = functools.partial(self._reduced, fixed, at, lower, upper)
        with self._lock:
            if key not in self._memory or not np.array_equal(self._memory[key][0], at):
                self._remember(key, at.copy(), self._differences(function, moves, varying, order))
            self._memory.move_to_end(key)
            return self._memory[key][1].copy()

    def _remember(self, key: Hashable, at: Array, result: Array) -> None:
        self._bytes -= sum(array.nbytes for array in self._memory.pop(key, ()))
        self._memory[key] = at, result
        self._bytes += at.nbytes + result.nbytes
        while len(self._memory) > _FEWEST_REMEMBERED:
            if self._bytes <= _MOST_BYTES_REMEMBERED and len(self._memory) <= _MOST_REMEMBERED:
                break
            self._bytes -= sum(array.nbytes for array in self._memory.popitem(last=False)[1])

    def _differences(
        self, function: Callable[[Array], Array], moves: Array, varying: list[int], order: int
    ) -> Array:
        """The function of the moves, or its first or second derivatives by central differences."""
        if order == 0:
            return function(moves)
        rows = []
        for entry in varying:
            step = np.zeros(moves.shape)
            step.flat[entry] = _STEPS[order] * self._units.flat[entry]
            ahead = self._differences(function, moves + step, varying, order - 1)
            behind = self._differences(function, moves - step, varying, order - 1)
            rows.append((ahead - behind) / (2 * step.flat[entry]))
        return np.array(rows)


def seeded_by(uniform: Array) -> np.random.Generator:
    return np.random.default_rng([0, *(uniform.ravel()[:4] * 2**53).astype(np.int64)])
