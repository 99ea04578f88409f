"""`Response`, alone and as the resolution of other PDFs."""

import pickle

import numpy as np
import pytest
import response_cases as cases
import zfit
from scipy import stats
from zfit_tools import assert_gradient_is_right, round_trips

import zfit_keys as zk
from zfit_keys.model.cells import points_in
from zfit_keys.model.jets import SecondDerivatives
from zfit_keys.model.values import Values

TRUE, SEEN = zfit.Space("true", 0, 10), zfit.Space("seen", 1, 8)


def centre(z):
    return 0.95 * z + 0.1 * np.sin(z)


def width(z):
    return 0.1 + 0.03 * z


def passing(z):
    return 0.3 + 0.06 * z


def simulated(n, rng):
    generated = rng.uniform(0, 10, n)
    true = generated[rng.random(n) < passing(generated)]
    return true, rng.normal(centre(true), width(true)), generated


def observed(z, rng):
    z = z[(z < 10) & (rng.random(len(z)) < passing(z))]
    x = rng.normal(centre(z), width(z))
    return x[(x > 1) & (x < 8)]


@pytest.fixture(scope="module")
def response():
    true, seen, generated = simulated(30_000, np.random.default_rng(1))
    return zk.pdf.Response(true, seen, TRUE, generated=generated)


@pytest.fixture(scope="module")
def small():
    true, seen, generated = simulated(2_000, np.random.default_rng(2))
    return zk.pdf.Response(true, seen, TRUE, generated=generated, label="calorimeter")


def direct_sum(response, z, masses, x, bias=0.0, scale=1.0):
    """The estimated response, folded without any lattice and normalised on the even points x."""
    model = response.simulated
    position = model.shape.ridge(z)[0]
    rows = [model.density(z[i, None], p + (x - bias - p) / scale)[0] for i, p in enumerate(position)]
    folded = (masses * model.efficiencies(z)) @ np.array(rows)
    return folded / ((folded[1:] + folded[:-1]).sum() * (x[1] - x[0]) / 2)


def test_a_folded_spectrum_agrees_with_the_true_detector(response):
    z, x = np.linspace(0.0025, 9.9975, 2000), np.linspace(1, 8, 141)
    true = (np.exp(-0.3 * z) * passing(z)) @ stats.norm.pdf(x, centre(z)[:, None], width(z)[:, None])
    true /= (true[1:] + true[:-1]).sum() * 0.025
    folded = zk.pdf.Convolution(zfit.pdf.Exponential(-0.3, TRUE), response, SEEN)
    np.testing.assert_allclose(folded.pdf(x), true, rtol=0.04)


@pytest.mark.parametrize(("line", "bias", "scale"), [(1e-6, 0, 1), (0.01, 0.4, 0.6), (0.2, -0.1, 1.5)])
def test_a_line_of_any_width_agrees_with_a_direct_sum(response, line, bias, scale):
    pulls, x = np.linspace(-5, 5, 61), np.linspace(1, 8, 1401)
    moved = response.copy(bias=bias, scale=scale)
    folded = zk.pdf.Convolution(zfit.pdf.Gauss(4.321, line, TRUE), moved, SEEN)
    expected = direct_sum(response, 4.321 + line * pulls, stats.norm.pdf(pulls), x, bias, scale)
    np.testing.assert_allclose(folded.pdf(x), expected, atol=5e-4 * expected.max())
    assert float(folded.integrate((1, 4.2))[0]) == pytest.approx(
        expected[:641].sum() * 0.005 - expected[640] * 0.0025, abs=3e-4
    )


