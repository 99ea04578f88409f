"""The receiver operating characteristic of scored, weighted events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._pickling import PickledByName
from ..density.arrays import Array, logistic, run_starts, running_sum


class Scores(NamedTuple):
    """The events of one class."""

    log_odds: Array
    weights: Array


@dataclass(frozen=True)
class ROC(PickledByName):
    """The efficiencies of the cuts D ≥ `thresholds`, from the tightest to the loosest.

    Attributes:
        thresholds: The cuts on D, in descending order.
        signal_efficiency: The share of the signal that passes each, from 0 to 1.
        background_efficiency: The share of the background that passes each.
        auc: The area under the curve.

    Example:
        >>> import numpy as np, zfit_keys as zk
        >>> rng = np.random.default_rng(1)
        >>> signal, background = (zk.estimate(rng.normal(mean, 1, 2000)) for mean in (1, -1))
        >>> round(zk.Discriminant(signal, background).roc().auc, 1)
        0.9
    """

    thresholds: Array
    signal_efficiency: Array
    background_efficiency: Array
    auc: float


def roc_of(signal: Scores, background: Scores) -> ROC:
    log_odds = np.append(signal.log_odds, background.log_odds)
    order = np.argsort(-log_odds)
    # Events with equal scores pass together.
    starts = run_starts(log_odds[order])

    def efficiency(weights: Array) -> Array:
        return running_sum(np.add.reduceat(weights[order] / weights.sum(), starts))

    kept = efficiency(np.append(signal.weights, np.zeros(len(background.weights))))
    leaked = efficiency(np.append(np.zeros(len(signal.weights)), background.weights))
    area = float(np.diff(leaked) @ (kept[1:] + kept[:-1]) / 2)
    return ROC(np.append(np.inf, logistic(log_odds[order][starts])), kept, leaked, area)
