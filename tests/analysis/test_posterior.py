import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zfit_keys as zk


def simulated(rng, masses):
    return pd.DataFrame({"reco": rng.normal(0.9 * masses, 10), "mass": masses})


@pytest.fixture(scope="module")
def joint():
    rng = np.random.default_rng(1)
    masses = stats.truncexpon(2.5, 130, 36).rvs(100_000, random_state=rng)
    return zk.posterior(simulated(rng, masses), [150]).joint


@pytest.mark.parametrize("n", [1, 200])
def test_a_gaussian_measurement_whatever_the_simulated_distribution(rng, joint, n):
    observed = rng.normal(0.9 * 175, 10, n)
    result, centre, error = zk.posterior(joint, observed, "mass"), observed.mean() / 0.9, 10 / 0.9 / n**0.5
    assert result.maximum == pytest.approx(centre, abs=0.35 * error)
    assert np.ptp(result.interval()) / 2 == pytest.approx(error, rel=0.1)
    assert np.ptp(result.interval(0.95, "mass")) / 2 == pytest.approx(1.96 * error, rel=0.1)
    assert result.density.sum() * np.diff(result.grid[0])[0] == pytest.approx(1, abs=1e-3)


def test_intervals_cover(rng, joint):
    intervals = np.array([zk.posterior(joint, rng.normal(0.9 * 170, 10, 30)).interval() for _ in range(150)])
    assert np.mean((intervals[:, 0] < 170) & (intervals[:, 1] > 170)) == pytest.approx(0.683, abs=0.1)


def test_a_prior_counts_once(joint):
    observed, prior = 0.9 * 180 + stats.norm.ppf((np.arange(25) + 0.5) / 25) * 10, stats.norm(170, 10 / 4.5)
    assert zk.posterior(joint, observed, prior=prior.pdf).maximum == pytest.approx(175, abs=0.4)
    assert zk.posterior(joint, observed, prior=lambda mass: mass < 178).interval()[1] == pytest.approx(
        178, abs=0.15
    )


@pytest.mark.parametrize("truth", [166, 175, 177])
def test_three_simulated_points(rng, truth):
    observed = 0.9 * truth + 10 * stats.norm.ppf((np.arange(200) + 0.5) / 200)
    result = zk.posterior(simulated(rng, rng.choice([160.0, 170, 180], 60_000)), observed)
    assert result.maximum == pytest.approx(truth, abs=0.35)
    assert np.ptp(result.interval()) / 2 == pytest.approx(10 / 0.9 / 200**0.5, rel=0.15)


def test_two_parameters(rng):
    mean, width = rng.uniform(-2, 2, 200_000), rng.uniform(0.5, 2, 200_000)
    observed = 0.3 + 1.2 * stats.norm.ppf((np.arange(100) + 0.5) / 100)
    result = zk.posterior(
        np.column_stack([mean, rng.normal(mean, width), width]), observed, [0, 2], bandwidth="fixed"
    )
    assert result.maximum == pytest.approx((0.3, 1.2), abs=0.07)
    assert [np.ptp(result.interval(parameter=k)) / 2 for k in (0, 1)] == pytest.approx([0.12, 0.085], rel=0.2)
    assert zk.report.plot_posterior(result).get_xlabel() == "column 0"


def test_bad_input_and_warnings(joint):
    with pytest.raises(zk.InputError, match="Did you mean 'mass'"):
        zk.posterior(joint, [150], "Mass")
    with pytest.raises(zk.InputError, match="at least one feature"):
        zk.posterior(joint, [150], [0, 1])
    with pytest.warns(zk.KeysWarning, match="end of the simulated range"):
        zk.posterior(joint, [100, 105, 110])
