"""What `plot_efficiency` draws, against histograms of the events."""

import numpy as np
import pytest
from region_cases import CASES

import zfit_keys as zk


@pytest.mark.parametrize("ndim", [1, 3])
def test_the_points_are_the_fractions_in_bins(rng, ndim):
    generated = rng.random((5000, ndim))
    passed = generated[rng.random(5000) < generated[:, -1]]
    figure = zk.report.plot_efficiency(zk.efficiency(passed, generated, bounds=[(0, 1)] * ndim), bins=5)
    counts = [np.histogram(events[:, -1], 5, (0, 1))[0] for events in (passed, generated)]
    assert len(figure.axes) == ndim
    np.testing.assert_allclose(figure.axes[-1].containers[0][0].get_ydata(), np.divide(*counts))


@pytest.mark.parametrize("known", ["events", "number", "nothing"])
def test_a_map_has_unit_pulls(rng, known):
    case = CASES["ring"]
    passed, generated = case.simulated(rng)
    before = {"events": generated, "number": len(generated), "nothing": None}[known]
    figure = zk.report.plot_efficiency(zk.efficiency(passed, before, bounds=case.bounds, region=case.inside))
    values, pulls = (ax.collections[0].get_array() for ax in figure.axes[:2])
    assert values.count() / values.size == pytest.approx(np.pi * 0.84 / 4, rel=0.01)
    assert abs(pulls.mean()) < 0.15 and 0.85 < pulls.std() < 1.15
