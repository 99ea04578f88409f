"""Random, awkward fits, each judged by zfit's own loss and Minuit: python benchmarks/random_fits.py [count]

Every case is built twice. Ours has parameters in units from 1e-9 to 1e9. The judge's has them in plain
units, where Minuit is at its best.
"""

import collections
import functools
import sys
import warnings
from dataclasses import dataclass, field

import numpy as np
import peers  # noqa: F401
import zfit
from iminuit import Minuit

import zfit_keys as zk

WHOLE = (0.0, 10.0)


@functools.cache
def template(kind: str) -> zk.Estimate:
    rng = np.random.default_rng(1)
    samples = {"peak": rng.normal(5, 0.5, 5000), "slope": rng.triangular(0, 0, 25, 20_000)}
    return zk.estimate(samples[kind][samples[kind] < 10], bounds=WHOLE)


@dataclass
class Case:
    """One loss, with the unit of each parameter."""

    seed: int
    odd_units: bool
    units: dict[str, float] = field(default_factory=dict)
    traits: set[str] = field(default_factory=set)

    def __post_init__(self):
        self.rng = rng = np.random.default_rng([self.seed, 10])
        self.extended = self.choose("extended", "extended", "fractions") == "extended"
        self.weighting = self.choose("unweighted", "unweighted", "positive", "negative", "tiny", "huge")
        self.shape = self.choose("fixed", "fixed", "moving", "gauss", "crystal ball")
        self.size = {"few": 60, "some": 1500, "many": 30_000}[self.choose("few", "some", "some", "many")]
        self.weight_scale = {"tiny": 1e-6, "huge": 1e5}.get(self.weighting, 1.0)
        self.plain_units = self.choose("plain units", "odd units", "odd units") == "plain units"
        self.params, self.constraints = {}, []
        self.centre = None if self.shape == "fixed" else self.parameter("centre", 0.05, -1, 1)
        channels = [self.channel(index) for index in range(rng.choice([1, 1, 2]))]
        if self.centre is not None and self.weight_scale == 1 and rng.random() < 0.3:
            self.traits.add("constrained")
            self.constraints.append(zfit.constraint.GaussianConstraint(self.centre, 0.02, sigma=0.1))
        kind = zfit.loss.ExtendedUnbinnedNLL if self.extended else zfit.loss.UnbinnedNLL
        self.loss = kind(*map(list, zip(*channels, strict=True)), constraints=self.constraints)

    def choose(self, *options):
        chosen = options[self.rng.integers(len(options))]
        self.traits.add(chosen)
        return chosen

    def parameter(self, name, start, lower=None, upper=None):
        unit = 10.0 ** self.rng.integers(-9, 10)
        if self.plain_units or not self.odd_units:
            unit = 1.0
        self.units[name] = unit
        scaled = [None if number is None else number * unit for number in (start, lower, upper)]
        self.params[name] = own = zfit.Parameter(name, *scaled)
        return own if unit == 1 else zfit.ComposedParameter(f"{name}_used", lambda p: p / unit, params=[own])

    def channel(self, index):
        rng, whole = self.rng, zfit.Space("x", *WHOLE)
        window = zfit.Space("x", 2.5, 9) if self.choose("whole range", "sub-range") == "sub-range" else whole
        share = {"no signal": 0, "weak": 2 / self.size**0.5, "strong": 0.4, "pure": 1}[
            self.choose("no signal", "weak", "strong", "strong", "pure")
        ]
        yields, total = [None, None], self.size * self.weight_scale
        if self.extended:
            limits = {"open": (None, None), "one limit": (0, None), "two limits": (0, 5 * total)}
            lower, upper = limits[
                self.choose("two limits", "one limit", "open" if 0 < share < 1 else "one limit")
            ]
            yields = [self.parameter(f"{n}{index}", total * rng.uniform(0.1, 1), lower, upper) for n in "sb"]
        parts = [
            self.signal(index, whole, {"norm": window, "extended": yields[0]}),
            self.background(index, whole, {"norm": window, "extended": yields[1]}),
        ]
        fraction = None if self.extended else self.parameter(f"f{index}", rng.uniform(0.1, 0.9), 0, 1)
        return zfit.pdf.SumPDF(parts, fraction, norm=window), self.data(share, window)

    def signal(self, index, obs, common):
        if self.shape == "fixed":
            return zk.pdf.Keys(template("peak"), obs, **common)
        # The true width lies beyond the tight limit.
        widest = 0.95 if self.choose("wide limits", "wide limits", "tight limit") == "tight limit" else 2
        scale = self.parameter(f"scale{index}", 0.9, 0.6, widest)
        if self.shape == "moving":
            return zk.pdf.Keys(template("peak"), obs, shift=self.centre, scale=scale, **common)
        mean = zfit.ComposedParameter(f"mean{index}", lambda centre: centre + 5, params=[self.centre])
        width = zfit.ComposedParameter(f"width{index}", lambda scale: scale / 2, params=[scale])
        if self.shape == "gauss":
            return zfit.pdf.Gauss(mean, width, obs, **common)
        return zfit.pdf.CrystalBall(mean, width, 2.0, 3.0, obs, **common)

    def background(self, index, obs, common):
        if self.choose("template", "exponential") == "template":
            return zk.pdf.Keys(template("slope"), obs, **common)
        return zfit.pdf.Exponential(self.parameter(f"slope{index}", -0.1, -1, 0.5), obs, **common)

    def data(self, share, window):
        rng = self.rng
        counts = rng.poisson([share * self.size, (1 - share) * self.size])
        x = np.append(rng.normal(5, 0.5, counts[0]), template("slope").sample(counts[1], rng))
        weights = (
            None if self.weighting == "unweighted" else rng.uniform(0.2, 1.8, len(x)) * self.weight_scale
        )
        if self.weighting == "negative" and share < 1 and self.size > 100:
            extra = template("slope").sample(2 * (counts[1] // 8), rng)
            x, weights = np.append(x, extra), np.append(weights, np.resize([1.0, -1.0], len(extra)))
        return zfit.Data(x, obs=window, weights=weights)


class Judge:
    """zfit's loss, in plain units."""

    def __init__(self, seed):
        self.case = case = Case(seed, odd_units=False)
        self.loss, self.params = case.loss, case.params
        self.start = {name: float(param.value()) for name, param in self.params.items()}

    def set(self, values):
        for name, value in values.items():
            self.params[name].assign(value)

    def value(self, values):
        if not np.isfinite(list(values.values())).all():
            return np.nan
        self.set(values)
        return float(self.loss.value(full=True)) / self.case.weight_scale

    def minuit(self, start, steps, fixed=(), limited=True):
        # HESSE's steps grow with the size of the value, and must stay short where it is no parabola.
        offset = 0 if limited else self.value(start)
        minuit = Minuit(
            lambda x: self.value(dict(zip(start, x, strict=True))) - offset,
            list(start.values()),
            name=list(start),
        )
        minuit.errordef, minuit.tol, minuit.errors = 0.5, 0.01, steps
        for name in start:
            minuit.fixed[name] = name in fixed
            if limited:
                minuit.limits[name] = float(self.params[name].lower), float(self.params[name].upper)
        return minuit

    def hesse(self, values, steps, free):
        fixed = [name for place, name in enumerate(values) if place not in free]
        minuit = self.minuit(values, steps, fixed, limited=False)
        minuit.precision = 1e-13
        return np.array(minuit.hesse().covariance)[np.ix_(free, free)] / self.case.weight_scale

    def local_covariance(self, values, steps, free):
        """From differences of zfit's gradient, over far shorter steps than HESSE can take."""
        names, rows = [list(values)[place] for place in free], []
        for place, name in zip(free, names, strict=True):
            step, gradients = 2e-5 * steps[place], []
            for side in (-1, 1):
                self.set(values | {name: values[name] + side * step})
                gradients.append(np.array(self.loss.gradient([self.params[own] for own in names])))
            rows.append((gradients[1] - gradients[0]) / (2 * step))
        return np.linalg.inv(rows)

    def errors(self, values, steps, fixed, method):
        """For weighted events these come from the sandwich, with scores from zfit's own densities."""
        free = [place for place, name in enumerate(values) if name not in fixed]
        if not free:
            return {}
        covariance = method(values, steps, free)
        names = [list(values)[place] for place in free]
        if self.case.weighting != "unweighted":
            scores = np.array(
                [self.score(values, name, 1e-4 * steps[p]) for p, name in zip(free, names, strict=True)]
            )
            middle = scores @ scores.T
            if self.case.constraints and "centre" in names:
                middle[names.index("centre"), names.index("centre")] += 0.1**-2
            covariance = covariance @ middle @ covariance
        return dict(zip(names, np.sqrt(np.diag(covariance)), strict=True))

    def score(self, values, name, step):
        logs = []
        for side in (-1, 1):
            self.set(values | {name: values[name] + side * step})
            pairs = zip(self.loss.model, self.loss.data, strict=True)
            logs.append(
                [d.weights * np.log((m.ext_pdf if self.case.extended else m.pdf)(d)) for m, d in pairs]
            )
        return (np.concatenate(logs[1]) - np.concatenate(logs[0])) / (2 * step)


def mismatch(ours: dict[str, float], theirs: dict[str, float]) -> str:
    for name, error in theirs.items():
        if not abs(ours[name] / error - 1) < 0.02:
            return f"the error of {name} is {ours[name]:.4g}, not {error:.4g}"
    return ""


def verdict(seed: int) -> tuple[str, str]:
    """One of these, and why: right; lower than Minuit; higher, but a true minimum; not parabolic, so that
    HESSE's errors depend on its step; both fail; lost; WRONG.
    """
    case, judge = Case(seed, odd_units=True), Judge(seed)
    result = zk.studies.fit(case.loss)
    theirs = judge.minuit(judge.start, [0.01 * abs(value) for value in judge.start.values()]).migrad()
    if not result.valid:
        solved = theirs.valid and theirs.hesse().fmin.has_accurate_covar
        return "lost" if solved else "both fail", result.problem

    values = {name: result.values[name] / case.units[name] for name in judge.start}
    errors = {name: result.errors[name] / case.units[name] for name in judge.start}
    limits = {name: (float(p.lower), float(p.upper)) for name, p in judge.params.items()}
    steps = [min(errors[name], np.ptp(limits[name]) / 10) for name in values]
    ours = judge.value(values)
    again = judge.minuit(values, [step / 10 for step in steps], result.undetermined).migrad()
    if again.fval < ours - 1e-3:
        return "WRONG", f"Minuit falls by {ours - again.fval:.2g} from {values} to {again.values.to_dict()}"

    pinned = [
        name for name in values if np.abs(np.subtract(limits[name], values[name])).min() < 1e-3 * errors[name]
    ]
    if set(pinned) - {*result.at_limit, *result.undetermined}:
        return "WRONG", f"{pinned} are at a limit, but only {result.at_limit} are named"
    fixed = {*pinned, *(name for name in values if errors[name] == np.inf)}
    if by_hesse := mismatch(errors, judge.errors(values, steps, fixed, judge.hesse)):
        locally = mismatch(errors, judge.errors(values, steps, fixed, judge.local_covariance))
        return ("WRONG", f"{locally}\n{result}") if locally else ("not parabolic", by_hesse)
    if theirs.valid and abs(theirs.fval - ours) > 0.01:
        return "higher" if ours > theirs.fval else "lower", f"by {abs(ours - theirs.fval):.2g}"
    return "right", ""


def main(count: int, first: int = 0) -> None:
    warnings.simplefilter("ignore")
    counts = collections.Counter()
    for seed in range(first, first + count):
        outcome, reason = verdict(seed)
        zfit.run.clear_graph_cache()
        counts[outcome] += 1
        if outcome != "right":
            print(seed, outcome, reason, sorted(Case(seed, odd_units=True).traits), flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or [300]))
