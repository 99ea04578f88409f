"""PDFs inside other PDFs, against closed forms and quadrature."""

import differential_pdfs
import numpy as np
import pandas
import pytest
import zfit
from reference import assert_close_to_peak, quadrature
from scipy import special, stats

import zfit_keys as zk

OBS = zfit.Space("x", 0, 10)
X = np.linspace(0, 10, 2001)


def gauss(sigma, reach=4):
    return zfit.pdf.Gauss(0.0, sigma, zfit.Space("r", -reach, reach))


def assert_matches(pdf, formula, tolerance=1e-4):
    assert_close_to_peak(pdf.pdf(X), formula(X) / quadrature(formula, X), tolerance)


@pytest.mark.parametrize("seed", [1, 4, 7, 9, 12])
def test_random_compositions_agree_with_quadrature(seed):
    assert differential_pdfs.verdict(seed) == ("right", "")


@pytest.mark.parametrize("width", [1e-3, 1e-8])
def test_a_narrow_line_in_a_sum_keeps_its_share(width):
    line = zfit.pdf.Gauss(4.321, width, OBS)
    model = zfit.pdf.SumPDF([line, zfit.pdf.Uniform(0, 10, OBS)], 0.2)
    pdf = zk.pdf.Convolution(model, gauss(0.3), OBS)
    assert_matches(pdf, lambda x: 0.2 * stats.norm.pdf(x, 4.321, np.hypot(0.3, width)) + 0.08)


def test_a_narrow_part_of_a_resolution_keeps_its_share():
    resolution = zfit.pdf.SumPDF([gauss(1e-6), gauss(0.5)], 0.3)
    pdf = zk.pdf.Convolution(zfit.pdf.Cauchy(5, 0.2, OBS), resolution, OBS)
    assert_matches(
        pdf, lambda x: 0.3 * stats.cauchy.pdf(x, 5, 0.2) + 0.7 * special.voigt_profile(x - 5, 0.5, 0.2)
    )


@pytest.mark.parametrize("kind", ["sum", "product", "morph", "convolution"])
def test_a_cut_stays_a_cut_at_any_depth(kind):
    flat = zk.pdf.Keys((np.arange(5000) + 0.5) / 500, OBS, bandwidth="fixed", boundary="reflect")
    model = {
        "sum": lambda: zfit.pdf.SumPDF([flat, zfit.pdf.Uniform(0, 10, OBS)], 0.7),
        "product": lambda: zfit.pdf.ProductPDF([flat, zfit.pdf.Exponential(0.0, OBS)]),
        "morph": lambda: zk.pdf.Morph(flat, flat, flat, 0.4, OBS),
        "convolution": lambda: zk.pdf.Convolution(flat, gauss(0.2), OBS),
    }[kind]()
    assert_matches(zk.pdf.Convolution(model, gauss(0.3), OBS), np.ones_like, 1e-3)


def test_a_scaled_resolution_takes_its_limits_along():
    box = zk.estimate(np.linspace(-1, 1, 4001), bounds=(-1, 1), bandwidth="fixed", boundary="reflect")
    resolution = zk.pdf.Resolution(box, zfit.Space("r", -1, 1), bias=0.5, scale=2.5)
    pdf = zk.pdf.Convolution(zfit.pdf.Gauss(5, 0.3, OBS), resolution, OBS)
    assert_matches(pdf, lambda x: stats.norm.cdf(x, 3, 0.3) - stats.norm.cdf(x, 8, 0.3), 2e-3)


def test_a_line_that_becomes_narrow_during_the_fit(rng):
    """A Gaussian convolved with a Gaussian has a width that the sample gives in closed form."""
    events = rng.normal(5, 0.005, 3000)
    width = zfit.Parameter("width", 1, 1e-4, 2)
    pdf = zk.pdf.Convolution(zfit.pdf.Gauss(5.0, width, OBS), gauss(0.003, 0.03), OBS)
    result = zk.studies.fit(zfit.loss.UnbinnedNLL(pdf, events))
    variance = np.mean((events - 5) ** 2)
    expected = np.sqrt(variance - 0.003**2)
    error = variance / expected / np.sqrt(2 * len(events))
    assert result.valid
    assert result.values["width"] == pytest.approx(expected, abs=0.01 * error)
    assert result.errors["width"] == pytest.approx(error, rel=0.01)


def test_a_fit_traces_no_template_and_any_other_pdf_once(rng, traces):
    pdf = zk.pdf.Keys(rng.normal(5, 1, 1000), OBS, shift=zfit.Parameter("shift", 0, -1, 1))
    assert zk.studies.fit(zfit.loss.UnbinnedNLL(pdf, rng.normal(5, 1, 500))).valid
    assert not traces
    other = zfit.pdf.Cauchy(zfit.Parameter("m", 3, 1, 4), 0.3, OBS)
    events = np.append(rng.normal(5, 1, 500), rng.normal(3, 0.3, 300))
    result = zk.fit(zfit.loss.UnbinnedNLL(zfit.pdf.SumPDF([pdf, other], 0.6), events))
    assert result.interval("m")[0] < 3.2
    assert traces == [other]


