"""What iminuit does in a fit, and what it can be asked afterwards."""

import warnings

import numpy as np
import pytest
import zfit
from iminuit import Minuit

import zfit_keys as zk
from zfit_keys.fitting import newton

X = zfit.Space("x", 0, 10)


@pytest.fixture
def loss(rng):
    s, b = zfit.Parameter("s", 20, 0, 1000), zfit.Parameter("b", 100, 0, 1000)
    signal = zk.pdf.Keys(rng.normal(5, 0.5, 1000), X, shift=zfit.Parameter("shift", 0, -1, 1), extended=s)
    model = zfit.pdf.SumPDF([signal, zk.pdf.Keys(rng.uniform(0, 10, 1000), X, extended=b)])
    return zfit.loss.ExtendedUnbinnedNLL(model, np.append(rng.normal(5.2, 0.5, 50), rng.uniform(0, 10, 200)))


@pytest.mark.parametrize("profile", [False, True])
def test_minuit_is_valid_and_agrees(loss, profile):
    result = zk.fit(loss, profile=profile)
    minuit = result.minuit
    assert isinstance(minuit, Minuit) and minuit.valid and minuit.accurate
    minuit.minos("s", "shift")
    for name in ("s", "shift"):
        assert minuit.errors[name] == pytest.approx(result.errors[name], rel=0.01)
        ends = minuit.values[name] + np.array([minuit.merrors[name].lower, minuit.merrors[name].upper])
        assert ends == pytest.approx(result.interval(name), abs=0.02 * result.errors[name])
    shadow = np.ptp(minuit.mncontour("s", "b", cl=0.3935, size=8)[:, 0])
    assert shadow == pytest.approx(np.ptp(result.interval("s")), rel=0.02)


def test_minuit_alone_gives_the_same_answers(loss, monkeypatch):
    def answers(result):
        return [
            result.values["s"],
            result.errors["s"],
            *result.interval("s"),
            result.upper_limit("s").observed,
            result.significance("s"),
        ]

    warnings.filterwarnings("ignore", "without signal")
    expected = answers(zk.fit(loss))
    monkeypatch.setattr(newton, "_Search", None)
    assert answers(zk.fit(loss, minimizer="minuit")) == pytest.approx(expected, rel=0.005)


def test_toys_of_a_significance_have_workers_and_checkpoints(loss, tmp_path):
    for param in loss.get_params():
        if param.name == "shift":
            param.set_value(-0.9)
            param.floating = False
    result, path = zk.fit(loss), tmp_path / "toys"
    alone = result.significance("s", toys=200, checkpoint=path)
    assert len(path.read_text().splitlines()) == 201
    assert (
        result.significance("s", toys=200, workers=2)
        == result.significance("s", toys=200, checkpoint=path)
        == alone
    )
    assert alone == pytest.approx(result.significance("s"), abs=0.4)


def test_results_compare_by_their_numbers(loss):
    fitter = zk.studies.Fitter(loss)
    assert fitter.fit() == fitter.fit() != fitter.fit(np.linspace(1, 9, 100))
