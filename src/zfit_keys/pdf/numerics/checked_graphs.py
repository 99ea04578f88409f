"""The graphs of this package's own fits, which may take shortcuts that a user's graph may not."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterator

import tensorflow as tf

_checked = contextvars.ContextVar("checked", default=False)


@contextlib.contextmanager
def checked_lattices() -> Iterator[None]:
    """Trace here the graphs of a fit that calls `refine_lattices` when it ends."""
    token = _checked.set(True)
    try:
        yield
    finally:
        _checked.reset(token)


def is_checked_graph() -> bool:
    """True while such a graph is traced. It is differentiated once, inside the parameters' limits."""
    return _checked.get() and not tf.executing_eagerly()
