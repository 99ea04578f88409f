"""`Keys` in more dimensions, and `Conditional`."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
import zfit
from reference import box_quadrature, quadrature
from scipy import stats
from zfit_tools import assert_gradient_is_right, assert_recovers, fit, round_trips

import zfit_keys as zk
from zfit_keys.estimates.estimate import model_of

X, Y, Z = zfit.Space("x", 0, 1), zfit.Space("y", 0, 2), zfit.Space("z", -1, 1)


def sample(rng, n, d=2):
    u = stats.norm.cdf(rng.multivariate_normal(np.zeros(d), 0.3 * np.eye(d) + 0.3, n))
    return pd.DataFrame(u * (1, 2, 2)[:d] - (0, 0, 1)[:d], columns=list("xyz")[:d])


@pytest.fixture
def shape(rng):
    return zk.estimate(sample(rng, 3000), bounds=[(0, 1), (0, 2)], bandwidth="fixed")


def test_any_order_of_observables(rng, shape):
    points = sample(rng, 50).to_numpy()
    for obs in (X * Y, Y * X):
        pdf = zk.pdf.Keys(shape, obs)
        np.testing.assert_allclose(pdf.pdf(zfit.Data(points, obs=X * Y)), shape.pdf(points), rtol=1e-12)
        part = zfit.Space("y", 0.5, 1) * zfit.Space("x", 0.1, 0.9)
        expected = box_quadrature(shape.pdf, [(0.1, 0.9), (0.5, 1)], 10)
        assert float(pdf.integrate(part)[0]) == pytest.approx(expected, rel=1e-5)
        inside = zfit.Data(np.array([[0.4, 0.7]]), obs=X * Y)
        assert float(pdf.pdf(inside, norm=part)[0]) == pytest.approx(
            shape.pdf([0.4, 0.7]) / expected, rel=1e-5
        )
        drawn = pdf.sample(500, limits=part)
        assert 0.5 <= np.min(drawn["y"]) < np.max(drawn["y"]) <= 1 and np.max(drawn["x"]) <= 0.9
    events = sample(rng, 500)
    swapped = zk.pdf.Keys(events, Y * X, bandwidth="fixed").pdf(points[:, ::-1])
    np.testing.assert_allclose(swapped, zk.pdf.Keys(events, X * Y, bandwidth="fixed").pdf(points), rtol=1e-3)


def test_partial_integrals_and_projections(rng):
    shape = zk.estimate(sample(rng, 2000, 3), bounds=[(0, 1), (0, 2), (-1, 1)], bandwidth="fixed")
    pdf, y = zk.pdf.Keys(shape, Z * X * Y, extended=True), np.array([0, 0.7, 1.9])
    limits = zfit.Space("x", 0.2, 0.6) * zfit.Space("z", -1, 0.5)
    box = [(0.2, 0.6), (-1, 0.5)]
    expected = [box_quadrature(lambda p, at=at: shape.pdf(np.insert(p, 1, at, axis=1)), box, 8) for at in y]
    np.testing.assert_allclose(pdf.partial_integrate(zfit.Data(y, obs=Y), limits), expected, rtol=1e-4)
    for projection in (pdf.create_projection_pdf(obs=Y), pdf.create_projection_pdf(limits=limits)):
        assert quadrature(projection.pdf, np.linspace(0, 2, 6)) == pytest.approx(1, abs=2e-5)
        assert float(projection.get_yield().value()) == 2000
    plane = pdf.create_projection_pdf(obs=["y", "x"])
    assert box_quadrature(plane.pdf, [(0, 2), (0, 1)], 6) == pytest.approx(1, abs=2e-5)


def test_a_fixed_template_is_evaluated_once_in_a_plain_zfit_fit(rng, shape, monkeypatch):
    template = zk.pdf.Keys(shape, X * Y, extended=zfit.Parameter("n_shape", 500, 0, 5000))
    flat = zk.pdf.Keys(
        rng.random((3000, 2)) * (1, 2),
        X * Y,
        bandwidth="fixed",
        extended=zfit.Parameter("n_flat", 500, 0, 5000),
    )
    events = np.vstack([shape.sample(1500, rng), flat.estimate.sample(700, rng)])
    calls, evaluate = [], model_of(shape).pdf
    monkeypatch.setattr(model_of(shape), "pdf", lambda x: calls.append(len(x)) or evaluate(x))
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([template, flat]), events)
    assert_recovers(fit(loss), n_shape=1500, n_flat=700)
    assert calls == [2200]

    study = zk.studies.toys(loss, 60, seed=1)
    assert study.failed == 0 and study.summary["n_shape"]["pull_width"] == pytest.approx(1, abs=0.3)
    assert abs(study.summary["n_shape"]["pull_mean"]) < 0.45
    budget = zk.studies.systematics(loss, 12)
    assert 0.2 < budget.template_error["n_shape"] / budget.fit.errors["n_shape"] < 1.5


def test_shift_and_scale(rng):
    shift, scale = zfit.Parameter("shift", 0.03, -0.2, 0.2), zfit.Parameter("scale", 1.2, 0.5, 2)
    base = rng.multivariate_normal((0.5, 1), [[0.01, 0.02], [0.02, 0.2]], 20_000)
    with pytest.warns(zk.KeysWarning, match="outside"):
        pdf = zk.pdf.Keys(
            base, X * Y, shift={"y": shift}, scale=[scale, 1], pivot=(0.5, 1), bandwidth="fixed", rho=0.7
        )
    assert box_quadrature(pdf.pdf, [(0, 1), (0, 2)], 50) == pytest.approx(1, abs=1e-4)
    points = np.array([[0.5, 1], [0.62, 1.3]])
    ratio = pdf.pdf(points) / pdf.estimate.pdf((points - (0.5, 0.03)) / (1.2, 1) + (0.5, 0))
    np.testing.assert_allclose(ratio, 1 / 1.2, rtol=2e-3)
    loss = zfit.loss.UnbinnedNLL(pdf, pdf.sample(3000))
    with zfit.param.set_values([shift, scale], [0.06, 1.1]):
        assert_gradient_is_right(loss)
        assert_recovers(fit(loss), shift=0.03, scale=1.2)
    with pytest.raises(zk.InputError, match="one entry for each"):
        zk.pdf.Keys(pdf.estimate, X * Y, shift=shift)


def test_binned_eager_and_serialised(rng, shape):
    pdf, points = zk.pdf.Keys(shape, Y * X, extended=100), sample(rng, 20).to_numpy()[:, ::-1]
    binned = pdf.to_binned(zfit.Space("y", 0, 2, binning=3) * zfit.Space("x", 0, 1, binning=4))
    np.testing.assert_allclose(binned.counts(), shape.to_histogram([4, 3], 100).values().T, rtol=1e-5)
    conditional = zk.pdf.Conditional(shape, Y * X, "y", marginal=zfit.pdf.Gauss(1, 0.5, Y))
    for own in (pdf, conditional):
        for copy in round_trips(own):
            np.testing.assert_allclose(copy.pdf(points), own.pdf(points), rtol=1e-12)
        expected = own.pdf(points)
        with zfit.run.set_graph_mode(False):
            np.testing.assert_allclose(own.pdf(points), expected, rtol=1e-12)


def test_a_conditional_is_normalised_for_every_y(rng):
    y = rng.uniform(0.2, 0.8, 5000)
    events = np.column_stack([rng.normal(0.2 + 0.6 * y, 0.04), y])
    pdf = zk.pdf.Conditional(events, X * Y, given="y")

    def along(x, at, norm=None):
        return pdf.pdf(np.column_stack([x, np.full(len(x), at)]), norm=norm)

    for at, top in itertools.product((0, 0.2, 0.5, 0.87, 0.95, 1.1, 2), (1, 0.5)):
        line = functools.partial(along, at=at, norm=zfit.Space("x", 0, top) * Y)
        assert quadrature(line, np.linspace(0, top, 101)) == pytest.approx(1, abs=2e-4)
    x = np.linspace(0, 1, 500)
    height = np.asarray(along(x, 0.5))
    assert np.average(x, weights=height) == pytest.approx(0.5, abs=0.006)
    assert np.cov(x, aweights=height) ** 0.5 == pytest.approx(0.04, rel=0.15)
    assert np.corrcoef(pdf.sample(2000).value(), rowvar=False)[0, 1] > 0.9


def test_a_conditional_times_its_marginal(rng, shape):
    slope = zfit.Parameter("slope", -1, -5, 5)
    pdf = zk.pdf.Conditional(shape, X * Y, "y", marginal=zfit.pdf.Exponential(slope, Y))
    assert box_quadrature(pdf.pdf, [(0, 1), (0, 2)], 8) == pytest.approx(1, abs=1e-5)
    part = [(0.2, 0.5), (0.3, 1.5)]
    share = box_quadrature(pdf.pdf, part, 8)
    assert float(pdf.integrate(zfit.Space("x", *part[0]) * zfit.Space("y", *part[1]))[0]) == pytest.approx(
        share, rel=1e-5
    )
    along_x = pdf.create_projection_pdf(obs=X)
    expected = quadrature(lambda y: pdf.pdf(np.column_stack([np.full(len(y), 0.3), y])), np.linspace(0, 2, 9))
    assert float(along_x.pdf(np.array([0.3]))[0]) == pytest.approx(expected, rel=1e-5)
    drawn = pdf.sample(4000)
    inside = (
        ((drawn.value() > np.array(part)[:, 0]) & (drawn.value() < np.array(part)[:, 1])).numpy().all(axis=1)
    )
    assert inside.mean() == pytest.approx(share, abs=0.03)
    study = zk.studies.toys(zfit.loss.UnbinnedNLL(pdf, drawn), 10, events=500)
    assert abs(study.summary["slope"]["pull_mean"]) < 1.2
    with pytest.raises(zk.InputError, match="Did you mean 'y'"):
        zk.pdf.Conditional(shape, X * Y, "Y")


def test_second_derivatives_in_a_shift(rng):
    shift, plane = zfit.Parameter("shift", 0), zfit.Space("x", -8, 8) * zfit.Space("y", -8, 8)
    pdf = zk.pdf.Keys(rng.normal(size=(20_000, 2)), plane, bandwidth="fixed", shift={"x": shift})
    loss, slopes = zfit.loss.UnbinnedNLL(pdf, 0.6 * rng.normal(size=(500, 2))), []
    for at in (-0.01, 0.01):
        with shift.set_value(at):
            slopes.append(float(loss.gradient()[0]))
    assert float(np.squeeze(loss.hessian())) == pytest.approx((slopes[1] - slopes[0]) / 0.02, rel=0.01)


def test_a_strongly_squeezed_template_stays_normalised(shape):
    pdf = zk.pdf.Keys(shape, X * Y, shift=[0.3, -0.5], scale=[0.3, 1.4])
    assert box_quadrature(pdf.pdf, [(0, 1), (0, 2)], 60) == pytest.approx(1, abs=1e-4)
    expected = box_quadrature(pdf.pdf, [(0, 0.3), (0, 2)], 30)
    assert np.mean(pdf.sample(20_000)["x"] < 0.3) == pytest.approx(expected, abs=0.015)
    projection = pdf.create_projection_pdf(limits=zfit.Space("y", 0, 1))
    for copy in round_trips(projection):
        np.testing.assert_allclose(copy.pdf(np.array([0.4])), projection.pdf(np.array([0.4])))


def test_a_conditional_stays_one_in_a_product_and_is_refused_in_a_mixed_sum(shape):
    conditional, other = zk.pdf.Conditional(shape, X * Y, "y"), zfit.pdf.Gauss(0, 1, Z)
    point = np.array([[0.3, 1.2, 0.1]])
    expected = conditional.pdf(point[:, :2]) * other.pdf(point[:, 2])
    np.testing.assert_allclose(zfit.pdf.ProductPDF([conditional, other]).pdf(point), expected)
    fraction = zfit.Parameter("fraction", 0.5, 0, 1)
    with pytest.raises(zk.InputError, match="conditional on y and some are not"):
        zk.studies.fit(
            zfit.loss.UnbinnedNLL(
                zfit.pdf.SumPDF([conditional, zk.pdf.Keys(shape, X * Y)], fraction), point[:, :2]
            )
        )
    with pytest.raises(zk.InputError, match="give its terms a `marginal`"):
        zk.studies.toys(
            zfit.loss.UnbinnedNLL(zfit.pdf.SumPDF([conditional, conditional.copy()], fraction), point[:, :2]),
            2,
        )


def test_a_norm_on_the_given_axis_and_a_narrow_marginal(shape):
    lower = X * zfit.Space("y", 0, 1)
    pdf = zk.pdf.Conditional(shape, X * Y, "y", norm=lower, marginal=zfit.pdf.Exponential(-1.0, Y))
    assert box_quadrature(pdf.pdf, [(0, 1), (0, 1)], 8) == pytest.approx(1, abs=1e-5)
    narrow = zk.pdf.Conditional(shape, X * Y, "y", marginal=zfit.pdf.Gauss(1.003, 0.002, Y))
    found = float(narrow.integrate(zfit.Space("x", 0, 0.4) * zfit.Space("y", 0.5, 1.5))[0])
    assert found == pytest.approx(shape.conditional({"y": 1.003}).cdf(0.4), abs=1e-4)
