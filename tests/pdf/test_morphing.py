import numpy as np
import pytest
import zfit
from reference import assert_close_to_peak, quadrature
from scipy import stats
from zfit_tools import assert_gradient_is_right, assert_recovers, fit, round_trips

import zfit_keys as zk

OBS = zfit.Space("m", 100, 160)
X = np.linspace(100, 160, 601)


def test_morph_passes_through_its_templates_and_stays_a_density(rng):
    shapes = [zk.estimate(rng.normal(mean, 3, 20_000), bounds=(100, 160)) for mean in (125, 126, 123.5)]
    alpha = zfit.Parameter("alpha", 0.3, -5, 5)
    pdf = zk.pdf.Morph(*shapes, alpha, OBS)
    for value, shape in zip((0, 1, -1), shapes, strict=True):
        assert_close_to_peak(pdf.pdf(X, params={"alpha": value}), shape.pdf(X), 1e-5)
    for value in (-4, -0.4, 0.5, 2.5):
        with alpha.set_value(value):
            assert quadrature(pdf.pdf, np.linspace(100, 160, 3001), 4) == pytest.approx(1, abs=1e-6)
            assert np.min(pdf.pdf(X)) > 0
    loss = zfit.loss.UnbinnedNLL(pdf, zfit.Data(rng.normal(125.6, 3, 3000), obs=OBS))
    for value in (0, 0.3, 1, -1.7):
        with alpha.set_value(value):
            assert_gradient_is_right(loss)
    assert_recovers(fit(loss), alpha=0.6)
    for restored in round_trips(pdf):
        assert np.asarray(restored.pdf(X)) == pytest.approx(np.asarray(pdf.pdf(X)))


def test_several_nuisance_parameters_add():
    def gauss(mean, sigma):
        return zfit.pdf.Gauss(mean, sigma, OBS)

    pdf = zk.pdf.Morph(
        gauss(125, 3),
        [gauss(125.1, 3), gauss(125, 3.1)],
        [gauss(124.9, 3), gauss(125, 2.9)],
        [0.5, -1.5],
        OBS,
    )
    assert_close_to_peak(pdf.pdf(X), stats.norm.pdf(X, 125.05, 2.85), 3e-3)


def test_interpolated_peak_moves(rng):
    masses, mass = [140, 110, 125], zfit.Parameter("mass", 118, 100, 150)
    pdf = zk.pdf.Interpolation([rng.normal(m, m / 70, 100_000) for m in masses], masses, mass, OBS)
    for value in (110, 117, 125, 133, 143):
        assert_close_to_peak(pdf.pdf(X, params={"mass": value}), stats.norm.pdf(X, value, value / 70), 0.025)
    assert_close_to_peak(pdf.pdf(X, params={"mass": 125}), pdf.parts[1].estimate.pdf(X), 1e-5)
    assert quadrature(pdf.pdf, X) == pytest.approx(1, abs=1e-8)
    loss = zfit.loss.UnbinnedNLL(pdf, zfit.Data(rng.normal(121, 121 / 70, 1000), obs=OBS))
    for value in (119, 125):
        with mass.set_value(value):
            assert_gradient_is_right(loss)
    assert_recovers(fit(loss), mass=121)
    for restored in round_trips(pdf):
        assert np.asarray(restored.pdf(X)) == pytest.approx(np.asarray(pdf.pdf(X)))
    with pytest.raises(zk.InputError, match="different masses"):
        zk.pdf.Interpolation(pdf.parts, [1, 1, 2], 1, OBS)


@pytest.mark.parametrize("side", [-1, 1])
def test_overflow_at_an_edge_is_not_continued_as_a_template_moves(rng, side):
    obs, x = zfit.Space("m", -30, 30), np.linspace(-30, 30, 3001)
    samples = [side * rng.normal(m, 1.85, 10_000).clip(None, 29.99) for m in (15, 25)]
    between = zk.pdf.Interpolation(samples, [15 * side, 25 * side], 20 * side, obs)
    for pdf in (between, zk.pdf.Keys(samples[1], obs, shift=-5 * side)):
        density = np.asarray(pdf.pdf(x))
        mean = np.average(x, weights=density)
        assert mean == pytest.approx(20 * side, abs=0.3)
        assert np.average((x - mean) ** 2, weights=density) ** 0.5 == pytest.approx(1.85, abs=0.5)
