"""Three realistic fits beside RooFit, and the memory of a very large one.

python benchmarks/whole_fits.py [name ...]

Each runs in a process of its own, so that its first fit finds nothing prepared. That fit includes building
the shapes, the model and the data set, but not the imports. Later fits take new events with the same model.
"""

import functools
import operator
import resource
import subprocess
import sys
import time

import numpy as np
import peers
import zfit

import zfit_keys as zk
from zfit_keys.pdf import Convolution, CPDecay, Keys, Resolution
from zfit_keys.studies import Fitter

SHAPES = [(5, 1.2), (1.1, 4), (2, 2)]
MISTAGS = np.array([0.03, 0.08, 0.15, 0.22, 0.33, 0.42])


def yields(rng):
    templates = np.array([rng.beta(*shape, 10_000) for shape in SHAPES])
    samples = [np.concatenate([rng.beta(*shape, 33_000) for shape in SHAPES]) for _ in range(10)]

    def build(events):
        obs = zfit.Space("x", 0, 1)
        counts = [zfit.Parameter(f"n{index}", 30_000, 0, 1e6) for index in range(3)]
        model = zfit.pdf.SumPDF(
            [Keys(own, obs, extended=n) for own, n in zip(templates, counts, strict=True)]
        )
        return zfit.loss.ExtendedUnbinnedNLL(model, zfit.Data(events, obs=obs))

    return build, [rng.permutation(own) for own in samples], {"templates": templates}, ["n0", "n1", "n2"]


def z_line(count, rng, bias=0.0, smearing=0.0):
    x = 91.19 + 1.25 * rng.standard_cauchy(2 * count) - rng.exponential(0.6, 2 * count)
    x += rng.normal(bias, np.hypot(1.2, smearing), 2 * count)
    return x[(x > 60) & (x < 120)][:count]


def tag_and_probe(rng):
    line, samples = z_line(20_000, rng), []
    for _ in range(4):
        rest = 60 - 30 * np.log1p(-rng.random(100_000) * -np.expm1(-2))
        samples.append(rng.permutation(np.append(z_line(900_000, rng, -0.3, 1.3), rest)))

    def build(events):
        obs = zfit.Space("m", 60, 120)
        mean, width = zfit.Parameter("mean", 0, -5, 5), zfit.Parameter("width", 1, 0.1, 5)
        smearing = zfit.pdf.Gauss(mean, width, zfit.Space("r", -15, 15))
        signal = Convolution(Keys(line, obs), smearing, obs, extended=zfit.Parameter("s", 8e5, 0, 1e7))
        slope = zfit.Parameter("slope", -0.02, -1, 1)
        rest = zfit.pdf.Exponential(slope, obs, extended=zfit.Parameter("b", 2e5, 0, 1e7))
        return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([signal, rest]), zfit.Data(events, obs=obs))

    return build, samples, {"line": line}, ["s", "b", "mean", "width", "slope"]


def pulls(count, rng):
    return rng.normal(0, np.where(rng.random(count) < 0.9, 1, 2.5))


def mixed_decays(count, rng):
    """Rows of Δt, +1 for unmixed or −1 for mixed, the error of Δt, and the tagging category."""
    tried = count + count // 50
    t, category = rng.laplace(0, 1.517, tried), rng.integers(6, size=tried)
    unmixed = rng.random(tried) < (1 + (1 - 2 * MISTAGS[category]) * np.cos(0.5065 * t)) / 2
    error = 0.25 + 2.25 * rng.beta(1.5, 5, tried)
    t += error * (-0.15 + 1.1 * pulls(tried, rng))
    return np.column_stack([t, np.where(unmixed, 1, -1), error, category])[np.abs(t) < 20][:count]


def mixing(rng):
    control = pulls(20_000, rng)

    def build(events):
        limits = {"dt": (-20, 20), "tag": (-1, 1), "error": (0.25, 2.5), "category": (-0.5, 5.5)}
        obs = functools.reduce(operator.mul, (zfit.Space(name, *pair) for name, pair in limits.items()))
        bias, scale = zfit.Parameter("bias", 0, -1, 1), zfit.Parameter("scale", 1, 0.5, 2)
        model = CPDecay(
            obs,
            tau=zfit.Parameter("tau", 1.4, 0.5, 3),
            dm=zfit.Parameter("dm", 0.45, 0.1, 1),
            C=-1,
            mistag=[zfit.Parameter(f"w{index}", 0.2, 0, 0.5) for index in range(6)],
            resolution=Resolution(control, zfit.Space("pull", -12, 12), bias=bias, scale=scale),
            error="error",
            category="category",
        )
        return zfit.loss.UnbinnedNLL(model, zfit.Data(events, obs=obs))

    names = ["tau", "dm", "bias", "scale", *(f"w{index}" for index in range(6))]
    return build, [mixed_decays(100_000, rng) for _ in range(3)], {}, names


def compare(case) -> None:
    build, samples, shapes, names = case(np.random.default_rng(1))
    begun, seconds = time.perf_counter(), []
    fitter = Fitter(build(samples[0]))
    for events in [None, *samples[1:]]:
        result = fitter.fit(events)
        seconds.append(time.perf_counter() - begun)
        assert result.valid, result
        begun = time.perf_counter()
    theirs = peers.roofit(case.__name__, samples=samples, **shapes)
    work = case.__name__.replace("_", " ")
    peers.report(f"{work}, first fit", seconds[0], "RooFit", theirs["seconds"][0])
    peers.report(f"{work}, later fits", np.median(seconds[1:]), "RooFit", np.median(theirs["seconds"][1:]))
    for name, value, error in zip(names, theirs["values"][-1], theirs["errors"][-1], strict=True):
        ours = f"{result.values[name]:.5g} ± {result.errors[name]:.2g}"
        print(f"    {name}: {ours}; RooFit {value:.5g} ± {error:.2g}")


def memory() -> None:
    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    def chunks():
        for _ in range(100):
            yield np.append(rng.normal(0.52, 0.05, 200_000), rng.random(800_000))

    before, begun = peak(), time.perf_counter()
    rng, obs = np.random.default_rng(1), zfit.Space("x", 0, 1)
    shift = zfit.Parameter("shift", 0, -0.1, 0.1)
    signal = Keys(rng.normal(0.5, 0.05, 10**6), obs, shift=shift, extended=zfit.Parameter("s", 1e7))
    model = zfit.pdf.SumPDF([signal, zfit.pdf.Uniform(0, 1, obs, extended=zfit.Parameter("b", 5e7))])
    print(zk.studies.Fitter(zfit.loss.ExtendedUnbinnedNLL(model, rng.random(10))).fit(chunks()))
    print(f"10⁸ events: {peak() - before:.0f} MB beyond the imports, {time.perf_counter() - begun:.1f} s")


CASES = {case.__name__: functools.partial(compare, case) for case in (yields, tag_and_probe, mixing)}
CASES["memory"] = memory

if __name__ == "__main__":
    if len(sys.argv) == 2:
        CASES[sys.argv[1]]()
    else:
        for name in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, __file__, name], check=True)
