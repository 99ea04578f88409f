"""Each shortcut of the multivariate estimate, against the plain path that it replaces."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joint_shapes import JOINT_SHAPES, SOLID_SHAPES
from reference import assert_close_to_peak
from scipy import stats

import zfit_keys as zk
from zfit_keys.density.models.multivariate import Multivariate
from zfit_keys.density.multi_d import fast_sum, smoothing, streaming
from zfit_keys.density.multi_d.auto.cross_validation import mass_inside
from zfit_keys.density.multi_d.building import Choices
from zfit_keys.density.multi_d.clusters import Clusters
from zfit_keys.density.multi_d.events import WeightedEvents
from zfit_keys.density.multi_d.mixture import Mixture
from zfit_keys.density.multi_d.sampled_sum import SampledSum
from zfit_keys.estimates.estimate import model_of

SQUARE = [(0, 1), (0, 1)]
SHAPES = {**JOINT_SHAPES, **SOLID_SHAPES}
# A typical outcome of cross-validation, which would take most of the time of these tests.
CHOICES = {d: Choices(smoothing.TuningParameters((0.3,) * d, 0.25, 1.2, False, 5000)) for d in (3, 4)}


def awkward_sample(rng, n, d):
    """A narrow peak, a rounded column, a stray event and weights of both signs."""
    values = rng.standard_t(4, (n, d))
    values[: n // 4] = 0.3 + 0.01 * values[: n // 4]
    values[n // 2 :, 0] = values[n // 2 :, 0].round(1)
    values[-1] = 1e7
    return values, rng.choice([-0.5, 1, 3], n)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(2, 3))
def test_clusters_keep_the_moments_of_each_sign(seed, d):
    rng = np.random.default_rng(seed)
    values, weights = awkward_sample(rng, 2000, d)
    values[-1] = 30
    merged, labels = Clusters(values, weights).merged(rng.choice([0.2, 1.0], 2000))
    assert len(merged) < 1500 and (np.sign(merged.shares[labels]) == np.sign(weights)).all()
    assert np.abs(merged.centres[labels] - values).max() <= 1
    np.testing.assert_allclose(merged.shares @ merged.centres, weights @ values, atol=1e-8)
    squares = (merged.centres**2).mean(axis=1) + merged.scatters
    assert merged.shares @ squares == pytest.approx(weights @ (values**2).mean(axis=1))
    assert merged.shares**2 @ merged.own_parts == pytest.approx(weights @ weights)


@pytest.mark.parametrize(
    "name", ["correlated Gaussian", "curved ridge", "piled in a corner", "3-D piled in a corner"]
)
@pytest.mark.filterwarnings("ignore:.*few for")
def test_merging_events_changes_the_estimate_far_less_than_chance_does(rng, monkeypatch, name):
    truth = SHAPES[name]
    events = truth.sample(40_000, rng)
    if events.shape[1] == 2:
        shape = model_of(zk.estimate(events, bounds=truth.bounds))
    else:
        chosen = model_of(zk.estimate(events[:20], bounds=truth.bounds)).settings
        shape = Multivariate.from_events(WeightedEvents(events, np.ones(40_000)), chosen, choices=CHOICES[3])
    monkeypatch.setattr(smoothing.Smoother, "_clustered", lambda self, widths: (self._events, None))
    plain = shape.refit()
    assert len(shape.unnormalised.mixture.originals) < len(plain.unnormalised.mixture.originals)
    grid = truth.grid()
    error = np.mean((plain.pdf(grid) - shape.pdf(grid)) ** 2) * np.ptp(truth.bounds, axis=1).prod()
    assert error < 0.02 * truth.squared_error(plain.pdf(grid))


@pytest.mark.parametrize("constraints", [None, [((1, -1), 0)], [((1, 0), 0.8)]])
@pytest.mark.parametrize("decorrelate", [False, True])
def test_the_quick_norm_of_cross_validation(rng, constraints, decorrelate):
    events = 0.8 * np.sort(rng.random((2000, 2)), axis=1)
    shape = zk.estimate(
        events, None, SQUARE, "fixed", 2, "none", constraints=constraints, decorrelate=decorrelate
    )
    model = model_of(shape)
    assert model.norm < 0.97
    found = mass_inside(model.unnormalised.mixture, model.unnormalised.region)
    assert found == pytest.approx(model.norm, abs=1e-3)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(4, 6))
def test_a_sampled_sum_is_complete_with_the_full_budget(seed, d):
    rng = np.random.default_rng(seed)
    values, weights = awkward_sample(rng, 700, d)
    values[-1] = 50
    mixture = Mixture(values, weights, rng.uniform(0.3, 1, 700), np.arange(700))
    assert_close_to_peak(SampledSum(mixture, 1.0)(values, np.arange(700)), mixture(values), 1e-5)


@pytest.mark.parametrize("d", [4, 6])
def test_a_sampled_sum_has_no_bias_and_less_noise_than_the_sample(rng, d):
    n, width = 20_000, 0.3
    values = rng.normal(size=(n, d))
    mixture = Mixture(values, np.ones(n), np.full(n, width), np.arange(n))
    found = SampledSum(mixture, 0.12)(values, np.arange(n))[:500]
    terms = np.array([mixture.terms(point) for point in values[:500]])
    pulls = (found - terms.sum(axis=1)) / np.sqrt((terms**2).sum(axis=1))
    assert abs(pulls.mean()) < 0.05 and pulls.std() < 0.6


@pytest.mark.parametrize("rule", ["adaptive", "auto"])
def test_sampled_sums_give_the_estimate_of_complete_ones(rng, monkeypatch, rule):
    values = rng.normal(size=(5500, 4))
    values[:, 0] = rng.exponential(size=5500)
    events, x = WeightedEvents(values[:5000], np.ones(5000)), values[5000:]
    options = model_of(zk.estimate(values[:300], bounds=[(0, None)] + [(None, None)] * 3, bandwidth="fixed"))
    axes = tuple(axis.replacing("reflect", "slope") for axis in options.settings.axes)
    chosen = replace(options.settings, bandwidth=rule, axes=axes if rule == "auto" else options.settings.axes)
    plain = Multivariate.from_events(events, chosen, choices=CHOICES[4])
    monkeypatch.setattr(smoothing, "MOST_EVENTS_IN_A_SUM", 1500)
    # A table would take the place of the sampled sums.
    monkeypatch.setattr(fast_sum, "_POINTS_PER_BINNING", np.inf)
    ratio = plain.refit().pdf(x) / plain.pdf(x)
    assert 0 < ratio.std() < 0.03 and ratio.mean() == pytest.approx(1, abs=0.005)


@pytest.fixture
def short_memory(monkeypatch):
    monkeypatch.setattr(streaming, "MOST_EVENTS", 20_000)
    monkeypatch.setattr(streaming, "_ENTRIES", 10_000)
    monkeypatch.setattr(streaming, "_SINGLE_EVENTS", 8000)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("ordered", [False, True])
def test_a_summary_keeps_the_sums_of_its_stream(rng, short_memory, d, ordered):
    values, weights = awkward_sample(rng, 100_000, d)
    order = np.argsort(values[:, 1]) if ordered else rng.permutation(len(values))
    events = WeightedEvents(values, weights)
    entries, single, scatters = streaming.gathered((events[rows] for rows in np.split(order, 20)), True)
    assert len(entries) <= 10_000 and len(single) == 8000 and entries.entries == len(values)
    assert entries.effective_size == pytest.approx(events.effective_size)
    np.testing.assert_allclose(entries.weights @ entries.values, weights @ values, rtol=1e-9)
    near, bulk = entries.values[:, 0] < 1e6, slice(-1)
    squares = entries.weights[near] @ (entries.values**2 + scatters)[near]
    np.testing.assert_allclose(squares, weights[bulk] @ values[bulk] ** 2, rtol=1e-9)
    assert stats.ks_2samp(single.values[:, 1], values[:, 1]).pvalue > 1e-3


@pytest.mark.parametrize("rule", ["auto", "adaptive"])
@pytest.mark.parametrize("ordered", [False, True])
def test_a_summarised_stream_gives_the_estimate_of_its_events(rng, short_memory, rule, ordered):
    truth = JOINT_SHAPES["mass peak and classifier"]
    events, weights = truth.sample(100_000, rng), rng.uniform(0.5, 1.5, 100_000)
    events = events[np.argsort(events[:, 0])] if ordered else events
    chunks = zip(np.split(events, 20), np.split(weights, 20), strict=True)
    shape = zk.estimate(chunks, bounds=SQUARE, bandwidth=rule)
    assert "summarised" in shape.notes[-1] and shape.entries == 100_000
    plain = Multivariate.from_events(
        WeightedEvents(events, weights), model_of(shape).settings, choices=model_of(shape)._choices
    )
    grid = truth.grid()
    assert shape.effective_size == pytest.approx(plain.info.effective_size)
    assert np.mean((shape.pdf(grid) - plain.pdf(grid)) ** 2) < 0.03 * truth.squared_error(plain.pdf(grid))


def test_a_summary_can_be_saved_and_varied_and_says_when_it_is_too_coarse(rng, short_memory):
    chunks = np.split(rng.random((100_000, 2)), 20)
    shape = pickle.loads(pickle.dumps(zk.estimate(iter(chunks), bounds=SQUARE, bandwidth=0.02)))
    below = [member.cdf([0.5, 1]) for member in zk.family(shape, "bootstrap", 25, rng=1)]
    assert np.std(below) == pytest.approx(0.5 / 100_000**0.5, rel=0.45)
    assert zk.family(shape, "rho").members[0].entries == 100_000
    assert shape.marginal(0).pdf(0.3) == pytest.approx(1, abs=0.05)
    with pytest.warns(zk.KeysWarning, match="may ripple"):
        zk.estimate(iter(chunks), bounds=SQUARE, bandwidth=0.003)


def test_a_short_stream_gives_exactly_the_estimate_of_the_array(rng):
    events = rng.beta(2, 3, (600, 2))
    whole, streamed = (zk.estimate(data, bounds=SQUARE) for data in (events, iter(np.split(events, 3))))
    np.testing.assert_array_equal(streamed.pdf(events), whole.pdf(events))


def test_wide_kernels_in_four_dimensions_are_tabulated_without_loss(rng):
    """In a corner each event has many images, whose direct sum is the reference."""
    events = rng.exponential(0.3, (1800, 4))
    shape = zk.estimate(events[(events < 1).all(axis=1)], bounds=[(0, 1)] * 4, bandwidth="adaptive", rho=1.5)
    density = model_of(shape).unnormalised
    u = density.whitening(np.vstack([rng.random((200, 4)), np.zeros(4), np.ones(4)]))
    assert len(density.fast.untabulated) < len(density.mixture) / 10
    np.testing.assert_allclose(density.fast(u), density.mixture(u), rtol=5e-3)
