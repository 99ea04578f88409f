"""The model's likelihood and its derivatives, beside those of the zfit loss that it was made from."""

import numpy as np
import pytest
import zfit

from zfit_keys.bridge.losses import TranslatedLoss
from zfit_keys.fitting.problem import Problem
from zfit_keys.model.likelihood import Data, Order


def function_of(loss):
    """On all events, in the floating parameters; and those parameters."""
    translated = TranslatedLoss(loss)
    model, datasets = translated.model_and_data()
    problem = Problem(model.adapted(model.start), Data.of(model, datasets))
    params = [translated.translator.params[place] for place in problem.free]
    return problem.function(model.start[None], level=problem.levels), params


def slopes_of(function, x, step):
    return np.array([function(x + move) - function(x - move) for move in step * np.eye(len(x))]) / (2 * step)


def assert_derivatives_are_right(loss, step=1e-5, rel=1e-4):
    function, _ = function_of(loss)
    (x,) = function.start
    found = function(x, Order.EXACT)
    gradient = slopes_of(function.value, x, step)
    hessian = slopes_of(lambda x: function.point(x).gradient, x, step)
    assert found.gradient[0] == pytest.approx(gradient, rel=rel, abs=rel * np.abs(gradient).max() / 100)
    assert found.hessian.dense() == pytest.approx(hessian, rel=rel, abs=rel * np.abs(hessian).max() / 100)


def assert_changes_as_zfits(loss, rng, spread=0.02):
    """The two may differ by a constant."""
    function, params = function_of(loss)
    differences = []
    for x in function.start * rng.normal(1, spread, (3, len(params))):
        with zfit.run.set_graph_mode(False), zfit.param.set_values(params, x):
            differences.append(function.value(x) - float(loss.value(full=True)))
    assert np.ptp(differences) < 1e-7
