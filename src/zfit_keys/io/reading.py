"""The one reader of users' files: ROOT, text tables, Excel, Parquet and NumPy."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .expressions import parse, requests
from .selection import Columns, Selection
from .sources import File, Source, find_files
from .tables import Table, naming, shown


def read(
    source: Source,
    columns: str | Sequence[str],
    weight: str | None = None,
    cut: str | None = None,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    progress: bool = False,
) -> Columns:
    """Read columns from local ROOT, CSV, TSV, Excel, Parquet or NumPy files.

    A column with a list in each event gives one value an object, each with its event's weight.
    Rows with an empty cell, and events that lack an indexed object, are left out with a warning.

    Args:
        source: A path or several, with wildcards if you like. A tree, sheet or array follows a
            colon, as in ``"run*.root:events"``; it may be left out if there is only one.
        columns: An expression, or one a dimension: a column's name, or arithmetic such as
            ``"hypot(Muon_Px[0], Muon_Py[0])"``. Expressions are never run as Python.
        weight: An expression for the weights.
        cut: A condition such as ``"abs(eta) < 2.4 && Event % 2 == 0"``.
        encoding: Of a text table, where it cannot be told from the file.
        delimiter: Between the cells of a text table, likewise.
        decimal: ``"."`` or ``","``, likewise.
        progress: Show a bar on a terminal if the read takes over a second.

    Returns:
        The `values` of shape (n, d), their `weights`, and the `rows` that they came from.

    Raises:
        InputError: If a file or an expression cannot be used, a selected value is NaN or
            infinite, or nothing is selected.

    Example:
        >>> muons = zk.read("hzz.root:events", "Muon_E", "EventWeight", "NMuon == 2")  # doctest: +SKIP
        >>> shape = zk.estimate(muons)  # doctest: +SKIP
    """
    chunks = list(
        read_chunks(
            source,
            columns,
            weight,
            cut,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            progress=progress,
        )
    )
    weights = [chunk.weights for chunk in chunks if chunk.weights is not None]
    return Columns(
        np.concatenate([chunk.values for chunk in chunks]),
        np.concatenate(weights) if weights else None,
        chunks[0].names,
        np.concatenate([chunk.rows for chunk in chunks]),
        sum(chunk.skipped for chunk in chunks),
    )


def read_chunks(
    source: Source,
    columns: str | Sequence[str],
    weight: str | None = None,
    cut: str | None = None,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    progress: bool = False,
) -> Iterator[Columns]:
    """`read` a piece at a time, in bounded memory.

    No piece is empty. The warnings, or the error for an empty selection, come at the end.
    """
    names = (columns,) if isinstance(columns, str) or not np.iterable(columns) else tuple(columns)
    if not names:
        raise InputError("there are no columns to read")
    for text in (*names, *(given for given in (weight, cut) if given is not None)):
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"a column, weight or cut must be a name or an expression, not {shown(text)}")
    files = find_files(source)
    selection = Selection(names, weight, cut)
    # One piece is held back, to carry the count of rows skipped in blocks that gave no values.
    held, reported = None, 0
    with _progress_bar(len(files), progress) as show:
        for number, file in enumerate(files):
            with _open(file, encoding, delimiter, decimal) as table:
                for chunk, fraction in selection.apply(table):
                    show(number + fraction)
                    if len(chunk.rows):
                        if held is not None:
                            reported += held.skipped
                            yield held
                        held = chunk
    selection.report(table.label if len(files) == 1 else f"{len(files)} files")
    if held is not None:
        yield Columns(held.values, held.weights, names, held.rows, selection.skipped - reported)


def count_events(source: Source, column: str, weight: str | None, **options: Any) -> float:
    """The number of rows or events before any cut, or the sum of their weights. `column` is any one."""
    if weight is not None:
        return float(sum(chunk.values.sum() for chunk in read_chunks(source, weight, **options)))
    count = 0
    for file in find_files(source):
        opened = _open(file, *map(options.get, ("encoding", "delimiter", "decimal")))
        with opened as table, naming(table.label):
            wanted = list(dict.fromkeys(requests(parse(column, table.names, table.typed))))
            count += sum(block.size for block in table.blocks(wanted))
    return count


def read_histogram(source: Source) -> Any | None:
    """The uproot histogram that `file.root:name` names, or None if the source is anything else."""
    files = find_files(source)
    if files[0].format != "ROOT":
        return None
    from .root_files import load_histogram

    histogram = load_histogram(files[0])
    if histogram is not None and len(files) > 1:
        raise InputError(f"a histogram is read from one file, not {len(files)}: merge them with hadd")
    return histogram


def column_names(
    source: Source,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    progress: bool = False,
) -> list[str]:
    """The columns of the first file. It takes the keywords of `read`, though it needs no bar."""
    with _open(find_files(source)[0], encoding, delimiter, decimal) as table:
        return table.names


def _open(
    file: File, encoding: str | None, delimiter: str | None, decimal: str | None
) -> contextlib.AbstractContextManager[Table]:
    """Each format's module is imported here, so that no file pays for another's library."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {shown(decimal)}")
    if file.format == "ROOT":
        from .root_files import open_tree

        return open_tree(file)
    if file.format == "Excel":
        from .spreadsheets import open_sheet

        return open_sheet(file, decimal)
    if file.format == "NumPy":
        from .numpy_files import open_arrays

        return open_arrays(file)
    if file.member is not None:
        raise InputError(f"{file.path} is a single table: leave out {shown(':' + file.member)}")
    if file.format == "Parquet":
        from .parquet_files import open_parquet

        return open_parquet(file)
    from .text_tables import open_text

    return open_text(file, encoding, delimiter, decimal)


@contextlib.contextmanager
def _progress_bar(files: int, wanted: bool) -> Iterator[Callable[[float], object]]:
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = "reading {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=files, delay=1, leave=False, file=sys.stderr, bar_format=layout) as bar:
        yield lambda done: bar.update(done - bar.n)
