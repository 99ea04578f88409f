"""RooStats' side of many_fits.py. It runs in the Python that has ROOT: see `peers.roostats`.

Every job takes arrays, and returns its answers with the CPU `seconds` from those arrays to the answers.
A limit is a row of six numbers: the observed one, then the expected ones from −2σ to +2σ.
"""

import sys
import time

import numpy as np
import ROOT

ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.FATAL)
ROOT.gErrorIgnoreLevel = ROOT.kError
ROOT.TH1.AddDirectory(False)
ROOT.Math.MinimizerOptions.SetDefaultMinimizer("Minuit2")
# A scan needs only the minima. Strategy 1 adds a Hessian to each fit, and gives the same limits more slowly.
ROOT.Math.MinimizerOptions.SetDefaultStrategy(0)
ROOT.Math.MinimizerOptions.SetDefaultPrintLevel(-1)
ROOT.RooStats.AsymptoticCalculator.SetPrintLevel(-1)
ROOT.RooStats.UseNLLOffset(True)
HistFactory = ROOT.RooStats.HistFactory

SCAN_POINTS = 15


def _timed(work, warm_up):
    """The interpreter compiles on first use, so a small job goes first."""
    warm_up()
    start = time.process_time()
    answers = work()
    return {**answers, "seconds": time.process_time() - start}


def _histogram(name, contents, variances=None):
    histogram = ROOT.TH1D(name, "", len(contents), 0, len(contents))
    histogram.SetContent(np.pad(np.asarray(contents, float), 1))
    histogram.SetError(np.pad(np.sqrt(contents if variances is None else variances), 1))
    # HistFactory deletes the histograms that it is given.
    ROOT.SetOwnership(histogram, False)
    return histogram


def _hypotheses(config, signal_size):
    """The model with a signal of that size, and the one without."""
    poi, pair = config.GetParametersOfInterest().first(), []
    for name, value in (("with_signal", signal_size), ("without_signal", 0.0)):
        pair.append(config.Clone(name))
        poi.setVal(value)
        pair[-1].SetSnapshot(ROOT.RooArgSet(poi))
    return pair


def _asymptotic_limit(config, data, highest):
    with_signal, without_signal = _hypotheses(config, highest / 2)
    calculator = ROOT.RooStats.AsymptoticCalculator(data, without_signal, with_signal)
    calculator.SetOneSided(True)
    inverter = ROOT.RooStats.HypoTestInverter(calculator)
    inverter.SetConfidenceLevel(0.95)
    inverter.UseCLs(True)
    inverter.SetVerbose(0)
    inverter.SetFixedScan(SCAN_POINTS, highest / SCAN_POINTS, highest)
    scan = inverter.GetInterval()
    return [scan.UpperLimit(), *(scan.GetExpectedUpperLimit(sigma) for sigma in range(-2, 3))]


def _search(events, bounds, signal, background):
    """An unbinned fit of two RooHistPdf with free yields."""
    x = ROOT.RooRealVar("x", "", *bounds)
    x.setBins(len(signal))
    histograms = [_histogram("signal", signal), _histogram("background", background)]
    for histogram in histograms:
        histogram.GetXaxis().SetLimits(*bounds)
    contents = [ROOT.RooDataHist(histogram.GetName(), "", [x], histogram) for histogram in histograms]
    shapes = [ROOT.RooHistPdf(f"{table.GetName()}_shape", "", [x], table) for table in contents]
    s, b = ROOT.RooRealVar("s", "", 1, 0, 200), ROOT.RooRealVar("b", "", len(events), 0, 1000)
    workspace = ROOT.RooWorkspace()
    workspace.Import(ROOT.RooAddPdf("model", "", shapes, [s, b]), Silence=True)
    config = ROOT.RooStats.ModelConfig(workspace)
    config.SetPdf("model")
    config.SetObservables("x")
    config.SetParametersOfInterest("s")
    config.SetNuisanceParameters("b")
    return config, ROOT.RooDataSet.from_numpy({"x": events}, [x]), workspace


