import numpy as np
import pytest
import zfit
from reference import assert_close_to_peak, quadrature
from scipy import special, stats
from shapes import STANDARD
from zfit_tools import assert_gradient_is_right, assert_recovers, fit, round_trips

import zfit_keys as zk

TAG = zfit.Space("tag", -1, 1)
OBS = zfit.Space("dt", -20, 20) * TAG
RESIDUAL = zfit.Space("r", -10, 10)


def closed_form(t, q, tau, dm, S, C, w, dw, mean, sigma, one_sided):
    """The decay convolved with a Gaussian, through the complex error function."""

    def forward(t, rate):
        if sigma == 0:
            return np.exp(-rate * np.abs(t)) * (t > 0)
        z = (rate * sigma - t / sigma) / np.sqrt(2)
        direct = np.exp(-0.5 * (t / sigma) ** 2) * special.wofz(1j * np.where(z.real > 0, z, -z)) / 2
        return np.where(z.real > 0, direct, np.exp((rate * sigma) ** 2 / 2 - rate * np.abs(t)) - direct)

    def smeared(frequency):
        backward = 0 if one_sided else forward(mean - t, 1 / tau + 1j * frequency)
        return forward(t - mean, 1 / tau - 1j * frequency) + backward

    return smeared(0).real * (1 - q * dw) + q * (1 - 2 * w) * (S * smeared(dm).imag - C * smeared(dm).real)


@pytest.mark.parametrize(
    ("limits", "dm", "mean", "sigma", "one_sided"),
    [
        ((-20, 20), 0.5065, 0, 0, False),
        ((-20, 20), 0.5065, -0.2, 0.7, False),
        ((-3, 8), 0.5065, 0.5, 4, False),
        ((-1, 15), 0.5065, 0, 0, True),
        ((-0.5, 15), 17.77, 0.01, 0.045, True),
        ((0.3, 15), 17.77, 0, 0.045, True),
    ],
)
def test_against_the_closed_form(limits, dm, mean, sigma, one_sided):
    resolution = zfit.pdf.Gauss(mean, sigma, zfit.Space("r", -8 * sigma, 12 * sigma)) if sigma else None
    obs = zfit.Space("dt", *limits) * TAG
    pdf = zk.pdf.CPDecay(obs, 1.5, dm, 0.7, 0.2, 0.15, resolution, delta_mistag=0.03, one_sided=one_sided)

    def expected(t, q):
        return closed_form(t, q, 1.5, dm, 0.7, 0.2, 0.15, 0.03, mean, sigma, one_sided)

    edges = np.union1d(np.linspace(*limits, 1500), np.clip(0, *limits))
    t, norm = np.linspace(*limits, 1234), 2 * quadrature(lambda t: expected(t, 0), edges)
    for q in (-1, 0, 1):
        assert_close_to_peak(pdf.pdf(np.column_stack([t, np.full_like(t, q)])), expected(t, q) / norm, 1e-5)
    corner = zfit.Space("dt", 1, 4) * zfit.Space("tag", 0, 1)
    wanted = quadrature(lambda t: expected(t, 1), np.linspace(1, 4, 300)) / norm
    assert float(pdf.integrate(corner)[0]) == pytest.approx(wanted, rel=1e-5)
    over_tags = pdf.partial_integrate(zfit.Data(t, obs="dt"), TAG)
    assert_close_to_peak(over_tags, 2 * expected(t, 0) / norm, 1e-5)
    over_time = pdf.partial_integrate(zfit.Data(np.array([1.0]), obs="tag"), zfit.Space("dt", 1, 4))
    assert float(over_time[0]) == pytest.approx(wanted, rel=1e-5)


def test_lifetime_and_mixing_are_special_cases():
    t = np.linspace(-19, 19, 77)
    lifetime = zk.pdf.CPDecay(zfit.Space("dt", -20, 20), tau=1.2)
    assert np.asarray(lifetime.pdf(t)) == pytest.approx(stats.laplace.pdf(t, 0, 1.2), rel=1e-6)
    mixing = zk.pdf.CPDecay(OBS, dm=0.5, C=-1, mistag=0.1)
    unmixed, mixed = (np.asarray(mixing.pdf(np.column_stack([t, np.full_like(t, q)]))) for q in (1, -1))
    assert (unmixed - mixed) / (unmixed + mixed) == pytest.approx(0.8 * np.cos(0.5 * t), abs=1e-7)


def test_distance_is_time_stretched_by_the_boost():
    stretch, points = 0.56 * 299.792458, np.array([[-3.0, 1], [0.4, -1], [5, 1]])
    in_time = zk.pdf.CPDecay(OBS, S=0.7, resolution=zfit.pdf.Gauss(0, 1, RESIDUAL))
    in_length = zk.pdf.CPDecay(
        zfit.Space("dz", -20 * stretch, 20 * stretch) * TAG,
        S=0.7,
        resolution=zfit.pdf.Gauss(0, stretch, zfit.Space("r", -10 * stretch, 10 * stretch)),
        beta_gamma=0.56,
        length_unit="um",
    )
    scaled = stretch * np.asarray(in_length.pdf(points * [stretch, 1]))
    assert scaled == pytest.approx(np.asarray(in_time.pdf(points)), rel=1e-6)


def simulate(rng, n, S, C, residuals):
    t = rng.laplace(0, 1.517, n)
    q = np.where(2 * rng.random(n) < 1 + 0.6 * (S * np.sin(0.5065 * t) - C * np.cos(0.5065 * t)), 1.0, -1.0)
    return np.column_stack([t + residuals, q])


def test_gradients_fit_sampling_and_round_trips(rng):
    truth = STANDARD["resolution"]
    starts = {"tau": 1.4, "dm": 0.5, "S": 0.6, "C": 0.05, "mistag": 0.2, "delta_mistag": 0.01}
    params = {name: zfit.Parameter(name, value) for name, value in starts.items()}
    scale = zfit.Parameter("scale", 1.05, 0.5, 2)
    pdf = zk.pdf.CPDecay(
        OBS, resolution=zk.pdf.Resolution(truth.sample(10**5, rng), RESIDUAL, scale=scale), **params
    )
    data = zfit.Data(simulate(rng, 30_000, 0.7, 0.2, truth.sample(30_000, rng)), obs=OBS)
    assert_gradient_is_right(zfit.loss.UnbinnedNLL(pdf, data))
    params["mistag"].floating = False
    fitted = fit(zfit.loss.UnbinnedNLL(pdf, data))
    assert_recovers(fitted, tau=1.517, dm=0.5065, S=0.7, C=0.2, delta_mistag=0, scale=1)

    zfit.settings.set_seed(3)
    drawn, real = pdf.sample(40_000).numpy(), data.numpy()
    assert set(drawn[:, 1]) == {-1, 1}
    for q in (-1, 1):
        assert stats.ks_2samp(drawn[drawn[:, 1] == q, 0], real[real[:, 1] == q, 0]).pvalue > 0.01
    for restored in round_trips(pdf):
        assert np.asarray(restored.pdf(real[:99])) == pytest.approx(np.asarray(pdf.pdf(real[:99])), rel=1e-6)


def test_bad_arguments():
    for arguments, cause in [
        ({"obs": TAG * zfit.Space("dt", -20, 20)}, "second observable must be the tag"),
        ({"tau": -1}, "tau must be positive"),
        ({"mistag": 1.2}, "mistag must be between 0 and 1"),
        ({"resolution": np.zeros(4)}, "resolution must be"),
    ]:
        with pytest.raises(zk.InputError, match=cause):
            zk.pdf.CPDecay(**{"obs": OBS, **arguments})