def test_a_theory_with_edges_and_a_formula_of_zfit(response):
    theory = zfit.pdf.SumPDF([zfit.pdf.Cauchy(5.0, 0.3, TRUE), zfit.pdf.Uniform(0.5, 2.0, TRUE)], 0.7)
    z, x = np.arange(0.01, 10, 0.02), np.linspace(1, 8, 351)
    peak = stats.cauchy(5, 0.3)
    masses = 0.7 * peak.pdf(z) / (peak.cdf(10) - peak.cdf(0)) + 0.3 * stats.uniform.pdf(z, 0.5, 1.5)
    folded, expected = zk.pdf.Convolution(theory, response, SEEN), direct_sum(response, z, masses, x)
    np.testing.assert_allclose(folded.pdf(x), expected, atol=1e-3 * expected.max())
    zfit.settings.set_seed(1)
    below = np.append(0, np.cumsum(expected[1:] + expected[:-1]) * 0.01)
    assert stats.kstest(folded.sample(5000)["seen"], lambda v: np.interp(v, x, below)).pvalue > 0.01


def spectrum_loss(response, rng, line=0.05, size=12_000):
    slope, position = zfit.Parameter("slope", -0.35, -2, -0.01), zfit.Parameter("position", 5.9, 5, 7)
    theory = zfit.pdf.SumPDF([zfit.pdf.Gauss(position, line, TRUE), zfit.pdf.Exponential(slope, TRUE)], 0.2)
    data = observed(np.append(rng.normal(6, line, size // 5), cases.falling(4 * size // 5, 0.4, rng)), rng)
    return zfit.loss.UnbinnedNLL(zk.pdf.Convolution(theory, response, SEEN), zfit.Data(data, obs=SEEN))


def test_the_profiled_errors_are_those_of_the_simulation(small):
    result = zk.fit(spectrum_loss(small, np.random.default_rng(3)), profile=True)
    for name, truth in (("slope", -0.4), ("position", 6.0)):
        assert abs(result.values[name] - truth) < 3 * result.errors[name]
    # Of the 1,200 pairs, all tell the position at the line if it is straight, and at least a tenth do anyway.
    errors = result.template_errors["calorimeter"]
    assert width(6) / np.sqrt(1200) < errors["position"] < width(6) / np.sqrt(120)
    # The efficiency's logarithm has a variance of about 1.2 for each generated event. Its slope is known
    # about as well as a straight line's over the whole range, and at worst as that over the data's.
    assert 0.7 / 2.9 < errors["slope"] / np.sqrt(1.2 / 2000) < 1 / 1.5
    assert pickle.loads(pickle.dumps(result)).errors == result.errors


@pytest.mark.parametrize("line", [0.05, 0.001])
def test_derivatives_with_a_floating_bias_and_scale(small, line):
    moving = small.copy(bias=zfit.Parameter("bias", 0.02), scale=zfit.Parameter("scale", 1.1, 0.5, 2))
    loss = zk.studies.profile_templates(spectrum_loss(moving, np.random.default_rng(4), line, 2000))
    standalone = loss.model[0].standalone()
    row, events = standalone.translator.row(), np.asarray(loss.data[0].value())
    row[row == 0] = 0.3
    places, density = tuple(range(len(row))), standalone.node.density(points_in(["seen"], events))

    def expansion(at):
        jet = density(Values(at[None], standalone.limits, frozenset(places))).log().summed()
        sums = SecondDerivatives(places, np.zeros((1, len(row), len(row))))
        jet.bend(np.ones((1, 1)), sums)
        return jet.value[0, 0], jet.slopes[0, :, 0], sums.matrix[0]

    step = 1e-4 * np.random.default_rng(1).normal(size=len(row))
    (_, gradient, hessian), ahead, behind = map(expansion, (row, row + step, row - step))
    assert (ahead[0] - behind[0]) / 2 == pytest.approx(gradient @ step, rel=1e-4)
    np.testing.assert_allclose((ahead[1] - behind[1]) / 2, hessian @ step, rtol=5e-3, atol=1e-7)


def test_zfit_can_differentiate_it(response):
    moving = response.copy(bias=zfit.Parameter("bias", 0.05), scale=zfit.Parameter("scale", 1.1))
    assert_gradient_is_right(spectrum_loss(moving, np.random.default_rng(5), size=500))


def test_one_simulation_in_two_channels_is_profiled_once(small):
    copy = next(round_trips(small))
    slope, rng = zfit.Parameter("slope", -0.3, -2, -0.01), np.random.default_rng(6)
    models = [zk.pdf.Convolution(zfit.pdf.Exponential(slope, TRUE), one, SEEN) for one in (small, copy)]
    halves = [observed(cases.falling(4000, 0.4, rng), rng) for _ in models]
    both = zk.fit(zfit.loss.UnbinnedNLL(models, halves), profile=True)
    whole = zfit.loss.UnbinnedNLL(models[0], np.concatenate(halves))
    assert list(both.template_errors) == ["calorimeter"]
    assert both.errors["slope"] == pytest.approx(zk.fit(whole, profile=True).errors["slope"], rel=1e-3)
    exact = zk.fit(zk.studies.profile_templates(whole, exact="calorimeter"))
    assert exact.errors["slope"] == pytest.approx(zk.fit(whole).errors["slope"], rel=1e-3)
    assert exact.small_templates == ("calorimeter",)

    bins = SEEN.with_binning(70)
    binned = zfit.loss.BinnedNLL(models[0].to_binned(bins), whole.data[0].to_binned(bins))
    found = zk.fit(binned, profile=True)
    assert found.values["slope"] == pytest.approx(both.values["slope"], abs=0.2 * both.errors["slope"])
    assert found.errors["slope"] == pytest.approx(both.errors["slope"], rel=0.05)


def test_toys_fluctuate_the_simulation(small):
    slope = zfit.Parameter("slope", -0.4, -2, -0.01)
    model = zk.pdf.Convolution(zfit.pdf.Exponential(slope, TRUE), small, SEEN)
    rng = np.random.default_rng(7)
    loss = zfit.loss.UnbinnedNLL(model, observed(cases.falling(8000, 0.4, rng), rng))
    exact_error = zk.fit(loss).errors["slope"]
    study = zk.studies.toys(zk.studies.profile_templates(loss), 24, seed=1)
    assert study.to_pandas()["value_slope"].std() > 1.2 * exact_error
    assert 0.65 < np.std(study.pulls("slope")) < 1.35


def test_weights_and_units_do_not_matter():
    true, seen, generated = simulated(3000, np.random.default_rng(8))
    x, curves = np.linspace(1, 8, 50), []
    for z_unit, x_unit, weight in ((1, 1, 1), (1e-9, 1e7, 1e-4)):
        true_obs, obs = zfit.Space("z", 0, 10 * z_unit), zfit.Space("x", x_unit, 8 * x_unit)
        response = zk.pdf.Response(
            true * z_unit, seen * x_unit, true_obs, np.full(len(true), weight), len(generated) * weight
        )
        theory = zfit.pdf.Gauss(5 * z_unit, z_unit, true_obs)
        curves.append(zk.pdf.Convolution(theory, response, obs).pdf(x * x_unit) * x_unit)
    np.testing.assert_allclose(*curves, rtol=2e-3)


def test_weights_change_the_response():
    """Weights of exp(pull / 2) move a Gaussian by half of its width."""
    rng = np.random.default_rng(9)
    true, pulls = rng.uniform(0, 10, 10_000), rng.normal(size=10_000)
    response = zk.pdf.Response(true, true + 0.2 * pulls, TRUE, np.exp(pulls / 2))
    line = zk.pdf.Convolution(zfit.pdf.Gauss(4, 1e-3, TRUE), response, SEEN)
    assert float(line.integrate((1, 4.1))[0]) == pytest.approx(0.5, abs=0.025)


def test_far_tails_and_failed_reconstructions():
    rng = np.random.default_rng(13)
    true = rng.uniform(0, 10, 10_000)
    seen = np.where(rng.random(10_000) < 0.02, -1e30, true + 0.1 * rng.standard_cauchy(10_000))
    with pytest.warns(zk.KeysWarning, match=r"2\d\d of 10000 pairs lie more than 1000 widths"):
        response = zk.pdf.Response(true, seen, TRUE)
    line = zk.pdf.Convolution(zfit.pdf.Gauss(4.5, 1e-3, TRUE), response, SEEN)
    assert float(line.integrate((4.4, 4.6))[0]) == pytest.approx(np.arctan(1) / np.arctan(35), abs=0.02)


def test_a_variation_by_weights():
    """At +1 the weights move a Gaussian by 0.3 widths, and tilt the efficiency by e^(0.05 z)."""
    rng, alpha = np.random.default_rng(14), zfit.Parameter("alpha", 0.0)
    true, pulls = rng.uniform(0, 10, 5000), rng.normal(size=5000)
    variation = zk.pdf.Variation(alpha, weights=(np.ones(5000), np.exp(0.3 * pulls + 0.05 * true)))
    response = zk.pdf.Response(true, true + 0.2 * pulls, TRUE, variations=[variation])
    lines = zfit.pdf.SumPDF([zfit.pdf.Gauss(place, 0.05, TRUE) for place in (3, 6)], 0.5)
    model, x, found = zk.pdf.Convolution(lines, response, SEEN), np.arange(1.005, 8, 0.01), {}
    for value in (-1, 0, 1):
        alpha.set_value(value)
        density = np.asarray(model.pdf(x))
        found[value] = np.array(
            [np.average(x, weights=density * (x < 4.5)), np.log(density[350:].sum() / density[:350].sum())]
        )
    np.testing.assert_allclose(found[-1], found[0], atol=1e-3)
    np.testing.assert_allclose(found[1] - found[0], [0.06, 0.15], rtol=0.15)
    for copy in round_trips(model):
        np.testing.assert_allclose(copy.pdf(x), density, rtol=1e-9)

    data = rng.normal(np.where(rng.random(3000) < 0.5, 3, 6), np.hypot(0.2, 0.05))
    loss = zfit.loss.UnbinnedNLL(model, data, constraints=zk.studies.unit_constraints(model))
    alpha.set_value(0.4)
    assert_gradient_is_right(loss)
    result = zk.fit(loss, profile=True)
    assert result.values["alpha"] < 3 * result.errors["alpha"]
    with pytest.raises(zk.InputError, match="needs a pair of `weights`"):
        zk.pdf.Response(true, true + pulls, TRUE, variations=[zk.pdf.Variation(alpha, rate=(0.9, 1.1))])


def test_saving(small):
    folded, x = zk.pdf.Convolution(zfit.pdf.Gauss(5, 0.1, TRUE), small, SEEN), np.linspace(1, 8, 30)
    for copy in round_trips(folded):
        np.testing.assert_allclose(copy.pdf(x), folded.pdf(x), rtol=1e-9)


@pytest.fixture(scope="module")
def timing():
    rng = np.random.default_rng(10)
    true = rng.laplace(0, 2.5, 20_000)
    true = true[np.abs(true) < 20]
    return zk.pdf.Response(true, rng.normal(true, 0.3 + 0.04 * np.abs(true)), zfit.Space("true", -20, 20))


def test_decays_agree_with_a_direct_sum(timing):
    t, z = np.linspace(-8, 8, 321), np.arange(-11.98, 12, 0.04)
    obs = zfit.Space("t", -8, 8)
    expected = direct_sum(timing, z, np.exp(-z / 1.5) * (z > 0), t)
    np.testing.assert_allclose(zk.pdf.Decay(obs, 1.5, timing).pdf(t), expected, atol=1e-3 * expected.max())
    expected = direct_sum(timing, np.zeros(1), np.ones(1), t)
    np.testing.assert_allclose(zk.pdf.Decay(obs, 0, timing).pdf(t), expected, atol=1e-3 * expected.max())
    mixing = zk.pdf.CPDecay(obs * zfit.Space("tag", -1, 1), 1.5, 0.5, 0.7, resolution=timing)
    found = np.asarray(mixing.pdf(np.column_stack([t, np.ones(len(t))])))
    expected = direct_sum(timing, z, np.exp(-np.abs(z) / 1.5) * (1 + 0.7 * np.sin(0.5 * z)), t)
    np.testing.assert_allclose(found / found.sum(), expected / expected.sum(), atol=2e-5)


def test_a_profiled_lifetime(timing):
    rng, obs = np.random.default_rng(11), zfit.Space("t", -2, 8)
    true = rng.exponential(1.5, 20_000)
    t = rng.normal(true + 0.1, 0.3 + 0.04 * true)
    tau, bias = zfit.Parameter("tau", 1.2, 0.5, 3), zfit.Parameter("bias", 0, -1, 1)
    decay = zk.pdf.Decay(obs, tau, timing.copy(bias=bias))
    result = zk.fit(zfit.loss.UnbinnedNLL(decay, t[(t > -2) & (t < 8)]), profile=True)
    assert abs(result.values["tau"] - 1.5) < 3 * result.errors["tau"]
    assert abs(result.values["bias"] - 0.1) < 3 * result.errors["bias"]
    # The simulation knows its position near zero to about its width over the root of a few thousand events.
    assert 0.002 < result.template_errors["Response"]["bias"] < 0.012
    assert pickle.loads(pickle.dumps(result)).values == result.values


def test_a_theory_is_refused_where_nothing_was_simulated():
    rng = np.random.default_rng(12)
    true = rng.uniform(2, 10, 2000)
    true = true[(true < 5) | (true > 6)]
    response = zk.pdf.Response(true, rng.normal(true, 0.1), TRUE, label="tracker")
    with pytest.raises(
        zk.InputError, match=r"background has 5\d\.\d% .* from 0 to 1\.9.* tracker has no events"
    ):
        zk.pdf.Convolution(zfit.pdf.Exponential(-0.4, TRUE, label="background"), response, SEEN)
    with pytest.raises(zk.InputError, match=r"from 5\.0\d* to 5\.9"):
        zk.pdf.Convolution(zfit.pdf.Gauss(5.5, 0.01, TRUE), response, SEEN)
    with pytest.raises(zk.InputError, match="from 10 to 20"):
        zk.pdf.Convolution(zfit.pdf.Gauss(10, 1, zfit.Space("true", 0, 20)), response, SEEN)
    with pytest.raises(zk.InputError, match="has no events"):
        zk.pdf.Decay(zfit.Space("t", 0, 10), 1.5, response)
    with pytest.raises(zk.InputError, match="nothing is reconstructed in the range 100 to 200"):
        zk.pdf.Convolution(zfit.pdf.Gauss(3, 0.1, TRUE), response, zfit.Space("seen", 100, 200))
    with pytest.raises(zk.InputError, match="must be the whole resolution"):
        zk.pdf.Decay(
            zfit.Space("t", 0, 10), 1.5, zfit.pdf.SumPDF([response, zfit.pdf.Gauss(0, 1, TRUE)], 0.9)
        )
    allowed = zk.pdf.Convolution(zfit.pdf.Gauss(3, 0.1, TRUE), response, SEEN)
    assert float(allowed.integrate((1, 3))[0]) == pytest.approx(0.5, abs=0.05)


Z = np.linspace(0, 10, 200)


@pytest.mark.parametrize(
    ("true", "seen", "message"),
    [
        (Z, Z[1:], "must be pairs"),
        (Z, np.where(Z > 9, np.nan, Z), "the reconstructed values"),
        (Z, 2 * Z, "no spread"),
        (Z, np.ones(200), "no spread"),
        (Z, np.round(Z + 0.01 * np.sin(50 * Z)), "equal each other"),
        (Z, Z + np.sin(50 * Z) * (Z > 3), "equal the true ones"),
        (Z[::20], Z[::20] + np.sin(Z[::20]), "at least 50 effective pairs"),
        (np.ones(200), Z, "same true value"),
        (Z + 20, Z, "empty inside true_obs"),
        (np.column_stack([Z, Z]), Z, "one column"),
    ],
)
def test_bad_pairs(true, seen, message):
    with pytest.raises(zk.InputError, match=message):
        zk.pdf.Response(true, seen, TRUE)
