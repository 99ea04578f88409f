"""One task of a study, as a checkpoint stores it."""

from __future__ import annotations

from typing import TypedDict


class Record(TypedDict, total=False):
    """For a fit, `values` and `errors` are in the order of the model's reported parameters."""

    index: int
    events: int
    problem: str
    values: list[float]
    errors: list[float]
    at_limit: bool
