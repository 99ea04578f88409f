"""RooFit's side of the benchmarks. It runs in the Python that has ROOT: see `peers.roofit`."""

import sys
import time

import numpy as np
import ROOT

ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.FATAL)
MIRRORS = {"none": ROOT.RooKeysPdf.NoMirror, "both": ROOT.RooKeysPdf.MirrorBoth}


def _values(pdf, variables, points):
    values = np.empty(len(points))
    for row, point in enumerate(points.tolist()):
        for variable, value in zip(variables, point, strict=True):
            variable.setVal(value)
        values[row] = pdf.getVal()
    return values


def keys(samples, bounds, grid, mirror):
    """Normalised values of RooKeysPdf on an even grid for each sample, and the mean time to build one."""
    x = ROOT.RooRealVar("x", "x", *bounds)
    ROOT.RooKeysPdf("warm", "", x, ROOT.RooDataSet.from_numpy({"x": samples[0, :20].copy()}, [x]))
    curves, seconds = [], []
    for sample in samples:
        data = ROOT.RooDataSet.from_numpy({"x": sample}, [x])
        start = time.perf_counter()
        pdf = ROOT.RooKeysPdf("keys", "", x, data, MIRRORS[str(mirror)])
        seconds.append(time.perf_counter() - start)
        values = _values(pdf, [x], grid[:, None])
        curves.append(values / values.mean() / (bounds[1] - bounds[0]))
    return {"values": curves, "build": np.mean(seconds)}


def nd_keys(samples, bounds, points, options):
    """Values of RooNDKeysPdf, not normalised, for each sample; the mean time of a build and of a value."""
    variables = [ROOT.RooRealVar(f"x{index}", "", *pair) for index, pair in enumerate(bounds)]

    def build(sample):
        columns = {f"x{index}": column.copy() for index, column in enumerate(sample.T)}
        data = ROOT.RooDataSet.from_numpy(columns, variables)
        start = time.perf_counter()
        pdf = ROOT.RooNDKeysPdf("keys", "", ROOT.RooArgList(*variables), data, str(options))
        return time.perf_counter() - start, pdf, data

    _values(build(samples[0, :50])[1], variables, points[:2])
    curves, builds, values = [], [], []
    for sample in samples:
        seconds, pdf, _ = build(sample)
        start = time.perf_counter()
        curves.append(_values(pdf, variables, points))
        values.append((time.perf_counter() - start) / len(points))
        builds.append(seconds)
    return {"values": curves, "build": np.mean(builds), "value": np.mean(values)}


def decay_fits(events, residuals, rebuild):
    """Fit S and τ to each set of (dt, tag), with RooKeysPdf convolved by FFT. Times the builds and fits."""
    dt = ROOT.RooRealVar("dt", "", -20, 20)
    dt.setBins(4096, "cache")
    tag = ROOT.RooCategory("tag", "", {"B0": 1, "B0bar": -1})
    S, tau = ROOT.RooRealVar("S", "", 0.5, -2, 2), ROOT.RooRealVar("tau", "", 1.4, 0.5, 3)
    decays = {
        name: ROOT.RooGenericPdf(
            f"decay{name}", f"exp(-abs(dt)/tau)*(1{sign}0.6*S*sin(0.5065*dt))", [dt, S, tau]
        )
        for name, sign in (("B0", "+"), ("B0bar", "-"))
    }

    def build(sample):
        control = ROOT.RooDataSet.from_numpy({"dt": sample}, [dt])
        resolution = ROOT.RooKeysPdf("resolution", "", dt, control, ROOT.RooKeysPdf.NoMirror)
        smeared = {
            name: ROOT.RooFFTConvPdf(name, "", dt, decay, resolution) for name, decay in decays.items()
        }
        return control, resolution, smeared, ROOT.RooSimultaneous("model", "", smeared, tag)

    def fit(model, rows):
        data = ROOT.RooDataSet.from_numpy(
            {"dt": rows[:, 0].copy(), "tag": rows[:, 1].astype("int32")}, [dt, tag]
        )
        S.setVal(0.5)
        tau.setVal(1.4)
        start = time.perf_counter()
        model.fitTo(data, PrintLevel=-1)
        return time.perf_counter() - start

    warm = build(residuals[0, :200].copy())  # the interpreter compiles on first use; that is not timed
    fit(warm[-1], events[0, :200])
    builds, fits, values = [], [], []
    for index, rows in enumerate(events):
        if rebuild or not index:
            start = time.perf_counter()
            parts = build(residuals[index])
            builds.append(time.perf_counter() - start)
        fits.append(fit(parts[-1], rows))
        values.append([S.getVal(), tau.getVal()])
    return {"build": builds, "fit": fits, "values": values}


