"""What every file format offers the reader: named columns, a block of rows at a time."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..density.arrays import Array

BLOCK_ROWS = 2**18


class Request(NamedTuple):
    """A column, wanted as numbers or as text."""

    name: str
    as_text: bool = False


class Values(NamedTuple):
    """One value a row, or with `counts` the rows' lists laid end to end. NaN stands for no value."""

    data: Array
    counts: Array | None = None


@dataclass(frozen=True)
class Block:
    """Consecutive rows. `empty` marks, for each column that has any, the rows with an empty cell."""

    size: int
    columns: dict[Request, Values]
    fraction_read: float
    empty: dict[str, Array] = field(default_factory=dict)
    lines: Sequence[int] | None = None


@dataclass(frozen=True)
class Table:
    """An open file. People type the header of a `typed` one, so its case and spacing do not count."""

    label: str
    names: list[str]
    blocks: Callable[[Sequence[Request]], Iterator[Block]]
    typed: bool = False
    row_word: str = "entry"
    doubt_about_names: str = ""


def positional_names(count: int) -> list[str]:
    return [f"col{position}" for position in range(1, count + 1)]


def shown(value: object, most: int = 60) -> str:
    """Somebody's text, quoted and cut to fit in a one-line message."""
    text = str(value)
    return repr(text if len(text) <= most else text[: most - 3] + "...")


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


def check_expansion(path: Path, most: int, most_ratio: float = np.inf) -> None:
    """Refuse a zip archive by its stated sizes, which `zipfile` never reads beyond."""
    import zipfile

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limit = min(most, max(2**24, most_ratio * path.stat().st_size))
    if size > limit:
        raise InputError(
            f"{path} would unpack to {size / 2**20:,.0f} MiB; the limit is {limit / 2**20:,.0f} MiB"
        )


def checked_kind(data: Array, request: Request) -> Array:
    """Stored values as text, or as numbers wide enough for arithmetic."""
    kind = data.dtype.kind
    if kind in "SU":
        if not request.as_text:
            raise InputError(
                f'column {request.name!r} holds text: it can only be compared, as in {request.name} == "A"'
            )
        return np.char.decode(data, "utf-8", "replace") if kind == "S" else data
    if kind not in "biuf":
        raise InputError(f"column {request.name!r} holds {data.dtype}, not real numbers")
    if request.as_text:
        raise InputError(f"column {request.name!r} holds numbers, but is compared with text in quotes")
    if kind == "f":
        with np.errstate(all="ignore"):
            return data.astype(float)
    return data.astype(np.uint64 if kind == "u" and int(data.max(initial=0)) >= 2**63 else np.int64)


def only_choice(what: str, names: Sequence[str], label: str) -> str:
    """The tree or sheet to take when the user named none."""
    if len(names) == 1:
        return names[0]
    if not names:
        raise InputError(f"{label} holds no {what}")
    listed = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    raise InputError(f"{label} holds several {what}s ({listed}): name one, as in {label}:{names[0]}")
