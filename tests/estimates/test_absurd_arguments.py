"""An absurd value or a wrong kind of argument is refused by name, before it can overflow or be ignored."""

import numpy as np
import pytest

import zfit_keys as zk

EVENTS = np.random.default_rng(1).normal(size=(60, 2))
LINE = zk.estimate(EVENTS[:, 0], bounds=(-6, 6), bandwidth="fixed")
OTHER = zk.estimate(2 + EVENTS[:, 1], bounds=(-6, 6), bandwidth="fixed")


@pytest.mark.parametrize("data", [EVENTS[:, 0], EVENTS], ids=["line", "plane"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("rho", value) for value in (1e-300, 1e-30, 1e9, 1e300, "2", [1], None)),
        *(("bandwidth", value) for value in (1e-300, 1e300, None, {"x": 1})),
        *(("exact", value) for value in (np.nan, -1, 0.5, "False")),
        ("decorrelate", 2),
    ],
)
def test_options_of_estimate(data, name, value):
    with pytest.raises(zk.InputError, match=name):
        zk.estimate(data, **{name: value})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: zk.estimate([0, 1, 1e300]), r"size 1e\+300"),
        (lambda: zk.estimate(EVENTS[:, 0], bounds=(-1e308, 1e308)), "too far apart"),
        (lambda: zk.estimate(EVENTS, bandwidth=(1, 1e30)), "out of all proportion to column 1"),
        (lambda: zk.estimate(EVENTS, bandwidth="adaptive", d_prime=1e-9), "d_prime"),
        (lambda: zk.Kernel(np.cos, 1e300), "support"),
        (lambda: zk.family(LINE, n=10**9), "n can be at most"),
        (lambda: zk.paw_smooth(LINE.to_histogram(20), smoothness=1e300), "smoothness"),
        (lambda: zk.averaged_shifted_histogram(EVENTS[:, 0], 1e-300), "width"),
        (lambda: zk.ks_test(LINE, weights=np.ones(60)), "weights belong to"),
        (lambda: zk.optimize_cut(LINE, OTHER, 5, 50, figure=len), "two arrays"),
        (lambda: zk.optimize_cut(LINE, OTHER, 5, 50, figure=lambda s, b: s if b > 1 else 0), "two arrays"),
        (lambda: zk.optimize_cut(LINE, OTHER, 5, 50, bootstrap=1e30), "bootstrap"),
        (lambda: zk.optimize_cut(LINE, OTHER, 5, 50, rng="abc"), "rng"),
        (lambda: zk.optimize_cut(LINE, OTHER, 1e300, 50), "n_signal"),
        (lambda: zk.confidence_levels(LINE, OTHER, 1e30, 5, []), "n_signal"),
        (lambda: zk.confidence_levels(None, None, 3, 1e300, 4), "n_background"),
        (lambda: zk.confidence_levels(None, None, 3, 5, 4).upper_limit(1e-30), "level"),
    ],
)
def test_other_arguments(call, message):
    with pytest.raises(zk.InputError, match=message):
        call()
