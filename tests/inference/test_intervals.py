"""Intervals, scans and contours, against iminuit on likelihoods written by hand, and against closed forms."""

import numpy as np
import pytest
import zfit
from hypothesis import given, settings
from hypothesis import strategies as st
from iminuit import Minuit
from scipy.optimize import brentq, minimize_scalar

import zfit_keys as zk
from zfit_keys.inference.crossing import crossings


def minuit_for(function, **start):
    minuit = Minuit(function, *start.values(), name=list(start))
    minuit.errordef, minuit.tol = 0.5, 1e-4
    return minuit.migrad()


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_intervals_are_those_of_minos(search, unit):
    case = search(25, 150, slope_floats=True, unit=unit)
    result = case.fit(zfit.constraint.GaussianConstraint(case.b, 140.0, sigma=10.0))
    minuit = minuit_for(
        lambda s, b, slope: case.by_hand(s, b, slope) + ((b - 140) / 10) ** 2 / 2, s=25, b=150, slope=-2
    )
    for name, level, factor in [("s", 0.6827, 1), ("s", 0.95, 1), ("slope", 0.6827, unit)]:
        error = minuit.minos(name, cl=level).merrors[name]
        expected = minuit.values[name] + np.array([error.lower, error.upper])
        found = np.array(result.interval(name, level)) * factor
        np.testing.assert_allclose(found, expected, atol=0.003 * error.upper)


def test_a_scan_and_a_contour_follow_the_likelihood(search):
    case = search(30, 100)
    result = case.fit()
    least = case.by_hand(**result.values)
    scan = result.scan(case.s, points=7)
    profile = [minimize_scalar(lambda b, s=s: case.by_hand(s, b), (80, 120)).fun for s in scan.values]
    np.testing.assert_allclose(scan.delta_nll, np.array(profile) - least, atol=1e-4)
    np.testing.assert_allclose(scan.delta_nll[[0, -1]], 4.5, atol=0.01)
    assert scan.lower_minimum is None

    contour = result.contour("s", "b", 0.3935)
    np.testing.assert_allclose([case.by_hand(*point) - least for point in contour.points], 0.5, atol=0.01)
    np.testing.assert_allclose(np.sort(contour.points[:, 0])[[0, -1]], result.interval("s"), rtol=0.005)
    np.testing.assert_array_equal(contour.points[0], contour.points[-1])


@pytest.mark.parametrize("seed", [0, 2, 3, 5])
def test_an_interval_and_a_contour_say_that_they_run_into_a_limit(search, seed):
    case = search(0, 200, seed=seed)
    result = case.fit()
    least = case.by_hand(**result.values)
    with pytest.warns(zk.KeysWarning, match="runs into its lower limit"):
        lo, hi = result.interval("s", 0.9545)
    assert lo == 0
    assert minimize_scalar(lambda b: case.by_hand(hi, b), bounds=(150, 250)).fun - least == pytest.approx(
        2, abs=0.005
    )

    with pytest.warns(zk.KeysWarning, match="runs into a limit of s"):
        points = result.contour("s", "b", 1 - np.exp(-2)).points
    rises = np.array([case.by_hand(*point) - least for point in points])
    np.testing.assert_allclose(rises[points[:, 0] > 0.1], 2, atol=0.04)
    assert rises.max() < 2.04
    assert points[:, 0].max() == pytest.approx(hi, rel=0.02)

    def profile(b):
        return minimize_scalar(lambda s: case.by_hand(s, b), bounds=(0, 50)).fun

    edge = brentq(lambda b: profile(b) - least - 2, 200, 300)
    assert points[:, 1].max() == pytest.approx(edge, rel=0.005)


def test_a_scan_says_that_it_found_a_lower_minimum():
    a = zfit.Parameter("a", 1.0, stepsize=0.01)
    result = zk.studies.fit(
        zfit.loss.SimpleLoss(lambda p: 20 * (p[0] ** 2 - 1) ** 2 + p[0], [a], errordef=0.5)
    )
    assert result.values["a"] > 0
    with pytest.warns(zk.KeysWarning, match="lower minimum"):
        assert result.scan("a", np.linspace(-2, 2, 9)).lower_minimum == -1


