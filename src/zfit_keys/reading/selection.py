"""Applying columns, a weight and a cut to blocks of rows, and accounting for every row left out."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import InputError, warn
from ..density.arrays import Array
from .blocks import Block, DataTable, Values
from .expressions.evaluation import Evaluation, common_counts, spread
from .expressions.operations import truth
from .expressions.parser import parse
from .expressions.tree import Column, Node, stored_columns
from .messages import naming, shown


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


def _where(mask: Array) -> Array | slice:
    """An index that copies nothing if everything is kept."""
    return slice(None) if mask.all() else np.flatnonzero(mask)


def _subset(chunk: Columns, index: Array | slice) -> Columns:
    weights = None if chunk.weights is None else chunk.weights[index]
    return replace(chunk, values=chunk.values[index], weights=weights, rows=chunk.rows[index])


def concatenate(chunks: list[Columns]) -> Columns:
    weights = [chunk.weights for chunk in chunks if chunk.weights is not None]
    return Columns(
        np.concatenate([chunk.values for chunk in chunks]),
        np.concatenate(weights) if weights else None,
        chunks[0].names,
        np.concatenate([chunk.rows for chunk in chunks]),
        sum(chunk.skipped for chunk in chunks),
    )


@dataclass
class Tally:
    """What became of the rows of one table or, added up, of several."""

    label: str = ""
    seen: int = 0
    kept: int = 0
    failed: int = 0
    skipped: int = 0
    short: int = 0
    outside: int = 0
    first_skipped: str = ""
    empty_columns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def total(cls, tallies: list[Tally]) -> Tally:
        return cls(
            tallies[0].label if len(tallies) == 1 else f"{len(tallies)} files",
            sum(tally.seen for tally in tallies),
            sum(tally.kept for tally in tallies),
            sum(tally.failed for tally in tallies),
            sum(tally.skipped for tally in tallies),
            sum(tally.short for tally in tallies),
            sum(tally.outside for tally in tallies),
            next((tally.first_skipped for tally in tallies if tally.skipped), ""),
            [name for tally in tallies for name in tally.empty_columns],
            [note for tally in tallies for note in tally.notes],
        )

    def report(self, cut: str | None) -> None:
        """Warn of what was left out, and refuse if that was everything."""
        notes = []
        if self.skipped:
            columns = ", ".join(map(repr, dict.fromkeys(self.empty_columns)))
            notes.append(
                f"{self.skipped} of {self.seen} rows were left out for an empty cell in {columns} "
                f"(the first is {self.first_skipped})"
            )
        if self.short:
            notes.append(
                f"{self.short} of {self.seen} events were left out because a list is too short "
                "for an index, min or max"
            )
        if self.outside and self.kept:
            notes.append(
                f"{self.outside} of {self.outside + self.kept} events are outside the range and were left out"
            )
        notes += dict.fromkeys(self.notes)
        if not self.kept:
            if self.outside:
                notes.insert(0, f"all {self.outside} events are outside the range")
            elif self.failed:
                notes.insert(0, f"none of the {self.seen} rows passes the cut {shown(cut, 200)}")
            cause = "; ".join(notes) or ("every list is empty" if self.seen else "it has no rows")
            kind = InputError if self.skipped else EmptySelection
            raise kind(f"the selection from {self.label} is empty: {cause}")
        for note in notes:
            warn(note)


@dataclass(frozen=True)
class Selection:
    """The expressions that the user asked for and, if only a range is wanted, which values lie in it."""

    names: tuple[str, ...]
    weight: str | None = None
    cut: str | None = None
    in_range: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        if not self.names:
            raise InputError("there are no columns to read")
        for text in self._texts:
            if not isinstance(text, str) or not text.strip():
                raise InputError(
                    f"a column, weight or cut must be a name or an expression, not {shown(text)}"
                )

    @property
    def _texts(self) -> list[str]:
        return [*self.names, *(text for text in (self.weight, self.cut) if text is not None)]

    def apply(self, table: DataTable, tally: Tally) -> Iterator[tuple[Columns, float]]:
        """Each block's selected values, and the fraction of the table that has been read."""
        tally.label = table.label
        with naming(table.label):
            nodes = self.parsed(table)
            wanted = dict.fromkeys(column for node in nodes.values() for column in stored_columns(node))
            for block in table.blocks(list(wanted)):
                yield self._select(nodes, block, table, tally), block.fraction_read
        tally.notes += table.notes

    def parsed(self, table: DataTable) -> dict[str, Node]:
        try:
            nodes = {text: parse(text, table.columns, table.notes) for text in self._texts}
        except InputError as error:
            raise InputError(f"{error}{table.doubt_about_names}") from None
        for name in self.names:
            if not any(stored_columns(nodes[name])):
                hint = "; by position the columns are col1, col2, ..." if "col1" in table.columns else ""
                raise InputError(f"{shown(name)} uses no column{hint}")
        return nodes

    def _select(self, nodes: dict[str, Node], block: Block, table: DataTable, tally: Tally) -> Columns:
        evaluate = Evaluation(block)
        results = {text: evaluate(node) for text, node in nodes.items()}
        counts = self._counts(results)
        events = spread(Values(np.arange(block.size)), counts)
        flat = {text: np.broadcast_to(spread(part, counts), events.shape) for text, part in results.items()}

        def place(row: int) -> str:
            return f"{table.row_word} {tally.seen + row if block.lines is None else block.lines[row]}"

        # A cut that meets an empty cell is neither passed nor failed.
        failed, passed = np.zeros(len(events), bool), np.ones(len(events), bool)
        if self.cut is not None:
            verdict = truth(flat[self.cut])
            failed, passed = verdict == 0, verdict == 1
        finite = functools.reduce(np.logical_and, map(np.isfinite, flat.values()))
        lost = np.unique(events[~(failed | finite)])
        blank = np.zeros(block.size, dtype=bool)
        for column, empty in block.empty.items():
            blank |= empty
            if empty[lost].any() and column.name not in tally.empty_columns:
                tally.empty_columns.append(column.name)
        unexplained = lost[~blank[lost] & ~evaluate.lacks_object[lost]]
        if len(unexplained):
            of_event = (events == unexplained[0]) & ~failed
            text = next(text for text, data in flat.items() if not np.isfinite(data[of_event]).all())
            fix = "x" if text == self.cut and not isinstance(nodes[text], Column) else text
            raise InputError(
                f"{shown(text)} meets NaN or infinity in {place(unexplained[0])}; "
                f"to leave such rows out, add isfinite({fix[:60]}) to the cut"
            )
        skipped = lost[blank[lost]]
        if len(skipped) and not tally.skipped:
            tally.first_skipped = f"{place(skipped[0])} of {table.label}"
        keep = _where(passed & finite)
        chunk = Columns(
            np.column_stack([flat[name][keep].astype(float, copy=False) for name in self.names]),
            None if self.weight is None else flat[self.weight][keep].astype(float),
            self.names,
            events[keep].astype(np.int64, copy=False) + tally.seen,
            len(skipped),
        )
        if self.in_range is not None:
            inside = self.in_range(chunk.values)
            tally.outside += int(np.count_nonzero(~inside))
            chunk = _subset(chunk, _where(inside))
        tally.seen += block.size
        tally.kept += len(chunk.rows)
        tally.failed += int(np.count_nonzero(failed))
        tally.skipped += len(skipped)
        tally.short += len(lost) - len(skipped)
        for text, cell in sorted(evaluate.near_misses):
            tally.notes.append(f"{shown(cell)} does not count as {shown(text)}")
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
