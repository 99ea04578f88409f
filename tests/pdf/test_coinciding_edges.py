"""Round parameter values often put an edge or a peak of one part exactly on an edge of another."""

import numpy as np
import pytest
import zfit
from scipy import optimize, stats

import zfit_keys as zk

OBS, RESIDUAL = zfit.Space("x", 0, 10), zfit.Space("r", -3, 3)


def box(low, high, obs=OBS):
    return zfit.pdf.Uniform(low, high, obs)


def halves(*parts):
    return zfit.pdf.SumPDF(parts, 0.5)


def smeared(model):
    return zk.pdf.Convolution(model, zfit.pdf.Gauss(0, 0.3, RESIDUAL), OBS)


def with_resolution(resolution):
    return zk.pdf.Convolution(zfit.pdf.Gauss(5, 0.3, OBS), resolution, OBS)


def flat_resolution(seed=1, **moves):
    return zk.pdf.Resolution(np.random.default_rng(seed).uniform(-3, 3, 2000), RESIDUAL, **moves)


def accepted(acceptance):
    return zk.pdf.Decay(OBS, 1.5, zfit.pdf.Gauss(0, 0.3, RESIDUAL), acceptance=acceptance)


def other(value):
    return zfit.Parameter("other", value)


# The value at which edges coincide, and the model.
CASES = {
    "lower edges": (2, lambda p: smeared(halves(box(p, 5), box(2, 8)))),
    "upper edges": (5, lambda p: smeared(halves(box(2, p), box(1, 5)))),
    "touching": (5, lambda p: smeared(halves(box(p, 8), box(1, 5)))),
    "both move": (2, lambda p: smeared(halves(box(p, 5), box(other(2), 8)))),
    "nested": (2, lambda p: smeared(halves(halves(box(p, 5), box(1, 9)), box(other(2), 8)))),
    "narrow peak": (5, lambda p: smeared(halves(zfit.pdf.Gauss(p, 1e-4, OBS), box(1, 5)))),
    "peak of any width": (5, lambda p: smeared(halves(zfit.pdf.StudentT(4, p, 0.5, OBS), box(1, 5)))),
    "cut Gaussian": (4, lambda p: smeared(halves(zfit.pdf.TruncatedGauss(5, 1, p, 9, OBS), box(4, 8)))),
    "scale": (1, lambda p: with_resolution(halves(flat_resolution(scale=p), box(-3, 3, RESIDUAL)))),
    "biases": (
        0,
        lambda p: with_resolution(halves(flat_resolution(bias=p), flat_resolution(2, bias=other(0)))),
    ),
    "morph": (
        0,
        lambda p: with_resolution(
            zk.pdf.Morph(flat_resolution(bias=p), flat_resolution(2), flat_resolution(3), 0.5, RESIDUAL)
        ),
    ),
    "acceptance": (5, lambda p: accepted(halves(zfit.pdf.StudentT(4, p, 0.5, OBS), box(1, 5)))),
    "decay": (1, lambda p: zk.pdf.Decay(OBS, 1.5, halves(box(-1, p, RESIDUAL), box(-0.5, 1, RESIDUAL)))),
}


def assert_gradient_is_slope(model, param, events, step):
    loss = zfit.loss.UnbinnedNLL(model, zfit.Data(events, obs=model.space))
    value, gradient = float(param.value()), float(loss.value_gradient(params=[param])[1][0])
    values = []
    for side in (-1, 1):
        with param.set_value(value + side * step):
            values.append(float(loss.value()))
    assert gradient == pytest.approx(np.diff(values)[0] / (2 * step), rel=0.005)


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_is_the_slope_of_the_values(case, rng):
    value, build = CASES[case]
    param = zfit.Parameter("p", value)
    assert_gradient_is_slope(build(param), param, rng.uniform(2.5, 6, 300), 1e-4)


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 91_187), (1e-3, -1)])
def test_in_any_unit_and_far_from_zero(unit, origin, rng):
    x = origin + unit * np.arange(11.0)
    obs, param = zfit.Space("x", x[0], x[10]), zfit.Parameter("p", x[5])
    resolution = zfit.pdf.Gauss(0, 0.3 * unit, zfit.Space("r", -3 * unit, 3 * unit))
    model = zk.pdf.Convolution(halves(box(x[2], param, obs), box(x[1], x[5], obs)), resolution, obs)
    assert_gradient_is_slope(model, param, rng.uniform(x[2], x[5], 300), 1e-4 * unit)


def test_a_fit_that_starts_on_coinciding_edges(rng):
    def smeared_box(x, low, high):
        return (stats.norm.cdf(x, low, 0.3) - stats.norm.cdf(x, high, 0.3)) / (high - low)

    x = np.append(rng.uniform(2, 4.6, 1500), rng.uniform(1, 5, 1500)) + rng.normal(0, 0.3, 3000)
    right = optimize.minimize_scalar(
        lambda high: -np.log(smeared_box(x, 2, high) + smeared_box(x, 1, 5)).sum(), bounds=(4.2, 5.8)
    )
    model = smeared(halves(box(2, zfit.Parameter("high", 5, 4.2, 5.8)), box(1, 5)))
    result = zk.studies.fit(zfit.loss.UnbinnedNLL(model, zfit.Data(x, obs=OBS)))
    assert result.valid
    assert result.values["high"] == pytest.approx(right.x, abs=1e-3)


def test_an_event_on_the_edge_of_an_acceptance_is_accepted():
    low = zfit.Parameter("low", 2.0, floating=False)
    pdf = zk.pdf.Decay(OBS, 1.5, acceptance=halves(box(low, 10), box(0, 10)))
    events = zfit.Data(np.array([2.0]), obs=OBS)
    on_the_edge = float(zfit.loss.UnbinnedNLL(pdf, events, options={"subtr_const": False}).value())
    assert on_the_edge == pytest.approx(-np.log(pdf.pdf(np.array([2 + 1e-9]))[0]), abs=1e-4)
