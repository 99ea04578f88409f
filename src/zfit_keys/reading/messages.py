"""Errors that fit on one line and name the file."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

from .._errors import InputError

_MOST_LISTED = 24


def shown(value: object, most: int = 60) -> str:
    """Somebody's text, quoted and cut to fit in a one-line message."""
    text = str(value)
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")


@contextlib.contextmanager
def library_errors(label: str) -> Iterator[None]:
    """A damaged file makes the format libraries raise almost anything: name the file instead."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {label}: {error.strerror}") from error
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"cannot read {label}: it may be damaged or cut short ({detail})") from error


@contextlib.contextmanager
def naming(label: str) -> Iterator[None]:
    """Put the file's name before a message that lacks it."""
    try:
        yield
    except InputError as error:
        message = " ".join(str(error).splitlines())
        named = message.startswith((label, f"cannot read {label}"))
        raise InputError(message if named else f"{label}: {message}") from error.__cause__


def only_choice(what: str, names: Sequence[str], label: str) -> str:
    """The tree or sheet to take when the user named none."""
    if len(names) == 1:
        return names[0]
    if not names:
        raise InputError(f"{label} holds no {what}")
    raise InputError(f"{label} holds several {what}s ({listed(names)}): name one, as in {label}:{names[0]}")
