"""The D⁰ lifetime from LHCb's open data: python examples/d0_lifetime.py [MasterclassData.root]

The file is LHCb's masterclass sample of D⁰ → Kπ, at https://opendata.cern.ch/record/401. Without a file, a
similar sample is simulated. docs/tutorial/d0_lifetime.md explains each step.
"""

import itertools
import sys

import numpy as np
import uproot
import zfit

import zfit_keys as zk

# The mass in MeV, the decay time in ps and the χ² of the impact parameter, under either set of names.
COLUMNS, PUBLIC_COLUMNS = ["mass", "decaytime", "ipchi2"], ["D0_MM", "1000 * D0_TAU", "D0_MINIPCHI2"]
MASS = zfit.Space("mass", 1816, 1914, label="Kπ mass [MeV]")
TIME = zfit.Space("t", 0.15, 4, label="Decay time [ps]")
LOG_IP = zfit.Space("log_ip", -8, 11, label="ln(ipchi2)")
WINDOW, SIDEBANDS_BEYOND, IP_CUT = (1845, 1885), (1835, 1895), 13
# In ps. Both are assumed: the data start too late to measure them.
RESOLUTION, TURN_ON = 0.05, 0.04
SIMULATED_LIFETIME = 0.4103


def read(path):
    with uproot.open(path) as file:
        columns = PUBLIC_COLUMNS if "D0_MM" in file["DecayTree"] else COLUMNS
    mass, time, _ = columns
    cut = f"{mass} > 1816 && {mass} < 1914 && {time} > 0.15 && {time} < 6"
    return zk.read(f"{path}:DecayTree", columns, cut=cut).values.astype(float).T


def simulate(rng):
    """Prompt D⁰, D⁰ from B decays, whose impact parameter grows with the time, and random pairs."""
    prompt, from_b, pairs = 32_000, 1200, 55_000
    true_time = np.append(
        rng.exponential(SIMULATED_LIFETIME, prompt + from_b),
        0.15 + rng.exponential(np.where(rng.random(pairs) < 0.8, 0.05, 0.6)),
    )
    true_time[prompt : prompt + from_b] += rng.exponential(1.5, from_b)
    time = true_time + rng.normal(0, RESOLUTION, len(true_time))
    widths = np.where(rng.random(prompt + from_b) < 0.6, 6, 11)
    mass = np.append(rng.normal(1864.5, widths), 1816 + rng.exponential(800, pairs) % 98)
    # The square of the true impact parameter, in units of its resolution.
    miss = true_time**2 * rng.exponential(rng.lognormal(4, 0.8, len(time)))
    miss[:prompt] = 0
    ipchi2 = 2 * rng.noncentral_chisquare(2, miss)
    is_kept = rng.random(len(time)) < -np.expm1(-time / TURN_ON)
    is_kept &= (time > 0.15) & (time < 6) & (mass > 1816) & (mass < 1914)
    return mass[is_kept], time[is_kept], ipchi2[is_kept]


def mass_fitter(mass):
    mean = zfit.Parameter("mean", 1865, 1855, 1875)
    widths = zfit.Parameter("narrow", 6, 2, 9), zfit.Parameter("wide", 11, 7, 30)
    peak = zfit.pdf.SumPDF(
        [zfit.pdf.Gauss(mean, width, MASS) for width in widths],
        zfit.Parameter("narrow_share", 0.5, 0, 1),
        extended=zfit.Parameter("signal", 0.3 * len(mass), 0),
        label="D⁰",
    )
    slope, count = zfit.Parameter("slope", -1e-3, -0.1, 0.1), zfit.Parameter("background", 0.7 * len(mass), 0)
    pairs = zfit.pdf.Exponential(slope, MASS, extended=count, label="random pairs")
    return zk.studies.Fitter(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, pairs]), mass)), peak, pairs


def decay(tau, resolution=RESOLUTION, turn_on=TURN_ON):
    smearing = zfit.pdf.Gauss(0, resolution, zfit.Space("residual", -1, 1))
    return zk.pdf.Decay(TIME, tau, smearing, acceptance=lambda t: 1 - np.exp(-t / turn_on), label="D⁰")


def fit_impact_parameters(time, log_ip, weights, edges, bandwidth):
    """For each bin of time, the fit and the share of D⁰ from B decays among those that pass the cut."""
    inside = (log_ip > -8) & (log_ip < 11)
    early, late = inside & (time < edges[0]), inside & (time > 2.5) & (log_ip > np.log(IP_CUT))
    prompt = zk.pdf.Keys(log_ip[early], LOG_IP, weights[early], label="prompt D⁰")
    # The impact parameter of a D⁰ from a B decay grows in proportion to its apparent decay time.
    at_one_ps = zk.estimate(log_ip[late] - 2 * np.log(time[late]), weights[late], bandwidth=bandwidth)
    shift, share = zfit.Parameter("shift", 0, floating=False), zfit.Parameter("from_b", 0.1, 0, 1)
    from_b = zk.pdf.Keys(at_one_ps, LOG_IP, shift=shift, label="D⁰ from B decays")
    fitter = zk.studies.Fitter(zfit.loss.UnbinnedNLL(zfit.pdf.SumPDF([from_b, prompt], share), log_ip[early]))
    passing = zfit.Space("log_ip", -8, np.log(IP_CUT))
    for lo, hi in itertools.pairwise(edges):
        chosen = inside & (time > lo) & (time < hi)
        shift.set_value(2 * np.log(np.average(time[chosen], weights=weights[chosen])))
        result = fitter.fit(zfit.Data(log_ip[chosen], obs=LOG_IP, weights=weights[chosen]))
        if not result.valid:
            sys.exit(f"the fit of ln(ipchi2) from {lo} to {hi} ps failed: {result.problem}")
        secondaries = float(share) * float(from_b.integrate(passing)[0])
        yield result, secondaries / (secondaries + (1 - float(share)) * float(prompt.integrate(passing)[0]))


