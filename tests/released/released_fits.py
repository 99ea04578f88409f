"""Small seeded fits, and all that their results answer. Only public names are used here."""

import numpy as np
import zfit
from released_objects import TIME, X, Y, events, free, line, normal, peak, plain, resolution, weights
from scipy.integrate import cumulative_trapezoid

import zfit_keys as zk

BINS = zfit.Space("x", binning=zfit.binned.RegularBinning(20, 0, 1, name="x"))


def mixed(n_signal=40, n_background=200, seed=5):
    return np.append(normal(0.6, 0.06, n_signal, seed), events(n_background, seed=seed + 1))


def yields(n_signal=50, n_background=180):
    return zfit.Parameter("s", n_signal, 0, 1000), zfit.Parameter("b", n_background, 0, 5000)


def two_templates(s, b, **arguments):
    signal = zk.pdf.Keys(peak(), X, extended=s, label="signal", **arguments)
    return [signal, zk.pdf.Keys(line(), X, extended=b, label="background")]


def extended(parts, values, event_weights=None, constraints=None):
    model = zfit.pdf.SumPDF(parts)
    data = zfit.Data(values, obs=model.space, weights=event_weights)
    return zfit.loss.ExtendedUnbinnedNLL(model, data, constraints=constraints)


def only_yields():
    return extended(two_templates(*yields()), mixed())


def weighted():
    return extended(two_templates(*yields()), mixed(100, 500), weights(600, -0.2))


def shifted():
    parts = two_templates(*yields(), shift=free("shift", 0.0), scale=free("scale", 1.0, 0.6))
    return extended(parts, mixed(150))


def binned():
    model = zfit.pdf.BinnedSumPDF([part.to_binned(BINS) for part in two_templates(*yields())])
    return zfit.loss.ExtendedBinnedNLL(model, zfit.Data(mixed(80, 400), obs=X).to_binned(BINS))


def simultaneous():
    """One strength in two channels, each with its own templates and a free background."""
    mu, channels = zfit.Parameter("mu", 1, 0, 20), []
    for index, position in enumerate((0.5, 0.65)):
        s = zfit.ComposedParameter(f"s{index}", lambda mu: 25 * mu, params=mu)
        signal = zk.pdf.Keys(peak(position), X, extended=s, label=f"signal {index}")
        b = zfit.Parameter(f"b{index}", 180, 0, 5000)
        control = events(400, seed=20 + index).to_numpy()
        background = zk.pdf.Keys(control, X, extended=b, label=f"background {index}")
        values = np.append(normal(position, 0.06, 20, seed=22 + index), events(200, seed=24 + index))
        channels.append(extended([signal, background], values))
    return channels[0] + channels[1]


def constrained():
    s, b = yields()
    constraint = zfit.constraint.GaussianConstraint(b, 215.0, sigma=8.0)
    return extended(two_templates(s, b), mixed(), constraints=constraint)


def formulas():
    """No template at all: zfit's own PDFs, with a constraint on the position of the peak."""
    (s, b), mean = yields(), free("mean", 0.6)
    signal = zfit.pdf.Gauss(mean, 0.06, X, extended=s)
    background = zfit.pdf.Exponential(free("slope", -1.5, 5), X, extended=b)
    values = np.append(normal(0.6, 0.06, 50, seed=5), np.random.RandomState(6).exponential(0.6, 300) % 1)
    constraint = zfit.constraint.GaussianConstraint(mean, 0.59, sigma=0.02)
    return extended([signal, background], values, constraints=constraint)


def convolved():
    model = zk.pdf.Convolution(zfit.pdf.Cauchy(free("m", 0.5), 0.03, X), resolution(label="resolution"), X)
    values = 0.51 + 0.03 * np.random.RandomState(5).standard_cauchy(400) + normal(0, 0.03, 400, seed=6)
    return zfit.loss.UnbinnedNLL(model, zfit.Data(values[(values > 0) & (values < 1)], obs=X))


def decay_times(n, lifetime=1.5, seed=5):
    times = np.random.RandomState(seed).exponential(lifetime, n) + normal(0, 0.3, n, seed + 1)
    return times[(times > -1) & (times < 8)]


def lifetime(tau=None):
    model = zk.pdf.Decay(
        TIME, free("tau", 1.4, 1) if tau is None else tau, resolution(0.3, label="resolution")
    )
    return zfit.loss.UnbinnedNLL(model, zfit.Data(decay_times(500), obs=TIME))


def blinded():
    return lifetime(zk.studies.blind(free("tau", 1.4, 1), "released", 0.2))


def plane():
    def sample(n_signal, n_background, seed):
        signal = np.random.RandomState(seed).beta(8, 6, (n_signal, 2))
        return np.vstack([signal, events(n_background, 2, seed + 1)])

    s, b = yields()
    signal = zk.pdf.Keys(sample(250, 0, 1), X * Y, bandwidth="fixed", extended=s, label="signal")
    background = zk.pdf.Keys(sample(0, 250, 3), X * Y, bandwidth="fixed", extended=b, label="background")
    return extended([signal, background], sample(60, 200, 5))


