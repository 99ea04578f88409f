"""How every command turns files into an estimate, or into events."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .._errors import InputError, positive_number, warn
from ..analysis.loading import load
from ..density.containers import check_names
from ..density.settings import Options
from ..estimates.estimate import Estimate
from ..estimates.estimation import estimate
from ..reading import Chunks, Columns, read_chunks
from ..reading.formats import TextOptions
from ..reading.reader import count_events, read_histogram
from ..reading.selection import concatenate
from ..reading.sources import Source, find_files, is_url, source_texts


@dataclass(frozen=True)
class Input:
    """Files and a selection. With a cross-section, events weigh that over the number generated."""

    file: Source
    weight: str | None = None
    cut: str | None = None
    cross_section: float | None = None
    generated: float | None = None


@dataclass(frozen=True)
class ShapeRequest:
    """Columns, and the keywords for `estimate` and for `read`."""

    columns: Sequence[str] = ()
    options: Options = field(default_factory=Options)
    text: TextOptions = field(default_factory=TextOptions)

    def shape(self, *inputs: Input) -> Estimate:
        """From samples, a ROOT histogram or a saved shape."""
        first = inputs[0]
        if is_saved(first.file):
            _only_the_file(inputs, "a saved shape")
            return self._saved(source_texts(first.file)[0])
        if (histogram := read_histogram(first.file)) is not None:
            _only_the_file(inputs, "a histogram")
            return estimate(histogram, **self.options)
        if len(inputs) > 1:
            _check_repeats(inputs)
        chunks = (chunk for source in inputs for chunk in self._scaled_chunks(source, len(inputs) > 1))
        return estimate(concatenate(list(chunks)) if self.options.get("exact") else chunks, **self.options)

    def with_columns_of(self, shape: Estimate) -> ShapeRequest:
        """A saved shape knows its columns, so the user need not name them."""
        return replace(self, columns=self.columns or shape.names or ())

    def chunks(self, source: Input) -> Chunks:
        return read_chunks(
            source.file, self._columns(), source.weight, source.cut, **vars(self.text), progress=True
        )

    def events(self, source: Input) -> Columns:
        return concatenate(list(self.chunks(source)))

    def _saved(self, path: str) -> Estimate:
        if is_url(path):
            with find_files(path)[0].local_path() as copy:
                shape = load(copy)
        else:
            shape = load(path)
        if not isinstance(shape, Estimate):
            raise InputError(f"{path} holds a discriminant or an efficiency, not a shape")
        bounds = self.options.get("bounds")
        if bounds is not None and not np.array_equal(
            np.ravel(np.array(bounds, object)), np.ravel(shape.bounds)
        ):
            raise InputError(f"{path} keeps its range, {shape.bounds}: for another, estimate it again")
        if unused := sorted(self.options.keys() - {"bounds"}):
            warn(f"{path} keeps its own smoothing, so {' and '.join(unused)} cannot apply to it")
        if self.columns:
            check_names(shape.names, self.columns, f"the columns of {path}", "those given")
        return shape

    def _columns(self) -> Sequence[str]:
        if not self.columns:
            raise InputError("no column was given: name it with --column")
        return self.columns

    def _scaled_chunks(self, source: Input, needs_weights: bool) -> Iterator[Columns]:
        factor = self._event_weight(source)
        for chunk in self.chunks(source):
            if needs_weights or factor != 1:
                weights = np.ones(len(chunk.values)) if chunk.weights is None else chunk.weights
                chunk = replace(chunk, weights=factor * weights)
            yield chunk

    def _event_weight(self, source: Input) -> float:
        if source.cross_section is None:
            if source.generated is not None:
                raise InputError("`generated` needs a `cross_section`")
            return 1.0
        generated = source.generated
        if generated is None:
            generated = count_events(source.file, self._columns()[0], source.weight, self.text)
        return positive_number("cross_section", source.cross_section) / positive_number(
            "generated", generated
        )


def is_saved(file: Source) -> bool:
    files = source_texts(file)
    return len(files) == 1 and Path(files[0]).suffix.lower() == ".keys"


def holds_events(file: Source) -> bool:
    return not is_saved(file) and read_histogram(file) is None


def check_saved_suffix(path: str | None) -> None:
    if path and not is_saved(path):
        raise InputError(f"cannot save to {path}: the commands know a saved file by its suffix, .keys")


def _only_the_file(inputs: Sequence[Input], what: str) -> None:
    if list(inputs) != [Input(inputs[0].file)]:
        raise InputError(f"{what} takes no weight, cut, cross-section or further input")


def _check_repeats(inputs: Sequence[Input]) -> None:
    """Inputs may share a file if their cuts or weights differ. Otherwise its events count twice."""
    seen: set[tuple[str | None, ...]] = set()
    for source in inputs:
        uses = {
            (file.identity, file.member, source.cut, source.weight): file.label
            for file in find_files(source.file)
        }
        if repeated := [label for use, label in uses.items() if use in seen]:
            warn(f"{repeated[0]} is in two inputs with the same cut, so its events count twice")
        seen |= uses.keys()
