"""What the pictures of a fit show, read back from the figures."""

import hist
import matplotlib.pyplot as plt
import numpy as np
import pytest
import zfit
from scipy import stats

import zfit_keys as zk
from zfit_keys import report
from zfit_keys.inference.records import Contour, Scan, UpperLimit

P = zfit.Parameter
MASS, TIME, TAG = zfit.Space("m", 0, 10, label="$m$ [GeV]"), zfit.Space("t", -8, 8), zfit.Space("tag", -1, 1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def mass_model(name="", **options):
    peak = zfit.pdf.Gauss(5.0, 0.5, MASS, extended=P(f"s{name}", 300), label="Signal")
    return zfit.pdf.SumPDF([peak, zfit.pdf.Uniform(0, 10, MASS, extended=P(f"b{name}", 700))], **options)


@pytest.fixture(scope="module")
def channels():
    """A plain channel and a weighted one."""
    rng = np.random.default_rng(3)
    x, weights = np.append(rng.normal(5, 0.5, 300), rng.uniform(0, 10, 700)), rng.exponential(size=1000)
    data = [zfit.Data(x, obs=MASS), zfit.Data(x, obs=MASS, weights=weights)]
    loss = zfit.loss.ExtendedUnbinnedNLL([mass_model("1", label="Run 1"), mass_model("2")], data)
    return zk.studies.fit(loss), x, weights


def tagged_fit(S, tau=1.5):
    rng = np.random.default_rng(4)
    t = stats.laplace(0, 1.5).rvs(2000, random_state=rng).clip(-7.9, 7.9)
    tags = np.where(2 * rng.random(2000) < 1 + 0.6 * np.sin(0.5 * t), 1, -1)
    model = zk.pdf.CPDecay(TIME * TAG, tau, 0.5, S)
    return zk.studies.fit(zfit.loss.UnbinnedNLL(model, np.column_stack([t, tags]))), t, tags


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata().T


def points(ax, place=0):
    """The heights of the points, and the lengths of their error bars."""
    line, _, (bars,) = ax.containers[place]
    return line.get_ydata(), np.ptp(np.array(bars.get_segments())[:, :, 1], axis=1)


def legend(ax):
    return [text.get_text() for text in (ax.get_legend().get_title(), *ax.get_legend().get_texts())]


def test_every_channel_has_its_events_curves_and_pulls(channels):
    result, x, weights = channels
    plain, weighted, plain_pulls, _ = report.plot_fit(result, bins=20).axes
    counts = np.histogram(x, 20, (0, 10))[0]
    assert points(plain)[0] == pytest.approx(counts)
    assert points(weighted)[1] == pytest.approx(
        2 * np.histogram(x, 20, (0, 10), weights=weights**2)[0] ** 0.5
    )
    at, heights = curve(weighted, "Signal")
    assert heights == pytest.approx(0.5 * result.values["s2"] * stats.norm(5, 0.5).pdf(at), abs=0.05)
    expected = result.values["s1"] * np.diff(stats.norm(5, 0.5).cdf(np.linspace(0, 10, 21)))
    expected += result.values["b1"] / 20
    pulls = plain_pulls.patches[0].get_data().values
    assert pulls**2 == pytest.approx(2 * (expected - counts + counts * np.log(counts / expected)), abs=1e-4)
    chi2 = ((counts - expected) ** 2 / expected).sum()
    note = f"Run 1\n$\\chi^2$/ndf = {chi2:.1f}/18"
    assert legend(plain) == [note, "Data", "Fit", "±1σ (stat.)", "Signal", "b1"]
    assert (plain.get_ylabel(), plain_pulls.get_xlabel()) == ("Events / 0.5 GeV", "$m$ [GeV]")


@pytest.mark.parametrize("placed", [False, True])
def test_a_fit_is_drawn_on_the_callers_axes_with_the_options(channels, placed):
    figure = plt.figure()
    ax = figure.add_axes((0.1, 0.1, 0.8, 0.8)) if placed else figure.add_subplot()
    options = {"xlabel": "E [keV]", "log": True, "experiment": "LHCb Preliminary", "bins": [0, 4, 5, 6, 10]}
    assert report.plot_fit(channels[0], ax=ax, channel="Run 1", components=False, **options) is figure
    figure.draw_without_rendering()
    pulls = figure.axes[1]
    assert pulls.get_position().y1 <= ax.get_position().y0 + 1e-9
    assert (ax.get_yscale(), ax.get_ylabel(), pulls.get_xlabel()) == ("log", "Events / 1 keV", "E [keV]")
    assert "Signal" not in legend(ax)
    boxes = {text.get_text(): text.get_window_extent() for text in ax.texts}
    assert 0 < boxes["Preliminary"].x0 - boxes["LHCb"].x1 < 15


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"obs": "mass"}, "no observable 'mass'"),
        ({"channel": 2}, "from 0 to 1"),
        ({"channel": "Run 2"}, "Run 1"),
        ({"region": {"m": (3, 2)}}, "upwards"),
        ({"region": {"m": (20, 30)}}, "no part of the fit range"),
        ({"region": (1, 2)}, "dictionary"),
        ({"split": "m"}, "no discrete observable"),
        ({"components": ["signal"]}, "Did you mean 'Signal'"),
        ({"ax": "left"}, "Matplotlib axes"),
    ],
)
def test_bad_arguments_are_refused(channels, arguments, message):
    with pytest.raises(zk.InputError, match=message):
        report.plot_fit(channels[0], **arguments)


