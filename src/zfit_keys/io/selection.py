"""Applying columns, a weight and a cut to blocks of rows, and accounting for every row left out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._errors import InputError, warn
from ..density.arrays import Array
from .evaluation import Evaluation, common_counts, spread
from .expressions import Node, parse, requests
from .operations import truth
from .tables import Block, Table, Values, naming, positional_names, shown


class EmptySelection(InputError):
    """The files could be read, and hold no row that passes."""


@dataclass(frozen=True)
class Columns:
    """Values read from files.

    Attributes:
        values: Doubles of shape (n, d), one column an expression.
        weights: Doubles of shape (n,), or None if no weight was asked for.
        names: The expressions.
        rows: For each value the row or event that it came from, counted from 0 over all files.
        skipped: How many rows were left out for their empty cells.
    """

    values: Array
    weights: Array | None
    names: tuple[str, ...]
    rows: Array
    skipped: int = 0


class Selection:
    """What the user asked for, and the tally over all the tables that it has been applied to."""

    def __init__(self, names: tuple[str, ...], weight: str | None, cut: str | None) -> None:
        self.names, self.weight, self.cut = names, weight, cut
        self.seen = self.kept = self.failed = self.skipped = self.short = 0
        self.first_skipped = ""
        self.empty_cells: Counter[str] = Counter()
        self.near_misses: set[tuple[str, str]] = set()

    def apply(self, table: Table) -> Iterator[tuple[Columns, float]]:
        """Each block's selected values, and the fraction of the table that has been read."""
        texts = [text for text in (*self.names, self.weight, self.cut) if text is not None]
        with naming(table.label):
            try:
                nodes = {text: parse(text, table.names, table.typed) for text in texts}
            except InputError as error:
                raise InputError(f"{error}{table.doubt_about_names}") from None
            for name in self.names:
                if not any(requests(nodes[name])):
                    by_position = table.typed or table.names[:1] == positional_names(1)
                    hint = "; by position the columns are col1, col2, ..." if by_position else ""
                    raise InputError(f"{shown(name)} uses no column{hint}")
            wanted = list(dict.fromkeys(request for node in nodes.values() for request in requests(node)))
            first_row = self.seen
            for block in table.blocks(wanted):
                yield self._select(nodes, block, table, self.seen - first_row), block.fraction_read

    def _select(self, nodes: dict[str, Node], block: Block, table: Table, offset: int) -> Columns:
        evaluate = Evaluation(block)
        results = {text: evaluate(node) for text, node in nodes.items()}
        counts = self._counts(results)
        events = spread(Values(np.arange(block.size)), counts)
        flat = {text: np.broadcast_to(spread(part, counts), events.shape) for text, part in results.items()}

        def place(row: int) -> str:
            return f"{table.row_word} {offset + row if block.lines is None else block.lines[row]}"

        passed = np.ones(len(events)) if self.cut is None else truth(flat[self.cut])
        finite = np.logical_and.reduce([np.isfinite(data) for data in flat.values()])
        lost = np.unique(events[(passed != 0) & ~finite])
        blank = np.zeros(block.size, dtype=bool)
        for name, empty in block.empty.items():
            self.empty_cells[name] += int(empty[lost].sum())
            blank |= empty
        for row in lost[~blank[lost] & ~evaluate.lacks_object[lost]][:1]:
            own = (events == row) & (passed != 0)
            text = next(text for text, data in flat.items() if not np.isfinite(data[own]).all())
            fix = "x" if text == self.cut and nodes[text].operation != "column" else text
            raise InputError(
                f"{shown(text)} meets NaN or infinity in {place(row)}; "
                f"to leave such rows out, add isfinite({fix[:60]}) to the cut"
            )
        skipped = lost[blank[lost]]
        if len(skipped) and not self.skipped:
            self.first_skipped = f"{place(skipped[0])} of {table.label}"
        keep = (passed == 1) & finite
        chunk = Columns(
            np.column_stack([flat[name][keep].astype(float) for name in self.names]),
            None if self.weight is None else flat[self.weight][keep].astype(float),
            self.names,
            events[keep].astype(np.int64) + self.seen,
            len(skipped),
        )
        self.seen += block.size
        self.kept += len(chunk.rows)
        self.failed += int(np.sum(passed == 0))
        self.skipped += len(skipped)
        self.short += len(lost) - len(skipped)
        self.near_misses |= evaluate.near_misses
        return chunk

    def _counts(self, results: dict[str, Values]) -> Array | None:
        if all(results[name].counts is None for name in self.names):
            # Repeating the event for each object, as TTree::Draw does, is seldom what was meant.
            for what, text, fix in (
                ("cut", self.cut, "any(...) or all(...)"),
                ("weight", self.weight, "x[0]"),
            ):
                if text is not None and results[text].counts is not None:
                    raise InputError(
                        f"the {what} {shown(text)} has a value for each object, but the columns have "
                        f"one for each event: use {fix}"
                    )
        return common_counts(list(results.values()))

    def report(self, label: str) -> None:
        """Warn of what was left out, and refuse if that was everything."""
        notes = []
        if self.skipped:
            columns = ", ".join(repr(name) for name, count in self.empty_cells.items() if count)
            notes.append(
                f"{self.skipped} of {self.seen} rows were left out for an empty cell in {columns} "
                f"(the first is {self.first_skipped})"
            )
        if self.short:
            notes.append(
                f"{self.short} of {self.seen} events were left out because a list is too short "
                "for an index, min or max"
            )
        notes += [f"{shown(cell)} does not count as {shown(text)}" for text, cell in sorted(self.near_misses)]
        if not self.kept:
            if self.failed:
                notes.insert(0, f"none of the {self.seen} rows passes the cut {shown(self.cut, 200)}")
            cause = "; ".join(notes) or ("every list is empty" if self.seen else "it has no rows")
            kind = InputError if self.skipped else EmptySelection
            raise kind(f"the selection from {label} is empty: {cause}")
        for note in notes:
            warn(note)
