import numpy as np
import pandas as pd
import pytest
import zfit
from reference import quadrature
from scipy import stats
from zfit_tools import assert_gradient_is_right, assert_recovers, fit, round_trips

import zfit_keys as zk

OBS = zfit.Space("m", 0, 10)
X = np.linspace(0, 10, 201)


@pytest.fixture
def peak(rng):
    return rng.normal(4, 0.5, 20_000)


@pytest.fixture
def slope(rng):
    return stats.truncexpon(10 / 4, scale=4).rvs(20_000, random_state=rng)


@pytest.mark.parametrize("options", [{}, {"bandwidth": "adaptive"}, {"boundary": "periodic"}])
def test_values_are_those_of_the_estimate_on_the_limits(slope, options):
    expected = zk.estimate(slope, bounds=(0, 10), **options)
    pdf = zk.pdf.Keys(slope, OBS, **options)
    assert np.asarray(pdf.pdf(X)) == pytest.approx(expected.pdf(X), rel=1e-7)
    assert float(pdf.analytic_integrate((1, 2.5))[0]) == pytest.approx(
        expected.integrate((1, 2.5)), rel=1e-10
    )
    assert np.asarray(pdf.pdf(np.array([-0.1, 10.1]))).tolist() == [0, 0]


def test_a_finished_estimate_is_renormalised_on_the_limits(peak):
    shape = zk.estimate(peak)
    pdf, x = zk.pdf.Keys(shape, zfit.Space("m", 4, 100)), np.linspace(4, 6, 9)
    assert np.asarray(pdf.pdf(x)) == pytest.approx(shape.pdf(x) / shape.integrate((4, 100)), rel=1e-9)


def test_named_columns_and_weights_of_zfit_data(peak, rng):
    weights = rng.uniform(size=len(peak))
    frame = pd.DataFrame({"other": -peak, "m": peak})
    data = zfit.Data(frame, obs=zfit.Space("other", -10, 0) * OBS, weights=weights)
    expected = zk.estimate(peak, weights, (0, 10)).pdf(X)
    for pdf in (zk.pdf.Keys(frame, OBS, weights), zk.pdf.Keys(data, OBS, extended=True)):
        assert np.asarray(pdf.pdf(X)) == pytest.approx(expected, rel=1e-8, abs=1e-12)
    assert float(pdf.get_yield().value()) == pytest.approx(weights.sum())


def test_two_sidebands(slope):
    sidebands = zfit.Space("m", 0, 3) + zfit.Space("m", 6, 10)
    pdf = zk.pdf.Keys(slope, OBS, shift=0.2, norm=sidebands)
    total = sum(quadrature(pdf.pdf, np.linspace(*side, 100)) for side in ((0, 3), (6, 10)))
    assert total == pytest.approx(1, abs=1e-8)
    drawn = pdf.sample(4000, limits=sidebands).numpy()[:, 0]
    assert not np.any((drawn > 3) & (drawn < 6))
    assert np.mean(drawn < 3) == pytest.approx(float(pdf.integrate((0, 3))[0]), abs=0.04)


@pytest.mark.parametrize("boundary", ["auto", "periodic"])
@pytest.mark.parametrize(("shift", "scale"), [(0.3, 1.0), (-0.4, 0.8), (7.0, 1.3)])
def test_a_moved_shape_stays_normalised_and_is_sampled_right(slope, boundary, shift, scale):
    zfit.settings.set_seed(1)
    pdf = zk.pdf.Keys(slope, OBS, shift=shift, scale=scale, boundary=boundary)
    assert np.min(pdf.pdf(X)) > 1e-3
    assert quadrature(pdf.pdf, np.linspace(0, 10, 2001), 4) == pytest.approx(1, abs=1e-8)
    fine = np.linspace(0, 10, 20_001)
    cdf = np.cumsum(pdf.pdf(fine)) * (fine[1] - fine[0])
    assert stats.kstest(pdf.sample(20_000).numpy()[:, 0], lambda x: np.interp(x, fine, cdf)).pvalue > 1e-3


def test_scale_acts_about_the_mean(peak):
    shape = zk.estimate(peak, bounds=(0, 10))
    x = np.linspace(3, 6, 13)
    expected = shape.pdf(peak.mean() + (x - peak.mean() - 0.5) / 1.2) / 1.2
    assert np.asarray(zk.pdf.Keys(shape, OBS, shift=0.5, scale=1.2).pdf(x)) == pytest.approx(
        expected, rel=1e-4
    )


