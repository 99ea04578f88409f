"""Fit the yields of named templates to a data file.

  zfit-keys fit data.root --column M --range 60 120 \\
      --template signal=simulation.root --shift signal --background exponential

A template is a sample, a ROOT histogram or a saved shape. Each yield gets a statistical error, and the
error that comes from the finite size of the templates.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, about, unknown
from .._text import with_error
from ..density.base import Estimate
from ..density.domain import make_axes
from ..density.sample import as_sample
from .estimating import Input, Request, add_shape_arguments, is_saved
from .output import add_output_arguments, check_outputs, fit_document, fit_status, print_json
from .reading import add_reading_arguments
from .studies import add_running_arguments, check_counts, running_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="the events to fit")
    add_shape_arguments(parser)
    add("--weight", metavar="EXPR", help="the weights of DATA")
    add("--cut", metavar="EXPR", help="a selection on DATA alone")
    add_output_arguments(parser, "the components and the pulls")
    add = parser.add_argument_group("model", "All but --background may be repeated.").add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--template", **many, metavar="NAME=FILE", help="a component, whose yield is n_NAME")
    add("--template-cut", **many, metavar="NAME=EXPR", help="a selection on its sample")
    add("--template-weight", **many, metavar="NAME=EXPR", help="the weights of its sample")
    add("--template-column", **many, metavar="NAME=EXPR", help="its column, if not that of DATA")
    add("--shift", **many, metavar="NAME", help="let a template move along the first column")
    add("--scale", **many, metavar="NAME", help="let it stretch about its mean")
    add(
        "--background",
        metavar="FORM",
        help="'exponential', or 'polynomial:N' for a Chebyshev series of order N",
    )
    group = parser.add_argument_group("template errors")
    group.add_argument(
        "--bootstrap",
        type=int,
        default=50,
        metavar="N",
        help="samples of each template; 0 for none (default: 50)",
    )
    group.add_argument("--seed", type=int, default=1, help="for those samples (default: 1)")
    add_running_arguments(group)
    add_reading_arguments(parser)


def _by_name(
    option: str, entries: Sequence[str], known: Any = None, repeats: bool = False
) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in entries:
        name, _, value = entry.partition("=")
        if not (re.fullmatch(r"[\w.+-]+", name) and value):
            raise InputError(f"{option} needs a name, an equals sign and a value, not {entry!r}")
        if known is not None and name not in known:
            raise unknown("template", name, known)
        if name in found and not repeats:
            raise InputError(f"{option} was given twice for {name}")
        found.setdefault(name, []).append(value)
    return found


def _background(text: str | None) -> tuple[str, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"exponential|polynomial(?::(\d))?", text)):
        raise InputError(
            f"--background must be 'exponential' or 'polynomial:N' with N from 0 to 9, not {text!r}"
        )
    return text.partition(":")[0], int(match[1] or 1)


def _templates(args: argparse.Namespace, request: Request) -> tuple[dict[str, Estimate], Any]:
    """The estimates, and the fit's bounds: those given, or else a saved shape's."""
    files = _by_name("--template", args.template)
    if not files:
        raise InputError("there is nothing to fit with: give --template NAME=FILE")
    cuts, weights = (
        _by_name(f"--template-{kind}", getattr(args, f"template_{kind}"), files) for kind in ("cut", "weight")
    )
    columns = _by_name("--template-column", args.template_column, files, repeats=True)
    for name in {*args.shift, *args.scale} - set(files):
        raise unknown("template", name, files)
    shapes, bounds = {}, request.options.get("bounds")
    for name in sorted(files, key=lambda name: not is_saved(files[name])):
        if bounds is None and not is_saved(files[name]):
            raise InputError("the fit range is missing: give --range LO HI")
        # A saved shape need only cover the fit range.
        options = {**request.options, "bounds": None if is_saved(files[name]) else bounds}
        own = replace(request, columns=columns.get(name, request.columns), options=options)
        with about(f"template {name}"):
            shapes[name] = own.shape(
                Input(files[name], weights.get(name, [None])[0], cuts.get(name, [None])[0])
            )
            covered = np.reshape(shapes[name].bounds, (-1, 2))
            bounds = bounds or covered.tolist()
            if len(covered) != len(bounds) or ((covered - bounds) * (1, -1) > 0).any():
                raise InputError(f"its bounds, {covered.tolist()}, do not cover the fit range, {bounds}")
    return {name: shapes[name] for name in files}, bounds


def run(args: argparse.Namespace) -> int:
    check_outputs(args.plot)
    check_counts(args, **({"bootstrap": 2} if args.bootstrap else {}))
    request, background = Request.of(args), _background(args.background)
    if not np.isfinite(request.options.get("bounds", 0)).all():
        raise InputError("a fit needs a finite --range")
    shapes, bounds = _templates(args, request)
    if not np.isfinite(bounds).all():
        raise InputError("a fit needs a finite --range")
    if background and (len(bounds) > 1 or "background" in shapes):
        raise InputError("--background needs a fit of one column, and no template called background")
    first = next(iter(shapes.values()))
    request = replace(request, columns=request.columns or first.names or ())
    with about("data"):
        domain = replace(first._settings, axes=make_axes(bounds, "none", len(bounds)))
        events = request.events(Input(args.data, args.weight, args.cut), domain, least=1)

    from ..studies import fit, systematics
    from ..studies.template_fit import template_loss

    loss, parts = template_loss(as_sample(events), bounds, shapes, args.shift, args.scale, background)
    result, budget = fit(loss), None
    if args.plot:
        from ..report.figures import literal
        from ..report.template_fit import draw

        shown = [
            f"{literal(name)}: {with_error(result.values[f'n_{name}'], result.errors[f'n_{name}'])}"
            for name in parts
        ]
        draw(
            args.plot,
            loss.data[0],
            parts,
            events.names,
            "     ".join(["NOT CONVERGED"] * (not result.valid) + shown),
        )
    if result.valid and args.bootstrap:
        with running_options(args) as options:
            budget = systematics(loss, args.bootstrap, **options)
    if args.json:
        print_json({**fit_document(result, budget), "entries": len(events.values), "range": bounds})
    else:
        sizes = ", ".join(f"{name} {shape.entries:,}" for name, shape in shapes.items())
        print(f"{len(events.values):,} events; templates: {sizes}\n\n{budget or result}")
        if args.plot:
            print(f"\nPlot: {args.plot}")
    return fit_status(result)
