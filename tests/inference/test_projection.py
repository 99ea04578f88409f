"""Projections against closed forms and sums over the events, and the goodness of fit against its theory."""

import numpy as np
import pytest
import zfit
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import zfit_keys as zk
from zfit_keys.bridge.spaces import as_ranges
from zfit_keys.inference.projection.chi_square import Comparison, chi_square
from zfit_keys.inference.projection.projections import project
from zfit_keys.inference.projection.strata import strata_of
from zfit_keys.inference.projection.view import Contents, Observable, checked_region
from zfit_keys.inference.result import model_of_fit
from zfit_keys.model.data import streams
from zfit_keys.studies import Fitter, fit

P = zfit.Parameter
X, Y = zfit.Space("x", 0, 1), zfit.Space("y", -4, 4)
EDGES = np.linspace(0, 1, 21)


def projected(result, name="x", edges=EDGES, region=None, channel=0):
    model = model_of_fit(result)
    view, region = model.views[channel], as_ranges(region) if isinstance(region, zfit.Space) else region
    return project(model, view, name, edges, checked_region(region, list(view.observables)))


def shares(distribution, edges, limits=(0, 1)):
    return np.diff(distribution.cdf(edges)) / np.diff(distribution.cdf(limits))


def peak_on_flat(width=0.05, space=X):
    peak = zfit.pdf.Gauss(0.4321, width, space, extended=P("s", 200))
    return zfit.pdf.SumPDF([peak, zfit.pdf.Uniform(0, 1, space, extended=P("b", 800))])


def events(rng, width=0.05):
    return np.append(rng.normal(0.4321, width, rng.poisson(200)), rng.random(rng.poisson(800)))


@pytest.mark.parametrize("width", [0.05, 1e-5])
def test_contents_and_band_of_a_sum(rng, width):
    x = events(rng, width)
    result = fit(zfit.loss.ExtendedUnbinnedNLL(peak_on_flat(width), x))
    own = projected(result)
    shapes = np.array([shares(stats.norm(0.4321, width), EDGES), np.diff(EDGES)])
    assert own.expected == pytest.approx([*result.values.values()] @ shapes, rel=1e-5)
    assert np.array_equal(own.observed.counts, np.histogram(x, EDGES)[0])
    densities = np.array([own.components[name] / value for name, value in result.values.items()])
    errors = np.sqrt(np.einsum("ic,ij,jc->c", densities, result.covariance, densities))
    assert own.error == pytest.approx(errors, rel=1e-5)
    assert own.components["b"] == pytest.approx(result.values["b"])


@pytest.mark.parametrize("step", [1, 1000])
def test_the_chi_square_of_scattered_weights_has_its_mean(rng, step):
    sizes, nothing, found = np.repeat([1, step], 20), np.zeros((0, 40)), []
    for _ in range(400):
        cells = np.repeat(np.arange(40), rng.poisson(90, 40))
        w = sizes[cells] * rng.exponential(size=len(cells))
        observed = Contents(*(np.bincount(cells, own) for own in (w, w**2, w, w**3)))
        found.append(chi_square([Comparison(observed, 90.0 * sizes, nothing, nothing)]))
    assert np.mean([own.chi2 - own.ndf for own in found]) == pytest.approx(0, abs=1.3)


def test_a_few_small_weights_make_no_large_pull(rng):
    # Two events of weight 1 are expected in the last bin, and none comes in one experiment of seven.
    x = np.append(rng.uniform(0, 0.95, 38), [0.97, 0.98])
    data = zfit.Data(x, obs=X, weights=np.append(np.ones(38), [-0.2, -0.2]))
    result = fit(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.Uniform(0, 1, X, extended=P("n", 40)), data))
    assert projected(result).pulls[-1] == pytest.approx(-2, abs=0.3)


def test_a_result_is_projected_at_its_own_values_and_changes_none(rng):
    model = peak_on_flat()
    fitter = Fitter(zfit.loss.ExtendedUnbinnedNLL(model, events(rng)))
    first = fitter.fit()
    before = first.goodness_of_fit()
    second = fitter.fit(np.tile(events(rng), 3))
    assert first.goodness_of_fit() == before
    assert {own.name: float(own.value()) for own in model.get_params()} == second.values


