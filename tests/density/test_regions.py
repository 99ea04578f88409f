"""Estimates on curved regions, against closed forms and quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from region_cases import CASES, D0, in_ball, in_ring
from scipy import integrate, stats

import zfit_keys as zk
from zfit_keys.density.geometry.outline import Outline
from zfit_keys.estimates.estimate import model_of

RING, BALL = CASES["ring"], CASES["ball"]
# The integral of 1 + x/2 over the ring, whose hole is centred on x = 0.2.
RING_NORM = np.pi * (1 - 0.4**2 * 1.1)


def sloped(case, n, rng):
    """Events with a density that goes as 1 + x/2."""
    events = case.flat(n, rng)
    return events[1.5 * rng.random(n) < 1 + events[:, 0] / 2]


@pytest.fixture(scope="module")
def ring():
    events = pd.DataFrame(sloped(RING, 60_000, np.random.default_rng(1)), columns=["x", "y"])
    return zk.estimate(events, bounds=RING.bounds, region=lambda x: in_ring(x))


@pytest.fixture(scope="module")
def ball():
    return zk.estimate(sloped(BALL, 60_000, np.random.default_rng(2)), bounds=BALL.bounds, region=in_ball)


@pytest.mark.parametrize(
    ("ndim", "inside", "volume", "tolerance"),
    [
        (1, lambda u: np.abs(u[:, 0] - 0.5) > 0.123, 1 - 0.246, 1e-8),
        (2, lambda u: in_ring(2 * u - 1), np.pi * 0.84 / 4, 3e-6),
        (2, lambda u: u.sum(axis=1) < 1, 1 / 2, 1e-6),
        (3, lambda u: in_ball(2 * u - 1), np.pi / 6, 2e-4),
        (3, lambda u: (u[:, 0] < 0.3) & (u[:, 1] + u[:, 2] <= 1), 0.15, 3e-4),
    ],
)
def test_an_outline_has_the_volume_and_the_points_of_its_region(rng, ndim, inside, volume, tolerance):
    outline = Outline.from_arrays(Outline.traced(inside, ndim).arrays())
    assert outline.shares.mean() == pytest.approx(volume, rel=tolerance)
    u = rng.random((200_000, ndim))
    assert np.mean(inside(u) & ~outline.contains(u)) < 1e-4
    assert np.mean(~inside(u) & outline.contains(u)) < 1e-3


@pytest.mark.parametrize("masses", [(1.86484, 0.49761, 0.13957, 0.13957), (5, 0.3, 2, 1), (1, 0, 0, 0)])
def test_the_dalitz_region_is_that_of_the_energies_in_the_pairs_frame(rng, masses):
    parent, m1, m2, m3 = masses
    region = zk.dalitz_region(*masses)
    s12, s13 = rng.uniform(*np.transpose(region.bounds), (20_000, 2)).T
    first, third = (s12 - m2**2 + m1**2) / (2 * s12**0.5), (parent**2 - s12 - m3**2) / (2 * s12**0.5)
    cosine = (m1**2 + m3**2 + 2 * first * third - s13) / (
        2 * np.sqrt((first**2 - m1**2) * (third**2 - m3**2))
    )
    np.testing.assert_array_equal(region(np.column_stack([s12, s13])), np.abs(cosine) <= 1)
    assert not region([[-5, -5], [99, 99], [np.inf, 1]]).any()


def test_it_is_zero_outside_and_unbiased_at_both_edges(ring, rng):
    points = rng.uniform(-1.1, 1.1, (50_000, 2))
    np.testing.assert_array_equal(ring.pdf(points) > 0, in_ring(points))
    np.testing.assert_array_equal(np.isfinite(ring.logpdf(points)), in_ring(points))
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    for edge in (0.9999 * circle, 0.4001 * circle + [0.2, 0]):
        ratios = ring.pdf(edge) * RING_NORM / (1 + edge[:, 0] / 2)
        assert ratios.mean() == pytest.approx(1, abs=0.015) and ratios.std() < 0.04


def along_y(shape, x, top=1.0):
    """The ring's density integrated over y up to `top`, by quadrature between its edges."""
    outer, inner = np.sqrt(1 - x * x), np.sqrt(max(0.16 - (x - 0.2) ** 2, 0))
    pieces = np.minimum([(-outer, -inner), (inner, outer)], top)
    return sum(
        integrate.fixed_quad(lambda y: shape.pdf(np.column_stack([x + 0 * y, y])), *ends, n=30)[0]
        for ends in pieces
    )


