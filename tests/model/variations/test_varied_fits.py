"""Fits with variations, and their impacts."""

from unittest import mock

import numpy as np
import pytest
import variations as benchmark
import zfit
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import zfit_keys as zk
from zfit_keys.fitting.chord import chord
from zfit_keys.pdf import Keys, Variation

X = zfit.Space("x", 0, 10)


def constrained(model, data, kind=zfit.loss.ExtendedUnbinnedNLL):
    return kind(model, data, constraints=zk.studies.unit_constraints(model))


def counting(rng, weight=1.0):
    """400 events, of which 200 r are expected, times 1.1^a · 1.03^b."""
    r, a, b = zfit.Parameter("r", 1), zfit.Parameter("a", 0), zfit.Parameter("b", 0)
    rates = [Variation(a, rate=(None, 1.1)), Variation(b, rate=(None, 1.03))]
    size = zfit.ComposedParameter("n", lambda r: 200 * weight * r, params=r)
    pdf = Keys(rng.uniform(0, 10, 5000), X, extended=size, variations=rates, bandwidth=2)
    return constrained(pdf, zfit.Data(rng.uniform(0, 10, 400), obs=X, weights=np.full(400, weight)))


@pytest.mark.parametrize("weight", [1, 0.01])
def test_impacts_on_a_count(rng, weight):
    impacts = zk.fit(counting(rng, weight)).impacts("r", {"large": ["a"]})
    assert list(impacts) == ["a", "b"]
    for name, factor in (("a", 1.1), ("b", 1.03)):
        impact = impacts[name]
        assert (impact.pull, impact.error) == pytest.approx((0, 1), abs=1e-3)
        expected = 2 * factor - 2, 2 / factor - 2
        assert (impact.down, impact.up, impact.down_before, impact.up_before) == pytest.approx(
            2 * expected, rel=0.01
        )
    parts = {"data": 0.1, "large": 2 * np.log(1.1), "other constraints": 2 * np.log(1.03)}
    assert impacts.breakdown == pytest.approx(parts, rel=1e-3)
    assert "large" in str(impacts) and "-0.18" in str(impacts)
    ax = zk.report.plot_impacts(impacts)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b"]
    assert ax.patches[0].get_width() == impacts["a"].up
    with pytest.raises(zk.InputError, match="constrained parameter"):
        zk.fit(counting(rng)).impacts("r", {"large": ["c"]})


def test_an_impact_that_ends_at_a_limit_is_named(rng):
    loss = counting(rng)
    next(param for param in loss.get_params() if param.name == "a").upper = 0.5
    with pytest.warns(zk.KeysWarning, match="limits of a are less than one error away"):
        assert zk.fit(loss).impacts("r")["a"].up == pytest.approx(2 / 1.1**0.5 - 2, rel=0.01)


def test_an_impact_that_takes_the_measured_parameter_to_its_limit_is_named(rng):
    loss = counting(rng)
    next(param for param in loss.get_params() if param.name == "r").upper = 2.1
    with pytest.warns(zk.KeysWarning, match="r reaches a limit"):
        assert zk.fit(loss).impacts("r")["a"].down == pytest.approx(0.1, rel=0.01)


def test_the_picture_of_a_function_shows_its_weights_at_the_fitted_values(rng):
    x, slope = rng.uniform(0, 10, 5000), zfit.Parameter("slope", 0, -0.15, 0.15)
    pdf = Keys(x, X, variations=[Variation(slope, weights=lambda c: 1 + c * (x - 5))])
    result = zk.fit(zfit.loss.UnbinnedNLL(pdf, 10 * rng.beta(1.3, 1, 2000)))
    (ax,) = zk.report.plot_templates(result)
    for line in ax.lines[1:3]:
        at, ratio = line.get_data()
        assert ratio == pytest.approx(1 + result.values["slope"] * (np.asarray(at) - 5), abs=0.015)