class Tilted(zfit.pdf.ZPDF):
    """No product: a Gaussian in y whose mean is slope · x."""

    _N_OBS, _PARAMS = 2, ("slope",)

    @zfit.supports(norm=True)
    def _pdf(self, x, norm, params):
        return zfit.z.numpy.exp(-((x[1] - params["slope"] * x[0]) ** 2) / 0.5) / np.sqrt(0.5 * np.pi)


def test_a_region_of_a_correlated_observable(rng):
    x = rng.random(1500)
    data = np.column_stack([x, rng.normal(x, 0.5)])
    result = fit(zfit.loss.UnbinnedNLL(Tilted(obs=X * Y, slope=P("slope", 0.8)), zfit.Data(data, obs=X * Y)))
    own = projected(result, region={"y": [(-4, 0), (0.5, 1)]})

    def share(x):
        return stats.norm(result.values["slope"] * x, 0.5).cdf([0, 0.5, 1]) @ [1, -1, 1]

    exact = [1500 * integrate.quad(share, lo, lo + 0.05)[0] for lo in EDGES[:-1]]
    assert own.expected == pytest.approx(exact, rel=1e-4)
    assert own.observed.counts.sum() == ((data[:, 1] < 0) | (abs(data[:, 1] - 0.75) < 0.25)).sum()
    assert result.goodness_of_fit().p_value > 0.01


@pytest.mark.filterwarnings("ignore")
def test_sidebands_and_weights(rng):
    sidebands = zfit.Space("x", 0, 0.32) + zfit.Space("x", 0.6, 1)
    x, weights = rng.exponential(0.5, 3000) % 1, rng.normal(1, 1, 3000)
    model = zfit.pdf.Exponential(P("slope", -1), X, norm=sidebands)
    with pytest.warns(zk.KeysWarning, match="outside the fit range"):
        result = fit(zfit.loss.UnbinnedNLL(model, zfit.Data(x, obs=X, weights=weights)))
    own, kept = projected(result), (x < 0.32) | (x > 0.6)
    cumulative = np.exp(result.values["slope"] * np.array([EDGES.clip(0, 0.32), EDGES.clip(0.6, 1)])).sum(
        axis=0
    )
    assert own.expected == pytest.approx(weights[kept].sum() * np.diff(cumulative) / -np.ptp(cumulative))
    assert own.observed.variances == pytest.approx(
        np.histogram(x[kept], EDGES, weights=weights[kept] ** 2)[0]
    )
    assert own.widths[5:8] == pytest.approx([0.05, 0.02, 0])
    assert np.isnan(own.pulls[7:12]).all()


def test_a_conditional_model_is_averaged_over_the_events_and_untagged_events_stay_untagged(rng):
    t, tag, error = zfit.Space("t", -8, 8), zfit.Space("tag", -1, 1), zfit.Space("error", 0.3, 2)
    pull = zfit.pdf.Gauss(0.0, 1.0, zfit.Space("pull", -7, 7))
    model = zk.pdf.CPDecay(t * tag * error, S=P("S", 0.5), resolution=pull, error="error")
    errors, times = 0.3 + 1.7 * rng.beta(1, 3, 600), rng.laplace(0, 1.5, 600)
    tags = np.where(rng.random(600) < (1 + 0.7 * np.sin(0.5 * times)) / 2, 1, -1) * (errors < 0.9)
    data = np.column_stack([rng.normal(times, errors).clip(-7.9, 7.9), tags, errors])
    result = fit(zfit.loss.UnbinnedNLL(model, zfit.Data(data, obs=model.space)))
    own = projected(result, "t", np.linspace(-8, 8, 17), {"tag": 1})
    centres = (own.fine_edges[1:] + own.fine_edges[:-1]) / 2
    for place in np.searchsorted(centres, [-3, 0, 1, 4]):
        points = np.array([(centres[place], 1, sigma) for sigma in errors[tags != 0]])
        assert own.total[place] == pytest.approx(np.sum(model.pdf(points)), rel=2e-3)
    by_tag = projected(result, "tag", np.arange(-1.5, 2))
    assert by_tag.expected[1] == pytest.approx((tags == 0).sum())


