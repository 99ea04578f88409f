"""Whether `goodness_of_fit().p_value` is uniform when the model is right.

python benchmarks/goodness_of_fit.py [experiments] [case ...]
"""

import sys
import warnings

import numpy as np
import zfit
from scipy import stats

import zfit_keys as zk

P = zfit.Parameter
X, T = zfit.Space("x", 0, 1), zfit.Space("t", 0, 5)
PEAK = stats.norm(0.5, 0.06)


def decays(rng, count, lifetime=1.5):
    return stats.truncexpon(5 / lifetime, scale=lifetime).rvs(count, random_state=rng)


def masses(rng, signal, background):
    return np.append(
        PEAK.rvs(rng.poisson(signal), random_state=rng), decays(rng, rng.poisson(background), 4) / 5
    )


def mass_model(signal, background, shape=None, name=""):
    mean, width = shape or (P("mean", 0.5, 0.3, 0.7), P("width", 0.06, 0.02, 0.2))
    peak = zfit.pdf.Gauss(mean, width, X, extended=P(f"s{name}", signal, 0, 1e6))
    slope = zfit.pdf.Exponential(P(f"slope{name}", -1.25), X, extended=P(f"b{name}", background, 0, 1e6))
    return zfit.pdf.SumPDF([peak, slope])


def fitter_of(model, loss=zfit.loss.ExtendedUnbinnedNLL):
    return zk.studies.Fitter(loss(model, np.full((1, model.n_obs), 0.5)))


def peak(signal, background, shape=None):
    fitter = fitter_of(mass_model(signal or 10, background, shape))
    return lambda rng: fitter.fit(masses(rng, signal, background))


def scattered_weights():
    fitter = fitter_of(mass_model(1000, 3000))

    def experiment(rng):
        x = masses(rng, 1000, 3000)
        return fitter.fit(zfit.Data(x, obs=X, weights=rng.exponential(size=len(x))))

    return experiment


def lifetime_fitter():
    return fitter_of(zfit.pdf.Exponential(P("rate", -0.7), T), zfit.loss.UnbinnedNLL)


def efficiency_weights():
    fitter = lifetime_fitter()

    def experiment(rng):
        t = decays(rng, 4000)
        efficiency = 0.1 + 0.9 * t / (1 + t)
        kept = rng.random(len(t)) < efficiency
        return fitter.fit(zfit.Data(t[kept], obs=T, weights=1 / efficiency[kept]))

    return experiment


def sweights():
    fitter = lifetime_fitter()

    def experiment(rng):
        signal, background = rng.poisson((1500, 3000))
        x = np.append(PEAK.rvs(signal, random_state=rng), rng.random(background))
        t = np.append(decays(rng, signal), decays(rng, background, 0.7))
        shapes, yields = np.array([PEAK.pdf(x), np.ones(len(x))]), np.array([1500.0, 3000.0])
        for _ in range(100):
            yields *= (shapes / (yields @ shapes)).sum(axis=1)
        ratios = shapes / (yields @ shapes)
        return fitter.fit(zfit.Data(t, obs=T, weights=np.linalg.solve(ratios @ ratios.T, ratios)[0]))

    return experiment


def two_channels():
    shape, measured = (
        (P("mean", 0.5, 0.3, 0.7), P("width", 0.06, 0.02, 0.2)),
        P("measured", 0.06, floating=False),
    )
    constraint = zfit.constraint.GaussianConstraint(shape[1], measured, sigma=0.004)
    models = [mass_model(200, 500, shape, "1"), mass_model(100, 1000, shape, "2")]
    fitter = zk.studies.Fitter(
        zfit.loss.ExtendedUnbinnedNLL(models, [np.array([0.5])] * 2, constraints=constraint)
    )

    def experiment(rng):
        measured.set_value(rng.normal(0.06, 0.004))
        return fitter.fit([masses(rng, 200, 500), masses(rng, 100, 1000)])

    return experiment


def tagged_decays():
    obs = zfit.Space("dt", -12, 12) * zfit.Space("tag", -1, 1) * zfit.Space("error", 0.3, 2)
    pull = zfit.pdf.Gauss(0.0, 1.0, zfit.Space("pull", -7, 7))
    model = zk.pdf.CPDecay(obs, P("tau", 1.5, 1, 2), 0.5, P("S", 0.7), resolution=pull, error="error")
    fitter = fitter_of(model, zfit.loss.UnbinnedNLL)

    def experiment(rng):
        t, errors = rng.laplace(0, 1.5, 2000), 0.3 + 1.7 * rng.beta(2, 4, 2000)
        tags = np.where(2 * rng.random(2000) < 1 + 0.7 * np.sin(0.5 * t), 1, -1) * (rng.random(2000) < 0.7)
        events = np.column_stack([rng.normal(t, errors), tags, errors])
        return fitter.fit(events[np.abs(events[:, 0]) < 12])

    return experiment


def profiled_templates():
    def experiment(rng):
        shapes = {"s": (stats.beta(3, 1), 400), "b": (stats.beta(1, 2), 600)}
        parts = [
            zk.pdf.Keys(own.rvs(200, random_state=rng), X, extended=P(name, size))
            for name, (own, size) in shapes.items()
        ]
        x = np.concatenate([own.rvs(rng.poisson(size), random_state=rng) for own, size in shapes.values()])
        return zk.studies.fit(
            zk.studies.profile_templates(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), x))
        )

    return experiment


CASES = {
    "peak, 4,000 events": lambda: peak(1000, 3000),
    "peak, 100 events": lambda: peak(50, 50),
    "no signal, yield at its limit": lambda: peak(0, 1000, (0.5, 0.06)),
    "exponential weights": scattered_weights,
    "efficiency weights": efficiency_weights,
    "sWeights": sweights,
    "two channels and a constraint": two_channels,
    "tags and per-event errors": tagged_decays,
    "profiled templates of 200 events": profiled_templates,
}


def main(count=400, *chosen):
    warnings.simplefilter("ignore")
    print("| Fit | Experiments | Mean p | p < 0.05 | p < 0.01 | Kolmogorov–Smirnov p |")
    print("|---" * 6 + "|")
    for name, case in CASES.items():
        if chosen and not name.startswith(chosen):
            continue
        experiment, rng = case(), np.random.default_rng(1)
        results = (experiment(rng) for _ in range(int(count)))
        p = np.array([result.goodness_of_fit().p_value for result in results if result.valid])
        figures = p.mean(), np.mean(p < 0.05), np.mean(p < 0.01), stats.kstest(p, "uniform").pvalue
        print(f"| {name} | {len(p)} |", *(f"{own:.3f} |" for own in figures), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
