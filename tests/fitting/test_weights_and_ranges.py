"""Every kind of loss on weighted events, and events outside the fit range."""

import numpy as np
import pandas as pd
import pytest
import zfit

import zfit_keys as zk

OBS = zfit.Space("x", -4, 4)
RNG = np.random.default_rng(5)
X = np.clip(RNG.normal(size=20_000), -3.9, 3.9)
# Weights that depend on the place, so that no overall factor could correct the errors.
W = RNG.uniform(1, 3, len(X)) * (1 + 2 * np.abs(X))
DATA = zfit.Data(X, obs=OBS, weights=W)
# The variance of a unit Gaussian that is cut at ±4.
VARIANCE = 0.99893
MEAN_ERROR = np.linalg.norm(W * X) / (VARIANCE * W.sum())


def gauss(extended=False):
    size = zfit.Parameter("n", 1e5) if extended else None
    return zfit.pdf.Gauss(zfit.Parameter("mean", 0.1), 1.0, zfit.Space("x", -4, 4), extended=size)


class Renamed(zfit.loss.UnbinnedNLL):
    def describe(self):
        return "a subclass that changes nothing"


class Penalised(zfit.loss.UnbinnedNLL):
    def _loss_func(self, model, data, fit_range, constraints, log_offset):
        usual = super()._loss_func(model, data, fit_range, constraints, log_offset)
        return usual + (model[0].params["mu"] / 0.01) ** 2 / 2


class Halved(zfit.loss.UnbinnedNLL):
    def _loss_func(self, model, data, fit_range, constraints, log_offset):
        return super()._loss_func(model, data, fit_range, constraints, log_offset) / 2


@pytest.mark.filterwarnings("ignore:The fit_range")
@pytest.mark.parametrize(
    "make",
    [
        lambda: zfit.loss.UnbinnedNLL(gauss(), DATA),
        lambda: zfit.loss.ExtendedUnbinnedNLL([gauss(True)], [DATA], fit_range=[OBS]),
        lambda: Renamed(gauss(), DATA),
        lambda: zfit.loss.BinnedNLL(gauss().to_binned(OBS.with_binning(60)), DATA.to_binned(60)),
        lambda: zfit.loss.ExtendedBinnedNLL(gauss(True).to_binned(OBS.with_binning(60)), DATA.to_binned(60)),
    ],
)
def test_likelihoods_have_the_error_of_a_weighted_mean(make):
    result = zk.studies.fit(make())
    assert result.valid
    assert result.errors["mean"] == pytest.approx(MEAN_ERROR, rel=0.005)
    if "n" in result.errors:
        assert result.errors["n"] == pytest.approx(np.linalg.norm(W), rel=0.002)


@pytest.mark.parametrize("extended", [False, True])
def test_chi2_of_two_bins(extended):
    weights = np.where(X > 0, 1.0, 6.0) * np.where(X > 0, 1, np.arange(len(X)) % 6 == 0)
    data = zfit.Data(X, obs=OBS, weights=weights).to_binned(2)
    kind = zfit.loss.ExtendedBinnedChi2 if extended else zfit.loss.BinnedChi2
    result = zk.studies.fit(kind(gauss(extended).to_binned(OBS.with_binning(2)), data))
    (low, high), (low_variance, high_variance) = np.asarray(data.values()), np.asarray(data.variances())
    share_error = np.sqrt(low**2 * high_variance + high**2 * low_variance) / (low + high) ** 2
    assert result.errors["mean"] == pytest.approx(share_error * np.sqrt(2 * np.pi), rel=0.005)


def test_a_subclass_with_a_penalty_is_a_constrained_fit():
    result = zk.studies.fit(Penalised(gauss(), DATA))
    expected = np.sqrt(np.sum((W * X) ** 2) + 0.01**-2) / (VARIANCE * W.sum() + 0.01**-2)
    assert result.errors["mean"] == pytest.approx(expected, rel=0.005)


