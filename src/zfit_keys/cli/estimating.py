"""How every command turns a file into an estimate: the options, and the call."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, positive_number, warn
from ..density.base import Estimate
from ..density.domain import BOUNDARIES
from ..density.estimation import estimate
from ..density.kernels import BUILT_IN
from ..density.rules import RULES
from ..density.sample import check_names, report_outside
from ..density.walls import contains
from ..io.reading import count_events, read, read_chunks, read_histogram
from ..io.saving import load
from ..io.selection import Columns
from .reading import reading_options


@dataclass(frozen=True)
class Input:
    """Files and a selection. With a cross-section, events weigh that over the number generated."""

    file: Any
    weight: str | None = None
    cut: str | None = None
    cross_section: float | None = None
    generated: float | None = None


@dataclass(frozen=True)
class Request:
    """Columns, and keywords for `estimate` and `read`."""

    columns: Sequence[str] = ()
    options: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, args: argparse.Namespace) -> Request:
        options = {name: getattr(args, name) for name in ("rho", "kernel", "bandwidth", "boundary")}
        options["bounds"] = None if args.range is None else pairs(args.range)
        options["constraints"] = args.constraint and [(row[:-1], row[-1]) for row in args.constraint]
        for name in ("bandwidth", "boundary"):
            options[name] = options[name] and (options[name] if len(options[name]) > 1 else options[name][0])
        chosen = {name: value for name, value in options.items() if value is not None}
        return cls(args.column or (), chosen, reading_options(args))

    def shape(self, *inputs: Input) -> Estimate:
        """From samples, a ROOT histogram or a saved shape."""
        first = inputs[0]
        if is_saved(first.file):
            _only_the_file(inputs, "a saved shape")
            return self._saved(first.file if isinstance(first.file, str) else first.file[0])
        if (histogram := read_histogram(first.file)) is not None:
            _only_the_file(inputs, "a histogram")
            return estimate(histogram, **self.options)
        chunks = (chunk for own in inputs for chunk in self._chunks(own, len(inputs) > 1))
        if not self.options.get("exact"):
            return estimate(chunks, **self.options)
        parts = list(chunks)
        weights = None if parts[0].weights is None else np.concatenate([part.weights for part in parts])  # type: ignore[misc]
        return estimate(
            replace(parts[0], values=np.concatenate([p.values for p in parts]), weights=weights),
            **self.options,
        )

    def events(self, source: Input, domain: Any = None, least: int = 0) -> Columns:
        """A whole sample; only what lies in the axes and walls of `domain`, with a warning about the rest."""
        found = read(source.file, self._columns(), source.weight, source.cut, **self.reading)
        if domain is None:
            return found
        if len(found.names) != len(domain.axes):
            raise InputError(f"there are {len(found.names)} column(s) for {len(domain.axes)} dimension(s)")
        inside = contains(domain.axes, domain.walls, found.values)
        weights = None if found.weights is None else found.weights[inside]
        if inside.sum() < least:
            raise InputError(f"all {len(inside)} events are outside the range")
        if weights is not None and not weights.sum() > 0:
            raise InputError(f"the sum of the weights must be positive, but is {weights.sum():g}")
        report_outside(inside.sum(), (~inside).sum())
        return replace(found, values=found.values[inside], weights=weights, rows=found.rows[inside])

    def _saved(self, path: str) -> Estimate:
        shape = load(path)
        if not isinstance(shape, Estimate):
            raise InputError(f"{path} holds a discriminant, not a shape")
        bounds = self.options.get("bounds")
        if bounds is not None and not np.array_equal(np.ravel(bounds), np.ravel(shape.bounds)):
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

    def _chunks(self, source: Input, weighted: bool) -> Iterator[Columns]:
        factor = 1.0
        if source.cross_section is not None:
            generated = source.generated
            if generated is None:
                generated = count_events(source.file, self._columns()[0], source.weight, **self.reading)
            factor = positive_number("cross_section", source.cross_section) / positive_number(
                "generated", generated
            )
        elif source.generated is not None:
            raise InputError("`generated` needs a `cross_section`")
        for chunk in read_chunks(source.file, self._columns(), source.weight, source.cut, **self.reading):
            own = np.ones(len(chunk.values)) if chunk.weights is None else chunk.weights
            yield replace(chunk, weights=factor * own) if weighted or factor != 1 else chunk


def is_saved(file: Any) -> bool:
    files = [file] if isinstance(file, str) else file
    return len(files) == 1 and Path(files[0]).suffix.lower() == ".keys"


def check_saved_suffix(path: str | None) -> None:
    if path and not is_saved(path):
        raise InputError(f"cannot save to {path}: the commands know a saved file by its suffix, .keys")


def _only_the_file(inputs: Sequence[Input], what: str) -> None:
    if list(inputs) != [Input(inputs[0].file)]:
        raise InputError(f"{what} takes no weight, cut, cross-section or further input")


def pairs(numbers: Sequence[float]) -> list[tuple[float, float]]:
    if len(numbers) % 2:
        raise InputError(f"--range needs LO and HI for each column, not {len(numbers)} number(s)")
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _rule_or_width(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def add_shape_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument
    add("--column", **several, metavar="EXPR", help="a column or an expression; several for more dimensions")
    add(
        "--range",
        **several,
        type=float,
        metavar="LO HI",
        help="the bounds of each column; inf is an open side",
    )
    add = parser.add_argument_group("smoothing").add_argument
    add(
        "--bandwidth",
        **several,
        type=_rule_or_width,
        metavar="RULE",
        help=f"{', '.join(RULES)}, or widths (default: auto)",
    )
    add("--rho", type=float, metavar="X", help="a factor on every width (default: 1)")
    add(
        "--boundary",
        **several,
        metavar="NAME",
        help=f"{', '.join(BOUNDARIES)}; for each side, or each column",
    )
    add("--kernel", metavar="NAME", help=", ".join(BUILT_IN))
    add(
        "--constraint",
        nargs="+",
        action="append",
        type=float,
        metavar="C",
        help="a linear boundary: 1 -1 0 is x - y <= 0",
    )
