"""Build the discriminant D = f_s / (f_s + f_b), and score a third file with it.

  zfit-keys discriminant signal.xlsx background.xlsx data.xlsx --column pt eta --html report.html

A workbook is copied with one more column, D. From other files, a CSV table of the columns and D is written.
"""

from __future__ import annotations

import argparse
import functools
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, about, positive_number, warn
from .._files import replacing
from ..analysis.discriminant import Discriminant
from ..density.settings import MOST_DIMENSIONS
from ..io.export import check_suffix
from ..io.export.languages import LANGUAGES
from ..io.reading import column_names, read_histogram
from ..io.sources import find_files
from .estimating import Input, Request, check_saved_suffix, is_saved
from .output import add_output_arguments, check_outputs, print_json
from .pairs import ROLES, add_pair_arguments, pair_of_shapes
from .reading import add_reading_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_pair_arguments(parser)
    add = parser.add_argument
    add("data", nargs="?", metavar="DATA", help="events to score; no cut applies to them")
    add(
        "--output", metavar="FILE", help="the scored copy of DATA (default: its name with _D, in this folder)"
    )
    add("--html", metavar="FILE", help="a page with the distributions, the ROC curve and a slider on the cut")
    add("--prior", type=float, default=0.5, metavar="X", help="the share of signal in D (default: 0.5)")
    for role in ROLES:
        add(
            f"--n-{role}",
            type=float,
            metavar="N",
            help=f"the page's expected {role} (default: the sum of weights)",
        )
    add("--save", metavar="FILE.keys", help="a file for zk.load")
    add(
        "--export",
        action="append",
        default=[],
        metavar="FILE",
        help="D as .c, .cpp, .f90, .f or .py; repeatable",
    )
    add_output_arguments(parser, "the distributions of D and the ROC curve")
    add_reading_arguments(parser)


def _shared_columns(args: argparse.Namespace, request: Request) -> list[str]:
    files = [own for own in (args.signal, args.background, args.data) if own]
    first, *others = (column_names(file, **request.reading) for file in files)
    expressions = [own.casefold() for own in (args.signal_weight, args.background_weight) if own]
    weights = {word for own in expressions for word in (own, *re.findall(r"\w+", own))}
    shared = set.intersection(*({name.casefold() for name in own} for own in others)) - weights
    columns = [name for name in first if name.casefold() in shared]
    if not 0 < len(columns) <= MOST_DIMENSIONS:
        raise InputError(f"the files share {len(columns)} columns: choose one to six with --column")
    warn(f"no --column was given, so all that the files share are used: {', '.join(columns)}")
    return columns


def _output(args: argparse.Namespace) -> str | None:
    if not args.data:
        if args.output:
            raise InputError("--output needs DATA to score")
        return None
    file = find_files(args.data)[0]
    own = file.path.suffix if file.format == "Excel" else ".csv"
    output = args.output or f"{file.path.stem}_D{own}"
    if Path(output).suffix.lower() not in (own.lower(), ".csv"):
        raise InputError(f"cannot write {output}: use the suffix {' or '.join(dict.fromkeys((own, '.csv')))}")
    return str(output)


def _write_scores(data: str, output: str, events: Any, scores: Any) -> None:
    if Path(output).suffix.lower() != ".csv":
        from ..io.workbook_copy import copy_with_column

        copy_with_column(data, output, events.rows, scores)
        return
    import csv

    with replacing(output) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        # A spreadsheet would run a heading such as -x or =x as a formula.
        names = ["'" * (name.lstrip()[:1] in "=+-@") + name for name in events.names]
        writer = csv.writer(file)
        writer.writerow(["row", *names, "D"])
        writer.writerows(
            [row, *rest]
            for row, rest in zip(
                events.rows.tolist(), np.column_stack([events.values, scores]).tolist(), strict=True
            )
        )


def run(args: argparse.Namespace) -> int:
    output, request = _output(args), Request.of(args)
    inputs = [own for own in (args.signal, args.background, args.data) if own]
    check_outputs(args.plot, output, args.html, args.save, *args.export, inputs=inputs)
    for path in args.export:
        check_suffix(path, LANGUAGES)
    check_saved_suffix(args.save)
    if not request.columns and not is_saved(args.signal) and read_histogram(args.signal) is None:
        request = replace(request, columns=_shared_columns(args, request))
    given = [
        None if own is None else positive_number("an expected count", own)
        for own in (args.n_signal, args.n_background)
    ]
    shapes = pair_of_shapes(args, request)
    discriminant, written = Discriminant(*shapes, args.prior), {}
    document: dict[str, Any] = {
        "columns": shapes[0].names,
        "entries": dict(zip(ROLES, (own.entries for own in shapes), strict=True)),
    }
    if output:
        with about("data"):
            events = replace(request, columns=request.columns or shapes[0].names or ()).events(
                Input(args.data)
            )
            _write_scores(args.data, output, events, discriminant(events))
        document |= {"scored": len(events.rows), "skipped": events.skipped, "output": output}
        written[f"D for {len(events.rows):,} events"] = output
    if args.save:
        discriminant.save(args.save)
        written["Saved"] = args.save
    written |= {f"Function {discriminant.export(path)} ({Path(path).suffix})": path for path in args.export}
    roc = discriminant.roc()
    if args.html:
        from ..report.page import write_page

        signal, background = (own or shape.sum_of_weights for own, shape in zip(given, shapes, strict=True))
        write_page(
            args.html,
            discriminant,
            (signal, background),
            (Path(args.signal).name, Path(args.background).name),
        )
        written["Page"] = args.html
    if args.plot:
        from ..report import analyses

        panels = (
            functools.partial(analyses.plot_scores, discriminant),
            functools.partial(analyses.plot_roc, roc),
        )
        analyses.draw_side_by_side(args.plot, "Training events, each left out", *panels)
        written["Plot"] = args.plot
    if args.json:
        print_json({**document, "auc": roc.auc})
    else:
        print(f"{discriminant}\n\nArea under the ROC curve, each event left out: {roc.auc:.4f}")
        print(*(f"{what}: {path}" for what, path in written.items()), sep="\n")
    return 0
