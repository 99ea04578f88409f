"""The table is a density, and is the exact sum."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_close_to_peak, quadrature
from scipy import stats
from shapes import STANDARD

import zfit_keys as zk
from zfit_keys.estimates.estimate import model_of


def assert_agrees(fast, exact):
    assert_close_to_peak(fast, exact, 1e-4)
    visible = exact > 1e-6 * exact.max()
    assert np.abs(fast[visible] / exact[visible] - 1).max() < 0.01


@pytest.mark.parametrize("name", STANDARD)
@pytest.mark.parametrize("bandwidth", ["fixed", "adaptive", "roofit", "auto"])
@pytest.mark.parametrize("n", [12, 1500])
def test_table_agrees_with_the_exact_sum(name, bandwidth, n, rng):
    truth = STANDARD[name]
    events, x = truth.sample(n, rng), np.linspace(*truth.bounds, 1237)
    fast, exact = (zk.estimate(events, None, truth.bounds, bandwidth, exact=e) for e in (False, True))
    assert_agrees(fast.pdf(x), exact.pdf(x))
    assert np.abs(fast.cdf(x[::20]) - exact.cdf(x[::20])).max() < 2e-5


@pytest.mark.parametrize("kind", ["smooth", "weighted", "rounded", "outlier"])
def test_large_samples_agree_with_the_exact_sum(kind, rng):
    events = rng.normal(size=600_000)
    weights = rng.normal(1, 1, len(events)) if kind == "weighted" else None
    events = events.round(1) if kind == "rounded" else events
    events[0] = 1e6 if kind == "outlier" else 0
    x = np.linspace(-4, 4, 61) if kind == "weighted" else np.linspace(-5.5, 5.5, 91)
    fast, exact = (zk.estimate(events, weights, bandwidth=0.06, exact=e) for e in (False, kind != "weighted"))
    expected = exact.pdf(x)
    if kind == "weighted":
        expected = np.array([stats.norm.pdf(at, events, 0.06) @ weights for at in x]) / weights.sum()
    assert_agrees(fast.pdf(x), expected)


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(2, 300),
    bandwidth=st.sampled_from(["auto", "fixed", "adaptive", "roofit", 0.02, 40.0]),
    boundary=st.sampled_from(["auto", "reflect", "none", "periodic", ("none", "reflect")]),
    kernel=st.sampled_from(["gaussian", "gaussian", "triangular", "epanechnikov"]),
    signed=st.booleans(),
)
def test_every_setting_gives_a_density(seed, n, bandwidth, boundary, kernel, signed):
    rng = np.random.default_rng(seed)
    weights = np.append(n, rng.normal(0.5, 1, n - 1)) if signed else None
    shape = zk.estimate(2 + 3 * rng.beta(0.7, 4, n), weights, (2, 5), bandwidth, 1, boundary, kernel)
    knots = model_of(shape).table.curve.knots
    assert quadrature(shape.pdf, knots, 3) == pytest.approx(1, abs=1e-10)
    assert np.isfinite(shape.logpdf(np.linspace(2, 5, 3001))).all()
    assert shape.pdf([2 - 1e-9, 5 + 1e-9, -np.inf, np.inf]).tolist() == [0, 0, 0, 0]
    q = np.linspace(0, 1, 41)
    assert shape.cdf(shape.ppf(q)) == pytest.approx(q, abs=1e-10)
    assert shape.integrate((None, knots[9])) == pytest.approx(quadrature(shape.pdf, knots[:10], 3), abs=1e-10)


@pytest.mark.parametrize("bounds", [None, (0, None), (-np.inf, 30)])
@pytest.mark.parametrize("bandwidth", ["auto", "adaptive"])
@pytest.mark.parametrize("exact", [False, True])
def test_open_sides(bounds, bandwidth, exact, rng):
    shape = zk.estimate(rng.gamma(2, size=200), bounds=bounds, bandwidth=bandwidth, exact=exact)
    edges = np.linspace(max(shape.bounds[0], -90), min(shape.bounds[1], 90), 3601)
    edges = np.union1d(edges, model_of(shape).table.curve.knots)
    assert quadrature(shape.pdf, edges, 6) == pytest.approx(1, abs=1e-8)
    far = np.clip([-1e9, 1e9], *shape.bounds)
    assert np.isfinite(shape.logpdf(far)).all()
    assert shape.cdf([-np.inf, np.inf]) == pytest.approx([0, 1], abs=1e-12)
    assert shape.cdf(shape.ppf([0.01, 0.5, 0.99])) == pytest.approx([0.01, 0.5, 0.99], abs=1e-9)


def test_sampling_follows_the_cdf_and_the_seed(rng):
    shape = zk.estimate(STANDARD["peak_on_slope"].sample(2000, rng), bounds=(5000, 5600))
    drawn = shape.sample(50_000, rng=1)
    assert stats.kstest(drawn, shape.cdf).pvalue > 0.01
    assert np.array_equal(drawn, shape.sample(50_000, rng=1))


def test_results_have_the_shape_of_the_argument(rng):
    shape = zk.estimate(rng.normal(size=50))
    assert shape.pdf(np.zeros((2, 3))).shape == (2, 3)
    assert isinstance(shape.cdf(0.0), float)
    assert shape.pdf([]).shape == (0,)


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_exact_sum_never_holds_all_pairs(rng):
    shape = zk.estimate(rng.normal(size=5000), bandwidth="fixed", exact=True)
    assert peak_memory(lambda: shape.pdf(np.zeros(5000))) < 5000 * 5000 * 8 / 20


def test_import_does_not_load_tensorflow():
    code = "import sys, zfit_keys as zk; zk.estimate([1, 2, 4.5]); sys.exit('tensorflow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
