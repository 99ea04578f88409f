"""Profiled fits of problems whose answer, with the templates' statistics, is known in closed form."""

import functools
import operator

import boost_histogram as bh
import numpy as np
import pytest
import zfit

import zfit_keys as zk
from zfit_keys.pdf import Convolution, Keys, Resolution
from zfit_keys.studies import fit, profile_templates

X = zfit.Space("x", -8, 8)


def shifted_loss(template, data, weights=None, data_weights=None):
    pdf = Keys(template, X, weights, shift=zfit.Parameter("shift", 0, -2, 2), label="peak")
    return zfit.loss.UnbinnedNLL(pdf, zfit.Data(data, obs=X, weights=data_weights))


def mean_and_error(x, weights=None):
    weights = np.ones(len(x)) if weights is None else weights
    mean = np.average(x, weights=weights)
    return mean, np.linalg.norm(weights * (x - mean)) / weights.sum()


def assert_difference_of_means(result, name, data, template, label="peak"):
    """The shift between two Gaussian samples. Each argument is a mean with its error."""
    error = np.hypot(data[1], template[1])
    assert result.valid
    assert result.values[name] == pytest.approx(data[0] - template[0], abs=0.5 * error)
    assert result.errors[name] == pytest.approx(error, rel=0.12)
    assert result.template_errors[label][name] == pytest.approx(template[1], rel=0.15)
    assert result.data_errors[name] == pytest.approx(data[1], rel=0.25)


def test_a_counting_experiment_with_a_sideband(rng):
    """The signal is flat in the lower half, so the yield is n₁ − n₂ m₁/m₂, as in two bins."""
    obs, sample = zfit.Space("x", 0, 2), rng.uniform(0, 2, 400)
    data = np.append(rng.uniform(0, 1, 500), rng.uniform(0, 2, 2000))
    signal = Keys(
        zk.estimate(rng.uniform(0, 1, 20_000), bounds=(0, 1)), obs, extended=zfit.Parameter("s", 300)
    )
    background = Keys(sample, obs, extended=zfit.Parameter("b", 2000), label="background")
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([signal, background]), data)
    result = fit(profile_templates(loss, exact=signal))
    (n1, n2), (m1, m2) = (np.histogram(own, [0, 1, 2])[0] for own in (data, sample))
    ratio = m1 / m2
    assert result.values["s"] == pytest.approx(n1 - n2 * ratio, abs=20)
    assert result.data_errors["s"] == pytest.approx(np.sqrt(n1 + n2 * ratio**2), rel=0.05)
    from_sample = n2 * ratio * np.sqrt(1 / m1 + 1 / m2)
    assert result.template_errors["background"]["s"] == pytest.approx(from_sample, rel=0.08)
    assert list(result.template_errors) == ["background"]


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_fraction_in_more_dimensions_has_the_error_of_a_linear_discriminant(rng, ndim):
    """Two Gaussians that lie close differ only by their means, so f = (x̄ − b̄) / (s̄ − b̄)."""
    obs = functools.reduce(operator.mul, (zfit.Space(name, -5, 5) for name in "xyz"[:ndim]))
    offset = 0.5 * np.eye(ndim)[-1]
    signal, background = (rng.normal(sign * offset, 1, (1000, ndim)) for sign in (1, -1))
    data = rng.normal(rng.choice([-1, 1], (3000, 1)) * offset)
    shapes = [Keys(own, obs, bandwidth=0.5) for own in (signal, background)]
    result = fit(
        profile_templates(zfit.loss.UnbinnedNLL(zfit.pdf.SumPDF(shapes, zfit.Parameter("f", 0.4)), data))
    )
    x, s, b = (own[:, -1].mean() for own in (data, signal, background))
    error = np.sqrt(1.25 / 3000 + 2 * 0.25 / 1000) / (s - b)
    assert result.values["f"] == pytest.approx((x - b) / (s - b), abs=0.6 * error)
    assert result.errors["f"] == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("kind", ["plain", "scattered", "negative", "tiny weights", "histogram", "loaded"])
