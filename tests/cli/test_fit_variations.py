"""`zfit-keys fit` with variations, channels and histograms, against the same fits in Python."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import uproot
import zfit

import zfit_keys as zk

COMMON = "--column", "x", "--range", 0, 10, "--json"


@pytest.fixture
def samples(command, rng):
    def table(x):
        return pd.DataFrame({"x": x, "side": rng.random(len(x)) < 0.3, "up": 1.1 * np.exp(0.03 * (x - 5))})

    tables = {
        "peak": table(rng.normal(5, 0.5, 5000)),
        "wide": table(rng.normal(5, 0.6, 5000)),
        "flat": table(rng.uniform(0, 10, 8000)),
        "data": table(np.append(rng.normal(5, 0.55, 400), rng.uniform(0, 10, 1500))),
    }
    for name, frame in tables.items():
        frame.astype(float).to_csv(f"{name}.csv", index=False)
    return tables


def fitted(command, *arguments):
    status, out, err = command("fit", *arguments, *COMMON)
    assert status == 0, err
    return json.loads(out)


def test_a_channel_that_selects_on_the_fitted_column_is_named(command, samples):
    model = "--template", "peak=peak.csv", "--background", "exponential", "--exact-templates"
    _, _, err = command("fit", "data.csv", *model, "--channel", "low=x<5", "--channel", "high=x>=5", *COMMON)
    assert "the channel low selects on the fitted column x" in err


def test_no_picture_of_impacts_without_constraints(command, samples):
    model = "--template", "peak=peak.csv", "--background", "exponential"
    status, _, err = command(
        "fit", "data.csv", *model, "--impacts", "n_peak", "--impacts-plot", "a.png", *COMMON
    )
    assert (status, Path("a.png").exists()) == (0, False)
    assert "no parameter is constrained" in err


def test_variations_and_impacts(command, samples):
    found = fitted(
        command,
        *("data.csv", "--template", "peak=peak.csv", "--template", "flat=flat.csv"),
        *("--vary-weights", "peak,flat", "slope", "mirror", "up", "--vary-rate", "peak", "lumi", 0.95, 1.05),
        *("--vary-samples", "peak", "width", "mirror", "wide.csv", "--shape-only", "width"),
        *("--impacts", "n_peak", "--impacts-plot", "impacts.png"),
    )
    obs, alphas, parts = (
        zfit.Space("x", 0, 10),
        [zfit.Parameter(name, 0) for name in ("slope", "lumi", "width")],
        [],
    )
    for name in ("peak", "flat"):
        variations = [zk.pdf.Variation(alphas[0], weights=(None, samples[name]["up"]))]
        if name == "peak":
            variations.append(zk.pdf.Variation(alphas[1], rate=(0.95, 1.05)))
            variations.append(zk.pdf.Variation(alphas[2], samples=(None, samples["wide"]["x"]), rate=False))
        parts.append(
            zk.pdf.Keys(
                samples[name]["x"], obs, extended=zfit.Parameter(f"n_{name}", 900), variations=variations
            )
        )
    model = zfit.pdf.SumPDF(parts)
    loss = zfit.loss.ExtendedUnbinnedNLL(
        model, samples["data"]["x"].to_numpy(), constraints=zk.studies.unit_constraints(model)
    )
    result = zk.fit(loss, profile=True)
    for name, entry in found["parameters"].items():
        assert entry["value"] == pytest.approx(result.values[name], abs=0.05 * result.errors[name])
        assert entry["total_error"] == pytest.approx(result.errors[name], rel=0.03)
    assert found["impacts"]["lumi"]["up"] == pytest.approx(result.values["n_peak"] * (1 / 1.05 - 1), rel=0.02)
    assert Path("impacts.png").stat().st_size > 5000


@pytest.mark.parametrize(
    "more", [["--template", "flat=flat.csv"], ["--background", "polynomial:0", "--exact-templates"]]
)
def test_channels_with_the_same_shapes_give_the_fit_of_all_events(command, samples, more):
    arguments = "data.csv", "--template", "peak=peak.csv", *more
    whole = fitted(command, *arguments)["parameters"]["n_peak"]
    split = fitted(
        command, *arguments, "--channel", "a=side == 1", "--channel", "b=side == 0", "--plot", "fit.png"
    )
    assert split["entries"] == 1900
    assert split["parameters"]["n_peak"]["value"] == pytest.approx(whole["value"], abs=0.3 * whole["error"])
    assert split["parameters"]["n_peak"]["error"] == pytest.approx(whole["error"], rel=0.05)


def test_histograms_in_files_for_each_channel(command, samples):
    for channel, side in (("a", True), ("b", False)):
        with uproot.recreate(f"{channel}.root") as file:
            for name, frame in samples.items():
                file[name] = np.histogram(frame["x"][frame["side"] == side], 120, (-1, 11))
    arguments = "--template", "peak={channel}.root:peak", "--background", "exponential"
    arguments += "--vary-samples", "peak", "width", "mirror", "{channel}.root:wide"
    found = fitted(command, "{channel}.root:data", *arguments, "--channel", "a", "--channel", "b")
    assert found["entries"] == 1900
    peak, width = (found["parameters"][name] for name in ("n_peak", "width"))
    assert abs(peak["value"] - 400) < 2.5 * peak["total_error"] < 100
    assert abs(width["value"] - 0.5) < 2.5 * width["total_error"] < 1.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--channel", "a=x > 3", "--channel", "b=x < 7"], "in both"),
        (["--channel", "a"], "needs a selection"),
        (["--vary-rate", "peek", "a", 1, 2], "peak"),
        (["--vary-rate", "peak", "a", "one", 2], "a number"),
        (["--vary-weights", "peak", "a", "mirror", "mirror"], "pair"),
        (["--vary-weights", "peak", "a", "mirror", "absent"], "absent"),
        (["--vary-rate", "peak", "n_peak", 0.9, 1.1], "n_peak"),
        (["--impacts", "r"], "n_peak"),
    ],
)
def test_mistakes_are_named(command, samples, arguments, message):
    status, _, err = command("fit", "data.csv", "--template", "peak=peak.csv", *arguments, *COMMON)
    assert status == 2 and message in err
