"""Derivatives of generated formulas, forwards and backwards, against differences of their values."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from zfit_keys.model.jets import FirstDerivatives, SecondDerivatives, joined, sum_of_products
from zfit_keys.model.values import Values

PARAMETERS, ENTRIES, STEP = 4, 5, 1e-5
EVERY = tuple(range(PARAMETERS))


def formula(seed, rows, varying):
    """Its parts have one entry or five, stay positive, and are used many times."""
    rng = np.random.default_rng(seed)
    values = Values(rows, Values.at(rows[0]).limits, frozenset(varying))
    jets = [values.jet((place,)) for place in EVERY]
    jets.append(values.jet(EVERY).through(rng.random((1, PARAMETERS, ENTRIES))))
    for number in range(12):
        a, b, c = (jets[index] for index in rng.integers(len(jets), size=3))
        matrix, factors = rng.random((ENTRIES, ENTRIES)), rng.uniform(0.5, 1, (1, ENTRIES))
        choices = [
            a + b,
            a * b * c,
            a / b,
            a * factors,
            (a / (a + 1.0)).exp(),
            sum_of_products([(a, b * c), (c, a)]),
            a.summed(),
            a.widened(ENTRIES).mapped(sparse.csr_array(matrix)),
            joined([a, b.widened(ENTRIES)]).take(rng.integers(ENTRIES, size=ENTRIES)),
            a.with_value(a.value + 1),
        ]
        chosen = choices[rng.integers(len(choices))]
        jets.append(values.shared(number, lambda jet=chosen: jet) if rng.random() < 0.3 else chosen)
    return sum(jet.log() for jet in jets[-4:]).widened(ENTRIES)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1, 3]), st.sets(st.sampled_from(EVERY), min_size=1))
def test_derivatives_of_a_weighted_sum(seed, members, varying):
    rng = np.random.default_rng(seed)
    rows, weights = rng.uniform(0.7, 1.3, (members, PARAMETERS)), rng.normal(size=(members, ENTRIES))
    # A parameter in which all members agree is evaluated only once.
    rows[:, 0] = rows[0, 0]

    def value(at):
        return (formula(seed, at, ()).value * weights).sum(axis=1)

    def backwards(at):
        found = FirstDerivatives(at.shape)
        if (jet := formula(seed, at, varying)).places:
            found.add(jet, weights)
        return found.total()

    def slopes_of(function):
        moves = STEP * np.diag([place in varying for place in EVERY])
        differences = [function(rows + move) - function(rows - move) for move in moves]
        return np.stack(differences, axis=1) / (2 * STEP)

    jet, forwards = formula(seed, rows, varying), np.zeros(rows.shape)
    forwards[:, list(jet.places)] = (jet.slopes @ weights[:, :, None])[:, :, 0]
    second = SecondDerivatives(EVERY, np.zeros((members, PARAMETERS, PARAMETERS)))
    jet.bend(weights, second)
    assert backwards(rows) == pytest.approx(slopes_of(value), rel=1e-5, abs=1e-6)
    assert backwards(rows) == pytest.approx(forwards, rel=1e-10, abs=1e-10)
    assert second.matrix == pytest.approx(slopes_of(backwards), rel=1e-5, abs=1e-6)


def test_a_long_chain_of_products():
    row = np.linspace(0.9, 1.1, 300)
    values = Values(row[None], Values.at(row).limits, frozenset(range(len(row))))
    jet = math.prod(values.jet((place,)) for place in range(len(row)))
    assert jet.slopes.ravel() == pytest.approx(row.prod() / row)