def profiled(build):
    return lambda: zk.studies.profile_templates(build())


SEARCH = ("interval", "scan", "significance", "upper_limit", "goodness_of_fit")
MEASUREMENT = ("interval", "scan", "goodness_of_fit")
# Each fit's loss, its parameter of interest, and what is asked beyond the values and the errors.
FITS = {
    "plain": (only_yields, "s", (*SEARCH, "sweights")),
    "profiled": (profiled(only_yields), "s", (*SEARCH, "sweights")),
    "weighted": (weighted, "s", (*SEARCH, "sweights")),
    "weighted_profiled": (profiled(weighted), "s", SEARCH),
    "binned": (binned, "s", SEARCH),
    "binned_profiled": (profiled(binned), "s", ("interval", "significance")),
    "simultaneous": (simultaneous, "mu", SEARCH),
    "simultaneous_profiled": (profiled(simultaneous), "mu", SEARCH),
    "constrained": (constrained, "s", SEARCH),
    "formulas": (formulas, "s", SEARCH),
    "shifted": (shifted, "shift", (*MEASUREMENT, "sweights")),
    "shifted_profiled": (profiled(shifted), "shift", ("interval",)),
    "convolved": (convolved, "m", MEASUREMENT),
    "lifetime": (lifetime, "tau", MEASUREMENT),
    "lifetime_profiled": (profiled(lifetime), "tau", ("interval",)),
    "blinded": (blinded, "tau", ("interval",)),
    "plane": (plane, "s", SEARCH),
    "plane_profiled": (profiled(plane), "s", ("interval", "significance")),
}


def loss(name):
    return FITS[name][0]()


def fitted(result):
    """The numbers in a result's table. How a template's freedom is parametrised is not promised."""
    names = [name for name in result.values if name not in result.nuisance]

    def shown(numbers):
        return {name: numbers[name] for name in names}

    found = {"valid": result.valid, "values": shown(result.values), "errors": shown(result.errors)}
    found["blinded"] = list(result.blinded)
    if result.data_errors is not None:
        found["split_errors"] = {
            source: shown(errors)
            for source, errors in {"data": result.data_errors, **result.template_errors}.items()
        }
    return plain(found)


def scanned(scan):
    return plain({"at": scan.values, "delta_nll": scan.delta_nll})


def limited(limit):
    return plain([limit.observed, *limit.expected])


def goodness(test):
    return plain({"chi2": test.chi2, "ndf": test.ndf, "p_value": test.p_value})


def drawn_templates(result):
    """For each panel, the deciles of the curve that it draws for the fitted template."""
    found = []
    for ax in zk.report.plot_templates(result):
        (curve,) = (drawn for drawn in ax.get_lines() if drawn.get_label() == "After the fit")
        x, heights = curve.get_data()
        below = cumulative_trapezoid(heights, x, initial=0)
        found.append(np.interp(np.arange(1, 10) / 10, below / below[-1], x))
    return plain(found)


def scan_points(result, name):
    return result.values[name] + result.errors[name] * np.array([-2, -1, 1, 2])


def answers(name, scan_at=None):
    build, parameter, questions = FITS[name]
    result = zk.studies.fit(build())
    at = scan_points(result, parameter) if scan_at is None else scan_at
    ask = {
        "interval": lambda: result.interval(parameter),
        "scan": lambda: scanned(result.scan(parameter, at)),
        "significance": lambda: result.significance(parameter),
        "upper_limit": lambda: limited(result.upper_limit(parameter)),
        "goodness_of_fit": lambda: goodness(result.goodness_of_fit()),
        "sweights": lambda: {
            label: [values.sum(), np.sqrt(np.sum(values**2))] for label, values in result.sweights().items()
        },
    }
    return fitted(result) | plain({question: ask[question]() for question in questions})


# What is saved to files: losses and fitters both before and after a fit, and the records as they come.
LOSSES = (
    "profiled",
    "shifted_profiled",
    "plane_profiled",
    "lifetime_profiled",
    "binned_profiled",
    "blinded",
)
FITTERS = ("plain", "profiled")
RESULTS = ("profiled", "shifted_profiled", "plane_profiled", "lifetime_profiled", "blinded")
# How each record is asked for, described and drawn.
RECORDS = {
    "scan": (lambda result: result.scan("s", points=7), scanned, zk.report.plot_scan),
    "contour": (
        lambda result: result.contour("s", "b", points=12),
        lambda contour: plain(contour.points),
        zk.report.plot_contour,
    ),
    "upper_limit": (lambda result: result.upper_limit("s"), limited, zk.report.plot_limit),
    "goodness_of_fit": (lambda result: result.goodness_of_fit(), goodness, None),
}

# The fits whose toys are kept in checkpoints.
TOYS = ("formulas", "profiled", "weighted")


def toys(name, n, **options):
    return zk.studies.toys(loss(name), n, seed=3, **options)


def toy_table(study):
    return plain(study.to_pandas()[["valid", "value_s", "error_s", "value_b", "error_b"]].to_dict("list"))
