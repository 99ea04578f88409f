"""Choosing d′, and the tuning of the automatic estimate, by cross-validation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import TINY, Array
from ...settings import Settings, normal_reference
from ..events import WeightedEvents
from ..smoothing import Smoother, TuningParameters, stretched, widest_local
from ..whitening import Whitening
from .cross_validation import Halves
from .rounding import least_width, rounding_steps

# The candidates for d′, in units of the dimension.
_D_PRIMES = (0.75, 1, 1.25, 1.5, 2, 3, 4, 6, 10)
# A point of the search is the log width along each axis, then the adaptivity. This one suits most samples.
_FIRST_LOG_WIDTH = 0.2
_FIRST_ADAPTIVITY = 0.25
_NARROWEST_LOG_WIDTH = -5.0
# The pilot's width leaves local widths room to grow.
_WIDEST_PILOT = 0.6
_MOST_ADAPTIVITY = 0.8
# The score often hardly depends on the adaptivity, though the squared error does. So a departure from the
# first value costs this times its square, over the root of the events in a half: about the score's noise.
_ADAPTIVITY_PENALTY = 0.7
# Steps that change the score by clearly more than its roughness, and their growth on the way uphill.
_WIDTH_STEP = 0.45
_STEP_TOGETHER = 0.7
_ADAPTIVITY_STEP = 0.17
_STEP_GROWTH = 1.2
_MOST_STEPS = 8
# In steps, the distance from a parabola's top that is not worth another score.
_NEAR_TOP = 0.25
# In standard deviations.
_SIGNIFICANT = 3
# The score falls faster toward wide kernels than toward narrow ones, which would pull a parabola's top to the
# narrow side. This is its third derivative in a log width over its second: bias goes as h⁴, noise as 1/h.
_SKEW = 3
# A sweep is repeated if it has changed a log width by more than this.
_SETTLED = 0.6
_MOST_SWEEPS = 3
# With fewer events in a half, for each dimension, scores are noise.
_FEWEST_EVENTS = 5
# Local widths remove bias too. Left free, a likelihood oversharpens peaks for the sake of the tails.
_FULL_CORRECTION = 1.7
_CORRECTION_PER_ADAPTIVITY = 2
# Shrunk kernels, in units of the sample's spread: where their search starts, and the widest.
_FIRST_SHRUNK = 0.55
_WIDEST_SHRUNK = 0.8
# Another kind of estimate whose first score is this far behind does not catch up.
_HOPELESS = 0.02
# The same for leaving out the bias correction, times the root of the events in a half.
_HOPELESS_PLAIN = 0.12

Score = Callable[[Array], float]


def best_d_prime(events: WeightedEvents, whitening: Whitening, settings: Settings) -> float:
    halves = Halves(events, whitening, settings, rounding_steps(events.values))

    def score(d_prime: float) -> float:
        return halves.score(
            whitening, lambda pilot: pilot.with_widths(settings.rho * pilot.adaptive_widths(d_prime))
        )

    return max((ratio * events.ndim for ratio in _D_PRIMES), key=score)


def best_tuning(
    events: WeightedEvents, whitening: Whitening, settings: Settings, steps: Array
) -> TuningParameters:
    """A search along one direction after another. The events are sorted, and rounded to `steps`."""
    ndim = events.ndim
    signed = events.weights.min() < 0
    halves = Halves(events, whitening, settings, steps)
    search = _Search(halves, whitening, steps)
    kind = TuningParameters((), 0.0, float(not signed), True, halves.size)
    point = np.array([_FIRST_LOG_WIDTH] * ndim + [_FIRST_ADAPTIVITY])
    if halves.size < _FEWEST_EVENTS * ndim:
        return search.tuning_at(kind, point)
    if not _is_correlated(whitening, events.effective_size):
        kind = replace(kind, correlated=False)
    else:
        kind = max(
            replace(kind, correlated=False), kind, key=lambda candidate: search.quick_score(candidate, point)
        )
    *along_axes, along_adaptivity = np.diag([_WIDTH_STEP] * ndim + [_ADAPTIVITY_STEP])
    together = np.sum(along_axes, axis=0) * _STEP_TOGETHER

    # Quick scores lead to the neighbourhood of the best point.
    quick_score = partial(search.quick_score, kind)
    point = search.approach(kind, point, together)
    finalists = []
    periodic = any(axis.periodic for axis in settings.axes)
    if settings.decorrelate and not (signed or periodic or steps.any()):
        shrunk = replace(kind, correlated=True, shrunk=True)
        first = np.append(np.full(ndim, math.log(_FIRST_SHRUNK / search.reference)), 0)
        if search.quick_score(shrunk, first) > quick_score(point) - _HOPELESS * ndim:
            finalists.append((shrunk, search.top(shrunk, first, [together])))
            # If neither narrower nor local widths find more than a Gaussian has, the search is over.
            local = search.approach(kind, point, along_adaptivity)
            if search.score(*finalists[0]) > search.score(kind, local):
                return search.tuning_at(*finalists[0])
    for _ in range(_MOST_SWEEPS):
        start = point
        for step in along_axes:
            point = search.approach(kind, point, step)
        if np.abs(point - start).max() < _SETTLED:
            break
    # Only now, or local widths would make up for a wrong ratio of the axes, and the search would stay there.
    for _ in range(_MOST_SWEEPS):
        start = point
        point = search.approach(kind, point, along_adaptivity)
        if abs(point[-1] - start[-1]) < _ADAPTIVITY_STEP:
            break
        point = search.approach(kind, point, together)

    # The overall width matters most, so it comes last and with a short step.
    top = search.top(kind, point, [*along_axes, along_adaptivity])
    top = search.top(kind, top, [together / 2])
    finalists.append((kind, top))
    # Where the density is nearly flat, the corrections add more noise than they remove bias.
    plain = replace(kind, bias_correction=0.0)
    # The stronger the correction was, the narrower the kernels must be without it.
    narrowing = together / 2 * search.tuning_at(kind, point).bias_correction
    behind = quick_score(point) - search.quick_score(plain, point - narrowing)
    if not signed and behind < _HOPELESS_PLAIN / math.sqrt(halves.size):
        finalists.append((plain, search.top(plain, top - narrowing, [together / 2])))
    if len(finalists) > 1:
        finalists.sort(key=lambda finalist: -search.score(*finalist))
    return search.tuning_at(*finalists[0])


def _is_correlated(whitening: Whitening, size: float) -> bool:
    """Whether any correlation of the sample is more than chance."""
    # For a weak correlation r, the whitening's element is −r/2.
    elements = whitening.matrix - np.diag(np.diag(whitening.matrix))
    return bool(2 * np.abs(elements).max() * math.sqrt(size) > _SIGNIFICANT)


class _Search:
    """Scores of points, for a kind of estimate that is given as tuning parameters without widths."""

    def __init__(self, halves: Halves, whitening: Whitening, steps: Array) -> None:
        self._halves = halves
        self._whitening = whitening
        self._steps = steps
        self._scores: dict[tuple[TuningParameters, bool], float] = {}
        self.reference = normal_reference(halves.size, len(steps))

    def tuning_at(self, kind: TuningParameters, point: Array) -> TuningParameters:
        *log_widths, adaptivity = self.clipped(kind, point).round(3).tolist()
        if kind.shrunk:
            return replace(kind, log_widths=tuple(log_widths), adaptivity=0.0, bias_correction=0.0)
        correction = kind.bias_correction * (_FULL_CORRECTION - _CORRECTION_PER_ADAPTIVITY * adaptivity)
        return replace(kind, log_widths=tuple(log_widths), adaptivity=adaptivity, bias_correction=correction)

    def score(self, kind: TuningParameters, point: Array, quick: bool = False) -> float:
        tuning = self.tuning_at(kind, point)
        if (tuning, quick) not in self._scores:
            whitening = stretched(self._whitening, tuning)
            least = least_width(self._steps, whitening)
            kernels = partial(Smoother.automatic, tuning=tuning, least_width=least)
            unusual = 0.0 if kind.shrunk else (tuning.adaptivity - _FIRST_ADAPTIVITY) ** 2
            penalty = _ADAPTIVITY_PENALTY * unusual / math.sqrt(self._halves.size)
            self._scores[tuning, quick] = self._halves.score(whitening, kernels, quick) - penalty
        return self._scores[tuning, quick]

    def quick_score(self, kind: TuningParameters, point: Array) -> float:
        return self.score(kind, point, quick=True)

    def approach(self, kind: TuningParameters, point: Array, step: Array) -> Array:
        """About the top along one step, from quick scores."""
        best, top = _line_search(partial(self.quick_score, kind), point, step)
        # A point that has a score already is good enough, if it is near.
        near = np.abs(top - best).max() < _NEAR_TOP * np.abs(step).max()
        return self.clipped(kind, best if near else top)

    def top(self, kind: TuningParameters, point: Array, steps: list[Array]) -> Array:
        """The top of the score, from a parabola along each of the steps."""
        offset = np.zeros(len(point))
        for step in steps:
            point, top = _line_search(partial(self.score, kind), self.clipped(kind, point), step)
            offset += top - point
        return self.clipped(kind, point + offset)

    def clipped(self, kind: TuningParameters, point: Array) -> Array:
        if kind.shrunk:
            widest = math.log(_WIDEST_SHRUNK / self.reference)
            return np.append(np.clip(point[:-1], _NARROWEST_LOG_WIDTH, widest), 0.0)
        widest = math.log(_WIDEST_PILOT * widest_local(len(self._steps)) / self.reference)
        rounding = np.log(self._steps / self._whitening.sigma / self.reference + TINY)
        log_widths = np.minimum(np.maximum(point[:-1], np.maximum(rounding, _NARROWEST_LOG_WIDTH)), widest)
        return np.append(log_widths, np.clip(point[-1], 0, _MOST_ADAPTIVITY))


def _line_search(score: Score, point: Array, step: Array) -> tuple[Array, Array]:
    """The best point of growing steps uphill, and the top of the parabola through it and its neighbours."""
    if score(point + step) <= score(point):
        step = -step
    behind, here, ahead = -1.0, 0.0, 1.0
    for _ in range(_MOST_STEPS):
        if score(point + ahead * step) <= score(point + here * step):
            break
        behind, here, ahead = here, ahead, ahead + _STEP_GROWTH * (ahead - here)
    best = point + here * step
    rise = (score(best) - score(point + behind * step)) / (here - behind)
    fall = (score(best) - score(point + ahead * step)) / (ahead - here)
    if min(rise, fall) <= 0:
        return best, best
    # A parabola's slope is linear, and each of these two is the slope halfway along its stretch.
    top = (behind + here) / 2 + (ahead - behind) / 2 * rise / (rise + fall)
    top += _SKEW * np.sign(step[:-1].sum()) * np.abs(step[:-1]).max() * (here - behind) * (ahead - here) / 6
    return best, point + top * step
