"""Containers that hold a sample, and input that must be refused."""

import awkward as ak
import numpy as np
import pandas as pd
import pytest

import zfit_keys as zk

GOOD = [0.1, 0.5, 0.6, 0.95]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"data": []}, "empty"),
        ({"data": [1.0]}, "only one event"),
        ({"data": [2.0] * 9}, "identical"),
        ({"data": np.full(300_000, 2.0), "bandwidth": "fixed"}, "identical"),
        ({"data": [1, 1, 2], "weights": [1, 1, 0]}, "identical"),
        ({"data": [1, np.nan, 2]}, "NaN.*index 1"),
        ({"data": [1, np.inf, 2]}, "infinite"),
        ({"data": ["a", "b"]}, "real numbers"),
        ({"data": [1j, 2]}, "real numbers"),
        ({"data": np.ma.masked_equal([1, 2, 3], 2)}, "masked"),
        ({"data": ak.Array([1.0, None, 3.0])}, "missing"),
        ({"data": np.zeros((2, 2, 2))}, "shape"),
        ({"weights": [1, 2]}, "wrong length"),
        ({"weights": [1, np.nan, 1, 1]}, "NaN values in the weights"),
        ({"weights": [1, -1, 1, -1]}, "sum of the weights"),
        ({"weights": [0, 0, 0, 0]}, "sum of the weights"),
        ({"bounds": (1, 0)}, "reversed"),
        ({"bounds": (1, 1)}, "empty"),
        ({"bounds": (0, np.nan)}, "NaN"),
        ({"bounds": (0, 1, 2)}, "pair"),
        ({"bounds": (5, 6)}, "all 4 events are outside"),
        ({"bandwidth": "adaptiv"}, "Did you mean 'adaptive'"),
        ({"bandwidth": -1}, "positive"),
        ({"bandwidth": 1e-18}, "double precision"),
        ({"rho": 0}, "rho"),
        ({"boundary": "mirror"}, "boundary"),
        ({"boundary": "periodic"}, "two finite bounds"),
        ({"boundary": ("periodic", "none"), "bounds": (0, 1)}, "both sides"),
        ({"boundary": "slope", "bounds": (0, 1), "bandwidth": "fixed"}, "needs bandwidth"),
        ({"kernel": "box"}, "kernel"),
        ({"kernel": np.cos}, "zk.Kernel"),
    ],
)
def test_bad_input_names_the_cause(arguments, cause):
    with pytest.raises(zk.InputError, match=cause):
        zk.estimate(**{"data": GOOD, **arguments})


def test_bad_queries_name_the_cause():
    shape = zk.estimate(GOOD)
    for call, argument, cause in [
        (shape.pdf, [np.nan], "NaN"),
        (shape.ppf, 1.5, "between 0 and 1"),
        (shape.integrate, (2, 1), "reversed"),
        (shape.sample, -1, "whole number"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call(argument)


@pytest.mark.parametrize("function", [lambda u: u, lambda u: 1 + u, lambda u: 0 * u])
def test_bad_kernels_are_refused(function):
    with pytest.raises(zk.InputError, match="a kernel must be"):
        zk.Kernel(function)


@pytest.mark.parametrize("n", [1000, 400_000])
def test_events_outside_are_counted_and_reported(n, rng):
    events = rng.normal(size=n)
    outside = (np.abs(events) > 2).sum()
    with pytest.warns(zk.KeysWarning, match=f"{outside} of {n} events are outside") as caught:
        shape = zk.estimate(events, bounds=(-2, 2), bandwidth="fixed")
    assert caught[0].filename == __file__
    assert (shape.entries, shape.n_outside) == (n - outside, outside)
    assert f"{outside:,} more outside" in repr(shape)


@pytest.mark.parametrize(
    "wrap", [list, pd.Series, ak.Array, lambda x: x[:, None], lambda x: pd.DataFrame({"m": x})]
)
def test_containers_give_the_same_shape(wrap, rng):
    events = rng.normal(size=100)
    assert zk.estimate(wrap(events)).pdf(0.3) == zk.estimate(events).pdf(0.3)


def test_jagged_values_take_their_event_weight():
    jagged = zk.estimate(ak.Array([[1.0, 2.0], [], [4.0]]), weights=[2.0, 7.0, 1.0], bandwidth=1)
    assert jagged.pdf(1.5) == zk.estimate([1, 2, 4], [2, 2, 1], bandwidth=1).pdf(1.5)


def test_changing_the_input_later_does_not_change_the_estimate(rng):
    events, weights = np.sort(rng.normal(size=100)), rng.uniform(size=100)
    shape = zk.estimate(events, weights, bandwidth="fixed", exact=True)
    before = shape.pdf(0.1)
    events += 1
    weights[:50] = 0
    assert shape.pdf(0.1) == before
