"""What `plot_response` draws, against the detector that made the pairs."""

import numpy as np
import pytest
import zfit

import zfit_keys as zk


def test_the_curves_are_the_detectors(rng):
    true = rng.uniform(1, 10, 6000)
    response = zk.pdf.Response(true, rng.normal(0.9 * true, 0.05 * true), zfit.Space("energy", 1, 10))
    bias, width, *slices = zk.report.plot_response(response, slices=2, bins=30).axes
    for ax, factor in ((bias, -0.1), (width, 0.05)):
        for line, tolerance in ((ax.containers[0][0], 0.01), (ax.lines[-1], 0.004)):
            z, found = line.get_xydata().T
            np.testing.assert_allclose((found / z)[z > 1.2], factor, atol=tolerance)
    assert len(slices) == 2
    for ax in slices:
        (at, counts), curve = ax.containers[0][0].get_xydata().T, ax.lines[-1].get_xydata().T
        expected = np.interp(at, *curve)
        assert counts.sum() == pytest.approx(3000, abs=6)
        assert np.mean((counts - expected) ** 2 / (expected + 1)) < 2
    with pytest.raises(zk.InputError, match="Response is needed"):
        zk.report.plot_response(zfit.pdf.Gauss(0, 1, zfit.Space("x", 0, 1)))
