"""The body of a regular text table, cut into cells by NumPy and converted by Arrow.

This is a shortcut for `rows.read_blocks`, with the same blocks, results and messages. It stops before the
first block that it cannot be sure of, and leaves cells that are not plain numbers to `NumberColumn`.
Arrow's own CSV reader would copy every cell of every column, which alone takes as long as pandas does.
"""

from __future__ import annotations

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...density.arrays import Array
from ..blocks import Block, StoredColumn, Values
from . import rows
from .layout import extent, total_label
from .lines import LONGEST_CELL, NO_DELIMITER, SPACES, Position, TextFile, split_rows
from .numbers import NumberColumn, tidy, with_gaps

_READ_BYTES = 2**18
# A table so wide that a block's rows would exceed this gets shorter blocks.
_MOST_BLOCK_BYTES = 2**25
_NEWLINE, _RETURN, _QUOTE = b'\n\r"'
# Comments, binary data, the end of an old program's file, and the delimiter of a single column.
_SPECIAL_BYTES = (b"#", b"\0", b"\x1a", NO_DELIMITER.encode())
_SPECIAL_CHARACTERS = re.compile("[\ufeff\uffff]")
_IRREGULAR_SPACING = (b"\t", b'"', b"  ", b" \n", b" \r", b"\n ", b"\v", b"\f", b"\x1c", b"\x1d", b"\x1e")


@dataclass(frozen=True)
class _Lines:
    """Whole lines, and where each one's line feed is."""

    content: bytes
    ends: Array

    @property
    def codes(self) -> Array:
        return np.frombuffer(self.content, np.uint8)

    def cells(self, index: int, delimiter: str | None) -> list[str]:
        start = self.ends[index - 1] + 1 if index else 0
        line = self.content[start : self.ends[index]].decode().removesuffix("\r")
        return next(split_rows([line + "\n"], delimiter))[1]


def read_regular_blocks(
    text: TextFile, first_line: int, delimiter: str | None, width: int, converters: rows.Converters
) -> Generator[Block, None, Position | None]:
    """Yield blocks from `first_line` on, and return the position of the rest, if any is left."""
    position = _find_line(text.binary, first_line)
    if position is None:
        return Position()
    for lines in _blocks_of_lines(text.binary):
        if not _is_regular(lines, text, delimiter):
            return position
        cells = _split(lines, delimiter, width, list(converters))
        if cells is None:
            return position
        numbers = range(position.line, position.line + len(lines.ends))
        columns, empty = {}, {}
        for column, converter in converters.items():
            of_column = cells[column.position]
            data, blank = _texts(of_column) if column.as_text else _numbers(of_column, converter, numbers)
            columns[column] = Values(data)
            if blank is not None:
                empty[column] = blank
        yield Block(len(numbers), columns, text.fraction_read(), empty, numbers)
        position = Position(position.byte + len(lines.content), numbers.stop)
    return None


def _find_line(stream: IO[bytes], line: int) -> Position | None:
    """Move to the start of a line. None if lone carriage returns end lines before it."""
    stream.seek(0)
    for _ in range(line - 1):
        if b"\r" in stream.readline(_MOST_BLOCK_BYTES).removesuffix(b"\r\n"):
            return None
    return Position(stream.tell(), line)


def _blocks_of_lines(stream: IO[bytes]) -> Iterator[_Lines]:
    rest, rest_ends = b"", np.empty(0, np.int64)
    at_end = False
    while not at_end or rest:
        pieces, ends = [rest], [rest_ends]
        size, count = len(rest), len(rest_ends)
        while not at_end and count < rows.BLOCK_ROWS and size < _MOST_BLOCK_BYTES:
            piece = stream.read(_READ_BYTES)
            at_end = not piece
            if at_end and size and not pieces[-1].endswith(b"\n"):
                piece = b"\n"
            pieces.append(piece)
            ends.append(size + np.flatnonzero(np.frombuffer(piece, np.uint8) == _NEWLINE))
            size += len(piece)
            count += len(ends[-1])
        if not size:
            return
        all_ends = np.concatenate(ends)
        block_ends = all_ends[: rows.BLOCK_ROWS]
        stop = int(block_ends[-1]) + 1 if len(block_ends) else size
        # Cutting the last pieces before they are joined saves a copy of the block.
        rest = b""
        while len(rest) < size - stop:
            rest = pieces.pop() + rest
        tail = len(rest) - (size - stop)
        yield _Lines(b"".join([*pieces, rest[:tail]]), block_ends)
        rest, rest_ends = rest[tail:], all_ends[len(block_ends) :] - stop


