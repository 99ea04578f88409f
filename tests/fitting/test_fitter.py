import numpy as np
import pytest
import zfit
from zfit_tools import fit

import zfit_keys as zk
from zfit_keys.cli.sin2beta import simulation

OBS = zfit.Space("x", -10, 10)


def test_mean_and_width_in_closed_form(rng):
    model = zfit.pdf.Gauss(zfit.Parameter("mu", 0.5), zfit.Parameter("sigma", 2, 0.1, 5), OBS)
    fitter = zk.studies.Fitter(zfit.loss.UnbinnedNLL(model, zfit.Data(rng.normal(size=10), obs=OBS)))
    for n in (400, 2500):
        x = rng.normal(size=n)
        result = fitter.fit(x)
        assert result.valid
        assert list(result.values.values()) == pytest.approx([x.mean(), x.std()], abs=0.02 / n**0.5)
        assert list(result.errors.values()) == pytest.approx(x.std() / np.sqrt([n, 2 * n]), rel=0.01)
    with pytest.raises(zk.InputError, match="1 of 2 events are outside"):
        fitter.fit(np.array([0, 11.0]))


@pytest.mark.parametrize("kind", ["plain", "weighted", "binned"])
def test_agrees_with_zfit(kind, rng):
    shift = zfit.Parameter("shift", 0, -1, 1)
    peak = zk.pdf.Keys(rng.normal(size=5000), OBS, shift=shift, extended=zfit.Parameter("ns", 400))
    flat = zk.pdf.Keys(rng.uniform(-10, 10, 5000), OBS, extended=zfit.Parameter("nb", 900))
    model, x = zfit.pdf.SumPDF([peak, flat]), np.append(rng.normal(0.2, 1, 500), rng.uniform(-10, 10, 1000))
    data = zfit.Data(x, obs=OBS, weights=rng.uniform(0.5, 3, 1500) if kind == "weighted" else None)
    if kind == "binned":
        loss = zfit.loss.ExtendedBinnedNLL(model.to_binned(OBS.with_binning(30)), data.to_binned(30))
    else:
        constraints = [zfit.constraint.GaussianConstraint(shift, 0.1, sigma=0.08)] * (kind == "plain")
        loss = zfit.loss.ExtendedUnbinnedNLL(model, data, constraints=constraints)
    ours = zk.studies.fit(loss)
    for name, (value, error) in fit(loss).items():
        assert ours.values[name] == pytest.approx(value, abs=0.02 * error)
        assert ours.errors[name] == pytest.approx(error, rel=0.03)


def test_resolution_from_2000_residuals_does_not_bias_the_fit():
    import resolution_bias

    bias, error = resolution_bias.measure(control_samples=80)
    assert error["S"] < 0.001
    assert abs(bias["S"]) < 0.004
    assert abs(bias["tau"]) < 0.008


def test_simulated_decays_have_the_stated_moments(rng):
    t, q = simulation.decays(400_000, rng).T
    r, x = simulation.residuals(400_000, rng), 0.5065 * 1.517
    assert t.var() - r.var() == pytest.approx(2 * 1.517**2, rel=0.02)
    assert np.mean(q * (t - r.mean())) == pytest.approx(
        0.6 * 0.7 * 2 * 1.517 * x / (1 + x * x) ** 2, rel=0.03
    )


def test_two_equal_templates_are_not_a_valid_fit(rng):
    shape = zk.estimate(rng.normal(size=500), bounds=(-10, 10))
    model = zfit.pdf.SumPDF([zk.pdf.Keys(shape, OBS, extended=zfit.Parameter(name, 90)) for name in "ab"])
    result = zk.studies.fit(zfit.loss.ExtendedUnbinnedNLL(model, zfit.Data(shape.sample(200, 1), obs=OBS)))
    assert not result.valid
    assert "NOT converge" in repr(result)


def test_a_weighted_fit_does_not_depend_on_the_scale_of_the_weights(rng):
    obs, x, weights = zfit.Space("x", -5, 5), rng.normal(0.3, 1, 2000), rng.uniform(0.5, 1.5, 2000)
    results = [
        zk.studies.fit(
            zfit.loss.UnbinnedNLL(
                zfit.pdf.Gauss(zfit.Parameter("mean", 0), 1, obs), zfit.Data(x, obs=obs, weights=k * weights)
            )
        )
        for k in (1e-9, 1, 1e9)
    ]
    for result in results:
        assert result.valid and result.values["mean"] == pytest.approx(
            np.average(x, weights=weights), abs=5e-4
        )
        assert result.errors["mean"] == pytest.approx(np.linalg.norm(weights) / weights.sum(), rel=0.05)
