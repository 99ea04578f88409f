"""Variations of counts, of a few shared events, and into places where the nominal sample is empty."""

import warnings

import boost_histogram as bh
import numpy as np
import pytest
import zfit

import zfit_keys as zk
from zfit_keys.pdf import Keys, Resolution, Variation

X = zfit.Space("x", 0, 10)
POINTS = np.linspace(0.001, 9.999, 5000)


def alpha():
    return zfit.Parameter("alpha", 0, -5, 5)


def moment(pdf, param, value, function, points=POINTS):
    with param.set_value(value):
        density = np.asarray(pdf.pdf(points))
    assert density.mean() * np.ptp(points) == pytest.approx(1, abs=0.01)
    return np.average(function(points), weights=density)


def change(pdf, param, function, points=POINTS):
    return moment(pdf, param, 1, function, points) - moment(pdf, param, 0, function, points)


@pytest.mark.parametrize("mean", [6, 20])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_fifth_of_some_counts_moves_by_one(rng, mean, shuffled):
    counts, a = rng.poisson(mean, 20_000), alpha()
    sides = [np.maximum(counts + side * (rng.random(len(counts)) < 0.2), 0) for side in (-1, 1)]
    variation = Variation(a, samples=list(map(rng.permutation, sides)) if shuffled else sides)
    pdf = Keys(counts, zfit.Space("n", -0.5, 49.5), variations=[variation])
    assert change(pdf, a, lambda n: n, 5 * POINTS - 0.5) == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize("size", [500, 5000])
def test_a_scaled_copy_of_a_small_sample_is_followed_exactly(rng, size):
    x, a = rng.normal(0, 0.3, size), alpha()
    with warnings.catch_warnings():
        warnings.simplefilter("error", zk.KeysWarning)
        pdf = Resolution(x, zfit.Space("r", -5, 5), variations=[Variation(a, samples=(x / 1.1, x * 1.1))])
    nominal, *widths = (np.sqrt(moment(pdf, a, value, np.square, POINTS - 5)) for value in (0, 1, 3))
    assert np.divide(widths, nominal) == pytest.approx([1.1, 1.1**3], rel=0.003)


@pytest.mark.parametrize(("size", "shift"), [(300, 0.03), (300, 0.1), (3000, 0.003)])
def test_a_small_shift_of_every_event_is_kept(rng, size, shift):
    x, a = rng.normal(5, 1, size), alpha()
    pdf = Keys(x, X, variations=[Variation(a, samples=(x - shift, x + shift))])
    assert change(pdf, a, lambda x: x) == pytest.approx(shift, rel=0.15)


def test_a_small_shift_of_every_event_is_kept_in_two_dimensions(rng):
    events, a, shift = rng.normal(5, 1, (1000, 2)), alpha(), np.array([0.03, 0])
    variation = Variation(a, samples=(events - shift, events + shift))
    pdf = Keys(events, X * zfit.Space("y", 0, 10), variations=[variation], bandwidth=[0.2, 0.2])
    halves = []
    for value in (0, 1):
        with a.set_value(value):
            halves.append(float(pdf.integrate(zfit.Space("x", 5, 10) * zfit.Space("y", 0, 10))[0]))
    assert halves[1] - halves[0] == pytest.approx(0.03 / np.sqrt(2 * np.pi), rel=0.2)


