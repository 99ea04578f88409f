import numpy as np
import pytest
from scipy import stats
from shapes import SHAPES

import zfit_keys as zk


@pytest.mark.parametrize("n", [30, 3000])
def test_distance_and_probability_against_scipy(rng, n):
    own, other = rng.normal(size=n), rng.normal(0.03, size=n)
    shape = zk.estimate(own, bandwidth="fixed")
    for result, sample in ((zk.ks_test(shape, toys=0), own), (zk.ks_test(shape, other), other)):
        expected = stats.kstest(sample, shape.cdf)
        assert result.statistic == pytest.approx(expected.statistic, rel=1e-9)
        assert result.pvalue == pytest.approx(expected.pvalue, abs=2e-3)
        assert result.calibrated_pvalue is None and ("flatters" in repr(result)) == (sample is own)


def test_weights_count_as_repeats_in_the_distance_and_by_effective_size_in_the_probability(rng):
    shape, x, weights = zk.estimate(rng.normal(size=5000)), rng.normal(size=800), rng.integers(1, 5, 800)
    result = zk.ks_test(shape, x, 1e-6 * weights)
    assert result.statistic == pytest.approx(stats.kstest(np.repeat(x, weights), shape.cdf).statistic)
    size = round(weights.sum() ** 2 / (weights**2).sum())
    assert result.pvalue == pytest.approx(stats.kstwo.sf(result.statistic, size), abs=2e-3)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_calibrated_probability_is_uniform_or_conservative_and_the_plain_one_flatters(rng, weighted):
    truth, results = SHAPES["gauss"], []
    for _ in range(40):
        x = truth.sample(300, rng)
        weights = rng.exponential(size=300) - 0.1 if weighted else None
        results.append(zk.ks_test(zk.estimate(x, weights, truth.bounds, "fixed", 0.6), toys=39, rng=rng))
    calibrated = [result.calibrated_pvalue for result in results]
    assert stats.kstest(calibrated, "uniform", alternative="greater").pvalue > 0.01
    assert np.mean(calibrated) < 0.75 < 0.9 < np.mean([result.pvalue for result in results])


@pytest.mark.parametrize("ndim", [1, 2])
def test_the_calibrated_probability_shows_oversmoothing(rng, ndim):
    x = np.vstack([rng.normal(0.5, 0.01, (150, ndim)), rng.random((1000, ndim))])
    assert (
        zk.ks_test(zk.estimate(x, bounds=[(0, 1)] * ndim, bandwidth="fixed"), toys=19).calibrated_pvalue
        == 0.05
    )


@pytest.mark.parametrize("kind", ["rounded", "large"])
def test_a_good_estimate_passes(rng, kind):
    x = np.round(rng.normal(0, 3, 3000)) if kind == "rounded" else rng.normal(size=400_000)
    assert zk.ks_test(zk.estimate(x), toys=19).calibrated_pvalue > 0.05
