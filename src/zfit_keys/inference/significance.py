"""The significance of a signal."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from .._errors import InputError, warn
from .expectation import Expected, expected_counts
from .fitted import Fitted
from .hypothesis import Observed
from .pseudo_experiments import PseudoExperiments, ToyOptions, share_above


def significance(fitted: Fitted, key: object, toys: ToyOptions | None) -> float:
    place = fitted.model.place(key)
    with fitted.asked("significance"):
        observed = Observed(fitted, place)
        if toys is None:
            observed.check_asymptotics(_counts(observed))
            sigmas = math.sqrt(2 * observed.discovery() / observed.unit)
        else:
            with PseudoExperiments(observed, toys, "significance") as study:
                sigmas = significance_from_toys(observed, study)
        observed.profile.report_failures()
    return sigmas


def _counts(observed: Observed) -> list[Expected] | None:
    """Only a warning needs them, and a SimpleLoss has none."""
    signal = observed.with_signal(min(max(observed.fitted, observed.error), observed.most))
    try:
        return expected_counts(observed.model, observed.data.datasets, observed.null.row, signal)
    except InputError:
        return None


def significance_from_toys(observed: Observed, study: PseudoExperiments) -> float:
    rise = observed.discovery()
    if not rise:
        return 0.0
    rises = study.run(0.0, [0.0], "discovery")[:, 0]
    study.report_failures()
    share = share_above(rises, np.array(rise), observed.unit)
    if not share:
        warn(
            f"none of {len(rises)} toys is as like a signal as the data, so the significance is a lower bound"
        )
    # Counting the data among the toys gives a p-value that is never zero, and never too small on average.
    return max(float(-ndtri((share * len(rises) + 1) / (len(rises) + 1))), 0.0)
