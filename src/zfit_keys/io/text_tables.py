"""CSV, TSV and other delimited text."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence

from .._errors import InputError, warn
from .cells import is_number
from .grids import SAMPLE_ROWS, Layout, Row, data_rows, extent, find_layout, first_rows, read_blocks
from .sources import File
from .tables import Block, Request, Table, library_errors, naming, shown
from .text_files import SPACES, TextFile, split_rows

_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
_SAMPLE_CHARACTERS = 2**15
_AMBIGUOUS_COMMA = (
    "{} may be one number or two: say which with --decimal , or --delimiter , (the same keywords in Python)"
)


@contextlib.contextmanager
def open_text(
    file: File, encoding: str | None, delimiter: str | None, decimal: str | None
) -> Iterator[Table]:
    label = str(file.path)
    if delimiter is not None:
        delimiter = _NAMED_DELIMITERS.get(str(delimiter).lower(), delimiter)
        if (
            not isinstance(delimiter, str)
            or len(delimiter) != 1
            or delimiter.isalnum()
            or delimiter in '"\r\n'
        ):
            raise InputError(f"the delimiter must be one sign, 'tab' or 'space', not {shown(delimiter)}")
    with library_errors(label), naming(label), contextlib.ExitStack() as stack:
        text = TextFile(file.path, encoding, stack)
        declared = re.fullmatch(r'"?sep=([^\w"])"?\s*', next(text.lines(), ""), re.IGNORECASE)
        delimiter = delimiter or (declared[1] if declared else None)

        def lines() -> Iterator[str]:
            return (
                itertools.chain(["\n"], itertools.islice(text.lines(), 1, None)) if declared else text.lines()
            )

        doubtful = None
        if delimiter is None:
            sample = _first_lines(lines())
            delimiter = _likeliest_delimiter(sample)
            if delimiter == "," and decimal != "." and (example := _lone_decimal_comma(sample)):
                delimiter, doubtful = None, None if decimal else example
        layout = find_layout(first_rows(split_rows(lines(), delimiter)), delimiter == SPACES)

        def blocks(requests: Sequence[Request]) -> Iterator[Block]:
            # A column asked for by its name settles that the line above the numbers is a header.
            if doubtful and any(request.name == "col1" for request in requests):
                raise InputError(_AMBIGUOUS_COMMA.format(shown(doubtful)))
            rows = _of_full_width(data_rows(split_rows(lines(), delimiter), layout, "line"), layout)
            usual_mark = None if delimiter == ";" else "."
            yield from read_blocks(rows, layout, requests, decimal, "line", text.fraction_read, usual_mark)
            if text.guessed and any(request.as_text for request in requests):
                warn(f"{label} is not UTF-8 and was read as cp1252; name its encoding if that is wrong")

        doubt = layout.doubt()
        if doubtful and layout.header is None:
            doubt = f" ({_AMBIGUOUS_COMMA.format(shown(doubtful))})"
        elif text.guessed:
            doubt = " (the file is not UTF-8: name its encoding with --encoding, or encoding= in Python)"
        yield Table(label, layout.names, blocks, typed=True, row_word="line", doubt_about_names=doubt)


def _first_lines(lines: Iterator[str]) -> list[str]:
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


def _likeliest_delimiter(sample: Sequence[str]) -> str | None:
    """The one that lays bare the most numbers. The comma loses ties, for it may be the decimal mark."""
    found: dict[str | None, tuple[int, int]] = {}
    for delimiter in ("\t", ";", "|", ",", None, SPACES):
        rows = []
        with contextlib.suppress(InputError):
            for _, cells in split_rows((line[:4096] for line in sample), delimiter):
                if len(cells) > 1 or delimiter is None:
                    rows.append(cells)
        found[delimiter] = sum(is_number(cell) for cells in rows for cell in cells), len(rows)
    spaced = found.pop(SPACES)
    best = max(found, key=lambda delimiter: found[delimiter][0])
    if not found[best][0] and not spaced[0]:
        return max(("\t", ";", "|", ","), key=lambda delimiter: found[delimiter][1])
    if best is None:
        return SPACES if spaced[0] > found[best][0] else None
    # Labels hold spaces too, so those count only where no other delimiter runs through the table.
    rival = 2 * found[best][1] >= spaced[1] and found[best][0]
    commas_are_decimal = (
        best == "," and all(map(is_number, sample[-1].split())) and len(sample[-1].split()) > 1
    )
    return SPACES if commas_are_decimal or (not rival and spaced[0] > found[best][0]) else best


def _lone_decimal_comma(sample: Sequence[str]) -> str | None:
    """A line such as `1,5`, if every line is like it and no header names two columns."""
    lines = [line.strip() for line in sample]
    start = next((i for i, line in enumerate(lines) if _DECIMAL_COMMA.fullmatch(line)), len(lines))
    if start and any(len(cells) > 1 for _, cells in split_rows(lines[start - 1 : start], ",")):
        return None
    if not all(_DECIMAL_COMMA.fullmatch(line) for line in lines[start:] if "," in line):
        return None
    return next((line for line in lines[start:] if "," in line), None)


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