def search_limits(events, bounds, signals, background, highest):
    """Asymptotic CLs limits on the signal yield at any number of masses, which make a band over the mass.

    Args:
        events: The observed values, all within the bounds.
        bounds: The fit range.
        signals: Of shape (masses, bins): the signal's shape in equal bins at each mass.
        background: Of shape (bins,).
        highest: For each mass, the yield at which the scan ends.
    """

    def limits(count):
        rows = []
        for signal, end in zip(signals[:count], highest[:count].tolist(), strict=True):
            config, data, _workspace = _search(events, bounds, signal, background)
            rows.append(_asymptotic_limit(config, data, end))
        return {"limits": rows}

    return _timed(lambda: limits(len(signals)), lambda: limits(1))


def search_toys(events, bounds, signal, background, toys):
    """The p-value of an excess from toys without signal. The shapes are as in `search_limits`."""

    def test(count):
        config, data, _workspace = _search(events, bounds, signal, background)
        with_signal, without_signal = _hypotheses(config, 5.0)
        statistic = ROOT.RooStats.ProfileLikelihoodTestStat(config.GetPdf())
        statistic.SetOneSidedDiscovery(True)
        statistic.SetReuseNLL(True)
        statistic.SetStrategy(0)
        calculator = ROOT.RooStats.FrequentistCalculator(data, with_signal, without_signal)
        calculator.SetToys(count, 0)
        calculator.GetTestStatSampler().SetTestStatistic(statistic)
        calculator.GetTestStatSampler().SetGenerateAutoBinned(False)
        ROOT.RooRandom.randomGenerator().SetSeed(1)
        result = calculator.GetHypoTest()
        return {"p_value": result.NullPValue(), "asymptotic": np.sqrt(2 * result.GetTestStatisticData())}

    return _timed(lambda: test(int(toys)), lambda: test(3))


def _sample(name, contents, variances):
    sample = HistFactory.Sample(name)
    sample.SetNormalizeByTheory(False)
    sample.SetHisto(_histogram(name, contents, variances))
    if np.any(variances):
        sample.ActivateStatError()
    return sample


def _workspace(observed, samples):
    """HistFactory's model from each channel's counts and list of samples, with its binned likelihood."""
    measurement = HistFactory.Measurement("measurement")
    measurement.SetPOI("mu")
    measurement.SetLumi(1.0)
    measurement.AddConstantParam("Lumi")
    for index, (counts, parts) in enumerate(zip(observed, samples, strict=True)):
        channel = HistFactory.Channel(f"channel{index}")
        channel.SetData(_histogram(f"data{index}", counts))
        for sample in parts:
            channel.AddSample(sample)
        measurement.AddChannel(channel)
    workspace = HistFactory.HistoToWorkspaceFactoryFast.MakeCombinedModel(measurement)
    return workspace["ModelConfig"], workspace["obsData"], workspace


def combination(observed, expected, variances, highest):
    """The asymptotic CLs limit on one strength, with a free background in each channel.

    The templates' statistical errors enter as HistFactory does by default: in bins where they exceed 5 %.

    Args:
        observed: Of shape (channels, bins).
        expected: Of shape (channels, 2, bins): the signal at a strength of one, and the background.
        variances: Those of `expected`.
        highest: The strength at which the scan ends.
    """

    def limit(count):
        samples = []
        for index in range(count):
            signal = _sample(f"signal{index}", expected[index, 0], variances[index, 0])
            signal.AddNormFactor("mu", 1, 0, 50)
            background = _sample(f"background{index}", expected[index, 1], variances[index, 1])
            background.AddNormFactor(f"norm{index}", 1, 0, 5)
            samples.append([signal, background])
        config, data, _keep = _workspace(observed[:count], samples)
        return {"limit": _asymptotic_limit(config, data, float(highest))}

    return _timed(lambda: limit(len(observed)), lambda: limit(1))


