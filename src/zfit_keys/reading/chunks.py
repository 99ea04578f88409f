"""A selection from many files, a piece at a time: in one process, or a file on each worker."""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

from .._errors import InputError, warn
from ..density.arrays import Array
from .formats import TextOptions, open_table
from .messages import listed
from .selection import Columns, Selection, Tally
from .sources import File, Source, copies, find_files


@dataclass
class FileChunks:
    """The pieces of one file. It pickles, and every iteration reads the file from its start.

    It gives no warnings and may give no piece. After an iteration, `tally` holds what `Chunks.report` needs.
    The pieces' `rows` count from the start of this file.
    """

    file: File
    selection: Selection
    options: TextOptions
    tally: Tally = field(default_factory=Tally)

    def __iter__(self) -> Iterator[Columns]:
        return (chunk for chunk, _ in self.with_progress() if len(chunk.rows))

    def with_progress(self) -> Iterator[tuple[Columns, float]]:
        """The empty pieces too, each with the fraction of the file that has been read."""
        self.tally = Tally()
        with open_table(self.file, self.options) as table:
            yield from self.selection.apply(table, self.tally)


class Chunks(Iterator[Columns]):
    """What `read_chunks` returns: an iterator which, once it has ended, can be looped over again."""

    def __init__(self, source: Source, selection: Selection, options: TextOptions, progress: bool) -> None:
        self._source = source
        self._selection = selection
        self._options = options
        self._progress = progress
        self._current: Generator[Columns, None, None] | None = None
        self._first_tally: Tally | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self._selection.names

    @property
    def weighted(self) -> bool:
        return self._selection.weight is not None

    def __iter__(self) -> Iterator[Columns]:
        if self._current is None or inspect.getgeneratorstate(self._current) == inspect.GEN_CLOSED:
            self._current = self.from_start()
        return self._current

    def __next__(self) -> Columns:
        if self._current is None:
            self._current = self.from_start()
        return next(self._current)

    def close(self) -> None:
        """End the pass that is under way, and close its file."""
        if self._current is not None:
            self._current.close()

    def __getstate__(self) -> dict[str, object]:
        """A copy starts from the beginning of the same files."""
        return {**self.__dict__, "_files": self._files, "_current": None}

    def within(self, in_range: Callable[[Array], Array]) -> Chunks:
        """Only the values that `in_range` accepts, with a warning about the rest."""
        return Chunks(
            self._source, replace(self._selection, in_range=in_range), self._options, self._progress
        )

    def parts(self) -> list[FileChunks]:
        """One for each file, in their order."""
        return [FileChunks(file, self._selection, self._options) for file in self._files]

    def report(self, tallies: Iterable[Tally]) -> None:
        """End a pass over all the parts: warn of rows left out (once), and refuse an empty selection."""
        total, first = Tally.total(list(tallies)), self._first_tally
        if first is None:
            total.report(self._selection.cut)
            self._first_tally = total
        elif (total.seen, total.kept) != (first.seen, first.kept):
            raise InputError(
                f"{total.label} changed between two readings: {first.kept:,} values were selected from "
                f"{first.seen:,} rows, and then {total.kept:,} from {total.seen:,}"
            )

    def from_start(self) -> Generator[Columns, None, None]:
        """A whole pass, whatever other passes are under way."""
        parts = self.parts()
        # One piece is held back, to carry the count of rows skipped in blocks that gave no values.
        held = None
        rows_before = skipped_before = 0
        with _progress_bar(len(parts), self._progress) as show:
            for number, part in enumerate(parts):
                for chunk, fraction in part.with_progress():
                    show(number + fraction)
                    if not len(chunk.rows):
                        continue
                    if held is not None:
                        skipped_before += held.skipped
                        yield held
                    held = replace(chunk, rows=chunk.rows + rows_before) if rows_before else chunk
                rows_before += part.tally.seen
        self.report(part.tally for part in parts)
        if held is not None:
            yield replace(held, skipped=sum(part.tally.skipped for part in parts) - skipped_before)

    @cached_property
    def _files(self) -> list[File]:
        files, repeated = distinct(find_files(self._source), self._options)
        if repeated:
            labels = listed(list(dict.fromkeys(file.label for file in repeated)))
            warn(f"a file that is listed more than once, under any name, is read only once: {labels}")
        if twins := copies(files):
            pairs = listed([f"{first.label} and {second.label}" for first, second in twins])
            warn(f"some files have the same content, so their events count twice: {pairs}")
        return files


def distinct(files: list[File], options: TextOptions) -> tuple[list[File], list[File]]:
    """The first mention of each table, and the later ones."""
    spellings = Counter(identity for identity, _ in {(file.identity, file.member) for file in files})
    first: dict[tuple[str, str | None], File] = {}
    repeated = []
    for file in files:
        member = file.member
        if spellings[file.identity] > 1:
            # `f.root`, `f.root:events` and `f.root:/events;1` may all be the same tree.
            with open_table(file, options) as table:
                member = table.member
        if (file.identity, member) in first:
            repeated.append(file)
        else:
            first[file.identity, member] = file
    return list(first.values()), repeated


@contextlib.contextmanager
def _progress_bar(files: int, wanted: bool) -> Iterator[Callable[[float], object]]:
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = "reading {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=files, delay=1, leave=False, file=sys.stderr, bar_format=layout) as bar:
        yield lambda done: bar.update(done - bar.n)
