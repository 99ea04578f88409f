import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import zfit_keys as zk


@pytest.fixture(scope="module")
def line():
    rng = np.random.default_rng(1)
    return zk.estimate(rng.normal(0.5, 0.05, 5000), bounds=(0, 1)), zk.estimate(
        rng.beta(1, 2, 5000), bounds=(0, 1)
    )


@given(st.floats(0.01, 60), st.floats(0.01, 300), st.integers(0, 60))
def test_identical_shapes_are_poisson_counting(line, s, b, n):
    levels = zk.confidence_levels(line[1], line[1], s, b, np.linspace(0.1, 0.9, n))
    with_signal, without = stats.poisson.logcdf(n, [s + b, b])
    assert (levels.clsb, levels.clb, levels.cls) == pytest.approx(
        np.exp([with_signal, without, with_signal - without]), rel=1e-6, abs=0
    )


def test_equal_estimates_in_two_dimensions_and_large_counts(rng):
    events = rng.random((300, 2))
    signal, background = (zk.estimate(events, bandwidth="fixed") for _ in range(2))
    assert zk.confidence_levels(signal, background, 3, 2, events[:4]).clsb == pytest.approx(
        stats.poisson.cdf(4, 5), abs=1e-9
    )
    assert zk.confidence_levels(None, None, 500, 1e5, 100_100).clsb == pytest.approx(
        stats.poisson.cdf(100_100, 100_500), abs=1e-6
    )


@pytest.mark.parametrize("b", [0.5, 900])
def test_no_candidates_give_the_same_cls_for_any_shapes(line, b):
    levels = zk.confidence_levels(*line, 2.5, b, [])
    assert (levels.cls, levels.clb) == pytest.approx((np.exp(-2.5), np.exp(-b)), rel=1e-6)


def test_counting_limits_and_bands():
    def limit(n):
        return (
            optimize.brentq(lambda s: stats.poisson.cdf(n, s + 6.5) / stats.poisson.cdf(n, 6.5) - 0.1, 0, 99)
            / 2
        )

    levels = zk.confidence_levels(None, None, 2, 6.5, 8)
    assert levels.upper_limit(0.9) == pytest.approx(limit(8), rel=1e-5)
    counts = stats.poisson.ppf(stats.norm.cdf([-2, -1, 0, 1, 2]), 6.5)
    np.testing.assert_allclose(levels.expected_limits(0.9), [limit(n) for n in counts], rtol=1e-5)


@pytest.mark.parametrize(("b", "n", "spread"), [(5, 3, 0.4), (2000, 1900, 0.1)])
def test_an_uncertain_rate_against_quadrature(b, n, spread):
    rate = stats.truncnorm(-1 / spread, 6, b, spread * b)
    expected = [
        integrate.quad(
            lambda x, s=s: stats.poisson.cdf(n, s + x) * rate.pdf(x), 0, b * (1 + 6 * spread), points=[n]
        )[0]
        for s in (4, 0)
    ]
    levels = zk.confidence_levels(None, None, 4, b, n, background_uncertainty=spread)
    assert [levels.clsb, levels.clb] == pytest.approx(expected, abs=1e-6)


def test_counting_channels_against_enumeration():
    s, b, observed = np.array([2.0, 1.3, 0.7]), np.array([1.1, 4.0, 0.2]), np.array([1, 5, 0])
    counts = np.stack(np.meshgrid(*[np.arange(30)] * 3), axis=-1).reshape(-1, 3)
    below = counts[(counts - observed) @ np.log1p(s / b) < 1e-12]
    levels = zk.confidence_levels([None] * 3, [None] * 3, s, b, observed)
    assert [levels.clsb, levels.clb] == pytest.approx(
        [stats.poisson.pmf(below, m).prod(axis=1).sum() for m in (s + b, b)], abs=1e-6
    )


def toy_sums(channels, with_signal, rng, spreads=(0, 0), correlated=True, toys=40_000):
    sums, pulls = np.zeros(toys), rng.normal(size=(2, toys))
    for signal, background, s, b in channels:
        pulls = pulls if correlated else rng.normal(size=(2, toys))
        for shape, mean, spread, pull in zip(
            (signal, background), (s * with_signal, b), spreads, pulls, strict=True
        ):
            counts = rng.poisson(mean * np.maximum(1 + spread * pull, 0))
            x = shape.sample(counts.sum(), rng)
            sums += np.bincount(
                np.repeat(np.arange(toys), counts), np.log1p(s * signal.pdf(x) / b / background.pdf(x)), toys
            )
    return sums


