"""Events that arrive in chunks, summarised in bounded memory: in this process, or a file on each worker."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sized
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import InputError
from ...reading import Chunks, FileChunks, Tally
from .datasets import CELLS, Dataset, InMemory, Level
from .events import Events, Points, Totals
from .fit_range import FitRange, report_left_out
from .summary import Summary

if TYPE_CHECKING:
    from distributed import Client

# Up to this many events are kept as they are, and fitted like an array.
_MOST_KEPT = 2**20


class Digest:
    """What is left of some chunks: their events while those are few, and else a summary."""

    def __init__(self, fit_range: FitRange) -> None:
        self.range = fit_range
        self.totals, self.offered = Totals(), 0
        self.kept: list[Events] = []
        self.summary: Summary | None = None

    def add(self, chunk: object) -> None:
        events = self.range.read(chunk)
        selected = self.range.select(events)
        if len(selected.values) < len(events.values):
            self.range.refuse_undefined(events)
        self.offered += len(events.values)
        self.totals = self.totals.merged(Totals.of(selected))
        # A generator may fill the same array again for its next chunk.
        self.kept.append(selected if self._is_summarised() else selected.copied())
        self._summarise()

    def merge(self, other: Digest) -> None:
        self.offered += other.offered
        self.totals = self.totals.merged(other.totals)
        self.kept += other.kept
        if other.summary is not None:
            self._include(other.summary)
        self._summarise()

    def _is_summarised(self) -> bool:
        norm = self.range.norm
        return self.totals.entries > _MOST_KEPT and norm.shape[1] == 1 and bool(np.isfinite(norm).all())

    def _summarise(self) -> None:
        if not self._is_summarised():
            return
        lo, hi = float(self.range.norm.min()), float(self.range.norm.max())
        events, self.kept = Events.joined(self.kept, 1), []
        self._include(Summary.of(events.values[:, 0], events.weights, lo, hi, CELLS[-1]))

    def _include(self, summary: Summary) -> None:
        self.summary = summary if self.summary is None else self.summary.merged(summary)


class Streamed:
    """A summary of more events than are kept, and where to read them again if that is possible."""

    is_stream = True
    levels = tuple(Level(cells) for cells in CELLS)

    def __init__(
        self, summary: Summary, totals: Totals, fit_range: FitRange, source: Iterable[object]
    ) -> None:
        self.totals, self._summary, self._range = totals, summary, fit_range
        self._source = source if isinstance(source, Chunks | list) else None

    def points(self, level: int) -> Points:
        return self._summary.points(self.levels[level].cells, self.totals.is_weighted)

    def chunks(self) -> Iterator[Events] | None:
        if self._source is None:
            return None
        return (self._range.select(self._range.read(chunk)) for chunk in _from_start(self._source))


def read_stream(source: Iterable[object], fit_range: FitRange, client: Client | None = None) -> Dataset:
    """Go through the chunks once. With a client, each worker goes through some of the files."""
    if client is None:
        digest = _digest(_from_start(source), fit_range)
    elif isinstance(source, Chunks):
        digest = _on_cluster(source, fit_range, client)
    else:
        raise InputError("a Dask client needs the result of read_chunks, whose files the workers read")
    if not digest.offered:
        raise InputError("there are no events in the chunks: an iterator can be used only once")
    report_left_out(digest.offered, digest.totals.entries)
    if digest.summary is None:
        return InMemory(Events.joined(digest.kept, len(fit_range.names)))
    return Streamed(digest.summary, digest.totals, fit_range, source)


def _from_start(source: Iterable[object]) -> Iterable[object]:
    return source.from_start() if isinstance(source, Chunks) else source


def _digest(chunks: Iterable[object], fit_range: FitRange) -> Digest:
    digest = Digest(fit_range)
    for chunk in chunks:
        if not (isinstance(chunk, Sized) and len(chunk) == 0):
            digest.add(chunk)
    return digest


def _digest_file(part: FileChunks, fit_range: FitRange) -> tuple[Digest, Tally]:
    return _digest(part, fit_range), part.tally


def _on_cluster(source: Chunks, fit_range: FitRange, client: Client) -> Digest:
    futures = [client.submit(_digest_file, part, fit_range, pure=False) for part in source.parts()]
    digest, tallies = Digest(fit_range), []
    try:
        # In the order of the files, so that the sums do not depend on which worker was quickest.
        for future in futures:
            part, tally = future.result()
            future.release()
            digest.merge(part)
            tallies.append(tally)
    finally:
        client.cancel(futures)
    source.report(tallies)
    return digest
