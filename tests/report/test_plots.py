"""What every plot shares: labels, scales, bins, error bars and a legend that covers nothing."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import zfit_keys as zk
from zfit_keys import report
from zfit_keys.report.binning import choose_edges, usual_width

RANDOM = np.random.default_rng(5)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def results():
    rising, flat = (zk.estimate(RANDOM.beta(a, 1, 400), bounds=(0, 1), bandwidth="fixed") for a in (3, 1))
    plane = zk.estimate(RANDOM.normal(size=(300, 2)) @ [[1, 1], [0, 1]], bandwidth="fixed")
    discriminant, levels = zk.Discriminant(rising, flat), zk.confidence_levels(rising, flat, 3, 5, [0.5])
    return {
        "plot_shape": flat,
        "plot_cumulative": rising,
        "plot_difference": flat,
        "plot_contours": plane,
        "plot_band": zk.family(flat, n=4, rng=1),
        "plot_scores": discriminant,
        "plot_roc": discriminant.roc(),
        "plot_cut": zk.optimize_cut(rising, flat, 5, 5),
        "plot_statistic": levels,
        "plot_limit": levels,
        "plot_posterior": zk.posterior(plane, [0.3, 0.5]),
    }


NAMES = [
    "shape",
    "cumulative",
    "difference",
    "contours",
    "band",
    "scores",
    "roc",
    "cut",
    "statistic",
    "limit",
    "posterior",
]


@pytest.mark.parametrize("name", [f"plot_{name}" for name in NAMES])
def test_every_plot_takes_the_options(results, name):
    options = {
        "xlabel": "$m$",
        "unit": "GeV",
        "log": True,
        "experiment": "LHCb Unofficial",
        "lumi": 9,
        "title": "A",
    }
    ax = getattr(report, name)(results[name], **options)
    assert (ax.get_xlabel(), ax.get_title()) == ("$m$ [GeV]", "A")
    assert ax.get_yscale() in ("log", "symlog")
    assert {"LHCb", "Unofficial", "9 fb$^{-1}$"} <= {text.get_text().strip() for text in ax.texts}


@pytest.mark.parametrize("name", [name for name in report.__all__ if name.startswith("plot_")])
def test_a_wrong_kind_of_argument_is_refused(name):
    with pytest.raises(zk.InputError, match="not str"):
        getattr(report, name)("m.keys", *(["s"] if name in ("plot_pulls", "plot_scan") else []))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"xlable": "m"}, "Did you mean 'xlabel'"),
        ({"xlabel": "$\\oops$"}, "cannot draw"),
        ({"bins": [1, 0]}, "increasing"),
        ({"unit": {"y": "ps"}}, "no observable 'y'"),
    ],
)
def test_bad_options_are_refused(results, options, message):
    with pytest.raises(zk.InputError, match=message):
        report.plot_shape(results["plot_shape"], **options)


def bars(ax):
    """Rows of x, and the lower and upper ends."""
    return np.array([[*low, high[1]] for low, high in ax.containers[0].lines[2][-1].get_segments()])


def test_error_bars_of_counts_and_of_weights():
    x, edges = np.repeat([0.5, 1.5, 3], [1, 4, 6]), [0, 1, 2, 4]
    counts, scale = np.array([1, 4, 6]), np.array([1, 1, 0.5])
    plain = bars(report.plot_shape(zk.estimate(x, bounds=(0, 4), bandwidth=1), bins=edges))
    np.testing.assert_allclose(stats.poisson.sf(counts - 1, plain[:, 1] / scale), stats.norm.sf(1))
    np.testing.assert_allclose(stats.poisson.cdf(counts, plain[:, 2] / scale), stats.norm.sf(1))
    weighted = bars(report.plot_shape(zk.estimate(x, np.full(11, 3.0), (0, 4), 1), bins=edges))
    np.testing.assert_allclose(weighted[:, 2], 3 * scale * (counts + np.sqrt(counts)))


def test_defaults_suit_the_shape():
    steep = report.plot_shape(
        zk.estimate(RANDOM.exponential(0.4, 40_000) % 4, bounds=(0, 4)), xlabel="t (ps)"
    )
    assert (steep.get_yscale(), steep.get_ylabel()) == ("log", "Events / 0.05 ps")
    assert report.plot_shape(zk.estimate(RANDOM.normal(size=2000))).get_yscale() == "linear"
    on_a_floor = np.append(RANDOM.normal(0, 1, 15_000), RANDOM.uniform(-30, 30, 15_000))
    assert report.plot_shape(zk.estimate(on_a_floor, bounds=(-30, 30))).get_yscale() == "log"


def test_default_bins_resolve_a_narrow_peak():
    sample = np.append(RANDOM.normal(5280, 5, 3000), RANDOM.uniform(5000, 5600, 8000))
    ax = report.plot_shape(zk.estimate(sample, bounds=(5000, 5600)), unit="MeV")
    assert ax.get_ylabel() == "Events / 5 MeV"


@pytest.mark.parametrize("name", ["plot_shape", "plot_band", "plot_cut", "plot_limit"])
@pytest.mark.parametrize("log", [False, True])
def test_the_legend_covers_no_curve(results, name, log):
    ax = getattr(report, name)(results[name], log=log)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    for line in ax.lines:
        assert not box.count_contains(line.get_transform().transform(line.get_xydata()))


def test_a_column_name_is_never_read_as_mathematics(tmp_path):
    (tmp_path / "a.csv").write_text("$\\oops$\n1\n2\n4\n")
    ax = report.plot_shape(zk.estimate(zk.read(tmp_path / "a.csv", "$\\oops$"), bandwidth=1))
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() == "\\$\\oops\\$"


@given(
    st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.integers(12, 70), st.tuples(st.booleans(), st.booleans())
)
def test_bins_cover_the_range_with_a_round_width(lo, span, count, fixed):
    edges = choose_edges(None, (lo, lo + span), count, fixed)
    width = usual_width(edges)
    assert width == pytest.approx(float(f"{width:.2g}"), rel=1e-5)
    assert count / 2 < len(edges) - 1 < 2 * count
    for side, end, outwards in zip(
        fixed, (lo, lo + span), (lo - edges[0], edges[-1] - lo - span), strict=True
    ):
        assert -1e-9 * (abs(end) + span) < outwards < (1e-9 * (abs(end) + span) if side else 1.001 * width)


@pytest.mark.parametrize("inches", [4, 5.5, 7])
@pytest.mark.parametrize("bounds", [(5.2, 5.29), (1.861, 1.869), (91000, 91900), (-0.004, 0.004), (0, 1)])
def test_the_numbers_on_the_x_axis_stay_apart(bounds, inches):
    sample = np.random.default_rng(2).uniform(*bounds, 200)
    ax = report.plot_shape(zk.estimate(sample, bounds=bounds, bandwidth="fixed"))
    ax.figure.set_size_inches(inches, 4)
    ax.figure.draw_without_rendering()
    lo, hi = ax.get_xlim()
    shown = [label for label in ax.get_xticklabels() if lo <= label.get_position()[0] <= hi]
    edges = np.ravel([label.get_window_extent().intervalx for label in shown])
    letter = shown[0].get_fontsize() * ax.figure.dpi / 72
    assert len(shown) >= 2
    assert np.diff(edges)[1::2].min() > 0.8 * letter