def test_impacts_in_a_small_unit_and_without_constraints(rng):
    size = zfit.Parameter("sigma", 3e-12)
    pdf = zfit.pdf.Uniform(0, 10, X, extended=zfit.ComposedParameter("n", lambda s: 1e14 * s, params=size))
    impacts = zk.fit(zfit.loss.ExtendedUnbinnedNLL(pdf, rng.uniform(0, 10, 400))).impacts(size)
    assert not impacts
    caption = "Impacts on sigma = 4.00e-12 ± 0.20e-12: no parameter is constrained"
    assert str(impacts).startswith(f"{caption}\n\nsource")


@settings(max_examples=3)
@given(st.integers(0, 10**6), st.booleans())
def test_impacts_with_a_borrowed_hessian_are_those_of_fits_with_each_parameter_fixed(seed, profile):
    rng = np.random.default_rng(seed)
    params = [zfit.Parameter(f"a{number}", 0, -1.5, 5) for number in range(8)]
    parts = []
    for name, x, size in (("s", rng.normal(5, 0.7, 2000), 60), ("b", rng.uniform(0, 10, 3000), 2000)):
        changes = [np.exp(rng.normal(0, 0.05) * np.cos(rng.uniform(0, 1) * x)) for _ in params]
        variations = [Variation(a, weights=(None, w)) for a, w in zip(params, changes, strict=True)]
        parts.append(Keys(x, X, extended=zfit.Parameter(name, size, 0), variations=variations, bandwidth=0.3))
    loss = constrained(zfit.pdf.SumPDF(parts), np.append(rng.normal(5, 0.7, 200), rng.uniform(0, 10, 2000)))
    loss = zk.studies.profile_templates(loss) if profile else loss
    result = zk.fit(loss)
    with mock.patch("zfit_keys.fitting.problem.chord", side_effect=chord) as watched:
        name, impact = next(iter(result.impacts("s").items()))
    assert watched.called
    held = next(param for param in params if param.name == name)
    held.floating = False
    held.set_value(result.values[name] + result.errors[name])
    # A fixed parameter that has changed gives a profiled template a new basis.
    tolerance = (0.03 if profile else 0.002) * result.errors["s"]
    assert zk.fit(loss).values["s"] - result.values["s"] == pytest.approx(impact.up, abs=tolerance)


def test_the_pull_is_in_widths_of_any_constraint(rng):
    n = zfit.Parameter("n", 100, 0, 1000)
    s = zfit.Parameter("s", 50)
    model = zfit.pdf.SumPDF([zfit.pdf.Gauss(5, 1, X, extended=s), zfit.pdf.Uniform(0, 10, X, extended=n)])
    events = np.append(rng.normal(5, 1, 50), rng.uniform(0, 10, 130))
    for constraint in (
        zfit.constraint.PoissonConstraint(n, 100),
        zfit.constraint.GaussianConstraint(n, 100, sigma=10),
    ):
        result = zk.fit(zfit.loss.ExtendedUnbinnedNLL(model, events, constraints=constraint))
        impact = result.impacts(s)[n]
        assert (impact.pull, impact.error) == pytest.approx(
            (result.values["n"] / 10 - 10, result.errors["n"] / 10), rel=1e-3
        )


def test_noise_constrains_nothing(capsys):
    benchmark.noise(range(10))
    shares = [float(word.rstrip("%")) for word in capsys.readouterr().out.split() if word.endswith("%")]
    assert len(shares) == 2 and min(shares) >= 90


def slope_model(rng, sizes=20_000):
    x, a = rng.uniform(0, 10, sizes), zfit.Parameter("a", 0, -5, 5)
    slope = Variation(a, weights=[np.exp(0.05 * side * (x - 5)) for side in (-1, 1)], rate=False)
    background = Keys(x, X, extended=zfit.Parameter("b", 2000), variations=[slope])
    return zfit.pdf.SumPDF(
        [zfit.pdf.Gauss(8, 0.7, X, extended=zfit.Parameter("s", 100, 0, 2000)), background]
    )


