"""Changes that are narrower than the smooth functions of a ratio, against the weights that made them."""

import boost_histogram as bh
import numpy as np
import pytest
import zfit
from scipy import stats

import zfit_keys as zk
from zfit_keys.pdf import Conditional, Keys, Variation

SPACES = [zfit.Space("x", 0, 10), zfit.Space("y", 0, 1), zfit.Space("z", 0, 1)]
FACTORS = {
    "step": lambda events: np.where(events[:, 0] > 2, 1.2, 1),
    "bump": lambda events: 1 + 0.5 * np.exp(-0.5 * ((events[:, 0] - 3) / 0.1) ** 2),
    "edge": lambda events: 1 - 0.5 * np.exp(-events[:, 0] / 0.05),
    "spot": lambda events: 1 + np.exp(-0.5 * (((events[:, :2] - [1, 0.5]) / [0.3, 0.07]) ** 2).sum(axis=1)),
    "slope": lambda events: np.exp(0.1 * events[:, 0]),
}


def falling(count, ndim, rng):
    x = stats.truncexpon(4, scale=2.5).rvs(count, random_state=rng)
    return np.column_stack([x, rng.beta(2, 2, (count, ndim - 1))])


def varied(events, kind=Keys, *given, **arguments):
    """The template, and its parameter."""
    param, ndim = zfit.Parameter("a", 0, -4, 4), events.shape[1]
    obs = zfit.dimension.combine_spaces(*SPACES[:ndim]) if ndim > 1 else SPACES[0]
    variations = [Variation(param, rate=False, **arguments)]
    bandwidth = [0.1, 0.05, 0.05][:ndim] if ndim > 1 else 0.1
    return kind(events, obs, *given, variations=variations, bandwidth=bandwidth), param


def ratio_at(points, pdf, param):
    with param.set_value(1):
        changed = np.asarray(pdf.pdf(points))
    return changed / np.asarray(pdf.pdf(points))


def miss(pdf, param, factor, points):
    """As a share of the true change. It includes any fault of the normalisation."""
    true = factor(points) / factor(points).mean()
    return np.sqrt(np.mean((ratio_at(points, pdf, param) - true) ** 2)) / true.std()


@pytest.mark.parametrize(
    ("name", "ndim"), [("step", 1), ("bump", 1), ("edge", 1), ("bump", 2), ("spot", 2), ("bump", 3)]
)
def test_sharp_weights_are_followed(rng, name, ndim):
    events, factor = falling(20_000, ndim, rng), FACTORS[name]
    pdf, param = varied(events, weights=(None, factor(events)))
    assert miss(pdf, param, factor, falling(20_000, ndim, rng)) < 0.1


def test_sharp_weights_that_are_a_function(rng):
    events, factor = falling(20_000, 1, rng), FACTORS["bump"]
    pdf, param = varied(events, weights=lambda a: 1 + a * (factor(events) - 1))
    assert miss(pdf, param, factor, falling(20_000, 1, rng)) < 0.1


def test_each_side_has_its_own_detail(rng):
    events, points = falling(20_000, 1, rng), falling(20_000, 1, rng)
    for order, name in ((1, "bump"), (-1, "step")):
        pdf, param = varied(events, weights=[FACTORS[side](events) for side in ("step", "bump")[::order]])
        assert miss(pdf, param, FACTORS[name], points) < 0.2


def test_a_conditional_template_with_a_bump_is_normalised(rng):
    events, x = falling(20_000, 2, rng), np.linspace(0.0025, 9.9975, 2000)
    pdf, param = varied(events, Conditional, "y", weights=(None, FACTORS["bump"](events)))
    with param.set_value(2):
        assert 10 * np.mean(pdf.pdf(np.column_stack([x, 0.4 + 0 * x]))) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(("name", "most"), [("bump", 0.45), ("slope", 0.12)])
def test_independent_samples(rng, name, most):
    """A spectrum that falls from its bound has not moved, although its median has."""
    events, other, factor = falling(60_000, 1, rng), falling(60_000, 1, rng), FACTORS[name]
    pdf, param = varied(events, samples=(None, (other, factor(other))))
    assert miss(pdf, param, factor, falling(20_000, 1, rng)) < most


def test_the_holes_of_a_small_sample_are_no_detail(rng):
    events, points, changed = falling(30_000, 1, rng), falling(100, 1, rng), 0
    for _ in range(10):
        pdf, param = varied(events, samples=(falling(300, 1, rng), falling(300, 1, rng)))
        changed += np.ptp(ratio_at(points, pdf, param)) > 0
    assert changed <= 1


@pytest.mark.parametrize("form", ["histogram", "rounded"])
def test_the_steps_of_bins_are_no_detail(rng, form):
    events, other = falling(200_000, 1, rng), rng.uniform(0, 10, 400_000)
    if form == "histogram":
        sample = bh.Histogram(bh.axis.Regular(20, 0, 10), storage=bh.storage.Weight())
        sample.fill(other, weight=np.exp(-0.3 * other))
    else:
        sample = np.floor(other * 10) / 10 + 0.05, np.exp(-0.3 * other)
    pdf, param = varied(events, samples=(None, sample))
    assert miss(pdf, param, FACTORS["slope"], falling(20_000, 1, rng)) < 0.2


def test_a_region_of_negative_weights_is_emptied(rng):
    events = falling(20_000, 1, rng)
    weights = np.where(events[:, 0] > 7, -0.5, 1)
    with pytest.warns(zk.KeysWarning) as caught:
        varied(events, weights=(None, weights))
    assert "give both sides" in str(caught[-1].message)
    with pytest.warns(zk.KeysWarning) as caught:
        pdf, param = varied(events, weights=(np.ones(len(events)), weights))
    assert "negative sum between" in str(caught[0].message)
    kept, emptied = ratio_at(np.array([3.0, 8.5]), pdf, param)
    assert kept == pytest.approx(1 / np.mean(events < 7), rel=0.03)
    assert 0 < emptied < 0.05


def test_a_change_that_cannot_be_located_is_named(rng):
    events, other = falling(20_000, 3, rng), falling(20_000, 3, rng)
    with pytest.warns(zk.KeysWarning, match="change of shape is left out"):
        varied(events, samples=(None, (other, 1 + 0.12 * np.sign(np.sin(14 * np.pi * other[:, 1])))))
