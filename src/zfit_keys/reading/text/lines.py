"""Decoding a text file and splitting it into cells."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError
from ..messages import shown
from .compression import unpacked

MOST_LINE_CHARACTERS = 2**20
# The limit of Python's `csv`.
LONGEST_CELL = 2**17
SPACES = " "
# A character that no table holds, so that a line is one cell.
NO_DELIMITER = "\x1f"

# UTF-32 first: its little-endian mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_END = "\uffff"
_UNDECODED = re.compile("[\udc80-\udcff]")


class Position(NamedTuple):
    """The start of a line."""

    byte: int = 0
    line: int = 1


class TextFile:
    """Lines of a file, perhaps compressed, from the start each time that they are asked for.

    Bytes that are not UTF-8 are read as Windows-1252, and `guessed` says so. Digits are the same in
    every code page, so the guess matters only to names and labels.
    """

    def __init__(
        self, path: Path, member: str | None, encoding: str | None, stack: contextlib.ExitStack
    ) -> None:
        self.size = path.stat().st_size
        self.raw = stack.enter_context(path.open("rb"))
        self.binary, self.member = unpacked(self.raw, member, stack)
        self.encoding = encoding or _marked_encoding(self.binary.read(4096)) or "utf-8"
        self.guessed = False
        self._stack = stack
        try:
            "".encode(self.encoding)
        except (LookupError, ValueError):
            raise InputError(f"there is no text encoding {shown(encoding)}; try utf-8 or cp1252") from None
        self._codec = codecs.lookup(self.encoding).name
        self._errors = "surrogateescape" if self.is_utf8 and not encoding else "strict"

    @property
    def is_utf8(self) -> bool:
        return self._codec in ("utf-8", "utf-8-sig")

    @property
    def extends_ascii(self) -> bool:
        """Whether bytes below 128 always stand for ASCII characters."""
        return self.is_utf8 or self._codec.startswith(("ascii", "cp125", "iso8859"))

    def fraction_read(self) -> float:
        return min(self.raw.tell() / self.size, 1.0)

    def lines(self, start: Position | None = None) -> Iterator[str]:
        byte, first = start or Position()
        self.binary.seek(byte)
        # A wrapper closes its file when it is dropped, so each is kept to the end.
        stream = self._stack.enter_context(io.TextIOWrapper(self.binary, self.encoding, self._errors))
        try:
            for number in itertools.count(first):
                line = stream.readline(MOST_LINE_CHARACTERS + 1)
                if not line:
                    return
                if "\0" in line:
                    raise InputError(f"line {number} holds binary data: this is no table in a known format")
                if len(line) > MOST_LINE_CHARACTERS:
                    raise InputError(f"line {number} is longer than {MOST_LINE_CHARACTERS:,} characters")
                if not line.isascii():
                    line = line.lstrip("\ufeff")
                    if _UNDECODED.search(line):
                        self.guessed = True
                        line = line.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
                # Ctrl-Z ends the files of some old programs.
                yield line.rstrip("\x1a")
        except UnicodeError as error:
            raise InputError(
                f"it is cut short or is not {self.encoding} text: name its encoding with --encoding "
                "(encoding= in Python)"
            ) from error


def _marked_encoding(start: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero byte beside every ASCII character.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def split_rows(
    lines: Iterable[str], delimiter: str | None, first_line: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Cells by the rules of CSV. A space stands for any run of blanks, and None for a single column."""
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # An unclosed quote would swallow the rest of the file unnoticed, were it not for a last line of ours.
    ended = itertools.chain(lines, [_END])
    reader = csv.reader(ended, delimiter=delimiter or NO_DELIMITER, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                raise InputError(f"a quote that opens in line {line} is never closed")
            yield line, cells
            line = reader.line_num + first_line
    except csv.Error as error:
        raise InputError(f"line {line} has an unclosed quote or too long a cell ({error})") from None
