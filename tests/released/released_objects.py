"""One object of every public kind, and the numbers that describe it. Only public names are used here."""

import tempfile
from pathlib import Path

import boost_histogram as bh
import numpy as np
import pandas as pd
import zfit

import zfit_keys as zk

UNIT = (0, 1)
TRIANGLE = {"bounds": [UNIT, (0, None)], "constraints": [((1, 1), 1.6)]}


def events(n, ndim=1, seed=0):
    # NumPy promises that RandomState's numbers never change.
    values = np.random.RandomState(seed).beta(2, 3, (n, ndim))
    return pd.DataFrame(values, columns=list("xyzw")[:ndim])


def normal(mean, sigma, n, seed=0):
    return np.random.RandomState(seed).normal(mean, sigma, n)


def weights(n, lowest=0.5):
    return np.random.RandomState(1).uniform(lowest, 1, n)


def histogram(ndim):
    return bh.Histogram(*[bh.axis.Regular(20, *UNIT)] * ndim).fill(*events(3000, ndim).to_numpy().T)


def flat_top():
    return zk.Kernel(lambda u: 1 - u**4, name="flat top")


def line(**options):
    return zk.estimate(events(300), **{"bounds": UNIT, **options})


def joint(ndim, bandwidth="fixed", n=250, **options):
    return zk.estimate(events(n, ndim), bandwidth=bandwidth, **{"bounds": [UNIT] * ndim, **options})


def peak(mean=0.6, sigma=0.06):
    return zk.estimate(normal(mean, sigma, 300), bounds=UNIT, bandwidth="adaptive")


def classes(ndim=2):
    return events(120, ndim, seed=2) ** 0.5, events(120, ndim, seed=3)


def classifier():
    return zk.KeysClassifier(bandwidth="fixed").fit(np.vstack(classes()), np.repeat(["s", "b"], 120))


def posterior():
    mass = np.random.RandomState(4).uniform(0, 1, 400)
    simulation = pd.DataFrame({"reco": mass + normal(0, 0.2, 400), "mass": mass})
    return zk.posterior(simulation, [0.4, 0.5, 0.65], "mass", bandwidth="fixed")


def columns():
    with tempfile.TemporaryDirectory() as folder:
        events(20, 2).to_csv(Path(folder) / "events.csv", index=False)
        return zk.read(Path(folder) / "events.csv", "x", weight="y", cut="x > 0.2")