def test_a_likelihood_that_levels_off_has_an_open_interval():
    a = zfit.Parameter("a", 0.1)
    result = zk.studies.fit(zfit.loss.SimpleLoss(lambda p: p[0] ** 2 / (1 + p[0] ** 2), [a], errordef=1))
    np.testing.assert_allclose(result.interval("a", 0.3829), [-(3**-0.5), 3**-0.5], rtol=1e-3)
    with pytest.warns(zk.KeysWarning, match="has no (lower|upper) end"):
        assert result.interval("a", 0.95) == (-np.inf, np.inf)


@pytest.mark.parametrize("scale", [1.0, 1e-4])
def test_weighted_events_give_the_corrected_width(scale):
    rng, space = np.random.default_rng(0), zfit.Space("x", -12, 12)
    x = rng.normal(0, 1, 5000)
    w = scale * (rng.normal(1, 1, len(x)) + (x > 1))
    model = zfit.pdf.Gauss(zfit.Parameter("mu", 0), zfit.Parameter("sigma", 1, 0.1, 3), space)
    result = zk.studies.fit(zfit.loss.UnbinnedNLL(model, zfit.Data(x, obs=space, weights=w)))
    mean = np.average(x, weights=w)
    error = np.linalg.norm(w * (x - mean)) / w.sum()
    np.testing.assert_allclose(result.interval("mu"), [mean - error, mean + error], atol=0.003 * error)
    steps = result.contour("mu", "sigma", 0.3935, points=8).points - list(result.values.values())
    np.testing.assert_allclose(((steps @ np.linalg.inv(result.covariance)) * steps).sum(axis=1), 1, atol=0.05)


def test_an_answer_is_the_same_after_other_fits_and_changes_nothing(search):
    case = search(30, 100)
    fitter = zk.studies.Fitter(zfit.loss.ExtendedUnbinnedNLL(case.model, case.data))
    first = fitter.fit()
    before = *first.interval("s"), first.significance("s"), first.sweights()["s"][0]
    case.slope.set_value(-1)
    case.b.floating = False
    fitter.fit(case.x[20:])
    state = [float(param.value()) for param in (case.s, case.b, case.slope)]
    assert (*first.interval("s"), first.significance("s"), first.sweights()["s"][0]) == pytest.approx(before)
    assert [float(param.value()) for param in (case.s, case.b, case.slope)] == state


def test_a_simple_loss_whose_hidden_data_were_replaced_is_refused():
    a, hidden = zfit.Parameter("a", 0), zfit.Parameter("hidden", 1, floating=False)
    result = zk.studies.fit(zfit.loss.SimpleLoss(lambda p: (p[0] - hidden) ** 2, [a], errordef=1))
    assert result.interval("a") == pytest.approx((0, 2), abs=1e-3)
    hidden.set_value(2)
    with pytest.raises(zk.InputError, match="has changed since"):
        result.interval("a")


def test_bad_questions_are_refused(search):
    result = search(30, 100).fit()
    for question, message in [
        (lambda: result.interval("slope"), "slope is fixed .* Those that float are s, b"),
        (lambda: result.interval("s", 68), "between 0 and 1"),
        (lambda: result.scan("s", [-1, 5]), "inside its limits"),
        (lambda: result.scan("s", 21), "list of finite numbers"),
        (lambda: result.contour("s", "s"), "two different"),
        (lambda: result.upper_limit("s", toys=0), "toys must be"),
    ]:
        with pytest.raises(zk.InputError, match=message):
            question()


@settings(derandomize=True, deadline=None)
@given(st.floats(0.3, 3), st.floats(-9, 9), st.floats(-3, 3))
def test_a_crossing_is_found_from_any_guess(power, decades, miss):
    true = 10**decades
    guesses, reaches = [true * 10**miss] * 2, [np.inf, true / 2]
    found = crossings(lambda t, _: (t / true) ** power, [1, 1], guesses, reaches)
    assert found == pytest.approx([true, np.inf], rel=1e-3)
