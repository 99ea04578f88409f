"""What PDFs share that are normalised anew for every value of some of their observables."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import zfit
from zfit.exception import SpecificFunctionNotImplemented

from .._errors import InputError, unknown
from .base import boxes, checked_pdf, corners, hull
from .product_rule import Panels, grid, weighted_grid
from .projection import JointPDF
from .spline import Tensor, double

Columns = Mapping[int, Tensor]
Ranges = Mapping[int, tuple[Any, Any]]
# By the number of axes: for a marginal that is summed once, and for one that is summed for every event.
_FINE_PANELS, _PANELS = {1: 2048, 2: 96}, {1: 256, 2: 32}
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

    def _smoothness(self, axis: int) -> tuple[int, int]:
        """How many panels, and nodes in each, follow p(x | y) along a given axis."""
        return {1: 64, 2: 16}.get(len(self._given), 6), 4

    @property
    def _bare_given(self) -> set[str]:
        """The observables that the density is conditional on, for want of a marginal."""
        return set() if self._marginal is not None else {self.obs[axis] for axis in self._given}

    @property
    def _draws_directly(self) -> bool:
        return self._marginal is None or self._is_whole_space(self.norm)

    def _norm_ranges(self, norm: Any) -> list[Ranges]:
        pieces = boxes(self.norm if norm is False or not norm.has_limits else norm).tolist()
        own = {tuple((a, tuple(box[a])) for a in range(self.n_obs) if a not in self._given) for box in pieces}
        return [dict(piece) for piece in sorted(own)]

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any) -> Tensor:
        at = {axis: x[axis] for axis in range(self.n_obs)}
        if self._marginal is None:
            return self._conditional(at, {}, self._norm_ranges(norm))
        return self._joint(at, {}) / (
            1.0 if norm is False or self._is_whole_space(norm) else self._normaliser(norm)
        )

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
        return density if self._marginal is None else density * self._marginal_at(at)

    def _marginal_at(self, at: Columns) -> Tensor:
        columns = tf.stack([at[self.obs.index(name)] for name in self._marginal.obs], axis=1)
        return self._marginal.pdf(
            zfit.Data.from_tensor(obs=self._marginal.obs, tensor=columns, guarantee_limits=True)
        )

    def _reduced(self, at: Columns, ranges: Ranges) -> Tensor:
        """The joint density at some axes, integrated over the others; over given ones by quadrature."""
        summed = [axis for axis in self._given if axis in ranges]
        rest = {axis: ends for axis, ends in ranges.items() if axis not in summed}
        if not summed:
            return self._joint(at, rest)
        if not at and self._is_whole(ranges):
            return double(1.0)
        nodes, weights, integrand = self._quadrature({axis: ranges[axis] for axis in summed})
        if not at:
            return tf.reduce_sum(weights * integrand(nodes, rest))
        count, sizes = int(weights.shape[0]), tf.shape(next(iter(at.values())))[0]
        step = max(_VALUES_AT_ONCE // count, 1)

        def batch(start: Tensor) -> Tensor:
            rows = tf.minimum(start + tf.range(tf.minimum(step, sizes)), sizes - 1)
            columns = {axis: tf.repeat(tf.gather(column, rows), count) for axis, column in at.items()}
            columns |= {axis: tf.tile(column, tf.shape(rows)) for axis, column in nodes.items()}
            return tf.linalg.matvec(tf.reshape(integrand(columns, rest), [-1, count]), weights)

        found = tf.map_fn(
            batch, tf.range(0, sizes, step), fn_output_signature=tf.float64, parallel_iterations=1
        )
        return tf.reshape(found, [-1])[:sizes]

    def _is_whole(self, ranges: Ranges) -> bool:
        """True for all of y, and for the x on which the conditional is normalised."""
        if any(tf.is_tensor(end) for ends in ranges.values() for end in ends):
            return False
        whole = {axis: tuple(ends) for axis, ends in enumerate(hull(self.space))} | dict(
            self._norm_ranges(False)[0]
        )
        return len(self._norm_ranges(False)) == 1 and all(
            tuple(ranges[axis]) == whole[axis] for axis in whole
        )

    def _is_whole_space(self, space: Any) -> bool:
        return space.has_limits and len(own := boxes(space)) == 1 and self._is_whole(dict(enumerate(own[0])))

    def _quadrature(
        self, ranges: Ranges
    ) -> tuple[dict[int, Tensor], Tensor, Callable[[Columns, Ranges], Tensor]]:
        """Nodes and weights along given axes, and what to sum over them."""
        axes, limits = {}, hull(self.space)
        for axis, (lo, hi) in ranges.items():
            panels, order = self._smoothness(axis)
            axes[axis] = Panels(np.linspace(limits[axis][0], limits[axis][1], panels + 1), lo, hi, order)
        if self._marginal is None:
            # An average: ProductPDF divides by the whole integral, and must leave a conditional as it is.
            nodes, weights = grid(axes, {})
            return nodes, weights / np.prod([np.ptp(limits[axis]) for axis in axes]), self._joint
        continuous = [axis for axis, own in axes.items() if own.order > 1]
        whole = len(axes) == len(self._given)
        wanted = (_FINE_PANELS if whole else _PANELS).get(len(continuous), 16 if whole else 6)
        parts = {axis: max(wanted // (len(axes[axis].edges) - 1), 1) for axis in continuous}
        if not whole:
            return *grid(axes, parts), self._joint
        conditional = functools.partial(self._conditional, norm=self._norm_ranges(False))
        return *weighted_grid(axes, parts, self._marginal_at), conditional

    @zfit.supports()
    def _sample(self, n: Tensor, limits: Any) -> Tensor:
        uniform = zfit.z.random.uniform((tf.reshape(n, []), self._uniforms_per_event))
        if self._marginal is None:
            return self._draw(uniform, *corners(limits))
        if not self._is_whole_space(limits):
            raise SpecificFunctionNotImplemented
        given = self._marginal.sample(n)
        return self._draw_given(uniform, tf.stack([given[self.obs[axis]] for axis in self._given], axis=1))
