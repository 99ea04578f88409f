"""Fits through a simulated response beside a binned matrix, and through an efficiency on a Dalitz plot.

python benchmarks/responses.py [--experiments N] [--seed N] [name ...]

A name is that of a case in response_cases.py, or one of: speed, dalitz.
"""

import argparse
import time
import warnings

import numpy as np
import region_cases
import response_cases as cases
import zfit

import zfit_keys as zk

SHOWN = ("slope", "position")


def loss_of(case, simulation, data):
    true, reconstructed, weights, generated, generated_weights = simulation
    unit = case.unit
    true_obs = zfit.Space("true", *np.multiply(cases.TRUE_RANGE, unit))
    obs = zfit.Space("reconstructed", *np.multiply(cases.FIT_RANGE, unit))
    response = zk.pdf.Response(
        true * unit,
        reconstructed * unit,
        true_obs,
        weights,
        generated * unit,
        generated_weights=generated_weights,
    )
    slope, position, share = (
        zfit.Parameter(name, *np.multiply((cases.START[name], *cases.LIMITS[name]), factor))
        for name, factor in factors(unit).items()
    )
    line = zfit.pdf.Gauss(position, cases.LINE_WIDTH * unit, true_obs)
    theory = zfit.pdf.SumPDF([line, zfit.pdf.Exponential(slope, true_obs)], share)
    return zfit.loss.UnbinnedNLL(zk.pdf.Convolution(theory, response, obs), zfit.Data(data * unit, obs=obs))


def factors(unit):
    return {"slope": 1 / unit, "position": unit, "share": 1.0}


def experiment(case, rng):
    """By method: for each parameter that is shown, its value and its error."""
    simulation, data, found = case.simulation(rng), case.data(rng), {}
    loss = loss_of(case, simulation, data)
    for method, profile in (("response, exact", False), ("response, profiled", True)):
        result = zk.fit(loss, profile=profile)
        pairs = [
            np.divide([result.values[name], result.errors[name]], factors(case.unit)[name]) for name in SHOWN
        ]
        found[method] = pairs if result.valid else np.full((len(SHOWN), 2), np.nan)
    for bins in (50, 200):
        values, errors = cases.Matrix(simulation, bins).fit(data)
        found[f"matrix, {bins} true bins"] = [(values[name], errors[name]) for name in SHOWN]
    return found


def study(name, experiments, seed):
    runs = [
        experiment(cases.CASES[name], np.random.default_rng([seed, index])) for index in range(experiments)
    ]
    print(f"\n{name}, {experiments} experiments")
    for method in runs[0]:
        for place, parameter in enumerate(SHOWN):
            summarise(f"{method}: {parameter}", [run[method][place] for run in runs], cases.TRUTH[parameter])


def summarise(title, pairs, truth):
    values, errors = np.transpose(pairs)
    valid = np.isfinite(values)
    offsets, errors = values[valid] - truth, errors[valid]
    print(
        f"  {title:<36} scatter {offsets.std():.4f}  bias/scatter {offsets.mean() / offsets.std():+.2f}  "
        f"error {errors.mean():.4f}  covers {np.mean(np.abs(offsets) < errors):.3f}  "
        f"pulls {np.mean(offsets / errors):+.2f} ± {np.std(offsets / errors):.2f}  failed {np.sum(~valid)}",
        flush=True,
    )


def speed(seed):
    """Later fits of the same model to other data, with the response taken as exact."""
    rng, case = np.random.default_rng(seed), cases.CASES["calorimeter"]
    simulation = case.simulation(rng)
    fitter, matrix = (
        zk.studies.Fitter(loss_of(case, simulation, case.data(rng))),
        cases.Matrix(simulation, 200),
    )
    methods = {
        "response": fitter.fit,
        "matrix, with its errors": matrix.fit,
        "matrix, exact": lambda data: matrix.fit(data, is_exact=True),
    }
    times = {name: [] for name in methods}
    for _ in range(41):
        data = case.data(rng)
        for name, fit in methods.items():
            start = time.process_time()
            fit(data)
            times[name].append(time.process_time() - start)
    for name, found in times.items():
        print(f"  {name:<26} {1e3 * np.median(found[1:]):.1f} ms for a later fit")


def waves(s, t):
    """Breit–Wigner amplitudes like those of K*(892) and ρ(770), as real and imaginary parts."""
    for squared, centre, width in ((s, 0.795, 0.045), (3.764 - s - t, 0.601, 0.116)):
        detuning = (centre - squared) / width
        yield detuning / (1 + detuning**2), 1 / (1 + detuning**2)


def intensity(s, t, real, imaginary):
    """|K* + (real + i imaginary) ρ + 0.15|²."""
    (a, b), (c, d) = waves(s, t)
    return (a + real * c - imaginary * d + 0.15) ** 2 + (b + real * d + imaginary * c) ** 2


class Amplitudes(zfit.pdf.ZPDF):
    _N_OBS, _PARAMS = 2, ("real", "imaginary")

    def _unnormalized_pdf(self, x):
        return intensity(x["s"], x["t"], self.params["real"], self.params["imaginary"])


def dalitz(experiments, seed, events=20_000):
    case, truth = region_cases.CASES["dalitz"], {"real": 0.5, "imaginary": 0.2}
    obs = zfit.Space("s", *case.bounds[0]) * zfit.Space("t", *case.bounds[1])
    amplitudes = Amplitudes(
        obs=obs, **{name: zfit.Parameter(name, value, -2, 2) for name, value in truth.items()}
    )
    found = {"exact": [], "profiled": []}
    for index in range(experiments):
        rng = np.random.default_rng([seed, index])
        efficiency = zk.efficiency(
            case.simulated(rng)[0], case.events, bounds=case.bounds, region=case.inside
        )
        points = case.flat(20 * events, rng)
        heights = intensity(*points.T, **truth) * case.efficiency(points)
        data = points[rng.random(len(points)) * heights.max() < heights][:events]
        loss = zfit.loss.UnbinnedNLL(zk.pdf.WithEfficiency(amplitudes, efficiency), zfit.Data(data, obs=obs))
        for method, results in found.items():
            results.append(zk.fit(loss, profile=method == "profiled"))
            results[-1] = {
                name: (results[-1].values[name] if results[-1].valid else np.nan, results[-1].errors[name])
                for name in truth
            }
    print(f"\ndalitz, {experiments} experiments of {len(data)} events")
    for method, results in found.items():
        for name, value in truth.items():
            summarise(f"efficiency, {method}: {name}", [result[name] for result in results], value)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*cases.CASES, "speed", "dalitz"])
    parser.add_argument("--experiments", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", zk.KeysWarning)
    for chosen in arguments.names:
        if chosen == "speed":
            speed(arguments.seed)
        elif chosen == "dalitz":
            dalitz(arguments.experiments, arguments.seed)
        else:
            study(chosen, arguments.experiments, arguments.seed)
