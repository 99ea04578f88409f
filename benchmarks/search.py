"""Searches, Feldman-Cousins intervals and smooth backgrounds: python benchmarks/search.py [job ...]

A time is in CPU seconds, as in many_fits.py.
"""

import sys
import warnings

import numpy as np
import peers
import zfit
from many_fits import SCAN_MARGIN, SIMULATED_MASS, WINDOW, Search, timed
from scipy import stats

import zfit_keys as zk

MASSES, TOYS = np.linspace(112, 152, 41), 10_000
# The ends at 90 % in table IV of Feldman and Cousins, by the background and the count.
TABLE = {
    (0, 0): (0, 2.44),
    (0, 1): (0.11, 4.36),
    (0, 3): (1.10, 7.42),
    (0, 10): (5.50, 16.50),
    (3, 0): (0, 1.08),
    (3, 1): (0, 1.88),
    (3, 3): (0, 4.42),
    (3, 6): (0.15, 8.47),
    (3, 10): (2.63, 13.50),
}
RANGE, SIGNAL, BACKGROUND, SCALE, EXPERIMENTS = (100, 180), 400, 50_000, 30, 500
BACKGROUNDS = {
    "e^(−x/20)": lambda x: np.exp(-x / 20),
    "x⁻⁵": lambda x: x**-5.0,
    "e^(−x/20) Φ((x − 95)/12)": lambda x: np.exp(-x / 20) * stats.norm.cdf((x - 95) / 12),
    "190 − x": lambda x: 190 - x,
    "(x − 90)^1.5 e^(−x/15)": lambda x: (x - 90) ** 1.5 * np.exp(-x / 15),
    "1/(x − 91)² + e^(−(x − 100)/40)/500": lambda x: (x - 91.0) ** -2 + np.exp((100 - x) / 40) / 500,
}


def searched(samples: Search, masses, profile: bool = False, stretch: bool = False):
    obs, mass = zfit.Space("mass", *WINDOW), zfit.Parameter("m", SIMULATED_MASS, floating=False)
    if stretch:
        move = {"scale": zfit.ComposedParameter("k", lambda m: m / SIMULATED_MASS, params=mass), "pivot": 0}
    else:
        move = {"shift": zfit.ComposedParameter("d", lambda m: m - SIMULATED_MASS, params=mass)}
    signal = zk.pdf.Keys(samples.signal, obs, extended=zfit.Parameter("s", 1, 0, 200), **move)
    background = zk.pdf.Keys(samples.background, obs, extended=zfit.Parameter("b", 30, 0, 1000))
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([signal, background]), samples.events)
    return zk.studies.search(loss, "s", over=mass, values=masses, profile=profile)


def band() -> None:
    searched(Search.read(every=3), [120], profile=True)
    samples = Search.read()
    for profile in (False, True):
        seconds, ours = timed(searched, samples, MASSES, profile)
        limits = np.column_stack([ours.observed, ours.expected])
        signals, highest = list(map(samples.signal_in_bins, MASSES)), SCAN_MARGIN * limits.max(axis=1)
        theirs = peers.roostats("search_limits", signals=signals, highest=highest, **samples.for_roostats())
        peers.report("41 limits with bands" + ", profiled" * profile, seconds, "RooStats", theirs["seconds"])
        apart = np.abs(limits / theirs["limits"] - 1)
        print(f"    They differ by {np.median(apart):.1%} as a median, and by at most {apart.max():.1%}")


def toys() -> None:
    searched(Search.read(every=3), [120, 125]).global_significance(200)
    samples = Search.read()
    seconds, ours = timed(lambda: searched(samples, MASSES).global_significance(TOYS))
    signal = samples.signal_in_bins(SIMULATED_MASS)
    theirs = peers.roostats("search_toys", signal=signal, toys=TOYS, **samples.for_roostats())
    peers.report(f"{TOYS} toys at 41 masses", seconds, "RooStats at one mass", theirs["seconds"])
    print(ours)


def higgs() -> None:
    search = searched(Search.read(), np.linspace(112, 153, 165), stretch=True)
    print(search, search.global_significance(TOYS), sep="\n")


def feldman_cousins() -> None:
    print("| Background | Count | Table | Ours |")
    for (background, count), ends in TABLE.items():
        obs, s = zfit.Space("x", 0, 1), zfit.Parameter("s", 1, 0)
        total = zfit.ComposedParameter("n", lambda s, b=background: s + b, params=s)
        model = zfit.pdf.Uniform(0, 1, obs, extended=total)
        result = zk.fit(zfit.loss.ExtendedUnbinnedNLL(model, zfit.Data(np.full(count, 0.5), obs=obs)))
        lower, upper = result.interval("s", 0.9, method="feldman-cousins", toys=2000)
        print(f"| {background} | {count} | {ends[0]:.2f} to {ends[1]:.2f} | {lower:.2f} to {upper:.2f} |")


def smooth() -> None:
    print("| Background | Spurious signal in σ | Error | Over an exponential's | ±1σ covers | Mean pull |")
    for name, shape in BACKGROUNDS.items():
        print(f"| {name} | {' | '.join(smooth_figures(shape))} |", flush=True)


def smooth_figures(shape) -> list[str]:
    obs, edges, rng = zfit.Space("x", *RANGE), np.linspace(*RANGE, 8001), np.random.default_rng(1)
    x = (edges[1:] + edges[:-1]) / 2
    shares = shape(x) / shape(x).sum()

    def events():
        background = np.interp(rng.random(rng.poisson(BACKGROUND)), np.append(0, np.cumsum(shares)), edges)
        return np.append(background, rng.normal(125, 2, rng.poisson(SIGNAL)))

    def loss(background, data):
        peak = zfit.pdf.Gauss(125, 2, obs, extended=zfit.Parameter("s", SIGNAL))
        return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, background]), data)

    first = events()
    size, slope = zfit.Parameter("b", BACKGROUND), zfit.Parameter("slope", -0.03)
    flexible = loss(zk.pdf.SmoothBackground(first, obs, scale=SCALE, extended=size), first)
    truth = zfit.Data(x, obs=obs, weights=shares)
    spurious = zk.studies.spurious_signal(flexible, "s", truth, scales=[SCALE])
    fitter = zk.studies.Fitter(flexible, profile=True)
    results = [fitter.fit(events()) for _ in range(EXPERIMENTS)]
    assert all(result.valid for result in results)
    values, errors = np.array([(result.values["s"], result.errors["s"]) for result in results]).T
    plain = zk.studies.Fitter(loss(zfit.pdf.Exponential(slope, obs, extended=size), first))
    least = np.mean([plain.fit(events()).errors["s"] for _ in range(20)])
    pulls = (values - SIGNAL) / errors
    return [
        f"{spurious.signal.item() / spurious.error.item():.2f}",
        f"{errors.mean():.0f}",
        f"{errors.mean() / least:.2f}",
        f"{np.mean(np.abs(pulls) < 1):.0%}",
        f"{pulls.mean():.2f}",
    ]


JOBS = {job.__name__: job for job in (band, toys, higgs, feldman_cousins, smooth)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= JOBS.keys():
        sys.exit(f"{__doc__}\nJobs: {', '.join(JOBS)}")
    # The four-lepton search has few events, and both programs use the asymptotic formulae all the same.
    warnings.filterwarnings("ignore", ".*too few events", zk.KeysWarning)
    for name in sys.argv[1:] or JOBS:
        JOBS[name]()
