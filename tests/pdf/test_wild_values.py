"""A minimiser may try any value. The density may then be NaN, but no call may fail."""

import numpy as np
import pytest
import tensorflow as tf
import zfit

import zfit_keys as zk

X, Y = zfit.Space("x", 0, 10), zfit.Space("y", 0, 10)
ERROR, TAG = zfit.Space("error", 0.5, 1.5), zfit.Space("tag", -1, 1)
RNG = np.random.default_rng(1)
PEAK = RNG.normal(5, 1, (300, 2))
RESIDUALS = zk.estimate(RNG.normal(0, 0.3, 300), bounds=(-2, 2), bandwidth="fixed")


def keys(**moves):
    return zk.pdf.Keys(PEAK[:, 0], X, bandwidth="fixed", **moves)


def resolution(**moves):
    return zk.pdf.Resolution(RESIDUALS, zfit.Space("r", -2, 2), **moves)


BUILDERS = {
    "keys": lambda a, b: keys(shift=a, scale=b),
    "keys in 2-D": lambda a, b: zk.pdf.Keys(PEAK, X * Y, shift=[a, 0], scale=[1, b], bandwidth="fixed"),
    "convolution": lambda a, b: zk.pdf.Convolution(keys(shift=a), resolution(scale=b), X),
    "morph": lambda a, b: zk.pdf.Morph(keys(scale=b), keys(shift=0.2), keys(shift=-0.2), a, X),
    "interpolation": lambda a, b: zk.pdf.Interpolation([keys(scale=b), keys(shift=1)], [0, 2], a, X),
    "decay": lambda a, b: zk.pdf.Decay(X, a, resolution(scale=b)),
    "unsmeared": lambda a, b: zk.pdf.CPDecay(X * TAG, a, b, S=0.5),
    "per-event errors": lambda a, b: zk.pdf.CPDecay(
        X * TAG * ERROR, a, 0.5, S=0.5, resolution=resolution(bias=b), error="error"
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", BUILDERS)
def test_no_trial_value_crashes_a_pdf_or_leaves_a_mark(kind):
    params = [zfit.Parameter("a", 1.0), zfit.Parameter("b", 1.0)]
    pdf = BUILDERS[kind](*params)
    columns = {"x": [3.0, 6.0], "y": [4.0, 5.0], "tag": [1.0, -1.0], "error": [0.7, 1.2]}
    events = zfit.Data(np.column_stack([columns[name] for name in pdf.obs]), obs=pdf.space)

    @tf.function(autograph=False)
    def with_gradient():
        with tf.GradientTape() as tape:
            density = pdf.pdf(events)
        return density, tape.gradient(density, params)

    before = np.asarray(pdf.pdf(events))
    np.testing.assert_allclose(with_gradient()[0], before, rtol=1e-3)
    for param in params:
        for value in (np.nan, np.inf, -np.inf, 0.0, -1.0, 1e300):
            param.assign(value)
            assert with_gradient()[0].shape == pdf.pdf(events).shape == (2,)
        param.assign(1.0)
    np.testing.assert_allclose(pdf.pdf(events), before, rtol=1e-4)
