"""The density of the standardised residual, whose logarithm is a spline that drifts with the true value.

It is fitted together with small changes of the ridge, so that one covariance holds all the errors.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError, warn
from ..arrays import Array
from ..splines.posterior import Posterior, error_directions
from ..splines.surface import cell_centres
from .pairs import Pairs
from .residuals import ResidualAxis
from .ridge import FREE, WAVES, Ridge

# The shape drifts with so many waves along the true value, each times so many along the residual.
_DRIFTS, _DRIFTING_WAVES = 8, 20
# The powers with which the variance of a wave falls with its frequency: in the mean shape, and in its drift.
_SHAPE_FALL, _DRIFT_FALL = 5, 3
_FREE_VARIANCE = 1e3
_CELLS = 256
# So many events are spread over the whole axis of the residual, and keep the tails above zero.
_TAIL_EVENTS = 0.5
_MOST_ERRORS = 80
# In widths. Values such as -999 for a failed reconstruction would leave too few knots for the core.
_FURTHEST = 1000
_MOST_ROUNDS, _MOST_HALVINGS, _SETTLED = 60, 30, 0.02
# In intervals of the residual's axis: the length over which the sizes of weights are averaged.
_WEIGHTS_WINDOW = 2.0


@dataclass(frozen=True, eq=False)
class Shape:
    """The spline's coefficients are a sum of terms, each a function of the true value times a profile.

    Attributes:
        profiles: Shape (profiles, B-splines). The last two move and widen the mean shape.
        amplitudes: One for each term.
        errors: Shape (terms, directions): independent changes of one standard deviation.
    """

    ridge: Ridge
    axis: ResidualAxis
    profiles: Array
    amplitudes: Array
    errors: Array

    @classmethod
    def fitted(cls, pairs: Pairs, ridge: Ridge) -> Shape:
        """The weights are in events."""
        position, width = ridge(pairs.true)
        residuals = (pairs.reconstructed - position) / width
        is_near = np.abs(residuals) < _FURTHEST
        if not is_near.all():
            warn(
                f"{np.count_nonzero(~is_near)} of {len(is_near)} pairs lie more than {_FURTHEST} widths "
                "from the others, and were left out of the response's shape"
            )
            pairs, residuals = Pairs(*(column[is_near] for column in pairs)), residuals[is_near]
        axis = ResidualAxis.around(residuals)
        sums, centres = _spline_sums(pairs, ridge, axis, residuals)
        waves, count = _waves(axis.size), axis.size - 1
        variances = np.append([_FREE_VARIANCE] * 2, 100 * np.arange(2.0, count) ** -_SHAPE_FALL)
        mean = _Fit(axis, sums.sum(axis=0)[None], np.ones((1, count)), waves, np.arange(count))
        histogram = np.log((sums.sum(axis=0) + _TAIL_EVENTS) / (axis.rule[1] @ axis.rule[2]))
        start = np.linalg.lstsq(waves.T, histogram - histogram.mean(), rcond=None)[0]
        amplitudes, variances = mean.solved(start, np.zeros(count), variances, [slice(2, count)])

        profiles = np.vstack([waves, _moving_profiles(axis, amplitudes @ waves)])
        factors, which = _terms(ridge, centres, axis)
        joint = _Fit(axis, sums, factors, profiles, which)
        frequencies = np.outer(np.arange(1.0, _DRIFTS + 1), np.arange(1.0, _DRIFTING_WAVES + 1)).ravel()
        variances = np.concatenate([variances, frequencies**-_DRIFT_FALL, *ridge.variances])
        # The ridge's priors are on its whole amplitudes, and these terms are changes of them.
        expected = np.concatenate([np.zeros(count + len(frequencies)), *(-part for part in ridge.amplitudes)])
        for first in (len(which) - 2 * WAVES - 1, len(which) - WAVES):
            line = slice(first, first + FREE)
            expected[line] = 0
            variances[line] = 1 / np.average(factors[:, line] ** 2, axis=0, weights=joint.sizes)
        groups = [slice(2, count), slice(count, count + len(frequencies))]
        start = np.pad(amplitudes, (0, len(which) - count))
        amplitudes, variances = joint.solved(start, expected, variances, groups)

        masses, excess = joint.masses(amplitudes)[0], _weight_sizes(pairs, axis, residuals)
        scatter = None if excess is None else joint.curvature(masses, excess)
        errors = error_directions(joint.curvature(masses), variances, _MOST_ERRORS, scatter)
        return cls(ridge, axis, profiles, amplitudes, errors)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Shape:
        start, step, intervals = arrays["residual_axis"].tolist()
        axis, ridge = ResidualAxis(start, step, int(intervals)), Ridge.from_arrays(arrays)
        return cls(ridge, axis, arrays["profiles"], arrays["amplitudes"], arrays["errors"])

    def arrays(self) -> dict[str, Array]:
        return {
            "residual_axis": np.array([self.axis.start, self.axis.step, self.axis.intervals]),
            "profiles": self.profiles,
            "amplitudes": self.amplitudes,
            "errors": self.errors,
            **self.ridge.arrays(),
        }

    def coefficients(self, true: Array) -> Array:
        """Shape (n, B-splines): those of the logarithm of the normalised density."""
        factors, which = _terms(self.ridge, true, self.axis)
        found = (factors * self.amplitudes) @ self.profiles[which] + self.axis.taper
        return found - self.axis.masses(found)[1]

    def changes(self, true: Array) -> Array:
        """Shape (directions, n, B-splines): the errors of the coefficients. They keep the integral."""
        factors, which = _terms(self.ridge, true, self.axis)
        changes = np.array([(factors * error) @ self.profiles[which] for error in self.errors.T])
        means = self.axis.masses(self.coefficients(true))[0] @ self.axis.rule[2]
        return changes - (changes * means).sum(axis=2, keepdims=True)


@dataclass(frozen=True, eq=False)
class _Fit:
    """The likelihood of the residuals, given the true values.

    Attributes:
        sums: Shape (cells, B-splines): over the pairs in each cell of the true value.
        factors: Shape (cells, terms).
        which: The profile of each term.
    """

    axis: ResidualAxis
    sums: Array
    factors: Array
    profiles: Array
    which: Array

    @property
    def sizes(self) -> Array:
        return self.sums.sum(axis=1)

    def masses(self, amplitudes: Array) -> tuple[Array, float]:
        """In each cell at the nodes of the residual, and the log likelihood."""
        coefficients = (self.factors * amplitudes) @ self.profiles[self.which]
        masses, logs = self.axis.masses(coefficients + self.axis.taper)
        return masses, float((self.sums * (coefficients - logs)).sum())

    def curvature(self, masses: Array, weights: Array | float = 1.0) -> Array:
        values = self.axis.rule[2] @ self.profiles.T
        centred = values - (masses @ values)[:, None]
        counts = masses * weights * self.sizes[:, None]
        covariances = (centred * counts[:, :, None]).swapaxes(1, 2) @ centred
        curvature = np.empty((len(self.which),) * 2)
        for profile in range(len(self.profiles)):
            rows = self.which == profile
            curvature[rows] = self.factors[:, rows].T @ (covariances[:, profile, self.which] * self.factors)
        return curvature

    def solved(
        self, amplitudes: Array, expected: Array, variances: Array, groups: Sequence[slice]
    ) -> tuple[Array, Array]:
        """By Newton's method, while the sizes of the groups' priors follow. Also gives their variances."""
        variances = variances.copy()
        masses, height = self.masses(amplitudes)
        for _ in range(_MOST_ROUNDS):
            excess = self.sums - self.sizes[:, None] * (masses @ self.axis.rule[2])
            slopes = (self.factors * (excess @ self.profiles.T)[:, self.which]).sum(axis=0)
            curvature, offsets = self.curvature(masses), amplitudes - expected
            found = Posterior.of(curvature, slopes + curvature @ offsets, variances)
            step = found.amplitudes - offsets
            change, before = step @ curvature @ step, height - offsets**2 @ (0.5 / variances)
            for _ in range(_MOST_HALVINGS):
                masses, height = self.masses(amplitudes + step)
                if height - (offsets + step) ** 2 @ (0.5 / variances) >= before:
                    break
                step /= 2
            else:
                step[:] = 0
                masses, height = self.masses(amplitudes)
            amplitudes = amplitudes + step
            for group in groups:
                growth = found.growth(variances, group)
                variances[group] *= growth
                change += np.log(growth) ** 2
            if change < _SETTLED:
                break
        if not np.isfinite(height) or change > 1 / _SETTLED:
            raise InputError(
                "no smooth response fits the pairs: look for spikes, and for weights that cancel"
            )
        return amplitudes, variances


def _waves(size: int) -> Array:
    """Rows of spline coefficients with a mean square of one: a line, a parabola, and ever shorter waves."""
    waves = np.linalg.svd(np.diff(np.eye(size), 3, axis=0))[2][::-1]
    waves[:3] = np.polynomial.legendre.legvander(np.linspace(-1, 1, size), 2).T
    return waves[1:] / np.sqrt((waves[1:] ** 2).mean(axis=1, keepdims=True))


def _moving_profiles(axis: ResidualAxis, coefficients: Array) -> Array:
    """How a log density changes as it is moved, and as it is widened."""
    nodes, _, splines = axis.rule
    falls = -np.gradient(splines @ coefficients, nodes)
    return np.linalg.lstsq(splines, np.column_stack([falls, falls * nodes]), rcond=None)[0].T


def _terms(ridge: Ridge, true: Array, axis: ResidualAxis) -> tuple[Array, Array]:
    """Shape (n, terms): each term's function of the true value. And the profile that it multiplies."""
    waves, count = ridge.axis.waves(true), axis.size - 1
    # Beyond the pairs, the errors stay as they are.
    inside = np.clip(true, ridge.axis.lo, ridge.axis.hi)
    moves = ridge.axis.position_terms(inside) * (ridge.unit / ridge(inside)[1])[:, None]
    drifts = waves[:, 1 : _DRIFTS + 1].repeat(_DRIFTING_WAVES, axis=1)
    drifting = np.tile(np.arange(_DRIFTING_WAVES), _DRIFTS)
    which = np.concatenate([np.arange(count), drifting, [count] * moves.shape[1], [count + 1] * WAVES])
    return np.hstack([np.ones((len(true), count)), drifts, moves, waves]), which


