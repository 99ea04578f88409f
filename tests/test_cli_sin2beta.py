import json
from pathlib import Path

import numpy as np
import pytest
import uproot
from reference import DATA, needs_data

from zfit_keys.density.ranges import apparent_range
from zfit_keys.studies import b_factory


def test_the_simulation_says_so_and_draws(command):
    status, out, _ = command("sin2beta")
    assert status == 0
    assert "SIMULATED" in out
    row = next(line for line in out.splitlines() if line.startswith("S "))
    kernel, single, double = map(float, row.split()[1::3])
    assert kernel == pytest.approx(0.7, abs=0.09)
    assert single - kernel > 0.02 > abs(double - kernel)
    assert Path("sin2beta.png").read_bytes().startswith(b"\x89PNG")


@needs_data
def test_roofit_sample(command):
    file = DATA / "bfactory_roofit.root"
    samples = [
        f"--{name}={file}:{tree}"
        for name, tree in [("residuals", "control"), ("signal",) * 2, ("background",) * 2]
    ]
    status, out, _ = command("sin2beta", f"{file}:data", *samples, "--mistag", 0.2, "--json", "--no-plot")
    result = json.loads(out)
    assert (status, result["valid"]) == (0, True)
    for name, value, within in [
        ("S", 0.7022, 0.01),
        ("tau", 1.5176, 0.015),
        ("n_signal", 12020, 100),
        ("n_background", 5980, 100),
    ]:
        assert result["parameters"][name]["value"] == pytest.approx(value, abs=within)
    assert result["parameters"]["S"]["error"] == pytest.approx(0.0299, rel=0.1)


@pytest.fixture
def files(command, rng):
    t, q = b_factory.decays(6000, rng).T
    with uproot.recreate("f.root") as file:
        file["data"] = {"t": t, "q": np.where(np.arange(6000) % 3, q, 0), "none": 0 * q, "bad": 2 * q}
        file["control"] = {"r": b_factory.residuals(5000, rng)}
    return ["sin2beta", "f.root:data", "--residuals", "f.root:control", "--dt", "t", "--residual", "r"]


def test_time_and_tag_alone_with_untagged_events(command, files):
    options = [
        "--tag",
        "q",
        "--mistag",
        0.2,
        "--float",
        "C",
        "--fix",
        "tau=1.517",
        "--dt-range",
        -6,
        6,
        "--json",
    ]
    status, out, err = command(*files, *options)
    result = json.loads(out)
    assert status == 0
    assert list(result["parameters"]) == ["S", "C"]
    assert result["parameters"]["S"]["value"] == pytest.approx(0.7, abs=0.15)
    assert f"{result['n_outside']} of 6000 events are outside the dt range" in err


def test_a_fit_that_cannot_converge_says_so(command, files):
    status, out, err = command(*files, "--tag", "none", "--json", "--no-plot")
    assert (status, json.loads(out)["valid"]) == (1, False)
    assert "did not converge" in err


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["--tag", "bad"], "a tag must be +1, -1 or 0"),
        (["--tag", "qq"], "Did you mean 'q'"),
        (["--tag", "q", "--residuals", "nowhere.root:x"], "nowhere.root"),
        (["--tag", "q", "--residuals", "f.root:contrl"], "contrl"),
        (["--tag", "q", "--dt-range", 5, -5], "reversed"),
        (["--tag", "q", "--residual", "0*r"], "identical"),
        (["--tag", "q", "--signal", "f.root:data"], "go together"),
        (["--tag", "q", "--float", "tua"], "Did you mean 'tau'"),
        (["--tag", "q", "--mistag", 2], "mistag must be between"),
        (["--tag", "q", "--plot", "no/such.png"], "does not exist"),
    ],
)
def test_bad_input_is_one_line(command, files, extra, cause):
    status, out, err = command(*files, "--mistag", 0.2, *extra)
    assert (status, out) == (2, "")
    assert cause in err
    assert len(err.splitlines()) == 1


def test_default_range_recovers_a_hard_cut(rng):
    assert apparent_range(rng.uniform(5.2, 5.29, 5000), "x") == (5.2, 5.29)
    assert apparent_range(rng.uniform(-7500, 0, 5000), "x") == (-7500, 0)


def test_toys_and_bootstrap(command, files):
    studies = [
        "--toys",
        60,
        "--seed",
        4,
        "--bootstrap",
        12,
        "--toy-table",
        "t.csv",
        "--checkpoint",
        "c.jsonl",
    ]
    status, out, _ = command(*files, "--tag", "q", "--mistag", 0.2, *studies, "--json")
    result = json.loads(out)
    assert (status, result["toys"]["failed"]) == (0, 0)
    assert result["toys"]["S"]["pull_width"] == pytest.approx(1, abs=0.3)
    tau = result["parameters"]["tau"]
    assert 0.1 * tau["error"] < tau["template_error"] < tau["error"]
    table = np.genfromtxt("t.csv", delimiter=",", names=True)
    assert table["error_S"].mean() == pytest.approx(result["parameters"]["S"]["error"], rel=0.05)
    assert Path("sin2beta_pulls.png").is_file()