ESTIMATES = {
    "line_auto": line,
    "line_weighted": lambda: line(weights=weights(300, -0.2), rho=1.2),
    "line_open": lambda: line(bandwidth="adaptive", bounds=None),
    "line_roofit": lambda: line(bandwidth="roofit"),
    "line_periodic": lambda: line(bandwidth="fixed", boundary="periodic", kernel="epanechnikov"),
    "line_exact": lambda: line(bandwidth=0.07, exact=True, boundary=("none", "reflect")),
    "line_exact_auto": lambda: line(exact=True),
    "line_own_kernel": lambda: line(bandwidth="fixed", kernel=flat_top()),
    "line_histogram": lambda: zk.estimate(histogram(1)),
    "plane_auto": lambda: joint(2, "auto"),
    "plane_adaptive": lambda: joint(2, "adaptive", weights=weights(250)),
    "plane_constrained": lambda: joint(2, **TRIANGLE),
    "plane_exact": lambda: joint(2, (0.1, 0.2), exact=True, decorrelate=False),
    "plane_histogram": lambda: zk.estimate(histogram(2), bandwidth="fixed"),
    "plane_marginal": lambda: joint(2).marginal("y"),
    "plane_conditional": lambda: joint(2, **TRIANGLE).conditional({"y": 0.4}),
    "cube_auto": lambda: joint(3, "auto", n=100),
    "cube_marginal": lambda: joint(3, "auto", n=100).marginal(["z", "x"]),
    "cube_exact": lambda: joint(3, "adaptive", n=100, exact=True),
    "four_adaptive": lambda: joint(4, "adaptive", bounds=None, d_prime=6),
    "four_conditional": lambda: joint(4, bounds=None).conditional({"x": 0.3, "w": 0.5}),
}
ANALYSES = {
    "kernel": flat_top,
    "input_error": lambda: zk.InputError("no events"),
    "warning": lambda: zk.KeysWarning("events were left out"),
    "columns": columns,
    "family_bootstrap": lambda: zk.family(line(bandwidth="fixed"), n=3, rng=1),
    "family_split": lambda: zk.family(line(bandwidth="fixed"), "split", n=3, rng=1),
    "family_rho": lambda: zk.family(joint(2), "rho"),
    "discriminant": lambda: zk.Discriminant(*classes(), prior=0.3, bandwidth="fixed", exact=True),
    "discriminant_line": lambda: zk.Discriminant(peak(), line()),
    "roc": lambda: zk.Discriminant(peak(), line()).roc(*classes(1)),
    "classifier": classifier,
    "ks_result": lambda: zk.ks_test(line(bandwidth="fixed"), toys=5),
    "levels": lambda: zk.confidence_levels(peak(), line(), 4, 6, [0.2, 0.3, 0.58], signal_uncertainty=0.1),
    "levels_channels": lambda: zk.confidence_levels(
        [peak(), None], [line(), None], [3, 1], [5, 2], [[0.4], 2]
    ),
    "cut_window": lambda: zk.optimize_cut(peak(), line(), 20, 200, bootstrap=3),
    "cut_contour": lambda: zk.optimize_cut(peak(), line(), 20, 200, "asimov", kind="contour", bootstrap=2),
    "posterior": posterior,
    "shifted_histogram": lambda: zk.averaged_shifted_histogram(events(300), 0.1),
    "paw_smooth": lambda: zk.paw_smooth(histogram(1)),
}

X, Y = zfit.Space("x", *UNIT), zfit.Space("y", *UNIT)
DT, TAG, TIME = zfit.Space("dt", -8, 8), zfit.Space("tag", -1, 1), zfit.Space("t", -1, 8)


def free(name, value, spread=0.2):
    return zfit.Parameter(name, value, value - spread, value + spread)


def resolution(sigma=0.03, **arguments):
    obs = zfit.Space("residual", -8 * sigma, 8 * sigma)
    return zk.pdf.Resolution(normal(0, sigma, 300), obs, bandwidth="adaptive", rho=0.8, **arguments)


def decay(obs=DT * TAG, mistag=0.2, **arguments):
    return zk.pdf.CPDecay(obs, free("tau", 1.5), 0.5, free("S", 0.7), 0.1, mistag, **arguments)


def per_event_decay():
    errors = zfit.Space("error", 0.3, 1.3)
    marginal = zk.pdf.Keys(events(300).to_numpy() + 0.3, errors)
    return decay(DT * TAG * errors, resolution=resolution(1.0), error="error", marginal=marginal)


def calibrated_decay():
    eta, category = zfit.Space("eta", 0, 0.5), zfit.Space("category", 0.5, 2.5)
    return decay(
        DT * TAG * eta * category,
        mistag=[0.2, free("w", 0.3, 0.1)],
        resolution=zfit.pdf.Gauss(0.0, 0.6, zfit.Space("residual", -5, 5)),
        eta="eta",
        eta_mean=0.25,
        mistag_slope=0.5,
        category="category",
        acceptance=zfit.pdf.Exponential(0.05, DT),
    )


def b_s_decay():
    return decay(
        zfit.Space("dt", -0.5, 8) * TAG,
        resolution=resolution(0.1),
        one_sided=True,
        dgamma=free("dgamma", 0.1),
        A_dgamma=-0.7,
        production_asymmetry=0.03,
        tag_efficiency_asymmetry=0.05,
        tag_efficiency=0.6,
        acceptance=spline(zfit.Space("dt", -0.5, 8)),
    )


