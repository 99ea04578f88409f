"""The steps from checked events to the kernel sum of a multivariate estimate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import InputError
from ..arrays import Array
from ..rules import normal_reference
from ..sample import column_name
from ..settings import Settings
from .events import Events
from .field import Field
from .frame import Frame, moments, used_correlation
from .smoothing import Effort, Recipe, Smoother, stretched
from .tuning import best_d_prime, best_recipe, least_width, rounding_steps


@dataclass(frozen=True)
class Choices:
    """What cross-validation chose. The members of a family keep it, so that they differ by chance alone."""

    recipe: Recipe | None = None
    d_prime: float | None = None


def build(
    events: Events, settings: Settings, names: Sequence[str] | None, choices: Choices
) -> tuple[Field, Choices, list[str]]:
    """The kernel sum, what was chosen for it, and notes."""
    centre, sigma, correlation = moments(events.values, events.weights, names)
    frame, notes = Frame.of(centre, sigma, used_correlation(correlation, settings)), []
    if settings.bandwidth == "auto":
        frame = _without_outliers(events, frame, settings)
        recipe, steps = choices.recipe or best_recipe(events, frame, settings), rounding_steps(events.values)
        frame, choices = stretched(frame, recipe), Choices(recipe)
        notes += [
            f"{column_name(names, j)} is rounded to a step of {steps[j]:.4g}" for j in np.flatnonzero(steps)
        ]
        notes += _spikes(events, names, steps)
        smoother = Smoother(events, frame, settings, Effort())
        mixture = smoother.automatic(recipe, least_width(steps, frame))
    else:
        if not isinstance(settings.bandwidth, str):
            frame = Frame(centre, sigma * 0 + settings.bandwidth, np.eye(events.ndim))
            reference = float(np.exp(np.log(frame.sigma / sigma).mean()))
            frame = replace(frame, sigma=frame.sigma / reference)
        else:
            reference = normal_reference(events.effective_size, events.ndim)
        smoother = Smoother(events, frame, settings, Effort())
        widths = np.full(len(events), reference)
        if settings.bandwidth == "adaptive":
            d_prime = choices.d_prime or settings.d_prime or events.ndim
            choices = Choices(
                d_prime=best_d_prime(events, frame, settings) if d_prime == "cv" else float(d_prime)
            )
            widths = smoother.adaptive_widths(choices.d_prime or 0)
        mixture = smoother.kernels(events.shares, settings.rho * widths)
    if smoother.thinned:
        notes.append("the kernels are wide for the domain: a sample of their mirror images stands in for all")
    return Field(settings, frame, smoother.fast(mixture)), choices, notes


def _spikes(events: Events, names: Sequence[str] | None, steps: Array) -> Iterator[str]:
    for index in np.flatnonzero(steps == 0):
        values, counts = np.unique(events.values[:, index], return_counts=True)
        if counts.max() > max(0.05 * len(events), 10):
            yield (
                f"{counts.max() / len(events):.0%} of the events have {values[counts.argmax()]:g} in "
                f"{column_name(names, index)}, which makes the rest noisy: estimate them separately"
            )


def _without_outliers(events: Events, frame: Frame, settings: Settings) -> Frame:
    """The frame of the sample with its farthest values pulled in, so that a stray event does not set it."""
    trimmed = max(0.005, min(1.5 / len(events), 0.2))
    low, high = np.quantile(events.values, [trimmed, 1 - trimmed], axis=0)
    near = ((events.values >= 2 * low - high) & (events.values <= 2 * high - low)).all(axis=1)
    if near.all() or events.weights[near].sum() < events.weights.sum() / 2:
        return frame
    try:
        centre, sigma, correlation = moments(events.values[near], events.weights[near], None)
    except InputError:
        return frame
    return Frame.of(centre, sigma, used_correlation(correlation, settings))
