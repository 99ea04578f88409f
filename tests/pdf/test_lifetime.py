"""`Decay`, its prompt limit and its acceptances."""

import math

import numpy as np
import pytest
import zfit
from reference import assert_close_to_peak, quadrature
from scipy import interpolate, stats
from zfit_tools import assert_gradient_is_right, round_trips

import zfit_keys as zk

TIME, SIGMA, PULL = zfit.Space("t", -0.5, 8), zfit.Space("sigma", 0, 0.2), zfit.Space("pull", -10, 10)
T = np.linspace(-0.5, 8, 2001)
EDGES = np.union1d(np.linspace(-0.5, 8, 171), [*np.linspace(-0.1, 0.1, 41), 0.3331])
GAUSS = zfit.pdf.Gauss(0, 0.05, zfit.Space("r", -0.5, 0.5))
SMEARED = stats.exponnorm(1.5 / 0.05, 0, 0.05).pdf


def assert_is(pdf, density, *given):
    points = np.column_stack([T, *(np.full_like(T, own) for own in given)])
    assert_close_to_peak(pdf.pdf(points), density(T) / quadrature(density, EDGES), 1e-4)


def assert_survives(pdf, points):
    for copy in round_trips(pdf):
        np.testing.assert_allclose(copy.pdf(points), pdf.pdf(points), rtol=1e-6)


def test_a_lifetime_is_one_sided_unless_told_otherwise():
    assert_is(zk.pdf.Decay(TIME, 1.5), lambda t: np.exp(-t / 1.5) * (t >= 0))
    assert_is(zk.pdf.Decay(TIME, 1.5, one_sided=False), lambda t: np.exp(-abs(t) / 1.5))
    assert_is(zk.pdf.Decay(TIME, 1.5, GAUSS), SMEARED)
    per_event = zk.pdf.Decay(TIME * SIGMA, 1.5, zfit.pdf.Gauss(0, 1, PULL), error="sigma")
    assert_is(per_event, SMEARED, 0.05)


@pytest.mark.parametrize(
    "function",
    [
        lambda t: t > 0.3331,
        lambda t: np.sqrt(np.maximum(t, 0)) / (1 + np.abs(t)),
        lambda t: 1e-9 * (1 + 5 * np.exp(-0.5 * ((t - 0.02) / 0.004) ** 2)),
        lambda t: 3,
    ],
)
def test_a_function_as_the_acceptance(function):
    pdf = zk.pdf.Decay(TIME, 1.5, GAUSS, function)
    assert_is(pdf, lambda t: SMEARED(t) * function(t))
    events = pdf.sample(20_000).numpy()[:, 0]
    assert np.all(function(events) > 0)
    early = float(pdf.integrate(zfit.Space("t", -0.5, 0.4))[0])
    assert early == pytest.approx(quadrature(pdf.pdf, EDGES[EDGES < 0.41]), abs=1e-5)
    assert np.mean(events < 0.4) == pytest.approx(early, abs=0.012)
    assert_survives(pdf, T[::100])


def test_a_spline_is_scipys_and_its_coefficients_are_found(rng):
    knots, truth = [0.0, 1, 3, 6], [0.1, 0.6, 1, 1.2, 1.0, 0.8]
    curve = interpolate.BSpline([0, 0, 0, *knots, 6, 6, 6], truth, 3)
    coefficients = [zfit.Parameter(f"c{index}", own, 0, 5) for index, own in enumerate(truth)]
    coefficients[2] = 1
    spline = zk.pdf.SplineAcceptance(TIME, knots, coefficients)
    assert_is(spline, lambda t: curve(np.clip(t, 0, 6)))
    pdf = zk.pdf.Decay(TIME, 1.5, GAUSS, spline)
    assert_is(pdf, lambda t: SMEARED(t) * curve(np.clip(t, 0, 6)))
    assert_survives(pdf, T[::100])
    t = rng.exponential(1.5, 50_000) + rng.normal(0, 0.05, 50_000)
    loss = zfit.loss.UnbinnedNLL(pdf, t[(1.2 * rng.random(len(t)) < curve(np.clip(t, 0, 6))) & (t < 8)])
    assert_gradient_is_right(loss)
    result = zk.studies.fit(loss)
    assert all(
        abs(value - truth[int(name[1])]) < 3 * result.errors[name] for name, value in result.values.items()
    )


def efficiency(t):
    return 0.1 + 0.9 / (1 + np.exp(-(t - 0.4) / 0.15))


def selected(rng, count, tau, sigma=0.0):
    t = rng.exponential(tau, count) + sigma * rng.normal(size=count)
    return t[(rng.random(count) < efficiency(t)) & (t < 8)]


def test_a_kernel_acceptance_is_the_efficiency_even_below_zero(rng):
    acceptance = zk.pdf.kernel_acceptance(selected(rng, 10**6, 1.2, 0.05), TIME, 1.2, resolution=GAUSS)
    t = np.array([-0.02, 0.02, 0.2, 0.4, 0.6, 1, 3, 7.5])
    ratio = np.asarray(acceptance.pdf(t)) / efficiency(t)
    assert ratio / ratio[-3] == pytest.approx(1, abs=0.08)
    assert quadrature(acceptance.pdf, EDGES) == pytest.approx(1, abs=1e-4)
    pdf = zk.pdf.Decay(TIME, 1.5, GAUSS, acceptance)
    assert_is(pdf, lambda t: SMEARED(t) * np.asarray(acceptance.pdf(t)))
    assert_survives(pdf, t)


