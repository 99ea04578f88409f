"""Telling from its first lines what separates the cells of a text table."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence

from ..._errors import InputError
from ..messages import shown
from .layout import SAMPLE_ROWS
from .lines import SPACES, split_rows
from .numbers import is_number

_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_USUAL = ("\t", ";", "|", ",")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
_SAMPLE_CHARACTERS = 2**15


def checked_delimiter(given: str) -> str:
    delimiter = _NAMED.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0':
        raise InputError(f"the delimiter must be one sign, 'tab' or 'space', not {shown(delimiter)}")
    return delimiter


def first_lines(lines: Iterator[str]) -> list[str]:
    sample: list[str] = []
    size = 0
    for line in lines:
        if line.strip() and not line.lstrip().startswith("#"):
            sample.append(line)
            size += len(line)
        elif line.strip() and not sample[1:]:
            sample = [line]
        if len(sample) == SAMPLE_ROWS or (size > _SAMPLE_CHARACTERS and len(sample) > 10):
            break
    return sample


def likeliest_delimiter(sample: Sequence[str]) -> str | None:
    """The one that lays bare the most numbers. The comma loses ties, for it may be the decimal mark."""
    found: dict[str | None, tuple[int, int]] = dict.fromkeys(_USUAL, (0, 0))
    present = [mark for mark in _USUAL if any(mark in line for line in sample)]
    for delimiter in (*present, None, SPACES):
        rows = []
        with contextlib.suppress(InputError):
            for _, cells in split_rows((line[:4096] for line in sample), delimiter):
                if len(cells) > 1 or delimiter is None:
                    rows.append(cells)
        found[delimiter] = sum(is_number(cell) for cells in rows for cell in cells), len(rows)
    spaced = found.pop(SPACES)
    best = max(found, key=lambda delimiter: found[delimiter][0])
    if not found[best][0] and not spaced[0]:
        return max(_USUAL, key=lambda delimiter: found[delimiter][1])
    if best is None:
        return SPACES if spaced[0] > found[best][0] else None
    # Labels hold spaces too, so those count only where no other delimiter runs through the table.
    rival = 2 * found[best][1] >= spaced[1] and found[best][0]
    commas_are_decimal = (
        best == "," and all(map(is_number, sample[-1].split())) and len(sample[-1].split()) > 1
    )
    return SPACES if commas_are_decimal or (not rival and spaced[0] > found[best][0]) else best


def lone_decimal_comma(sample: Sequence[str]) -> str | None:
    """A line such as `1,5`, if every line is like it and no header names two columns."""
    lines = [line.strip() for line in sample]
    start = next((i for i, line in enumerate(lines) if _DECIMAL_COMMA.fullmatch(line)), len(lines))
    if start and any(len(cells) > 1 for _, cells in split_rows(lines[start - 1 : start], ",")):
        return None
    if not all(_DECIMAL_COMMA.fullmatch(line) for line in lines[start:] if "," in line):
        return None
    return next((line for line in lines[start:] if "," in line), None)