@given(st.integers(1, 400), st.integers(0, 99))
def test_strata_keep_the_weights_and_the_means_of_what_is_given(count, seed):
    rng = np.random.default_rng(seed)
    columns = {"a": rng.lognormal(size=count), "b": 1e-6 * rng.random(count), "c": rng.integers(0, 3, count)}
    values = {"a": None, "b": None, "c": np.arange(3)}
    observables = [
        Observable(name, name, np.array([[0, 99]]), own, is_given=True) for name, own in values.items()
    ]
    weights = rng.normal(1, 1, count)
    strata = strata_of(observables, columns, weights)
    assert strata.variances.sum() == pytest.approx(weights @ weights)
    for name, column in columns.items():
        scale = np.abs(weights) @ column
        assert strata.weights[strata.owners] @ strata.rows[name] == pytest.approx(
            weights @ column, abs=0.02 * scale
        )


@pytest.mark.parametrize("kind", ["integrated", "histograms"])
def test_a_binned_fit_gives_pearsons_chi_square(rng, kind):
    space = X.with_binning(20)
    shapes = np.array([shares(stats.norm(0.4321, 0.05), EDGES), np.diff(EDGES)])
    if kind == "integrated":
        model = peak_on_flat().to_binned(space)
    else:
        histograms = (zfit.data.BinnedData.from_tensor(space, own, own) for own in shapes)
        sizes = P("s", 200), P("b", 800)
        model = zfit.pdf.BinnedSumPDF(
            [zfit.pdf.HistogramPDF(*own) for own in zip(histograms, sizes, strict=True)]
        )
    counts = np.histogram(events(rng), EDGES)[0].astype(float)
    result = fit(zfit.loss.ExtendedBinnedNLL(model, zfit.data.BinnedData.from_tensor(space, counts, counts)))
    expected = [result.values["s"], result.values["b"]] @ shapes
    pearson, goodness = stats.chisquare(counts, expected, ddof=1, sum_check=False), result.goodness_of_fit()
    assert (goodness.chi2, goodness.ndf, goodness.p_value) == pytest.approx(
        (pearson[0], 18, pearson[1]), rel=2e-3
    )
    assert projected(result, edges=EDGES[::2]).expected == pytest.approx(
        expected.reshape(-1, 2).sum(axis=1), rel=1e-5
    )
    with pytest.raises(zk.InputError, match="binned"):
        projected(result, edges=np.linspace(0, 1, 8))


def test_a_summarised_stream_is_binned_as_its_events_are(rng, monkeypatch):
    monkeypatch.setattr(streams, "_MOST_KEPT", 500)
    x, edges = events(rng), np.linspace(0, 1, 8)
    result = Fitter(zfit.loss.ExtendedUnbinnedNLL(peak_on_flat(), x[:5])).fit(iter(np.array_split(x, 4)))
    assert np.array_equal(projected(result, edges=edges).observed.counts, np.histogram(x, edges)[0])


@pytest.mark.parametrize("weighted", [False, True])
def test_the_p_value_is_uniform_and_rejects_a_wrong_model(rng, weighted):
    parts = [zk.pdf.Keys(rng.beta(a, 2, 300), X, extended=P(f"n{a}", 500), bandwidth="fixed") for a in (1, 4)]
    fitter = Fitter(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), np.array([0.5])))

    def p_value(extra=()):
        x = np.concatenate([*(own.estimate.ppf(rng.random(rng.poisson(500))) for own in parts), extra])
        weights = rng.normal(1, 0.8, len(x)) if weighted else None
        return fitter.fit(zfit.Data(x, obs=X, weights=weights)).goodness_of_fit(bins=6).p_value

    assert stats.kstest([p_value() for _ in range(80)], "uniform").pvalue > 0.01
    assert p_value(rng.normal(0.55, 0.02, 200)) < 1e-4


def test_what_has_no_goodness_of_fit_says_so(rng):
    few = fit(zfit.loss.UnbinnedNLL(zfit.pdf.Exponential(P("slope", -1), X), rng.random(8)))
    with pytest.raises(zk.InputError, match="too few events"):
        few.goodness_of_fit()
    a = P("a", 1)
    with pytest.raises(zk.InputError, match="no model"):
        fit(zfit.loss.SimpleLoss(lambda p: p[0] ** 2, [a], errordef=0.5)).goodness_of_fit()
