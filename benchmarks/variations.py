"""Templates with variations: python benchmarks/variations.py [--experiments N] [--first N] [study ...]

The studies are `semileptonic` (four components in three dimensions, beside HistFactory's model in bins),
`noise` (variations that are no more than other samples), `sharp` (steps and narrow peaks in a variation)
and `channels` (50 parameters, beside RooStats).
"""

import argparse
import functools
import itertools
import operator
import time
import warnings

import numpy as np
import peers
import zfit
from iminuit import Minuit
from iminuit.cost import template_chi2_da
from scipy import stats

import zfit_keys as zk

CUBE = functools.reduce(operator.mul, (zfit.Space(name, 0, 1) for name in "meq"))
YIELDS, TEMPLATE_SIZES = (2500, 35_000, 7500, 5000), (10_000, 40_000, 10_000, 10_000)
# For each component: its parameter, and the column, slope and origin of its weight's exponent.
WEIGHTS = ((0, 2, 0.4, 0.6), (0, 2, 0.4, 0.6), (1, 0, 2.0, 0.25), (2, 1, 1.5, 0.25))
BINS = (12, 8, 5)
# Those of HistFactory in `channels`.
EDGES = np.linspace(0, 10, 21)


def decays(component: int, count: int, rng) -> np.ndarray:
    shapes = (((4, 2), (2, 4)), ((2, 2), (4, 2)), ((2, 3), (3, 3)), ((5, 2), (1.5, 5)))[component]
    q, e = (rng.beta(*shape, 2 * count) for shape in shapes)
    tails = (
        0.7 * q * rng.beta(3, 3, len(q)),
        0,
        rng.gamma(2, 0.05, len(q)),
        0.7 * q * rng.beta(3, 4, len(q)),
    )
    m = 0.15 + 0.03 * (1.4 - q) * rng.standard_t(5, len(q)) + tails[component]
    events = np.column_stack([m, e, q + rng.normal(0, 0.06, len(q))])
    return events[((events > 0) & (events < 1)).all(axis=1)][:count]


def weights_at(component: int, events: np.ndarray, alpha: float) -> np.ndarray:
    _, column, slope, origin = WEIGHTS[component]
    return np.exp(slope * alpha * (events[:, column] - origin))


def experiment(rng) -> tuple[np.ndarray, list[np.ndarray]]:
    alphas, data = rng.normal(size=3), []
    for component, expected in enumerate(YIELDS):
        pool = decays(component, 20 * expected, rng)
        weights = weights_at(component, pool, alphas[WEIGHTS[component][0]])
        kept = pool[rng.random(len(pool)) * np.quantile(weights, 0.9999) < weights]
        count = rng.poisson(expected)
        data.append(
            kept[:count] if len(kept) >= count else rng.choice(pool, count, p=weights / weights.sum())
        )
    return np.vstack(data), [decays(component, size, rng) for component, size in enumerate(TEMPLATE_SIZES)]


def kernel_fit(data, samples) -> tuple[float, float, float, float]:
    """The signal yield, its error, and the CPU times of the templates and of the fit."""
    start, alphas, parts = time.process_time(), [zfit.Parameter(f"alpha{k}", 0, -6, 6) for k in range(3)], []
    for component, events in enumerate(samples):
        weights = [weights_at(component, events, side) for side in (-1, 1)]
        variation = zk.pdf.Variation(alphas[WEIGHTS[component][0]], weights=weights, rate=False)
        size = zfit.Parameter(f"n{component}", YIELDS[component], 0, 10**5)
        parts.append(zk.pdf.Keys(events, CUBE, extended=size, variations=[variation]))
    built, model = time.process_time(), zfit.pdf.SumPDF(parts)
    loss = zfit.loss.ExtendedUnbinnedNLL(model, data, constraints=zk.studies.unit_constraints(model))
    result = zk.fit(loss, profile=True)
    found = (result.values["n0"], result.errors["n0"]) if result.valid else (np.nan, np.nan)
    return *found, built - start, time.process_time() - built


def binned_fit(data, samples) -> tuple[float, float]:
    """Linear and quadratic interpolation in each bin, with Barlow and Beeston's likelihood as in iminuit."""
    edges = [
        np.quantile(column, np.linspace(0, 1, count + 1)) for column, count in zip(data.T, BINS, strict=True)
    ]
    edges = [np.concatenate([[0], inner[1:-1], [1]]) for inner in edges]
    counts, shapes = np.histogramdd(data, edges)[0].ravel(), []
    for component, events in enumerate(samples):
        sides = [weights_at(component, events, side) for side in (-1, 0, 1)]
        shapes.append([np.histogramdd(events, edges, weights=w / w.sum())[0].ravel() for w in sides])

    def cost(x):
        expected, variance = 0, 0
        for component, (down, nominal, up) in enumerate(shapes):
            alpha, inner = x[4 + WEIGHTS[component][0]], np.clip(x[4 + WEIGHTS[component][0]], -1, 1)
            shape = (
                nominal + alpha * (up - down) / 2 + inner * (2 * alpha - inner) * ((up + down) / 2 - nominal)
            )
            expected = expected + x[component] * np.maximum(shape, 0)
            variance = variance + x[component] ** 2 * np.maximum(shape, 0) / TEMPLATE_SIZES[component]
        filled = expected > 0
        return template_chi2_da(counts[filled], expected[filled], variance[filled]) + x[4:] @ x[4:]

    minuit = Minuit(cost, [*YIELDS, 0, 0, 0])
    minuit.errors = [100] * 4 + [0.1] * 3
    minuit.migrad().hesse()
    return (minuit.values[0], minuit.errors[0]) if minuit.valid else (np.nan, np.nan)


