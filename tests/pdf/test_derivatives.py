"""zfit also differentiates twice, and in forward mode for the errors of weighted fits."""

import numpy as np
import pytest
import zfit

import zfit_keys as zk

OBS = zfit.Space("x", -8, 8)


def keys(param, rng):
    return zk.pdf.Keys(rng.normal(0, 1.2, 3000), OBS, scale=param, bandwidth=0.5)


def shifted_keys(param, rng):
    return zk.pdf.Keys(rng.normal(-1, 1.2, 3000), OBS, shift=param, bandwidth=0.5)


def searched_keys(param, rng):
    return zk.pdf.Keys(zk.estimate(rng.normal(0, 1.2, 3000)), OBS, scale=param)


def convolution(param, rng):
    return zk.pdf.Convolution(zfit.pdf.Gauss(0, 0.5, OBS), keys(param, rng), OBS)


def decay(param, rng):
    return zk.pdf.CPDecay(OBS, tau=param, resolution=zfit.pdf.Gauss(0, 0.5, OBS))


@pytest.mark.parametrize(
    ("build", "n"),
    [
        (keys, 2000),
        (keys, 120_000),
        (shifted_keys, 120_000),
        (searched_keys, 2000),
        (convolution, 2000),
        (decay, 2000),
    ],
)
def test_hessian_and_weighted_errors(build, n, rng):
    param = zfit.Parameter("p", 1.0, 0.3, 3)
    model, x = build(param, rng), rng.normal(0, 1.3, n)
    loss = zfit.loss.UnbinnedNLL(model, zfit.Data(x, obs=OBS, weights=rng.uniform(1, 5, n)))
    ours = zk.studies.fit(loss)
    result = zfit.minimize.Minuit(gradient="zfit").minimize(loss)
    assert result.hesse()[param]["error"] == pytest.approx(ours.errors["p"], rel=0.02)

    centre, slopes = float(param.value()), []
    for step in (-1e-5, 1e-5):
        with param.set_value(centre + step):
            slopes.append(float(loss.value_gradient()[1][0]))
    assert float(np.squeeze(loss.hessian(numgrad=False))) == pytest.approx(
        np.diff(slopes)[0] / 2e-5, rel=1e-3
    )
