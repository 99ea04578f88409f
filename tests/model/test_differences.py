"""Derivatives from steps, against closed forms."""

import numpy as np
import pytest

from zfit_keys.model.differences import Differences
from zfit_keys.model.values import Values


def test_a_step_that_suited_a_parameter_without_effect_is_given_up():
    """The second parameter acts only through the first, which a fit may take to next to zero."""
    function = Differences("owner", (0, 1), lambda row: np.exp(np.minimum([row[0] * row[1]], 200)))
    memory = {}
    for first in (1e-30, 1e-60, 0.5):
        row = np.array([first, 0.2])
        jet = function(Values(row[None], Values.at(row).limits, frozenset([1]), memory))
    assert jet.slopes.ravel() == pytest.approx(0.5 * np.exp(0.1), rel=1e-5)
