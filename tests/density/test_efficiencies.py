"""Efficiencies, against the functions with which their events were selected."""

import pickle

import numpy as np
import pandas as pd
import pytest
from region_cases import CASES, in_ring
from scipy import stats

import zfit_keys as zk
from zfit_keys.estimates.efficiencies import efficiency_model_of


def turn_on(x):
    return 0.95 * stats.norm.cdf(x, 20, 5)


def selected(generated, function, rng):
    return generated[rng.random(len(generated)) < function(generated)]


@pytest.mark.parametrize("kind", ["subset", "independent", "weighted", "negative", "counted"])
def test_the_band_covers_the_truth(rng, kind):
    x, covered, errors = np.linspace(10, 95, 60), [], []
    for _ in range(12):
        generated = 100 * rng.beta(1, 1 if kind == "counted" else 1.5, 20_000)
        passes = rng.random(20_000) < turn_on(generated)
        weights = {"weighted": rng.exponential(5, 20_000), "negative": rng.choice([1, 1, 1, -1], 20_000)}
        options = {}
        if kind in weights:
            options = {"weights": weights[kind][passes], "generated_weights": weights[kind]}
        before = {"independent": 100 * rng.beta(1, 1.5, 20_000), "counted": 20_000}.get(kind, generated)
        found = zk.efficiency(generated[passes], before, bounds=(0, 100), **options)
        lower, upper = found.band(x)
        assert (lower >= 0).all() and (lower <= found(x)).all() and (upper <= 1).all()
        covered.append((lower < turn_on(x)) & (turn_on(x) < upper))
        errors.append(found(x) - turn_on(x))
    # Each experiment has about eight independent points, so this is three standard deviations.
    assert np.mean(covered) == pytest.approx(0.68, abs=0.14)
    assert np.sqrt(np.mean(np.square(errors))) < 0.025


@pytest.mark.parametrize("name", ["ring", "ball"])
def test_on_a_region(rng, name):
    case = CASES[name]
    passed, generated = case.simulated(rng)
    found = zk.efficiency(passed, generated, bounds=case.bounds, region=case.inside)
    points = case.flat(5000, rng)
    lower, upper = found.band(points)
    errors = found(points) - case.efficiency(points)
    assert errors.std() < 0.02 and 0.6 < np.std(2 * errors / (upper - lower)) < 1.4
    assert found.weights(passed).sum() == pytest.approx(len(generated), rel=0.01)
    corner = np.full(found.ndim, 0.99)
    assert found(corner) == 0 and found.band(corner) == (0, 0)
    with pytest.raises(zk.InputError, match="1 of 2 events lie outside"):
        found.weights([corner, points[0]])


def test_without_the_generated_events_the_maximum_is_one(rng):
    passed = selected(rng.random(100_000), lambda x: 0.1 + 0.4 * x * (1 - x), rng)
    found = zk.efficiency(passed, bounds=(0, 1))
    assert found.is_relative and found(np.linspace(0, 1, 999)).max() == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(found([0, 0.25, 1]), [0.5, 0.875, 0.5], rtol=0.08)


def test_a_threshold_in_a_variable_with_a_long_tail(rng):
    generated = 20 * rng.pareto(1.5, 30_000)
    found = pickle.loads(pickle.dumps(zk.efficiency(selected(generated, turn_on, rng), generated)))
    x = np.array([5, 15, 20, 25, 40, 200])
    np.testing.assert_allclose(found(x), turn_on(x), atol=0.025)


def test_a_variable_that_counts(rng):
    generated, x = rng.poisson(20, 30_000), np.arange(12, 30)
    found = zk.efficiency(selected(generated, turn_on, rng), generated)
    np.testing.assert_allclose(found(x), turn_on(x), atol=0.02)


def test_all_or_hardly_any_pass(rng):
    generated = rng.random(200_000)
    assert zk.efficiency(generated[:2000], generated[:2000])([0.1, 0.9]) == pytest.approx(1, abs=0.003)
    assert zk.efficiency(generated[:400], generated)([0.3, 0.7]) == pytest.approx(0.002, rel=0.15)


def test_weights_as_probabilities_and_a_gap_in_one_dimension(rng):
    generated = rng.choice([-1, 1], 20_000) * rng.uniform(0.2, 1, 20_000)
    found = zk.efficiency(generated, generated, weights=0.5 + generated / 3, region=lambda x: np.abs(x) > 0.2)
    np.testing.assert_allclose(found([-0.9, 0, 0.21]), [0.2, 0, 0.57], atol=0.01)
    model = efficiency_model_of(found)
    np.testing.assert_allclose(model.generated_density.pdf(np.array([0, 0.6])), [0, 0.625], rtol=0.05)
    assert model.passed_density.cdf(np.array([0.0])) == pytest.approx(0.3, abs=0.01)


def test_tables_files_and_pickles(rng, tmp_path):
    passed, generated = CASES["ring"].simulated(rng)
    tables = pd.DataFrame(passed, columns=["x", "y"]), pd.DataFrame(generated[:, ::-1], columns=["y", "x"])
    found = zk.efficiency(*tables, region=lambda x: in_ring(x))
    assert "among which they are" in str(found) and found.names == ("x", "y")
    found.save(tmp_path / "efficiency.keys")
    for copy in (zk.load(tmp_path / "efficiency.keys"), pickle.loads(pickle.dumps(found))):
        np.testing.assert_array_equal(copy.band(tables[1][:500]), found.band(generated[:500]))
        assert str(copy) == str(found) and copy([0.2, 0]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"generated": np.linspace(0, 1, 10)}, "more events passed"),
        ({"generated": 10}, "more events passed"),
        ({"generated": 0}, "must be positive"),
        ({"generated": np.ones((500, 2))}, "generated events: they have 2 column"),
        ({"generated": [0.5, np.nan]}, "generated events: NaN"),
        ({"generated_weights": [1]}, "need the generated events"),
        ({"bounds": (0, None)}, "finite bounds"),
        ({"bounds": (2, 3)}, "passed events: the sample is empty"),
        ({"passed": np.ones((9, 4))}, "at most three"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(zk.InputError, match=message):
        zk.efficiency(**{"passed": np.linspace(0, 1, 100), **options})
