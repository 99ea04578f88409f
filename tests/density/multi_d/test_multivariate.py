"""The multivariate estimate, against direct sums, closed forms and quadrature."""

import itertools

import boost_histogram as bh
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joint_shapes import JOINT_SHAPES
from reference import assert_close_to_peak, box_quadrature, quadrature
from scipy import stats

import zfit_keys as zk
from zfit_keys.estimates.estimate import model_of

SQUARE = [(0, 1), (0, 1)]


def correlated(rng, n, d, r=0.6):
    return rng.multivariate_normal(np.zeros(d), r + (1 - r) * np.eye(d), n)


def papers_sum(x, t, w, d_prime=None):
    """The paper's formulas as they are printed, in the covariance's principal axes."""
    d, share = t.shape[1], w / w.sum()
    variances, axes = np.linalg.eigh(np.cov(t.T, aweights=w, bias=True))
    t, sigmas = t @ axes, np.sqrt(variances)
    c = (4 / (d + 2) * (share**2).sum()) ** (1 / (d + 4))

    def summed(at, widths):
        return stats.norm.pdf(at[:, None], t, widths).prod(axis=2) @ share

    if d_prime is None:
        return summed(x @ axes, c * sigmas)
    sigma = stats.gmean(sigmas)
    pilot = summed(t, c * sigmas)[:, None]
    return summed(x @ axes, c * sigmas / sigma * sigma ** (1 - d / d_prime) * pilot ** (-1 / d_prime))


@pytest.mark.parametrize("d", [2, 3, 4, 6])
@pytest.mark.parametrize("d_prime", [None, 3.5])
@pytest.mark.filterwarnings("ignore:.*few for")
def test_the_papers_rules(rng, d, d_prime):
    t, w = correlated(rng, 400, d) * np.arange(1, d + 1) + 5, rng.uniform(0.2, 2, 400)
    x, rule = (
        t[:100] + 0.1,
        {"bandwidth": "adaptive", "d_prime": d_prime} if d_prime else {"bandwidth": "fixed"},
    )
    expected = papers_sum(x, t, w, d_prime)
    np.testing.assert_allclose(zk.estimate(t, w, exact=True, **rule).pdf(x), expected, rtol=1e-10)
    assert_close_to_peak(zk.estimate(t, w, **rule).pdf(x), expected, 1e-3)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(2, 4), st.booleans())
def test_any_linear_map_gives_the_same_density(seed, d, bounded):
    rng = np.random.default_rng(seed)
    t, matrix = rng.exponential(size=(250, d)), rng.normal(size=(d, d)) * 10 ** rng.uniform(-2, 2, (d, 1))
    options = {"bandwidth": "adaptive", "rho": 0.5, "exact": True}
    faces = [(-row, 0) for row in np.linalg.inv(matrix)[::-1]] if bounded else None
    plain = zk.estimate(t, bounds=[(0, None)] * d if bounded else None, **options)
    mapped = zk.estimate(t @ matrix.T, constraints=faces, **options)
    np.testing.assert_allclose(mapped.pdf(t @ matrix.T) * abs(np.linalg.det(matrix)), plain.pdf(t), rtol=1e-8)


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
def test_mirrors_and_a_periodic_axis_against_explicit_images(rng, kernel):
    t = np.vstack([rng.beta(1, 2, (300, 2)), [[0, 0.5], [0, 0], [1, 1]]])
    x, widths = np.vstack([rng.random((200, 2)), [[0, 0], [1, 1]]]), (0.2, 0.1)
    unit = stats.norm.pdf if kernel == "gaussian" else lambda u: np.maximum(5 - u * u, 0) * 0.15 / 5**0.5
    first = sum(unit((x[:, :1] - s * t[:, 0] - k) / 0.2) for s in (1, -1) for k in (-2, 0, 2)) / 0.2
    second = sum(unit((x[:, 1:] - t[:, 1] - k) / 0.1) for k in (-1, 0, 1)) / 0.1
    options = {"bounds": SQUARE, "bandwidth": widths, "boundary": ["reflect", "periodic"], "kernel": kernel}
    expected = (first * second).mean(axis=1)
    assert_close_to_peak(zk.estimate(t, exact=True, **options).pdf(x), expected, 2e-5)
    assert_close_to_peak(zk.estimate(t, **options).pdf(x), expected, 1e-3)


