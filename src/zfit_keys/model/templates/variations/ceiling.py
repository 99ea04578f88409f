"""A ratio is that of two samples, but multiplies an estimate, which reaches further than its sample."""

from __future__ import annotations

import numpy as np

from ...._errors import InputError, warn
from ....density.arrays import Array
from ..grid import CellSpline
from .comparison import Comparison
from .regression import LogRatio

# A log ratio is known up to the value that so many nominal events reach, and may pass that by the headroom.
_FEWEST, _HEADROOM = 10, 1.0
_LOWEST = -4.0
# The template may gain this factor more than the samples do, and so many standard deviations.
_SLACK, _SIGNIFICANT = 1.1, 3.0
_STEPS = 24
# Beyond the known log ratios and this one, the nominal sample is as good as empty. These shares of a varied
# sample there earn a warning, and an error.
_OUT_OF_REACH, _MOST_WITHOUT_WARNING, _MOST_OUT_OF_REACH = 2.0, 0.01, 0.1
# A mirror image is suspect if it changes the shape so many times as much as the side that was given.
_LOPSIDED = 5.0


def bounded(ratio: LogRatio, comparison: Comparison, probes: Array) -> Array:
    """The ratio's mean, cut off where it would raise the estimate's tails more than the samples allow."""
    mixing, weights = comparison.mixing, [one.weights / one.weights.sum() for one in comparison.samples]
    # Then no side can change anything by much.
    if np.abs(ratio.mean @ mixing.T).max() < _HEADROOM / 4:
        return ratio.mean
    sides = ratio.mean @ mixing.T + ratio.levels
    spline = CellSpline(ratio.basis.grid, sides)
    at_events, at_probes = comparison.at_events(spline), spline(probes)
    floors, ceilings = np.full(len(mixing), _LOWEST), np.zeros(len(mixing))
    for side in range(len(mixing)):
        nominal, varied = ((at_events[index][:, side], weights[index]) for index in (0, side + 1))
        highest = max(np.sort(nominal[0][nominal[1] != 0])[-_FEWEST:][0], 0) + _HEADROOM
        _check_reach(varied[1][varied[0] > max(highest, _OUT_OF_REACH)].sum())
        ceilings[side] = _ceiling(highest, at_probes[:, side], nominal, varied)
    if len(mixing) == 1:
        floors[0] = max(_LOWEST, min(logs.min() for logs in at_events) - _HEADROOM)
        _check_mirror(np.clip(at_events[0][:, 0], floors, ceilings), np.abs(weights[0]))
    clipped = np.clip(sides, floors, ceilings)
    return ratio.mean if (clipped == sides).all() else (clipped - ratio.levels) @ np.linalg.inv(mixing).T


def _ceiling(
    highest: float, at_probes: Array, nominal: tuple[Array, Array], varied: tuple[Array, Array]
) -> float:
    """For one side. Each sample is its events' log ratios, and their shares of its weight."""
    logs, shares = np.append(nominal[0], varied[0]), np.append(-nominal[1], varied[1])
    # A modest factor does little harm, and the estimate differs from its sample in the core too.
    levels = np.linspace(_HEADROOM, min(at_probes.max(), highest), _STEPS)
    is_above, is_probed = logs > levels[:, None] / 2, at_probes > levels[:, None] / 2
    gains, noise = is_above @ shares, np.sqrt(is_above @ shares**2)

    def exceeds(ceiling: float, allowed: Array) -> bool:
        return bool((is_probed @ np.expm1(np.minimum(at_probes, ceiling)) / len(at_probes) > allowed).any())

    # An empty region may hold one event by chance.
    noise += np.abs(shares).mean()
    if levels[-1] <= _HEADROOM or not exceeds(highest, _SLACK * gains + _SIGNIFICANT * noise):
        return highest
    return next((level for level in levels[::-1] if not exceeds(level, gains + noise)), levels[0])


def _check_reach(share: float) -> None:
    message = f"{share:.0%} of its sample lies where the nominal one has next to no events"
    if share > _MOST_OUT_OF_REACH:
        raise InputError(f"{message}. Samples that differ so much need templates of their own")
    if share > _MOST_WITHOUT_WARNING:
        warn(f"{message}, and a factor on the template cannot put it there. Only its rate is exact")


def _check_mirror(logs: Array, weights: Array) -> None:
    """The mirror image of a ratio is its inverse, which is huge where the sample is nearly empty."""
    given, mirrored = (_divergence(sign * logs, weights) for sign in (1, -1))
    if mirrored > max(1, _LOPSIDED * given):
        warn("it nearly empties a part of the range, where its mirror image has a peak: give both sides")


def _divergence(logs: Array, weights: Array) -> float:
    """The relative variance of the ratio."""
    ratios = np.exp(logs - logs.max())
    return np.average(ratios**2, weights=weights) / np.average(ratios, weights=weights) ** 2 - 1
