"""Bias, scatter and coverage of fits with small templates: taken as exact, binned, and profiled.

python benchmarks/profiled_templates.py [--experiments N] [--seed N] [name ...]

A name is that of a case in template_cases.py, or one of: standard, further, joint, speed.
"""

import argparse
import functools
import operator
import time
import warnings

import numpy as np
import template_cases as cases
import zfit
from iminuit import Minuit
from iminuit.cost import Template

import zfit_keys as zk
from zfit_keys.studies import profile_templates

BINS = (10, 30)


def both_fits(loss, names) -> dict[str, list[tuple[float, float]]]:
    """The values and errors with exact templates, and with profiled ones."""
    results = {"exact": zk.fit(loss), "profiled": zk.fit(loss, profile=True)}
    return {
        method: [(fit.values[name], fit.errors[name]) if fit.valid else (np.nan,) * 2 for name in names]
        for method, fit in results.items()
    }


def yields_loss(case, estimates, data):
    obs = functools.reduce(operator.mul, (zfit.Space(f"x{i}", *own) for i, own in enumerate(case.bounds)))
    start = len(data) / len(estimates)
    parts = [
        zk.pdf.Keys(own, obs, extended=zfit.Parameter(f"n{i}", start)) for i, own in enumerate(estimates)
    ]
    return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), zfit.Data(data, obs=obs))


def binned(case, templates, data, bins) -> tuple[float, float]:
    """iminuit's template fit, in bins of equal content."""
    edges = np.quantile(data, np.linspace(0, 1, bins + 1))
    edges[[0, -1]] = case.bounds[0]
    sums = []
    for values, weights in templates:
        weights = np.ones(len(values)) if weights is None else weights
        sums.append(
            np.column_stack([np.histogram(values, edges, weights=w)[0] for w in (weights, weights**2)])
        )
    minuit = Minuit(Template(np.histogram(data, edges)[0], edges, sums), *np.maximum(case.yields, 10))
    minuit.limits = (0, None)
    minuit.migrad().hesse()
    return (minuit.values[0], minuit.errors[0]) if minuit.valid else (np.nan, np.nan)


def figures(fits, truth) -> dict[str, float]:
    """The scatter is the root mean square about the truth. A fit that failed does not cover."""
    values, errors = np.transpose(fits)
    misses = values - truth
    return {
        "bias": np.nanmean(misses),
        "scatter": np.sqrt(np.nanmean(misses**2)),
        "covers": np.mean(np.abs(misses) < errors),
        "pull mean": np.nanmean(misses / errors),
        "pull width": np.nanstd(misses / errors),
        "failed": np.isnan(values).sum(),
    }


def report(name: str, found: dict[str, dict[str, float]]) -> None:
    for method, own in found.items():
        print(
            f"{name:20}{method:10}" + "".join(f"  {key} {value:<8.3g}" for key, value in own.items()),
            flush=True,
        )


def yields_study(name: str, case, experiments: int, seed: int) -> dict[str, dict[str, float]]:
    fits = {}
    for index in range(experiments):
        data, templates = case.draw(np.random.default_rng([seed, index]))
        estimates = [zk.estimate(*own, bounds=case.bounds) for own in templates]
        for method, found in both_fits(yields_loss(case, estimates, data), ["n0"]).items():
            fits.setdefault(method, []).extend(found)
        for bins in BINS if data.ndim == 1 else ():
            fits.setdefault(f"{bins} bins", []).append(binned(case, templates, data, bins))
    found = {method: figures(own, case.yields[0]) for method, own in fits.items()}
    report(name, found)
    return found


def summary(studies: dict[str, dict[str, dict[str, float]]]) -> None:
    # A binned yield cannot go negative, which shrinks its scatter where there is no signal.
    ratios = [
        own["profiled"]["scatter"] / min(own[f"{bins} bins"]["scatter"] for bins in BINS)
        for name, own in studies.items()
        if name != "no_signal" and f"{BINS[0]} bins" in own
    ]
    print(f"mean coverage {np.mean([own['profiled']['covers'] for own in studies.values()]):.3f}")
    if ratios:
        print(f"scatter over the better binned fit's: mean {np.mean(ratios):.3f}, most {max(ratios):.3f}")


def shape_study(name: str, case, experiments: int, seed: int) -> None:
    fits = {}
    for index in range(experiments):
        sample, data = case.draw(np.random.default_rng([seed, index]))
        for method, found in both_fits(case.loss(case.template(sample), data), dict(case.truth)).items():
            fits.setdefault(method, []).append(found)
    for place, (parameter, truth) in enumerate(case.truth):
        found = {method: figures(np.array(own)[:, place], truth) for method, own in fits.items()}
        report(f"{name} {parameter}", found)


def speed(seed: int) -> None:
    """CPU time of a first fit, without and with building the model from samples, and of later fits."""
    rng = np.random.default_rng(seed)

    def yields(case):
        data, templates = case.draw(rng)
        return yields_loss(case, [zk.estimate(*own, bounds=case.bounds) for own in templates], data), data

    def shape(case):
        sample, data = case.draw(rng)
        return case.loss(case.template(sample), data), data

    builders = {name: functools.partial(yields, EVERY[name]) for name in TIMED}
    builders |= {name: functools.partial(shape, case) for name, case in cases.SHAPES.items()}
    for name, build in builders.items():
        plain, profiled = np.median(
            [
                [stages(build, prepare) for prepare in (lambda loss: loss, profile_templates)]
                for _ in range(5)
            ],
            0,
        )
        for label, parts in {"from samples": [0, 1], "first fit": [1], "later fit": [2]}.items():
            before, after = plain[parts].sum(), profiled[parts].sum()
            print(f"{name:20}{label:14}{before:8.3f} s{after:8.3f} s{after / before:6.1f}", flush=True)


def stages(build, prepare) -> np.ndarray:
    """The times to build a loss, to prepare and fit it, and to fit it again."""
    marks = [time.process_time()]
    loss, data = build()
    marks.append(time.process_time())
    fitter = zk.studies.Fitter(prepare(loss))
    for events in (None, data):
        assert fitter.fit(events).valid
        marks.append(time.process_time())
    return np.diff(marks)


EVERY = cases.STANDARD | cases.FURTHER | cases.JOINT
TIMED = ("overlap", "peak", "large_templates", "two_dimensions")
GROUPS = {"standard": cases.STANDARD, "further": cases.FURTHER, "joint": cases.JOINT}


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", default=[*GROUPS, *cases.SHAPES, "speed"])
    parser.add_argument("--experiments", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in given.names:
        if name == "speed":
            speed(given.seed)
        elif name in cases.SHAPES:
            shape_study(name, cases.SHAPES[name], given.experiments, given.seed)
        else:
            group = GROUPS.get(name) or {name: EVERY[name]}
            summary({own: yields_study(own, group[own], given.experiments, given.seed) for own in group})


if __name__ == "__main__":
    main()
