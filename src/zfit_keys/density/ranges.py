"""A fit range for a user who gave none."""

from __future__ import annotations

import math

import numpy as np

from .._errors import InputError
from .arrays import Array
from .typing import Interval

# The outermost values give the typical gap there. A hard cut lies within five such gaps in 99 % of samples.
_OUTERMOST = 9
_GAPS_OF_SLACK = 5
# The search for a round number starts so many digits above the slack.
_COARSER_DIGITS = 6


def apparent_range(values: Array, what: str) -> Interval:
    """The roundest limits that a few more events would have reached.

    They recover a hard cut, and in an open tail they leave out only a few events' worth of probability.
    """
    distinct = np.unique(values)
    if len(distinct) < 2:
        cause = "only one event" if len(values) == 1 else "identical values"
        raise InputError(f"{what} has {cause}, so it has no range")
    return -_round_end(-distinct[::-1]), _round_end(distinct)


def _round_end(ascending: Array) -> float:
    end = ascending[-1]
    slack = _GAPS_OF_SLACK * np.diff(ascending[-_OUTERMOST:]).mean()
    digits = -math.ceil(math.log10(slack)) - _COARSER_DIGITS
    while (candidate := round(math.ceil(end * 10.0**digits) / 10.0**digits, digits)) > end + slack:
        digits += 1
    # Adding zero turns −0 into 0.
    return float(max(candidate, end)) + 0.0
