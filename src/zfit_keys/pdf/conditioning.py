"""What PDFs share that are normalised anew for every value of some of their observables."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf
import zfit
from zfit.exception import SpecificFunctionNotImplemented
from zfit.pdf import BasePDF

from .._errors import InputError, unknown
from ..bridge.spaces import boxes, corners, hull
from ..density.arrays import Array
from .base import CallNorm, checked_pdf, has_limits
from .numerics.product_rule import AxisRule, product_nodes, weighted_nodes
from .numerics.tensors import Scalar, Values, are_constant, double, is_inside, total
from .projection import JointPDF

# By the places of observables in `obs`: a column of values, and the ends of a range.
Coordinates: TypeAlias = Mapping[int, tf.Tensor]
AxisRanges: TypeAlias = Mapping[int, tuple[Scalar, Scalar]]
Integrand: TypeAlias = Callable[[Coordinates, AxisRanges], tf.Tensor]

# Panels along each axis, for one, two and more axes: to follow p(x | y) in y, to follow a marginal that is
# summed once, and to follow one that is summed for every event.
_CONDITIONAL_PANELS, _FINE_PANELS, _PER_EVENT_PANELS = (64, 16, 6), (2048, 96, 16), (256, 32, 6)
_VALUES_AT_ONCE = 2**19


class NormPiece(NamedTuple):
    """A box of x in the normalisation range. It counts for y in the boxes `where`, or for all y."""

    ranges: AxisRanges
    where: Array | None


def checked_given(obs: zfit.Space, names: Sequence[str], marginal: BasePDF | None) -> list[int]:
    """The places in `obs` of the observables that are given, checked against their PDF."""
    for name in names:
        if name not in obs.obs:
            raise unknown("observable", name, obs.obs)
    if len(set(names)) < len(names) or len(names) >= obs.n_obs:
        raise InputError(f"the given observables must differ and leave at least one other: {list(names)}")
    if marginal is not None:
        if sorted(checked_pdf("marginal", marginal, None).obs) != sorted(names):
            raise InputError(f"marginal must be a PDF of {list(names)}, not of {list(marginal.obs)}")
        own = boxes(obs)[:, [obs.obs.index(name) for name in marginal.obs]]
        if not np.array_equal(np.unique(boxes(marginal.norm), axis=0), np.unique(own, axis=0)):
            raise InputError(
                "marginal must be normalised between the same limits as its observables have in obs"
            )
    return sorted(obs.obs.index(name) for name in names)


class ConditionedPDF(JointPDF):
    """p(x | y), times the PDF of y if there is one.

    Attributes:
        given_axes: The places of y in `obs`.
        marginal: The PDF of y, or None.
    """

    given_axes: list[int]
    marginal: BasePDF | None

    @property
    def conditional_on(self) -> set[str]:
        """The observables that the density is conditional on, for want of a marginal."""
        return set() if self.marginal is not None else {self.obs[axis] for axis in self.given_axes}

    @property
    def draws_directly(self) -> bool:
        return self.marginal is None or self._is_whole_space(self.norm)

    def draw_given(self, uniform: tf.Tensor, given: tf.Tensor) -> tf.Tensor:
        """An event in the normalisation range for each row of y."""
        raise NotImplementedError

    def box_integral(self, lower: Values, upper: Values) -> tf.Tensor:
        ranges = {axis: (lower[axis], upper[axis]) for axis in range(self.n_obs)}
        return tf.reshape(self._reduced({}, ranges), [])

    def _conditional(self, at: Coordinates, ranges: AxisRanges, norm: Sequence[NormPiece]) -> tf.Tensor:
        """p(x | y) normalised on `norm`, at y and some of x, integrated over `ranges` of the rest."""
        raise NotImplementedError

    def _quadrature_rule(self, axis: int) -> tuple[int, int]:
        """How many panels, and nodes in each, follow p(x | y) along a given axis."""
        return _for_axes(_CONDITIONAL_PANELS, len(self.given_axes)), 4

    @zfit.supports(norm=True)
    def _pdf(self, x: zfit.Data, norm: CallNorm) -> tf.Tensor:
        at = dict(enumerate(tf.unstack(x.value(), self.n_obs, axis=1)))
        if self.marginal is None:
            return self._conditional(at, {}, self._norm_pieces(norm))
        if not has_limits(norm) or self._is_whole_space(norm):
            return self._joint(at, {})
        return self._joint(at, {}) / self._normaliser(norm)

    @zfit.supports()
    def _partial_integrate(
        self, x: zfit.Data, limits: zfit.Space, norm: CallNorm, *, options: object
    ) -> tf.Tensor:
        lower, upper = corners(limits)
        ranges = {self.obs.index(name): (lower[place], upper[place]) for place, name in enumerate(limits.obs)}
        return self._reduced(
            {axis: x[name] for axis, name in enumerate(self.obs) if axis not in ranges}, ranges
        )

    @zfit.supports()
    def _sample(self, n: tf.Tensor, limits: zfit.Space) -> tf.Tensor:
        uniform = zfit.z.random.uniform((tf.reshape(n, []), self.uniforms_per_event))
        if self.marginal is None:
            return self.draw(uniform, *corners(limits))
        if not self._is_whole_space(limits):
            raise SpecificFunctionNotImplemented
        given = self.marginal.sample(n)
        return self.draw_given(uniform, tf.stack([given[self.obs[axis]] for axis in self.given_axes], axis=1))

    def _norm_pieces(self, norm: CallNorm) -> list[NormPiece]:
        limits = boxes(norm if has_limits(norm) else self.norm)
        free = [axis for axis in range(self.n_obs) if axis not in self.given_axes]
        distinct = np.unique(limits[:, free], axis=0)
        places = [limits[(limits[:, free] == own).all(axis=(1, 2))][:, self.given_axes] for own in distinct]
        # In an L-shaped space, for one, the range of x depends on y.
        same = all(np.array_equal(np.unique(own, axis=0), np.unique(places[0], axis=0)) for own in places)
        return [
            NormPiece(dict(zip(free, map(tuple, own.tolist()), strict=True)), None if same else where)
            for own, where in zip(distinct, places, strict=True)
        ]

    def _normalisation(self, at: Coordinates, norm: Sequence[NormPiece], integral: Integrand) -> tf.Tensor:
        """The integral over x at each y."""
        given = {axis: at[axis] for axis in self.given_axes}
        areas = [integral(given, piece.ranges) for piece in norm]
        if norm[0].where is None:
            return total(areas)
        y = tf.stack(list(given.values()), axis=1)[:, None]
        ends = [piece.where.T.swapaxes(1, 2) for piece in norm if piece.where is not None]
        counts = [tf.reduce_any(tf.reduce_all(is_inside(y, lo, hi), 2), 1) for lo, hi in ends]
        outside_all = ~functools.reduce(operator.or_, counts)
        return total(
            [tf.where(own | outside_all, area, double(0)) for own, area in zip(counts, areas, strict=True)]
        )

    def _joint(self, at: Coordinates, ranges: AxisRanges) -> tf.Tensor:
        density = self._conditional(at, ranges, self._norm_pieces(False))
        return density if self.marginal is None else density * self._marginal_at(at)

    def _marginal_at(self, at: Coordinates) -> tf.Tensor:
        assert self.marginal is not None
        names = self.marginal.obs
        columns = tf.stack([at[self.obs.index(name)] for name in names], axis=1)
        return self.marginal.pdf(zfit.Data.from_tensor(obs=names, tensor=columns, guarantee_limits=True))

    def _reduced(self, at: Coordinates, ranges: AxisRanges) -> tf.Tensor:
        """The joint density at some axes, integrated over the others; over given ones by quadrature."""
        summed = {axis: ranges[axis] for axis in self.given_axes if axis in ranges}
        rest = {axis: ends for axis, ends in ranges.items() if axis not in summed}
        if not summed:
            return self._joint(at, rest)
        if not at and self._is_whole(ranges):
            return double(1.0)
        nodes, weights, integrand = self._quadrature(summed)
        if not at:
            return tf.reduce_sum(weights * integrand(nodes, rest))
        return _summed_at_each(at, nodes, weights, lambda columns: integrand(columns, rest))

    def _is_whole(self, ranges: AxisRanges) -> bool:
        """True for all of y, and for the x on which the conditional is normalised."""
        pieces = self._norm_pieces(False)
        if len(pieces) > 1 or len(self._given_boxes(self.given_axes)) > 1:
            return False
        whole = dict(enumerate(hull(self.space))) | dict(pieces[0].ranges)
        return all(are_constant(*ranges[axis]) and tuple(ranges[axis]) == whole[axis] for axis in whole)

    def _is_whole_space(self, space: zfit.Space) -> bool:
        limits = boxes(space)
        return len(limits) == 1 and self._is_whole(dict(enumerate(limits[0])))

    def _given_boxes(self, axes: Sequence[int]) -> Array:
        return np.unique(boxes(self.space)[:, list(axes)], axis=0)

    def _quadrature(self, ranges: AxisRanges) -> tuple[Coordinates, tf.Tensor, Integrand]:
        """Nodes and weights along given axes, and what to sum over them."""
        rules, limits = {}, hull(self.space)
        for axis, (lo, hi) in ranges.items():
            panels, order = self._quadrature_rule(axis)
            rules[axis] = AxisRule(np.linspace(*limits[axis], panels + 1), lo, hi, order)
        if self.marginal is None:
            # An average: ProductPDF divides by the whole integral, and must leave a conditional as it is.
            nodes, weights = product_nodes(rules, {})
            volume = np.ptp(self._given_boxes(list(rules)), axis=2).prod(axis=1).sum()
            return nodes, weights / volume, self._joint
        continuous = [axis for axis, rule in rules.items() if rule.order > 1]
        sums_all_given = len(rules) == len(self.given_axes)
        wanted = _for_axes(_FINE_PANELS if sums_all_given else _PER_EVENT_PANELS, len(continuous))
        parts = {axis: max(wanted // (len(rules[axis].edges) - 1), 1) for axis in continuous}
        if not sums_all_given:
            return *product_nodes(rules, parts), self._joint
        conditional = functools.partial(self._conditional, norm=self._norm_pieces(False))
        return *weighted_nodes(rules, parts, self._marginal_at), conditional


def _for_axes(choices: tuple[int, int, int], axes: int) -> int:
    return choices[min(max(axes, 1), len(choices)) - 1]


def _summed_at_each(
    at: Coordinates, nodes: Coordinates, weights: tf.Tensor, integrand: Callable[[Coordinates], tf.Tensor]
) -> tf.Tensor:
    """For each event, the weighted sum over the nodes; in batches, to bound the memory."""
    count, events = int(weights.shape[0]), tf.shape(next(iter(at.values())))[0]
    step = max(_VALUES_AT_ONCE // count, 1)

    # `map_fn` would rewrite the source of every function that the integrand calls.
    @tf.autograph.experimental.do_not_convert
    def batch(start: tf.Tensor) -> tf.Tensor:
        rows = tf.minimum(start + tf.range(tf.minimum(step, events)), events - 1)
        columns = {axis: tf.repeat(tf.gather(column, rows), count) for axis, column in at.items()}
        columns |= {axis: tf.tile(column, tf.shape(rows)) for axis, column in nodes.items()}
        return tf.linalg.matvec(tf.reshape(integrand(columns), [-1, count]), weights)

    sums = tf.map_fn(batch, tf.range(0, events, step), fn_output_signature=tf.float64, parallel_iterations=1)
    return tf.reshape(sums, [-1])[:events]
