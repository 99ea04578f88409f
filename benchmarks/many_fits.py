"""Limits, toys and combinations beside RooStats: python benchmarks/many_fits.py [job ...] [--channels N ...]

A time is in CPU seconds, from the built shapes to the answer, so it includes putting the model together.
Each job has a process of its own. Both programs first run a small job that is not timed; ours has other
templates, so that it leaves nothing prepared. RooStats' scans end just above the highest of our limits.
"""

import argparse
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peers
import zfit
from scipy import stats

import zfit_keys as zk

FOUR_LEPTONS = Path(__file__).resolve().parents[2] / "shared" / "data" / "cms_H_4l.root"
WINDOW, SIMULATED_MASS, MASSES, SMOOTH_BINS, TOYS = (105, 160), 125, (116, 125, 138), 220, 300
RANGE, SIGNAL_EVENTS, BACKGROUND_EVENTS, BINS = (0, 10), 15, 2000, 20
SCAN_MARGIN = 1.15


def timed(work, *arguments, **options):
    start = time.process_time()
    answer = work(*arguments, **options)
    return time.process_time() - start, answer


def with_band(limit) -> list[float]:
    return [limit.observed, *limit.expected]


def show_limit(label: str, row) -> None:
    print(f"    {label}: {row[0]:.3g}; expected", *(f"{value:.3g}" for value in row[1:]))


class Search(NamedTuple):
    """A peak in the mass of four leptons."""

    events: np.ndarray
    signal: zk.Estimate
    background: zk.Estimate

    @classmethod
    def read(cls, every: int = 1) -> "Search":
        """`every` thins the simulation."""
        if not FOUR_LEPTONS.exists():
            print(f"Skipped: there is no {FOUR_LEPTONS.name} in ../shared/data")
            sys.exit()
        cut, shapes = f"mass > {WINDOW[0]} && mass < {WINDOW[1]}", []
        for tree in ("higgs", "zz"):
            sample = zk.read(f"{FOUR_LEPTONS}:{tree}", "mass", weight="weight", cut=cut)
            shapes.append(zk.estimate(sample.values[::every], sample.weights[::every], bounds=WINDOW))
        return cls(np.ravel(zk.read(f"{FOUR_LEPTONS}:data", "mass", cut=cut).values), *shapes)

    def loss(self, mass: float):
        obs = zfit.Space("mass", *WINDOW)
        s, b = zfit.Parameter("s", 1, 0, 200), zfit.Parameter("b", len(self.events), 0, 1000)
        signal = zk.pdf.Keys(self.signal, obs, shift=mass - SIMULATED_MASS, extended=s)
        model = zfit.pdf.SumPDF([signal, zk.pdf.Keys(self.background, obs, extended=b)])
        return zfit.loss.ExtendedUnbinnedNLL(model, zfit.Data(self.events, obs=obs))

    def limits(self, masses, profile: bool) -> np.ndarray:
        results = (zk.fit(self.loss(mass), profile=profile) for mass in masses)
        return np.array([with_band(result.upper_limit("s")) for result in results])

    def significance(self, toys: int):
        result = zk.fit(self.loss(SIMULATED_MASS), profile=False)
        return result.significance("s", toys=toys), result

    def signal_in_bins(self, mass: float) -> np.ndarray:
        return np.diff(self.signal.cdf(np.linspace(*WINDOW, SMOOTH_BINS + 1) - mass + SIMULATED_MASS))

    def for_roostats(self) -> dict:
        background = np.diff(self.background.cdf(np.linspace(*WINDOW, SMOOTH_BINS + 1)))
        return {"events": self.events, "bounds": np.array(WINDOW, float), "background": background}


def limits(profile: bool = False) -> None:
    Search.read(every=3).limits([120], profile)
    search = Search.read()
    seconds, ours = timed(search.limits, MASSES, profile)
    signals, highest = [search.signal_in_bins(mass) for mass in MASSES], SCAN_MARGIN * ours.max(axis=1)
    theirs = peers.roostats("search_limits", signals=signals, highest=highest, **search.for_roostats())
    peers.report("three limits" + ", profiled" * profile, seconds, "RooStats", theirs["seconds"])
    for mass, row, their_row in zip(MASSES, ours, theirs["limits"], strict=True):
        show_limit(f"{mass} GeV, ours    ", row)
        show_limit(f"{mass} GeV, RooStats", their_row)
    print(f"    Making zfit's objects takes {timed(lambda: list(map(search.loss, MASSES)))[0]:.2g} s of ours")


def profiled_limits() -> None:
    limits(profile=True)


def toys() -> None:
    Search.read(every=3).significance(toys=20)
    search = Search.read()
    seconds, (sigmas, result) = timed(search.significance, TOYS)
    signal = search.signal_in_bins(SIMULATED_MASS)
    theirs = peers.roostats("search_toys", signal=signal, toys=TOYS, **search.for_roostats())
    peers.report(f"{TOYS} toys", seconds, "RooStats", theirs["seconds"])
    print(f"    ours:     p = {stats.norm.sf(sigmas):.2g}; asymptotic Z = {result.significance('s'):.3g}")
    print(f"    RooStats: p = {theirs['p_value']:.2g}; asymptotic Z = {theirs['asymptotic']:.3g}")


