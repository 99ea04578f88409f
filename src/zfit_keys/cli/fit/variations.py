"""The options of `zfit-keys fit` that vary templates, and the samples that they name."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

from ..._errors import InputError, about, unknown
from ...estimates.estimate import Estimate
from ...reading import Columns
from ..inputs import Input, ShapeRequest, holds_events

_KINDS = {
    "weights": "expressions for each event's whole weight at -1 and +1",
    "samples": "files that are read like the template's",
    "rate": "factors on the yield",
}
_MIRRORED = "mirror"


class Stated(NamedTuple):
    """One variation of one template, as on the command line. A side that is None is mirrored."""

    kind: str
    parameter: str
    sides: tuple[str | None, str | None]
    changes_rate: bool


class VariationInput(NamedTuple):
    """The arguments of `Variation`."""

    parameter: str
    samples: tuple[Columns | Estimate | None, Columns | Estimate | None] | None
    rate: bool | tuple[float | None, float | None]


def add_variation_arguments(parser: argparse.ArgumentParser) -> None:
    text = (
        "NAMES is a template, or several with commas between them. PARAMETER gets a unit constraint. "
        f"DOWN or UP may be '{_MIRRORED}'. All but --impacts and its picture may be repeated."
    )
    add = parser.add_argument_group("variations", text).add_argument
    for kind, meaning in _KINDS.items():
        metavar = ("NAMES", "PARAMETER", "DOWN", "UP")
        add(f"--vary-{kind}", nargs=4, action="append", default=[], metavar=metavar, help=meaning)
    add(
        "--shape-only",
        action="append",
        default=[],
        metavar="PARAMETER",
        help="its weights or samples keep the yields",
    )
    add("--impacts", metavar="NAME", help="print the pulls, and the impacts on this parameter")
    add("--impacts-plot", metavar="FILE", help="draw them")


def stated_variations(args: argparse.Namespace, templates: Collection[str]) -> dict[str, list[Stated]]:
    found: dict[str, list[Stated]] = {name: [] for name in templates}
    taken = {f"{prefix}_{name}" for prefix in ("n", "shift", "scale", "smear") for name in templates}
    if args.background:
        taken |= {"n_background", "slope", *(f"c{order}" for order in range(10))}
    for kind in _KINDS:
        for names, parameter, *sides in getattr(args, f"vary_{kind}"):
            if not re.fullmatch(r"[A-Za-z_]\w*", parameter):
                raise InputError(f"a parameter's name has letters, digits and underscores, not {parameter!r}")
            if parameter in taken:
                raise InputError(
                    f"the fit has a parameter {parameter} already: give the variation another name"
                )
            down, up = (None if side == _MIRRORED else side for side in sides)
            for name in names.split(","):
                if name not in templates:
                    raise unknown("template", name, templates)
                if any((kind, parameter) == earlier[:2] for earlier in found[name]):
                    raise InputError(f"--vary-{kind} was given twice for {name} and {parameter}")
                found[name].append(Stated(kind, parameter, (down, up), parameter not in args.shape_only))
    known = {entry.parameter for entries in found.values() for entry in entries}
    if strangers := [name for name in args.shape_only if name not in known]:
        raise unknown("varied parameter", strangers[0], sorted(known))
    if args.impacts_plot and not args.impacts:
        raise InputError("--impacts-plot needs --impacts NAME")
    return found


def sample_files(args: argparse.Namespace) -> list[str]:
    return [file for entry in args.vary_samples for file in entry[2:] if file != _MIRRORED]


def read_variation(
    stated: Stated, request: ShapeRequest, nominal: Input, in_channel: Callable[[str], str]
) -> VariationInput:
    """Weights become samples of the same events, which a variation recognises as such."""

    def sample(side: str | None) -> Columns | Estimate | None:
        if side is None:
            return None
        source = (
            replace(nominal, weight=side)
            if stated.kind == "weights"
            else replace(nominal, file=in_channel(side))
        )
        return request.events(source) if holds_events(source.file) else request.shape(source)

    down, up = stated.sides
    with about(f"--vary-{stated.kind} {stated.parameter}"):
        if stated.kind == "rate":
            return VariationInput(stated.parameter, None, (_factor(down), _factor(up)))
        return VariationInput(stated.parameter, (sample(down), sample(up)), stated.changes_rate)


def _factor(text: str | None) -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        raise InputError(f"a rate is a number such as 1.05, not {text!r}") from None
