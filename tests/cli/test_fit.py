"""`zfit-keys fit`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import uproot
from reference import DATA, needs_data
from scipy import stats
from servers import http_server

import zfit_keys as zk


@needs_data
def test_the_cms_closure_test_is_one_command(command):
    file, barrel = DATA / "Zmumu_Run2011A_masses.csv", "(abs(eta1) < 1.2 && abs(eta2) < 1.2)"
    status, out, _ = command(
        *(
            "fit",
            file,
            "--column",
            "M",
            "--range",
            60,
            120,
            "--cut",
            "Event % 2 == 1",
            "--json",
            "--bootstrap",
            12,
        ),
        *("--template", f"barrel={file}", "--template-cut", f"barrel=Event % 2 == 0 && {barrel}"),
        *("--template", f"forward={file}", "--template-cut", f"forward=Event % 2 == 0 && !{barrel}"),
    )
    found = json.loads(out)["parameters"]["n_barrel"]
    assert (
        status == 0
        and found["template_error"] > 100
        and abs(found["value"] - 2076) < 1.5 * found["total_error"]
    )


@pytest.mark.parametrize(
    ("background", "more"), [("exponential", []), ("polynomial:3", ["--exact-templates"])]
)
def test_fit_of_a_saved_shape_with_shift_scale_and_background(command, rng, background, more):
    zk.estimate(rng.normal(5280, 6, 30_000), bounds=(5200, 5400)).save("peak.keys")
    slope = stats.truncexpon(2, 5200, 100).rvs(4000, random_state=rng)
    with uproot.recreate("data.root") as file:
        file["events"] = {"m": np.append(rng.normal(5283, 7.2, 2000), slope)}
    model = ["--template", "peak=peak.keys", "--shift", "peak", "--scale", "peak", "--background", background]
    status, out, _ = command("fit", "data.root", "--column", "m", *model, "--json", *more)
    found = json.loads(out)["parameters"]
    for name, truth in {"n_peak": 2000, "n_background": 4000, "shift_peak": 3, "scale_peak": 1.2}.items():
        assert abs(found[name]["value"] - truth) < 3.5 * found[name]["error"]
    assert status == 0
    assert ("template_error" in found["n_peak"]) == json.loads(out)["profiled"] == (not more)


def test_the_errors_of_two_counts(command, rng):
    """Two flat templates that overlap: the fit is of two bins, and only the second sample's split matters."""
    inner, outer = rng.uniform(0, 1, 100_000), rng.uniform(0, 2, 1000)
    zk.estimate(inner, bounds=(0, 2)).save("s.keys")
    zk.estimate(outer, bounds=(0, 2)).save("b.keys")
    masses = np.append(rng.uniform(0, 1, 500), rng.uniform(0, 2, 1000))
    pd.DataFrame({"m": masses}).to_csv("data.csv", index=False)
    model = "--column m --template s=s.keys --template b=b.keys --bootstrap 3 --json"
    status, out, _ = command("fit", "data.csv", *model.split())
    document = json.loads(out, parse_constant=pytest.fail)
    found = document["parameters"]["n_s"]
    # s = n₁ − r n₂, where r is the ratio of the sample's two halves.
    first, second = np.histogram(masses, [0, 1, 2])[0]
    left, right = np.histogram(outer, [0, 1, 2])[0]
    ratio = left / right
    assert status == 0
    assert found["value"] == pytest.approx(first - ratio * second, abs=15)
    assert found["error"] == pytest.approx((first + ratio**2 * second) ** 0.5, rel=0.1)
    assert found["template_error"] == pytest.approx(second * ratio * (1 / left + 1 / right) ** 0.5, rel=0.15)
    assert np.ptp(found["interval"]) / 2 == pytest.approx(
        np.hypot(found["error"], found["template_error"]), rel=0.05
    )
    assert found["bootstrap_error"] > 0 and document["failed_refits"] == 0
    assert document["goodness_of_fit"]["p_value"] > 0.001
    _, out, _ = command("fit", "data.csv", *model.split()[:-3], "--exact-templates")
    assert "too small to be taken as exact: b." in out


