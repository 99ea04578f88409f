"""CSV, TSV and other delimited text."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence

from ..._errors import InputError
from ..blocks import Block, DataTable, StoredColumn
from ..messages import library_errors, naming, shown
from ..names import ColumnNames
from ..sources import File
from ..text.delimiters import checked_delimiter, first_lines, likeliest_delimiter, lone_decimal_comma
from ..text.layout import Layout, Row, extent, find_layout, first_rows
from ..text.lines import SPACES, Position, TextFile, split_rows
from ..text.options import TextOptions
from ..text.rows import data_rows, make_converters, read_blocks

# A smaller file is read by Python in less time than Arrow takes to load.
LEAST_BYTES_FOR_ARROW = 2**18
_AMBIGUOUS_COMMA = (
    "{} may be one number or two: say which with --decimal , or --delimiter , (the same keywords in Python)"
)


@contextlib.contextmanager
def open_text(file: File, options: TextOptions) -> Iterator[DataTable]:
    delimiter = None if options.delimiter is None else checked_delimiter(options.delimiter)
    with library_errors(file.label), naming(file.label), contextlib.ExitStack() as stack:
        text = TextFile(stack.enter_context(file.local_path()), file.member, options.encoding, stack)
        table = _TextTable(file.label, text, delimiter, options.decimal)
        names = ColumnNames(table.layout.names, typed=True)
        yield DataTable(file.label, names, table.blocks, text.member, "line", table.doubt(), table.notes)


class _TextTable:
    """A text file whose delimiter and layout have been found."""

    def __init__(self, label: str, text: TextFile, delimiter: str | None, decimal: str | None) -> None:
        self.label, self.text, self.decimal = label, text, decimal
        self.declared = re.fullmatch(r'"?sep=([^\w"])"?\s*', next(text.lines(), ""), re.IGNORECASE)
        self.delimiter = delimiter or (self.declared[1] if self.declared else None)
        self.doubtful_line = None
        if self.delimiter is None:
            sample = first_lines(text.lines())
            self.delimiter = likeliest_delimiter(sample)
            if self.delimiter == "," and decimal != "." and (example := lone_decimal_comma(sample)):
                self.delimiter = None
                self.doubtful_line = None if decimal else example
        self.layout = find_layout(first_rows(self._rows(Position())), self.delimiter == SPACES)
        self.notes = list(self.layout.notes)

    def doubt(self) -> str:
        if self.doubtful_line and self.layout.header is None:
            return f" ({_AMBIGUOUS_COMMA.format(shown(self.doubtful_line))})"
        if self.text.guessed:
            return " (the file is not UTF-8: name its encoding with --encoding, or encoding= in Python)"
        return self.layout.doubt()

    def blocks(self, wanted: Sequence[StoredColumn]) -> Iterator[Block]:
        # A column asked for by its name settles that the line above the numbers is a header.
        if self.doubtful_line and any(column.name == "col1" for column in wanted):
            raise InputError(_AMBIGUOUS_COMMA.format(shown(self.doubtful_line)))
        usual_mark = None if self.delimiter == ";" else "."
        converters = make_converters(wanted, self.layout, self.decimal, "line", usual_mark)
        rest: Position | None = Position()
        if self._suits_arrow() and (first := next(self._data_rows(Position(), []), None)):
            from ..text.arrow import read_regular_blocks

            width = len(self.layout.names)
            rest = yield from read_regular_blocks(self.text, first[0], self.delimiter, width, converters)
        if rest is not None:
            yield from read_blocks(self._data_rows(rest, self.notes), converters, self.text.fraction_read)
        if self.text.guessed and any(column.as_text for column in wanted):
            self.notes.append(
                f"{self.label} is not UTF-8 and was read as cp1252; name its encoding if that is wrong"
            )

    def _suits_arrow(self) -> bool:
        one_byte = (self.delimiter or "").isascii()
        return self.text.size >= LEAST_BYTES_FOR_ARROW and self.text.extends_ascii and one_byte

    def _rows(self, start: Position) -> Iterator[Row]:
        lines = self.text.lines(start)
        if self.declared and start.line == 1:
            lines = itertools.chain(["\n"], itertools.islice(lines, 1, None))
        return split_rows(lines, self.delimiter, start.line)

    def _data_rows(self, start: Position, notes: list[str]) -> Iterator[Row]:
        return _of_full_width(data_rows(self._rows(start), self.layout, "line", notes), self.layout)


def _of_full_width(rows: Iterator[Row], layout: Layout) -> Iterator[Row]:
    """With a cell too many or too few, there is no telling which column a number belongs to."""
    width = len(layout.names)
    for line, cells in rows:
        if len(cells) < width or (len(cells) > width and extent(cells) > width):
            fix = (
                "fill it up or remove it"
                if len(cells) < width
                else "look for a stray delimiter or decimal comma"
            )
            raise InputError(
                f"line {line} has {len(cells)} cell(s), starting with {shown(cells[0])}, "
                f"but the table has {width} columns: {fix}"
            )
        yield line, cells
