"""Intervals by the construction of Feldman and Cousins, Phys. Rev. D 57 (1998) 3873.

A value belongs to the interval unless its profile likelihood ratio is among the largest of its own toys.
The toys are drawn with the other parameters at their best values for it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from .._errors import InputError, confidence_level, warn
from .fitted import Fitted
from .intervals import Rise, ends_of
from .pseudo_experiments import PseudoExperiments, ToyOptions, share_above

USUAL_TOYS = 2000
# Steps, in standard deviations: outwards until the p-value is below this share of 1 − level, then back.
# The p-value of a count is a sawtooth, so a value may be accepted beyond one that is not.
_OUTWARDS, _CLEARLY_OUT, _INWARDS = 0.25, 0.5, 0.05
_MOST_STEPS, _HALVINGS = 40, 3
# With fewer toys than this in the tail, an end is uncertain by more than a sixth of a standard deviation.
_FEWEST_IN_TAIL = 10


class _Measured:
    """A parameter inside its own limits, as `PseudoExperiments` needs it."""

    def __init__(self, fitted: Fitted, rise: Rise, place: int) -> None:
        self.place, self.name, self.profile = place, rise.names[0], rise.profile
        self.model, self.data = fitted.model, fitted.data


def interval(fitted: Fitted, key: object, level: float, toys: ToyOptions) -> tuple[float, float]:
    place, alpha = fitted.model.place(key), 1 - confidence_level(level)
    if fitted.model.settings[place].is_blind:
        raise InputError(f"{fitted.model.names[place]} is blinded, so its limits are not the physical ones")
    if alpha * toys.count < _FEWEST_IN_TAIL:
        least = math.ceil(round(_FEWEST_IN_TAIL / alpha, 6))
        warn(f"{toys.count} toys are too few for a level of {level:g}: pass at least {least}")
    with fitted.asked("interval"):
        rise = Rise(fitted, [place])
        centre, limits, sigmas = float(rise.centre[0]), (rise.lower[0], rise.upper[0]), -ndtri(alpha / 2)
        with PseudoExperiments(_Measured(fitted, rise, place), toys, f"interval at {level:g}") as study:

            @functools.cache
            def p_value(value: float) -> float:
                seen = rise.profile.rises(np.array([value]))
                if not np.isfinite(seen[0]):
                    return 0.0
                try:
                    statistics = study.run(value, [value], "interval")[:, 0]
                except InputError as error:
                    hint = ". If it cannot be negative, give it a lower limit of zero" * (value < 0)
                    raise InputError(f"toys with {rise.names[0]} = {value:.4g}: {error}{hint}") from error
                return float(share_above(statistics, seen, rise.curvature.unit())[0])

            rough = ends_of(rise, sigmas, *limits)
            widths = [abs(end - centre) / sigmas for end in rough if math.isfinite(end)]
            error = max(widths, default=0) or float(rise.errors[0])
            lower, upper = (
                outermost(p_value, alpha, centre, guess, float(limit), error)
                for guess, limit in zip(rough, limits, strict=True)
            )
            study.report_failures()
        rise.report()
    for side, end in (("lower", lower), ("upper", upper)):
        if math.isinf(end):
            warn(f"the interval of {rise.names[0]} has no {side} end: the likelihood does not fall enough")
    return lower, upper


def outermost(
    p_value: Callable[[float], float], alpha: float, centre: float, guess: float, limit: float, error: float
) -> float:
    """The accepted value that lies furthest from the best fit towards a limit, searched from a guess."""
    if limit == centre or math.isinf(guess):
        return limit
    step, ends = math.copysign(error, limit - centre), sorted((centre, limit))

    def moved(value: float, sigmas: float) -> float:
        return min(max(value + sigmas * step, ends[0]), ends[1])

    outside = guess
    for _ in range(_MOST_STEPS):
        if p_value(outside) < _CLEARLY_OUT * alpha or outside == limit:
            break
        outside = moved(outside, _OUTWARDS)
    else:
        return limit
    if p_value(outside) > alpha:
        return limit
    while (inside := moved(outside, -_INWARDS)) != centre and p_value(inside) <= alpha:
        outside = inside
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if p_value(middle) > alpha else (inside, middle)
    return (inside + outside) / 2
