"""A copy of a workbook with one more column.

Only the one sheet's XML is touched. Loading and saving with openpyxl would lose charts, pictures and
the values of formulas.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Mapping
from xml.etree import ElementTree

from openpyxl.utils import column_index_from_string, get_column_letter

from ..._errors import InputError
from ..._files import PathLike, replacing
from ...density.arrays import Array
from ..sources import Source, find_files
from .excel import locate_table, open_sheet

_ROW = re.compile(r"<(\w+:|)row\b([^>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_CELL = re.compile(r"<(\w+:|)c\b([^>]*?)(?:/>|>(.*?)</\1c>)", re.DOTALL)
_PLACE = re.compile(r"""\sr=["']([A-Z]*)(\d+)["']""")
_LAST_COLUMN = 16_384


def copy_with_column(source: Source, target: PathLike, rows: Array, values: Array) -> str:
    """Write `values`, headed "D", beside the data rows that `read` numbered `rows`. Returns the heading."""
    sheet, header, lines, _ = locate_table(source)
    with open_sheet(find_files(source)[0], None) as table:
        taken = {name.strip().casefold() for name in table.columns.names}
    heading = next(
        name for name in ("D", *(f"D_{k}" for k in range(2, len(taken) + 3))) if name.casefold() not in taken
    )
    contents = {
        lines[row]: f"><{{0}}v>{value!r}</{{0}}v>"
        for row, value in zip(rows.tolist(), values.tolist(), strict=True)
    }
    if header is not None:
        contents[header] = f' t="inlineStr"><{{0}}is><{{0}}t>{heading}</{{0}}t></{{0}}is>'
    with (
        find_files(source)[0].local_path() as path,
        zipfile.ZipFile(path) as old,
        replacing(target) as scratch,
    ):
        part = _sheet_part(old, sheet)
        try:
            text = old.read(part).decode()
        except UnicodeDecodeError as error:
            raise InputError(f"the sheet {sheet} is not stored as UTF-8: save the workbook again") from error
        used = (column for row in _ROW.finditer(text) for column, cell in _cells(row[3] or "") if cell[3])
        if (column := max(used, default=0) + 1) > _LAST_COLUMN:
            raise InputError(f"the sheet {sheet} has no free column")
        text = _inserted(text, column, get_column_letter(column), contents)
        with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as new:
            for name in old.namelist():
                new.writestr(name, text if name == part else old.read(name))
    return heading


def _sheet_part(archive: zipfile.ZipFile, title: str) -> str:
    def targets(folder: str, name: str) -> list[tuple[ElementTree.Element, str]]:
        links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return [
            (link, posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"])).lstrip("/"))
            for link in links
        ]

    book = next(path for link, path in targets("", "") if link.attrib["Type"].endswith("/officeDocument"))
    sheet = next(
        sheet
        for sheet in ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
        if sheet.get("name") == title
    )
    wanted = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
    return next(path for link, path in targets(*posixpath.split(book)) if link.get("Id") == wanted)


def _cells(row: str) -> list[tuple[int, re.Match[str]]]:
    """With their columns; a cell that states none follows the one before."""
    found, column = [], 0
    for cell in _CELL.finditer(row):
        place = _PLACE.search(cell[2])
        column = column_index_from_string(place[1]) if place else column + 1
        found.append((column, cell))
    return found


def _inserted(text: str, column: int, letters: str, contents: Mapping[int, str]) -> str:
    line = 0

    def widened(row: re.Match[str]) -> str:
        nonlocal line
        place = _PLACE.search(row[2])
        line = int(place[2]) if place else line + 1
        if line not in contents:
            return row[0]
        prefix, cells = row[1], _cells(row[3] or "")
        new = f'<{prefix}c r="{letters}{line}"{contents[line].format(prefix)}</{prefix}c>'
        before = [cell[0] for at, cell in cells if at < column]
        after = [cell[0] for at, cell in cells if at > column]
        attributes = re.sub(r"""\sspans=["'][^"']*["']""", "", row[2])
        return f"<{prefix}row{attributes}>{''.join([*before, new, *after])}</{prefix}row>"

    # The stated size is optional, and readers that trust it would miss the new column.
    return re.sub(r"<(\w+:|)dimension\b[^>]*/>", "", _ROW.sub(widened, text), count=1)
