"""Smooth backgrounds and smooth templates, beside a binned Gaussian process that is written out here."""

import pickle

import numpy as np
import pytest
import zfit
from scipy import stats

import zfit_keys as zk

OBS, EDGES = zfit.Space("x", 100, 180), np.linspace(100, 180, 801)
X = (EDGES[1:] + EDGES[:-1]) / 2
PEAK = np.diff(stats.norm.cdf(EDGES, 125, 2))
SHAPES = {"power": X**-5.0, "turn-on": np.exp(-X / 20) * stats.norm.cdf((X - 95) / 12)}
pytestmark = pytest.mark.filterwarnings("error::zfit_keys.KeysWarning")


def draw(rng, n, shape="turn-on"):
    return np.interp(rng.random(n), np.append(0, np.cumsum(SHAPES[shape]) / SHAPES[shape].sum()), EDGES)


def plain_fit(counts, sample=None, scale=30):
    """The signal and its error, by Fisher scoring. A sample has the same shape, and a size of its own."""
    variances, vectors = np.linalg.eigh(4 * np.exp(-0.5 * ((X[:, None] - X) / scale) ** 2))
    functions = np.column_stack([(X - 140) / 80 * 100, vectors[:, -12:] * np.abs(variances[-12:]) ** 0.5])
    prior, zeros, ones = np.diag([0, 0, 1e-9, *np.ones(13)]), 0 * X, 0 * X + 1
    sets = [(counts, PEAK, np.column_stack([ones, zeros, functions]))]
    sets += [] if sample is None else [(sample, zeros, np.column_stack([zeros, ones, functions]))]
    a = np.zeros(16)
    a[1:3] = np.log([counts.max(), 1 if sample is None else sample.max()])
    for _ in range(40):
        hessian, gradient = prior.copy(), -prior @ a
        for seen, peak, design in sets:
            rest = np.exp(design @ a[1:])
            mean, slopes = a[0] * peak + rest, np.column_stack([peak, design * rest[:, None]])
            hessian, gradient = hessian + (slopes.T / mean) @ slopes, gradient + slopes.T @ (seen / mean - 1)
        a += np.linalg.solve(hessian, gradient) / 2
    return a[0], np.linalg.inv(hessian)[0, 0] ** 0.5


def loss_of(background, data, unit=1.0):
    peak = zfit.pdf.Gauss(125 * unit, 2 * unit, background.space, extended=zfit.Parameter("s", 10))
    return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, background]), data)


def smooth(events, obs=OBS, scale=30, **options):
    return zk.pdf.SmoothBackground(events, obs, scale=scale, extended=zfit.Parameter("b", 5000), **options)


@pytest.fixture
def events(rng):
    return np.append(draw(rng, 5000), rng.normal(125, 2, 200))


def check(result, expected, factor=1.0):
    assert result.valid
    assert result.values["s"] / factor == pytest.approx(expected[0], abs=0.03 * expected[1])
    assert result.errors["s"] / factor == pytest.approx(expected[1], rel=0.03)


def test_a_profiled_fit_is_that_of_the_process_whatever_the_start_the_unit_or_the_weights(rng, events):
    expected = plain_fit(np.histogram(events, EDGES)[0])
    check(zk.fit(loss_of(smooth(events), events), profile=True), expected)
    check(zk.fit(zk.studies.profile_templates(loss_of(smooth(draw(rng, 300, "power")), events))), expected)
    tiny = smooth(events * 1e-9, zfit.Space("x", 100e-9, 180e-9), 30e-9)
    check(zk.fit(loss_of(tiny, events * 1e-9, 1e-9), profile=True), expected)
    weighted = zfit.Data(events, obs=OBS, weights=np.full(len(events), 0.01))
    check(zk.fit(loss_of(smooth(weighted), weighted), profile=True), expected, 0.01)
    with pytest.warns(zk.KeysWarning, match="is not profiled"):
        zk.fit(loss_of(smooth(events), events))


def test_a_smooth_template_is_held_by_its_sample_also_when_it_is_profiled_again(rng, events):
    sample = draw(rng, 3000)
    template = zk.pdf.Keys(sample, OBS, extended=zfit.Parameter("b", 5000), label="Background")
    loss = zk.studies.profile_templates(loss_of(template, events), smooth={"Background": 15})
    expected = plain_fit(*(np.histogram(values, EDGES)[0] for values in (events, sample)), scale=15)
    check(zk.fit(loss), expected)
    check(zk.fit(loss, profile=True), expected)
    assert zk.studies.toys(loss, 2).failed == 0