@pytest.mark.parametrize("apex", [(0.5, 0.866), (0.3, 0.2), (0.2, 3), (2, 1)])
def test_a_flat_density_stays_flat_in_corners_of_any_angle(apex):
    corners = np.array([(0, 0), (1, 0), apex])
    a, b = stats.qmc.Sobol(2, seed=1).random(2**15).T
    t = np.column_stack([1 - a**0.5, a**0.5 * (1 - b), a**0.5 * b]) @ corners
    sides = np.roll(corners, -1, axis=0) - corners
    faces = [((dy, -dx), dy * x - dx * y) for (dx, dy), (x, y) in zip(sides, corners, strict=True)]
    shape = zk.estimate(t, constraints=faces, bandwidth=0.04)
    near_corners = corners + 1e-6 * (corners.mean(axis=0) - corners)
    np.testing.assert_allclose(shape.pdf(near_corners), 2 / apex[1], rtol=0.04)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bandwidth": "adaptive"},
        {"bandwidth": "fixed", "boundary": "none"},
        {"bandwidth": "fixed", "exact": True},
        {"bandwidth": "fixed", "kernel": "triangular"},
        {"bandwidth": "fixed", "rho": 0.5, "signed": True},
        {"signed": True},
    ],
    ids=str,
)
def test_a_triangle_integrates_to_one(rng, options):
    options, t = dict(options), np.sort(rng.beta(1, 2, (1000, 2)), axis=1)
    w = np.where(rng.random(1000) < 0.3, -0.8, 1) if options.pop("signed", False) else None
    shape = zk.estimate(t, w, SQUARE, constraints=[((1, -1), 0)], **options)
    area = box_quadrature(
        lambda p: p[:, 1] * shape.pdf(np.column_stack([p.prod(axis=1), p[:, 1]])), SQUARE, 30
    )
    assert area == pytest.approx(1, abs=1e-4)
    assert shape.pdf([0.6, 0.5]) == 0 and np.isfinite(shape.logpdf([[1, 1], [0.5, 0.5], [0, 1]])).all()
    drawn = shape.sample(40_000, rng=1)
    assert (drawn[:, 0] <= drawn[:, 1]).all()
    assert (drawn < (0.2, 0.5)).all(axis=1).mean() == pytest.approx(shape.cdf([0.2, 0.5]), abs=0.01)


@pytest.mark.parametrize("options", [{"bandwidth": "adaptive"}, {"bandwidth": "fixed", "boundary": "none"}])
def test_three_dimensions_integrate_to_one(rng, options):
    t = stats.norm.cdf(correlated(rng, 2000, 3))
    shape = zk.estimate(t, bounds=[(0, 1)] * 3, **options)
    assert box_quadrature(shape.pdf, [(0, 1)] * 3, 10) == pytest.approx(1, abs=1e-4)
    part = [(0.1, 0.5), (0, 0.7), (0.3, 1)]
    assert shape.integrate(part) == pytest.approx(box_quadrature(shape.pdf, part, 8), abs=2e-5)


@pytest.mark.parametrize("kind", ["plain", "signed", "epanechnikov"])
def test_four_dimensions_integrate_to_one_within_the_stated_error(rng, kind):
    t, box = stats.norm.cdf(correlated(rng, 500, 4, 0.3)), [(0, 1)] * 4
    w = np.where(rng.random(500) < 0.25, -1.0, 1) if kind == "signed" else None
    shape = zk.estimate(t, w, box, "fixed", kernel=kind if kind == "epanechnikov" else "gaussian")
    assert 0 < shape.normalisation_error < 5e-3 and "1 ±" in repr(shape)
    points = stats.qmc.Sobol(4, seed=1).random(2**13 if kind == "epanechnikov" else 2**16)
    assert shape.pdf(points).mean() == pytest.approx(
        1, abs=4 * shape.normalisation_error + 1e-3 * (kind != "plain") + 2e-4
    )


