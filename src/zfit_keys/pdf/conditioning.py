"""What PDFs share that are normalised anew for every value of some of their observables."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import zfit
from zfit.exception import SpecificFunctionNotImplemented

from .._errors import InputError, unknown
from .base import boxes, checked_pdf, corners
from .projection import JointPDF
from .spline import Tensor, clipped, double

Columns = Mapping[int, Tensor]
Ranges = Mapping[int, tuple[Any, Any]]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_PANELS = {1: 64, 2: 32}
_VALUES_AT_ONCE = 2**19


def given_axes(obs: Any, names: Sequence[str], marginal: Any) -> list[int]:
    """The places in `obs` of the observables that are given, checked against their PDF."""
    for name in names:
        if name not in obs.obs:
            raise unknown("observable", name, obs.obs)
    if len(set(names)) < len(names) or len(names) >= obs.n_obs:
        raise InputError(f"the given observables must differ and leave at least one other: {list(names)}")
    if marginal is not None and sorted(checked_pdf("marginal", marginal, None).obs) != sorted(names):
        raise InputError(f"marginal must be a PDF of {list(names)}, not of {list(marginal.obs)}")
    if marginal is not None and not np.array_equal(boxes(marginal.norm), boxes(obs.with_obs(marginal.obs))):
        raise InputError("marginal must be normalised between the same limits as its observables have in obs")
    return sorted(obs.obs.index(name) for name in names)


class ConditionedPDF(JointPDF):
    """p(x | y), times the PDF `_marginal` of y if there is one. The axes of y are `_given`."""

    _given: list[int]
    _marginal: Any

    def _conditional(self, at: Columns, ranges: Ranges, norm: Sequence[Ranges]) -> Tensor:
        """p(x | y) in the boxes `norm`, at y and some of x, integrated over `ranges` of the rest."""
        raise NotImplementedError

    def _draw_given(self, uniform: Tensor, given: Tensor) -> Tensor:
        """An event in the normalisation range for each row of y."""
        raise NotImplementedError

    def _panels(self, axis: int, count: int) -> int:
        """Into how many parts a quadrature cuts a given axis; about `count`."""
        return count

    def _norm_ranges(self, norm: Any) -> list[Ranges]:
        pieces = boxes(self.norm if norm is False or not norm.has_limits else norm).tolist()
        own = {tuple((a, tuple(box[a])) for a in range(self.n_obs) if a not in self._given) for box in pieces}
        return [dict(piece) for piece in sorted(own)]

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any) -> Tensor:
        at = {axis: x[axis] for axis in range(self.n_obs)}
        if self._marginal is None:
            return self._conditional(at, {}, self._norm_ranges(norm))
        return self._joint(at, {}) / (1.0 if norm is False or norm == self.norm else self._normaliser(norm))

    def _box_integral(self, lower: Tensor, upper: Tensor) -> Tensor:
        return tf.reshape(
            self._reduced({}, {axis: (lower[axis], upper[axis]) for axis in range(self.n_obs)}), []
        )

    @zfit.supports()
    def _partial_integrate(self, x: Any, limits: Any, norm: Any, *, options: Any) -> Tensor:
        lower, upper = corners(limits)
        ranges = {self.obs.index(name): (lower[place], upper[place]) for place, name in enumerate(limits.obs)}
        return self._reduced({a: x[name] for a, name in enumerate(self.obs) if a not in ranges}, ranges)

    def _joint(self, at: Columns, ranges: Ranges) -> Tensor:
        density = self._conditional(at, ranges, self._norm_ranges(False))
        if self._marginal is None:
            return density
        columns = tf.stack([at[self.obs.index(name)] for name in self._marginal.obs], axis=1)
        data = zfit.Data.from_tensor(obs=self._marginal.obs, tensor=columns, guarantee_limits=True)
        return density * self._marginal.pdf(data)

    def _reduced(self, at: Columns, ranges: Ranges) -> Tensor:
        """The joint density at some axes, integrated over the others; over given ones by quadrature."""
        summed = [axis for axis in self._given if axis in ranges]
        rest = {axis: ends for axis, ends in ranges.items() if axis not in summed}
        if not summed:
            return self._joint(at, rest)
        if not at and self._is_whole(ranges):
            return double(1.0 if self._marginal is not None else np.prod([np.ptp(ranges[a]) for a in summed]))
        nodes, weights = self._quadrature({axis: ranges[axis] for axis in summed})
        if not at:
            return tf.reduce_sum(weights * self._joint(nodes, rest))
        count, sizes = int(weights.shape[0]), tf.shape(next(iter(at.values())))[0]
        step = max(_VALUES_AT_ONCE // count, 1)

        def batch(start: Tensor) -> Tensor:
            rows = tf.minimum(start + tf.range(tf.minimum(step, sizes)), sizes - 1)
            columns = {axis: tf.repeat(tf.gather(column, rows), count) for axis, column in at.items()}
            columns |= {axis: tf.tile(column, tf.shape(rows)) for axis, column in nodes.items()}
            return tf.linalg.matvec(tf.reshape(self._joint(columns, rest), [-1, count]), weights)

        found = tf.map_fn(
            batch, tf.range(0, sizes, step), fn_output_signature=tf.float64, parallel_iterations=1
        )
        return tf.reshape(found, [-1])[:sizes]

    def _is_whole(self, ranges: Ranges) -> bool:
        if any(tf.is_tensor(end) for ends in ranges.values() for end in ends):
            return False
        return np.array_equal([[ranges[axis] for axis in range(self.n_obs)]], boxes(self.norm))

    def _quadrature(self, ranges: Ranges) -> tuple[dict[int, Tensor], Tensor]:
        nodes, weights = [], []
        for axis, (lo, hi) in ranges.items():
            panels, (start, end) = self._panels(axis, _PANELS.get(len(ranges), 6)), boxes(self.space)[0, axis]
            edges = clipped(double(np.linspace(start, end, panels + 1)), lo, hi)
            half = (edges[1:] - edges[:-1])[:, None] / 2
            nodes.append(tf.reshape(edges[:-1, None] + half * (1 + _NODES), [-1]))
            weights.append(tf.reshape(half * _WEIGHTS, [-1]))
        grid = [tf.reshape(column, [-1]) for column in tf.meshgrid(*nodes, indexing="ij")]
        product = functools.reduce(lambda a, b: tf.reshape(a[:, None] * b, [-1]), weights)
        return dict(zip(ranges, grid, strict=True)), product

    @zfit.supports()
    def _sample(self, n: Tensor, limits: Any) -> Tensor:
        uniform = zfit.z.random.uniform((tf.reshape(n, []), self._uniforms_per_event))
        if self._marginal is None:
            return self._draw(uniform, *corners(limits))
        if not np.array_equal(boxes(limits), boxes(self.norm)):
            raise SpecificFunctionNotImplemented
        given = self._marginal.sample(n)
        return self._draw_given(uniform, tf.stack([given[self.obs[axis]] for axis in self._given], axis=1))
