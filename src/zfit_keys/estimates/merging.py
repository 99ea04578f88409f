"""`merge_samples`: several simulated processes as one weighted sample."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, positive_number
from ..density.arrays import Array
from ..density.domain import is_sequence
from ..density.sample import as_sample
from ..density.typing import EventsLike

Entry = TypeVar("Entry")


def merge_samples(
    samples: Sequence[EventsLike],
    cross_sections: Sequence[float],
    generated: Sequence[float] | None = None,
    weights: Sequence[ArrayLike | None] | None = None,
) -> tuple[Array, Array]:
    """Join simulated samples, each event weighted by cross-section over event count.

    Args:
        samples: One sample per process.
        cross_sections: One per sample, in any common unit.
        generated: Events (or their sum of weights) generated for each sample, before any
            selection. The default is what the sample holds, which is right only without a selection.
        weights: Generator weights: an array or None for each sample.

    Returns:
        The events and their weights, ready for `estimate(*merged)`.

    Example:
        >>> import zfit_keys as zk
        >>> events, weights = zk.merge_samples([[1, 2], [3]], cross_sections=[10, 40], generated=[100, 100])
        >>> weights.tolist()
        [0.1, 0.1, 0.4]
    """
    if not is_sequence(samples):
        raise InputError(f"samples must be a list with one sample per process, not {type(samples).__name__}")
    count = len(samples)
    if count == 0:
        raise InputError("there are no samples to merge")
    cross_sections = _per_sample("cross_sections", cross_sections, count)
    generated = None if generated is None else _per_sample("generated", generated, count)
    weights = [None] * count if weights is None else _per_sample("weights", weights, count)
    parts = [as_sample(data, given) for data, given in zip(samples, weights, strict=True)]
    if len({part.ndim for part in parts}) > 1 or len({part.names for part in parts if part.names}) > 1:
        raise InputError("the samples to merge have different columns")
    scaled = []
    for index, part in enumerate(parts):
        event_weights = np.ones(len(part.values)) if part.weights is None else part.weights.astype(float)
        events = event_weights.sum() if generated is None else generated[index]
        events = positive_number(f"the event count of sample {index}", events)
        scaled.append(
            event_weights * positive_number(f"cross-section {index}", cross_sections[index]) / events
        )
    values = np.concatenate([part.values for part in parts])
    return values[:, 0] if values.shape[1] == 1 else values, np.concatenate(scaled)


def _per_sample(name: str, given: Sequence[Entry], count: int) -> list[Entry]:
    if not is_sequence(given):
        raise InputError(f"{name} must be a list with one entry per sample, not {given!r}")
    if len(given) != count:
        raise InputError(f"{name} has {len(given)} entries for {count} samples")
    return list(given)