@pytest.mark.parametrize("shape", SHAPES)
def test_the_spurious_signal(rng, shape):
    events = draw(rng, 50_000, shape)
    truth = zfit.Data(X, obs=OBS, weights=SHAPES[shape])
    found = zk.studies.spurious_signal(loss_of(smooth(events), events), "s", truth, scales=[30, 100])
    for row, scale in enumerate(found.scales):
        signal, error = plain_fit(50_000 * SHAPES[shape] / SHAPES[shape].sum(), scale=scale)
        np.testing.assert_allclose([found.signal[row, 0], found.error[row, 0]], [signal, error], atol=2)
    assert found.largest[0] < 0.3


def test_the_spurious_signal_of_a_pdf_is_a_peak_that_it_holds(events):
    mass = zfit.Parameter("m", 125, floating=False)
    peak = zfit.pdf.Gauss(mass, 2, OBS, extended=zfit.Parameter("s", 10, 0))
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, smooth(events)]), events)
    truth = zfit.pdf.SumPDF([zfit.pdf.Gauss(140, 2, OBS), zfit.pdf.Exponential(-0.05, OBS)], 0.02)
    found = zk.studies.spurious_signal(loss, "s", truth, scales=[30], over=mass, values=[132, 140])
    assert found.signal[0, 1] == pytest.approx(0.02 * len(events), rel=0.01)
    assert found.signal[0, 0] < 0


@pytest.mark.parametrize("bins", [None, 40])
def test_a_blind_window_hides_its_events_and_keeps_the_expected_limit(rng, bins):
    def limit(data, **options):
        loss = loss_of(smooth(data, **options), data)
        if bins:
            space = OBS.with_binning(bins)
            loss = zfit.loss.ExtendedBinnedNLL(loss.model[0].to_binned(space), loss.data[0].to_binned(space))
        return zk.fit(loss, profile=True).upper_limit("s")

    events = draw(rng, 5000)
    others = np.append(events[np.abs(events - 125) > 7], rng.uniform(124, 126, 999))
    with pytest.warns(zk.KeysWarning, match="from 118 to 132 is blind"):
        first, second = (limit(data, blind=(118, 132)) for data in (events, others))
    np.testing.assert_allclose(
        [first.observed, *first.expected], [second.observed, *second.expected], rtol=1e-4
    )
    np.testing.assert_allclose(first.expected, limit(events).expected, rtol=0.04)


def test_the_band_covers_the_truth_in_the_window(rng):
    truth = np.interp(125, X, 3000 * SHAPES["power"] / SHAPES["power"].sum() * 10)
    bands = np.array(
        [smooth(draw(rng, rng.poisson(3000), "power"), blind=(115, 135)).band(125) for _ in range(40)]
    )
    pulls = np.log(bands[:, 1] / truth) / np.log(bands[:, 2] / bands[:, 1])
    assert abs(pulls.mean()) < 0.5
    assert 0.65 < pulls.std() < 1.3


def test_it_is_a_pdf_that_can_be_saved(events):
    pdf = zk.pdf.SmoothBackground(events, OBS, scale=30, blind=(118, 132), extended=True)
    assert np.sum(pdf.pdf(X)) / 10 == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(pdf.ext_pdf(X), pdf.band(X)[1], rtol=1e-6)
    assert float(pdf.get_yield().value()) == pytest.approx(5000, rel=0.04)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(pdf.copy(extended=None))).pdf(X), pdf.pdf(X), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 0}, "positive"),
        ({"scale": 0.03}, "at least 1.6, in the observable's units"),
        ({"blind": (90, 130)}, "inside the range"),
        ({"blind": 125}, "must be a window"),
        ({"obs": zfit.Space("x", 100, 120) + zfit.Space("x", 130, 180)}, "one finite range"),
    ],
)
def test_bad_arguments(events, options, message):
    with pytest.raises(zk.InputError, match=message):
        smooth(events, **options)


def test_bad_statements_about_templates(events):
    loss = loss_of(zk.pdf.Keys(events[:500], OBS, extended=zfit.Parameter("b", 1), label="rest"), events)
    for options, message in [
        ({"smooth": {"best": 30}}, "Did you mean 'rest'"),
        ({"smooth": 30}, "must be a dictionary"),
        ({"smooth": {"rest": 30}, "exact": "rest"}, "both exact and smooth"),
    ]:
        with pytest.raises(zk.InputError, match=message):
            zk.studies.profile_templates(loss, **options)
    with pytest.raises(zk.InputError, match="no SmoothBackground"):
        zk.studies.spurious_signal(loss, "s", events, scales=[30])