def _add_variation(sample, name, nominal, up, down):
    """As is usual, a change of the rate and a change of the shape that share one parameter."""
    rate_up, rate_down = up.sum() / nominal.sum(), down.sum() / nominal.sum()
    if not np.allclose([rate_up, rate_down], 1):
        sample.AddOverallSys(name, rate_down, rate_up)
    if not np.allclose([up / rate_up, down / rate_down], nominal):
        shape = HistFactory.HistoSys()
        shape.SetName(name)
        shape.SetHistoHigh(_histogram(f"{sample.GetName()}_{name}_up", up / rate_up))
        shape.SetHistoLow(_histogram(f"{sample.GetName()}_{name}_down", down / rate_down))
        sample.AddHistoSys(shape)


def _varied_model(observed, nominal, up, down):
    samples = []
    for channel, rows in enumerate(nominal):
        samples.append([])
        for index, contents in enumerate(rows):
            sample = _sample(f"sample{index}_of_{channel}", contents, np.zeros_like(contents))
            if index == 0:
                sample.AddNormFactor("mu", 1, 0, 50)
            for source, pair in enumerate(zip(up[:, channel, index], down[:, channel, index], strict=True)):
                _add_variation(sample, f"source{source}", contents, *pair)
            samples[-1].append(sample)
    return _workspace(observed, samples)


def _small(observed, nominal, up, down):
    return observed[:1], nominal[:1], up[:, :1], down[:, :1]


def varied_limit(observed, nominal, up, down, highest):
    """The asymptotic CLs limit on a strength, with nuisance parameters that the channels share.

    The templates are exact. Each parameter has a unit Gaussian constraint.

    Args:
        observed: Of shape (channels, bins).
        nominal: Of shape (channels, samples, bins), in events. The first sample is the signal.
        up: Of shape (parameters, channels, samples, bins): the events with that parameter at +1, so both
            shape and rate. A sample that a parameter does not touch repeats its nominal contents.
        down: The same at −1.
        highest: The strength at which the scan ends.
    """

    def limit(*arrays):
        config, data, _keep = _varied_model(*arrays)
        return {"limit": _asymptotic_limit(config, data, float(highest))}

    arrays = observed, nominal, up, down
    return _timed(lambda: limit(*arrays), lambda: limit(*_small(*arrays)))


def impacts(observed, nominal, up, down):
    """How far the strength moves when each parameter is held one fitted error below and above its value.

    The arguments are those of `varied_limit`. Returns `strength` as (value, error), `pulls` with such a row
    for each parameter, and `impacts` with a row (below, above) for each.
    """

    def ranking(*arrays):
        config, data, workspace = _varied_model(*arrays)
        nll = config.GetPdf().createNLL(data, GlobalObservables=config.GetGlobalObservables(), Offset=True)
        minimizer, mu = ROOT.RooMinimizer(nll), workspace["mu"]
        minimizer.setPrintLevel(-1)
        minimizer.migrad()
        minimizer.hesse()
        floating = nll.getParameters(data).selectByAttrib("Constant", False)
        best, strength = floating.snapshot(), (mu.getVal(), mu.getError())
        pulls, shifts = np.tile([0.0, 1.0], (len(up), 1)), np.zeros((len(up), 2))
        for source in range(len(up)):
            # HistFactory makes no parameter for a variation that touches nothing.
            if not (alpha := workspace.var(f"alpha_source{source}")):
                continue
            value, error = pulls[source] = best[alpha.GetName()].getVal(), best[alpha.GetName()].getError()
            for side, sign in enumerate((-1, 1)):
                floating.assign(best)
                alpha.setVal(value + sign * error)
                alpha.setConstant(True)
                minimizer.migrad()
                shifts[source, side] = mu.getVal() - strength[0]
                alpha.setConstant(False)
        return {"strength": strength, "pulls": pulls, "impacts": shifts}

    arrays = observed, nominal, up, down
    return _timed(lambda: ranking(*arrays), lambda: ranking(*_small(*arrays)))


if __name__ == "__main__":
    task, source, target = sys.argv[1:]
    np.savez(target, **globals()[task](**np.load(source)))