def lifetime(acceptance=None, tau=None):
    return zk.pdf.Decay(TIME, free("tau", 1.5) if tau is None else tau, resolution(0.3), acceptance)


def per_event_lifetime():
    errors = zfit.Space("error", 0.3, 1.3)
    marginal = zk.pdf.Keys(events(300).to_numpy() + 0.3, errors)
    return zk.pdf.Decay(TIME * errors, free("tau", 1.5), resolution(1.0), error="error", marginal=marginal)


def spline(obs=TIME):
    return zk.pdf.SplineAcceptance(obs, [0, 1, 6], [0.2, free("c1", 0.5), 0.9, 1.1, 1])


def simulated_acceptance():
    times = np.random.RandomState(2).gamma(1.5, 1.2, 300)
    return zk.pdf.kernel_acceptance(times[times < 8], TIME, 1.4, resolution=resolution(0.3))


def plane(**arguments):
    return zk.pdf.Keys(events(250, 2), X * Y, bandwidth="fixed", **arguments)


PDFS = {
    "keys": lambda: zk.pdf.Keys(
        events(300), X, shift=free("shift", 0.02), scale=free("scale", 1.1), extended=True, label="$B$"
    ),
    "keys_norm": lambda: zk.pdf.Keys(peak(), X, norm=zfit.Space("x", 0.5, 0.9), name="peak"),
    "keys_plane": lambda: plane(shift={"y": free("shift", 0.02)}),
    "keys_cube": lambda: zk.pdf.Keys(joint(3, "auto", n=100), Y * X * zfit.Space("z", *UNIT)),
    "keys_projection": lambda: plane().create_projection_pdf(obs=Y),
    "conditional": lambda: zk.pdf.Conditional(joint(2), X * Y, "y"),
    "conditional_joint": lambda: zk.pdf.Conditional(
        joint(2), X * Y, "y", marginal=zfit.pdf.Gauss(0.4, 0.3, Y)
    ),
    "resolution": lambda: resolution(bias=free("bias", 0.002)),
    "resolution_default": lambda: zk.pdf.Resolution(normal(0, 1, 300), zfit.Space("residual", -5, 5)),
    "convolution": lambda: zk.pdf.Convolution(zfit.pdf.Cauchy(free("m", 0.5), 0.05, X), resolution(), X),
    "convolution_of_keys": lambda: zk.pdf.Convolution(
        zk.pdf.Keys(peak(), X), resolution(), X, extended=free("n", 50), support=UNIT, step=0.001
    ),
    "decay": lambda: decay(resolution=resolution(0.6, bias=free("bias", -0.1)), delta_mistag=0.02),
    "decay_lifetime": lambda: decay(zfit.Space("dt", 0, 8), resolution=None, one_sided=True),
    "decay_per_event": per_event_decay,
    "decay_calibrated": calibrated_decay,
    "decay_projection": lambda: decay(resolution=resolution(0.6)).create_projection_pdf(obs=DT),
    "decay_b_s": b_s_decay,
    "decay_untagged": lifetime,
    "decay_untagged_per_event": per_event_lifetime,
    "decay_prompt": lambda: lifetime(tau=0),
    "decay_blinded": lambda: lifetime(tau=zk.studies.blind(free("tau", 1.5), "released", 0.2)),
    "decay_with_function": lambda: lifetime(lambda t: 0.2 + 0.8 / (1 + np.exp(-3 * t))),
    "decay_with_spline": lambda: lifetime(spline()),
    "decay_with_simulation": lambda: lifetime(simulated_acceptance()),
    "spline_acceptance": spline,
    "kernel_acceptance": simulated_acceptance,
    "sum": lambda: loss().model[0],
    "morph": lambda: zk.pdf.Morph(peak(), peak(0.62), peak(0.58), free("alpha", 0.3), X),
    "interpolation": lambda: zk.pdf.Interpolation([peak(0.4), peak(0.6, 0.08)], [4, 6], free("m", 4.7), X),
}


