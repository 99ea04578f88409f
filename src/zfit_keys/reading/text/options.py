"""What a user can say of a text table that the file leaves in doubt."""

from __future__ import annotations

from dataclasses import dataclass

from ..._errors import InputError
from ..messages import shown


@dataclass(frozen=True)
class TextOptions:
    """The keywords of `read`. None is to be told from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, str | None):
                raise InputError(f"the {name} must be text, not {value!r:.60}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {shown(self.decimal)}")
