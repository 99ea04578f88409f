"""Measure one or two parameters from simulated pairs of features and parameters (αPDE).

  zfit-keys posterior simulation.root data.root --column m_reco --parameter m_true

--range takes the features first, then the parameters.
"""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np

from .._errors import about
from ..analysis.posterior import posterior
from ..analysis.posterior_result import Posterior, events_used
from .inputs import Input
from .options.plots import add_output_arguments, check_picture, figure_title, plot_options
from .options.reading import AddCut, add_reading_arguments
from .options.shapes import add_shape_arguments, given_ranges, shape_request
from .output import Document, check_outputs, print_json, print_sections


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("simulation", metavar="SIMULATION", help="events with their features and true parameters")
    add("data", metavar="DATA", help="the observed events")
    add_shape_arguments(parser)
    add(
        "--parameter",
        nargs="+",
        action="extend",
        required=True,
        metavar="EXPR",
        help="one or two columns of SIMULATION",
    )
    add("--weight", "--weights", metavar="EXPR", help="the weights of SIMULATION")
    add("--cut", action=AddCut, metavar="EXPR", help="a selection on both files")
    add_output_arguments(parser, "the posterior")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_picture(args)
    check_outputs([args.plot], [args.simulation, args.data])
    request = shape_request(args)
    with about("data"):
        observed = request.events(Input(args.data, None, args.cut))
    with about("simulation"):
        both = replace(request, columns=[*request.columns, *args.parameter])
        simulation = both.events(Input(args.simulation, args.weight, args.cut))
    if len(ranges := given_ranges(args)) == len(request.columns):
        request.options["bounds"] = [*ranges, *(None for _ in args.parameter)]
    result = posterior(simulation, observed, list(range(-len(args.parameter), 0)), **request.options)
    if args.plot:
        _draw(args, result)
    if args.json:
        print_json(_document(result))
    else:
        print_sections(result, plot=args.plot)
    return 0


def _draw(args: argparse.Namespace, result: Posterior) -> None:
    from ..report import plot_posterior
    from ..report.style import panels_file

    title = figure_title(args, f"Posterior from {events_used(result):,} events, statistical errors only")
    with panels_file(args.plot, 1, title) as (ax,):
        plot_posterior(result, ax, **plot_options(args, result.names))


def _document(result: Posterior) -> Document:
    parameters = {
        name: {
            "maximum": peak,
            "interval_68": result.interval(parameter=axis),
            "interval_95": result.interval(0.95, axis),
        }
        for axis, (name, peak) in enumerate(zip(result.names, np.atleast_1d(result.maximum), strict=True))
    }
    return {"parameters": parameters, "entries": events_used(result)}
