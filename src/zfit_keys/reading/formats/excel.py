"""Tables in Excel workbooks."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Sequence

import openpyxl
from openpyxl.worksheet.worksheet import Worksheet

from ..._errors import InputError, unknown
from ..blocks import Block, DataTable, StoredColumn
from ..messages import library_errors, naming, only_choice
from ..names import ColumnNames
from ..sources import File, Source, find_files
from ..text.layout import Layout, Row, extent, find_layout, first_rows
from ..text.numbers import Cell, is_number
from ..text.rows import data_rows, make_converters, read_blocks
from .archives import check_expansion

MOST_UNPACKED_BYTES = 2**31
MOST_EXPANSION = 200
_MOST_ROWS = 2**20


def _cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return value
    return "" if value is None else str(value)


class _Sheet:
    """A sheet's rows, and how far they have been seen to reach."""

    def __init__(self, sheet: Worksheet) -> None:
        self.sheet, self.title = sheet, str(sheet.title)
        self.stated_rows = sheet.max_row or _MOST_ROWS
        self.line = self.last_column = 0
        # Some programs state too small a size, and openpyxl would stop there.
        sheet.reset_dimensions()

    def rows(self) -> Iterator[Row]:
        for line, values in enumerate(self.sheet.iter_rows(values_only=True), 1):
            if line > _MOST_ROWS:
                raise InputError(f"a sheet may have {_MOST_ROWS:,} rows")
            cells = [_cell(value) for value in values]
            self.line, self.last_column = line, max(self.last_column, extent(cells))
            yield line, cells

    def layout(self) -> Layout:
        sample = first_rows(self.rows())
        # Unlike lines of text, rows do not store their trailing empty cells.
        width = max((extent(cells) for _, cells in sample), default=0)
        return find_layout([(line, [*cells, *[""] * (width - len(cells))]) for line, cells in sample])

    def has_numbers(self) -> bool:
        return any(is_number(cell) for _, cells in first_rows(self.rows()) for cell in cells)

    def fraction_read(self) -> float:
        return min(self.line / self.stated_rows, 1.0)


@contextlib.contextmanager
def _open_sheet(file: File) -> Iterator[_Sheet]:
    with library_errors(file.label), naming(file.label), file.local_path() as path, path.open("rb") as stream:
        check_expansion(path, MOST_UNPACKED_BYTES, MOST_EXPANSION)
        with warnings.catch_warnings():
            # They are about styles and extensions, which hold no values.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with contextlib.closing(book):
            sheets = {sheet.title: _Sheet(sheet) for sheet in book.worksheets}
            yield sheets[_choose(sheets, file)]


def _choose(sheets: dict[str, _Sheet], file: File) -> str:
    if file.member is None:
        visible = [name for name, sheet in sheets.items() if sheet.sheet.sheet_state == "visible"]
        filled = [name for name in visible if len(visible) == 1 or sheets[name].has_numbers()]
        return only_choice("sheet", filled or list(sheets), file.label)
    if file.member in sheets:
        return file.member
    alike = [name for name in sheets if name.strip().casefold() == file.member.strip().casefold()]
    if len(alike) > 1:
        raise InputError(f"several sheets answer to {file.member!r}: choose {' or '.join(map(repr, alike))}")
    if not alike:
        raise unknown("sheet", file.member, sheets)
    return alike[0]


@contextlib.contextmanager
def open_sheet(file: File, decimal: str | None) -> Iterator[DataTable]:
    with _open_sheet(file) as sheet:
        layout = sheet.layout()
        notes = list(layout.notes)

        def blocks(wanted: Sequence[StoredColumn]) -> Iterator[Block]:
            converters = make_converters(wanted, layout, decimal, "row", ".")
            return read_blocks(data_rows(sheet.rows(), layout, "row", notes), converters, sheet.fraction_read)

        names = ColumnNames(layout.names, typed=True)
        yield DataTable(
            f"{file.label}:{sheet.title}", names, blocks, sheet.title, "row", layout.doubt(), notes
        )


def locate_table(source: Source) -> tuple[str, int | None, list[int], int]:
    """The sheet's name, its header row, its data rows and its last used column, numbered as Excel does.

    A value that `read` gives with row `i` stands in the `i`-th of these data rows.
    """
    files = find_files(source)
    if len(files) != 1 or files[0].format != "Excel":
        raise InputError(f"expected one Excel workbook, not {', '.join(f.label for f in files[:3])}")
    with _open_sheet(files[0]) as sheet:
        layout = sheet.layout()
        lines = [line for line, _ in data_rows(sheet.rows(), layout, "row", [])]
        return sheet.title, layout.header, lines, sheet.last_column
