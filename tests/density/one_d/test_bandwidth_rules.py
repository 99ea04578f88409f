"""The closed-form rules, boundaries and kernels against plain sums."""

import copy

import numpy as np
import pytest
from reference import assert_close_to_peak, gaussian_sum, mirrored, quadrature
from scipy import stats

import zfit_keys as zk

X = np.linspace(0, 5, 401)


@pytest.fixture
def events(rng):
    return stats.truncexpon(5).rvs(400, random_state=rng)


@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-10), (False, 1e-4)])
class TestAgainstPlainSums:
    def test_fixed_is_silverman(self, events, exact, tolerance):
        factor = 0.7 * (4 / 3 / 400) ** 0.2 * events.std() / events.std(ddof=1)
        shape = zk.estimate(events, bandwidth="fixed", rho=0.7, exact=exact)
        assert_close_to_peak(shape.pdf(X), stats.gaussian_kde(events, factor)(X), tolerance)

    def test_adaptive_with_weights_and_mirrors(self, events, rng, exact, tolerance):
        weights = rng.uniform(0.2, 2, len(events))
        c = (4 / 3 * (weights**2).sum() / weights.sum() ** 2) ** 0.2
        sigma = np.sqrt(np.cov(events, aweights=weights, ddof=0))
        pilot = gaussian_sum(events, events, c * sigma, weights, mirrored(0, 5))
        expected = gaussian_sum(X, events, 0.6 * c * np.sqrt(sigma / pilot), weights, mirrored(0, 5))
        shape = zk.estimate(events, weights, (0, 5), "adaptive", rho=0.6, exact=exact)
        assert_close_to_peak(shape.pdf(X), expected, tolerance)

    def test_roofit_counts_the_mirrored_copies(self, events, exact, tolerance):
        c, sigma = (4 / 3 / 1200) ** 0.2, events.std()
        pilot = gaussian_sum(events, events, c * sigma, images=mirrored(0, 5)) / 3
        widths = np.maximum(c * np.sqrt(sigma / pilot / 12), c * sigma * np.sqrt(2) / 10)
        shape = zk.estimate(events, bounds=(0, 5), bandwidth="roofit", exact=exact)
        assert_close_to_peak(shape.pdf(X), gaussian_sum(X, events, widths, images=mirrored(0, 5)), tolerance)

    @pytest.mark.parametrize(
        ("boundary", "images"),
        [
            ("none", lambda t: [t]),
            (("reflect", "none"), lambda t: [t, -t]),
            (("none", "reflect"), lambda t: [t, 10 - t]),
            ("reflect", mirrored(0, 5)),
            ("periodic", lambda t: [t + 5 * k for k in range(-5, 6)]),
        ],
    )
    @pytest.mark.parametrize("width", [0.1, 3.0])
    def test_boundaries(self, events, boundary, images, width, exact, tolerance):
        def plain(x):
            return gaussian_sum(x, events, width, images=images)

        shape = zk.estimate(events, bounds=(0, 5), bandwidth=width, boundary=boundary, exact=exact)
        assert_close_to_peak(shape.pdf(X), plain(X) / quadrature(plain, np.linspace(0, 5, 41)), tolerance)

    def test_negative_weights_are_floored_then_normalised(self, exact, tolerance):
        centres, weights = np.array([1.0, 2.0, 3.0, 3.5]), np.array([1.0, -0.6, 1.0, 0.5])

        def floored(x):
            return np.maximum(gaussian_sum(x, centres, 0.3, weights), 0)

        shape = zk.estimate(centres, weights, bandwidth=0.3, exact=exact)
        expected = floored(X) / quadrature(floored, np.linspace(-2, 7, 9001))
        assert_close_to_peak(shape.pdf(X), expected, 1e-6 if exact else 1e-3)
        assert np.isfinite(shape.logpdf(X)).all()
        assert "floored" in shape.notes[0]


@pytest.mark.parametrize(
    ("kernel", "distribution"),
    [
        ("triangular", stats.triang(0.5, -1, 2)),
        ("epanechnikov", stats.beta(2, 2, -1, 2)),
        (zk.Kernel(lambda u: (1 - u * u) ** 2, name="biweight"), stats.beta(3, 3, -1, 2)),
    ],
)
def test_kernels_have_the_bandwidth_as_standard_deviation(events, kernel, distribution):
    stretch = 0.2 / distribution.std()
    u = (X[:, None] - events) / stretch
    exact = zk.estimate(events, bandwidth=0.2, kernel=kernel, exact=True)
    assert_close_to_peak(exact.pdf(X), distribution.pdf(u).mean(axis=1) / stretch, 1e-6)
    assert_close_to_peak(exact.cdf(X), distribution.cdf(u).mean(axis=1), 1e-6)
    assert_close_to_peak(zk.estimate(events, bandwidth=0.2, kernel=kernel).pdf(X), exact.pdf(X), 1e-3)


def test_exact_logarithm_does_not_underflow():
    shape = zk.estimate([0.0, 1.0], bandwidth=0.1, exact=True)
    assert shape.logpdf(50.0) == pytest.approx(stats.norm.logpdf(50, 1, 0.1) + np.log(0.5))


def test_rho_from_local_scale(events):
    assert zk.rho_from_local_scale(0.01, events) == pytest.approx(np.sqrt(0.01 / events.std()))


def test_merged_samples_weigh_by_cross_section_over_count(rng):
    first, second = rng.normal(-5, 1, 3000), rng.normal(5, 1, 200)
    by_content = zk.estimate(*zk.merge_samples([first, second], [1.0, 3.0]), bandwidth=0.3)
    assert by_content.cdf(0.0) == pytest.approx(0.25, abs=1e-4)
    preselected = zk.merge_samples([first, second], [1.0, 3.0], generated=[3000, 600])
    assert zk.estimate(*preselected, bandwidth=0.3).cdf(0.0) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("ndim", [1, 2])
def test_a_copy_on_a_worker_estimates_exactly_as_the_original(rng, ndim):
    shape = zk.estimate(rng.normal(size=(300, ndim)), bandwidth="adaptive")
    x = rng.normal(size=(20, ndim))
    original, copied = (zk.family(own, n=2, rng=1).members[0].pdf(x) for own in (shape, copy.deepcopy(shape)))
    np.testing.assert_array_equal(copied, original)
