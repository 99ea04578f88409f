"""Fit sin 2β with a kernel resolution and kernel templates.

With no DATA, a B-factory sample is simulated. Otherwise:

  zfit-keys sin2beta F.root:data --residuals F.root:control \\
      --signal F.root:signal --background F.root:background --mistag 0.2

Without --signal and --background, only Δt and the tag are fitted.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._errors import InputError, about, finite_number, unknown, warn
from .._text import table, with_error
from ..density.domain import make_axes
from ..density.ranges import apparent_range
from ..io.reading import read
from .output import add_output_arguments, check_outputs, fit_document, fit_status, print_json
from .reading import add_reading_arguments, reading_options
from .studies import add_running_arguments, check_counts, running_options

_PHYSICS = {
    "S": (0.7, "the coefficient of the sine"),
    "C": (0.0, "the coefficient of the cosine"),
    "tau": (1.517, "the lifetime in ps"),
    "dm": (0.5065, "the mass difference in 1/ps"),
    "mistag": (None, "the probability of a wrong tag (default: 0.2 in the simulation, else 0)"),
    "delta_mistag": (0.0, "its difference between B0 and anti-B0"),
}
_NEED_TEMPLATES = ("n_signal", "n_background", "mass_shift", "mass_scale")
_PARAMETERS = (*_PHYSICS, "resolution_bias", "resolution_scale", *_NEED_TEMPLATES)
_RESOLUTIONS = {"kernel": "kernel", "single Gaussian": "single", "double Gaussian": "double"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="?", metavar="DATA", help="the events to fit, such as FILE.root:TREE")
    add("--residuals", metavar="FILE", help="a control sample of reconstructed minus true Δt")
    add("--signal", metavar="FILE", help="a sample of signal masses")
    add("--background", metavar="FILE", help="a sample of background Δt and mass")
    add("--cut", metavar="EXPR", help="a selection on DATA")
    add("--seed", type=int, default=1, help="for everything random (default: 1)")
    add_output_arguments(parser, "the fit", "sin2beta.png")
    add(
        "--no-plot",
        dest="plot",
        action="store_const",
        const=None,
        default=argparse.SUPPRESS,
        help="draw nothing",
    )

    add = parser.add_argument_group(
        "columns and ranges", "A range defaults to what the sample spans."
    ).add_argument
    for name in ("dt", "tag", "mass", "residual"):
        add(f"--{name}", default=name, metavar="EXPR", help=f"(default: {name})")
        if name != "tag":
            add(f"--{name}-range", type=float, nargs=2, metavar=("LO", "HI"))

    add = parser.add_argument_group(
        "model", "A value is fixed, or the start if the parameter floats."
    ).add_argument
    for name, (default, meaning) in _PHYSICS.items():
        text = meaning if default is None else f"{meaning} (default: {default:g})"
        add(f"--{name.replace('_', '-')}", type=float, default=default, metavar="X", help=text)
    names = {"action": "extend", "type": lambda text: text.split(","), "default": [], "metavar": "NAME,..."}
    add("--float", **names, help=f"float these besides S, tau and the yields: {', '.join(_PARAMETERS)}")  # type: ignore[arg-type]
    add("--fix", **names, help="fix these; NAME=VALUE also sets the value")  # type: ignore[arg-type]
    add("--one-sided", action="store_true", help="the true decay time is never negative (hadron collider)")

    group = parser.add_argument_group("many fits")
    add = group.add_argument
    add(
        "--bootstrap",
        type=int,
        metavar="N",
        help="template errors, from N bootstrap samples of each template",
    )
    add("--toys", type=int, metavar="N", help="generate N toys from the fitted model, and fit each")
    add("--toy-table", metavar="FILE", help="write every toy's result (.csv or .root)")
    add("--checkpoint", metavar="FILE", help="keep finished toys here, and continue from them")
    add_running_arguments(group)
    add_reading_arguments(parser)


def _read(args: argparse.Namespace) -> dict[str, Any]:
    if args.data is None:
        if args.residuals or args.signal or args.background or args.cut:
            raise InputError("the DATA to fit are missing; give no file at all for a simulation")
        return {}
    if not args.residuals:
        raise InputError("--residuals is missing: the resolution is estimated from that control sample")
    if bool(args.signal) != bool(args.background):
        raise InputError("--signal and --background go together")
    options = reading_options(args)
    columns = [args.dt, args.tag] + [args.mass] * bool(args.signal)
    samples = {
        "data": read(args.data, columns, cut=args.cut, **options).values,
        "residuals": read(args.residuals, args.residual, **options).values[:, 0],
    }
    if args.signal:
        samples["signal"] = read(args.signal, args.mass, **options).values[:, 0]
        samples["background"] = read(args.background, [args.dt, args.mass], **options).values
    return samples


def _parameters(args: argparse.Namespace, templates: bool) -> tuple[dict[str, float], list[str]]:
    if args.mistag is None and args.data:
        warn("no --mistag was given, so every tag is taken as right")
    values = {name: getattr(args, name) for name in _PHYSICS}
    values["mistag"] = (0.0 if args.data else 0.2) if args.mistag is None else args.mistag
    fixed = {name: text for name, _, text in (entry.partition("=") for entry in args.fix)}
    for name in (*args.float, *fixed):
        if name not in _PARAMETERS:
            raise unknown("parameter", name, _PARAMETERS)
        if name in _NEED_TEMPLATES and not templates:
            raise InputError(f"{name} needs --signal and --background")
    for name, text in fixed.items():
        if text or name.startswith("n_"):
            try:
                values[name] = float(text)
            except ValueError as error:
                raise InputError(f"--fix {name}=VALUE needs a number, not {text!r}") from error
    floating = ["S", "tau", *_NEED_TEMPLATES[: 2 * templates], *args.float]
    checked = {name: finite_number(name, value) for name, value in values.items()}
    return checked, [name for name in _PARAMETERS if name in floating and name not in fixed]


def _ranges(args: argparse.Namespace, samples: Any, defaults: Any) -> dict[str, tuple[float, float]]:
    columns = {"dt": samples.data[:, 0], "residual": samples.residuals}
    if samples.signal is not None:
        columns["mass"] = samples.data[:, 2]
    ranges = {}
    for name, values in columns.items():
        limits = (
            getattr(args, f"{name}_range") or defaults.get(name) or apparent_range(values, f"column {name!r}")
        )
        with about(f"--{name}-range"):
            (axis,) = make_axes(limits, "none", 1)
            ranges[name] = finite_number("LO", axis.lo), finite_number("HI", axis.hi)
    return ranges


def _studies(args: argparse.Namespace, analysis: Any, outcome: Any) -> tuple[Any, Any]:
    """The error budget and the toy study, each if it was asked for and the fit converged."""
    from ..studies import systematics, toys

    budget = study = None
    if outcome.result.valid and (args.bootstrap or args.toys):
        with running_options(args) as options:
            if args.toys:
                generator = analysis.generator(outcome.loss)
                study = toys(
                    outcome.loss, args.toys, generator=generator, checkpoint=args.checkpoint, **options
                )
            if args.bootstrap:
                budget = systematics(outcome.loss, args.bootstrap, **options)
    if study and args.toy_table:
        study.save(args.toy_table)
    if study and study.summary and args.plot:
        from ..report.studies import draw_all_pulls

        draw_all_pulls(_pull_picture(args.plot), study)
    return budget, study


def _pull_picture(plot: str) -> Path:
    return Path(plot).with_stem(f"{Path(plot).stem}_pulls")


def run(args: argparse.Namespace) -> int:
    check_outputs(args.plot, args.toy_table, args.checkpoint)
    check_counts(args, toys=2, bootstrap=2)
    if (args.toy_table or args.checkpoint) and not args.toys:
        raise InputError("--toy-table and --checkpoint need --toys")
    if args.toy_table and Path(args.toy_table).suffix.lower() not in (".csv", ".root"):
        raise InputError("--toy-table must be a .csv or a .root file")
    files = _read(args)
    values, floating = _parameters(args, templates=not files or "signal" in files)
    if args.one_sided and not files:
        raise InputError("--one-sided needs DATA")

    from ..studies import b_factory
    from ..studies.sin2beta import Analysis, Outcome, Setup

    samples = b_factory.Samples(**files) if files else b_factory.simulate(args.seed, values)
    ranges = _ranges(args, samples, {} if files else b_factory.RANGES)
    analysis = Analysis(samples, Setup(ranges, values, floating, args.one_sided))
    outcomes = {name: Outcome.of(analysis, kind) for name, kind in _RESOLUTIONS.items()}
    result = outcomes["kernel"].result
    if args.plot:
        from ..report.sin2beta import draw

        shown = [f"{n} = {with_error(result.values[n], result.errors[n])}" for n in floating if n in _PHYSICS]
        title = ["Simulation"] * (not files) + ["NOT CONVERGED"] * (not result.valid) + shown
        draw(args.plot, analysis, outcomes, "     ".join(title))

    budget, study = _studies(args, analysis, outcomes["kernel"])
    if args.json:
        document = fit_document(result, budget)
        document |= {"simulated": not files, "entries": len(analysis.events), "ranges": ranges}
        document["n_outside"] = len(samples.data) - len(analysis.events)
        document["comparison"] = {name: fit_document(outcomes[name].result) for name in list(outcomes)[1:]}
        if study:
            document["toys"] = {**study.summary, "n": len(study), "failed": study.failed}
        print_json(document)
        return fit_status(result)
    _print(args, analysis, outcomes)
    for extra in filter(None, (budget, study)):
        print(f"\n{extra}")
    if args.plot:
        print(f"\nPlots: {args.plot}", *([_pull_picture(args.plot)] if study and study.summary else []))
    return fit_status(result)


def _print(args: argparse.Namespace, analysis: Any, outcomes: dict[str, Any]) -> None:
    setup = analysis.setup
    truth = ", ".join(f"{name} = {setup.values[name]:g}" for name in ("S", "tau", "mistag"))
    print(f"Data: {args.data}" if args.data else f"SIMULATED B-factory sample (seed {args.seed}): {truth}")
    ranges = ", ".join(f"{name} {lo:g} to {hi:g}" for name, (lo, hi) in setup.ranges.items())
    print(f"{len(analysis.events):,} events, {analysis.residual_shape.entries:,} residuals; {ranges}\n")
    results = [outcome.result for outcome in outcomes.values()]
    rows = [[name, *(with_error(r.values[name], r.errors[name]) for r in results)] for name in setup.floating]
    converged = ["converged", *("yes" if result.valid else "NO" for result in results)]
    print(table([["resolution", *outcomes], *rows, converged]))