def test_losses_that_hide_how_they_use_the_weights_are_refused():
    model = gauss()
    plain, mean = zfit.loss.UnbinnedNLL(model, DATA), model.params["mu"]
    binned = model.to_binned(OBS.with_binning(8)), DATA.to_binned(8)
    for loss, reason in [
        (Halved(model, DATA), "does not use the weights as"),
        (zfit.loss.SimpleLoss(lambda p: p[0] ** 2, [mean], errordef=0.5) + plain, "hides its data"),
        (zfit.loss.BinnedChi2(*binned, options={"errors": "expected"}), "expected counts"),
    ]:
        with pytest.raises(zk.InputError, match=reason):
            zk.studies.fit(loss)


@pytest.mark.filterwarnings("ignore:The fit_range")
def test_events_outside_the_fit_range_are_never_counted():
    window, inside = zfit.Space("x", 0, 4), (X >= 0).sum()
    n = zfit.Parameter("n", 5000)
    everything, cut = zfit.Data(X, obs=OBS), zfit.Data(X, obs=window)
    normalised = zfit.pdf.Gauss(0, 1, OBS, norm=window, extended=n)
    for loss, events in [
        (zfit.loss.ExtendedUnbinnedNLL(normalised, everything), None),
        (zfit.loss.ExtendedUnbinnedNLL(normalised, cut), pd.DataFrame({"other": W, "x": X})),
    ]:
        with pytest.warns(zk.KeysWarning, match=f"{len(X) - inside} of {len(X)} events are outside the fit"):
            assert zk.studies.Fitter(loss).fit(events).values["n"] == pytest.approx(inside, abs=0.1)
    whole = zfit.pdf.Gauss(0, 1, OBS, extended=n)
    ranged = zfit.loss.ExtendedUnbinnedNLL([whole], [everything], fit_range=[window])
    assert zk.studies.fit(ranged).values["n"] == pytest.approx(inside, abs=0.1)
    with pytest.warns(zk.KeysWarning, match="normalised over a wider range"):
        zk.fit(zfit.loss.ExtendedUnbinnedNLL(whole, cut))


def test_toys_from_a_wider_generator_fill_the_fit_range_like_the_data():
    window = zfit.Space("x", 0, 4)
    model = zfit.pdf.Gauss(0, zfit.Parameter("width", 1.0), OBS, norm=window)
    loss = zfit.loss.UnbinnedNLL(model, zfit.Data(np.ones(2000), obs=window))
    table = zk.studies.toys(loss, 20, generator=zfit.pdf.Gauss(0, 1.0, OBS)).to_pandas()
    assert table["events"].mean() == pytest.approx(2000, rel=0.02)
    assert table["value_width"].mean() == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("kind", ["efficiency", "subtraction"])
def test_toys_of_a_weighted_fit_have_its_precision(kind, rng):
    obs = zfit.Space("x", 0, 1)
    if kind == "efficiency":
        x = rng.random(8000)
        x = x[rng.random(len(x)) < 0.1 + 0.9 * x]
        weights = 1 / (0.1 + 0.9 * x)
    else:
        x = np.concatenate([rng.random(2000), rng.beta(1, 4, 3000), rng.beta(1, 4, 6000)])
        weights = np.repeat([1, 1, -0.5], [2000, 3000, 6000])
    parts = [
        zk.pdf.Keys(rng.beta(*shape, 20_000), obs, extended=zfit.Parameter(name, 1000))
        for name, shape in {"falling": (1, 2), "rising": (2, 1)}.items()
    ]
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), zfit.Data(x, obs=obs, weights=weights))
    result, study = zk.studies.fit(loss), zk.studies.toys(loss, 150)
    for name, figures in study.summary.items():
        assert study.to_pandas()[f"error_{name}"].mean() == pytest.approx(result.errors[name], rel=0.04)
        assert abs(figures["pull_mean"]) < 3.5 * figures["pull_mean_error"]
        assert abs(figures["pull_width"] - 1) < 3.5 * figures["pull_width_error"]


def test_weights_of_the_wrong_sign_and_names_of_files_are_named(rng):
    obs = zfit.Space("x", -5, 5)
    model = zfit.pdf.Gauss(0.0, zfit.Parameter("sigma", 1), obs)
    data = zfit.Data(rng.normal(size=100), obs=obs, weights=-np.ones(100))
    fitter = zk.studies.Fitter(zfit.loss.UnbinnedNLL(model, data))
    assert "the sum of the weights is negative" in fitter.fit().problem
    with pytest.raises(zk.InputError, match="read_chunks"):
        fitter.fit(["a.root", "b.root"])