def _spline_sums(pairs: Pairs, ridge: Ridge, axis: ResidualAxis, residuals: Array) -> tuple[Array, Array]:
    """Of each B-spline in the cells that hold pairs, and the true values at those cells' centres."""
    cell = np.minimum(ridge.axis.stretched(pairs.true) * _CELLS, _CELLS - 1).astype(np.intp)
    first, values = axis.splines_at(axis.places(residuals))
    index = (cell * axis.size + first)[:, None] + np.arange(4)
    sums = np.bincount(index.ravel(), (values * pairs.weights[:, None]).ravel(), _CELLS * axis.size)
    sums = sums.reshape(_CELLS, axis.size)
    is_used = sums.sum(axis=1) > 0
    sums = sums[is_used]
    # Where weights cancel to less than nothing, the likelihood would have no maximum.
    added = np.maximum(-sums.sum(axis=0), 0) + np.where(axis.taper == 0, _TAIL_EVENTS / axis.size, 0)
    sums += np.outer(sums.sum(axis=1) / sums.sum(), added)
    return sums, ridge.axis.unstretched(cell_centres(_CELLS))[is_used]


def _weight_sizes(pairs: Pairs, axis: ResidualAxis, residuals: Array) -> Array | None:
    """Σw² / Σw near each node of the residual. None without weights."""
    if (pairs.weights == 1).all():
        return None
    interval = axis.places(residuals).astype(np.intp)
    distances = axis.places(axis.rule[0])[:, None] - np.arange(0.5, axis.intervals)
    window = np.exp(-0.5 * (distances / _WEIGHTS_WINDOW) ** 2)
    net, squares = (window @ np.bincount(interval, pairs.weights**power, axis.intervals) for power in (1, 2))
    return (squares + 1) / (np.maximum(net, np.sqrt(squares)) + 1)