def semileptonic(seeds) -> None:
    rows = []
    for seed in seeds:
        data, samples = experiment(np.random.default_rng([20, seed]))
        rows.append([*kernel_fit(data, samples), *binned_fit(data, samples)])
        print(seed, *(f"{number:.5g}" for number in rows[-1]), flush=True)
    columns = np.transpose(rows)
    for name, (values, errors) in {"kernels": columns[:2], "bins": columns[4:]}.items():
        misses = values - YIELDS[0]
        print(
            f"{name}: bias {np.nanmean(misses):.0f}, scatter {np.sqrt(np.nanmean(misses**2)):.0f}, "
            f"mean error {np.nanmean(errors):.0f}, covers {np.mean(np.abs(misses) < errors):.3f}, "
            f"failed {np.isnan(values).sum()}"
        )
    print(f"templates {np.median(columns[2]):.2f} s, fit {np.median(columns[3]):.2f} s")


def falling(count: int, rng) -> np.ndarray:
    return stats.truncexpon(2, scale=5).rvs(count, random_state=rng)


def noise(seeds) -> None:
    """The data are ten times as many as the background's samples, so they would see any noise in them."""
    obs, rows = zfit.Space("x", 0, 10), []
    for seed in seeds:
        rng, alpha = np.random.default_rng([21, seed]), zfit.Parameter("alpha", 0, -5, 5)
        data = np.append(rng.normal(5, 0.5, 1000), falling(20_000, rng))
        signal = zk.pdf.Keys(rng.normal(5, 0.5, 5000), obs, extended=zfit.Parameter("s", 1000))
        nominal, results = zk.estimate(falling(2000, rng), bounds=(0, 10)), []
        for variations in ([], [zk.pdf.Variation(alpha, samples=(falling(2000, rng), falling(2000, rng)))]):
            background = zk.pdf.Keys(
                nominal, obs, extended=zfit.Parameter("b", 20_000), variations=variations
            )
            model = zfit.pdf.SumPDF([signal, background])
            loss = zfit.loss.ExtendedUnbinnedNLL(model, data, constraints=zk.studies.unit_constraints(model))
            results.append(zk.fit(loss, profile=True))
        rows.append([results[1].errors["alpha"], results[1].errors["s"] / results[0].errors["s"]])
    errors, ratios = np.transpose(rows)
    print(
        f"noise: the error of α is above 0.8 in {np.mean(errors > 0.8):.1%} of {len(rows)} trials;", end=" "
    )
    print(f"the signal's error is within a tenth in {np.mean(np.abs(ratios - 1) < 0.1):.1%}")


SHARP_FACTORS = {
    "step": lambda x: np.where(x > 2, 1.2, 1),
    "narrow peak": lambda x: 1 + 0.5 * np.exp(-0.5 * ((x - 3) / 0.1) ** 2),
    "far tail": lambda x: np.where(x > 8.5, 1.5, 1),
    "ten bins": lambda x: np.array([1.1, 0.95, 1.05, 0.9, 1.1, 1, 1.2, 0.8, 1, 1.1])[x.astype(int)],
}


def sharp(seeds, size: int = 30_000, trials: int = 5) -> None:
    """The share of each true change that the template shows, as weights and as an independent sample."""
    spaces = [zfit.Space("x", 0, 10), zfit.Space("y", 0, 1), zfit.Space("z", 0, 1)]

    def events(ndim, rng):
        x = stats.truncexpon(4, scale=2.5).rvs(size, random_state=rng)
        return np.column_stack([x, rng.beta(2, 2, (size, ndim - 1))])

    for (name, factor), ndim in itertools.product(SHARP_FACTORS.items(), (1, 3)):
        obs, rows = functools.reduce(operator.mul, spaces[:ndim]), []
        for seed in seeds[:trials]:
            rng, params = np.random.default_rng([23, seed]), [zfit.Parameter(key, 0) for key in "ab"]
            nominal, other, points = (events(ndim, rng) for _ in range(3))
            variations = [
                zk.pdf.Variation(params[0], weights=(None, factor(nominal[:, 0]))),
                zk.pdf.Variation(params[1], samples=(None, (other, factor(other[:, 0])))),
            ]
            pdf, true = (
                zk.pdf.Keys(nominal, obs, variations=variations, bandwidth="fixed"),
                factor(points[:, 0]),
            )
            plain, true = np.asarray(pdf.pdf(points)), true / true.mean() - 1
            for param in params:
                with param.set_value(1):
                    rows.append((np.asarray(pdf.pdf(points)) / plain - 1) @ true / (true @ true))
        weights, sample = np.reshape(rows, (-1, 2)).mean(axis=0)
        print(
            f"{name}, {ndim}-D: weights {weights:.2f}, sample {sample:.2f}, "
            f"in which it is {true.std() * np.sqrt(size / 2):.0f}σ",
            flush=True,
        )