def extended_model(peak, slope):
    shift, scale = zfit.Parameter("shift", 0.05, -1, 1), zfit.Parameter("scale", 1.02, 0.5, 2)
    signal = zk.pdf.Keys(peak, OBS, shift=shift, scale=scale, extended=zfit.Parameter("ns", 900, 0, 1e4))
    return zfit.pdf.SumPDF(
        [signal, zk.pdf.Keys(slope, OBS).create_extended(zfit.Parameter("nb", 2200, 0, 1e4))]
    )


@pytest.fixture
def observed(rng):
    return np.append(rng.normal(4.2, 0.55, 1000), stats.truncexpon(2.5, scale=4).rvs(2000, random_state=rng))


@pytest.mark.parametrize("graph", [True, False])
def test_extended_fit_with_shift_and_scale(peak, slope, observed, graph):
    with zfit.run.set_graph_mode("auto" if graph else False):
        loss = zfit.loss.ExtendedUnbinnedNLL(extended_model(peak, slope), zfit.Data(observed, obs=OBS))
        assert_gradient_is_right(loss)
        assert_recovers(fit(loss), shift=0.2, scale=1.1, ns=1000, nb=2000)


def test_binned_fit(peak, slope, observed):
    space = OBS.with_binning(40)
    model = extended_model(peak, slope)
    binned = model.to_binned(space)
    assert float(binned.counts()[16]) == pytest.approx(3100 * quadrature(model.pdf, np.linspace(4, 4.25, 9)))
    loss = zfit.loss.ExtendedBinnedNLL(binned, zfit.Data(observed, obs=OBS).to_binned(space))
    assert_recovers(fit(loss), shift=0.2, scale=1.1, ns=1000, nb=2000)


def test_simultaneous_weighted_fit_of_a_product(peak, slope, rng):
    shift, other = zfit.Parameter("shift", 0.0, -1, 1), zfit.Space("t", 0, 10)
    alone = zk.pdf.Keys(peak, OBS, shift=shift)
    product = zfit.pdf.ProductPDF([zk.pdf.Keys(peak, OBS, shift=shift), zk.pdf.Keys(slope, other)])
    pairs = np.column_stack([rng.normal(4.1, 0.5, 1000), slope[:1000]])
    assert np.asarray(product.pdf(pairs)) == pytest.approx(
        alone.estimate.pdf(pairs[:, 0]) * product.pdfs[1].estimate.pdf(pairs[:, 1]), rel=1e-8
    )
    weighted = zfit.Data(rng.normal(4.1, 0.5, 1000), obs=OBS, weights=np.full(1000, 3.0))
    fitted = fit(zfit.loss.UnbinnedNLL([alone, product], [weighted, zfit.Data(pairs, obs=OBS * other)]))
    assert_recovers(fitted, shift=0.1)
    assert fitted["shift"][1] == pytest.approx(0.5 * np.sqrt(10_000) / 4000, rel=0.1)


def test_round_trips(peak, slope):
    model = extended_model(peak, slope)
    for restored in round_trips(model):
        assert np.array_equal(restored.pdf(X), model.pdf(X))
        assert np.array_equal(restored.pdfs[0].ext_pdf(X), model.pdfs[0].ext_pdf(X))
        assert {p.name for p in restored.get_params()} == {"shift", "scale", "ns", "nb"}
    sidebands = zk.pdf.Keys(slope, OBS, norm=zfit.Space("m", 0, 3) + zfit.Space("m", 6, 10), label="$B$")
    restored = next(round_trips(sidebands))  # HS3 alone: zfit cannot dill a sum of spaces
    assert np.array_equal(restored.pdf(X), sidebands.pdf(X))
    assert restored.label == "$B$"


def test_bad_arguments(peak):
    for arguments, cause in [
        ({"obs": "m"}, "zfit.Space with limits"),
        ({"scale": 0}, "scale must be positive"),
        ({"shift": np.nan}, "shift"),
        ({"data": zk.estimate(peak), "rho": 2}, "finished estimate"),
        ({"data": zk.estimate(peak + 100)}, "no probability"),
    ]:
        with pytest.raises(zk.InputError, match=cause):
            zk.pdf.Keys(**{"data": peak, "obs": OBS, **arguments})
