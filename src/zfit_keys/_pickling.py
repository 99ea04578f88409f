"""Pickles that name a class by its public name, so that they outlive any move of its module.

Pickles refer to `blank`, so this module and that function keep their names.
"""

from __future__ import annotations

import copyreg
import sys
from collections.abc import Mapping
from typing import Any

StoredForm = Mapping[str, Any]


def blank(public_name: str) -> object:
    """An instance of a public class, for `__setstate__` to fill."""
    cls = getattr(sys.modules[__package__], public_name)
    return cls.__new__(cls)


class PickledByName:
    """A class of the top-level package whose pickle holds its name and its stored form.

    The stored form may hold plain values, arrays and public objects, but no internal class. By default
    it is the instance's attributes.
    """

    def __getstate__(self) -> StoredForm:
        return dict(vars(self))

    def __setstate__(self, state: StoredForm) -> None:
        vars(self).update(state)

    def __reduce__(self) -> tuple[object, ...]:
        cls = type(self)
        if getattr(sys.modules[__package__], cls.__name__, None) is cls:
            return blank, (cls.__name__,), self.__getstate__()
        # A user's subclass is found through its own module.
        return copyreg.__newobj__, (cls,), self.__getstate__()  # type: ignore[attr-defined]