@pytest.mark.parametrize(("d", "exact"), [(2, False), (2, True), (3, False), (4, False)])
def test_integrals_marginals_and_conditionals_against_closed_forms(rng, d, exact):
    t = correlated(rng, 300, d)
    shape = zk.estimate(pd.DataFrame(t, columns=list("abcd")[:d]), bandwidth="fixed", exact=exact)
    peer = stats.gaussian_kde(t.T, (4 / (d + 2) / 300) ** (1 / (d + 4)) * (299 / 300) ** 0.5)
    lower, upper = np.full(d, -0.5), np.append(np.full(d - 1, 1.0), np.inf)
    assert shape.integrate(list(zip(lower, upper, strict=True))) == pytest.approx(
        peer.integrate_box(lower, upper), abs=5e-5
    )
    x = np.linspace(-3, 3, 25)
    assert_close_to_peak(shape.marginal("b").pdf(x), peer.marginal(1)(x), 5e-4)
    rest = dict.fromkeys(range(1, d), 0.3)
    along = peer(np.array([x, *np.full((d - 1, 25), 0.3)])) / peer.marginal(list(rest))([0.3] * (d - 1))
    line = shape.conditional(rest)
    assert_close_to_peak(line.pdf(x), along, 1e-3)
    assert quadrature(line.pdf, np.linspace(-8, 8, 200)) == pytest.approx(1, abs=1e-6)
    if d > 2:
        plane = shape.marginal([2, "a"])
        assert plane.names == ("c", "a")
        assert_close_to_peak(plane.pdf(t[:30, :2]), peer.marginal([2, 0])(t[:30, :2].T), 1e-3)
        assert_close_to_peak(plane.marginal("a").pdf(x), peer.marginal(0)(x), 5e-4)
        assert (
            stats.kstest(
                shape.conditional({2: 1}).sample(2000, 1)[:, 0], shape.conditional({2: 1}).marginal(0).cdf
            ).pvalue
            > 0.001
        )


def test_a_conditional_ends_at_a_constraint(rng):
    shape = zk.estimate(np.sort(rng.random((3000, 2))), None, SQUARE, "fixed", constraints=[((1, -1), 0)])
    line = shape.conditional({1: 0.6})
    assert line.bounds == (0, 0.6)
    np.testing.assert_allclose(line.pdf([0.1, 0.3, 0.59, 0.61]), [1 / 0.6] * 3 + [0], rtol=0.2)
    with pytest.raises(zk.InputError, match="no probability at axis 1 = 2"):
        shape.conditional({1: 2})


@pytest.mark.parametrize("name", list(JOINT_SHAPES))
def test_auto_beats_scipy(rng, name):
    truth = JOINT_SHAPES[name]
    t = truth.sample(10_000, rng)
    ours = truth.squared_error(zk.estimate(t, bounds=truth.bounds).pdf(truth.grid()))
    assert ours < 0.8 * truth.squared_error(stats.gaussian_kde(t.T)(truth.grid().T))


def test_auto_ignores_order_units_and_the_scale_of_weights(rng):
    t, w = rng.beta(2, 4, (800, 2)), rng.uniform(0.5, 2, 800)
    plain = zk.estimate(t, w, SQUARE).pdf(t)
    other = zk.estimate(t[::-1] * (1e3, 1e-3) + (1e6, 0), 1e9 * w[::-1], [(1e6, 1e6 + 1e3), (0, 1e-3)])
    np.testing.assert_allclose(other.pdf(t * (1e3, 1e-3) + (1e6, 0)), plain, rtol=1e-3)


@pytest.mark.parametrize("kind", ["outlier", "rounded", "duplicates", "sweights", "histogram", "chunks"])
def test_difficult_samples_give_a_sound_density(rng, kind):
    t, w = correlated(rng, 4000, 2), None
    if kind == "outlier":
        t[0] = 1e6
    elif kind == "rounded":
        t[:, 1] = np.round(2 * t[:, 1]) / 2
    elif kind == "duplicates":
        t = np.repeat(t[:2000], 3, axis=0)
    elif kind == "sweights":
        t, w = np.vstack([t, rng.uniform(-3, 3, (4000, 2))]), np.repeat([1, 1, -1], [4000, 2000, 2000])
    elif kind == "histogram":
        t = bh.Histogram(*[bh.axis.Regular(50, -6, 6)] * 2).fill(*t.T)
    elif kind == "chunks":
        t = iter(np.split(t, 4))
    x = correlated(rng, 300, 2)
    assert_close_to_peak(
        zk.estimate(t, w).pdf(x), stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).pdf(x), 0.2
    )


def test_cross_validation_finds_a_better_d_prime(rng):
    t, x = correlated(rng, 2000, 2), correlated(rng, 5000, 2)
    chosen, default = (zk.estimate(t, bandwidth="adaptive", d_prime=own) for own in ("cv", None))
    assert default.d_prime == 2 < chosen.d_prime
    assert chosen.logpdf(x).mean() > default.logpdf(x).mean() + 0.05