def _timed_fits(build, samples):
    """Build on first use, then fit each sample from the same start. The first fit includes the building.

    `build(warm)` gives the model, its floating parameters, a function that makes a data set, and options.
    """
    # The interpreter compiles on first use. Like our imports, that is not timed.
    model, _, make_data, options, _keep = build(warm=True)
    model.fitTo(make_data(samples[0][:500]), PrintLevel=-1, MaxCalls=20, **options)
    begun = time.perf_counter()
    model, params, make_data, options, _keep = build(warm=False)
    start, seconds, values, errors = [param.getVal() for param in params], [], [], []
    for rows in samples:
        for param, value in zip(params, start, strict=True):
            param.setVal(value)
        model.fitTo(make_data(rows), PrintLevel=-1, **options)
        seconds.append(time.perf_counter() - begun)
        values.append([param.getVal() for param in params])
        errors.append([param.getError() for param in params])
        begun = time.perf_counter()
    return {"seconds": seconds, "values": values, "errors": errors}


def _data_maker(x):
    return lambda values: ROOT.RooDataSet.from_numpy({x.GetName(): values}, [x])


def yields(templates, samples):
    def build(warm):
        x = ROOT.RooRealVar("x", "", 0, 1)
        controls = [_data_maker(x)(own[: 50 if warm else None].copy()) for own in templates]
        shapes = [ROOT.RooKeysPdf(f"k{i}", "", x, own, MIRRORS["both"]) for i, own in enumerate(controls)]
        counts = [ROOT.RooRealVar(f"n{index}", "", 30_000, 0, 1e6) for index in range(3)]
        return ROOT.RooAddPdf("model", "", shapes, counts), counts, _data_maker(x), {}, locals()

    return _timed_fits(build, samples)


def tag_and_probe(line, samples):
    def build(warm):
        x = ROOT.RooRealVar("x", "", 60, 120)
        x.setBins(240)
        x.setBins(4096, "cache")
        histogram = ROOT.RooDataHist("histogram", "", [x], _data_maker(x)(line))
        shape = ROOT.RooHistPdf("line", "", [x], histogram, 2)
        mean, width = ROOT.RooRealVar("mean", "", 0, -5, 5), ROOT.RooRealVar("width", "", 1, 0.1, 5)
        slope = ROOT.RooRealVar("slope", "", -0.02, -1, 1)
        counts = ROOT.RooRealVar("s", "", 8e5, 0, 1e7), ROOT.RooRealVar("b", "", 2e5, 0, 1e7)
        gauss = ROOT.RooGaussian("gauss", "", x, mean, width)
        parts = [ROOT.RooFFTConvPdf("signal", "", x, shape, gauss), ROOT.RooExponential("rest", "", x, slope)]
        model = ROOT.RooAddPdf("model", "", parts, list(counts))
        return model, [*counts, mean, width, slope], _data_maker(x), {}, locals()

    return _timed_fits(build, samples)


def mixing(samples):
    def build(warm):
        dt, error = ROOT.RooRealVar("dt", "", -20, 20), ROOT.RooRealVar("error", "", 0.25, 2.5)
        mixed = ROOT.RooCategory("mixed", "", {"unmixed": 1, "mixed": -1})
        flavour = ROOT.RooCategory("flavour", "", {"B0": 1, "B0bar": -1})
        category = ROOT.RooCategory("category", "", {f"c{index}": index for index in range(6)})
        tau, dm = ROOT.RooRealVar("tau", "", 1.4, 0.5, 3), ROOT.RooRealVar("dm", "", 0.45, 0.1, 1)
        bias, scale = ROOT.RooRealVar("bias", "", 0, -1, 1), ROOT.RooRealVar("scale", "", 1, 0.5, 2)
        mistags = [ROOT.RooRealVar(f"w{index}", "", 0.2, 0, 0.5) for index in range(6)]
        wide = ROOT.RooFormulaVar("wide", "2.5*scale", [scale])
        zero, share = ROOT.RooFit.RooConst(0), ROOT.RooFit.RooConst(0.9)
        parts = [ROOT.RooGaussModel(f"g{i}", "", dt, bias, s, error) for i, s in enumerate((scale, wide))]
        resolution = ROOT.RooAddModel("resolution", "", parts, [share])
        decays = {
            f"c{index}": ROOT.RooBMixDecay(
                f"d{index}", "", dt, mixed, flavour, tau, dm, own, zero, resolution
            )
            for index, own in enumerate(mistags)
        }

        def make_data(rows):
            columns = {"dt": rows[:, 0].copy(), "error": rows[:, 2].copy()}
            columns |= {"mixed": rows[:, 1].astype("int32"), "category": rows[:, 3].astype("int32")}
            columns["flavour"] = np.resize(np.int32([1, -1]), len(rows))
            return ROOT.RooDataSet.from_numpy(columns, [dt, error, mixed, category, flavour])

        # With the default back end this fit ends with its parameters at their limits.
        options = {"ConditionalObservables": {error}, "EvalBackend": "legacy"}
        model = ROOT.RooSimultaneous("model", "", decays, category)
        return model, [tau, dm, bias, scale, *mistags], make_data, options, locals()

    return _timed_fits(build, samples)


