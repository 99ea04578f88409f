"""Significances and limits, against pyhf on fine bins and against exact counting."""

import numpy as np
import pytest
import zfit
from scipy import stats
from scipy.optimize import brentq

import zfit_keys as zk

pyhf = pytest.importorskip("pyhf")


def pyhf_channel(name, signal, background):
    def sample(label, shares):
        return {
            "name": label,
            "data": list(shares),
            "modifiers": [{"name": label, "type": "normfactor", "data": None}],
        }

    return {"name": name, "samples": [sample("s", signal), sample(f"b_{name}", background)]}


def assert_agrees_with_pyhf(result, channels, counts, tolerance):
    """pyhf's CLs at each of our limits is 0.05, and its significance is ours."""
    model = pyhf.Model({"channels": channels}, poi_name="s")
    start = [1.0 if name == "s" else 200.0 for name in model.config.par_order]
    arguments = list(counts), model, start, [(0, 5000)] * len(start)
    pyhf.set_backend("numpy", pyhf.optimize.minuit_optimizer(tolerance=1e-3))
    limit = result.upper_limit("s")
    assert float(pyhf.infer.hypotest(limit.observed, *arguments)) == pytest.approx(0.05, rel=tolerance)
    for band, value in enumerate(limit.expected):
        expected = pyhf.infer.hypotest(value, *arguments, return_expected_set=True)[1]
        assert float(expected[band]) == pytest.approx(0.05, rel=tolerance)
    p_value = float(pyhf.infer.hypotest(0, *arguments, test_stat="q0"))
    assert result.significance("s") == pytest.approx(stats.norm.isf(p_value), abs=0.01)
    assert np.interp(limit.observed, limit.values, limit.cls) == pytest.approx(0.05, rel=0.15)
    assert np.interp(limit.expected[3], limit.values, limit.expected_cls[3]) == pytest.approx(0.05, rel=0.15)


def in_bins(case, bins):
    edges = np.linspace(0, 1, bins + 1)
    shares = np.diff(case.peak.cdf(edges)), np.diff(case.continuum(-2).cdf(edges))
    return shares, np.histogram(case.x, edges)[0]


def binned_loss(case, bins, constraint=None):
    space, (shares, _) = case.space.with_binning(bins), in_bins(case, bins)
    shapes = [zfit.data.BinnedData.from_tensor(space, own) for own in shares]
    parts = [zfit.pdf.HistogramPDF(own, extended=n) for own, n in zip(shapes, (case.s, case.b), strict=True)]
    return zfit.loss.ExtendedBinnedNLL(zfit.pdf.BinnedSumPDF(parts), case.data.to_binned(space), constraint)


@pytest.mark.parametrize(("signal", "seed", "lower"), [(20, 1, 0), (0, 5, 0), (0, 5, -30)])
def test_an_unbinned_limit_is_that_of_pyhf_on_fine_bins(search, signal, seed, lower):
    case = search(signal, 300, seed=seed, lower=lower)
    shares, counts = in_bins(case, 2000)
    assert_agrees_with_pyhf(case.fit(), [pyhf_channel("a", *shares)], counts, 0.01)


def test_a_binned_limit_is_that_of_pyhf(search):
    case = search(15, 300)
    loss = binned_loss(case, 20)
    shares, counts = in_bins(case, 20)
    assert_agrees_with_pyhf(zk.studies.fit(loss), [pyhf_channel("a", *shares)], counts, 0.003)


def test_a_simultaneous_limit_is_that_of_pyhf(search):
    first, second = search(10, 300), search(10, 200, seed=1)
    shapes = zfit.pdf.Gauss(0.5, 0.05, first.space), zfit.pdf.Exponential(-2.0, first.space)
    sizes = first.s, zfit.Parameter("b2", 200, 0, 1000)
    other = zfit.pdf.SumPDF([shape.create_extended(size) for shape, size in zip(shapes, sizes, strict=True)])
    result = zk.studies.fit(zfit.loss.ExtendedUnbinnedNLL([first.model, other], [first.data, second.data]))
    (shares, counts), (_, more) = in_bins(first, 2000), in_bins(second, 2000)
    assert_agrees_with_pyhf(result, [pyhf_channel(name, *shares) for name in "ab"], [*counts, *more], 0.01)