def _is_regular(lines: _Lines, text: TextFile, delimiter: str | None) -> bool:
    """Whether each line is one row, which Python's `csv` would split at the delimiters outside quotes."""
    content = lines.content
    if not len(lines.ends) or np.diff(lines.ends).max(initial=lines.ends[0]) >= LONGEST_CELL:
        return False
    if any(special in content for special in _SPECIAL_BYTES):
        return False
    if not content.isascii() and not (text.is_utf8 and delimiter != SPACES and _is_plain_utf8(content)):
        return False
    codes = lines.codes
    if b"\r" in content and (codes[np.flatnonzero(codes == _RETURN) + 1] != _NEWLINE).any():
        return False
    if delimiter == SPACES:
        return not content.startswith(b" ") and not any(spacing in content for spacing in _IRREGULAR_SPACING)
    return True


def _is_plain_utf8(content: bytes) -> bool:
    try:
        return not _SPECIAL_CHARACTERS.search(content.decode())
    except UnicodeDecodeError:
        return False


def _delimiters(lines: _Lines, delimiter: str) -> Array | None:
    """Where they are outside quotes; None unless all quotes enclose whole cells, within a line."""
    codes = lines.codes
    if b'"' not in lines.content:
        return (
            np.flatnonzero(codes == ord(delimiter)) if delimiter.encode() in lines.content else lines.ends[:0]
        )
    is_delimiter, is_quote = codes == ord(delimiter), codes == _QUOTE
    is_end, inside = codes == _NEWLINE, _odd_so_far(is_quote)
    is_sign = is_delimiter | is_quote | is_end | (codes == _RETURN)
    # A quote must open right after one of these signs or at the very start, and close right before one.
    opens_late = (is_quote & inside)[1:] & ~is_sign[:-1]
    closes_early = (is_quote & ~inside)[:-1] & ~is_sign[1:]
    if opens_late.any() or closes_early.any() or (inside & is_end).any():
        return None
    return np.flatnonzero(is_delimiter & ~inside)


def _odd_so_far(flags: Array) -> Array:
    """`np.logical_xor.accumulate`, on 64 flags at a time."""
    packed = np.packbits(flags, bitorder="little")
    words = np.pad(packed, (0, -len(packed) % 8)).view("<u8")
    for shift in (1, 2, 4, 8, 16, 32):
        words ^= words << np.uint64(shift)
    follows_odd = np.append(False, np.logical_xor.accumulate(words[:-1] >> np.uint64(63) == 1))
    words[follows_odd] = ~words[follows_odd]
    return np.unpackbits(words.view(np.uint8), count=len(flags), bitorder="little").view(bool)


def _split(
    lines: _Lines, delimiter: str | None, width: int, wanted: list[StoredColumn]
) -> dict[int, pa.StringArray] | None:
    """The cells of the wanted columns; None unless every line is a row of data of the full width."""
    count = len(lines.ends)
    inner = _delimiters(lines, delimiter or NO_DELIMITER)
    if inner is None or len(inner) != count * (width - 1):
        return None
    line_starts = np.append(0, lines.ends[:-1] + 1)
    line_stops = (
        lines.ends - (lines.codes[lines.ends - 1] == _RETURN) if b"\r" in lines.content else lines.ends
    )
    inner = inner.reshape(count, width - 1)
    if width > 1 and ((inner[:, 0] < line_starts).any() or (inner[:, -1] >= line_stops).any()):
        return None
    cells = {}
    for position in {column.position for column in wanted}:
        starts = inner[:, position - 1] + 1 if position else line_starts
        stops = inner[:, position] if position < width - 1 else line_stops
        cells[position] = _gathered(lines, starts, stops)
    # A row of empty cells is no event, and neither is a last row with a total.
    if any(not extent(lines.cells(index, delimiter)) for index in _perhaps_blank(cells[wanted[0].position])):
        return None
    return None if total_label(lines.cells(count - 1, delimiter)) else cells