@pytest.mark.parametrize("binned", [False, True])
@pytest.mark.parametrize("profile", [False, True])
def test_a_fit_agrees_with_the_formula(rng, binned, profile):
    from scipy import stats

    model = slope_model(rng, 200_000)
    events = np.append(
        10 - stats.truncexpon(0.6, scale=1 / 0.06).rvs(2000, random_state=rng),
        rng.normal(8, 0.7, 150).clip(0, 9.9),
    )

    def nll(p):
        slope = 0.05 * p[2]
        peak = stats.truncnorm.pdf(events, -8 / 0.7, 2 / 0.7, 8, 0.7)
        return (
            p[0]
            + p[1]
            + p[2] ** 2 / 2
            - np.log(p[0] * peak + p[1] * slope * np.exp(slope * events) / np.expm1(10 * slope)).sum()
        )

    expected = optimize.minimize(nll, [150, 2000, 1], method="Nelder-Mead").x
    loss = constrained(model, events)
    if binned:
        bins = X.with_binning(50)
        loss = constrained(model.to_binned(bins), loss.data[0].to_binned(bins), zfit.loss.ExtendedBinnedNLL)
    result = zk.fit(loss, profile=profile)
    for name, value in zip("sba", expected, strict=True):
        assert result.values[name] == pytest.approx(value, abs=0.3 * result.errors[name])


def test_the_unit_of_the_weights_does_not_change_a_constraints_hold(rng):
    model, events, found = (
        slope_model(rng),
        np.append(10 * rng.beta(1.1, 1, 2000), rng.normal(8, 0.5, 200).clip(0, 10)),
        [],
    )
    for weight in (3, 0.01):
        result = zk.fit(constrained(model, zfit.Data(events, obs=X, weights=np.full(2200, weight))))
        sizes = result.values["s"], result.errors["s"], result.upper_limit("s").expected[2]
        found.append(
            [*np.divide(sizes, weight), result.values["a"], result.errors["a"], result.significance("s")]
        )
    assert found[1] == pytest.approx(found[0], rel=0.01)


def test_toys_and_limits(rng):
    model = slope_model(rng)
    loss = constrained(model, np.append(rng.uniform(0, 10, 2000), rng.normal(8, 0.7, 100).clip(0, 10)))
    summary = zk.studies.toys(loss, 150).summary
    for name in "sa":
        assert abs(summary[name]["pull_mean"]) < 0.3 and 0.8 < summary[name]["pull_width"] < 1.2
    result = zk.fit(loss)
    assert result.upper_limit("s").expected[2] == pytest.approx(1.96 * result.errors["s"], rel=0.25)
    (ax,) = zk.report.plot_templates(result)
    x, ratio = next(line for line in ax.lines if line.get_label() == "Template at +1").get_data()
    np.testing.assert_allclose(ratio, np.exp(0.05 * (x - 5)), atol=0.02)


def test_a_variation_from_a_small_sample_adds_its_noise_to_the_error(rng):
    """With the parameter held at one, the template is the varied sample's, and has that sample's errors."""
    nominal, errors = zk.estimate(rng.uniform(0, 10, 100_000), bounds=(0, 10), bandwidth=2), []
    events = np.append(10 * rng.beta(1.5, 1, 20_000), rng.normal(5, 1.5, 2000).clip(0, 10))
    for size in (2000, 200_000):
        held = Variation(
            zfit.Parameter("a", 1, floating=False), samples=(None, 10 * rng.beta(1.5, 1, size)), rate=False
        )
        background = Keys(nominal, X, extended=zfit.Parameter("b", 20_000), variations=[held])
        model = zfit.pdf.SumPDF([zfit.pdf.Gauss(5, 1.5, X, extended=zfit.Parameter("s", 2000)), background])
        errors.append(zk.fit(zfit.loss.ExtendedUnbinnedNLL(model, events), profile=True).errors["s"])
    assert errors[0] > 1.5 * errors[1]


def test_a_rate_that_no_yield_can_follow_is_named(rng):
    varied = Keys(
        rng.uniform(0, 10, 500), X, variations=[Variation(zfit.Parameter("lumi", 0), rate=(0.9, 1.1))]
    )
    model = zfit.pdf.SumPDF([varied, zfit.pdf.Gauss(5, 1, X)], zfit.Parameter("f", 0.5))
    with pytest.warns(zk.KeysWarning, match="lumi would change the rate"):
        zk.fit(constrained(model, rng.uniform(2, 8, 100), zfit.loss.UnbinnedNLL))
