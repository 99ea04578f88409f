"""Estimate a shape from a file, check it, and save or export it.

  zfit-keys shape dimuons.csv --column M --range 60 120 --plot m.png --save m.keys --export m.cpp
  zfit-keys shape shapes.toml

FILE is a ROOT tree or histogram (FILE.root:NAME), a text table, a workbook, a Parquet, Feather, HDF5
or NumPy file, a saved shape, or a TOML file that describes many shapes. It may be a URL.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from ..._errors import InputError, about
from ..inputs import Input
from ..options.plots import add_output_arguments
from ..options.reading import AddCut, add_reading_arguments
from ..options.shapes import add_shape_arguments, shape_request
from ..output import BAD_INPUT, Document, complain, print_json
from .job import OUTPUTS, Job
from .toml_file import read_jobs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="+", metavar="FILE", help="one or more; wildcards are expanded")
    add_shape_arguments(parser)
    add("--weight", "--weights", metavar="EXPR", help="the events' weights")
    add("--cut", action=AddCut, metavar="EXPR", help="a selection, such as 'abs(eta) < 2.4 && pt > 20'")
    add("--exact", action="store_true", help="sum over all events instead of reading a table")
    add(
        "--ks-toys",
        type=int,
        metavar="N",
        help="the most toys that calibrate the KS test (default: 99, or 19 for more columns)",
    )
    add("--save", metavar="FILE.keys", help="a file for zk.load and the other commands")
    add_output_arguments(parser, "the shape beside its sample", bins_flag=False)
    add = parser.add_argument_group("export").add_argument
    add(
        "--export",
        action="append",
        metavar="FILE",
        help=".c, .cpp, .f90, .f, .py, .root, or .json for pyhf; repeatable",
    )
    add("--export-method", choices=("table", "linear", "exact"), help="for source code (default: table)")
    add("--points", type=int, metavar="N", help="for linear interpolation, which it implies (default: 300)")
    add("--bins", type=int, metavar="N", help="along each axis of a histogram or, without one, of the plot")
    add("--total", type=float, metavar="X", help="a histogram's content (default: the sum of weights)")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    request = shape_request(args)
    if args.exact:
        request.options["exact"] = True
    if Path(args.file[0]).suffix.lower() != ".toml":
        document, text = Job(request, [Input(args.file, args.weight, args.cut)], args).run()
        if args.json:
            print_json(document)
        else:
            print(text)
        return 0
    given = [getattr(args, name) for name in (*OUTPUTS, "weight", "cut")]
    if args.file[1:] or request.columns or request.options or any(value is not None for value in given):
        raise InputError(
            "a TOML file says everything about its shapes: give no further file or option but --json"
        )
    documents: dict[str, Document] = {}
    for name, make_job in read_jobs(args.file[0], request.text).items():
        try:
            with about(f"shape {name}"):
                documents[name], text = make_job().run()
            if not args.json:
                print(f"{name}: {text}\n")
        except InputError as error:
            documents[name] = {"error": str(error)}
            complain("error", error)
    failed = [name for name, document in documents.items() if "error" in document]
    if args.json:
        print_json({"shapes": documents, "failed": failed})
    else:
        print(f"{len(documents) - len(failed)} of {len(documents)} shapes were made")
    return BAD_INPUT if failed else 0
