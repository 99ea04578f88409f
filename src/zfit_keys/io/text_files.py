"""Decoding a text file and splitting it into cells."""

from __future__ import annotations

import codecs
import contextlib
import csv
import gzip
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from .._errors import InputError
from .grids import Row
from .tables import shown

MOST_LINE_CHARACTERS = 2**20
SPACES = " "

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


class TextFile:
    """Lines of a file, perhaps gzipped, from the start each time that they are asked for.

    Bytes that are not UTF-8 are read as Windows-1252, and `guessed` says so. Digits are the same in
    every code page, so the guess matters only to names and labels.
    """

    def __init__(self, path: Path, encoding: str | None, stack: contextlib.ExitStack) -> None:
        self.size = path.stat().st_size
        self.raw = stack.enter_context(path.open("rb"))
        packed = self.raw.peek(2)[:2] == b"\x1f\x8b"
        binary: Any = stack.enter_context(gzip.GzipFile(fileobj=self.raw)) if packed else self.raw
        marked = _marked_encoding(binary.read(4096))
        self.encoding, self.guessed = encoding or marked or "utf-8", False
        errors = "surrogateescape" if self.encoding in ("utf-8", "utf-8-sig") and not encoding else "strict"
        try:
            self.stream = stack.enter_context(io.TextIOWrapper(binary, self.encoding, errors))
        except (LookupError, TypeError, ValueError):
            raise InputError(f"there is no text encoding {shown(encoding)}; try utf-8 or cp1252") from None

    def fraction_read(self) -> float:
        return min(self.raw.tell() / self.size, 1.0)

    def lines(self) -> Iterator[str]:
        self.stream.seek(0)
        try:
            for number in itertools.count(1):
                line = self.stream.readline(MOST_LINE_CHARACTERS + 1)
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


def split_rows(lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    """Cells by the rules of CSV. A space stands for any run of blanks, and None for a single column."""
    prepare: Callable[[str], str] = str
    if delimiter == SPACES:
        prepare = lambda line: line.replace("\t", " ").strip() + "\n"  # noqa: E731
    # An unclosed quote would swallow the rest of the file unnoticed, were it not for a last line of ours.
    ended = itertools.chain(map(prepare, lines), [_END])
    reader = csv.reader(ended, delimiter=delimiter or "\x1f", skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                raise InputError(f"a quote that opens in line {line} is never closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} has an unclosed quote or too long a cell ({error})") from None
