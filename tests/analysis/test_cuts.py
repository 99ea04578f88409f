import numpy as np
import pytest
from scipy import optimize, stats

import zfit_keys as zk


@pytest.fixture(scope="module")
def pair():
    rng = np.random.default_rng(1)
    return zk.estimate(rng.normal(size=200_000), bounds=(-10, 10)), zk.estimate(
        rng.uniform(-10, 10, 200_000), bounds=(-10, 10)
    )


def test_a_gaussian_on_a_flat_background(pair):
    cut = zk.optimize_cut(*pair, 100, 1000)
    assert cut.bounds == pytest.approx((-1.4, 1.4), abs=0.02)
    assert cut.value == pytest.approx(100 * 0.8385 / 140**0.5, rel=0.01)
    contour = zk.optimize_cut(*pair, 100, 1000, kind="contour")
    assert contour.value == pytest.approx(cut.value, rel=1e-4)
    assert contour.passes([-1.45, -1.35, 1.35, 1.45]).tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("figure", "formula"),
    [
        ("S / sqrt(S+B)", lambda s, b: s / (s + b) ** 0.5),
        ("asimov", lambda s, b: (2 * ((s + b) * np.log(1 + s / b) - s)) ** 0.5),
        ("punzi", lambda s, b: s / 30 / (1.5 + b**0.5)),
        (None, lambda s, b: s / np.sqrt(b + (0.2 * b) ** 2)),
    ],
)
def test_figures_against_the_true_shapes(pair, figure, formula):
    best = optimize.minimize_scalar(
        lambda a: -formula(30 * (2 * stats.norm.cdf(a) - 1), 20 * a), bounds=(0.1, 5)
    )
    cut = zk.optimize_cut(*pair, 30, 200, figure or formula)
    assert cut.bounds == pytest.approx((-best.x, best.x), abs=0.04) and cut.value == pytest.approx(
        -best.fun, rel=0.01
    )


def test_the_optimum_is_global_and_one_sided_cuts_keep_a_bound(rng, pair):
    peaks = zk.estimate(np.append(rng.normal(-4, 1, 7000), rng.normal(6, 0.05, 3000)), bounds=(-10, 10))
    assert zk.optimize_cut(peaks, pair[1], 1, 100).bounds == pytest.approx((5.93, 6.07), abs=0.015)
    lo, hi = zk.optimize_cut(peaks, pair[1], 1, 100, kind="one-sided").bounds
    assert lo == -10 and hi == pytest.approx(6.14, abs=0.03)
    assert zk.optimize_cut(peaks, pair[1], 1, 100, kind="above").bounds[1] == 10


def test_the_floor_keeps_s_over_b_out_of_an_empty_tail(rng):
    signal, background = zk.estimate(rng.normal(3, 1, 5000)), zk.estimate(rng.normal(0, 1, 5000))
    for floor, expected in ((None, 2), (50, 50)):
        with pytest.warns(zk.KeysWarning, match="floor"):
            cut = zk.optimize_cut(signal, background, 10, 1000, "s/b", kind="above", min_background=floor)
        assert cut.background == pytest.approx(expected, rel=1e-3) and cut.bounds[1] == np.inf


def test_a_box_and_a_contour_in_two_dimensions(rng):
    box = [(-6, 6)] * 2
    signal = zk.estimate(rng.normal(size=(100_000, 2)) * (1, 0.5), None, box, "fixed", 0.6)
    background = zk.estimate(rng.uniform(-6, 6, (100_000, 2)), None, box, "fixed", 3)
    cut = zk.optimize_cut(signal, background, 10, 144)
    np.testing.assert_allclose(cut.bounds, [(-1.4, 1.4), (-0.7, 0.7)], atol=0.06)
    radius = 1.585
    best = 10 * (1 - np.exp(-(radius**2) / 2)) / (np.pi * radius**2 / 2) ** 0.5
    assert (
        cut.value
        < zk.optimize_cut(signal, background, 10, 144, kind="contour").value
        == pytest.approx(best, rel=0.02)
    )
    assert zk.optimize_cut(signal, background, 10, 144, kind=["above", "window"]).bounds[0][1] == 6


def test_the_bootstrap_and_the_probabilistic_selection(rng):
    def shapes():
        return zk.estimate(rng.normal(size=1000), bounds=(-8, 8)), zk.estimate(
            rng.uniform(-8, 8, 1000), bounds=(-8, 8)
        )

    cut = zk.optimize_cut(*shapes(), 10, 100, bootstrap=40)
    spread = np.std([zk.optimize_cut(*shapes(), 10, 100).bounds[1] for _ in range(30)])
    assert 0.5 < cut.errors[1] / spread < 2
    x, events = np.full(20_000, cut.bounds[1]), np.arange(20_000) + 2**40
    chance, kept = cut.probability([0, x[0], 5]), cut.select(x, 165_617, events)
    assert (
        chance[0] == 1
        and chance[2] == 0
        and kept.mean() == pytest.approx(chance[1], abs=0.015)
        and 0 < chance[1] < 1
    )
    np.testing.assert_array_equal(cut.select(x[:50], np.full(50, 165_617.0), events[49::-1]), kept[49::-1])
    assert (cut.select(x, 165_618, events) != kept).any()
    with pytest.raises(zk.InputError, match="whole numbers"):
        cut.select(x, 1, events + 0.5)


def test_the_dice_never_change():
    from zfit_keys.analysis.folds import scrambled

    assert scrambled(np.array([0]))[0] == 0xE220A8397B1DCDAF  # SplitMix64's first output for seed 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"figure": "asimof"}, "Did you mean 'asimov'"),
        ({"kind": "windo"}, "Did you mean"),
        ({"figure": lambda s, b: s * np.nan}, "a number for each"),
    ],
)
def test_bad_input(pair, options, message):
    with pytest.raises(zk.InputError, match=message):
        zk.optimize_cut(*pair, 1, 1, **options)


def test_heavy_events_far_from_the_signal_do_not_set_the_floor(rng, pair):
    x, weights = (
        np.append(rng.uniform(-10, 10, 5000), rng.uniform(-9, -7, 30)),
        np.repeat([1, 300], [5000, 30]),
    )
    cut = zk.optimize_cut(pair[0], zk.estimate(x, weights, (-10, 10), 0.5), 10, 100)
    assert cut.bounds == pytest.approx((-1.4, 1.4), abs=0.15)