def _strange_model(values):
    """RooBDecay with per-event errors, from tau, dgamma, mistag, dm, S, C, A_dgamma and the asymmetry."""
    t, error = ROOT.RooRealVar("t", "", 0.3, 15), ROOT.RooRealVar("error", "", 0.015, 0.1)
    tag = ROOT.RooCategory("tag", "", {"Bs": 1, "Bsbar": -1})
    tau, dgamma, w = (
        ROOT.RooRealVar(*own) for own in zip(("tau", "dgamma", "w"), "   ", values[:3], strict=True)
    )
    dm = ROOT.RooRealVar("dm", "", values[3], 17, 18.5)
    S, C, A, P = (ROOT.RooRealVar(name, "", own, -2, 2) for name, own in zip("SCAP", values[4:], strict=True))
    even, odd = "(1 + P*tag*(1 - 2*w))", "(P + tag*(1 - 2*w))"
    terms = [(even, []), (f"{even}*A", [A]), (f"-{odd}*C", [C]), (f"{odd}*S", [S])]
    factors = [ROOT.RooFormulaVar(f"f{i}", text, [P, tag, w, *own]) for i, (text, own) in enumerate(terms)]
    gauss = ROOT.RooGaussModel("gauss", "", t, ROOT.RooFit.RooConst(0), ROOT.RooFit.RooConst(1), error)
    model = ROOT.RooBDecay("model", "", t, tau, dgamma, *factors, dm, gauss, ROOT.RooBDecay.SingleSided)
    return model, [dm, S, C, A, P], [t, tag, error], locals()


def decay_densities(values, points):
    """RooBCPGenDecay and RooBDecay, two-sided and smeared, at rows of (t, tag)."""
    tau, dm, S, C, w, dw, mu, dgamma, A, sigma = map(ROOT.RooFit.RooConst, values.tolist())
    t, tag = ROOT.RooRealVar("t", "", -8, 8), ROOT.RooCategory("tag", "", {"B0": 1, "B0bar": -1})
    gauss = ROOT.RooGaussModel("gauss", "", t, ROOT.RooFit.RooConst(0), sigma)
    f2, f3 = ROOT.RooFormulaVar("f2", "-@0*@1", [tag, C]), ROOT.RooFormulaVar("f3", "@0*@1", [tag, S])
    one, both_sides = ROOT.RooFit.RooConst(1), ROOT.RooBDecay.DoubleSided
    models = {
        "RooBCPGenDecay": ROOT.RooBCPGenDecay("general", "", t, tag, tau, dm, w, C, S, dw, mu, gauss),
        "RooBDecay": ROOT.RooBDecay("widths", "", t, tau, dgamma, one, A, f2, f3, dm, gauss, both_sides),
    }
    densities, normalised_in = {name: [] for name in models}, ROOT.RooArgSet(t, tag)
    for time_value, tag_value in points.tolist():
        t.setVal(time_value)
        tag.setIndex(int(tag_value))
        for name, model in models.items():
            densities[name].append(model.getVal(normalised_in))
    return densities


def strange_samples(truth, errors):
    """For each row of per-event errors, a sample with the columns t, tag and error."""
    model, _, (t, tag, error), _keep = _strange_model(truth.tolist())
    ROOT.RooRandom.randomGenerator().SetSeed(1)
    samples = []
    for row in errors:
        given = _data_maker(error)(row.copy())
        events = model.generate({t, tag}, ProtoData=given)
        columns = events.to_numpy()
        samples.append(np.column_stack([columns[name] for name in ("t", "tag", "error")]))
    return {"samples": samples}


def strange_fits(start, samples):
    def build(warm):
        model, params, variables, keep = _strange_model(start.tolist())

        def make_data(rows):
            columns = {"t": rows[:, 0].copy(), "tag": rows[:, 1].astype("int32"), "error": rows[:, 2].copy()}
            return ROOT.RooDataSet.from_numpy(columns, variables)

        # The default back end is several times slower here, and finds another production asymmetry.
        options = {"ConditionalObservables": {variables[2]}, "EvalBackend": "legacy"}
        return model, params, make_data, options, keep

    return _timed_fits(build, samples)


if __name__ == "__main__":
    task, source, target = sys.argv[1:]
    np.savez(target, **globals()[task](**np.load(source)))