@pytest.mark.parametrize("conditional", [False, True])
def test_an_observable_that_tells_nothing_changes_no_limit(search, conditional):
    case, other, rng = search(10, 300, slope_floats=True), zfit.Space("y", 0, 3), np.random.default_rng(0)
    plain = case.fit().upper_limit("s")
    shapes = zfit.pdf.Gauss(0.5, 0.05, case.space), zfit.pdf.Exponential(case.slope, case.space)
    case.model = zfit.pdf.SumPDF(
        [shape.create_extended(n) for shape, n in zip(shapes, (case.s, case.b), strict=True)]
    )
    factor, names = zfit.pdf.Gauss(1.0, 0.5, other), case.space * other
    if conditional:
        names *= zfit.Space("z", 0, 1)
        sample = zk.estimate(rng.random((500, 2)) * [3, 1], bounds=[(0, 3), (0, 1)], bandwidth=0.3)
        factor = zk.pdf.Conditional(sample, other * zfit.Space("z", 0, 1), given="z")
    case.model = zfit.pdf.ProductPDF([case.model, factor], extended=case.model.get_yield())
    case.data = zfit.Data(np.column_stack([case.x, rng.random((310, names.n_obs - 1))]), obs=names)
    limit = case.fit().upper_limit("s")
    assert [limit.observed, *limit.expected] == pytest.approx([plain.observed, *plain.expected], rel=0.005)


def test_a_constrained_count_has_the_limit_of_pyhf(counting):
    shift = {"name": "shift", "type": "histosys", "data": {"hi_data": [120], "lo_data": [80]}}
    signal = {"name": "s", "data": [1], "modifiers": [{"name": "s", "type": "normfactor", "data": None}]}
    samples = [signal, {"name": "b", "data": [100], "modifiers": [shift]}]
    model = pyhf.Model({"channels": [{"name": "a", "samples": samples}]}, poi_name="s")
    bounds = [(0, 500) if name == "s" else (-5, 5) for name in model.config.par_order]
    limit = counting(130, 100, 20.0).upper_limit("s", 0.9)
    assert float(pyhf.infer.hypotest(limit.observed, [130, 0], model, None, bounds)) == pytest.approx(
        0.1, rel=0.003
    )
    bands = pyhf.infer.hypotest(limit.expected[2], [130, 0], model, None, bounds, return_expected_set=True)[1]
    assert float(bands[2]) == pytest.approx(0.1, rel=0.003)


def exact_limit(observed, background, level=0.95):
    cdf = stats.poisson.cdf
    return brentq(lambda s: cdf(observed, s + background) / cdf(observed, background) - (1 - level), 0, 1e3)


def test_a_large_count_has_the_exact_limit_and_significance(counting):
    result = counting(1050, 1000)
    limit = result.upper_limit("s")
    assert limit.observed == pytest.approx(exact_limit(1050, 1000), rel=0.01)
    expected = [exact_limit(n, 1000) for n in stats.poisson.ppf(stats.norm.cdf([-2, -1, 0, 1, 2]), 1000)]
    np.testing.assert_allclose(limit.expected, expected, rtol=0.03)
    assert result.significance("s") == pytest.approx(np.sqrt(2 * (1050 * np.log(1.05) - 50)), abs=1e-4)


def test_few_events_are_warned_of_and_toys_give_the_exact_answers(counting):
    result = counting(3, 1.0)
    for question in (result.significance, result.upper_limit):
        with pytest.warns(zk.KeysWarning, match="too few events.* about 1\\."):
            question("s")
    assert result.significance("s", toys=300) == pytest.approx(
        stats.norm.isf(stats.poisson.sf(2, 1)), abs=0.15
    )
    limit = result.upper_limit("s", 0.8, toys=100)
    assert limit.observed == pytest.approx(exact_limit(3, 1, 0.8), rel=0.1)
    assert limit.expected[2] == pytest.approx(exact_limit(1, 1, 0.8), rel=0.12)


