"""`CPDecay` with per-event errors, mistags, categories and an acceptance."""

import re

import numpy as np
import pytest
import zfit
from reference import assert_close_to_peak, box_quadrature, quadrature
from scipy import special, stats
from zfit_tools import assert_gradient_is_right, assert_recovers, round_trips

import zfit_keys as zk

DT, TAG, ERROR = zfit.Space("dt", -6, 10), zfit.Space("tag", -1, 1), zfit.Space("sigma", 0.1, 2)
ETA, CATEGORY, PULL = zfit.Space("eta", 0, 0.5), zfit.Space("category", 0.5, 3.5), zfit.Space("pull", -8, 8)
PHYSICS = {"tau": 1.5, "dm": 0.5, "S": 0.7, "C": 0.2}


def closed_form(t, tag, sigma, mistag, delta=0.0, one_sided=False, bias=0.0):
    """Exponentials smeared with a Gaussian, through the Faddeeva function."""

    def side(t, rate):
        return np.exp(-0.5 * (t / sigma) ** 2) * special.wofz(1j * (rate * sigma - t / sigma) / 2**0.5)

    t, rate, back = t - bias * sigma, 1 / 1.5 - 0.5j, not one_sided
    safe = lambda t, rate: np.where(  # noqa: E731
        t / sigma < 5, side(np.minimum(t, 5 * sigma), rate), 2 * np.exp(rate**2 * sigma**2 / 2 - rate * t)
    )
    even = safe(t, rate.real).real + back * safe(-t, rate.real).real
    wave = safe(t, rate) + back * np.conj(safe(-t, rate))
    return even * (1 - tag * delta) + tag * (1 - 2 * mistag) * (0.7 * wave.imag - 0.2 * wave.real)


@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.parametrize("sigma", [0.1, 0.37, 1.23, 2])
def test_a_per_event_error_against_the_closed_form(one_sided, sigma):
    pull = zfit.pdf.Gauss(-0.2, 1, PULL)
    pdf = zk.pdf.CPDecay(
        DT * TAG * ERROR, **PHYSICS, mistag=0.1, resolution=pull, error="sigma", one_sided=one_sided
    )
    t, tag = np.tile(np.linspace(-6, 10, 801), 2), np.repeat([-1.0, 1], 801)
    norm = 2 * quadrature(lambda u: closed_form(u, 0, sigma, 0, 0, one_sided, -0.2), np.linspace(-6, 10, 200))
    values = pdf.pdf(np.column_stack([t, tag, np.full(len(t), sigma)]))
    assert_close_to_peak(values, closed_form(t, tag, sigma, 0.1, 0, one_sided, -0.2) / norm, 1e-4)
    assert np.min(values) > 0


def test_calibration_categories_and_acceptance_against_the_closed_form(rng):
    time = zfit.Space("dt", 0.3, 10)
    acceptance = zfit.pdf.Chebyshev(time, [0.4, -0.3])
    p0, p1, differences = np.array([0.1, 0.25, 0.4]), np.array([1.1, 0.9, 0.5]), np.array([0.02, 0, -0.03])
    pdf = zk.pdf.CPDecay(
        CATEGORY * time * ETA * TAG,
        **PHYSICS,
        resolution=zfit.pdf.Gauss(0, 0.3, zfit.Space("r", -3, 3)),
        one_sided=True,
        acceptance=acceptance,
        category="category",
        eta="eta",
        mistag=p0,
        mistag_slope=p1,
        eta_mean=0.1,
        delta_mistag=differences,
        delta_mistag_slope=0.05,
    )
    category, t, eta, tag = (
        rng.integers(3, size=400),
        rng.uniform(0.3, 10, 400),
        rng.uniform(0.05, 0.5, 400),
        rng.integers(-1, 2, 400),
    )
    mistag, delta = p0[category] + p1[category] * (eta - 0.1), differences[category] + 0.05 * (eta - 0.1)
    norm = 2 * quadrature(
        lambda u: closed_form(u, 0, 0.3, 0, 0, True) * acceptance.pdf(u), np.linspace(0.3, 10, 50)
    )
    expected = closed_form(t, tag, 0.3, mistag, delta, True) * np.asarray(acceptance.pdf(t)) / norm
    assert_close_to_peak(pdf.pdf(np.column_stack([category + 1, t, eta, tag])), expected, 1e-4)


