"""The minimiser alone, on functions whose minimum and errors are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from zfit_keys.fitting.covariance import covariance_at
from zfit_keys.fitting.function import Function
from zfit_keys.fitting.search import minimise
from zfit_keys.model.blocks import Hessian, Layout
from zfit_keys.model.likelihood import Evaluation, Order


class KnownFunction:
    """Stands in for a likelihood. Its Hessian comes from differences of its gradient."""

    is_batch = False

    def __init__(self, both, lower, upper, unit):
        self.both, self.lower, self.upper, self.unit = both, lower, upper, unit
        self.model = SimpleNamespace(shape_places=range(len(lower)), coefficients=())

    def members(self, index):
        return self

    def __call__(self, rows, layout, order):
        assert (self.lower <= rows).all() and (rows <= self.upper).all()
        values, gradients = zip(*map(self.both, rows), strict=True)
        hessian = Hessian.zeros(layout, len(rows))
        if order >= Order.ROUGH:
            hessian.outer[:] = list(map(self.curvature, rows))
        return Evaluation(np.array(values, float), np.array(gradients, float), hessian)

    def curvature(self, x):
        steps = 1e-7 * np.maximum(np.abs(x), self.unit)
        changes = [np.subtract(self.both(x + move)[1], self.both(x - move)[1]) for move in np.diag(steps)]
        matrix = np.array(changes) / (2 * steps[:, None])
        return (matrix + matrix.T) / 2


def solved(both, start, lower=-np.inf, upper=np.inf, unit=1.0):
    start = np.array(start, dtype=float)
    lower, upper, layout = (
        lower + 0 * start,
        upper + 0 * start,
        Layout(tuple(range(len(start))), frozenset(), []),
    )
    function = Function(
        KnownFunction(both, lower, upper, unit), layout, start[None], lower[None], upper[None]
    )
    with np.errstate(all="ignore"):
        minimum = minimise(function, start, np.full(len(start), 0.01))
    assert not minimum.problem
    covariance = covariance_at(minimum)
    return minimum, covariance, np.sqrt(np.diag(covariance.reported))


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_a_parabola_in_a_box_in_any_units(seed, size):
    rng = np.random.default_rng(seed)
    design, goal = rng.normal(size=(size + 2, size)), rng.normal(0, 3, size + 2)
    lower, upper = np.where(rng.random((2, size)) < 0.4, [[-np.inf], [np.inf]], [[-1], [1]])
    unit = 10.0 ** rng.integers(-9, 10, size)

    def both(x):
        residual = design @ (x / unit) - goal
        return residual @ residual / 2, design.T @ residual / unit

    minimum, _, errors = solved(both, np.zeros(size), lower * unit, upper * unit, unit)
    right = optimize.lsq_linear(design, goal, (lower, upper), method="bvls")
    free = right.active_mask == 0
    assert minimum.point.x / unit == pytest.approx(right.x, abs=1e-3)
    assert list(minimum.pinned) == list(~free)
    expected = np.sqrt(np.diag(np.linalg.inv(design[:, free].T @ design[:, free])))
    assert (errors / unit)[free] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("start", [1e-3, 50, 1e7])
def test_a_count_from_far_away(start):
    minimum, _, errors = solved(lambda n: (n[0] - 400 * np.log(n[0]), 1 - 400 / n), [start])
    assert (minimum.point.x[0], errors[0]) == pytest.approx((400, 20), rel=1e-3)


def test_the_error_at_a_limit_is_where_the_function_has_risen_by_a_half():
    minimum, _, errors = solved(lambda x: ((x[0] + 2) ** 2 / 2, x + 2), [3], lower=0)
    assert minimum.point.x[0] == 0
    assert errors[0] == pytest.approx(np.sqrt(5) - 2, rel=1e-4)


def test_a_start_on_a_saddle():
    minimum, _, errors = solved(
        lambda x: (25 * (x[0] ** 2 - 1) ** 2 + x[1] ** 2 / 2, [100 * x[0] * (x[0] ** 2 - 1), x[1]]), [0, 0]
    )
    assert np.abs(minimum.point.x) == pytest.approx([1, 0], abs=1e-3)
    assert errors == pytest.approx([200**-0.5, 1], rel=0.01)


@pytest.mark.parametrize("seen", [[0, 1], [0.5, 1], [np.nan, np.nan]])
def test_a_gradient_that_is_missing_or_wrong_is_not_believed(seen):
    def both(x):
        residual = (x - [3, -1]) / [0.1, 2]
        return residual @ residual / 2, seen * residual / [0.1, 2]

    minimum, _, errors = solved(both, [0, 0])
    assert minimum.point.x == pytest.approx([3, -1], abs=2e-3)
    assert errors == pytest.approx([0.1, 2], rel=0.01)


def test_kinks_give_the_median_and_its_error(rng):
    x = rng.laplace(size=40_001)
    minimum, _, errors = solved(lambda m: (np.abs(x - m).sum(), [np.sign(m - x).sum()]), [0.3])
    assert minimum.point.x[0] == pytest.approx(np.median(x), abs=0.1 * errors[0])
    assert errors[0] == pytest.approx(len(x) ** -0.5, rel=0.15)


@given(st.floats(-3, 3), st.floats(4, 30), st.sampled_from([-1, 1]), st.sampled_from([-1, 0, 1]))
def test_a_start_on_a_kink_is_not_taken_for_the_minimum(kink, distance, side, sign_of_zero):
    def both(x):
        residual = x - [side * distance, 0]
        slope = kink * (np.sign(x[0]) or sign_of_zero)
        return residual @ residual / 2 + kink * abs(x[0]), residual + np.array([slope, 0])

    minimum, _, errors = solved(both, [0, 0])
    assert minimum.point.x == pytest.approx([side * (distance - kink), 0], abs=0.01)
    assert errors == pytest.approx([1, 1], rel=0.01)


@pytest.mark.parametrize("excess", np.linspace(-300, 300, 13))
@pytest.mark.parametrize("centre", [-0.4, 0.4])
def test_a_gradient_that_is_wrong_at_the_start_alone(centre, excess):
    def both(x):
        pull = (x - 5 - centre) / 0.04
        return pull @ pull / 2, pull / 0.04 + excess * (x == 5)

    minimum, _, errors = solved(both, [5], lower=4.2, upper=5.8)
    assert (minimum.point.x[0], errors[0]) == pytest.approx((5 + centre, 0.04), abs=4e-4)


def test_a_curved_valley_is_named_and_leaves_the_other_error_right():
    def both(x):
        residual, other = (x[0] * x[1] - 6) / 0.3, (x[2] - x[0] * x[1]) / 0.4
        pull = residual / 0.3 - other / 0.4
        return (residual**2 + other**2) / 2, [pull * x[1], pull * x[0], other / 0.4]

    _, covariance, errors = solved(both, [1, 2, 3])
    assert list(covariance.degenerate) == [True, True, False]
    assert errors == pytest.approx([np.inf, np.inf, 0.5], rel=1e-3)
