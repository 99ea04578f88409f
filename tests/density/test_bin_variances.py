"""A histogram stands for the right number of events, or is refused."""

import boost_histogram as bh
import numpy as np
import pytest
import uproot

import zfit_keys as zk

pytestmark = pytest.mark.filterwarnings("error::zfit_keys.KeysWarning")


@pytest.fixture
def counts(rng):
    return np.histogram(np.clip(rng.normal(size=5000), -3, 3), 40, (-3, 3))


def stored(tmp_path, histogram):
    with uproot.recreate(tmp_path / "h.root") as file:
        file["h"] = histogram
    with uproot.open(tmp_path / "h.root") as file:
        return file["h"]


def test_plain_counts_need_no_variances(tmp_path, counts):
    assert zk.estimate(stored(tmp_path, counts)).effective_size == pytest.approx(5000)


def test_fractional_contents_without_variances_are_refused(tmp_path, counts):
    th1 = stored(tmp_path, (1e-3 * counts[0], counts[1]))
    assigned = bh.Histogram(bh.axis.Variable(counts[1]))
    assigned[...] = 1e-3 * counts[0]
    th2 = stored(tmp_path, (0.3 * np.outer(counts[0], counts[0]), counts[1], counts[1]))
    for histogram in (th1, th1.to_boost(), assigned, th2):
        with pytest.raises(zk.InputError, match="kept no variances"):
            zk.estimate(histogram)


def test_the_weight_is_recovered_where_it_shows(tmp_path, counts):
    scaled = uproot.to_writable((1e-3 * counts[0], counts[1]))
    scaled.base("TH1")[0].members["fTsumw2"] = 5000 * 1e-3**2
    for histogram in (scaled, (250 * counts[0], counts[1])):
        with pytest.warns(zk.KeysWarning, match="kept no variances"):
            assert zk.estimate(stored(tmp_path, histogram)).effective_size == pytest.approx(5000)


@pytest.mark.parametrize(("ndim", "total"), [(1, 35), (1, None), (2, 35)])
def test_an_export_keeps_the_effective_size(tmp_path, rng, ndim, total):
    shape = zk.estimate(rng.random((400, ndim)), bounds=[(0, 1)] * ndim, bandwidth="fixed")
    shape.export(tmp_path / "m.root", total=total, bins=10)
    with uproot.open(tmp_path / "m.root") as file:
        written = file["m"]
    assert written.member("fTsumw") ** 2 / written.member("fTsumw2") == pytest.approx(400, rel=1e-3)
    assert written.member("fEntries") == pytest.approx(400, rel=1e-3)
    assert zk.estimate(written, bandwidth="fixed").effective_size == pytest.approx(400, rel=0.05)
    with pytest.raises(zk.InputError, match="at most 10,000,000"):
        shape.to_histogram(10**9 if ndim == 1 else 10**5)