def test_integrals_marginals_and_conditionals_against_quadrature(ring):
    def mass(right, top):
        return integrate.quad(lambda x: along_y(ring, x, top), -1, right, points=[-0.2], epsabs=1e-6)[0]

    assert mass(1, 1) == pytest.approx(1, abs=1e-5)
    assert ring.cdf([0.3, 0.25]) == pytest.approx(mass(0.3, 0.25), abs=1e-5)
    assert ring.integrate([(0, 0.3), (-0.1, 0.1)]) == 0
    x = np.array([-0.99, -0.5, -0.19, 0.3, 0.9])
    np.testing.assert_allclose(ring.marginal("x").pdf(x), [along_y(ring, at) for at in x], rtol=1e-3)
    line, y = ring.conditional({"x": 0.2}), np.array([-0.99, -0.9, -0.41, 0, 0.39, 0.7])
    expected = ring.pdf(np.column_stack([np.full(6, 0.2), y])) / along_y(ring, 0.2)
    np.testing.assert_allclose(line.pdf(y), expected, rtol=1e-3)
    assert (np.abs(line.sample(5000, 1)) > 0.4).all()
    assert ring.to_histogram(7, total=1).values().sum() == pytest.approx(1)


def test_sections_in_three_dimensions_against_closed_forms(ball):
    x = np.linspace(-0.9, 0.9, 7)
    np.testing.assert_allclose(ball.marginal(0).pdf(x), 0.75 * (1 - x * x) * (1 + x / 2), atol=0.02)
    plane = ball.marginal([2, 0])
    np.testing.assert_allclose(plane.pdf([[0.6, 0], [0.8, 0.8]]), [1.6 * 0.75 / np.pi, 0], rtol=0.03)
    disc = ball.conditional({2: 0.6})
    np.testing.assert_allclose(disc.pdf([[0, 0.79], [0, 0.81]]), [1 / (0.64 * np.pi), 0], rtol=0.04)
    assert (np.hypot(*disc.sample(2000, 1).T) < 0.8).all()
    assert ball.integrate([(0, 1), None, None]) == pytest.approx(0.5 + 3 / 32, abs=0.005)
    with pytest.raises(zk.InputError, match="no probability"):
        ball.conditional({0: 0.8, 1: 0.8})


@pytest.mark.parametrize(("name", "inside"), [("ring", in_ring), ("ball", in_ball)])
def test_draws_follow_the_density(request, name, inside):
    shape = request.getfixturevalue(name)
    events = shape.sample(100_000, 3)
    expected = shape.to_histogram(5, total=len(events)).values()
    counts = np.histogramdd(events, 5, shape.bounds)[0]
    filled = expected > 5
    assert inside(events).all()
    assert stats.chi2.sf(((counts - expected)[filled] ** 2 / expected[filled]).sum(), filled.sum()) > 0.001


@pytest.mark.parametrize("kind", ["positive", "subtracted"])
def test_weights(rng, kind):
    events = RING.flat(40_000, rng)
    weights = 1 + events[:, 0] / 2
    if kind == "subtracted":
        events = np.vstack([sloped(RING, 60_000, rng), RING.flat(20_000, rng)])
        weights = np.append(np.ones(len(events) - 10_000), -np.ones(10_000))
    shapes = [zk.estimate(events, unit * weights, RING.bounds, region=in_ring) for unit in (1, 1e-7)]
    points = RING.flat(2000, rng)
    assert np.std(shapes[0].pdf(points) * RING_NORM / (1 + points[:, 0] / 2)) < 0.03
    np.testing.assert_allclose(shapes[0].pdf(points), shapes[1].pdf(points), rtol=1e-3)


@pytest.mark.parametrize("kind", ["rounded", "copied"])
def test_ties_are_not_taken_for_peaks(rng, kind):
    events = sloped(RING, 30_000, rng)
    events = np.round(events / 0.05) * 0.05 if kind == "rounded" else np.repeat(events, 5, axis=0)
    shape, points = (
        zk.estimate(events[in_ring(events)], None, RING.bounds, region=in_ring),
        RING.flat(2000, rng),
    )
    assert np.std(shape.pdf(points) * RING_NORM / (1 + points[:, 0] / 2)) < 0.05


def test_a_region_that_is_too_thin_is_reported(rng):
    events = np.repeat(rng.random((500, 1)), 2, axis=1)
    with pytest.warns(zk.KeysWarning, match="thinner than 1/1024"):
        zk.estimate(events, bounds=[(0, 1)] * 2, region=lambda x: np.abs(x[:, 0] - x[:, 1]) < 1e-4)


def test_a_peak_in_a_small_region_of_a_large_box(rng):
    events = rng.normal(0, 0.2, (20_000, 2))
    shape = zk.estimate(events[in_ball(events)], bounds=[(-30, 50)] * 2, region=in_ball)
    points = events[:1000]
    assert np.std(shape.logpdf(points) - stats.norm.logpdf(points, 0, 0.2).sum(axis=1)) < 0.05


def test_a_periodic_axis_and_a_constraint(rng):
    events = np.column_stack([rng.vonmises(3, 1, 20_000), rng.random(20_000)])
    options = {"boundary": ["periodic", "auto"], "constraints": [((0, 1), 0.8)]}
    with pytest.warns(zk.KeysWarning, match="outside the region"):
        shape = zk.estimate(
            events, bounds=[(-np.pi, np.pi), (0, 1)], region=lambda x: x[:, 1] > 0.3, **options
        )
    left, right, beyond = shape.pdf([[-np.pi, 0.5], [np.pi, 0.5], [0, 0.9]])
    assert left == pytest.approx(right, rel=1e-9) and beyond == 0
    assert left == pytest.approx(2 * stats.vonmises.pdf(np.pi, 1, 3), rel=0.04)


