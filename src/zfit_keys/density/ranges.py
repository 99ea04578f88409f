"""A fit range for a user who gave none."""

from __future__ import annotations

import math

import numpy as np

from .._errors import InputError
from .arrays import Array


def apparent_range(values: Array, what: str) -> tuple[float, float]:
    """The roundest limits that a few more events would have reached.

    They recover a hard cut, and in an open tail they leave out only a few events' worth of probability.
    """
    distinct = np.unique(values)
    if len(distinct) < 2:
        cause = "only one event" if len(values) == 1 else "identical values"
        raise InputError(f"{what} has {cause}, so it has no range")
    return -_round_end(-distinct[::-1]), _round_end(distinct)


def _round_end(ascending: Array) -> float:
    last = ascending[-9:]
    end, slack = last[-1], 5 * np.diff(last).mean()
    digits = -math.ceil(math.log10(slack)) - 6
    while (candidate := round(math.ceil(end * 10.0**digits) / 10.0**digits, digits)) > end + slack:
        digits += 1
    return float(max(candidate, end)) + 0.0
