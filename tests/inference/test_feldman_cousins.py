"""Beside the tables of Feldman and Cousins, Phys. Rev. D 57 (1998) 3873."""

import numpy as np
import pytest
import zfit
from scipy import special, stats

import zfit_keys as zk
from zfit_keys.inference.feldman_cousins import outermost


def counting(count, background):
    obs, s = zfit.Space("x", 0, 1), zfit.Parameter("s", 1, 0)
    model = zfit.pdf.Uniform(
        0, 1, obs, extended=zfit.ComposedParameter("n", lambda s: s + background, params=s)
    )
    return zk.fit(zfit.loss.ExtendedUnbinnedNLL(model, zfit.Data(np.full(count, 0.5), obs=obs)))


@pytest.mark.parametrize(("count", "background", "ends"), [(0, 0, (0, 2.44)), (3, 0, (1.10, 7.42))])
def test_a_count_with_a_known_background(count, background, ends):
    found = counting(count, background).interval("s", 0.9, method="feldman-cousins", toys=500)
    np.testing.assert_allclose(found, ends, rtol=0.15)


@pytest.mark.parametrize(
    ("count", "background", "ends"),
    [
        (1, 0, (0.11, 4.36)),
        (10, 0, (5.50, 16.50)),
        (3, 3, (0, 4.42)),
        (6, 3, (0.15, 8.47)),
        (8, 3, (1.51, 10.99)),
    ],
)
def test_the_search_for_the_ends_finds_the_tables_with_exact_p_values(count, background, ends):
    def p_value(signal):
        n, mean = np.arange(80), signal + background + 1e-12
        best = np.maximum(n, background)
        rises = special.xlogy(n, best / mean) - best + mean
        return stats.poisson.pmf(n, mean)[rises >= rises[count]].sum()

    centre, error = max(count - background, 0), count**0.5
    found = [outermost(p_value, 0.1, centre, centre, limit, error) for limit in (0, np.inf)]
    np.testing.assert_allclose(found, ends, atol=0.02)


def test_a_gaussian_mean_beyond_its_limit():
    """Table X: −1 gives 0 to 0.81 at 90 %. Here the limit is an upper one, and the unit is 1e-6."""
    mean = zfit.Parameter("mean", -1e-6, -5e-6, 0)
    loss = zfit.loss.UnbinnedNLL(zfit.pdf.Gauss(mean, 1e-6, zfit.Space("x", -1e-5, 1e-5)), np.array([1e-6]))
    lower, upper = zk.fit(loss).interval(mean, 0.9, method="feldman-cousins", toys=500)
    assert (lower, upper) == (pytest.approx(-0.81e-6, abs=0.15e-6), 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "fc"}, "no method 'fc'"), ({"toys": 100}, "only with"), ({"workers": 2}, "are for toys")],
)
def test_bad_options(options, message):
    with pytest.raises(zk.InputError, match=message):
        counting(1, 1).interval("s", **options)


def test_a_yield_without_its_physical_limit_is_named():
    obs = zfit.Space("x", 0, 1)
    parts = [zfit.pdf.Uniform(0, 1, obs, extended=size) for size in (zfit.Parameter("s", 1), 9.0)]
    result = zk.fit(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), np.full(9, 0.5)))
    with pytest.raises(zk.InputError, match="lower limit of zero"):
        result.interval("s", method="feldman-cousins")


@pytest.mark.filterwarnings("error::zfit_keys.KeysWarning")
def test_too_few_toys_are_named():
    with pytest.raises(zk.KeysWarning, match="pass at least 100"):
        counting(0, 0).interval("s", 0.9, method="feldman-cousins", toys=20)
