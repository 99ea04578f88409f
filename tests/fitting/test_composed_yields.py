"""Yields and fractions that are formulas stay in NumPy, and give what the whole graph gives."""

import numpy as np
import pytest
import tensorflow as tf
import zfit

import zfit_keys as zk
from zfit_keys.fitting.likelihood import Likelihood
from zfit_keys.fitting.objectives.mixture import Mixture
from zfit_keys.fitting.objectives.unbinned import UnbinnedGraph

X = zfit.Space("x", 0, 1)


def formula(function, *params):
    return zfit.ComposedParameter(f"f{id(function)}", function, params=list(params), unpack_params=True)


def shapes(*sizes):
    """They leave the end of the range empty, where the density is zfit's floor."""
    return [zfit.pdf.Uniform(0.1 * k, 0.5 + 0.1 * k, X, extended=size) for k, size in enumerate(sizes)]


@pytest.mark.parametrize("kind", ["yields", "shares of yields", "fractions"])
def test_formulas_have_the_derivatives_of_the_graph(kind, rng):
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
    likelihood = Likelihood(
        (zfit.loss.ExtendedUnbinnedNLL if extended else zfit.loss.UnbinnedNLL)(model, data)
    )
    backends = [own(likelihood.channels, extended, [], [a, n]) for own in (Mixture, UnbinnedGraph)]
    assert not backends[0].is_convex
    fixed.set_value(1.5)
    quick, plain = (own.objective([likelihood.channels[0].own_events().nodes()]) for own in backends)
    x, steps = np.array([0.4, 35]), np.full(2, 1e-6)
    assert quick(x).value == pytest.approx(plain(x).value, rel=1e-9)
    assert quick(x).gradient == pytest.approx(plain(x).gradient, rel=1e-7, abs=1e-10)
    rows = [(plain(x + step).gradient - plain(x - step).gradient) / 2e-6 for step in np.diag(steps)]
    assert quick.exact_hessian(x) == pytest.approx(np.array(rows), rel=1e-4, abs=1e-6)
    assert quick.score_variance(x, steps) == pytest.approx(plain.score_variance(x, steps), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "backend"),
    [
        (lambda mu: 4 * mu, Mixture),
        (lambda mu: 2 * mu + 2 * tf.stop_gradient(mu.value()), UnbinnedGraph),
        (lambda mu: 4 * float(mu.numpy()), UnbinnedGraph),
    ],
)
def test_a_formula_that_tensorflow_cannot_follow_falls_back(function, backend):
    mu = zfit.Parameter("mu", 20, 0, 100)
    loss = zfit.loss.ExtendedUnbinnedNLL(shapes(formula(function, mu))[0], np.linspace(0.1, 0.4, 100))
    assert isinstance(Likelihood(loss).backend([mu]), backend)
    assert float(mu.value()) == 20
    result = zk.studies.fit(loss)
    assert (result.values["mu"], result.errors["mu"]) == pytest.approx((25, 2.5), rel=0.01)
