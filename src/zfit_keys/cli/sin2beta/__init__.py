"""Fit sin 2β with a kernel resolution and kernel templates.

With no DATA, a B-factory sample is simulated. Otherwise:

  zfit-keys sin2beta F.root:data --residuals F.root:control \\
      --signal F.root:signal --background F.root:background --mistag 0.2

Without --signal and --background, only Δt and the tag are fitted. The resolution and the templates are
profiled, so that the errors include the finite size of their samples.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ..._errors import InputError, whole_number
from ..._text import table, with_error
from ..options.plots import check_picture
from ..options.running import MOST_BOOTSTRAP_SAMPLES, MOST_TOYS, check_running, dask_client
from ..output import Document, check_outputs, fit_document, fit_status, print_json, print_sections
from .arguments import Setup, add_arguments, read_setup

if TYPE_CHECKING:
    from ...studies import Budget, FitResult, ToyStudy
    from .analysis import Analysis, Outcome

__all__ = ["add_arguments", "run"]

_EXACT = "With the templates taken as exact, and with statistical errors alone:"


def run(args: argparse.Namespace) -> int:
    _check(args)
    samples, setup = read_setup(args)

    # TensorFlow loads only now, so that a mistake is reported at once.
    from .analysis import RESOLUTIONS, Analysis

    analysis = Analysis(samples, setup)
    outcomes = {name: analysis.fit(name) for name in RESOLUTIONS}
    exact = outcomes["kernel"]
    result = exact.result if args.exact_templates or not exact.result.valid else analysis.profiled(exact)
    if args.plot:
        from .picture import draw

        draw(args, analysis, result, outcomes)
    budget, study = _many_fits(args, analysis, exact)
    plots = [args.plot] if args.plot else []
    if study and args.toy_table:
        study.save(args.toy_table)
    if study and study.summary and args.plot:
        from ...report import plot_pulls
        from ...report.style import panels_file

        plots.append(_pull_picture(args.plot))
        with panels_file(plots[-1], len(study.summary), "") as panels:
            for name, ax in zip(study.summary, panels, strict=True):
                plot_pulls(study, name, ax)
    if args.json:
        print_json(_document(args, analysis, result, outcomes, budget, study))
    else:
        pictures = f"Plots: {' '.join(plots)}" if plots else None
        comparison = _comparison(analysis, outcomes)
        tables = [comparison] if result is exact.result else [result, f"{_EXACT}\n{comparison}"]
        print_sections(_heading(args, analysis), *tables, budget, study, pictures)
    return fit_status(result)


def _check(args: argparse.Namespace) -> None:
    check_picture(args)
    check_running(args)
    for name, most in (("toys", MOST_TOYS), ("bootstrap", MOST_BOOTSTRAP_SAMPLES)):
        if getattr(args, name) is not None:
            whole_number(f"--{name}", getattr(args, name), 2, most)
    if (args.toy_table or args.checkpoint) and not args.toys:
        raise InputError("--toy-table and --checkpoint need --toys")
    if args.toy_table and Path(args.toy_table).suffix.lower() not in (".csv", ".root"):
        raise InputError("--toy-table must be a .csv or a .root file")
    pulls = _pull_picture(args.plot) if args.plot and args.toys else None
    outputs = [args.plot, pulls, args.toy_table, args.checkpoint]
    check_outputs(outputs, [args.data, args.residuals, args.signal, args.background])


def _pull_picture(plot: str) -> str:
    return str(Path(plot).with_stem(f"{Path(plot).stem}_pulls"))


def _many_fits(
    args: argparse.Namespace, analysis: Analysis, outcome: Outcome
) -> tuple[Budget | None, ToyStudy | None]:
    """The error budget and the toy study, each if it was asked for and the fit converged."""
    from ...studies import systematics, toys

    budget = study = None
    if not (outcome.result.valid and (args.bootstrap or args.toys)):
        return budget, study
    with dask_client(args.scheduler) as client:
        if args.toys:
            loss = analysis.loss_for_toys(outcome)
            study = toys(
                loss,
                args.toys,
                seed=args.seed,
                generator=analysis.generator(loss),
                workers=args.workers,
                client=client,
                checkpoint=args.checkpoint,
            )
        if args.bootstrap:
            budget = systematics(
                outcome.loss, args.bootstrap, seed=args.seed, workers=args.workers, client=client
            )
    return budget, study


def _document(
    args: argparse.Namespace,
    analysis: Analysis,
    result: FitResult,
    outcomes: dict[str, Outcome],
    budget: Budget | None,
    study: ToyStudy | None,
) -> Document:
    document = fit_document(result, budget)
    document["simulated"] = args.data is None
    document["blinded"] = analysis.setup.blinded
    document["entries"] = len(analysis.events)
    document["ranges"] = analysis.setup.ranges
    document["n_outside"] = len(analysis.samples.data) - len(analysis.events)
    document["comparison"] = {
        name: fit_document(outcome.result) for name, outcome in outcomes.items() if name != "kernel"
    }
    if study:
        document["toys"] = {**study.summary, "n": len(study), "failed": study.failed}
    return document


def _heading(args: argparse.Namespace, analysis: Analysis) -> str:
    setup = analysis.setup
    shown = [name for name in ("S", "tau", "mistag") if name not in setup.blinded]
    truth = ", ".join(f"{name} = {setup.values[name]:g}" for name in shown)
    source = f"Data: {args.data}" if args.data else f"SIMULATED B-factory sample (seed {args.seed}): {truth}"
    ranges = ", ".join(f"{name} {lo:g} to {hi:g}" for name, (lo, hi) in setup.ranges.items())
    return (
        f"{source}\n{len(analysis.events):,} events, {analysis.residual_shape.entries:,} residuals; {ranges}"
    )


def _marked(name: str, setup: Setup) -> str:
    return f"{name} (blind)" if name in setup.blinded else name


def _entry(outcome: Outcome, name: str) -> str:
    return with_error(outcome.result.values[name], outcome.result.errors[name])


def _comparison(analysis: Analysis, outcomes: dict[str, Outcome]) -> str:
    results = [outcome.result for outcome in outcomes.values()]
    setup = analysis.setup
    rows = [
        [_marked(name, setup), *(_entry(outcome, name) for outcome in outcomes.values())]
        for name in setup.floating
    ]
    converged = ["converged", *("yes" if result.valid else "NO" for result in results)]
    return table([["resolution", *outcomes], *rows, converged])
