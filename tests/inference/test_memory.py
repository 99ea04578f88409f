"""A result answers for its own fit, and leaves everything as it found it."""

import copy
import dataclasses
import gc
import pickle
import weakref

import numpy as np
import pytest
import zfit

import zfit_keys as zk
from zfit_keys.inference.result import fitted_of

X = zfit.Space("x", 0, 1)


def two_templates(rng):
    s, b = zfit.Parameter("s", 50, 0, 1000), zfit.Parameter("b", 200, 0, 1000)
    shapes = [zk.estimate(rng.beta(*own, 3000), bounds=(0, 1), bandwidth=0.05) for own in [(5, 2), (1, 2)]]
    parts = [zk.pdf.Keys(shape, X, extended=size) for shape, size in zip(shapes, (s, b), strict=True)]
    return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), events(rng)), s, b, parts


def events(rng):
    return np.append(rng.beta(5, 2, 50), rng.beta(1, 2, 200))


def test_a_result_answers_for_its_own_fit_and_changes_nothing():
    rng = np.random.default_rng(0)
    loss, s, b, _ = two_templates(rng)
    buffer = events(rng)
    first = zk.studies.Fitter(loss).fit(buffer)
    interval = first.interval("s")

    buffer[:] = events(rng)
    s.set_value(7)
    s.upper, b.floating = 9, False
    loss.add_constraints(zfit.constraint.GaussianConstraint(s, 7.0, sigma=1.0))

    assert first.interval("s") == interval
    assert (float(s.value()), float(s.upper), b.floating) == (7, 9, False)


def test_a_result_keeps_the_contents_that_a_binned_sampler_had():
    binned = zfit.pdf.Gauss(zfit.Parameter("mu", 0.5), 0.2, X).to_binned(8)
    sampler = binned.create_sampler(500)
    result = zk.studies.fit(zfit.loss.BinnedNLL(binned, sampler))
    counts, chi2 = np.array(sampler.values()), result.goodness_of_fit().chi2
    sampler.resample()
    assert result.goodness_of_fit().chi2 == chi2
    assert not np.array_equal(sampler.values(), counts)


def test_a_pickle_holds_the_numbers_and_a_copy_the_fit_too():
    result = zk.studies.fit(two_templates(np.random.default_rng(1))[0])
    stored = pickle.dumps(result)
    loaded = pickle.loads(stored)
    assert len(stored) < 2000
    assert loaded.values == result.values == dataclasses.asdict(result)["values"]
    rho = result.covariance[0, 1] / (result.errors["s"] * result.errors["b"])
    np.testing.assert_allclose(loaded.correlation, [[1, rho], [rho, 1]])
    with pytest.raises(zk.InputError, match="fit again"):
        fitted_of(loaded)
    assert fitted_of(copy.copy(result)) is fitted_of(copy.deepcopy(result)) is fitted_of(result)


def test_the_events_of_a_fit_go_when_its_result_goes():
    rng = np.random.default_rng(2)
    fitter = zk.studies.Fitter(two_templates(rng)[0])
    gc.disable()
    try:
        result = fitter.fit(events(rng))
        held = weakref.ref(fitted_of(result).data.datasets[0])
        result = fitter.fit(events(rng))
        assert held() is None
    finally:
        gc.enable()
