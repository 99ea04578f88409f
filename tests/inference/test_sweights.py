"""sWeights, against hepstats and on real data."""

import numpy as np
import pytest
import zfit

import zfit_keys as zk


def test_sweights_are_those_of_hepstats(search):
    splot = pytest.importorskip("hepstats.splot")
    case = search(100, 300, slope_floats=True)
    result = case.fit()
    ours, theirs = result.sweights(), splot.compute_sweights(case.model, case.x)
    assert list(ours) == ["s", "b"]
    for size, weights in theirs.items():
        np.testing.assert_allclose(ours[size.name], weights, atol=1e-9)
        assert weights.sum() == pytest.approx(result.values[size.name], rel=1e-5)


def test_a_weight_of_two_counts_as_two_events(search):
    case = search(100, 300)
    case.data = zfit.Data(np.append(case.x, case.x[::3]), obs=case.space)
    repeated, weights = case.fit().sweights()["s"], 1.0 + (np.arange(400) % 3 == 0)
    case.data = zfit.Data(case.x, obs=case.space, weights=weights)
    np.testing.assert_allclose(case.fit().sweights()["s"], weights * repeated[:400], atol=1e-4)


def test_each_channel_and_each_part_of_an_inner_sum_has_its_weights(search):
    case, space = search(100, 300), zfit.Space("y", 0, 1)
    rng, sizes = np.random.default_rng(0), [zfit.Parameter(name, 100) for name in "pqr"]
    p, q, r = (
        zfit.pdf.Gauss(mu, 0.1, space, extended=n) for mu, n in zip((0.3, 0.5, 0.7), sizes, strict=True)
    )
    y = rng.normal(rng.choice([0.3, 0.5, 0.7], 200), 0.1).clip(0, 1)
    models = [case.model, zfit.pdf.SumPDF([p, zfit.pdf.SumPDF([q, r])])]
    result = zk.studies.fit(zfit.loss.ExtendedUnbinnedNLL(models, [case.data, zfit.Data(y, obs=space)]))
    weights = result.sweights()
    assert {name: own.sum() for name, own in weights.items()} == pytest.approx(result.values, rel=1e-4)
    np.testing.assert_allclose(weights["p"] + weights["q"] + weights["r"], np.ones(200), atol=1e-4)


def test_fits_that_cannot_give_sweights_say_why(search):
    case = search(100, 300)
    with pytest.raises(zk.InputError, match="b is constrained"):
        case.fit(zfit.constraint.GaussianConstraint(case.b, 250.0, sigma=5.0)).sweights()
    case.b.floating = False
    with pytest.raises(zk.InputError, match="b is fixed"):
        case.fit().sweights()
    with pytest.raises(zk.InputError, match="s is at its limit"):
        search(0, 300, seed=5).fit().sweights()
    shapes = [zfit.pdf.Gauss(0.5, 0.05, case.space), zfit.pdf.Exponential(-2.0, case.space)]
    case.model = zfit.pdf.SumPDF(shapes, zfit.Parameter("f", 0.3, 0, 1), extended=case.s)
    with pytest.raises(zk.InputError, match="sum of extended PDFs"):
        case.fit().sweights()
    with pytest.raises(zk.InputError, match="ExtendedUnbinnedNLL"):
        zk.studies.fit(zfit.loss.UnbinnedNLL(case.model, case.data)).sweights()
