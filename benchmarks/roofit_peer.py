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


if __name__ == "__main__":
    task, source, target = sys.argv[1:]
    np.savez(target, **globals()[task](**np.load(source)))