def combination(count: int, sources: int):
    """Each parameter changes the slope and the rate of both templates of every channel, through weights."""
    rng, obs = np.random.default_rng(22), zfit.Space("x", 0, 10)
    mu = zfit.Parameter("mu", 1, 0, 50)
    alphas = [zfit.Parameter(f"source{k}", 0, -5, 5) for k in range(sources)]
    sums, data, bins = [], [], np.zeros((3, sources, count, 2, len(EDGES) - 1))
    for channel in range(count):
        parts = []
        for index, (events, size) in enumerate([(rng.normal(5, 0.5, 3000), 15), (falling(5000, rng), 2000)]):
            variations = []
            for source, alpha in enumerate(alphas):
                exponent = rng.normal(0, 0.01) + rng.normal(0, 0.01) * np.cos(rng.uniform(0.1, 0.6) * events)
                weights = np.exp(np.outer([-1, 0, 1], exponent))
                variations.append(zk.pdf.Variation(alpha, weights=(weights[0], weights[2])))
                for side, row in enumerate(weights):
                    bins[side, source, channel, index] = (
                        np.histogram(events, EDGES, weights=row)[0] * size / len(events)
                    )
            extended = size if index else zfit.ComposedParameter(f"s{channel}", lambda mu: 15 * mu, params=mu)
            parts.append(zk.pdf.Keys(events, obs, extended=extended, variations=variations))
        sums.append(parts)
        data.append(np.append(rng.normal(5, 0.5, rng.poisson(15)), falling(rng.poisson(2000), rng)))
    return sums, data, bins


def limit_and_impacts(sums, data):
    """From the templates. Also gives the CPU times of the loss and the fit, the limit, and the impacts."""
    marks, models = [time.process_time()], list(map(zfit.pdf.SumPDF, sums))
    result = zk.fit(
        zfit.loss.ExtendedUnbinnedNLL(models, data, constraints=zk.studies.unit_constraints(models))
    )
    marks.append(time.process_time())
    limit = result.upper_limit("mu")
    marks.append(time.process_time())
    impacts = result.impacts("mu")
    return limit, impacts, np.diff([*marks, time.process_time()])


def channels(seeds, count: int = 10, sources: int = 50) -> None:
    # As for the peer, one channel goes first, so that nothing is imported while the clock runs.
    limit_and_impacts(*combination(1, sources)[:2])
    start = time.process_time()
    sums, data, bins = combination(count, sources)
    building = time.process_time() - start
    limit, impacts, (fit, limiting, ranking) = limit_and_impacts(sums, data)
    print(
        f"templates {building:.1f} s, loss and fit {fit:.2f} s, limit {limiting:.2f} s, "
        f"impacts {ranking:.2f} s",
        flush=True,
    )
    arrays = {"observed": np.array([np.histogram(events, EDGES)[0] for events in data], float)}
    arrays |= {"nominal": bins[1, 0], "up": bins[2], "down": bins[0]}
    highest = 1.15 * max(limit.observed, *limit.expected)
    their_limit, their_impacts = (
        peers.roostats("varied_limit", highest=highest, **arrays),
        peers.roostats("impacts", **arrays),
    )
    peers.report("a limit with 50 parameters", fit + limiting, "HistFactory", their_limit["seconds"])
    peers.report("their impacts", fit + ranking, "HistFactory", their_impacts["seconds"])
    print("    expected limits:", np.round(limit.expected, 3), np.round(their_limit["limit"][1:], 3))
    ours = np.array([[impacts[f"source{k}"].down, impacts[f"source{k}"].up] for k in range(sources)])
    print(f"    correlation: {np.corrcoef(ours.ravel(), np.ravel(their_impacts['impacts']))[0, 1]:.3f}")


def main() -> None:
    studies = {study.__name__: study for study in (semileptonic, noise, sharp, channels)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", default=list(studies))
    parser.add_argument("--experiments", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in given.names:
        studies[name](range(given.first, given.first + given.experiments))


if __name__ == "__main__":
    main()
