import json
from pathlib import Path

import numpy as np
import pytest
import uproot
import zfit
from reference import DATA, needs_data

import zfit_keys as zk
from zfit_keys.cli.sin2beta import simulation
from zfit_keys.density.ranges import apparent_range


def offset_of(phrase):
    return -float(zk.studies.blind(zfit.Parameter("S", 0), phrase, 0.7).value())


def test_the_simulation_says_so_and_keeps_the_offset_of_real_data_hidden(command):
    status, out, _ = command("sin2beta", "--exact-templates", "--no-plot", "--blind", "a phrase")
    assert status == 0
    assert "SIMULATED" in out
    assert "S = " not in out
    row = next(line for line in out.splitlines() if line.startswith("S (blind)"))
    kernel, single, double = map(float, row.split()[2::3])
    assert abs(kernel - 0.7 - offset_of("a phrase")) > 0.1
    assert kernel - offset_of("a phrase (simulated)") == pytest.approx(0.7, abs=0.09)
    assert single - kernel > 0.02 > abs(double - kernel)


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
    assert result["profiled"]
    tau = result["parameters"]["tau"]
    assert 0.1 * tau["error"] < tau["template_error"] < 0.3 * tau["error"]
    assert tau["total_error"] == pytest.approx(np.hypot(tau["error"], tau["template_error"]))


@pytest.fixture
def files(command, rng):
    t, q = simulation.decays(6000, rng).T
    with uproot.recreate("f.root") as file:
        file["data"] = {"t": t, "q": np.where(np.arange(6000) % 3, q, 0), "none": 0 * q, "bad": 2 * q}
        file["control"] = {"r": simulation.residuals(5000, rng)}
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
        "--exact-templates",
    ]
    status, out, err = command(*files, *options)
    result = json.loads(out)
    assert status == 0
    assert list(result["parameters"]) == ["S", "C"]
    assert (result["profiled"], list(result["parameters"]["S"])) == (False, ["value", "error"])
    assert Path("sin2beta.png").read_bytes().startswith(b"\x89PNG")
    assert result["parameters"]["S"]["value"] == pytest.approx(0.7, abs=0.15)
    assert f"{result['n_outside']} of 6000 events are outside the dt range" in err


def test_templates_that_cannot_be_profiled_are_taken_as_exact_with_a_warning(command, files, monkeypatch):
    def refuse(loss):
        raise zk.InputError("resolution cannot be profiled")

    monkeypatch.setattr("zfit_keys.cli.sin2beta.analysis.profile_templates", refuse)
    monkeypatch.setattr("zfit_keys.cli.sin2beta.analysis.RESOLUTIONS", {"kernel": 0})
    status, out, err = command(*files, "--tag", "q", "--mistag", 0.2, "--json", "--no-plot")
    assert (status, json.loads(out)["profiled"]) == (0, False)
    assert "cannot be profiled. So the templates are taken as exact" in err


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
        (["--tag", "q", "--blind", ""], "not empty"),
        (["--tag", "q", "--blind", "x", "--fix", "S"], "neither of them floats"),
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
    assert tau["bootstrap_error"] == pytest.approx(tau["template_error"], rel=0.5)
    table = np.genfromtxt("t.csv", delimiter=",", names=True)
    assert table["error_S"].mean() == pytest.approx(result["parameters"]["S"]["error"], rel=0.05)
    assert Path("sin2beta_pulls.png").is_file()


def test_a_blind_fit_shifts_s_alone_and_shows_no_tags(command, files):
    options = [*files, "--tag", "q", "--mistag", 0.2, "--json"]
    open_fit = json.loads(command(*options, "--no-plot")[1])
    status, out, _ = command(
        *options, "--blind", "a phrase", "--plot", "b.svg", "--toys", 3, "--S", 0.1, "--checkpoint", "c"
    )
    blind = json.loads(out)
    assert (status, blind["blinded"], open_fit["blinded"]) == (0, ["S"], [])
    offset = offset_of("a phrase")
    assert abs(offset) > 0.1
    pairs = [
        (open_fit, blind),
        *zip(open_fit["comparison"].values(), blind["comparison"].values(), strict=True),
    ]
    for plain, hidden in pairs:
        for name, shift in {"S": offset, "tau": 0}.items():
            expected = plain["parameters"][name]
            assert hidden["parameters"][name]["value"] == pytest.approx(expected["value"] + shift, abs=2e-3)
            assert hidden["parameters"][name]["error"] == pytest.approx(expected["error"], rel=0.02)
    picture = Path("b.svg").read_text(encoding="utf-8")
    assert "S (blind)" in picture
    assert "asymmetry" not in picture
    assert " tag" not in picture
    stored = json.loads(Path("c").read_text(encoding="utf-8").splitlines()[0])["settings"]["parameters"]
    assert {name: value for name, value, *_ in stored}["S"] == 0.1
