"""The options that describe the model of `zfit-keys fit`, and the templates that they name."""

from __future__ import annotations

import argparse
import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, about, unknown, warn
from ...density.domain import box
from ...density.typing import Interval
from ...estimates.estimate import Estimate
from ...reading import Columns
from ...reading.sources import find_files, is_url
from ..inputs import ShapeRequest, holds_events, is_saved
from ..options.shapes import given_ranges
from .channels import ChannelSelection, selections
from .variations import VariationInput, read_variation, stated_variations

_REPEATABLE = (
    ("--template", "NAME=FILE", "a component, whose yield is n_NAME"),
    ("--template-cut", "NAME=EXPR", "a selection on its sample"),
    ("--template-weight", "NAME=EXPR", "the weights of its sample"),
    ("--template-column", "NAME=EXPR", "its column, if not that of DATA"),
    ("--shift", "NAME", "let a template move along the first column"),
    ("--scale", "NAME", "let it stretch about its mean"),
    ("--smear", "NAME", "convolve it with a Gaussian of floating width"),
    ("--channel", "NAME[=EXPR]", "a channel: a selection on all samples, or what {channel} means in files"),
)


class Background(NamedTuple):
    """An exponential or a polynomial, and the order of the latter."""

    form: str
    order: int


class TemplateInput(NamedTuple):
    """`events` are those of the estimate, if it has variations and was made from events."""

    shape: Estimate
    variations: list[VariationInput]
    events: Columns | None


@dataclass(frozen=True)
class Components:
    """The templates of each channel by name, the fit range, and what may change about each."""

    channels: dict[ChannelSelection, dict[str, TemplateInput]]
    bounds: list[Interval]
    shifted: Collection[str]
    scaled: Collection[str]
    smeared: Collection[str]
    background: Background | None

    @property
    def names(self) -> list[str]:
        return list(next(iter(self.channels.values())))

    @property
    def first(self) -> Estimate:
        return self.shapes(self.names[0])[0]

    def shapes(self, name: str) -> list[Estimate]:
        """One for each channel."""
        return [templates[name].shape for templates in self.channels.values()]


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model", "All but --background may be repeated.").add_argument
    for flag, metavar, meaning in _REPEATABLE:
        flags = [flag, "--template-weights"] if flag == "--template-weight" else [flag]
        add(*flags, action="append", default=[], metavar=metavar, help=meaning)
    add(
        "--background",
        metavar="FORM",
        help="'exponential', or 'polynomial:N' for a Chebyshev series of order N",
    )


def template_files(args: argparse.Namespace) -> dict[str, str]:
    files = _one_each("--template", args.template)
    if not files:
        raise InputError("there is nothing to fit with: give --template NAME=FILE")
    return files


def read_components(args: argparse.Namespace, request: ShapeRequest) -> Components:
    """The fit range is the one given, or else the first saved shape's."""
    files, background = template_files(args), _background(args.background)
    cuts = _one_each("--template-cut", args.template_cut, files)
    weights = _one_each("--template-weight", args.template_weight, files)
    columns = _by_name("--template-column", args.template_column, files)
    _check_known([*args.shift, *args.scale, *args.smear], files)
    stated, bounds = stated_variations(args, files), _finite(given_ranges(args))
    channels: dict[ChannelSelection, dict[str, TemplateInput]] = {channel: {} for channel in selections(args)}
    for name, channel in itertools.product(
        sorted(files, key=lambda name: not is_saved(files[name])), channels
    ):
        options = request.options.copy()
        if is_saved(files[name]):
            # It need only cover the fit range.
            options.pop("bounds", None)
        elif bounds:
            options["bounds"] = bounds
        else:
            raise InputError("the fit range is missing: give --range LO HI")
        reading = replace(request, columns=columns.get(name, request.columns), options=options)
        source = channel.of([files[name]], weights.get(name), cuts.get(name))
        with about(channel.subject(f"template {name}")):
            shape = reading.shape(source)
            variations = [read_variation(entry, reading, source, channel.file) for entry in stated[name]]
            events = reading.events(source) if variations and holds_events(source.file) else None
            channels[channel][name] = TemplateInput(shape, variations, events)
            covered = box(shape.bounds, shape.ndim)
            bounds = bounds or _finite(covered)
            if not _covers(covered, bounds):
                raise InputError(f"its bounds, {covered}, do not cover the fit range, {bounds}")
    if background and (len(bounds) > 1 or "background" in files):
        raise InputError("--background needs a fit of one column, and no template called background")
    if args.smear and len(bounds) > 1:
        raise InputError("--smear needs a fit of one column")
    _check_independent(args, files, cuts)
    in_order = {channel: {name: found[name] for name in files} for channel, found in channels.items()}
    return Components(in_order, bounds, args.shift, args.scale, args.smear, background)


def _check_independent(args: argparse.Namespace, files: dict[str, str], cuts: dict[str, str]) -> None:
    channel = selections(args)[0]
    with about("data"):
        fitted = _local_tables(list(map(channel.file, args.data)))
    for name, file in files.items():
        if (
            cuts.get(name) == args.cut
            and not args.template_column
            and _local_tables([channel.file(file)]) & fitted
        ):
            warn(f"template {name} is made of the same events as the data, which the errors do not allow for")


def _local_tables(sources: Sequence[str]) -> set[tuple[str, str | None]]:
    """Asking a server for every file once more would take too long."""
    return {(file.identity, file.member) for text in sources if not is_url(text) for file in find_files(text)}


def _finite(bounds: list[Interval]) -> list[Interval]:
    if not np.isfinite(bounds).all():
        raise InputError("a fit needs a finite --range")
    return box(bounds, len(bounds)) if bounds else []


def _covers(outer: Sequence[Interval], inner: Sequence[Interval]) -> bool:
    if len(outer) != len(inner):
        return False
    return all(wide[0] <= lo and hi <= wide[1] for wide, (lo, hi) in zip(outer, inner, strict=True))


def _check_known(names: Sequence[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise unknown("template", name, known)


def _by_name(option: str, entries: Sequence[str], known: Collection[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in entries:
        name, _, value = entry.partition("=")
        if not (re.fullmatch(r"[\w.+-]+", name) and value):
            raise InputError(f"{option} needs a name, an equals sign and a value, not {entry!r}")
        found.setdefault(name, []).append(value)
    if known is not None:
        _check_known(list(found), known)
    return found


def _one_each(option: str, entries: Sequence[str], known: Collection[str] | None = None) -> dict[str, str]:
    found = _by_name(option, entries, known)
    for name, values in found.items():
        if len(values) > 1:
            raise InputError(f"{option} was given twice for {name}")
    return {name: values[0] for name, values in found.items()}


def _background(text: str | None) -> Background | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"exponential|polynomial(?::(\d))?", text)):
        raise InputError(
            f"--background must be 'exponential' or 'polynomial:N' with N from 0 to 9, not {text!r}"
        )
    return Background(text.partition(":")[0], int(match[1] or 1))