def test_families_and_narrower_bounds(ring, rng):
    points = RING.flat(500, rng)
    truth = (1 + points[:, 0] / 2) / RING_NORM
    lower, upper = zk.family(ring, n=12, rng=1).band(points)
    assert 0.4 < np.std(ring.pdf(points) - truth) / np.mean((upper - lower) / 2) < 2
    narrow, wide = (member.widths([0, 0.7]) for member in zk.family(ring, "rho"))
    assert (narrow < wide).all()
    half = zk.Estimate(model_of(ring).restricted([(-1, 1), (0, 1)]))
    np.testing.assert_allclose(half.pdf(points), 2 * truth * (points[:, 1] > 0), rtol=0.1)


def test_a_saved_estimate_keeps_its_region_without_the_function(ring, rng, tmp_path):
    points = rng.uniform(-1, 1, (2000, 2))
    ring.save(tmp_path / "ring.keys")
    for copy in (zk.load(tmp_path / "ring.keys"), pickle.loads(pickle.dumps(ring))):
        np.testing.assert_array_equal(copy.pdf(points), ring.pdf(points))
        assert copy.cdf([0.1, 0.5]) == ring.cdf([0.1, 0.5]) and str(copy) == str(ring)
    refitted = zk.family(copy, n=2, rng=1).members[0]
    np.testing.assert_array_equal(refitted.pdf(points) > 0, in_ring(points))
    line = ring.conditional({"y": 0})
    assert pickle.loads(pickle.dumps(line)).pdf([0.2, 0.8]).tolist() == [0, line.pdf(0.8)]
    with pytest.raises(zk.InputError, match="region cannot be exported as source code"):
        ring.export(tmp_path / "ring.c")


def test_a_dalitz_plot_brings_its_bounds_and_is_saved_exactly(rng):
    case = CASES["dalitz"]
    shape = pickle.loads(pickle.dumps(zk.estimate(case.simulated(rng)[0], region=D0)))
    assert shape.bounds == D0.bounds and model_of(shape).settings.region.function == D0
    points = case.flat(20_000, rng)
    truth = case.efficiency(points)
    ratios = shape.pdf(points) / truth
    assert np.std(ratios / ratios.mean()) < 0.075


def test_detail_that_is_too_fine_is_reported(rng):
    events = RING.flat(20_000, rng)
    events[:4000] = np.column_stack([rng.normal(-0.5, 0.002, 4000), rng.uniform(-0.8, 0.8, 4000)])
    with pytest.warns(zk.KeysWarning, match="finer detail"):
        assert "finer detail" in zk.estimate(events, bounds=RING.bounds, region=in_ring).notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": None}, "finite bounds"),
        ({"region": "x < 1"}, "must be a function"),
        ({"region": lambda x: x < 1}, r"returned bool of shape \(\d+, 2\)"),
        ({"region": lambda x: x[:, 0]}, "returned float64"),
        ({"region": lambda x, y: x < y}, "raised TypeError"),
        ({"region": lambda x: x[:, 0] > 7}, "region is empty"),
        ({"region": lambda x: ~in_ring(x)}, "empty inside the region"),
        ({"bandwidth": 0.1}, "`bandwidth` is for a sum of kernels"),
        ({"boundary": "reflect"}, "`boundary` is for a sum of kernels"),
        ({"data": np.zeros((9, 1)), "bounds": (0, 1)}, "two or three dimensions"),
        ({"data": np.zeros((9, 4)), "bounds": [(0, 1)] * 4}, "at most three"),
    ],
)
def test_bad_input(rng, options, message):
    with pytest.raises(zk.InputError, match=message):
        zk.estimate(**{"data": RING.flat(50, rng), "bounds": RING.bounds, "region": in_ring, **options})


@pytest.mark.parametrize(
    ("masses", "message"), [((1, 0.5, 0.3, 0.2), "cannot decay"), ((1, -1, 0, 0), "negative")]
)
def test_impossible_masses(masses, message):
    with pytest.raises(zk.InputError, match=message):
        zk.dalitz_region(*masses)


def test_as_a_zfit_pdf(rng):
    import zfit

    obs = zfit.Space("x", -1, 1) * zfit.Space("y", -1, 1)
    pdf = zk.pdf.Keys(sloped(RING, 30_000, rng), obs, region=in_ring)
    np.testing.assert_allclose(pdf.pdf(np.array([[0, 0.9], [0.2, 0]])), [1 / RING_NORM, 0], rtol=0.05)
    upper_half = zfit.Space("x", -1, 1) * zfit.Space("y", 0, 1)
    assert float(pdf.integrate(upper_half)[0]) == pytest.approx(0.5, abs=0.01)
    assert in_ring(np.asarray(pdf.sample(1000).value())).all()