def test_a_fit_without_a_minimum_is_still_printed(command, rng):
    pd.DataFrame({"m": [0.004]}).to_csv("data.csv", index=False)
    zk.estimate(rng.random(200), bounds=(0, 1)).save("flat.keys")
    model = "--column m --template s=flat.keys --background exponential --json --plot f.png"
    status, out, err = command("fit", "data.csv", *model.split())
    assert (status, json.loads(out, parse_constant=pytest.fail)["valid"]) == (1, False)
    assert "did not converge" in err


def test_fit_in_two_dimensions(command, table):
    arguments = [
        "--column",
        "m",
        "y",
        "--range",
        0,
        1,
        -6,
        6,
        "--bandwidth",
        "fixed",
        "--bootstrap",
        2,
        "--exact-templates",
        "--plot",
        "f.png",
    ]
    status, out, err = command("fit", "a.csv", "--template", "all=a.csv", *arguments, "--json")
    assert "template all is made of the same events" in err
    assert "by position" not in err
    assert status == 0 and json.loads(out)["parameters"]["n_all"]["value"] == pytest.approx(1500, abs=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--template NAME=FILE"),
        (["--template", "a.csv"], "equals sign"),
        (["--template", "s=a.csv"], "--range"),
        (["--template", "sig=a.csv", "--range", 0, 1, "--shift", "sgi"], "Did you mean 'sig'"),
        (["--template", "s=a.csv", "--range", 0, 1, "--background", "argus"], "polynomial:N"),
        (["--template", "s=a.csv", "--range", 0, 1, "--template-cut", "s=m > 5"], "template s:"),
    ],
)
def test_bad_input_to_fit(command, table, arguments, message):
    status, _, err = command("fit", "a.csv", "--column", "m", *arguments)
    assert status == 2 and message in err


@needs_data
def test_the_real_z_peak(command, rng):
    masses = 91.19 + 1.25 * rng.standard_cauchy(20_000) + rng.normal(size=20_000)
    zk.estimate(masses[abs(masses - 90) < 30], bounds=(60, 120)).save("z.keys")
    model = "--column M --template z=z.keys --shift z --scale z --background exponential --bootstrap 0 --json"
    status, out, _ = command("fit", DATA / "Zmumu_Run2011A_masses.csv", *model.split())
    found = {name: entry["value"] for name, entry in json.loads(out)["parameters"].items()}
    assert status == 0
    assert found["n_z"] + found["n_background"] == pytest.approx(10_851, abs=2)
    assert found["shift_z"] == pytest.approx(-0.43, abs=0.15)


def test_smearing_is_measured(command, rng):
    zk.estimate(rng.normal(0, 3, 50_000), bounds=(-30, 30)).save("peak.keys")
    pd.DataFrame({"m": rng.normal(0, 5, 3000)}).to_csv("data.csv", index=False)
    model = "--column m --template peak=peak.keys --smear peak --exact-templates --json"
    found = json.loads(command("fit", "data.csv", *model.split())[1])["parameters"]["smear_peak"]
    # The width of a Gaussian is known to 1/√(2n) of itself, and the smearing is √(5² − 3²).
    assert found["error"] == pytest.approx(5 / 6000**0.5 * 5 / 4, rel=0.1)
    assert found["value"] == pytest.approx(4, abs=3 * found["error"])


def test_workers_read_files_on_a_server(command, table, tmp_path):
    from distributed import LocalCluster

    table[:700].to_csv("part1.csv", index=False)
    table[700:].to_csv("part2.csv", index=False)
    model = "--column m --range 0.1 1 --weight w --template s=a.csv --bootstrap 0 --json"
    _, alone, warned = command("fit", "a.csv", *model.split())
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with http_server(tmp_path) as server, LocalCluster(n_workers=2, processes=False, **local) as cluster:
        status, out, err = command(
            "fit", f"{server.url}/part*.csv", *model.split(), "--scheduler", cluster.scheduler_address
        )
        Path("part3.csv").write_text("m,w\n0.5,1\nabc,1\n")
        broken = command("fit", "part*.csv", *model.split(), "--scheduler", cluster.scheduler_address)
    assert status == 0
    assert broken[:2] == (2, "")
    assert "part3.csv: line 3 has 'abc'" in broken[2]
    assert json.loads(out)["parameters"] == json.loads(alone)["parameters"]
    outside = f"{(table.m < 0.1).sum()} of 1500 events are outside the range"
    assert outside in err and outside in warned