def loss():
    """Two channels that share an estimate, a shift and a yield, with a constraint."""
    shift, n_signal, shape = free("shift", 0.0), zfit.Parameter("n_signal", 150, 0, 1000), peak()
    signal = zk.pdf.Keys(shape, X, shift=shift, extended=n_signal, label="signal")
    control = zk.pdf.Keys(shape, X, shift=shift, extended=n_signal, label="control")
    n_background = zfit.Parameter("n_background", 400, 0, 2000)
    background = zk.pdf.Keys(line(), X, extended=n_background, label="background")
    mixed = np.append(normal(0.61, 0.06, 160, seed=5), events(400, seed=6))
    return zfit.loss.ExtendedUnbinnedNLL(
        [zfit.pdf.SumPDF([signal, background]), control],
        [zfit.Data(mixed, obs=X), zfit.Data(normal(0.61, 0.06, 140, seed=7), obs=X)],
        constraints=zfit.constraint.GaussianConstraint(shift, 0.0, sigma=0.01),
    )


def toys(n=4, **options):
    return zk.studies.toys(loss(), n, seed=3, **options)


def toys_on_a_lattice(name, n, **options):
    pdf = PDFS[name]()
    lower, upper = (np.ravel(side) for side in pdf.space.v1.limits)
    nll = zfit.loss.UnbinnedNLL(pdf, zfit.Data(np.linspace(lower, upper, 10), obs=pdf.space))
    return zk.studies.toys(nll, n, seed=3, events=2000, **options)


def systematics(**options):
    return zk.studies.systematics(loss(), 3, seed=3, **options)


def parts_first():
    """A pickle reaches each convolution through its part's list of users, before that part is whole."""
    mean = zfit.ComposedParameter("mean", lambda m: m + 0.1, params=free("m", 0.4))
    model, smearing = zfit.pdf.Gauss(mean, 0.05, X), resolution()
    shifted = zk.pdf.Keys(peak(0.25), X, shift=mean)
    return [model, smearing, shifted, *(zk.pdf.Convolution(part, smearing, X) for part in (model, shifted))]


STUDIES = {
    "parts_first": parts_first,
    "loss": loss,
    "fitter": lambda: zk.studies.Fitter(loss()),
    "fit_result": lambda: zk.studies.fit(loss()),
    "toy_study": toys,
    "budget": systematics,
}
OBJECTS = ESTIMATES | ANALYSES | PDFS | STUDIES


def points(ndim):
    return np.random.RandomState(9).uniform(0.1, 0.7, (6, ndim) if ndim > 1 else 6)


def attributes(owner, names):
    return {name: getattr(owner, name) for name in names.split()}


def describe_estimate(shape):
    x = points(shape.ndim)
    facts = (
        "ndim bounds boundary constraints bandwidth rho entries n_outside sum_of_weights effective_size names"
    )
    found = {**attributes(shape, facts), "pdf": shape.pdf(x), "logpdf": shape.logpdf(x)}
    found["integral"] = shape.integrate([(0.2, 0.6)] * shape.ndim if shape.ndim > 1 else (0.2, 0.6))
    if shape.ndim == 1:
        found |= {"cdf": shape.cdf(x), "ppf": shape.ppf(x)}
    return found


def describe_pdf(pdf):
    x = np.random.RandomState(9).uniform(0.1, 0.9, (6, pdf.n_obs))
    lower, upper = (np.ravel(side) for side in pdf.space.v1.limits)
    x = pd.DataFrame(lower + x * (upper - lower), columns=pdf.obs)
    for name in {"tag", "category"} & set(pdf.obs):
        x[name] = x[name].round()
    params = {param.name: param for param in pdf.get_params()}
    found = {**attributes(pdf, "obs name label is_extended"), "pdf": pdf.pdf(x.to_numpy())}
    found["parameters"] = {
        name: [float(p.value()), float(p.lower), float(p.upper)] for name, p in params.items()
    }
    if params:
        with zfit.param.set_values(list(params.values()), [float(p.value()) + 0.01 for p in params.values()]):
            found["moved"] = pdf.pdf(x.to_numpy())
    if pdf.is_extended:
        found["yield"] = float(pdf.get_yield().value())
    return found


