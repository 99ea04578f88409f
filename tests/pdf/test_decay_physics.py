"""ΔΓ and the asymmetries of `CPDecay`, against a sum over the flavours and quadrature over the true time."""

import numpy as np
import pytest
import zfit
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_close_to_peak, quadrature
from scipy import stats
from zfit_tools import assert_gradient_is_right, round_trips

import zfit_keys as zk

TAG, PULL = zfit.Space("tag", -1, 1), zfit.Space("pull", -8, 8)
B_S = {
    "tau": 1.5,
    "dm": 17.8,
    "S": 0.5,
    "C": -0.4,
    "dgamma": 0.3,
    "A_dgamma": -0.7,
    "production_asymmetry": 0.1,
}
TAGGING = {"mistag": 0.2, "delta_mistag": 0.04, "tag_efficiency": 0.6, "tag_efficiency_asymmetry": -0.15}


def true_rate(t, q, p):
    """Each flavour is produced, decays and is tagged in turn."""
    hyperbolic = np.cosh(p["dgamma"] * t / 2) + p["A_dgamma"] * np.sinh(p["dgamma"] * t / 2)
    oscillation = p["S"] * np.sin(p["dm"] * t) - p["C"] * np.cos(p["dm"] * t)
    rate = 0
    for flavour in (1, -1):
        efficiency = p["tag_efficiency"] * (1 + flavour * p["tag_efficiency_asymmetry"])
        wrong = p["mistag"] + flavour * p["delta_mistag"] / 2
        chance = {flavour: efficiency * (1 - wrong), -flavour: efficiency * wrong, 0: 1 - efficiency}[q]
        rate += (1 + flavour * p["production_asymmetry"]) * chance * (hyperbolic + flavour * oscillation)
    return np.exp(-np.abs(t) / p["tau"]) * rate


