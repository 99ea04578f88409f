"""Measure one or two parameters from simulated pairs of features and parameters (αPDE).

  zfit-keys posterior simulation.root data.root --column m_reco --parameter m_true

--range takes the features first, then the parameters.
"""

from __future__ import annotations

import argparse
import functools
from dataclasses import replace

import numpy as np

from .._errors import about
from ..analysis.parameters import posterior
from .estimating import Input, Request, add_shape_arguments
from .output import add_output_arguments, check_outputs, print_json
from .reading import add_reading_arguments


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
    add("--weight", metavar="EXPR", help="the weights of SIMULATION")
    add("--cut", metavar="EXPR", help="a selection on both files")
    add_output_arguments(parser, "the posterior")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_outputs(args.plot)
    request = Request.of(args)
    with about("data"):
        observed = request.events(Input(args.data, None, args.cut))
    with about("simulation"):
        both = replace(request, columns=[*request.columns, *args.parameter])
        simulation = both.events(Input(args.simulation, args.weight, args.cut))
    options = dict(request.options)
    if len(options.get("bounds", ())) == len(request.columns):
        options["bounds"] = options["bounds"] + [None] * len(args.parameter)
    result = posterior(simulation, observed, list(range(-len(args.parameter), 0)), **options)
    if args.plot:
        from ..report import analyses

        analyses.draw_side_by_side(
            args.plot, result._caption(), functools.partial(analyses.plot_posterior, result)
        )
    if args.json:
        parameters = {
            name: {
                "maximum": peak,
                "interval_68": result.interval(parameter=axis),
                "interval_95": result.interval(0.95, axis),
            }
            for axis, (name, peak) in enumerate(zip(result.names, np.atleast_1d(result.maximum), strict=True))
        }
        print_json({"parameters": parameters, "entries": result._events})
    else:
        print(result, *[f"\nPlot: {args.plot}"] * bool(args.plot), sep="\n")
    return 0