@pytest.mark.parametrize("given", ["sample", "estimate"])
def test_every_edge_of_a_sum_of_ranges_is_a_bound(given):
    ranges = zfit.Space("x", 0, 2) + zfit.Space("x", 4, 5) + zfit.Space("x", 8, 10)
    grid = (np.arange(20_000) + 0.5) / 2000
    sample = grid[(grid < 2) | ((grid > 4) & (grid < 5)) | (grid > 8)]
    pdf = zk.pdf.Keys(sample if given == "sample" else zk.estimate(sample, bounds=(0, 10)), ranges)
    inner_edges = np.array([2 - 1e-6, 4 + 1e-6, 5 - 1e-6, 8 + 1e-6])
    assert np.asarray(pdf.pdf(inner_edges)) == pytest.approx(1 / 5, rel=0.01)


def test_a_sample_may_leave_one_of_the_ranges_empty():
    pdf = zk.pdf.Keys((np.arange(4000) + 0.5) / 1000, zfit.Space("x", 0, 4) + zfit.Space("x", 5, 10))
    assert np.asarray(pdf.pdf(np.array([0.1, 3.999, 7]))) == pytest.approx([0.25, 0.25, 0], abs=0.003)


def test_nested_sums_on_a_sum_of_ranges_in_a_tiny_unit():
    ranges = zfit.Space("x", 0, 4e-9) + zfit.Space("x", 5e-9, 1e-8)
    first, second, third = (zfit.pdf.Gauss(mean * 1e-9, 1e-10, ranges) for mean in (1, 3, 8))
    model = zfit.pdf.SumPDF([zfit.pdf.SumPDF([first, second], 0.5), third], 0.6)
    pdf = zk.pdf.Convolution(model, gauss(1e-10, 1e-9), ranges)
    assert np.sum(pdf.integrate(zfit.Space("x", 5e-9, 1e-8))) == pytest.approx(0.4, abs=1e-4)


@pytest.mark.parametrize("holder", ["frame", "dict", "records", "zfit", "estimate"])
def test_columns_are_matched_to_axes_by_name(rng, holder):
    obs = zfit.Space("a", 0, 1) * zfit.Space("b", 0, 10)
    frame = pandas.DataFrame({"b": 10 * rng.beta(2, 5, 400), "a": rng.beta(5, 2, 400)})
    swapped = {
        "frame": lambda: frame,
        "dict": lambda: {name: frame[name].to_numpy() for name in frame},
        "records": lambda: frame.to_records(index=False),
        "zfit": lambda: zfit.Data.from_pandas(frame, obs=obs.with_obs(["b", "a"])),
        "estimate": lambda: zk.estimate(frame, bounds=[(0, 10), (0, 1)], bandwidth="fixed"),
    }[holder]()
    options = {} if holder == "estimate" else {"bandwidth": "fixed"}
    in_order = zk.pdf.Keys(frame[["a", "b"]].to_numpy(), obs, bandwidth="fixed")
    points = np.array([[0.8, 2.0], [0.5, 4.0]])
    np.testing.assert_allclose(zk.pdf.Keys(swapped, obs, **options).pdf(points), in_order.pdf(points), 2e-3)


def test_a_resolution_on_the_range_of_the_observable_is_pointed_out():
    time = zfit.Space("t", 0.15, 4)
    with pytest.warns(zk.KeysWarning, match="cut off its core"):
        zk.pdf.Decay(time, 0.4, zfit.pdf.Gauss(0.0, 0.05, time))


def test_residuals_in_the_place_of_pulls_are_pointed_out():
    obs = zfit.Space("t", 0.2, 10) * zfit.Space("sigma", 0.02, 0.1)
    with pytest.warns(zk.KeysWarning, match="must be that of the pull"):
        zk.pdf.Decay(obs, 1.5, gauss(0.05, 1), error="sigma")


@pytest.mark.parametrize("read", [lambda own: own, float, lambda own: own.numpy()])
def test_a_parameter_cannot_float_inside_an_acceptance_function(read):
    turn_on = zfit.Parameter("turn_on", 0.5)
    with pytest.raises(zk.InputError, match="turn_on cannot float"):
        zk.pdf.Decay(OBS, 1.5, acceptance=lambda t: 1 - np.exp(-t / np.asarray(read(turn_on))))


def test_a_convolved_template_stays_out_of_a_range_that_its_sample_leaves_empty(rng):
    sidebands = zfit.Space("x", 0, 4) + zfit.Space("x", 6, 10)
    template = zk.pdf.Keys(rng.uniform(6, 10, 5000), sidebands, bandwidth="fixed")
    pdf = zk.pdf.Convolution(template, gauss(0.1), sidebands)
    assert np.asarray(pdf.pdf([1.0, 3.9, 6.01, 8.0])) == pytest.approx([0, 0, 0.25, 0.25], abs=0.02)


def test_the_inner_edges_of_an_interpolation_stay_cuts(rng):
    sidebands = zfit.Space("x", 0, 4) + zfit.Space("x", 6, 10)
    samples = [rng.normal(mass, 0.5, 20_000) for mass in (6.9, 7.5)]
    pdf = zk.pdf.Interpolation([x[(x > 6) & (x < 10)] for x in samples], [6.9, 7.5], 7.1, sidebands)
    x, truth = np.linspace(6.01, 8, 50), stats.norm(7.1, 0.5)
    assert_close_to_peak(pdf.pdf(x), truth.pdf(x) / truth.sf(6), 0.05)
