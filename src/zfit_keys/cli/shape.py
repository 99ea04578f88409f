"""Estimate a shape from a file, check it, and save or export it.

  zfit-keys shape dimuons.csv --column M --range 60 120 --plot m.png --save m.keys --export m.cpp
  zfit-keys shape shapes.toml

FILE is a ROOT tree or histogram (FILE.root:NAME), a text table, a workbook, a Parquet or NumPy file,
a saved shape, or a TOML file that describes many shapes.
"""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import InputError, about, whole_number
from ..analysis.goodness import ks_test
from ..io.export import check_suffix
from ..io.export.languages import LANGUAGES
from ..io.reading import read_histogram
from .estimating import Input, Request, add_shape_arguments, check_saved_suffix, is_saved
from .output import add_output_arguments, check_outputs, print_json
from .reading import add_reading_arguments
from .shape_file import Job, read_jobs

_OUTPUTS = ("plot", "save", "export", "export_method", "points", "bins", "total", "ks_toys")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="+", metavar="FILE", help="one or more; wildcards are expanded")
    add_shape_arguments(parser)
    add("--weight", metavar="EXPR", help="the events' weights")
    add("--cut", metavar="EXPR", help="a selection, such as 'abs(eta) < 2.4 && pt > 20'")
    add("--exact", action="store_true", help="sum over all events instead of reading a table")
    add(
        "--ks-toys",
        type=int,
        metavar="N",
        help="the most toys that calibrate the KS test (default: 99, or 19 for more columns)",
    )
    add_output_arguments(parser, "the shape beside its sample")
    add("--save", metavar="FILE.keys", help="a file for zk.load and the other commands")
    add = parser.add_argument_group("export").add_argument
    add(
        "--export",
        action="append",
        metavar="FILE",
        help=".c, .cpp, .f90, .f, .py, .root, or .json for pyhf; repeatable",
    )
    add("--export-method", choices=("table", "linear", "exact"), help="for source code (default: table)")
    add("--points", type=int, metavar="N", help="for linear interpolation, which it implies (default: 300)")
    add("--bins", type=int, metavar="N", help="along each axis of a histogram")
    add("--total", type=float, metavar="X", help="a histogram's content (default: the sum of weights)")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    request, outputs = Request.of(args), {name: getattr(args, name) for name in _OUTPUTS}
    request = replace(request, options={**request.options, "exact": True}) if args.exact else request
    if Path(args.file[0]).suffix.lower() != ".toml":
        document, text = _make(Job(request, [Input(args.file, args.weight, args.cut)], **outputs))
        print_json(document) if args.json else print(text)
        return 0
    given = [*outputs.values(), args.weight, args.cut]
    if args.file[1:] or request.columns or request.options or any(value is not None for value in given):
        raise InputError(
            "a TOML file says everything about its shapes: give no further file or option but --json"
        )
    documents = {}
    for name, job in read_jobs(args.file[0], request.reading).items():
        try:
            with about(f"shape {name}"):
                documents[name], text = _make(job())
            if not args.json:
                print(f"{name}: {text}\n")
        except InputError as error:
            documents[name] = {"error": str(error)}
            print("zfit-keys: error:", " ".join(str(error).splitlines()), file=sys.stderr)
    failed = [name for name, document in documents.items() if "error" in document]
    if args.json:
        print_json({"shapes": documents, "failed": failed})
    else:
        print(f"{len(documents) - len(failed)} of {len(documents)} shapes were made")
    return 2 if failed else 0


def _make(job: Job) -> tuple[dict[str, Any], str]:
    exports = job.export or []
    check_outputs(job.plot, job.save, *exports, inputs=[own.file for own in job.inputs])
    for path in exports:
        check_suffix(path)
    check_saved_suffix(job.save)
    whole_number("--ks-toys", job.ks_toys or 0)
    first = job.inputs[0].file
    if is_saved(first) and (job.request.options or job.request.columns):
        raise InputError(
            "a saved shape keeps its columns, range and smoothing: estimate it again from its sample"
        )
    if job.request.columns and not is_saved(first) and read_histogram(first) is not None:
        raise InputError("a histogram has no columns to choose from")
    sources = any(check_suffix(path) in LANGUAGES for path in exports)
    if job.points is not None and not (sources and job.export_method in (None, "linear")):
        raise InputError("--points is for source code with linear interpolation; a histogram takes --bins")
    shape = job.request.shape(*job.inputs)
    written = []
    if job.save:
        shape.save(job.save)
        written.append(f"Saved: {job.save}")
    method = job.export_method or ("linear" if job.points is not None else None)
    for path in exports:
        name = shape.export(
            path, method, points=300 if job.points is None else job.points, bins=job.bins, total=job.total
        )
        written.append(f"Exported: {name} in {path}")
    test = ks_test(shape, toys=job.ks_toys)
    if job.plot:
        from ..report.shapes import draw_report

        draw_report(job.plot, shape, test)
        written.append(f"Plot: {job.plot}")
    facts = (
        "entries",
        "n_outside",
        "sum_of_weights",
        "effective_size",
        "names",
        "bounds",
        "boundary",
        "bandwidth",
        "rho",
        "notes",
    )
    document = {name: getattr(shape, name) for name in facts}
    document["widths"] = shape._per_axis(shape._width_ranges())
    document["ks"] = {
        name: getattr(test, name) for name in ("statistic", "pvalue", "calibrated_pvalue", "toys")
    }
    document["ks"]["note"] = "pvalue flatters an estimate tested on its own sample: use calibrated_pvalue"
    return document, "\n\n".join([repr(shape), repr(test), *["\n".join(written)] * bool(written)])