@pytest.mark.filterwarnings("ignore::zfit_keys.KeysWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_cut_that_moves_leaves_a_density(seed):
    rng, a = np.random.default_rng(seed), alpha()
    x = rng.normal(5, 1, 20_000)
    down, nominal, up = (1.0 * (x + rng.normal(0, 0.05, len(x)) < cut) for cut in (5.9, 6, 6.1))
    pdf = Keys(x, X, nominal, variations=[Variation(a, weights=(down, up))])
    for value, weights in ((-1, down), (1, up)):
        assert moment(pdf, a, value, lambda x: x) == pytest.approx(np.average(x, weights=weights), abs=0.02)
    assert moment(pdf, a, 2, lambda x: x) < 5.2


def test_events_where_the_nominal_sample_has_none_are_named(rng):
    x = rng.normal(5, 1, 20_000)

    def with_cut_at(cut):
        return Keys(
            x, X, 1.0 * (x < 6), variations=[Variation(alpha(), weights=(1.0 * (x < 6), 1.0 * (x < cut)))]
        )

    with pytest.warns(zk.KeysWarning) as caught:
        with_cut_at(6.2)
    assert "where the nominal one has next to no events" in str(caught[-1].message)
    with pytest.raises(zk.InputError, match="templates of their own"), warnings.catch_warnings():
        warnings.simplefilter("ignore", zk.KeysWarning)
        with_cut_at(10)


def test_a_small_component_may_grow_thirtyfold(rng):
    x, a = np.append(rng.uniform(0, 5, 20_000), rng.normal(8, 0.4, 200)), alpha()
    with warnings.catch_warnings():
        warnings.simplefilter("error", zk.KeysWarning)
        pdf = Keys(
            x, X, variations=[Variation(a, weights=(1 + 0 * x, np.where(x > 6, 30, 1)))], bandwidth=0.1
        )
    assert moment(pdf, a, 1, lambda x: x > 6) == pytest.approx(6000 / 26_000, rel=0.1)


def test_a_function_whose_weights_turn_negative_empties_that_part(rng):
    x, a = rng.normal(5, 1, 20_000), alpha()
    pdf = Keys(x, X, extended=100, variations=[Variation(a, weights=lambda a: 1 + a * (x - 5))])
    weights = 1 + 0.7 * (x - 5)
    assert moment(pdf, a, 0.7, lambda x: x) == pytest.approx(np.average(x, weights=weights.clip(0)), abs=0.02)
    with a.set_value(0.7):
        assert float(pdf.get_yield().value()) == pytest.approx(100 * weights.mean())


def test_a_shifted_sample_is_wrapped_on_a_periodic_axis(rng):
    angles, a, points = rng.vonmises(3, 4, 20_000), alpha(), (POINTS / 5 - 1) * np.pi
    variations = [Variation(a, samples=(angles - 0.2, angles + 0.2))]
    pdf = Keys(
        angles, zfit.Space("phi", -np.pi, np.pi), extended=1, variations=variations, boundary="periodic"
    )
    assert moment(pdf, a, 1, np.sin, points) == pytest.approx(np.sin(angles + 0.2).mean(), abs=0.01)
    with a.set_value(1):
        assert float(pdf.get_yield().value()) == pytest.approx(1)


def test_the_tail_of_a_spectrum_that_is_simulated_flat(rng):
    x, a, points = np.exp(rng.uniform(np.log(80), np.log(4000), 100_000)), alpha(), np.array([150, 800, 2800])
    weights = (x / 100) ** -5
    variations = [Variation(a, samples=((x - 3, weights), (x + 3, weights)))]
    with pytest.warns(zk.KeysWarning, match="outside the bounds"):
        pdf = Keys(x, zfit.Space("x", 100, 3000), weights, extended=1, variations=variations)
    nominal = np.asarray(pdf.ext_pdf(points))
    with a.set_value(1):
        np.testing.assert_allclose(pdf.ext_pdf(points) / nominal, (points / (points - 3)) ** 6, atol=0.01)


def test_a_shift_of_the_events_with_one_tag(rng):
    tags, a = rng.choice([-1.0, 1.0], 40_000), alpha()
    events, shift = np.column_stack([rng.normal(5 + 0.3 * tags, 0.7), tags]), np.outer(tags > 0, [0.2, 0])
    variations = [Variation(a, samples=(events - shift, events + shift))]
    pdf = Keys(events, X * zfit.Space("tag", -1, 1), variations=variations, bandwidth=[0.1, 0.1])
    for tag, expected in ((-1, 0), (1, 0.2)):
        means = []
        for value in (-1, 0, 1):
            with a.set_value(value):
                means.append(np.average(POINTS, weights=pdf.pdf(np.column_stack([POINTS, tag + 0 * POINTS]))))
        assert np.diff(means) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("bins", [(None, 10), (10, None), (100, 10)])
def test_other_bins_are_no_change_of_shape(rng, bins):
    x, a = rng.normal(5, 1, 100_000), alpha()
    nominal, other = (
        x if count is None else bh.Histogram(bh.axis.Regular(count, 0, 10)).fill(x) for count in bins
    )
    pdf = Keys(nominal, X, variations=[Variation(a, samples=(None, other))])
    before = np.asarray(pdf.pdf(POINTS[1000:4000]))
    with a.set_value(1):
        np.testing.assert_allclose(pdf.pdf(POINTS[1000:4000]), before, rtol=0.01)


def test_a_peak_that_moves_on_a_background_is_named(rng):
    flat, peak = rng.uniform(0, 10, 30_000), rng.normal(5, 0.1, 5000)

    def moved_by(shift):
        down, nominal, up = (np.append(flat, peak + side * shift) for side in (-1, 0, 1))
        return Keys(nominal, X, variations=[Variation(alpha(), samples=(down, up))], bandwidth=0.03)

    with pytest.warns(zk.KeysWarning, match="a template of its own"):
        moved_by(0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", zk.KeysWarning)
        moved_by(0.02)
