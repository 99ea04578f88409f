"""The package's error and warning, and checks of plain arguments."""

from __future__ import annotations

import contextlib
import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

Kind = TypeVar("Kind")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause."""


class KeysWarning(UserWarning):
    """Something about the input that the result alone would hide, such as events left out."""


def warn(message: str) -> None:
    """Issue a `KeysWarning` that points at the caller's line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: Any = sys._getframe()  # noqa: SLF001
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, KeysWarning, stacklevel=level)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(choices[:24]) + (", ..." if len(choices) > 24 else "")
    return InputError(f"no {what} {name!r}.{hint} Available: {listed or 'none'}")


def checked_type(value: object, kind: type[Kind], maker: str) -> Kind:
    """Refuse anything but what `maker`, a public function, returns."""
    if not isinstance(value, kind):
        raise InputError(f"what {maker} returns is needed here, not {type(value).__name__}")
    return value


def finite_number(name: str, value: Any) -> float:
    too_large = isinstance(value, int) and abs(value) > sys.float_info.max
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or too_large
        or not math.isfinite(value)
    ):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    if finite_number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return float(value)


def number_between(name: str, value: Any, least: float, most: float) -> float:
    """A positive number. Beyond the limits it can only be a mistake, and the arithmetic would overflow."""
    if not least <= positive_number(name, value) <= most:
        raise InputError(f"{name} must be between {least:g} and {most:g}, not {value!r}")
    return float(value)


def confidence_level(value: float) -> float:
    if not sys.float_info.epsilon < finite_number("level", value) < 1:
        raise InputError(f"the confidence level must be between 0 and 1, such as 0.95, not {value:g}")
    return float(value)


def whole_number(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    if finite_number(name, value) != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if value > most:
        raise InputError(f"{name} can be at most {most:,}, not {value!r}")
    return int(value)


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the subject in front of our errors and warnings, where one job reads several samples."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", KeysWarning)
            yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error
    finally:
        for warning in caught:
            if warning.category is KeysWarning:
                warn(f"{subject}: {warning.message}")
            else:
                warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