def test_an_acceptance_from_a_sample_in_a_lifetime_fit(rng):
    time, tau = zfit.Space("t", 0, 10), zfit.Parameter("tau", 1.2, 0.5, 3)
    accepted = lambda t: t[(rng.random(len(t)) < t**2 / (1 + t**2)) & (t < 10)]  # noqa: E731
    acceptance = zk.estimate(accepted(rng.uniform(0, 10, 400_000)), bounds=(0, 10))
    pdf = zk.pdf.CPDecay(time, tau=tau, one_sided=True, acceptance=acceptance)
    result = zk.studies.fit(zfit.loss.UnbinnedNLL(pdf, accepted(rng.exponential(1.5, 20_000))))
    assert abs(result.values["tau"] - 1.5) < 3 * result.errors["tau"]


@pytest.fixture
def full(rng):
    params = {
        name: zfit.Parameter(name, value, -2, 3)
        for name, value in {"tau": 1.5, "S": 0.7, "bias": -0.2}.items()
    }
    pull = zk.pdf.Resolution(rng.normal(size=5000), PULL, bias=params["bias"])
    marginal = zfit.pdf.ProductPDF(
        [zk.pdf.Keys(0.1 + 1.9 * rng.beta(2, 5, 5000), ERROR), zfit.pdf.Exponential(2, ETA)]
    )
    return zk.pdf.CPDecay(
        DT * TAG * ERROR * ETA,
        params["tau"],
        0.5,
        params["S"],
        resolution=pull,
        error="sigma",
        eta="eta",
        marginal=marginal,
    )


def test_fit_gradients_toys_and_serialisation(full):
    loss = zfit.loss.UnbinnedNLL(full, full.sample(30_000))
    study = zk.studies.toys(loss, 16, events=3000)
    assert all(
        abs(own["pull_mean"]) < 0.85 and 0.5 < own["pull_width"] < 1.5 for own in study.summary.values()
    )
    result = zk.studies.fit(loss)
    assert_recovers(
        {name: (result.values[name], result.errors[name]) for name in result.values},
        tau=1.5,
        S=0.7,
        bias=-0.2,
    )
    with zfit.param.set_values(list(loss.get_params()), [value + 0.1 for value in result.values.values()]):
        assert_gradient_is_right(loss)
    points = loss.data[0].value()[:20]
    for copy in round_trips(full):
        np.testing.assert_allclose(copy.pdf(points), full.pdf(points), rtol=1e-3)


def test_projection_and_integrals_of_the_joint_density(full):
    def at_time(t):
        return sum(
            box_quadrature(
                lambda p, q=q: full.pdf(np.column_stack([np.tile([t, q], (len(p), 1)), p])),
                [(0.1, 2), (0, 0.5)],
                40,
            )
            for q in (-1, 1)
        )

    projection = full.create_projection_pdf(obs=DT)
    np.testing.assert_allclose(projection.pdf(np.array([-1.0, 2])), [at_time(-1), at_time(2)], rtol=2e-4)
    early = zfit.Space("dt", -6, 1)
    expected = quadrature(projection.pdf, np.linspace(-6, 1, 15))
    assert float(full.integrate(early * TAG * ERROR * ETA)[0]) == pytest.approx(expected, rel=1e-5)
    assert np.mean(full.sample(40_000)["dt"] < 1) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("obs", "options", "message"),
    [
        (DT * TAG * ERROR, {}, "besides those named"),
        (DT * TAG * ERROR, {"error": "sigma"}, "resolution of the pull"),
        (DT * TAG * ETA, {"eta": "etta"}, "Did you mean 'eta'"),
        (DT * TAG, {"mistag_slope": 0.9}, "needs `eta`"),
        (DT * TAG, {"mistag": [0.1, 0.2]}, "needs `category`"),
        (DT * TAG * CATEGORY, {"category": "category", "mistag": [0.1, 0.2]}, "3 entries"),
        (DT * TAG * zfit.Space("c", 1, 3), {"category": "c"}, "half a unit"),
        (DT, {"acceptance": zfit.pdf.Uniform(0, 5, zfit.Space("t", 0, 5))}, "does not cover"),
        (DT * ETA, {"eta": "eta", "marginal": zfit.pdf.Uniform(0, 1, ERROR)}, "PDF of"),
    ],
)
def test_bad_input_is_named(obs, options, message):
    with pytest.raises(zk.InputError, match=message):
        zk.pdf.CPDecay(obs, **options)


def test_sampling_needs_the_marginal():
    with pytest.raises(zk.InputError, match="marginal"):
        zk.pdf.CPDecay(DT * TAG * ETA, eta="eta").sample(10)