def test_a_shift_is_the_difference_of_the_means(rng, tmp_path, kind):
    sample, data = rng.normal(size=1500), rng.normal(0.3, 1, 3000)
    weights = {
        "scattered": rng.lognormal(0, 0.6, 1500),
        "negative": np.where(rng.random(1500) < 0.12, -1.0, 1.0),
        "tiny weights": np.full(1500, 1e-7),
    }.get(kind)
    template = zk.estimate(sample, weights, bounds=(-8, 8))
    if kind == "histogram":
        template = bh.Histogram(bh.axis.Regular(40, -8, 8)).fill(sample)
    if kind == "loaded":
        template.save(tmp_path / "peak.keys")
        template = zk.load(tmp_path / "peak.keys")
    result = fit(profile_templates(shifted_loss(template, data)))
    assert_difference_of_means(result, "shift", mean_and_error(data), mean_and_error(sample, weights))


def test_weighted_data_in_any_unit(rng):
    sample, data, weights = rng.normal(size=1500), rng.normal(0.3, 1, 3000), rng.uniform(0, 2, 3000)
    small, large = (
        fit(profile_templates(shifted_loss(sample, data, None, unit * weights))) for unit in (1e-3, 50)
    )
    assert_difference_of_means(small, "shift", mean_and_error(data, weights), mean_and_error(sample))
    assert large.values["shift"] == pytest.approx(small.values["shift"], abs=1e-3)
    assert large.errors["shift"] == pytest.approx(small.errors["shift"], rel=1e-2)


def test_a_template_in_two_channels_counts_once(rng):
    """Each PDF is made from the array. As two templates, their error would be √2 times too small."""
    sample, data, shift = rng.normal(size=1000), rng.normal(0.3, 1, (2, 2000)), zfit.Parameter("shift", 0)
    models = [Keys(sample, X, shift=shift, label="peak") for _ in data]
    result = fit(profile_templates(zfit.loss.UnbinnedNLL(models, [zfit.Data(own, obs=X) for own in data])))
    assert [own.name for own in result.templates] == ["peak"]
    assert_difference_of_means(result, "shift", mean_and_error(data.ravel()), mean_and_error(sample))


def test_a_resolution_is_fitted_with_its_control_sample(rng):
    residuals, data = rng.normal(size=1000), rng.normal(0.3, np.hypot(1, 0.5), 3000)
    line = zfit.pdf.Gauss(zfit.Parameter("mass", 0, -2, 2), 0.5, X)
    model = Convolution(line, Resolution(residuals, zfit.Space("r", -6, 6), label="peak"), X)
    result = fit(profile_templates(zfit.loss.UnbinnedNLL(model, data)))
    assert_difference_of_means(result, "mass", mean_and_error(data), mean_and_error(residuals))


def test_a_shift_in_two_dimensions(rng):
    sample, data = rng.normal(size=(1000, 2)), rng.normal([0, 0.3], 1, (2000, 2))
    obs = X * zfit.Space("y", -8, 8)
    model = Keys(sample, obs, shift={"y": zfit.Parameter("shift", 0, -2, 2)}, label="peak")
    result = fit(profile_templates(zfit.loss.UnbinnedNLL(model, data)))
    assert_difference_of_means(result, "shift", mean_and_error(data[:, 1]), mean_and_error(sample[:, 1]))


def test_the_bias_of_smoothing_is_undone(rng):
    """A kernel of half the peak's width makes the template 12 % too wide."""
    sample, data = rng.normal(size=3000), rng.normal(size=6000)
    pdf = Keys(sample, X, scale=zfit.Parameter("scale", 1, 0.5, 2), bandwidth=0.5)
    loss = zfit.loss.UnbinnedNLL(pdf, data)
    ratio, error = data.std() / sample.std(), np.sqrt(1 / 6000 + 1 / 12_000)
    assert fit(loss).values["scale"] < ratio - 5 * error
    result = fit(profile_templates(loss))
    assert result.values["scale"] == pytest.approx(ratio, abs=0.6 * error)
    assert result.errors["scale"] == pytest.approx(error, rel=0.2)
