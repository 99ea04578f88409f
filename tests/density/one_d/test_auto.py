"""The automatic estimate: its accuracy, its symmetries, and samples that break other estimators."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_close_to_peak, quadrature
from scipy import stats
from shapes import SHAPES

import zfit_keys as zk

X = np.linspace(-4, 4, 801)


def distance(shape, x=X, truth=stats.norm.pdf):
    """The integrated absolute error."""
    return np.abs(shape.pdf(x) - truth(x)).mean() * np.ptp(x)


@pytest.mark.parametrize("name", SHAPES)
def test_beats_the_best_histogram_and_the_papers_rule(name, rng):
    truth, errors = SHAPES[name], []
    x = truth.grid()
    for _ in range(4):
        events = truth.sample(4000, rng)
        histograms = [np.histogram(events, 2**k, truth.bounds, density=True) for k in range(2, 10)]
        curves = [zk.estimate(events, None, truth.bounds, rule).pdf(x) for rule in ("auto", "adaptive")]
        curves += [heights[np.searchsorted(edges, x) - 1] for heights, edges in histograms]
        errors.append([truth.squared_error(curve) for curve in curves])
    auto, paper, *binned = np.mean(errors, axis=0)
    assert auto < paper
    assert auto < min(binned)


def test_keeps_the_slope_at_an_edge(rng):
    shape = zk.estimate(stats.truncexpon(5).rvs(50_000, random_state=rng), bounds=(0, 5))
    assert shape.pdf(0.0) == pytest.approx(1 / (1 - np.exp(-5)), rel=0.03)
    assert (shape.logpdf(0.01) - shape.logpdf(0.0)) / 0.01 == pytest.approx(-1, abs=0.2)


def test_widths_are_local_and_reported(rng):
    shape = zk.estimate(SHAPES["peak_on_slope"].sample(10_000, rng), bounds=(5000, 5600))
    assert shape.widths(5280.0) < 8 < 30 < shape.widths(5050.0)
    assert shape.boundary == ("slope", "slope")
    for text in (repr(shape), shape._repr_html_()):
        assert "effective 10,000" in text
        assert "slope" in text


def test_rho_scales_the_automatic_widths(rng):
    events = rng.normal(size=3000)
    plain, rough = zk.estimate(events), zk.estimate(events, rho=0.1)
    assert rough.widths(0.0) / plain.widths(0.0) == pytest.approx(0.1, rel=0.2)
    assert distance(rough) > distance(plain)


def test_periodic_joins_smoothly(rng):
    shape = zk.estimate(rng.vonmises(2.8, 3, 3000), bounds=(-np.pi, np.pi), boundary="periodic")
    left, right = shape.pdf([-np.pi, -np.pi + 1e-6]), shape.pdf([np.pi - 1e-6, np.pi])
    assert left[0] == pytest.approx(right[1], rel=1e-6)
    assert np.diff(left) == pytest.approx(np.diff(right), rel=1e-3)
    assert distance(shape, np.linspace(-np.pi, np.pi, 999), stats.vonmises(3, 2.8).pdf) < 0.05


@given(
    name=st.sampled_from(list(SHAPES)),
    unit=st.sampled_from([1e-12, 0.37, 1000.0, 1e15]),
    offset=st.floats(-1e3, 1e3),
    weight=st.sampled_from([1e-9, 1.0, 1e9]),
    bounded=st.booleans(),
)
def test_order_unit_offset_and_weight_scale_do_not_matter(name, unit, offset, weight, bounded):
    rng, truth = np.random.default_rng(5), SHAPES[name]
    events, weights, x = truth.sample(600, rng), rng.uniform(0.5, 1.5, 600), truth.grid(200)
    plain = zk.estimate(events, weights, truth.bounds if bounded else None)
    bounds = unit * (np.array(truth.bounds) + offset) if bounded else None
    moved = zk.estimate(unit * (events[::-1] + offset), weight * weights[::-1], bounds)
    assert_close_to_peak(unit * moved.pdf(unit * (x + offset)), plain.pdf(x), 1e-6)


class TestHardSamples:
    def test_sweights(self, rng):
        events = np.append(rng.normal(size=8000), rng.uniform(-5, 5, 12_000))
        weights = np.append(rng.normal(1, 0.6, 8000), rng.normal(0, 0.6, 12_000))
        assert np.mean(weights < 0) > 0.3
        shape = zk.estimate(events, weights, (-5, 5))
        assert distance(shape) < 0.05
        assert np.isfinite(shape.logpdf(np.linspace(-5, 5, 999))).all()

    def test_a_few_huge_weights(self, rng):
        weights = np.ones(10_000)
        weights[:5] = 300
        shape = zk.estimate(rng.normal(size=10_000), weights)
        assert distance(shape) < 0.2
        assert shape.pdf(X).max() < 0.5

    @pytest.mark.parametrize("step", [0.01, 0.25, 1.0])
    @pytest.mark.parametrize("n", [1000, 400_000])
    def test_rounded(self, step, n, rng):
        shape = zk.estimate(np.round(rng.normal(size=n) / step) * step)
        assert distance(shape) < (0.09 if n == 1000 else 0.025)
        assert f"rounded to a step of {step:g}" in shape.notes[0]

    def test_mostly_rounded(self, rng):
        events = rng.normal(size=10_000)
        events[:8000] = np.round(2 * events[:8000]) / 2
        assert distance(zk.estimate(events)) < 0.04

    def test_rounded_then_transformed(self, rng):
        shape = zk.estimate(np.log(rng.lognormal(3, 0.3, 20_000).round()))
        assert distance(shape, np.linspace(2, 4, 999), stats.norm(3, 0.3).pdf) < 0.04

    def test_repeated_events(self, rng):
        shape = zk.estimate(np.repeat(rng.normal(size=1000), 12))
        assert distance(shape) < 0.08
        assert "repeat" in shape.notes[0]

    @pytest.mark.parametrize("bounds", [None, (0, 30)])
    def test_mostly_tied(self, bounds, rng):
        shape = zk.estimate(np.append(np.zeros(8000), rng.gamma(4, size=2000)), bounds=bounds)
        assert shape.integrate((-0.15, 0.15)) == pytest.approx(0.8, abs=0.01)
        assert distance(shape, np.linspace(0.5, 12, 999), lambda x: 0.2 * stats.gamma.pdf(x, 4)) < 0.02
        assert "80.0% of the events are tied" in shape.notes[0]

    @pytest.mark.parametrize("outlier", [1e6, -1e6, 1e9])
    @pytest.mark.parametrize("n", [1000, 400_000])
    def test_an_outlier(self, outlier, n, rng):
        shape = zk.estimate(np.append(rng.normal(size=n), outlier))
        assert distance(shape) < (0.08 if n == 1000 else 0.01)
        assert np.isfinite(shape.logpdf([outlier / 2, outlier])).all()

    @pytest.mark.parametrize("share", [0.01, 0.3, 1.0])
    def test_a_very_narrow_peak(self, share, rng):
        events = np.where(rng.random(20_000) < share, rng.normal(0.3137, 1e-4, 20_000), rng.random(20_000))
        shape = zk.estimate(events, bounds=(0, 1))
        assert shape.pdf(0.3137) == pytest.approx(share * stats.norm.pdf(0, 0, 1e-4), rel=0.25)
        assert shape.integrate((0.31, 0.32)) == pytest.approx(share + 0.01 * (1 - share), abs=0.008)
        assert shape.pdf(np.linspace(0.35, 1, 500)) == pytest.approx(1 - share, abs=0.12)

    def test_a_large_offset(self, rng):
        events = rng.normal(size=5000)
        assert_close_to_peak(zk.estimate(events + 1e9).pdf(X + 1e9), zk.estimate(events).pdf(X), 1e-3)

    def test_single_precision_and_integers(self, rng):
        events = rng.normal(size=5000)
        assert_close_to_peak(zk.estimate(events.astype("f4")).pdf(X), zk.estimate(events).pdf(X), 1e-3)
        shape = zk.estimate(rng.poisson(30, 20_000).astype("u1"))
        assert shape.pdf(np.arange(15, 45) + 0.0) == pytest.approx(
            stats.poisson.pmf(range(15, 45), 30), abs=0.002
        )

    @pytest.mark.parametrize("bounds", [None, (-5, 5)])
    def test_ten_events(self, bounds, rng):
        shapes = [zk.estimate(rng.normal(size=10), bounds=bounds) for _ in range(30)]
        assert np.mean([distance(shape) for shape in shapes]) < 0.45
        assert max(shape.pdf(X).max() for shape in shapes) < 1.2
        assert quadrature(shapes[0].pdf, np.linspace(-100, 100, 2001)) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("offset", [1.5, 1.0, 0.3])
def test_a_region_of_negative_weight_leaves_its_neighbours_alone(rng, offset):
    x, grid = rng.normal(size=20_000), np.linspace(-4, 4, 801)
    truth = np.maximum(grid + offset, 0) * np.exp(-(grid**2) / 2)
    truth /= truth.sum() * 0.01
    assert np.abs(zk.estimate(x, x + offset).pdf(grid) - truth).max() < 0.06 * truth.max()


def test_a_peak_between_two_negative_regions_survives(rng):
    x, grid = rng.uniform(-3, 3, 50_000), np.linspace(-3, 3, 601)

    def height(at):
        return np.where(np.abs(at) < 0.2, 0.5, np.where(np.abs(at) < 1, -1, 1))

    found = zk.estimate(x, height(x), (-3, 3)).pdf(grid)
    assert np.abs(found - np.maximum(height(grid), 0) / 4.2).mean() < 0.01
    assert found[300] == pytest.approx(0.5 / 4.2, rel=0.15)


def test_open_tails_keep_falling(rng):
    logs = zk.estimate(rng.normal(size=5000)).logpdf(np.arange(4, 30))
    assert (np.diff(logs) < 0).all()
