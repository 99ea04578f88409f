"""The questions to a result, for fits that are blinded, summarised, profiled or sWeighted."""

import pickle

import numpy as np
import pytest
import zfit
from reference import DATA, needs_data
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import zfit_keys as zk
from zfit_keys.model.data import streams


def test_a_blinded_yield_has_a_shifted_interval_and_nothing_gives_it_away(search):
    case = search(40, 300, lower=-100)
    plain = case.fit()
    peak = zfit.pdf.Gauss(0.5, 0.05, case.space, extended=zk.studies.blind(case.s, "no peeking", 30))
    case.model = zfit.pdf.SumPDF([peak, case.parts[1]])
    blind = case.fit()
    offset = blind.values["s"] - plain.values["s"]
    assert abs(offset) > 1
    assert blind.interval("s") == pytest.approx(np.array(plain.interval("s")) + offset, abs=0.02)
    assert blind.scan("s", points=3).best == pytest.approx(blind.values["s"], abs=0.02)
    for question in (lambda: blind.significance("s"), lambda: blind.upper_limit("s"), blind.sweights):
        with pytest.raises(zk.InputError, match="is blinded"):
            question()


def test_a_summarised_stream_answers_as_its_events_do(search, monkeypatch):
    monkeypatch.setattr(streams, "_MOST_KEPT", 25_000)
    case = search(200, 40_000)
    fitter = zk.studies.Fitter(zfit.loss.ExtendedUnbinnedNLL(case.model, case.x[:5]))
    stream, whole = fitter.fit(iter(np.split(case.x, 4))), fitter.fit(case.x)

    def rise(s):
        found = minimize_scalar(lambda b: case.by_hand(s, b), bounds=(39_000, 41_000))
        return found.fun - case.by_hand(**whole.values)

    for result in (stream, whole):
        assert list(map(rise, result.interval("s"))) == pytest.approx([0.5, 0.5], abs=0.005)
        assert result.significance("s") == pytest.approx(np.sqrt(2 * rise(0)), abs=0.005)
        # So far above zero, CLb is one.
        expected = brentq(lambda s: rise(s) - 1.645**2 / 2, whole.values["s"], 1000)
        assert result.upper_limit("s").observed == pytest.approx(expected, rel=0.01)
    assert whole.sweights()["s"].sum() == pytest.approx(whole.values["s"], abs=0.5)
    with pytest.raises(zk.InputError, match="cannot be read again"):
        stream.sweights()


def test_toys_draw_the_samples_of_profiled_templates_and_leave_no_trace():
    rng, space = np.random.default_rng(0), zfit.Space("x", 0, 1)
    s, b = zfit.Parameter("s", 10, 0, 1000), zfit.Parameter("b", 1000, 0, 1e4)
    peak = zfit.pdf.Gauss(0.5, 0.05, space, extended=s)
    flat = zk.pdf.Keys((np.arange(300) + 0.5) / 300, space, extended=b, bandwidth=0.2)
    data = np.append(rng.normal(0.5, 0.05, 40), (np.arange(1000) + 0.5) / 1000)
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, flat]), data)
    result = zk.studies.fit(zk.studies.profile_templates(loss))
    before = result.significance("s")
    s.set_value(7)
    # Toys that kept the sample would scatter half as much, and give twice the significance.
    assert 0.9 < before == pytest.approx(result.significance("s", toys=200), abs=0.3)
    assert result.significance("s") == before and float(s.value()) == 7
    assert pickle.loads(pickle.dumps(result)).errors == result.errors
    with pytest.raises(zk.InputError, match=r"Available: s, b$"):
        result.interval("nothing")


def test_toys_of_a_fraction_keep_the_number_of_events():
    space, share = zfit.Space("x", 0, 1), zfit.Parameter("share", 0.1, 0, 1)
    model = zfit.pdf.SumPDF([zfit.pdf.Uniform(0, 0.5, space), zfit.pdf.Uniform(0, 1, space)], share)
    result = zk.studies.fit(zfit.loss.UnbinnedNLL(model, np.array([0.2] * 6 + [0.7] * 2)))
    binomial = stats.norm.isf(stats.binom.sf(5, 8, 0.5))
    assert result.significance("share", toys=300) == pytest.approx(binomial, abs=0.2)


@needs_data
def test_the_sweighted_d0_lifetime_has_the_corrected_interval():
    """A fit with NumPy and iminuit alone gives ± 0.00406 ps, and 0.00296 without the correction."""
    cut = "(ipchi2 < 13) & (mass > 1816) & (mass < 1914) & (decaytime > 0.15) & (decaytime < 4)"
    masses, times = zk.read(DATA / "lhcb_D0_Kpi.root", ["mass", "decaytime"], cut=cut).values.T
    mass, time = zfit.Space("mass", 1816, 1914), zfit.Space("time", 0.15, 4)
    cores = [zfit.pdf.Gauss(1864.5, width, mass) for width in (7.0, 14.0)]
    peak = zfit.pdf.SumPDF(cores, 0.78, extended=zfit.Parameter("s", 20_000))
    pairs = zfit.pdf.Exponential(-0.0014, mass, extended=zfit.Parameter("b", 38_000))
    weights = zk.studies.fit(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, pairs]), masses)).sweights()
    decay = zk.pdf.Decay(time, zfit.Parameter("tau", 0.4, 0.1, 1))
    result = zk.studies.fit(zfit.loss.UnbinnedNLL(decay, zfit.Data(times, obs=time, weights=weights["s"])))
    assert np.ptp(result.interval("tau")) / 2 == pytest.approx(0.00406, rel=0.01)
