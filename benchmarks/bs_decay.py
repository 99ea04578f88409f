"""B_s samples from RooFit, fitted with `CPDecay` and RooBDecay: python benchmarks/bs_decay.py [events]

Each event has its own time error, of 45 fs on average. The first fit includes building the model and the
data set, but not the imports. The later one takes new events with the same model.
"""

import sys
import time

import numpy as np
import peers
import zfit

import zfit_keys as zk

FIXED = {"tau": 1.52, "dgamma": 0.085, "mistag": 0.3}
TRUTH = {"dm": 17.77, "S": 0.3, "C": -0.4, "A_dgamma": -0.7, "production_asymmetry": 0.02}
START = {"dm": 17.75, "S": 0.2, "C": -0.2, "A_dgamma": 0, "production_asymmetry": 0}
LIMITS = {"dm": (17, 18.5), "production_asymmetry": (-1, 1)}


def loss_of(events):
    obs = zfit.Space("t", 0.3, 15) * zfit.Space("tag", -1, 1) * zfit.Space("error", 0.015, 0.1)
    params = {name: zfit.Parameter(name, value, *LIMITS.get(name, (-2, 2))) for name, value in START.items()}
    pull = zfit.pdf.Gauss(0, 1, zfit.Space("pull", -8, 8))
    model = zk.pdf.CPDecay(obs, **FIXED, **params, resolution=pull, error="error", one_sided=True)
    return zfit.loss.UnbinnedNLL(model, zfit.Data(events, obs=obs))


def compare_signs() -> None:
    """The densities themselves, with every coefficient away from zero."""
    common = {"tau": 1.5, "dm": 0.5, "S": 0.4, "C": 0.2}
    tagging = {"mistag": 0.2, "delta_mistag": 0.05, "tag_efficiency_asymmetry": 0.1}
    widths, sigma = {"dgamma": 0.2, "A_dgamma": -0.5}, 0.6
    points = np.column_stack([np.tile(np.linspace(-8, 8, 81), 2), np.repeat([-1, 1], 81)])
    theirs = peers.roofit(
        "decay_densities", values=[*(common | tagging | widths).values(), sigma], points=points
    )
    obs = zfit.Space("t", -8, 8) * zfit.Space("tag", -1, 1)
    gauss = zfit.pdf.Gauss(0, sigma, zfit.Space("residual", -6, 6))
    for name, own in {"RooBCPGenDecay": tagging | {"tag_efficiency": 0.7}, "RooBDecay": widths}.items():
        ours = np.asarray(zk.pdf.CPDecay(obs, **common, **own, resolution=gauss).pdf(points))
        print(f"Difference from {name}: {np.abs(ours - theirs[name]).max() / ours.max():.1e} of the peak")


def main(count: int = 100_000) -> None:
    errors = 0.015 + 0.085 * np.random.default_rng(1).beta(3.5, 6.5, (2, count))
    samples = peers.roofit("strange_samples", truth=[*FIXED.values(), *TRUTH.values()], errors=errors)[
        "samples"
    ]
    begun, results, seconds = time.perf_counter(), [], []
    fitter = zk.studies.Fitter(loss_of(samples[0]))
    for events in (None, samples[1]):
        results.append(fitter.fit(events))
        seconds.append(time.perf_counter() - begun)
        assert results[-1].valid, results[-1]
        begun = time.perf_counter()
    theirs = peers.roofit("strange_fits", start=[*FIXED.values(), *START.values()], samples=samples)
    for index, (work, result) in enumerate(zip(("first fit", "later fit"), results, strict=True)):
        peers.report(f"B_s, {work}", seconds[index], "RooBDecay", theirs["seconds"][index])
        for name, value, error in zip(START, theirs["values"][index], theirs["errors"][index], strict=True):
            ours, apart = result.values[name], (result.values[name] - value) / error
            print(
                f"    {name}: {ours:.4f} ± {result.errors[name]:.4f}; RooFit {value:.4f} ± {error:.4f}; "
                f"{apart:+.3f} σ apart; generated {TRUTH[name]}"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
    compare_signs()
