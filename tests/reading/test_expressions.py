"""Expressions, against the same arithmetic in NumPy or in plain Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zfit_keys import InputError
from zfit_keys.reading.blocks import Block, Values
from zfit_keys.reading.expressions.evaluation import Evaluation
from zfit_keys.reading.expressions.parser import parse
from zfit_keys.reading.expressions.tree import stored_columns
from zfit_keys.reading.names import ColumnNames

X, Y, N = np.array([-2.5, 0.5, 1.5, 4.0]), np.array([3.0, 1.0, 2.0, 0.25]), np.array([0, 1, 6, 7])


def evaluate(text, **columns):
    columns = columns or {"x": X, "y": Y, "n": N}
    node = parse(text, ColumnNames(list(columns)), [])
    block = Block(4, {request: Values(columns[request.name]) for request in stored_columns(node)}, 1.0)
    return Evaluation(block)(node).data


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2*y", -(X**2) + 2 * Y),
        ("n / 2 + n // 4", N / 2 + N // 4),
        ("n**2 * 2**-1", N**2 / 2),
        ("x > 0 & y < 2", (X > 0) & (Y < 2)),
        ("x < 0 || x > 1 && y > 1", (X < 0) | ((X > 1) & (Y > 1))),
        ("x < 0 | n == 7", (X < 0) | (N == 7)),
        ("!(x > 1) && n != 0", ~(X > 1) & (N != 0)),
        ("not x > 1 or y == 2", ~(X > 1) | (Y == 2)),
        ("y * !n", Y * (N == 0)),
        ("0 < x <= 1.5", (X > 0) & (X <= 1.5)),
        ("(x > 0) + (y > 1)", (X > 0) * 1 + (Y > 1)),
        ("TMath::Abs(x) * np.sqrt(y) + TMath::Pi()", abs(X) * np.sqrt(Y) + np.pi),
        ("atan2(y, x) - hypot(x, y) * pi", np.arctan2(Y, X) - np.hypot(X, Y) * np.pi),
        ("where(x > 0, log(x), max(x, y))", [3.0, *np.log(X[1:])]),
        ("bitand(n, 0x4) != 0", N & 4 != 0),
        ("n * 4000000000000000000", N * 4e18),
        ("1 && n", N != 0),
    ],
)
def test_arithmetic(text, expected):
    np.testing.assert_allclose(evaluate(text), np.asarray(expected, dtype=float), rtol=1e-14)


def test_names_that_are_not_identifiers():
    columns = {"mass (GeV)": X, "lambda": Y, "mu.pt": N, "a": X, "b": Y, "a-b": N}
    np.testing.assert_array_equal(evaluate("2*mass (GeV) + lambda + mu.pt", **columns), 2 * X + Y + N)
    np.testing.assert_array_equal(evaluate("a-b", **columns), N)
    np.testing.assert_array_equal(evaluate("a-b + `a-b`", **columns), X - Y + N)


def test_a_bad_value_leaves_a_condition_undecided_unless_another_decides():
    x = np.array([np.nan, np.inf, 1.0, -1.0])
    np.testing.assert_array_equal(evaluate("!(x < 0)", x=x), [np.nan, np.nan, 1, 0])
    np.testing.assert_array_equal(evaluate("isfinite(x) && x > 0", x=x), [0, 0, 1, 0])
    assert np.isnan(evaluate("n % 0")).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "no function '__import__'"),
        ("x.__class__", "no column"),
        ("[x for x in y]", "no column 'for'"),
        ("x = 1", "compare with =="),
        ("n & 4 != 0", "bitand"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("sqrt(x, y)", "takes 1"),
        ("x > 1,5", "decimals"),
        ("x[0]", "needs a column with a list"),
        ("'x' * 9", "backticks"),
        ("(" * 300 + "x" + ")" * 300, "nested"),
        ("-" * 9000 + "x", "nested"),
        ("x+" * 4000 + "x", "nested"),
        ("x+" * 6000 + "x", "10,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        evaluate(text)


def test_a_tower_of_powers_costs_nothing():
    assert np.isinf(evaluate("y * 9**9**9**9")).all()


@given(st.integers(0, 2**64 - 1), st.integers(1, 10**6))
def test_remainders_of_event_numbers_are_exact(event, divisor):
    events = np.array([event], dtype=np.int64 if event < 2**63 else np.uint64)
    assert int(evaluate(f"event % {divisor}", event=events)[0]) == event % divisor
    assert evaluate(f"event == {event ^ 1}", event=events)[0] == 0


@given(st.lists(st.sampled_from([*"xyn12.+-*/%^&|!<>=()[],`' ", "not ", "abs(", "min("]), max_size=9))
def test_any_text_gives_numbers_or_an_input_error(pieces):
    try:
        result = evaluate("".join(pieces))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert result.dtype.kind in "iuf"
