"""The variances of a histogram's bins, which tell how many events it stands for.

A histogram that stores none answers with its contents, which is right only for plain counts.
"""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np

from .._errors import InputError, warn
from .arrays import Array
from .typing import Histogram

# ROOT's TH1F keeps its contents in single precision, and its sums in double.
_SINGLE_PRECISION = 1e-4
# So many plain counts share a factor by chance less than once in a million times.
_BINS_TO_TRUST_A_FACTOR = 20


@runtime_checkable
class _RootHistogram(Protocol):
    @property
    def weighted(self) -> bool: ...

    def member(self, name: str) -> float: ...


@runtime_checkable
class _BoostHistogram(Protocol):
    @property
    def storage_type(self) -> type: ...


def bin_variances(histogram: Histogram, contents: Array) -> Array:
    """The stored variances or, where they were lost, what can be told of them; else a refusal."""
    stored = histogram.variances()
    if stored is None:
        raise _lost()
    variances = np.asarray(stored, dtype=float)
    if not np.array_equal(variances, np.abs(contents)):
        return variances
    weight = _typical_weight(histogram, contents)
    if weight is not None:
        warn(
            "the histogram was filled with weights or scaled, but kept no variances (Sumw2); by its "
            f"statistics, every event is taken to weigh {weight:.4g}"
        )
        return weight * variances
    if _stores_variances(histogram):
        return variances
    if np.any(contents < 0) or np.any(contents != np.rint(contents)):
        raise _lost()
    counts = contents[(contents > 0) & (contents < 2**53)].astype(np.int64)
    factor = np.gcd.reduce(counts)
    if factor > 1 and len(np.unique(counts)) >= _BINS_TO_TRUST_A_FACTOR:
        warn(
            f"the histogram kept no variances, and all its contents are multiples of {factor}: "
            "that is taken as the weight of every event"
        )
        return factor * variances
    return variances


def _lost() -> InputError:
    return InputError(
        "the histogram was filled with weights or scaled, but kept no variances: "
        "fill one with Weight storage or, in ROOT, after Sumw2()"
    )


def _stores_variances(histogram: Histogram) -> bool:
    if isinstance(histogram, _RootHistogram):
        return histogram.weighted
    if isinstance(histogram, _BoostHistogram):
        return histogram.storage_type.__name__ == "Weight"
    return True


def _typical_weight(histogram: Histogram, contents: Array) -> float | None:
    """Σw²/Σw, if ROOT's running sums belong to these contents and show that the weights were not 1."""
    if not isinstance(histogram, _RootHistogram):
        return None
    total, squares = histogram.member("fTsumw"), histogram.member("fTsumw2")
    current = total > 0 and squares > 0 and np.isclose(total, contents.sum(), _SINGLE_PRECISION, 0)
    if not current or np.isclose(squares, total, _SINGLE_PRECISION, 0):
        return None
    return squares / total
