"""The significance of a signal."""

from __future__ import annotations

import math

import numpy as np
import zfit
from scipy.special import ndtri

from .._errors import InputError, warn
from ..fitting.fitted import Fitted
from .expectation import expected_counts
from .hypothesis import Observed
from .pseudo_experiments import PseudoExperiments, share_above


def significance(fitted: Fitted, key: str | zfit.Parameter, toys: int | None, seed: int) -> float:
    param = fitted.parameter(key)
    with fitted.restored() as likelihood:
        observed = Observed(fitted, likelihood, param)
        sigmas = _asymptotic(observed) if toys is None else _from_toys(observed, toys, seed)
        observed.profile.report_failures()
    return sigmas


def _asymptotic(observed: Observed) -> float:
    rise, null, param = observed.discovery(), observed.null.values, observed.param
    size = min(max(observed.best.values[param], observed.error), float(param.upper))
    try:
        expected = expected_counts(observed.profile, null, {**null, param: size})
    except InputError:
        # Only the warning needs them, and a SimpleLoss has none.
        expected = None
    observed.check_asymptotics(expected)
    return math.sqrt(2 * rise / observed.unit)


def _from_toys(observed: Observed, toys: int, seed: int) -> float:
    study = PseudoExperiments(observed, toys, seed)
    rise = study.real().discovery()
    if not rise:
        return 0.0
    rises = study.run(0.0, lambda toy: [toy.discovery()])[:, 0]
    study.report_failures()
    share = share_above(rises, np.array(rise), observed.unit)
    if not share:
        warn(
            f"none of {len(rises)} toys is as like a signal as the data, so the significance is a lower bound"
        )
    # Counting the data among the toys gives a p-value that is never zero, and never too small on average.
    return max(float(-ndtri((share * len(rises) + 1) / (len(rises) + 1))), 0.0)
