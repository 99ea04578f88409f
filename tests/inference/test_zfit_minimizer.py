"""`Minimizer`, beside zfit's Minuit and inside hepstats."""

import copy
import pickle

import numpy as np
import pytest
import zfit

import zfit_keys as zk


def test_zfit_computes_its_errors_from_our_minimum(search):
    case = search(30, 100)
    found = zk.studies.Minimizer().minimize(zfit.loss.ExtendedUnbinnedNLL(case.model, case.data))
    ours = found.info["original"]
    assert found.valid and found.edm < 1e-4
    assert found.fmin == pytest.approx(float(found.loss.value(full=True)), abs=1e-9)
    assert float(case.s.value()) == found.params["s"]["value"] == ours.values["s"]
    assert found.hesse()[case.s]["error"] == pytest.approx(ours.errors["s"], rel=1e-3)
    minos = found.errors(case.s)[0][case.s]
    ends = ours.values["s"] + np.array([minos["lower"], minos["upper"]])
    assert ours.interval("s") == pytest.approx(ends, abs=0.02)
    found.freeze()
    assert pickle.loads(pickle.dumps(found)).info["original"].values == ours.values


def test_chosen_parameters_and_a_sampler_that_draws_anew(search):
    case, minimizer = search(30, 100), zk.studies.Minimizer()
    sampler = zfit.data.SamplerData.from_sampler(
        sample_func=lambda n, params: case.x[:, None], n=130, obs=case.space
    )
    loss = zfit.loss.ExtendedUnbinnedNLL(case.model, sampler)
    for own in (minimizer, minimizer, copy.copy(minimizer)):
        case.x = case.x[5:]
        sampler.update_data(case.x[:, None])
        found = own.minimize(loss, params=[case.s])
        s = found.params["s"]["value"]
        assert case.by_hand(s, 100) < min(case.by_hand(s + step, 100) for step in (-0.05, 0.05))
        assert list(found.info["original"].values) == ["s"]
        assert case.b.floating and float(case.b.value()) == 100


def test_a_plain_function_and_a_fit_that_fails():
    def parabola(x):
        return (x[0] - 2) ** 2 + (x[1] + x[0]) ** 2

    parabola.errordef = 1
    found = zk.studies.Minimizer().minimize(parabola, params=[1.0, 1.0])
    assert np.array(found.values) == pytest.approx([2, -2], abs=1e-4)
    a = zfit.Parameter("a", 1)
    found = zk.studies.Minimizer().minimize(zfit.loss.SimpleLoss(lambda p: np.nan * p[0], [a], errordef=1))
    assert not (found.valid or found.converged) and "not finite" in found.message
    assert float(a.value()) == 1
