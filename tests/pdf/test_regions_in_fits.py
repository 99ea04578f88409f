"""An efficiency, and a template on a curved region, in fits."""

import pickle

import numpy as np
import pytest
import zfit
from scipy import stats
from zfit_tools import assert_gradient_is_right, round_trips

import zfit_keys as zk

PLANE = zfit.Space("x", -1, 1) * zfit.Space("y", -1, 1)


def in_ring(points):
    return (np.hypot(*points.T) < 1) & (np.hypot(*points.T) > 0.3)


def flat_in_ring(n, rng):
    points = rng.uniform(-1, 1, (2 * n, 2))
    return points[in_ring(points)][:n]


def kept(points, chances, rng):
    return points[rng.random(len(points)) < chances]


def passing(points):
    return 0.5 + 0.3 * points[:, 0] - 0.15 * points[:, 1] ** 2


def polar_rule():
    """Exact for smooth functions on the ring."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    radius, angle = np.meshgrid(0.65 + 0.35 * nodes, np.arange(200) * np.pi / 100)
    points = np.column_stack([(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()])
    return points, (radius * 0.35 * weights * np.pi / 100).ravel()


class Sloped(zfit.pdf.ZPDF):
    """Like many amplitudes, it is not defined beyond the kinematic limit."""

    _N_OBS, _PARAMS = 2, ("slope",)

    def _unnormalized_pdf(self, x):
        return 1 + self.params["slope"] * x["x"] + 0 * (1 - x["x"] ** 2 - x["y"] ** 2) ** 0.5


def efficiency_of(n, rng):
    generated = flat_in_ring(n, rng)
    return zk.efficiency(kept(generated, passing(generated), rng), n, bounds=[(-1, 1)] * 2, region=in_ring)


@pytest.fixture(scope="module")
def efficiency():
    return efficiency_of(4000, np.random.default_rng(1))


def test_the_product_is_normalised_in_the_region(efficiency):
    pdf = zk.pdf.WithEfficiency(Sloped(obs=PLANE, slope=0.4), efficiency)
    points, weights = polar_rule()
    product = (1 + 0.4 * points[:, 0]) * efficiency(points)
    product /= product @ weights
    np.testing.assert_allclose(pdf.pdf(points), product, rtol=3e-4)
    assert np.all(np.asarray(pdf.pdf(np.array([[0, 0], [0.9, 0.9]]))) == 0)
    right = zfit.Space("x", 0, 1) * zfit.Space("y", -1, 1)
    share = product @ (weights * (np.sign(points[:, 0].round(9)) + 1) / 2)
    assert float(pdf.integrate(right)[0]) == pytest.approx(share, abs=5e-4)
    zfit.settings.set_seed(1)
    events = np.asarray(pdf.sample(4000).value())
    assert in_ring(events).all()
    assert stats.binomtest(int((events[:, 0] > 0).sum()), 4000, share).pvalue > 0.01


def test_a_narrow_line_in_one_dimension_and_angles_in_three():
    rng, x = np.random.default_rng(2), zfit.Space("x", 0, 1)
    generated = rng.random((6000, 3))
    passed = kept(generated, 0.2 + 0.6 * generated[:, 0], rng)
    line = zk.pdf.WithEfficiency(zfit.pdf.Gauss(0.3, 3e-4, x), zk.efficiency(passed[:, 0], bounds=(0, 1)))
    assert float(line.pdf([0.3])[0]) == pytest.approx(stats.norm.pdf(0, 0, 3e-4), rel=3e-4)

    solid = zk.efficiency(passed, bounds=[(0, 1)] * 3)
    theory = zfit.pdf.ProductPDF([zfit.pdf.Gauss(0.4, 0.3, zfit.Space(name, 0, 1)) for name in "xyz"])
    nodes, weights = np.polynomial.legendre.leggauss(14)
    points = np.stack(np.meshgrid(*[(nodes + 1) / 2] * 3), axis=-1).reshape(-1, 3)
    product = stats.norm.pdf(points, 0.4, 0.3).prod(axis=1) * solid(points)
    product /= product @ np.einsum("i,j,k", weights, weights, weights).ravel() / 8
    np.testing.assert_allclose(zk.pdf.WithEfficiency(theory, solid).pdf(points), product, rtol=3e-4)


def test_the_profiled_error_is_that_of_a_ratio_of_two_samples(efficiency):
    rng = np.random.default_rng(3)
    points = flat_in_ring(20_000, rng)
    data = kept(points, passing(points) * (1 + 0.4 * points[:, 0]) / 1.4, rng)
    pdf = zk.pdf.WithEfficiency(Sloped(obs=PLANE, slope=zfit.Parameter("slope", 0.2, -1, 1)), efficiency)
    loss = zfit.loss.UnbinnedNLL(pdf, zfit.Data(data, obs=PLANE))
    assert_gradient_is_right(loss)
    result = zk.fit(loss, profile=True)
    assert abs(result.values["slope"] - 0.4) < 3 * result.errors["slope"]

    # The efficiency's relative variance is (1 − ε) / (N ε), and it enters through the slope's score.
    nodes, weights = polar_rule()
    volumes, chances = weights / weights.sum(), passing(nodes)
    shares = volumes * chances * (1 + 0.4 * nodes[:, 0])
    shares /= shares.sum()
    scores = nodes[:, 0] / (1 + 0.4 * nodes[:, 0])
    scores -= shares @ scores
    variance = ((shares * scores) ** 2 * (1 - chances) / (4000 * volumes * chances)).sum()
    expected = np.sqrt(variance) / (shares @ scores**2)
    # The count of flat events is taken as Poisson's, so the error may be larger by 1 / √(1 − ε).
    assert 0.9 < result.template_errors["Efficiency"]["slope"] / expected < 1.6
    assert pickle.loads(pickle.dumps(result)).errors == result.errors
    assert result.goodness_of_fit().p_value > 0.001
    exact = zk.fit(zk.studies.profile_templates(loss, exact=efficiency))
    assert exact.errors["slope"] < 0.7 * result.errors["slope"]


def test_columns_are_matched_by_name_and_it_can_be_saved():
    rng = np.random.default_rng(4)
    generated = rng.uniform(-1, 1, (3000, 2))
    passed = kept(generated, passing(generated), rng)
    swapped = zk.efficiency({"y": passed[:, 1], "x": passed[:, 0]}, bounds=[(-1, 1)] * 2)
    theory = zfit.pdf.ProductPDF([zfit.pdf.Gauss(0, 1, zfit.Space(name, -1, 1)) for name in "xy"])
    pdf, points = zk.pdf.WithEfficiency(theory, swapped), np.array([[0.8, 0], [-0.8, 0]])
    right, left = np.asarray(pdf.pdf(points))
    assert right / left == pytest.approx(0.74 / 0.26, rel=0.2)
    for copy in round_trips(pdf):
        np.testing.assert_allclose(copy.pdf(points), [right, left], rtol=1e-9)


def test_an_efficiency_is_a_decays_acceptance():
    rng, time = np.random.default_rng(7), zfit.Space("t", 0, 6)
    generated, decays = rng.exponential(1.5, 3000), rng.exponential(1.5, 6000)
    generated, decays = generated[generated < 6], decays[decays < 6]
    passed, data = (kept(t, 0.2 + 0.1 * t, rng) for t in (generated, decays))
    efficiency = zk.efficiency(passed, generated, bounds=(0, 6))
    decay = zk.pdf.Decay(time, zfit.Parameter("tau", 1.5, 0.5, 4), acceptance=efficiency)
    t = np.arange(0.005, 6, 0.01)
    product = np.exp(-t / 1.5) * efficiency(t)
    for pdf in (decay, *round_trips(decay)):
        np.testing.assert_allclose(pdf.pdf(t), product / product.sum() / 0.01, rtol=3e-4)
    result = zk.fit(zfit.loss.UnbinnedNLL(decay, data), profile=True)
    # The simulation is half the size of the data, and binomial with about 0.6 of Poisson's variance.
    ratio = result.template_errors["Efficiency"]["tau"] / result.data_errors["tau"]
    assert ratio == pytest.approx(np.sqrt(2 * 0.6), rel=0.3)


def test_an_efficiency_that_does_not_suit_is_refused(efficiency):
    with pytest.raises(zk.InputError, match="has 2 dimension"):
        zk.pdf.WithEfficiency(zfit.pdf.Gauss(0, 1, zfit.Space("x", -1, 1)), efficiency)
    with pytest.raises(zk.InputError, match="same order and units"):
        zk.pdf.WithEfficiency(Sloped(obs=zfit.Space("x", 5, 6) * zfit.Space("y", -1, 1), slope=0), efficiency)
    with pytest.raises(zk.InputError, match=r"use zk\.efficiency"):
        zk.pdf.WithEfficiency(Sloped(obs=PLANE, slope=0), passing)


def ring_sample(n, slope, rng):
    points = flat_in_ring(3 * n, rng)
    return kept(points, (1 + slope * points[:, 0]) / 2, rng)[:n]


@pytest.fixture(scope="module")
def templates():
    rng = np.random.default_rng(5)
    return [zk.pdf.Keys(ring_sample(2000, slope, rng), PLANE, region=in_ring) for slope in (0.9, -0.9)]


def test_a_template_keeps_to_its_region(templates):
    pdf, (points, weights) = templates[0], polar_rule()
    assert np.asarray(pdf.pdf(points)) @ weights == pytest.approx(1, abs=1e-3)
    assert np.all(np.asarray(pdf.pdf(np.array([[0, 0], [0.9, 0.9]]))) < 1e-100)
    assert in_ring(np.asarray(pdf.sample(2000).value())).all()
    with pytest.raises(zk.InputError, match="region cannot be shifted"):
        pdf.copy(shift=[0.1, 0])
    x = np.array([-0.6, 0.0, 0.6])
    chords = 2 * np.sqrt(1 - x**2) - 2 * np.sqrt(np.maximum(0.09 - x**2, 0))
    projected = pdf.create_projection_pdf(obs=zfit.Space("x", -1, 1)).pdf(x)
    np.testing.assert_allclose(projected, chords * (1 + 0.9 * x) / (0.91 * np.pi), rtol=0.1)
    for copy in round_trips(pdf):
        np.testing.assert_allclose(copy.pdf(points[::50]), pdf.pdf(points[::50]), rtol=1e-9)


def test_templates_on_a_region_are_profiled(templates):
    rng = np.random.default_rng(6)
    data = np.vstack([ring_sample(3000, 0.9, rng), ring_sample(3000, -0.9, rng)])
    model = zfit.pdf.SumPDF(templates, zfit.Parameter("f", 0.4, 0, 1))
    loss = zfit.loss.UnbinnedNLL(model, zfit.Data(data, obs=PLANE))
    exact, profiled = zk.fit(loss), zk.studies.profile_templates(loss)
    result = zk.fit(profiled)
    assert abs(result.values["f"] - 0.5) < 3 * result.errors["f"]
    # Each template has two thirds of the events that it describes.
    assert result.errors["f"] / exact.errors["f"] == pytest.approx(np.sqrt(1 + 1.5), rel=0.2)
    points, weights = polar_rule()
    assert np.asarray(profiled.model[0].pdf(points)) @ weights == pytest.approx(1, abs=1e-3)
    assert in_ring(np.asarray(profiled.model[0].sample(500).value())).all()
    assert result.goodness_of_fit().p_value > 0.001