def test_too_few_toys_are_warned_of(counting):
    with pytest.warns(zk.KeysWarning, match="lower bound"):
        assert counting(20, 2.0).significance("s", toys=9) == pytest.approx(stats.norm.isf(0.1))
    with pytest.warns(zk.KeysWarning, match="toys decide the observed limit"):
        counting(2, 2.0).upper_limit("s", toys=10)


def test_toys_repeat_the_measurement_behind_a_constraint(counting):
    # Without that, the toys would scatter far less than the formula says, and give about 2.
    result = counting(125, 100, 20.0)
    assert result.significance("s", toys=200) == pytest.approx(result.significance("s"), abs=0.2)


def test_binned_toys_agree_with_the_formula(search):
    case = search(6, 300, seed=1)
    result = zk.studies.fit(
        binned_loss(case, 10, zfit.constraint.GaussianConstraint(case.b, 300.0, sigma=20.0))
    )
    assert 0.3 < result.significance("s") == pytest.approx(result.significance("s", toys=80), abs=0.35)


def test_a_common_weight_changes_no_significance_and_scales_a_limit(search):
    case = search(15, 300)
    plain = case.fit()
    case.data = case.data.with_weights(np.full(len(case.x), 0.01))
    weighted = case.fit()
    assert weighted.significance("s") == pytest.approx(plain.significance("s"), abs=1e-3)
    ours, theirs = weighted.upper_limit("s"), plain.upper_limit("s")
    assert [100 * own for own in (ours.observed, *ours.expected)] == pytest.approx(
        [theirs.observed, *theirs.expected], rel=2e-3
    )


def test_the_expected_limit_of_profiled_templates_includes_their_samples():
    rng, space = np.random.default_rng(1), zfit.Space("x", 0, 1)
    s, b = zfit.Parameter("s", 0, -3000, 3000), zfit.Parameter("b", 20_000, 0, 1e5)
    samples = rng.normal(0.5, 0.05, 20_000), rng.random(10_000)
    parts = [zk.pdf.Keys(own, space, extended=n) for own, n in zip(samples, (s, b), strict=True)]
    # So many events are summarised.
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), rng.random(20_000))
    exact, profiled = zk.studies.fit(loss), zk.studies.fit(zk.studies.profile_templates(loss))
    # The variance is b / (∫ f_s² / f_b − 1), and a sample of half the size adds twice as much again.
    variance = 20_000 / (1 / (2 * np.sqrt(np.pi) * 0.05) - 1)
    assert exact.upper_limit("s").expected[2] == pytest.approx(1.96 * np.sqrt(variance), rel=0.04)
    assert profiled.upper_limit("s").expected[2] == pytest.approx(1.96 * np.sqrt(3 * variance), rel=0.04)
    assert np.ptp(profiled.interval("s")) / 2 == pytest.approx(np.sqrt(3 * variance), rel=0.04)


def test_a_signal_whose_place_floats_is_warned_of(search):
    case = search(30, 300)
    peak = zfit.pdf.Gauss(zfit.Parameter("mass", 0.5, 0.3, 0.7), 0.05, case.space, extended=case.s)
    case.model = zfit.pdf.SumPDF([peak, case.parts[1]])
    with pytest.warns(zk.KeysWarning, match="does not depend on mass.*look-elsewhere"):
        case.fit().significance("s")
    with pytest.warns(zk.KeysWarning) as caught:
        case.fit().significance("s", toys=1)
    assert any("toys may miss their best signal" in str(own.message) for own in caught)


def test_the_limits_of_the_parameter_are_respected(search):
    case = search(0, 300, seed=5)
    free = case.fit().upper_limit("s")
    case.s.upper = 1.1 * free.expected[3]
    with pytest.warns(zk.KeysWarning, match="given as infinite"):
        assert case.fit().upper_limit("s").expected == pytest.approx([*free.expected[:4], np.inf], rel=2e-3)
    case.s.lower = 1
    with pytest.raises(zk.InputError, match="limits that include zero"):
        case.fit().significance("s")