def smeared(rate, t, sigma):
    """One-sided, by Gauss–Legendre quadrature over the true time."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    lo, hi = np.maximum(t - 8 * sigma, 0)[:, None], np.maximum(t + 8 * sigma, 0)[:, None]
    true = lo + (hi - lo) * (1 + nodes) / 2
    return (rate(true) * stats.norm.pdf(t[:, None], true, sigma) * (hi - lo) / 2) @ weights


def normalised(density, q, edges):
    """The tagged events are normalised together. The untagged ones have half the area, as either tag has."""
    others = (q, -q)
    return lambda t: (
        density(t, q) / sum(quadrature(lambda u, own=own: density(u, own), edges, 6) for own in others)
    )


def turn_on(t):
    return 1 / (1 + np.exp(-(t - 0.4) / 0.1)) * (1 - 0.02 * t)


@pytest.mark.parametrize("per_event", [False, True])
def test_a_fast_oscillation_with_everything(per_event):
    obs, t = zfit.Space("t", -0.2, 12) * TAG, np.linspace(-0.2, 12, 1501)
    options = {"resolution": zfit.pdf.Gauss(0, 0.045, zfit.Space("r", -0.4, 0.4))}
    if per_event:
        obs *= zfit.Space("sigma", 0.01, 0.12)
        options = {"resolution": zfit.pdf.Gauss(0, 1, PULL), "error": "sigma"}
    pdf = zk.pdf.CPDecay(obs, **B_S, **TAGGING, **options, one_sided=True, acceptance=turn_on)
    for sigma, q in [(0.045, 1), (0.045, -1), (0.045, 0), *([(0.0123, 1), (0.111, -1)] if per_event else [])]:

        def density(t, q, sigma=sigma):
            return turn_on(t) * smeared(lambda u: true_rate(u, q, B_S | TAGGING), t, sigma)

        points = np.column_stack([t, np.full_like(t, q), np.full_like(t, sigma)])[:, : obs.n_obs]
        assert_close_to_peak(pdf.pdf(points), normalised(density, q, np.linspace(-0.2, 12, 200))(t), 1e-4)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.floats(-0.6, 0.6), min_size=6, max_size=6), st.booleans())
def test_any_coefficients_on_both_sides_and_in_length(values, in_length):
    names = ["S", "C", "dgamma", "A_dgamma", "production_asymmetry", "tag_efficiency_asymmetry"]
    p = B_S | TAGGING | {"dm": 0.5, "A_dgamma": 0} | dict(zip(names, values, strict=True))
    p["S"], p["C"] = p["S"] / 2, p["C"] / 2
    unit = 0.5 * 0.299792458 if in_length else 1
    pdf = zk.pdf.CPDecay(
        zfit.Space("t", -4 * unit, 9 * unit) * TAG, **p, beta_gamma=0.5 if in_length else None
    )
    t = np.linspace(-3.99, 8.99, 200)
    for q in (-1, 0, 1):
        expected = normalised(lambda t, q: true_rate(t, q, p), q, np.linspace(-4, 9, 27))(t)
        assert_close_to_peak(unit * pdf.pdf(np.column_stack([t * unit, np.full_like(t, q)])), expected, 1e-5)


def test_without_a_tag_the_production_asymmetry_still_oscillates():
    time, t = zfit.Space("t", 0, 10), np.linspace(0.01, 9.9, 500)
    pdf = zk.pdf.CPDecay(time, **B_S, one_sided=True)

    def rate(t):
        return sum(true_rate(t, q, B_S | TAGGING) for q in (-1, 0, 1))

    edges = np.linspace(0, 10, 200)
    assert_close_to_peak(pdf.pdf(t), rate(t) / quadrature(rate, edges), 1e-5)
    gauss = zfit.pdf.Gauss(0, 0.05, zfit.Space("r", -0.5, 0.5))
    inside = zk.pdf.Convolution(pdf, gauss, time, support=(0, None))
    expected = smeared(rate, t, 0.05) / quadrature(lambda u: smeared(rate, u, 0.05), edges, 6)
    assert_close_to_peak(inside.pdf(t), expected, 1e-4)


def test_categories_have_their_own_asymmetry_in_the_density_and_in_samples():
    time, category = zfit.Space("t", 0, 8), zfit.Space("category", 0.5, 2.5)
    physics = B_S | {"dm": 1.0}
    lists = {"tag_efficiency": [0.1, 0.3], "tag_efficiency_asymmetry": [0.5, -0.4], "mistag": [0.1, 0.3]}
    marginal = zfit.pdf.Uniform(0.5, 2.5, category)
    pdf = zk.pdf.CPDecay(
        time * TAG * category, **physics, **lists, one_sided=True, category="category", marginal=marginal
    )
    zfit.settings.set_seed(1)
    events, t, edges = pdf.sample(40_000).numpy(), np.linspace(0.01, 8, 99), np.linspace(0, 8, 17)
    for index in (0, 1):
        p = physics | {"delta_mistag": 0} | {name: own[index] for name, own in lists.items()}
        own = events[np.round(events[:, 2]) == index + 1]
        for q in (-1, 1):
            expected = normalised(lambda t, q, p=p: true_rate(t, q, p), q, edges)
            points = np.column_stack([t, np.full_like(t, q), np.full_like(t, index + 1)])
            assert_close_to_peak(2 * pdf.pdf(points), expected(t), 1e-5)
            wanted = len(own) * np.array([quadrature(expected, edges[i : i + 2]) for i in range(16)])
            counts = np.histogram(own[own[:, 1] == q, 0], edges)[0]
            assert stats.chi2.sf(((counts - wanted) ** 2 / wanted).sum(), 16) > 1e-3
    # An untagged event has escaped both categories.
    whole = p | {"tag_efficiency": 0.4, "tag_efficiency_asymmetry": (0.1 * 0.5 - 0.3 * 0.4) / 0.4}
    untagged = normalised(lambda t, q: true_rate(t, q, whole), 0, edges)(t)
    assert_close_to_peak(2 * pdf.pdf(np.column_stack([t, 0 * t, 1 + 0 * t])), untagged, 1e-5)


def test_gradients_toys_and_files_with_per_event_errors_and_mistags(rng):
    sigma, eta = zfit.Space("sigma", 0.02, 0.08), zfit.Space("eta", 0, 0.3)
    floating = ["tau", "S", "dgamma", "production_asymmetry", "tag_efficiency_asymmetry"]
    values = B_S | TAGGING | {"mistag": 0.02}
    params = {
        name: zfit.Parameter(name, values[name], values[name] - 0.5, values[name] + 0.5) for name in floating
    }
    pdf = zk.pdf.CPDecay(
        zfit.Space("t", 0.2, 12) * TAG * sigma * eta,
        **values | params,
        one_sided=True,
        resolution=zfit.pdf.Gauss(0, 1, PULL),
        acceptance=turn_on,
        error="sigma",
        eta="eta",
        marginal=zfit.pdf.ProductPDF(
            [zk.pdf.Keys(rng.uniform(0.02, 0.08, 500), sigma), zk.pdf.Keys(rng.uniform(0, 0.3, 500), eta)]
        ),
    )
    zfit.settings.set_seed(2)
    loss = zfit.loss.UnbinnedNLL(pdf, pdf.sample(2000))
    assert_gradient_is_right(loss)
    params["tag_efficiency_asymmetry"].floating = False
    study = zk.studies.toys(loss, 3, events=50_000)
    assert study.failed == 0
    assert all(abs(study.pulls(name).mean()) < 2 for name in study.truth)
    points = loss.data[0].value()[:20]
    for copy in round_trips(pdf):
        np.testing.assert_allclose(copy.pdf(points), pdf.pdf(points), rtol=1e-4)


@pytest.mark.parametrize("kind", ["kernel", "spline"])
def test_acceptances_with_per_event_errors_and_mistags(kind, rng):
    time, sigma, eta = zfit.Space("t", 0.2, 8), zfit.Space("sigma", 0.04, 0.05), zfit.Space("eta", 0, 0.5)
    acceptance = zk.pdf.SplineAcceptance(
        time, [0.2, 1, 8], [zfit.Parameter("c", 0.1, 0, 1), 0.5, 1, 1.2, 0.8]
    )
    if kind == "kernel":
        simulated = 0.2 + rng.gamma(1.5, 1.2, 2000)
        acceptance = zk.pdf.kernel_acceptance(simulated[simulated < 8], time, 1.4)
    marginal = zfit.pdf.ProductPDF([zfit.pdf.Exponential(1, sigma), zfit.pdf.Exponential(1, eta)])
    roles = {"error": "sigma", "eta": "eta", "resolution": zfit.pdf.Gauss(0, 1, PULL), "marginal": marginal}
    pdf = zk.pdf.CPDecay(time * TAG * sigma * eta, **B_S, **roles, one_sided=True, acceptance=acceptance)
    tagging = {"mistag": 0.15, "delta_mistag": 0, "tag_efficiency": 1, "tag_efficiency_asymmetry": 0}

    def density(t, q):
        return np.asarray(acceptance.pdf(t)) * smeared(lambda u: true_rate(u, q, B_S | tagging), t, 0.045)

    t = np.linspace(0.2, 8, 801)
    points = np.column_stack([t, np.tile([-1, 0.045, 0.15], (len(t), 1))])
    expected = normalised(density, -1, np.linspace(0.2, 8, 157))(t) * float(marginal.pdf(points[:1, 2:])[0])
    for own in (pdf, *round_trips(pdf)):
        assert_close_to_peak(own.pdf(points), expected, 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dgamma": 1.4}, "never decay"),
        ({"production_asymmetry": 2}, "between -1 and 1"),
        ({"tag_efficiency_asymmetry": 0.1}, "needs tag_efficiency"),
        ({"tag_efficiency_asymmetry": [0.1, 0], "tag_efficiency": 0.5}, "needs a list"),
        ({"tag_efficiency": [0.7, 0.5]}, "above 1"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(zk.InputError, match=message):
        zk.pdf.CPDecay(zfit.Space("t", 0, 9) * TAG * zfit.Space("c", 0.5, 2.5), category="c", **options)
