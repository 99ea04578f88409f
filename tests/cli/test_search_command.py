import json

import numpy as np
import pandas as pd
import pytest
import zfit

import zfit_keys as zk

COMMON = "--column m --range 0 10 --simulated-at 5 --masses 4 6 2"


@pytest.fixture
def samples(rng, tmp_path):
    found = {
        "s": rng.normal(5, 0.3, 1000),
        "s7": rng.normal(7, 0.3, 1000),
        "b": rng.uniform(0, 10, 2000),
        "d": np.append(rng.uniform(0, 10, 600), rng.normal(6, 0.3, 50)),
    }
    for name, values in found.items():
        pd.DataFrame({"m": values, "c": np.arange(len(values)) % 4}).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    return found


def test_it_equals_the_search_in_python(command, samples, tmp_path):
    options = "--exact-templates --global-toys 100 --interval-toys 100 --checkpoint toys --plot p.png --json"
    status, output, _ = command(*f"search s.csv b.csv d.csv {COMMON} {options} --level 0.8".split())
    obs, shift = zfit.Space("m", 0, 10), zfit.Parameter("shift", 0, floating=False)
    signal = zk.pdf.Keys(samples["s"], obs, shift=shift, extended=zfit.Parameter("s", 1, 0))
    model = zfit.pdf.SumPDF([signal, zk.pdf.Keys(samples["b"], obs, extended=zfit.Parameter("b", 600, 0))])
    loss = zfit.loss.ExtendedUnbinnedNLL(model, samples["d"])
    search, found = zk.studies.search(loss, "s", over=shift, values=[-1, 1], level=0.8), json.loads(output)
    assert (status, found["values"], found["best"]) == (0, [4, 6], 6)
    np.testing.assert_allclose(found["expected"], search.expected, rtol=2e-3)
    assert found["global"]["p_value"] == pytest.approx(
        search.global_significance(100, seed=1).p_value, rel=0.05
    )
    shift.set_value(1)
    np.testing.assert_allclose(found["interval"], zk.fit(loss).interval("s", 0.8), atol=4)
    assert {"toys", "toys.interval", "p.png"} <= {path.name for path in tmp_path.iterdir()}


def test_channels_with_smooth_backgrounds(command, samples):
    options = "--smooth 5 --channel c==0 --channel c>0 --json"
    status, output, _ = command(*f"search s.csv none d.csv {COMMON} {options}".split())
    found = json.loads(output)
    assert (status, found["best"], found["profiled"]) == (0, 6, True)
    assert found["fitted"][1] == pytest.approx(50, abs=25)


def test_interpolated_signals(command, samples):
    """Both simulations have one width, so the interpolation is a shift."""
    found = [
        json.loads(command(*f"search s.csv b.csv d.csv {COMMON} --exact-templates --json {more}".split())[1])
        for more in ("", "--other-signal s7.csv 7")
    ]
    assert found[0]["observed"] != found[1]["observed"]
    np.testing.assert_allclose(found[0]["observed"], found[1]["observed"], rtol=0.1)


def test_a_blind_search_shows_nothing_observed(command, samples):
    options = "--smooth 5 --blind 5 7 --spurious b.csv --json"
    status, output, errors = command(*f"search s.csv none d.csv {COMMON} {options}".split())
    found = json.loads(output)
    assert (status, found["observed"], found["best"], found["spurious"]["scales"]) == (
        0,
        None,
        None,
        [3.5, 5, 7.5],
    )
    assert "is blind" in errors


@pytest.mark.parametrize(
    ("background", "options", "message"),
    [
        ("none", "", "--smooth SCALE"),
        ("b.csv", "--blind 4 6", "comes from the data"),
        ("b.csv", "--masses 4 6 0", "--masses needs"),
        ("b.csv", "--workers 2", "are for toys"),
        ("b.csv", "--smooth 5 --exact-templates", "cannot go with"),
        ("b.csv", "--channel c<2 --channel c>0", "more than one --channel"),
        ("b.csv", "--other-signal s7.csv 5", "the same mass"),
        ("b.csv", "--global-toys 9 --checkpoint d.csv", "also an input"),
    ],
)
def test_bad_options(command, samples, background, options, message):
    status, _, errors = command(*f"search s.csv {background} d.csv {COMMON} {options}".split())
    assert status == 2
    assert message in errors
