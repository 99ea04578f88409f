"""Parameters at limits, without effect, fixed and freed; and fits judged by Minuit."""

import numpy as np
import pytest
import random_fits
import tensorflow as tf
import zfit

import zfit_keys as zk

OBS = zfit.Space("x", 0, 10)
PEAK = zk.estimate(np.random.default_rng(1).normal(5, 0.5, 3000), bounds=(0, 10))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [0, 1, 3, 5, 51, 72])
def test_random_fits_agree_with_minuit(seed):
    outcome, reason = random_fits.verdict(seed)
    # "lower" has passed the same checks of its errors, at a better minimum than Minuit finds from the start.
    assert outcome in ("right", "lower"), reason


def test_an_absent_background_is_named_and_leaves_the_yield_its_error():
    slope, b = zfit.Parameter("slope", -0.1, -0.3, 0.3), zfit.Parameter("b", 50, 0, 1e4)
    signal = zk.pdf.Keys(PEAK, OBS, extended=zfit.Parameter("s", 500))
    model = zfit.pdf.SumPDF([signal, zfit.pdf.Exponential(slope, OBS, extended=b)])
    result = zk.studies.fit(zfit.loss.ExtendedUnbinnedNLL(model, np.linspace(4.2, 5.8, 900)))
    assert result.valid and "b" in result.at_limit and result.undetermined == ("slope",)
    assert (result.values["s"], result.errors["s"]) == pytest.approx((900, 30), rel=1e-3)
    assert (result.values["b"], result.errors["slope"]) == (0, np.inf)
    assert "(not determined)" in repr(result) and "(at or near its limit)" in repr(result)


@pytest.mark.parametrize("kind", ["plain", "formulas", "traced"])
def test_floating_limits_and_fixed_values_are_read_at_every_fit(kind):
    n, k = zfit.Parameter("n", 50, 0, 80), zfit.Parameter("k", 10.0, floating=False)
    other = zfit.ComposedParameter("same", lambda k: 1.0 * k, params=[k]) if kind != "plain" else k
    first = zfit.ComposedParameter("first", lambda n: 1.0 * n, params=[n]) if kind != "plain" else n
    model = zfit.pdf.SumPDF([zfit.pdf.Uniform(0, 10, OBS, extended=own) for own in (first, other)])
    # NumPy cannot evaluate this constraint, which adds nothing.
    idle = [zfit.constraint.SimpleConstraint(lambda: 0 * n.value(), [n])] if kind == "traced" else None
    fitter = zk.studies.Fitter(zfit.loss.ExtendedUnbinnedNLL(model, np.linspace(1, 9, 100), constraints=idle))
    assert fitter.fit().values == {"n": 80}
    n.upper = 1000
    assert fitter.fit().values == pytest.approx({"n": 90}, abs=0.01)
    k.set_value(30)
    assert fitter.fit().values == pytest.approx({"n": 70}, abs=0.01)
    n.set_value(45)
    n.floating, k.floating = False, True
    assert fitter.fit().values == pytest.approx({"k": 55}, abs=0.01)
    assert float(n.value()) == 45
    k.floating = False
    with pytest.raises(zk.InputError, match="no floating parameter"):
        fitter.fit()


class PlainPython(zfit.pdf.ZPDF):
    """Neither traceable nor differentiable."""

    _PARAMS = ("mean",)

    def _unnormalized_pdf(self, x):
        return tf.constant(np.exp(-((np.asarray(x[0]) - float(self.params["mean"].value())) ** 2) / 2))


PlainPython.register_analytic_integral(
    lambda limits, params, model: tf.constant(np.sqrt(2 * np.pi)), zfit.Space(axes=0, limits=(-20, 20))
)


def test_models_and_losses_without_a_gradient(rng):
    x, mean = rng.normal(size=400), zfit.Parameter("mean", 0.4)
    by_hand = zfit.loss.SimpleLoss(lambda p: np.sum((x - float(p[0].value())) ** 2), [mean], errordef=1)
    for loss in (by_hand, zfit.loss.UnbinnedNLL(PlainPython(zfit.Space("x", -20, 20), mean=mean), x)):
        mean.set_value(0.4)
        result = zk.studies.fit(loss)
        assert result.valid
        assert (result.values["mean"], result.errors["mean"]) == pytest.approx((x.mean(), 0.05), abs=5e-4)


def test_a_width_without_limits_may_try_negative_values(rng):
    x = rng.normal(5, 0.02, 500)
    model = zfit.pdf.Gauss(5, zfit.Parameter("width", 3.0), OBS)
    result = zk.studies.fit(zfit.loss.UnbinnedNLL(model, x))
    assert result.valid and result.values["width"] == pytest.approx(np.sqrt(np.mean((x - 5) ** 2)), rel=1e-3)


def test_events_where_the_model_is_zero_are_reported():
    model = zfit.pdf.Uniform(0, 5, OBS, extended=zfit.Parameter("n", 5))
    with pytest.warns(zk.KeysWarning, match="model is zero at some of the events"):
        zk.studies.fit(zfit.loss.ExtendedUnbinnedNLL(model, np.array([1.0, 2, 3, 7])))


def test_background_only_toys_all_count(rng):
    signal = zk.pdf.Keys(PEAK, OBS, extended=zfit.Parameter("s", 0, 0, 1000))
    flat = zk.pdf.Keys(np.linspace(0, 10, 5000), OBS, extended=zfit.Parameter("b", 1000, 0, 5000))
    study = zk.studies.toys(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([signal, flat]), np.ones(3)), 200)
    table = study.to_pandas()
    assert study.failed == 0
    assert (table["value_s"] == 0).mean() == pytest.approx(0.5, abs=0.11)
    # The mean of a Gaussian whose negative half is moved to zero.
    sigma = table["error_s"][table["value_s"] > 0].min()
    assert study.summary["s"]["bias"] == pytest.approx(sigma / np.sqrt(2 * np.pi), rel=0.3)