def _gathered(lines: _Lines, starts: Array, stops: Array) -> pa.StringArray:
    """The cells between these bytes, without their quotes."""
    bounds = np.empty((len(starts), 2), np.int32)
    bounds[:, 0], bounds[:, 1] = starts, stops
    has_quotes = b'"' in lines.content
    if has_quotes:
        quoted = lines.codes[starts] == _QUOTE
        bounds[:, 0] += quoted
        bounds[:, 1] -= quoted
    # Taken as an array of strings, the text is the cells and what lies between them, in turn.
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(lines.content)]
    stretches = pa.Array.from_buffers(pa.string(), bounds.size - 1, buffers)
    even = pa.py_buffer(np.arange(0, bounds.size, 2, dtype=np.int32))
    cells = pc.take(
        stretches, pa.Array.from_buffers(pa.int32(), len(starts), [None, even]), boundscheck=False
    )
    if has_quotes and _QUOTE in _buffers(cells)[1]:
        return pc.replace_substring(cells, '""', '"')
    return cells


def _buffers(cells: pa.StringArray) -> tuple[Array, Array]:
    """Where each cell starts and the last one ends, and all their bytes."""
    _, offsets, content = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return starts, np.frombuffer(content or b"", np.uint8, starts[-1])


def _perhaps_blank(cells: pa.StringArray) -> list[int]:
    """The cells that do not end in a visible ASCII character."""
    starts, codes = _buffers(cells)
    if starts[0] == starts[-1]:
        return list(range(len(cells)))
    if codes.min() > ord(" ") and codes.max() <= ord("~"):
        return np.flatnonzero(starts[1:] == starts[:-1]).tolist()
    last = codes[starts[1:] - 1]
    return np.flatnonzero((starts[1:] == starts[:-1]) | (last <= ord(" ")) | (last > ord("~"))).tolist()


def _texts(cells: pa.StringArray) -> tuple[Array, Array]:
    encoded = cells.dictionary_encode()
    labels = np.array([tidy(label) for label in encoded.dictionary.to_pylist()], dtype=object)
    indices = _as_numpy(encoded.indices, np.int32)
    return labels[indices], (labels == "")[indices]


def _numbers(cells: pa.StringArray, converter: NumberColumn, lines: range) -> tuple[Array, Array | None]:
    starts, codes = _buffers(cells)
    content, mark = codes.tobytes(), converter.presumed_mark
    marks = {sign for sign in ".," if sign.encode() in content}
    # Arrow would read 0x1f, which is no number here.
    if marks - {mark} or b"x" in content or b"X" in content:
        return converter.convert(cells.to_pylist(), lines)
    plain = cells
    if "," in marks:
        # Arithmetic is several times as fast as replacing bytes.
        pointed = codes + (codes == ord(",")).view(np.uint8) * np.uint8(ord(".") - ord(","))
        plain = pa.Array.from_buffers(
            pa.string(), len(cells), [None, pa.py_buffer(starts), pa.py_buffer(pointed)]
        )
    if b" " in content:
        plain = pc.ascii_trim(plain, " ")
    empty = np.diff(_buffers(plain)[0]) == 0
    if empty.any():
        plain = plain.filter(pc.binary_length(plain).cast(pa.bool_()))
    kind = np.float64 if marks or b"e" in content or b"E" in content else np.int64
    try:
        found = _as_numpy(plain.cast(pa.from_numpy_dtype(kind)), kind)
    except pa.ArrowInvalid:
        return converter.convert(cells.to_pylist(), lines)
    # It would read nan(1) too.
    if not np.isfinite(found).all():
        return converter.convert(cells.to_pylist(), lines)
    if marks:
        converter.mark = mark
    return with_gaps(found, empty)


def _as_numpy(array: pa.Array, kind: type[np.generic]) -> Array:
    """Arrow's own `to_numpy` would import pandas, which takes longer than reading the file."""
    return np.frombuffer(array.buffers()[1] or b"", kind, array.offset + len(array))[array.offset :]
