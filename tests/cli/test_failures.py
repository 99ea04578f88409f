"""Neither an option's value nor a failure around the command ends in a traceback."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

LINE = "--column x --range 0 1 --bandwidth fixed"
PAIR = f"a.csv b.csv {LINE} --n-signal 3 --n-background 5"
COMMANDS = {
    "shape": f"shape a.csv {LINE} --ks-toys 0",
    "cut": f"cut {PAIR}",
    "limit": f"limit a.csv b.csv none {LINE}",
    "discriminant": f"discriminant {PAIR}",
    "posterior": "posterior a.csv b.csv --column x --parameter y --bandwidth fixed",
    "fit": f"fit a.csv {LINE} --template s=b.csv",
    "sin2beta": "sin2beta",
}
HUGE = "9" * 400


@pytest.fixture(autouse=True)
def files(rng, tmp_path):
    for name in "ab":
        pd.DataFrame(rng.random((60, 2)), columns=["x", "y"]).to_csv(tmp_path / f"{name}.csv", index=False)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("shape", f"--rho {value}") for value in ("0", "nan", "inf", "1e308")),
        ("shape", f"--ks-toys {HUGE}"),
        ("shape", "--export m.root --bins 1000000000"),
        ("shape", "--export m.c --points 1000000000"),
        ("shape", "--export m.root --total -1"),
        ("shape", "--save " + "x" * 300 + ".keys"),
        ("shape", "--encoding hex"),
        ("shape", "--plot m.png --plot-bins 0"),
        ("shape", r"--plot m.png --xlabel $\nonsense$"),
        ("shape", "--plot m.png --lumi -1"),
        ("cut", f"--bootstrap {HUGE}"),
        ("cut", "--sigmas nan --figure punzi"),
        ("limit", "--n-signal 3 --n-background 5 --level 1"),
        ("limit", "--n-signal inf --n-background 5"),
        ("discriminant", "--prior 2"),
        ("discriminant", "--html a.csv"),
        ("posterior", "--range 0"),
        ("fit", "--workers 100000"),
        ("fit", "--seed -1"),
        ("fit", "--smear z"),
        ("sin2beta", "--tau -1"),
        ("sin2beta", f"--toys {HUGE}"),
        ("sin2beta", "a.csv --residuals b.csv --toys 2 --toy-table ./b.csv"),
    ],
)
def test_an_absurd_value_gets_one_line(command, name, options):
    status, out, err = command(*COMMANDS[name].split(), *options.split())
    assert (status, out, err.count("\n")) == (2, "", 1)


def start(tmp_path, *more, **streams):
    arguments = [sys.executable, "-m", "zfit_keys", *COMMANDS["shape"].split(), *more]
    return subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True, **streams)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_full_disk(tmp_path):
    with open("/dev/full", "w") as full, start(tmp_path, stdout=full) as process:
        assert (
            process.stderr.read() == "zfit-keys: error: No space left on device: the output is incomplete\n"
        )
    assert process.returncode == 2


def test_a_closed_pipe(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe, start(tmp_path, stdout=pipe) as process:
        assert process.stderr.read() == ""
    assert process.returncode == 141


def test_a_terminal_without_greek_letters(tmp_path):
    with start(tmp_path, stdout=subprocess.PIPE, env={**os.environ, "PYTHONIOENCODING": "ascii"}) as process:
        out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    assert "Kolmogorov" in out


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interruption(tmp_path, stop, status):
    # The command warns of --total, and then waits for somebody to read the pipe.
    os.mkfifo(tmp_path / "m.keys")
    with start(
        tmp_path,
        "--save",
        "m.keys",
        "--total",
        "1",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stderr.readline()
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == status


def test_an_interruption_inside_generated_code(tmp_path):
    # Importing a dataclass runs such code, and Python remembers an interruption there as unhandled.
    (tmp_path / "interrupted.py").write_text(
        "import signal\n"
        "from zfit_keys import cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "cli._run = lambda argv: exec('signal.raise_signal(signal.SIGINT)')\n"
        "cli.console()\n"
    )
    done = subprocess.run([sys.executable, "-m", "interrupted"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "zfit-keys: error: interrupted\n")