@pytest.mark.parametrize("case", ["one", "empty peak", "plane", "correlated", "independent"])
def test_different_shapes_agree_with_toys(rng, line, case):
    channels, spreads = [(*line, 4, 12)], (0, 0)
    if case == "plane":
        samples = rng.beta(5, 5, (2000, 2)), rng.random((2000, 2))
        channels = [(*(zk.estimate(x, None, [(0, 1)] * 2, "fixed") for x in samples), 5, 10)]
    elif case in ("correlated", "independent"):
        channels, spreads = [(*line, 3, 12), (line[1], line[1], 3, 8)], (0.15, 0.25)
    observed = [background.sample(round(b), rng) for _, background, _, b in channels]
    if case == "empty peak":
        channels, observed = [(*line, 1, 4)], [np.array([0.1, 0.33, 0.9])]
    options = {
        "signal_uncertainty": spreads[0],
        "background_uncertainty": spreads[1],
        "correlated": case != "independent",
    }
    levels = zk.confidence_levels(*zip(*channels, strict=True), observed, **options)
    seen = sum(channel[2] for channel in channels) - levels.statistic / 2
    with_signal, without = (toy_sums(channels, mu, rng, spreads, options["correlated"]) for mu in (1, 0))
    for found, sums in ((levels.clsb, with_signal), (levels.clb, without)):
        assert found == pytest.approx(np.mean(sums <= seen), abs=4 * (found * (1 - found) / len(sums)) ** 0.5)
    assert levels.expected_cls()[2] == pytest.approx(
        2 * np.mean(with_signal <= np.median(without)), abs=0.015
    )
    assert levels.at(levels.upper_limit()).cls == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, 0, []), "n_background must be positive"),
        ((-1, 1, []), "cannot be negative"),
        ((1, 1, [np.nan]), "NaN"),
        ((1, 1, 3), r"such as \[3\]"),
        ((1, 1, np.zeros((2, 2))), "shape"),
    ],
)
def test_bad_input(line, arguments, message):
    with pytest.raises(zk.InputError, match=message):
        zk.confidence_levels(*line, *arguments)


def test_candidates_outside_are_reported(line):
    with pytest.warns(zk.KeysWarning, match="1 of 2 events are outside"):
        assert zk.confidence_levels(*line, 2, 3, [0.5, 7]).cls == zk.confidence_levels(*line, 2, 3, [0.5]).cls


def test_candidates_where_there_is_no_signal_change_nothing(rng, line):
    signal = zk.estimate(rng.uniform(0.4, 0.6, 500), bounds=(0.4, 0.6))
    for observed in ([], [0.1], [0.1, 0.9]):
        levels = zk.confidence_levels(signal, line[1], 3, 3, observed)
        assert levels.clb == pytest.approx(np.exp(-3 * line[1].integrate((0.4, 0.6))), rel=1e-6)


def test_a_weak_counting_channel_still_counts():
    levels = zk.confidence_levels([None] * 2, [None] * 2, [3, 1e-3], [1, 100], [1, 100])
    assert levels.clb == pytest.approx(np.exp(-1) * (1 + stats.poisson.cdf(100, 100)), abs=1e-6)


@pytest.mark.parametrize(("b", "n"), [(0.01, 1), (3, 0), (3, 12), (100, 130)])
def test_the_p_value_includes_the_observed_count(b, n):
    assert zk.confidence_levels(None, None, 3, b, n).p_value == pytest.approx(
        stats.poisson.sf(n - 1, b), rel=1e-6
    )


@pytest.mark.parametrize(("b", "n", "bound"), [(3.5, 60, 1e-12), (100, 300, 1e-12), (1e4, 10_800, 1e-10)])
def test_a_p_value_that_is_lost_in_rounding_says_so(b, n, bound):
    levels = zk.confidence_levels(None, None, 3, b, n)
    with pytest.warns(zk.KeysWarning, match=f"below {bound:g}"):
        assert stats.poisson.sf(n - 1, b) < levels.p_value == pytest.approx(bound, abs=0)
    assert levels.p_value_is_upper_bound and f"< {bound:g}" in str(levels)


def test_a_small_p_value_with_an_uncertain_background():
    pulls = np.linspace(-9, 12, 4001)
    expected = np.average(stats.poisson.sf(1699, 1000 + 100 * pulls), weights=stats.norm.pdf(pulls))
    levels = zk.confidence_levels(None, None, 3, 1000, 1700, background_uncertainty=0.1)
    assert expected < 1e-10 and not levels.p_value_is_upper_bound
    assert levels.p_value == pytest.approx(expected, rel=0.01, abs=0)
