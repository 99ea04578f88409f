"""The default smoothing of a resolution must not damp an oscillation that its core can resolve."""

import boost_histogram as bh
import numpy as np
import pytest
import zfit
from plain_likelihood import assert_derivatives_are_right

import zfit_keys as zk

CORE, FREQUENCY, SIZE = 0.045, 17.8, 10_000
SPACE = zfit.Space("r", -10, 10)
GRID = np.linspace(-10, 10, 40_001)


def amplitude(estimate):
    return estimate.pdf(GRID) @ np.cos(FREQUENCY * GRID) * (GRID[1] - GRID[0])


def residuals(kind, rng):
    core = rng.normal(0, CORE, SIZE)
    chance = rng.random(SIZE)
    values = {
        "outliers": np.where(chance < 0.01, rng.uniform(-10, 10, SIZE), core),
        "tails": np.where(chance < 0.3, rng.normal(0, 2, SIZE), core),
        "cauchy": CORE * rng.standard_cauchy(SIZE),
        "two_cores": np.where(chance < 0.5, core + 2 * np.pi / FREQUENCY, core),
    }[kind]
    return values[np.abs(values) < 9.9]


@pytest.mark.parametrize("kind", ["outliers", "tails", "cauchy", "two_cores"])
@pytest.mark.parametrize("form", ["plain", "weighted", "rounded", "histogram"])
def test_the_amplitude_is_that_of_the_residuals(kind, form):
    rng = np.random.default_rng(1)
    values = residuals(kind, rng)
    weights = rng.normal(1, 0.7, len(values)) if form == "weighted" else None
    given = {
        "rounded": np.round(values / 0.04) * 0.04,
        "histogram": bh.Histogram(bh.axis.Regular(500, -10, 10)).fill(values),
    }.get(form, values)
    estimate = zk.pdf.Resolution(given, SPACE, weights).estimate
    expected = np.average(np.cos(FREQUENCY * values), weights=weights)
    assert amplitude(estimate) == pytest.approx(expected, rel=0.012)


def test_a_bootstrap_refit_keeps_the_core_with_or_without_the_outlier():
    values = np.append(np.random.default_rng(2).normal(0, CORE, 2000), 9.0)
    estimate = zk.pdf.Resolution(values, SPACE).estimate
    widths = [member.widths(0.0) for member in zk.family(estimate, n=8)]
    assert widths == pytest.approx([estimate.widths(0.0)] * 8, rel=0.35)
    assert estimate.widths(0.0) < 0.1 * CORE


def test_a_thin_tail_has_no_holes():
    values = residuals("outliers", np.random.default_rng(3))
    density = zk.pdf.Resolution(values, SPACE).estimate.pdf(np.linspace(-9, 9, 2000))
    true_tail = 0.01 / 20
    assert density.min() > 0.01 * true_tail


def test_residuals_that_are_mostly_exactly_zero():
    rng = np.random.default_rng(4)
    values = np.where(rng.random(SIZE) < 0.8, 0, rng.normal(0, 1, SIZE))
    estimate = zk.pdf.Resolution(values, SPACE).estimate
    assert amplitude(estimate) == pytest.approx(np.cos(FREQUENCY * values).mean(), rel=0.03)


def test_the_rule_is_refused_in_two_dimensions():
    with pytest.raises(zk.InputError, match="one dimension"):
        zk.estimate(np.random.default_rng(5).normal(size=(100, 2)), bandwidth="robust")


@pytest.mark.parametrize("error", [None, "sigma"])
@pytest.mark.parametrize(("bias", "scale"), [(0, 1), (-2.1, 0.3), (1.3, 3.5)])
def test_the_derivatives_of_a_moving_resolution(rng, error, bias, scale):
    bias, scale = zfit.Parameter("bias", bias, -5, 5), zfit.Parameter("scale", scale, 0.1, 5)
    # It is far from zero at its limits, so that much of it leaves the lattice as it widens.
    resolution = zk.pdf.Resolution(rng.uniform(-1, 2, 300), zfit.Space("r", -1, 2), bias=bias, scale=scale)
    obs = zfit.Space("t", -4, 6) * zfit.Space("sigma", 0.5, 1) if error else zfit.Space("t", -4, 6)
    pdf = zk.pdf.Decay(obs, 1.5, resolution, one_sided=False, error=error)
    events = zfit.Data(rng.uniform([-4, 0.5], [6, 1], (50, 2))[:, : obs.n_obs], obs=obs)
    assert_derivatives_are_right(zfit.loss.UnbinnedNLL(pdf, events), step=1e-4, rel=1e-2)


def test_a_shift_is_called_bias(rng):
    with pytest.raises(zk.InputError, match="bias"):
        zk.pdf.Resolution(rng.normal(size=100), zfit.Space("r", -5, 5), shift=0.1)
