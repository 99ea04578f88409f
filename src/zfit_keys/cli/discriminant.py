"""Build the discriminant D = f_s / (f_s + f_b), and score a third file with it.

  zfit-keys discriminant signal.xlsx background.xlsx data.xlsx --column pt eta --html report.html

A workbook is copied with one more column, D. From other files, a CSV table of the columns and D is written.
"""

from __future__ import annotations

import argparse
import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._errors import InputError, about, positive_number, warn
from .._files import replacing
from ..analysis.discriminant import Discriminant
from ..analysis.roc import ROC
from ..density.arrays import Array
from ..density.settings import MOST_DIMENSIONS
from ..reading import Columns
from ..reading.formats import TextOptions
from ..reading.reader import column_names
from ..reading.sources import find_files
from ..storage.export import check_suffix
from ..storage.export.languages import LANGUAGES
from .inputs import Input, check_saved_suffix, holds_events
from .options.plots import add_output_arguments, check_picture, figure_title, plot_options, side_options
from .options.reading import add_reading_arguments
from .options.shapes import ROLES, add_pair_arguments, add_pair_files, pair_of_shapes, shape_request
from .output import Document, check_outputs, print_json, print_sections


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_pair_files(parser)
    add_pair_arguments(parser)
    add = parser.add_argument
    add("data", nargs="?", metavar="DATA", help="events to score; no cut applies to them")
    add(
        "--output", metavar="FILE", help="the scored copy of DATA (default: its name with _D, in this folder)"
    )
    add("--html", metavar="FILE", help="a page with the distributions, the ROC curve and a slider on the cut")
    add("--prior", type=float, default=0.5, metavar="X", help="the share of signal in D (default: 0.5)")
    for role in ROLES:
        meaning = f"the page's expected {role} (default: the sum of weights)"
        add(f"--n-{role}", type=float, metavar="N", help=meaning)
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


def run(args: argparse.Namespace) -> int:
    output, request = _output(args), shape_request(args)
    _check(args, output)
    if not request.columns and holds_events(args.signal):
        request = replace(request, columns=_shared_columns(args, request.text))
    signal, background = pair_of_shapes(args, request, args.signal, args.background)
    discriminant = Discriminant(signal, background, args.prior)
    document: Document = {"columns": signal.names}
    document["entries"] = {"signal": signal.entries, "background": background.entries}
    written = []
    if output:
        with about("data"):
            events = request.with_columns_of(signal).events(Input(args.data))
            _write_scores(args.data, output, events, discriminant(events))
        document |= {"scored": len(events.rows), "skipped": events.skipped, "output": output}
        written.append(f"D for {len(events.rows):,} events: {output}")
    if args.save:
        discriminant.save(args.save)
        written.append(f"Saved: {args.save}")
    for path in args.export:
        written.append(f"Function {discriminant.export(path)} ({Path(path).suffix}): {path}")
    roc = discriminant.roc()
    if args.html:
        from ..report.page import write_page

        yields = args.n_signal or signal.sum_of_weights, args.n_background or background.sum_of_weights
        files = Path(args.signal.partition("?")[0]).name, Path(args.background.partition("?")[0]).name
        write_page(args.html, discriminant, yields, files)
        written.append(f"Page: {args.html}")
    if args.plot:
        _draw(args, discriminant, roc)
        written.append(f"Plot: {args.plot}")
    if args.json:
        print_json({**document, "auc": roc.auc})
    else:
        area = f"Area under the ROC curve, each event left out: {roc.auc:.4f}"
        print_sections(discriminant, "\n".join([area, *written]))
    return 0


def _check(args: argparse.Namespace, output: str | None) -> None:
    check_picture(args)
    outputs = [args.plot, output, args.html, args.save, *args.export]
    check_outputs(outputs, [args.signal, args.background, args.data])
    for path in args.export:
        check_suffix(path, LANGUAGES)
    check_saved_suffix(args.save)
    for count in (args.n_signal, args.n_background):
        if count is not None:
            positive_number("an expected count", count)


def _shared_columns(args: argparse.Namespace, text: TextOptions) -> list[str]:
    files = [file for file in (args.signal, args.background, args.data) if file]
    first, *others = (column_names(file, text) for file in files)
    expressions = [text.casefold() for text in (args.signal_weight, args.background_weight) if text]
    weights = {word for expression in expressions for word in (expression, *re.findall(r"\w+", expression))}
    shared = set.intersection(*({name.casefold() for name in names} for names in others)) - weights
    columns = [name for name in first if name.casefold() in shared]
    if not 0 < len(columns) <= MOST_DIMENSIONS:
        raise InputError(f"the files share {len(columns)} columns: choose one to six with --column")
    warn(f"no --column was given, so all that the files share are used: {', '.join(columns)}")
    return columns


def _output(args: argparse.Namespace) -> str | None:
    if args.data is None:
        if args.output is not None:
            raise InputError("--output needs DATA to score")
        return None
    file = find_files(args.data)[0]
    name = Path(file.label)
    ending = name.suffix if file.format == "Excel" else ".csv"
    output = args.output or f"{name.stem}_D{ending}"
    if Path(output).suffix.lower() not in (ending.lower(), ".csv"):
        raise InputError(
            f"cannot write {output}: use the suffix {' or '.join(dict.fromkeys((ending, '.csv')))}"
        )
    return str(output)


def _write_scores(data: str, output: str, events: Columns, scores: Array) -> None:
    if Path(output).suffix.lower() != ".csv":
        from ..reading.formats.excel_copy import copy_with_column

        copy_with_column(data, output, events.rows, scores)
        return
    # A spreadsheet would run a heading such as -x or =x as a formula.
    names = [f"'{name}" if name.lstrip().startswith(tuple("=+-@")) else name for name in events.names]
    values = np.column_stack([events.values, scores]).tolist()
    with replacing(output) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["row", *names, "D"])
        writer.writerows([row, *cells] for row, cells in zip(events.rows.tolist(), values, strict=True))


def _draw(args: argparse.Namespace, discriminant: Discriminant, roc: ROC) -> None:
    from ..report import plot_roc, plot_scores
    from ..report.style import panels_file

    title = figure_title(args, "Training events, each scored without itself")
    with panels_file(args.plot, 2, title) as (left, right):
        plot_scores(discriminant, left, **plot_options(args))
        plot_roc(roc, right, **side_options(args))