def test_the_size_of_the_simulation_enters_the_error_of_the_lifetime(rng):
    """The fit compares two mean times, so each sample adds an error of one over the root of its size."""
    time, tau = zfit.Space("t", 0, 8), zfit.Parameter("tau", 1.4, 0.5, 3)
    simulated, data = selected(rng, 4000, 1.5), selected(rng, 16_000, 1.5)
    pdf = zk.pdf.Decay(time, tau, acceptance=zk.pdf.kernel_acceptance(simulated, time, 1.5))
    loss = zfit.loss.UnbinnedNLL(pdf, data)
    budget = zk.studies.systematics(loss, 25, smoothing=False)
    expected = budget.fit.errors["tau"] * math.sqrt(len(data) / len(simulated))
    assert budget.sample_size["acceptance"]["tau"] == pytest.approx(expected, rel=0.35)
    profiled = zk.studies.fit(zk.studies.profile_templates(loss))
    assert profiled.template_errors["acceptance"]["tau"] == pytest.approx(expected, rel=0.15)
    assert abs(profiled.values["tau"] - 1.5) < 3 * profiled.errors["tau"]


def test_a_prompt_component_is_the_resolution_itself(rng):
    pull = zk.pdf.Resolution(rng.standard_t(8, 5000), PULL, bias=0.1)
    pdf = zk.pdf.Decay(TIME * SIGMA, 0, pull, efficiency, error="sigma")
    for sigma in (0.011, 0.045, 0.2):

        def density(t, sigma=sigma):
            z = t / sigma - 0.1
            return pull.estimate.pdf(z) * (np.abs(z) <= 10) * efficiency(t)

        norm = quadrature(density, np.union1d(EDGES, np.clip(sigma * np.linspace(-9.9, 10.1, 400), -0.5, 8)))
        assert_close_to_peak(pdf.pdf(np.column_stack([T, sigma + 0 * T])), density(T) / norm, 1e-4)
    plain = zk.pdf.Decay(TIME, 0, GAUSS, efficiency)
    assert_is(plain, lambda t: stats.norm.pdf(t, 0, 0.05) * efficiency(t))
    assert_survives(plain, T[::100])
    assert (
        stats.kstest(zk.pdf.Decay(TIME, 0, GAUSS).sample(20_000)["t"], stats.norm(0, 0.05).cdf).pvalue > 1e-4
    )


def test_a_prompt_component_measures_the_resolution_that_it_shares(rng):
    sigma = zfit.Space("sigma", 0.02, 0.1)
    tau, scale, share = (
        zfit.Parameter(*own) for own in [("tau", 1.4, 1, 2), ("scale", 1, 0.5, 2), ("share", 0.5, 0, 1)]
    )
    errors = rng.uniform(0.02, 0.1, 10_000)
    common = {"resolution": zk.pdf.Resolution(rng.normal(size=50_000), PULL, scale=scale), "error": "sigma"}
    parts = [
        zk.pdf.Decay(TIME * sigma, own, **common, marginal=zk.pdf.Keys(errors, sigma)) for own in (0, tau)
    ]
    t = rng.exponential(1.5, 10_000) * (rng.random(10_000) < 0.4) + 1.2 * errors * rng.normal(size=10_000)
    loss = zfit.loss.UnbinnedNLL(zfit.pdf.SumPDF(parts, share), np.column_stack([t, errors])[t < 8])
    result = zk.studies.fit(loss)
    for name, truth in {"tau": 1.5, "scale": 1.2, "share": 0.6}.items():
        assert abs(result.values[name] - truth) < 3.5 * result.errors[name]
    drawn = parts[0].sample(20_000).numpy()
    assert np.std(drawn[:, 0] / drawn[:, 1]) == pytest.approx(result.values["scale"], rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: zk.pdf.Decay(TIME * SIGMA, 1), "only the decay time"),
        (lambda: zk.pdf.Decay(TIME, -1), "tau must be positive"),
        (lambda: zk.pdf.Decay(TIME, zfit.Parameter("tau", 0)), "tau must be positive"),
        (lambda: zk.pdf.Decay(TIME, 0), "needs a resolution"),
        (lambda: zk.pdf.Decay(zfit.Space("t", 1, 8), 0, GAUSS), "no prompt event"),
        (lambda: zk.pdf.Decay(TIME, 1, acceptance=[1, 2]), "must be a function"),
        (lambda: zk.pdf.Decay(TIME, 1, acceptance=np.sqrt), "it is nan at -0.4"),
        (lambda: zk.pdf.Decay(TIME, 1, acceptance=lambda t: t), "not negative"),
        (lambda: zk.pdf.Decay(TIME, 1, acceptance=math.exp), "must take a NumPy array"),
        (lambda: zk.pdf.Decay(TIME, 1, acceptance=lambda t: t > 9), "zero everywhere"),
        (lambda: zk.pdf.Decay(TIME, 1, acceptance=lambda t: t * 1e9 % 1), "too rough"),
        (lambda: zk.pdf.SplineAcceptance(TIME, [0, 1], [1, 1, 1]), "need 4 coefficients"),
        (lambda: zk.pdf.SplineAcceptance(TIME, [1, 0], [1] * 4), "ascending"),
        (lambda: zk.pdf.kernel_acceptance([100, 200], TIME, 1), "in its unit"),
        (lambda: zk.pdf.kernel_acceptance([-0.1, 1, 2], TIME, 1), "`resolution`"),
        (lambda: zk.pdf.kernel_acceptance([1, 2], TIME, 0), "tau must be positive"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(zk.InputError, match=message):
        make()