def test_sampled_times_follow_each_events_error():
    errors = zfit.pdf.Gauss(1.3, 0.01, ERROR)
    pull = zfit.pdf.Gauss(0, 1, PULL)
    pdf = zk.pdf.CPDecay(
        zfit.Space("dt", -12, 30) * ERROR,
        1.5,
        resolution=pull,
        one_sided=True,
        error="sigma",
        marginal=errors,
    )
    assert stats.kstest(pdf.sample(50_000)["dt"], stats.exponnorm(1.5 / 1.3, 0, 1.3).cdf).pvalue > 1e-4


def test_integrals_over_three_per_event_observables(rng):
    error = zfit.Space("sigma", 0, 5)
    shapes = [zk.pdf.Keys(rng.gamma(12, 0.05, 5000), error), zk.pdf.Keys(rng.beta(8, 1.2, 5000) / 2, ETA)]
    marginal = zfit.pdf.ProductPDF([*shapes, zfit.pdf.Uniform(0.5, 3.5, CATEGORY)])
    rest, roles = TAG * error * ETA * CATEGORY, {"error": "sigma", "eta": "eta", "category": "category"}
    pdf = zk.pdf.CPDecay(
        zfit.Space("dt", -15, 15) * rest, resolution=zfit.pdf.Gauss(0, 1, PULL), marginal=marginal, **roles
    )
    assert float(pdf.integrate(zfit.Space("dt", 0, 15) * rest)[0]) == pytest.approx(0.5, abs=1e-4)


def test_generous_limits_on_the_error_do_not_wash_out_a_fast_oscillation(monkeypatch):
    def asymmetry(highest):
        obs = zfit.Space("t", -0.5, 10) * TAG * zfit.Space("sigma", 0, highest)
        pdf = zk.pdf.CPDecay(
            obs, S=1, dm=17.77, one_sided=True, resolution=zfit.pdf.Gauss(0, 1, PULL), error="sigma"
        )
        plus, minus = np.asarray(pdf.pdf(np.array([[4.5 * np.pi / 17.77, q, 0.045] for q in (1, -1)])))
        return (plus - minus) / (plus + minus)

    assert asymmetry(5) == pytest.approx(np.exp(-((17.77 * 0.045) ** 2) / 2), rel=2e-3)
    monkeypatch.setattr("zfit_keys.model.decay.tabulators.PerEventTabulator.most_cells", 2**10)
    with pytest.warns(zk.KeysWarning, match="too wide"):
        asymmetry(5)


def box_pull():
    return zfit.pdf.Uniform(-3, 3, zfit.Space("pull", -3, 3))


def smeared_by(pull):
    """Times, errors, and the density of a lifetime of 1.5 at each."""
    pdf = zk.pdf.Decay(zfit.Space("t", -7, 30) * zfit.Space("sigma", 0.3, 1.5), 1.5, pull, error="sigma")
    t, sigma = (own.ravel() for own in np.meshgrid(np.linspace(-7, 10, 401), np.linspace(0.3, 1.5, 53)))
    return t, sigma, np.asarray(pdf.pdf(np.column_stack([t, sigma])))


def test_a_narrow_pull_far_from_zero_is_followed_between_the_errors():
    t, sigma, density = smeared_by(zfit.pdf.Gauss(2, 0.2, PULL))
    expected = stats.exponnorm.pdf(t, 1.5 / (0.2 * sigma), 2 * sigma, 0.2 * sigma)
    assert_close_to_peak(density, expected, 2e-4)


def test_a_pull_with_hard_edges_says_how_accurate_the_density_is():
    with pytest.warns(zk.KeysWarning, match="between the per-event errors") as caught:
        t, sigma, density = smeared_by(box_pull())
    stated = float(re.search(r"only to (\S+)", str(caught.pop(zk.KeysWarning).message))[1])
    below = stats.expon(scale=1.5).cdf
    expected = (below(t + 3 * sigma) - below(t - 3 * sigma)) / (6 * sigma)
    assert stated == pytest.approx(np.abs(density - expected).max() / expected.max(), rel=0.3)


@pytest.mark.parametrize("lowest", [-7, -2, 0.5])
def test_a_prompt_component_with_hard_edges_is_normalised_at_every_error(lowest):
    pdf = zk.pdf.Decay(
        zfit.Space("t", lowest, 10) * zfit.Space("sigma", 0.3, 1.5), 0, box_pull(), error="sigma"
    )
    sigma = np.linspace(0.3, 1.5, 203)
    expected = 1 / (3 * sigma - np.maximum(lowest, -3 * sigma))
    assert np.asarray(pdf.pdf(np.column_stack([np.full(203, 0.6), sigma]))) == pytest.approx(expected, 5e-4)
