"""Choosing d′, and the recipe of the automatic estimate, by how well each half predicts the other."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array, run_starts
from ..kernels import GAUSSIAN
from ..rules import normal_reference
from ..settings import Settings
from .events import Events
from .frame import Frame
from .gaussian_mass import GaussianMass
from .mixture import Mixture
from .smoothing import Effort, Recipe, Smoother, stretched, widest_local
from .staircase import Staircase

_MOST_EVENTS = {2: 30_000, 3: 20_000}
_MOST_EVENTS_SUMMED = 4000
_ROUGH = Effort(fineness=0.6, most_images=10_000, faint=0.2)
_D_PRIMES = (0.75, 1, 1.25, 1.5, 2, 3, 4, 6, 10)
_STRAY_EVENTS = 0.03
_NARROWEST = -5.0


class Halves:
    """Two halves of a sample. Absolute weights are used: a likelihood has no maximum with negative ones."""

    def __init__(self, events: Events, settings: Settings) -> None:
        self._settings = replace(settings, exact=False, rho=1.0, kernel=GAUSSIAN)
        events = replace(events, weights=np.abs(events.weights)).sorted()
        rng = np.random.default_rng(0)
        label = np.arange(len(events))
        if not rounding_steps(events.values).all():
            # Copies of an event stay together, or each would predict the other perfectly.
            label = np.cumsum(np.append(0, np.diff(events.values, axis=0).any(axis=1)))
        rank = rng.permutation(label[-1] + 1)[label]
        used = rank < _MOST_EVENTS.get(events.ndim, _MOST_EVENTS_SUMMED)
        self._halves = [events[used & (rank % 2 == parity)] for parity in (0, 1)]
        self.size = float(np.mean([half.effective_size for half in self._halves]))

    def score(self, frame: Frame, kernels: Callable[[Smoother], Mixture], plain_frame: Frame) -> float:
        """The mean log density of the left-out events. `plain_frame` sets the floor for stray ones."""
        total = 0.0
        for known, left_out in (self._halves, self._halves[::-1]):
            smoother = Smoother(known, frame, self._settings, _ROUGH)
            mixture, region = kernels(smoother), smoother.region
            stairs = Staircase(np.empty((0, known.ndim)), region.normals)
            norm = GaussianMass(stairs, mixture)(np.empty(0), region.offsets, 2**13)[0]
            density = smoother.fast(mixture)(frame(left_out.values)) * frame.jacobian / norm
            stray = _STRAY_EVENTS / self.size * plain_frame.jacobian / 6**known.ndim
            total += left_out.shares @ np.log(density + stray)
        return total / 2


def best_d_prime(events: Events, frame: Frame, settings: Settings) -> float:
    halves = Halves(events, settings)

    def score(d_prime: float) -> float:
        return halves.score(
            frame, lambda s: s.kernels(s.shares, settings.rho * s.adaptive_widths(d_prime)), frame
        )

    return max((ratio * events.ndim for ratio in _D_PRIMES), key=score)


def best_recipe(events: Events, frame: Frame, settings: Settings) -> Recipe:
    """A search along one direction after another, from a recipe that suits most samples."""
    ndim, signed, steps = events.ndim, events.weights.min() < 0, rounding_steps(events.values)
    halves = Halves(events, settings)
    start = Recipe((0.0,) * ndim, 0.2, float(not signed), True, halves.size)
    reference = normal_reference(halves.size, ndim)
    widest = math.log(0.6 * widest_local(ndim) / reference)
    narrowest = np.minimum(np.maximum(np.log(steps / frame.sigma / reference + 1e-300), _NARROWEST), widest)
    lower, upper = np.array([*narrowest, 0]), np.array([widest] * ndim + [0.8])
    scores: dict[Recipe, float] = {}

    def recipe_at(point: Array) -> Recipe:
        *log_widths, adaptivity = np.clip(point, lower, upper).round(3).tolist()
        # Local widths remove bias too. Left free, a likelihood oversharpens peaks for the sake of the tails.
        sharpening = start.sharpening * (1.7 - 2 * adaptivity)
        return replace(start, log_widths=tuple(log_widths), adaptivity=adaptivity, sharpening=sharpening)

    def score(point: Array) -> float:
        if (recipe := recipe_at(point)) not in scores:
            own = stretched(frame, recipe)
            scores[recipe] = halves.score(own, lambda s: s.automatic(recipe, least_width(steps, own)), frame)
        return scores[recipe]

    point = np.clip([0.35] * ndim + [start.adaptivity], lower, upper)
    if halves.size < 5 * ndim:
        return recipe_at(point)
    with_correlation, start = score(point), replace(start, correlated=False)
    start = replace(start, correlated=with_correlation > score(point))
    unit = np.eye(ndim + 1)
    together = 0.3 * unit[:ndim].sum(axis=0)
    directions = [together, *0.35 * unit[:ndim], 0.15 * unit[ndim]]
    for _ in range(3):
        before = point
        for direction in directions:
            point = np.clip(_line_search(score, point, direction), lower, upper)
        if np.abs(point - before)[:ndim].max() < 0.5:
            break
    finalists = []
    # Where the density is nearly flat, the corrections add more noise than they remove bias.
    for sharpening in (start.sharpening, 0.0):
        start = replace(start, sharpening=sharpening)
        point = _line_search(score, point, together / 2)
        finalists.append((score(point), recipe_at(point)))
    if (
        settings.decorrelate
        and not signed
        and not steps.any()
        and not any(axis.periodic for axis in settings.axes)
    ):
        start = replace(start, correlated=True, shrunk=True)
        lower, upper = (
            np.append(np.full(ndim, _NARROWEST), 0),
            np.append(np.full(ndim, math.log(0.8 / reference)), 0),
        )
        point = _line_search(score, together, together)
        finalists.append((score(point), recipe_at(point)))
    return max(finalists, key=lambda pair: pair[0])[1]


def _line_search(score: Callable[[Array], float], point: Array, step: Array) -> Array:
    """Whole steps uphill, then the top of the parabola through the last three."""
    step = step if score(point + step) > score(point) else -step
    for _ in range(12):
        if score(point + step) <= score(point):
            break
        point = point + step
    behind, here, ahead = (score(point + k * step) for k in (-1, 0, 1))
    if max(behind, ahead) >= here:
        return point
    return point + step * (ahead - behind) / (2 * (2 * here - ahead - behind))


def rounding_steps(values: Array) -> Array:
    """For each column of sorted events, the step between its values if most are tied; else zero."""
    steps = []
    # Whole events that repeat are no sign of rounding.
    for column in values[np.append(True, np.diff(values, axis=0).any(axis=1))].T:
        ordered = np.sort(column)
        starts = run_starts(ordered)
        counts = np.diff(starts, append=len(ordered))
        # One heavy value among distinct ones is a spike, not rounding.
        tied = len(starts) > 1 and np.median(counts) > 1
        steps.append(np.median(np.diff(ordered[starts])) if tied else 0.0)
    return np.array(steps)


def least_width(steps: Array, frame: Frame) -> float:
    """Narrower kernels would show rounding as a comb."""
    return 0.7 * float(np.linalg.norm(frame.whitening * steps / frame.sigma, axis=0).max())
