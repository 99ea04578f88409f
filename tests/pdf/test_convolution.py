import numpy as np
import pytest
import zfit
from reference import assert_close_to_peak, gaussian_sum, quadrature
from scipy import special, stats
from zfit_tools import assert_gradient_is_right, assert_recovers, fit, round_trips

import zfit_keys as zk


def gauss(mean, sigma, lo, hi):
    return zfit.pdf.Gauss(mean, sigma, zfit.Space("r", lo, hi))


def assert_matches(pdf, expected):
    lo, hi = (float(np.squeeze(side)) for side in pdf.space.v1.limits)
    x = np.linspace(lo, hi, 2001)
    assert_close_to_peak(pdf.pdf(x), expected(x) / quadrature(expected, x), 1e-4)


@pytest.mark.parametrize(("sigma", "gamma"), [(1, 1), (0.02, 2), (2, 0.02), (15, 1)])
def test_voigt_with_events_migrating_in(sigma, gamma):
    obs = zfit.Space("m", 85, 100)
    resolution = gauss(0.3, sigma, 0.3 - 7 * sigma, 0.3 + 11 * sigma)
    pdf = zk.pdf.Convolution(zfit.pdf.Cauchy(91, gamma, obs), resolution, obs)
    assert_matches(pdf, lambda x: special.voigt_profile(x - 91.3, sigma, gamma))


@pytest.mark.parametrize("sigma", [0.03, 0.5, 6])
@pytest.mark.parametrize("limits", [(-2, 10), (0.2, 10)])
def test_exponential_with_its_edge(sigma, limits):
    model = zfit.pdf.Exponential(-1 / 1.5, zfit.Space("t", 0, 80))
    pdf = zk.pdf.Convolution(model, gauss(0, sigma, -7 * sigma, 7 * sigma), zfit.Space("t", *limits))
    assert_matches(pdf, stats.exponnorm(1.5 / sigma, 0, sigma).pdf)


def test_support_marks_an_edge_that_coincides_with_the_fit_range():
    obs = zfit.Space("t", 0, 10)
    model, resolution = zfit.pdf.Exponential(-1 / 1.5, obs), gauss(0, 0.5, -4, 4)
    assert_matches(zk.pdf.Convolution(model, resolution, obs), stats.expon(0, 1.5).pdf)
    assert_matches(
        zk.pdf.Convolution(model, resolution, obs, support=(0, None)), stats.exponnorm(3, 0, 0.5).pdf
    )


def test_kernel_resolution_with_bias_and_scale(rng):
    residuals, obs = rng.gamma(2, 0.4, 300), zfit.Space("x", -3, 6)
    resolution = zk.pdf.Resolution(residuals, zfit.Space("r", -3, 9), bias=-0.2, scale=1.3, bandwidth=0.1)
    pdf = zk.pdf.Convolution(zfit.pdf.Gauss(0, 0.2, obs), resolution, obs)
    assert_matches(pdf, lambda x: gaussian_sum(x, 1.3 * residuals - 0.2, np.hypot(0.2, 0.13)))


def test_a_smeared_template_does_not_droop_at_the_fit_range(rng):
    obs = zfit.Space("x", 0, 1)
    pdf = zk.pdf.Convolution(zk.pdf.Keys(rng.uniform(size=20_000), obs), gauss(0, 0.03, -0.2, 0.2), obs)
    assert np.asarray(pdf.pdf(np.array([0.0, 1.0]))) == pytest.approx(1, abs=0.08)


def test_fit_sampling_and_round_trips(rng):
    obs = zfit.Space("t", -3, 12)
    rate, bias, scale = (zfit.Parameter(*a) for a in [("rate", -0.8), ("bias", 0.02), ("scale", 1.1, 0.5, 2)])
    resolution = zk.pdf.Resolution(rng.normal(0, 0.5, 50_000), zfit.Space("r", -5, 5), bias=bias, scale=scale)
    pdf = zk.pdf.Convolution(zfit.pdf.Exponential(rate, zfit.Space("t", 0, 40)), resolution, obs)
    data = zfit.Data(rng.exponential(1.5, 5000) + rng.normal(0.1, 0.6, 5000), obs=obs)
    loss = zfit.loss.UnbinnedNLL(pdf, data)
    assert_gradient_is_right(loss)
    assert_recovers(fit(loss), rate=-1 / 1.5, bias=0.1, scale=1.2)
    zfit.settings.set_seed(2)
    assert stats.ks_2samp(pdf.sample(20_000).numpy()[:, 0], data.numpy()[:, 0]).pvalue > 0.01
    for restored in round_trips(pdf):
        assert np.asarray(restored.pdf(data)) == pytest.approx(np.asarray(pdf.pdf(data)), rel=1e-12)
        assert len(restored.get_params()) == 3


def test_bad_arguments():
    obs = zfit.Space("x", 0, 1)
    with pytest.raises(zk.InputError, match="resolution must be an unbinned zfit PDF"):
        zk.pdf.Convolution(zfit.pdf.Gauss(0, 1, obs), np.ones(3), obs)
    with pytest.raises(zk.InputError, match="can reach the fit range"):
        zk.pdf.Convolution(zfit.pdf.Gauss(9, 1, zfit.Space("x", 8, 10)), gauss(0, 0.1, -1, 1), obs)
