"""Speed and memory, each beside a peer in the same run."""

import subprocess
import sys
import time
import tracemalloc

import numpy as np
import peers
from peers import report, seconds
from scipy import stats
from shapes import STANDARD

import zfit_keys as zk

TRUTH = STANDARD["gauss"]


def estimates(rng: np.random.Generator) -> None:
    import zfit
    from KDEpy import FFTKDE

    x, grid = TRUTH.sample(10**5, rng), TRUTH.grid(1000)
    ours = seconds(lambda: zk.estimate(x, bounds=TRUTH.bounds, bandwidth="adaptive").pdf(grid))
    theirs = peers.roofit("keys", samples=[x], bounds=TRUTH.bounds, grid=grid, mirror="both")["build"]
    report('`"adaptive"`, 10⁵ events', ours, "RooKeysPdf", theirs)
    report(
        '`"adaptive"`, 10⁵ events',
        ours,
        "SciPy, fixed width",
        seconds(lambda: stats.gaussian_kde(x)(grid), 1),
    )

    x = TRUTH.sample(10**6, rng)
    ours = seconds(lambda: zk.estimate(x, bounds=TRUTH.bounds).pdf(grid))
    report('`"auto"`, 10⁶ events', ours, "GetDist", seconds(lambda: peers.getdist(x, TRUTH.bounds)(grid)))
    obs = zfit.Space("x", *TRUTH.bounds)
    report(
        '`"auto"`, 10⁶ events',
        ours,
        "zfit `KDE1DimGrid`",
        seconds(lambda: zfit.pdf.KDE1DimGrid(x, obs=obs).pdf(grid), 1),
    )
    report(
        '`"auto"`, 10⁶ events', ours, "KDEpy, fixed width", seconds(lambda: FFTKDE(bw=0.07).fit(x).evaluate())
    )

    x = rng.normal(size=10**7)
    ours = seconds(lambda: zk.estimate(x, bandwidth="adaptive").pdf(grid))
    report(
        '`"adaptive"`, 10⁷ events',
        ours,
        "KDEpy, fixed width",
        seconds(lambda: FFTKDE(bw=0.04).fit(x).evaluate()),
    )
    tracemalloc.start()
    zk.estimate(x, bandwidth="adaptive")
    print(f"Extra memory for 10⁷ events: {tracemalloc.get_traced_memory()[1] / x.nbytes:.2f} of the input")
    tracemalloc.stop()


def likelihood(rng: np.random.Generator) -> None:
    import zfit

    obs, shift = zfit.Space("x", *TRUTH.bounds), zfit.Parameter("shift", 0.01, -1, 1)
    data = zfit.Data(TRUTH.sample(10**6, rng), obs=obs)
    models = zk.pdf.Keys(TRUTH.sample(10**5, rng), obs, shift=shift), zfit.pdf.Gauss(shift, 1.0, obs)
    losses = [zfit.loss.UnbinnedNLL(model, data) for model in models]
    ours, theirs = np.median(
        [[seconds(loss.value_gradient, 3) for loss in losses] for _ in range(20)], axis=0
    )
    report("likelihood and gradient, floating shift, 10⁶ events", ours, "`zfit.pdf.Gauss`", theirs)


def decay_loss(events: np.ndarray, residuals: np.ndarray):
    import zfit

    obs = zfit.Space("dt", -20, 20) * zfit.Space("tag", -1, 1)
    resolution = zk.pdf.Resolution(residuals, zfit.Space("r", -10, 10))
    tau, S = zfit.Parameter("tau", 1.4, 0.5, 3), zfit.Parameter("S", 0.5, -2, 2)
    model = zk.pdf.CPDecay(obs, tau=tau, dm=0.5065, S=S, mistag=0.2, resolution=resolution)
    return zfit.loss.UnbinnedNLL(model, zfit.Data(events, obs=obs))


def decay_fit(rng: np.random.Generator) -> None:
    # The imports are not timed, as RooFit's are not.
    from zfit_keys.cli.sin2beta import simulation
    from zfit_keys.studies import Fitter

    events, residuals = [simulation.decays(10**5, rng) for _ in range(8)], simulation.residuals(20_000, rng)
    start = time.perf_counter()
    fitter = Fitter(decay_loss(events[0], residuals))
    result = fitter.fit()
    first = time.perf_counter() - start
    later = np.median([seconds(lambda rows=rows: fitter.fit(rows), 1) for rows in events[1:]])
    theirs = peers.roofit("decay_fits", events=events, residuals=[residuals], rebuild=False)
    peer = "RooFit, KEYS and FFT"
    report("S and τ from 10⁵ decays: build and first fit", first, peer, theirs["build"][0] + theirs["fit"][0])
    report("the same, later fits", later, peer, np.median(theirs["fit"][1:]))
    print(f"S from the same events: {result.values['S']:.4f}; RooFit {theirs['values'][0, 0]:.4f}")


def start_up() -> None:
    def fresh(code: str) -> float:
        prologue = "import numpy; x = numpy.random.default_rng(1).normal(size=10000); "
        return seconds(lambda: subprocess.run([sys.executable, "-c", prologue + code], check=True), 3)

    theirs = fresh("import KDEpy; KDEpy.FFTKDE().fit(x).evaluate()")
    report(
        "start Python, import, first estimate",
        fresh("import zfit_keys; zfit_keys.estimate(x)"),
        "KDEpy",
        theirs,
    )


def main() -> None:
    print("| Work | zfit-keys | Peer | Its time | Ratio |\n|---|---|---|---|---|")
    rng = np.random.default_rng(1)
    decay_fit(rng)  # first, so that its first fit finds TensorFlow cold
    likelihood(rng)
    estimates(rng)
    start_up()


if __name__ == "__main__":
    main()
