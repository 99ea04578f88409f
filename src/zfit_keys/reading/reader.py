"""The one reader of users' files: ROOT, text tables, Excel, Parquet, Feather, HDF5 and NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from .chunks import Chunks, distinct
from .expressions.tree import stored_columns
from .formats import TextOptions, open_table
from .messages import naming
from .selection import Columns, Selection, concatenate
from .sources import Source, find_files, source_texts

if TYPE_CHECKING:
    from uproot.behaviors.TH1 import Histogram


def read(
    source: Source,
    columns: str | Sequence[str],
    weight: str | None = None,
    cut: str | None = None,
    *,
    weights: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    progress: bool = False,
) -> Columns:
    """Read columns from ROOT, CSV, TSV, Excel, Parquet, Feather, HDF5 or NumPy files.

    A column with a list in each event gives one value an object, each with its event's weight.
    Rows with an empty cell, and events that lack an indexed object, are left out with a warning.

    Args:
        source: A path or a URL (``root://``, ``https://``), or several, with wildcards if you like. A
            tree, sheet or array follows a colon, as in ``"run*.root:events"``; it may be left out if
            there is only one. A file that is listed twice is read once, with a warning.
        columns: An expression, or one a dimension: a column's name, or arithmetic such as
            ``"hypot(Muon_Px[0], Muon_Py[0])"``. Expressions are never run as Python.
        weight: An expression for the weights.
        cut: A condition such as ``"abs(eta) < 2.4 && Event % 2 == 0"``.
        weights: Another name for `weight`.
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
    chunks = read_chunks(
        source,
        columns,
        weight,
        cut,
        weights=weights,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        progress=progress,
    )
    return concatenate(list(chunks))


def read_chunks(
    source: Source,
    columns: str | Sequence[str],
    weight: str | None = None,
    cut: str | None = None,
    *,
    weights: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    progress: bool = False,
) -> Chunks:
    """`read` a piece at a time, in bounded memory.

    The result is an iterator. Once it has ended, another loop over it reads the files again.
    No piece is empty. The warnings, or the error for an empty selection, come at the end of the first pass.
    """
    names = (columns,) if isinstance(columns, str) or not np.iterable(columns) else tuple(columns)
    if weight is not None and weights is not None:
        raise InputError("`weight` and `weights` are the same argument: give one of them")
    selection = Selection(names, weights if weight is None else weight, cut)
    return Chunks(source_texts(source), selection, TextOptions(encoding, delimiter, decimal), progress)


def count_events(source: Source, column: str, weight: str | None, options: TextOptions) -> float:
    """The number of rows or events before any cut, or the sum of their weights. `column` is any one."""
    if weight is not None:
        return float(sum(chunk.values.sum() for chunk in Chunks(source, Selection((weight,)), options, True)))
    count = 0
    for file in distinct(find_files(source), options)[0]:
        with open_table(file, options) as table, naming(table.label):
            wanted = dict.fromkeys(stored_columns(Selection((column,)).parsed(table)[column]))
            count += sum(block.size for block in table.blocks(list(wanted)))
    return count


def read_histogram(source: Source) -> Histogram | None:
    """The uproot histogram that `file.root:name` names, or None if the source is anything else."""
    first, *others = source_texts(source)
    files = find_files(first)
    if files[0].format != "ROOT":
        return None
    from .formats.root import load_histogram

    histogram = load_histogram(files[0])
    if histogram is not None and (others or files[1:]):
        raise InputError("a histogram is read from one file, not several: merge them with hadd")
    return histogram


def column_names(source: Source, options: TextOptions | None = None) -> list[str]:
    """The columns of the first file."""
    with open_table(find_files(source)[0], options or TextOptions()) as table:
        return table.columns.names