def test_tags_have_their_own_pulls_and_an_asymmetry():
    result, t, tags = tagged_fit(P("S", 0.5))
    ax, *strips = report.plot_fit(result, split="tag", split_labels={1: "B"}, bins=8).axes
    assert [strip.texts[0].get_text().partition(",")[0] for strip in strips] == ["B", "tag = −1"]
    plus, minus = (np.histogram(t[tags == tag], 8, (-8, 8))[0] for tag in (1, -1))
    assert points(ax, 1)[0] == pytest.approx(minus)
    ax = report.plot_asymmetry(result, bins=8).axes[0]
    assert points(ax)[0] == pytest.approx((plus - minus) / (plus + minus))
    at, asymmetry = curve(ax, "Fit")
    assert asymmetry == pytest.approx(result.values["S"] * np.sin(0.5 * at), abs=2e-3)
    band = ax.collections[-1].get_paths()[0].vertices
    assert band[:, 1].max() == pytest.approx(result.values["S"] + result.errors["S"], abs=2e-3)


def test_an_asymmetry_folded_into_one_period():
    result, t, tags = tagged_fit(P("S", 0.3))
    period = 4 * np.pi
    ax = report.plot_asymmetry(result, period=period, bins=6, unit="ps").axes[0]
    plus, minus = (np.histogram(t[tags == tag] % period, 6, (0, period))[0] for tag in (1, -1))
    assert points(ax)[0] == pytest.approx((plus - minus) / (plus + minus))
    at, asymmetry = curve(ax, "Fit")
    assert asymmetry == pytest.approx(result.values["S"] * np.sin(0.5 * at), abs=3e-3)
    with pytest.raises(zk.InputError, match="too many"):
        report.plot_asymmetry(result, period=1e-12)


def test_nothing_that_depends_on_a_blinded_parameter_is_drawn():
    result, t, _ = tagged_fit(zk.studies.blind(P("S", 0.3), "a phrase", 0.3))
    ax, *strips = report.plot_fit(result, split="tag", bins=8).axes
    assert len(ax.containers) == 1
    assert points(ax)[0] == pytest.approx(np.histogram(t, 8, (-8, 8))[0])
    assert len(strips) == 2
    lifetime = tagged_fit(0.6, zk.studies.blind(P("tau", 1.5, 0.5, 3), "a phrase", 0.2))[0]
    for figure in (
        report.plot_asymmetry(result),
        report.plot_asymmetry(result, period=4 * np.pi),
        report.plot_fit(result, "t", region={"tag": 1}),
        report.plot_fit(lifetime, "t"),
    ):
        assert not (figure.axes[0].lines or figure.axes[0].collections)
        assert figure.axes[1].patches


def test_scans_contours_limits_and_correlations(channels):
    values = np.linspace(1, 12, 23)
    scan = Scan("n", values, values - 4 - 4 * np.log(values / 4), 4.0, 2.0)
    # The Poisson likelihood of four events rises by 1/2 at 2.318 and 6.346.
    assert "Profile likelihood: $4.0^{+2.3}_{-1.7}$" in legend(report.plot_scan(scan))
    circle = np.column_stack([np.cos(values), np.sin(values)])
    contours = [
        Contour(("a", "b"), size * circle, level, (0, 0)) for size, level in ((2.4, 0.95), (1.5, 0.683))
    ]
    ax = report.plot_contour(contours, xlabel={"b": "Width [MeV]"})
    assert (ax.get_xlabel(), ax.get_ylabel(), legend(ax)[2:]) == (
        "a",
        "Width [MeV]",
        ["68.3 % CL", "95 % CL"],
    )
    limit = UpperLimit("s", 0.9, 2.3, (2.3,) * 5, values, np.exp(-values), np.tile(np.exp(-values), (5, 1)))
    assert curve(report.plot_limit(limit), "90 % CL")[1] == pytest.approx(0.1)
    with pytest.raises(zk.InputError, match=r"for a level of 0\.9;"):
        report.plot_limit(limit, 0.99)
    result = channels[0]
    image = report.plot_correlation(result, ["b1", "s1"]).images[0].get_array()
    assert image[0, 1] == pytest.approx(result.covariance[0, 1] / result.errors["s1"] / result.errors["b1"])


@pytest.mark.parametrize("name", ["fit", "asymmetry", "scan", "contour", "correlation"])
def test_a_wrong_kind_of_argument_is_refused(name):
    with pytest.raises(zk.InputError, match="is needed here"):
        getattr(report, f"plot_{name}")([1, 2])


def test_a_histogram_keeps_its_bins_and_parameters_their_labels(rng):
    obs, edges = zfit.Space("m", 0, 8, label="$m$ [GeV]"), np.arange(9.0)
    filled = hist.Hist(hist.axis.Variable(edges, name="m")).fill(rng.triangular(0, 0, 8, 3000))
    template = zk.pdf.Keys(filled, obs, extended=zfit.Parameter("n", 300, label="$N$"))
    loss = zfit.loss.ExtendedUnbinnedNLL(template, template.sample(300))
    result = zk.studies.fit(zk.studies.profile_templates(loss))
    for ax in (zk.report.plot_shape(template), zk.report.plot_templates(result)[0]):
        np.testing.assert_allclose(ax.containers[0][0].get_ydata(), filled.values())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$m$ [GeV]", "Events / 1 GeV")
    assert zk.report.plot_scan(result.scan("n", points=3)).get_xlabel() == "$N$"
    assert zk.report.plot_correlation(result).get_yticklabels()[0].get_text() == "$N$"
