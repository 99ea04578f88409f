"""A counter that appears in a terminal or a notebook once an answer has taken a few seconds."""

from __future__ import annotations

import contextlib
import contextvars
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

PATIENCE = 2.0
"""In seconds."""


class _Counter:
    def __init__(self, label: str) -> None:
        self.label, self.count, self.begun = label, 0, time.monotonic()
        self.bar: tqdm | None = None

    def tick(self) -> None:
        self.count += 1
        if self.bar is not None:
            self.bar.update()
        elif time.monotonic() - self.begun > PATIENCE:
            from tqdm.auto import tqdm

            self.bar = tqdm(
                desc=self.label, initial=self.count, unit=" evaluations", disable=None, leave=False
            )


_counter: contextvars.ContextVar[_Counter | None] = contextvars.ContextVar("counter", default=None)


@contextlib.contextmanager
def counting(label: str | None) -> Iterator[None]:
    """None hides the evaluations inside, for work that has a bar of its own."""
    counter = None if label is None else _Counter(label)
    token = _counter.set(counter)
    try:
        yield
    finally:
        _counter.reset(token)
        if counter is not None and counter.bar is not None:
            counter.bar.close()


def tick() -> None:
    if (counter := _counter.get()) is not None:
        counter.tick()
