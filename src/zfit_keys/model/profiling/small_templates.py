"""Which of the templates that a fit takes as exact are too small for that."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ...density.arrays import Array
from ..composites import Sum
from ..model import Model
from ..node import Node
from ..simulated import Simulated
from .selection import slots_of
from .simulations import simulations_of

# A sample adds about (events described) / (its own size) to a variance. A fifth raises an error by a tenth.
_NOTICEABLE = 0.2


def small_templates(model: Model, row: Array, sizes: Sequence[float]) -> tuple[str, ...]:
    """Their names, if the channels have so many effective events."""
    described: dict[Node, float] = {}
    for channel, size in zip(model.channels, sizes, strict=True):
        for node, events in _events_of(channel.node, row, size):
            described[node] = described.get(node, 0) + events
    templates = tuple(
        slot.name
        for slot in slots_of(model)
        if sum(described[template] for template in set(slot.templates) if template.tilt is None)
        > _NOTICEABLE * slot.estimate.effective_size
    )
    exact = [node for node in described if isinstance(node, Simulated) and node.coefficients is None]
    return templates + tuple(
        basis.name
        for basis in simulations_of(model)
        if sum(described[node] for node in exact if node.simulated.digest == basis.curves.digest)
        > _NOTICEABLE * basis.curves.effective_size
    )


def _events_of(node: Node, row: Array, size: float) -> Iterator[tuple[Node, float]]:
    yield node, size
    shares = node.shares(row).tolist() if isinstance(node, Sum) else [1.0] * len(node.parts)
    for part, share in zip(node.parts, shares, strict=True):
        yield from _events_of(part, row, size * abs(share))
