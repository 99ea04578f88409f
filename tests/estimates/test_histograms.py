"""Histograms and chunks as input, histograms as output, and the paper's two baselines."""

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot
from reference import assert_close_to_peak
from scipy import stats

import zfit_keys as zk

X = np.linspace(-4, 4, 401)


def filled(axis, events, weights=None):
    histogram = bh.Histogram(axis, storage=bh.storage.Double() if weights is None else bh.storage.Weight())
    return histogram.fill(events, weight=weights)


@pytest.mark.parametrize(
    "edges", [np.linspace(-6, 6, 601), np.linspace(-6, 6, 17), np.sinh(np.linspace(-2.5, 2.5, 21))]
)
def test_bins_neither_show_nor_widen_the_peak(edges, rng):
    shape = zk.estimate(filled(bh.axis.Variable(edges), rng.normal(size=200_000)))
    assert shape.bounds == (edges[0], edges[-1])
    assert shape.entries == 200_000
    assert_close_to_peak(shape.pdf(X), stats.norm.pdf(X), 0.015)


def test_every_library_gives_the_same_shape_with_variances(rng, tmp_path):
    events, weights = rng.normal(size=5000), rng.exponential(size=5000)
    histogram = filled(bh.axis.Regular(200, -6, 6), events, weights)
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = histogram
    unbinned = zk.estimate(events, weights, (-6, 6), "adaptive")
    for source in (histogram, hist.Hist(histogram), uproot.open(tmp_path / "h.root")["h"]):
        shape = zk.estimate(source, bandwidth="adaptive")
        assert shape.effective_size == pytest.approx(unbinned.effective_size)
        assert_close_to_peak(shape.pdf(X), unbinned.pdf(X), 3e-3)


def test_what_a_histogram_leaves_out_is_reported(rng):
    events = rng.uniform(-1, 1, 1000)
    with pytest.warns(zk.KeysWarning, match=f"flow bins, with a content of {(events < 0).sum()}"):
        zk.estimate(filled(bh.axis.Regular(10, 0, 1), events))
    with pytest.warns(zk.KeysWarning, match=f"{(events < 0).sum()} of 1000 events are outside"):
        zk.estimate(filled(bh.axis.Regular(10, -1, 1), events), bounds=(0, 1))


def test_bad_histograms():
    axis = bh.axis.Regular(4, 0, 1)
    for histogram, cause in [
        (bh.Histogram(axis), "empty"),
        (bh.Histogram(axis).fill([0.1, 0.6], weight=[2, 3]), "no variances"),
        (bh.Histogram(axis, storage=bh.storage.Mean()), "profile"),
        (bh.Histogram(bh.axis.StrCategory(["a", "b"])), "category"),
        (bh.Histogram(axis, axis).fill([0.1, 0.6], [0.1, 0.6]), "too few for 2 dimensions"),
    ]:
        with pytest.raises(zk.InputError, match=cause):
            zk.estimate(histogram)


def test_export_holds_the_bin_integrals(rng):
    shape = zk.estimate(rng.normal(size=1000), np.full(1000, 0.5), (-5, 5))
    histogram = shape.to_histogram([-5, 0, 1, 5])
    assert histogram.values()[1] == pytest.approx(500 * shape.integrate((0, 1)))
    assert histogram.variances().sum() == pytest.approx(250)
    assert shape.to_histogram(50, total=1).values().sum() == pytest.approx(1)
    assert zk.estimate([1, 2, 4.5]).to_histogram(10).values().sum() == pytest.approx(3 * (1 - 2e-6))
    with pytest.raises(zk.InputError, match="edges"):
        shape.to_histogram([1, 0])


@pytest.mark.parametrize("bandwidth", ["adaptive", "auto"])
@pytest.mark.parametrize("n", [3000, 900_000])
def test_chunks_give_the_shape_of_the_whole(bandwidth, n, rng):
    events, weights = rng.standard_t(4, n), rng.uniform(size=n)
    chunks = zip(np.array_split(events, 7), np.array_split(weights, 7), strict=True)
    with pytest.warns(zk.KeysWarning, match=f"{(events < -5).sum()} of {n} events"):
        streamed = zk.estimate(chunks, bounds=(-5, None), bandwidth=bandwidth)
        whole = zk.estimate(events, weights, (-5, None), bandwidth)
    assert streamed.effective_size == pytest.approx(whole.effective_size)
    assert_close_to_peak(streamed.pdf(X), whole.pdf(X), 1e-3 if bandwidth == "auto" else 1e-4)


def test_averaged_shifted_histogram_runs_from_a_histogram_to_the_triangular_kernel(rng):
    events, x = rng.normal(size=500), X + 1e-3
    heights, edges = np.histogram(events, 20, (-5, 5), density=True)
    single = zk.averaged_shifted_histogram(events, 0.5, shifts=1, origin=-5)
    assert single(x) == pytest.approx(heights[np.searchsorted(edges, x) - 1])
    limit = zk.estimate(events, bandwidth=0.5 / np.sqrt(6), kernel="triangular", exact=True).pdf(x)
    for shifts in (10, 100, 1000):
        assert_close_to_peak(zk.averaged_shifted_histogram(events, 0.5, shifts)(x), limit, 0.6 / shifts)


def test_smooth_fits_the_histogram_and_follows_its_threshold(rng):
    histogram = filled(bh.axis.Regular(40, -5, 5), rng.normal(size=50_000))
    smooth = zk.paw_smooth(histogram)
    assert_close_to_peak(smooth(X), stats.norm.pdf(X), 0.04)
    centres, heights = histogram.axes[0].centers, histogram.values() / histogram.sum() / 0.25
    assert_close_to_peak(zk.paw_smooth(histogram, threshold=0)(centres), heights, 1e-4)