mass, time, ipchi2 = read(sys.argv[1]) if len(sys.argv) > 1 else simulate(np.random.default_rng(1))
selected = (ipchi2 < IP_CUT) & (time < 4)
m, t = mass[selected], time[selected]
print(
    f"{len(m):,} candidates" + ("" if len(sys.argv) > 1 else f", SIMULATED with τ = {SIMULATED_LIFETIME} ps")
)

fitter, peak, pairs = mass_fitter(m)
mass_fit = fitter.fit()
print(f"\nMass: {mass_fit}")
zk.report.plot_fit(mass_fit, log=False).savefig("d0_mass.png")

# The first method: in the window of the peak, the background has the shape of the sidebands.
in_window = (m > WINDOW[0]) & (m < WINDOW[1])
in_sidebands = (m < SIDEBANDS_BEYOND[0]) | (m > SIDEBANDS_BEYOND[1])
signal, background = (float(part.ext_integrate(WINDOW)[0]) for part in (peak, pairs))
share = zfit.Parameter("share", background / (signal + background), floating=False)
share_error = float(share) * mass_fit.errors["background"] / mass_fit.values["background"]
tau = zfit.Parameter("tau", 0.4, 0.2, 1)
sidebands = zk.pdf.Keys(t[in_sidebands], TIME, label="sidebands")
loss = zfit.loss.UnbinnedNLL(zfit.pdf.SumPDF([sidebands, decay(tau)], share), t[in_window])
window_fitter = zk.studies.Fitter(loss, profile=True)
window_fit = window_fitter.fit()
print(f"\nTime, with a background share of {float(share):.4f}: {window_fit}")
zk.report.plot_fit(window_fit, log=True).savefig("d0_time.png")

# The second method: weights from the mass fit subtract the background.
weights = mass_fit.sweights()["signal"]
weighted = zfit.Data(t, obs=TIME, weights=weights)
weighted_fitter = zk.studies.Fitter(zfit.loss.UnbinnedNLL(decay(tau), weighted))
weighted_fit = weighted_fitter.fit()
print(f"\nTime, with sWeights: {weighted_fit}")
zk.report.plot_fit(weighted_fit, log=True, bins=22).savefig("d0_weighted.png")


def reweighted(factors):
    return weighted_fitter.fit(zfit.Data(t, obs=TIME, weights=weights * factors))


def shift_of(result):
    return result.values["tau"] - weighted_fit.values["tau"]


def shift_with_other(**detector):
    return shift_of(zk.fit(zfit.loss.UnbinnedNLL(decay(tau, **detector), weighted)))


# D⁰ from B decays. This needs weights for the candidates that fail the cut as well. The few that pass it lie
# in the tail of their template, which depends on the smoothing, so two bandwidth rules are compared.
edges, ip_fits, shares, from_b = [0.6, 1, 1.5, 2, 2.5, 4], {}, {}, {}
all_weights = fitter.fit(mass).sweights()["signal"]
for rule in ("auto", "adaptive"):
    found = fit_impact_parameters(time, np.log(ipchi2), all_weights, edges, rule)
    ip_fits[rule], shares[rule] = zip(*found, strict=True)
    from_b[rule] = shift_of(reweighted(1 - np.array([0, *shares[rule]])[np.digitize(t, edges[:-1])]))
zk.report.plot_fit(ip_fits["auto"][2], log=False, bins=38, title="1.5 to 2 ps").savefig("d0_ipchi2.png")
print("\ntime [ps]   from B, before the cut  after it, auto  after it, adaptive")
for (lo, hi), result, *after in zip(
    itertools.pairwise(edges), ip_fits["auto"], *shares.values(), strict=True
):
    before = f"{result.values['from_b']:.3f} ± {result.errors['from_b']:.3f}"
    print(f"{lo:.1f} to {hi:.1f}  {before:24}{after[0]:<16.3f}{after[1]:.3f}")
print(f"{'Without them τ moves by':36}{from_b['auto']:<+16.4f}{from_b['adaptive']:+.4f}\n")

for cut in (9, 6, 4, 2):
    result = reweighted(ipchi2[selected] < cut)
    # The variance of the difference between a sample and a part of it.
    variance = abs(result.errors["tau"] ** 2 - weighted_fit.errors["tau"] ** 2)
    print(f"With ipchi2 < {cut}, τ moves by {shift_of(result):+.4f} ± {variance**0.5:.4f}")

with share.set_value(float(share) + share_error):
    from_share = window_fitter.fit().values["tau"] - window_fit.values["tau"]
budget = {
    "statistical": window_fit.data_errors["tau"],
    "size of the sidebands": window_fit.template_errors["sidebands"]["tau"],
    "background share": from_share,
    "sWeights instead": weighted_fit.values["tau"] - window_fit.values["tau"],
    "turn-on, half as long again": shift_with_other(turn_on=1.5 * TURN_ON),
    "resolution, half as wide again": shift_with_other(resolution=1.5 * RESOLUTION),
    "D⁰ from B decays": max(from_b.values(), key=abs),
}
total = np.linalg.norm(list(budget.values()))
print("", *(f"{source:32}{abs(size):.4f}" for source, size in budget.items()), sep="\n")
print(f"τ = {window_fit.values['tau']:.4f} ± {total:.4f} ps")