class Channel(NamedTuple):
    """A small peak on a falling background: the data, and the two templates' samples and estimates."""

    events: np.ndarray
    samples: list[np.ndarray]
    shapes: list[zk.Estimate]

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Channel":
        def parts(n_signal, n_background):
            falling = stats.truncexpon(RANGE[1] / 5, scale=5)
            return [rng.normal(5, 0.5, n_signal), falling.rvs(n_background, random_state=rng)]

        events, samples = np.concatenate(parts(SIGNAL_EVENTS, BACKGROUND_EVENTS)), parts(3000, 5000)
        return cls(events, samples, [zk.estimate(sample, bounds=RANGE) for sample in samples])

    def templates(self, mu: zfit.Parameter, index: int) -> list:
        obs = zfit.Space("x", *RANGE)
        s = zfit.ComposedParameter(f"s{index}", lambda mu: SIGNAL_EVENTS * mu, params=mu)
        b = zfit.Parameter(f"b{index}", BACKGROUND_EVENTS, 0, 5 * BACKGROUND_EVENTS)
        return [
            zk.pdf.Keys(shape, obs, extended=size) for shape, size in zip(self.shapes, (s, b), strict=True)
        ]


def draw_channels(count: int, seed: int = 1) -> list[Channel]:
    rng = np.random.default_rng(seed)
    return [Channel.draw(rng) for _ in range(count)]


def combined_fit(channels: list[Channel]):
    mu = zfit.Parameter("mu", 1, 0, 50)
    models = [zfit.pdf.SumPDF(channel.templates(mu, index)) for index, channel in enumerate(channels)]
    data = [zfit.Data(channel.events, obs=models[0].space) for channel in channels]
    return zk.fit(zfit.loss.ExtendedUnbinnedNLL(models, data), profile=True)


def binned_fit(channels: list[Channel]):
    (channel,) = channels
    obs = zfit.Space("x", binning=zfit.binned.RegularBinning(BINS, *RANGE, name="x"))
    parts = channel.templates(zfit.Parameter("mu", 1, 0, 50), 0)
    model = zfit.pdf.BinnedSumPDF([part.to_binned(obs) for part in parts])
    data = zfit.Data(channel.events, obs=parts[0].space).to_binned(obs)
    return zk.fit(zfit.loss.ExtendedBinnedNLL(model, data), profile=True)


def beside_histfactory(work: str, fit, count: int) -> None:
    def limit(channels):
        return with_band(fit(channels).upper_limit("mu"))

    def counts(values):
        return np.histogram(values, BINS, RANGE)[0]

    limit(draw_channels(1, seed=0))
    channels = draw_channels(count)
    seconds, ours = timed(limit, channels)
    simulated = np.array([[counts(sample) for sample in channel.samples] for channel in channels])
    weight = np.array([[SIGNAL_EVENTS], [BACKGROUND_EVENTS]]) / simulated.sum(axis=2, keepdims=True)
    theirs = peers.roostats(
        "combination",
        observed=[counts(channel.events) for channel in channels],
        expected=weight * simulated,
        variances=weight**2 * simulated,
        highest=SCAN_MARGIN * max(ours),
    )
    peers.report(work, seconds, "HistFactory", theirs["seconds"])
    show_limit("ours       ", ours)
    show_limit("HistFactory", theirs["limit"])


def combination(sizes=(20,)) -> None:
    for count in sizes:
        beside_histfactory(f"a profiled limit from {count} channels", combined_fit, count)


def binned_limit() -> None:
    beside_histfactory("a profiled binned limit", binned_fit, 1)


def channels(sizes=(2, 20, 200)) -> None:
    combined_fit(draw_channels(1, seed=0)).upper_limit("mu")
    print("| Channels | Profiled fit | Its limit | Both, over the row above | Strength | Limit |")
    previous = None
    for count in sizes:
        fitting, result = timed(combined_fit, draw_channels(count))
        limiting, limit = timed(result.upper_limit, "mu")
        growth = "" if previous is None else f"{(fitting + limiting) / previous:.3g}"
        answers = f"{result.values['mu']:.2f} ± {result.errors['mu']:.2f} | {limit.observed:.3g}"
        print(f"| {count} | {fitting:.3g} s | {limiting:.3g} s | {growth} | {answers} |", flush=True)
        previous = fitting + limiting


def report_memory(work: str, fit) -> None:
    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    # These load on first use, and belong to the imports.
    _ = zk.pdf, zk.studies
    before = peak()
    seconds, result = timed(fit)
    assert result.valid, result
    print(f"{work}: {peak() - before:.0f} MB beyond the imports, {seconds:.3g} s with the estimates")


def memory() -> None:
    def fit():
        rng, obs, means = np.random.default_rng(1), zfit.Space("x", *RANGE), np.linspace(1.5, 8.5, 30)
        parts = [
            zk.pdf.Keys(rng.normal(mean, 0.15, 3000), obs, extended=zfit.Parameter(f"n{index}", 500, 0, 1e4))
            for index, mean in enumerate(means)
        ]
        data = zfit.Data(rng.normal(np.repeat(means, 500), 0.15), obs=obs)
        return zk.fit(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), data), profile=True)

    report_memory("30 profiled templates in one sum", fit)


def channel_memory() -> None:
    report_memory("30 profiled templates in 15 channels", lambda: combined_fit(draw_channels(15)))


JOBS = {
    job.__name__: job
    for job in (limits, profiled_limits, toys, combination, binned_limit, channels, memory, channel_memory)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help=f"by default all of: {', '.join(JOBS)}")
    parser.add_argument("--channels", nargs="+", type=int, help="other sizes for combination and channels")
    given = parser.parse_args()
    if unknown := set(given.jobs) - JOBS.keys():
        parser.error(f"there is no job {', '.join(sorted(unknown))}")
    if len(given.jobs) == 1:
        # The search has few events, and both programs use the asymptotic formulae all the same.
        warnings.simplefilter("ignore", zk.KeysWarning)
        job = JOBS[given.jobs[0]]
        job(*[given.channels] if given.channels and job in (combination, channels) else [])
    else:
        sizes = ["--channels", *map(str, given.channels)] if given.channels else []
        for name in given.jobs or JOBS:
            subprocess.run([sys.executable, __file__, name, *sizes], check=True)
