"""Where no gradient is wanted, parameters and tables are read as plain numbers, and NumPy does the work."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Hashable, Iterator

import numpy as np
import tensorflow as tf

_memory: contextvars.ContextVar[dict[Hashable, object] | None] = contextvars.ContextVar("plain", default=None)


class Varying(np.float64):
    """The present value of a parameter. No formula may be left out because it happens to be 0 or 1."""


@contextlib.contextmanager
def plain_numbers() -> Iterator[None]:
    """No parameter may change inside. It also leaves any graph that is being traced."""
    token = _memory.set(memory() if is_plain() else {})
    eagerly = contextlib.nullcontext() if tf.executing_eagerly() else tf.init_scope()
    try:
        with eagerly, np.errstate(all="ignore"):
            yield
    finally:
        _memory.reset(token)


def is_plain() -> bool:
    # A graph that zfit traces meanwhile is kept, and must not hold the present values.
    return _memory.get() is not None and tf.executing_eagerly()


def memory() -> dict[Hashable, object]:
    """For results that hold until the end of `plain_numbers`. Outside it, nothing is remembered."""
    kept = _memory.get()
    return kept if kept is not None and tf.executing_eagerly() else {}
