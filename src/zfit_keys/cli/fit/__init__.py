"""Fit the yields of named templates to a data file.

  zfit-keys fit data.root --column M --range 60 120 \\
      --template signal=simulation.root --shift signal --background exponential

A template is a sample, a ROOT histogram or a saved shape. The templates are profiled, so that the errors
and the intervals include their finite size.
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from ..._errors import InputError, about, warn, whole_number
from ..options.plots import add_output_arguments, check_picture, plot_options
from ..options.reading import AddCut, add_reading_arguments
from ..options.running import MOST_BOOTSTRAP_SAMPLES, add_running_arguments, check_running, dask_client
from ..options.shapes import add_shape_arguments, shape_request
from ..output import (
    check_outputs,
    fit_status,
    print_json,
    print_sections,
)
from .channels import check_disjoint, check_selections, data_of, selections
from .components import add_model_arguments, read_components, template_files
from .variations import add_variation_arguments, sample_files

if TYPE_CHECKING:
    from ...inference.result import FitResult
    from .model import TemplateFit

# Of each template, if they cannot be profiled.
_USUAL_SAMPLES = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="the events to fit, or a ROOT histogram of them")
    add_shape_arguments(parser)
    add("--weight", "--weights", metavar="EXPR", help="the weights of DATA")
    add("--cut", action=AddCut, metavar="EXPR", help="a selection on DATA alone")
    add_model_arguments(parser)
    add_variation_arguments(parser)
    add = parser.add_argument_group("template errors").add_argument
    add("--exact-templates", action="store_true", help="take the templates as exact, and do not profile them")
    add("--bootstrap", type=int, metavar="N", help="also refit with N bootstrap samples of each template")
    add("--seed", type=int, default=1, help="for those samples (default: 1)")
    add_output_arguments(parser, "the components and the pulls")
    add_running_arguments(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_picture(args)
    if args.impacts_plot:
        check_picture(argparse.Namespace(**{**vars(args), "plot": args.impacts_plot}))
    channels, files = selections(args), [*args.data, *template_files(args).values(), *sample_files(args)]
    check_outputs(
        [args.plot, args.impacts_plot], [channel.file(file) for channel in channels for file in files]
    )
    check_running(args)
    if args.bootstrap:
        whole_number("--bootstrap", args.bootstrap, 2, MOST_BOOTSTRAP_SAMPLES)
    request = shape_request(args)
    components = read_components(args, request)
    request = request.with_columns_of(components.first)
    if args.plot:
        # Labels that do not match the columns are refused before the fit.
        plot_options(args, request.columns)
    data = []
    for channel in channels:
        with about(channel.subject("data")):
            source = channel.of(args.data, args.weight, args.cut)
            data.append(data_of(request, source, components.bounds, components.first))
    check_disjoint(request, args, channels)
    check_selections(request.columns, channels)

    # TensorFlow loads only now, so that most mistakes are reported at once.
    from ...inference.result import fitted_of
    from ...inference.toys.running import Running
    from ...studies.budget import budget_of
    from . import findings
    from .model import TemplateFit

    with dask_client(args.scheduler) as client:
        fit = TemplateFit(components, request.columns, data, client, args.exact_templates)
        if args.impacts:
            fit.exact().place(args.impacts)
        exact = fit.run(fit.exact())
        result, samples = _profiled(args, fit, exact)
        picture = findings.draw(args, result, fit) if args.plot else None
        budget = None
        if exact.valid and result.valid and samples:
            nominal, running = fitted_of(exact).solution, Running(args.workers, client)
            budget = budget_of(nominal, nominal.row, samples, "bootstrap", True, args.seed, running)
    found = findings.Findings.of(result, budget, args.impacts)
    if args.impacts_plot and found.impacts:
        findings.draw_impacts(args, found.impacts)
    elif args.impacts_plot and result.valid:
        warn("there is no picture of the impacts, because no parameter is constrained")
    if args.json:
        print_json({**found.document(), "entries": fit.entries, "range": components.bounds})
    else:
        sizes = ", ".join(
            f"{name} {sum(shape.entries for shape in components.shapes(name)):,}" for name in components.names
        )
        print_sections(f"{fit.entries:,} events; templates: {sizes}", *found.sections(), plot=picture)
    return fit_status(result)


def _profiled(args: argparse.Namespace, fit: TemplateFit, exact: FitResult) -> tuple[FitResult, int | None]:
    """The result to report, and the number of bootstrap samples."""
    if args.exact_templates or not exact.valid:
        return exact, args.bootstrap
    try:
        likelihood = fit.profiled()
    except InputError as error:
        reason = str(error).partition(". Name it in")[0]
        samples = _USUAL_SAMPLES if args.bootstrap is None else args.bootstrap
        warn(
            f"{reason}. So the templates are taken as exact"
            + ", and their errors come from refits" * bool(samples)
        )
        return exact, samples
    return fit.run(likelihood), args.bootstrap
