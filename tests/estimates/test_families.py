import boost_histogram as bh
import numpy as np
import pytest
from scipy import stats

import zfit_keys as zk
from zfit_keys.estimates.estimate import model_of

X = np.array([-1.0, 0.0, 0.7])


@pytest.mark.parametrize("method", ["bootstrap", "split", "resample"])
@pytest.mark.parametrize("weighted", [False, True])
def test_band_is_the_standard_error_of_the_kernel_sum(method, weighted, rng):
    events = rng.normal(size=20_000)
    weights = rng.exponential(size=20_000) if weighted else np.ones(20_000)
    shape = zk.estimate(events, weights, bandwidth=0.05)
    terms = weights * (stats.norm.pdf(X[:, None], events, 0.05) - shape.pdf(X)[:, None])
    low, high = zk.family(shape, method, 150, rng=1).band(X)
    assert (high - low) / 2 == pytest.approx(np.linalg.norm(terms, axis=1) / weights.sum(), rel=0.2)


@pytest.mark.parametrize("kind", ["events", "histogram", "large and signed"])
def test_bootstrap_of_the_automatic_estimate_gives_the_error_of_a_share(kind, rng):
    n = 400_000 if kind.startswith("large") else 3000
    events, weights = rng.normal(size=n), rng.normal(1, 1.5 * kind.startswith("large"), n)
    if kind == "histogram":
        shape = zk.estimate(bh.Histogram(bh.axis.Regular(60, -6, 6)).fill(events))
    else:
        shape = zk.estimate(events, weights)
    shares = [member.cdf(0.0) for member in zk.family(shape, n=60, rng=2)]
    assert np.std(shares) == pytest.approx(0.45 / np.sqrt(shape.effective_size), rel=0.3)


def test_a_split_uses_every_event_once(rng):
    parts = zk.family(zk.estimate(rng.normal(size=1000), bandwidth="fixed"), "split", 7, rng=1)
    assert sum(part.entries for part in parts) == 1000
    assert len(np.unique(np.concatenate([model_of(part).points().x for part in parts]))) == 1000


def test_variations_of_the_smoothing(rng):
    events = rng.uniform(size=500)
    shape = zk.estimate(events, bounds=(0, 1), bandwidth=0.1)
    assert [member.widths(0.5) for member in zk.family(shape, "rho")] == pytest.approx(
        [0.1 / 2**0.5, 0.1 * 2**0.5]
    )
    (other,) = zk.family(shape, "boundary")
    assert other.pdf(0.0) == zk.estimate(events, bounds=(0, 1), bandwidth=0.1, boundary="none").pdf(0.0)
    ax = zk.report.plot_band(zk.family(shape, n=5, rng=1))
    assert ax.lines[0].get_ydata() == pytest.approx(shape.pdf(ax.lines[0].get_xdata()))
    with pytest.raises(zk.InputError, match="Did you mean 'bootstrap'"):
        zk.family(shape, "boostrap")
