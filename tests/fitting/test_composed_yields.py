"""Yields and fractions that are formulas give what zfit's own loss gives."""

import numpy as np
import pytest
import tensorflow as tf
import zfit
from plain_likelihood import assert_changes_as_zfits, assert_derivatives_are_right

import zfit_keys as zk

X = zfit.Space("x", 0, 1)


def formula(function, *params):
    return zfit.ComposedParameter(f"f{id(function)}", function, params=list(params), unpack_params=True)


def shapes(*sizes):
    """They leave the end of the range empty, where the density is zfit's floor."""
    return [zfit.pdf.Uniform(0.1 * k, 0.5 + 0.1 * k, X, extended=size) for k, size in enumerate(sizes)]


@pytest.mark.parametrize("kind", ["yields", "shares of yields", "fractions"])
def test_formulas_have_the_values_of_zfit_and_their_derivatives(kind, rng):
    a, n, fixed = (
        zfit.Parameter("a", 0.3, 0, 1),
        zfit.Parameter("n", 40),
        zfit.Parameter("k", 2, floating=False),
    )
    if kind == "fractions":
        fractions = [formula(lambda a, k: a**k, a, fixed), formula(lambda a, n: a * tf.exp(-n / 50), a, n)]
        model = zfit.pdf.SumPDF(shapes(None, None, None), fractions, extended=formula(lambda n: n**2 / 30, n))
    else:
        sizes = (
            formula(lambda a, n: a * n, a, n),
            formula(lambda a, n, k: k * n * (1 - a) ** 2, a, n, fixed),
            n,
        )
        model = zfit.pdf.SumPDF(shapes(*sizes))
    extended = kind != "shares of yields"
    data = zfit.Data(rng.random(50), obs=X, weights=rng.normal(1, 1, 50))
    loss = (zfit.loss.ExtendedUnbinnedNLL if extended else zfit.loss.UnbinnedNLL)(model, data)
    fixed.set_value(1.5)
    assert_changes_as_zfits(loss, rng)
    assert_derivatives_are_right(loss, step=1e-4, rel=1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda mu: 4 * mu,
        lambda mu: 2 * mu + 2 * tf.stop_gradient(mu.value()),
        lambda mu: 4 * float(mu.numpy()),
    ],
)
def test_a_formula_that_tensorflow_cannot_follow_is_fitted_too(function):
    mu = zfit.Parameter("mu", 20, 0, 100)
    loss = zfit.loss.ExtendedUnbinnedNLL(shapes(formula(function, mu))[0], np.linspace(0.1, 0.4, 100))
    result = zk.studies.fit(loss)
    assert (result.values["mu"], result.errors["mu"]) == pytest.approx((25, 2.5), rel=0.01)