@pytest.mark.parametrize("d", [2, 3])
def test_a_grid_that_would_not_fit_is_not_attempted(rng, d):
    t = np.vstack([rng.standard_cauchy((3000, d)), rng.uniform(-1e5, 1e5, (20, d))])
    shape = zk.estimate(t, bandwidth=0.05)
    assert sum(array.nbytes for array in model_of(shape).state().arrays.values()) < 3e8
    x = t[::10] + 0.02
    assert_close_to_peak(shape.pdf(x), stats.norm.pdf(x[:, None], t, 0.05).prod(axis=2).mean(axis=1), 1e-3)
    expected = np.diff(stats.norm.cdf(np.array([-1, 2])[:, None, None], t, 0.05), axis=0).prod(axis=2).mean()
    assert shape.integrate([(-1, 2)] * d) == pytest.approx(expected, abs=1e-4)


def test_histogram_export_and_families(rng):
    shape = zk.estimate(rng.beta(2, 3, (1500, 2)), bounds=SQUARE)
    contents = shape.to_histogram([4, 3]).values()
    for i, j in itertools.product(range(4), range(3)):
        cell = [(i / 4, (i + 1) / 4), (j / 3, (j + 1) / 3)]
        assert contents[i, j] == pytest.approx(1500 * box_quadrature(shape.pdf, cell, 6), abs=0.02)
    for own, method in ((shape, "bootstrap"), (shape, "resample"), (shape.marginal(0), "bootstrap")):
        below = [member.cdf([0.4, 1][: own.ndim]) for member in zk.family(own, method, 25, rng=1)]
        assert np.std(below) == pytest.approx(0.5 / 1500**0.5, rel=0.45)
    assert zk.family(shape, "boundary").members[0].boundary == (("reflect",) * 2,) * 2


def column(values):
    return lambda t: {"data": pd.DataFrame({"a": t[:, 0], "b": t[:, 1], "c": values(t)})}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (column(lambda t: 0.1), "column 'c' is constant"),
        (column(lambda t: 3 * t[:, 0] + 1), "column 'a' and column 'c' are collinear"),
        (lambda t: {"data": t[:2]}, "2 events are too few for 2 dimensions"),
        (lambda t: {"data": t.T}, "100 columns"),
        (lambda t: {"bounds": SQUARE, "constraints": [((1, 1), -1)]}, "domain is empty"),
        (lambda t: {"constraints": [((1, -1), 0), ((-1, 1), 0)]}, "domain is empty"),
        (lambda t: {"bounds": [(2, 3), (0, 1)]}, "all 100 events are outside"),
        (lambda t: {"constraints": [(1, 0)]}, "pairs"),
        (lambda t: {"constraints": [((1, 0, 0), 0)]}, "2 coefficients"),
        (lambda t: {"bounds": (0, 1)}, "pair"),
        (lambda t: {"d_prime": 2}, "adaptive"),
        (lambda t: {"bandwidth": "roofit"}, "one dimension"),
    ],
)
def test_bad_input_is_named(rng, change, message):
    t = rng.random((100, 2))
    with pytest.raises(zk.InputError, match=message):
        zk.estimate(**{"data": t, **change(t)})


def test_warnings_and_bad_points(rng):
    with pytest.warns(zk.KeysWarning, match="30 effective events are few for 4 dimensions"):
        shape = zk.estimate(rng.random((30, 4)))
    with pytest.warns(zk.KeysWarning, match="outside the bounds"):
        assert zk.estimate(rng.random((200, 2)), bandwidth="fixed", constraints=[((1, -1), 0)]).n_outside > 70
    with pytest.raises(zk.InputError, match=r"shape \(\.\.\., 4\)"):
        shape.pdf(np.zeros((4, 3)))
    assert shape.pdf([np.inf, 0, 0, 0]) == 0 and np.isfinite(shape.logpdf([1e300, 0, -1e9, 0]))
    assert shape.pdf(np.empty((0, 4))).shape == (0,) and shape.widths(np.zeros((5, 4))).shape == (5, 4)


def test_a_narrow_peak_leaves_the_background_smooth_and_a_spike_is_named(rng):
    events = np.vstack([rng.random((5000, 2)), rng.normal(0.5, 1e-3, (5000, 2))])
    shape = zk.estimate(events, bounds=SQUARE)
    assert shape.pdf(0.4 * rng.random((500, 2))).std() < 0.15 * 0.5
    assert shape.pdf([0.5, 0.5]) == pytest.approx(0.5 / (2 * np.pi * 1e-6), rel=0.2)
    events[:30, 0] = 0
    assert "30% of the events have 0 in column 0" in zk.estimate(events[:100], bounds=SQUARE).notes[0]