def describe_fit(result):
    return attributes(result, "valid problem values errors at_limit")


def describe_budget(budget):
    return {
        **attributes(budget, "sample_size smoothing failed refits total"),
        "fit": describe_fit(budget.fit),
    }


def describe_toys(study):
    table = study.to_pandas()
    columns = ["valid", "value_n_signal", "error_n_signal", "pull_shift"]
    summary = {name: study.summary["shift"][name] for name in ("bias", "pull_mean", "pull_width", "coverage")}
    return {**attributes(study, "truth failed"), **summary, **table[columns].to_dict("list")}


def describe_loss(nll):
    names = sorted(param.name for param in nll.get_params())
    return {
        "parameters": names,
        "value": float(nll.value(full=True)),
        "fit": describe_fit(zk.studies.fit(nll)),
    }


def describe_discriminant(discriminant):
    x = points(discriminant.ndim)
    return {"prior": discriminant.prior, "D": discriminant(x), "auc": discriminant.roc().auc}


def describe_levels(levels):
    found = attributes(levels, "statistic clsb clb cls p_value")
    return {
        **found,
        "doubled": levels.at(2).cls,
        "limit": levels.upper_limit(),
        "band": levels.expected_cls(),
    }


def describe_cut(cut):
    found = attributes(cut, "bounds value signal background signal_efficiency background_efficiency errors")
    x = np.linspace(0.4, 0.9, 11)
    chosen = cut.select(x, np.full(11, 7), np.arange(11))
    return {**found, "passes": cut.passes(x), "probability": cut.probability(x), "selected": chosen}


def describe_posterior(result):
    again = zk.posterior(result.joint, [0.3], "mass")
    return {**attributes(result, "names maximum"), "interval": result.interval(), "again": again.maximum}


def describe_other(thing):
    """The kinds that have no public name: the baselines' functions, and what `read` returns."""
    if callable(thing):
        return thing(points(1))
    return {**attributes(thing, "values weights rows"), "names": zk.estimate(thing, bandwidth="fixed").names}


def describe(thing):
    """What a user can ask of the object, as JSON."""
    describers = {
        zk.Estimate: describe_estimate,
        zk.Kernel: lambda kernel: line(bandwidth="fixed", kernel=kernel).pdf(points(1)),
        Exception: str,
        list: lambda things: [describe(item) for item in things],
        zk.Family: lambda family: [len(list(family)), family.band(points(family.nominal.ndim))],
        zk.Discriminant: describe_discriminant,
        zk.ROC: lambda roc: [
            roc.auc,
            roc.thresholds[9],
            roc.signal_efficiency[9],
            roc.background_efficiency[9],
        ],
        zk.KeysClassifier: lambda model: [model.predict(points(2)), model.predict_proba(points(2))],
        zk.KSResult: lambda result: attributes(result, "statistic pvalue calibrated_pvalue toys"),
        zk.ConfidenceLevels: describe_levels,
        zk.Cut: describe_cut,
        zk.Posterior: describe_posterior,
        zfit.pdf.BasePDF: describe_pdf,
        zfit.loss.ExtendedUnbinnedNLL: describe_loss,
        zk.studies.Fitter: lambda fitter: describe_fit(fitter.fit()),
        zk.studies.FitResult: lambda result: {**describe_fit(result), "covariance": result.covariance},
        zk.studies.ToyStudy: describe_toys,
        zk.studies.Budget: describe_budget,
        object: describe_other,
    }
    return plain(next(describer for kind, describer in describers.items() if isinstance(thing, kind))(thing))


def plain(value):
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return np.asarray(value).tolist()
