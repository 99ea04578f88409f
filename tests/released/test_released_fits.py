"""Fits give the answers that the releases gave, from the same programs and from the files that they saved.

Another minimiser or another quadrature changes the last digits, so positions are compared in units of
the error.
"""

import functools
import shutil

import numpy as np
import pytest
import released_fits as fits
import zfit
from matplotlib.figure import Figure
from released_folders import HERE, entries, files, load, name_in, stored

import zfit_keys as zk

# In units of the error: for a value or the end of an interval, and for one part of a split error.
POSITION = 0.02
# As fractions.
ERROR, LIMIT = 0.01, 0.02
# That release's expected limits of weighted events changed with the unit of the weights.
WRONG_EXPECTED_LIMITS = {("15ed7f6", "weighted_profiled")}


def assert_same_fit(found, expected):
    errors = expected["errors"]
    assert (found["valid"], found["blinded"]) == (expected["valid"], expected["blinded"])
    assert found["errors"] == pytest.approx(errors, rel=ERROR)
    for name, value in expected["values"].items():
        assert found["values"][name] == pytest.approx(value, abs=POSITION * errors[name]), name
    assert found.get("split_errors", {}).keys() == expected.get("split_errors", {}).keys()
    for source, parts in expected.get("split_errors", {}).items():
        for name, part in parts.items():
            near = pytest.approx(part, abs=POSITION * errors[name])
            assert found["split_errors"][source][name] == near, f"{name} from {source}"


def assert_same_answer(question, found, expected, error):
    if question == "interval":
        assert found == pytest.approx(expected, abs=POSITION * error)
    elif question == "scan":
        # This root is the distance from the minimum in standard deviations.
        sigmas, expected_sigmas = (np.sqrt(2 * np.array(scan["delta_nll"])) for scan in (found, expected))
        np.testing.assert_allclose(sigmas, expected_sigmas, atol=POSITION)
    elif question == "significance":
        assert found == pytest.approx(expected, abs=POSITION, rel=ERROR)
    elif question == "upper_limit":
        assert found == pytest.approx(expected, rel=LIMIT)
    elif question == "goodness_of_fit":
        assert found["ndf"] == expected["ndf"]
        assert found["chi2"] == pytest.approx(expected["chi2"], rel=LIMIT)
        assert found["p_value"] == pytest.approx(expected["p_value"], abs=0.03)
    else:
        assert found.keys() == expected.keys()
        for name, (total, spread) in expected.items():
            assert found[name][0] == pytest.approx(total, abs=POSITION * spread), name
            assert found[name][1] == pytest.approx(spread, rel=ERROR), name


def answers_for(release, file):
    return stored(release, "answers")[name_in(file)]


@pytest.mark.parametrize(("release", "name"), entries("answers"))
def test_the_same_fit_gives_the_same_answers(release, name):
    expected, (_, parameter, questions) = stored(release, "answers")[name], fits.FITS[name]
    found = fits.answers(name, scan_at=expected.get("scan", {}).get("at"))
    assert_same_fit(found, expected)
    if (release, name) in WRONG_EXPECTED_LIMITS:
        found, expected = ({**one, "upper_limit": one["upper_limit"][:1]} for one in (found, expected))
    for question in questions:
        assert_same_answer(question, found[question], expected[question], expected["errors"][parameter])


@pytest.mark.parametrize(("release", "file"), files("loss"))
def test_a_saved_loss_gives_the_same_fit(release, file):
    assert_same_fit(fits.fitted(zk.studies.fit(load(release, file))), answers_for(release, file))


@pytest.mark.parametrize(("release", "file"), [pair for pair in files("loss") if "/profiled.used" in pair[1]])
def test_a_saved_profiled_loss_is_still_a_zfit_loss_that_can_be_saved(release, file):
    loss = zfit.dill.loads(zfit.dill.dumps(load(release, file), verify=False))
    expected = answers_for(release, file)
    assert_same_fit(fits.fitted(zk.studies.fit(loss)), expected)
    # With all else held, a yield is known better than in the fit, so a step of its error costs more than 1/2.
    (s,) = (param for param in loss.get_params() if param.name == "s")
    with zfit.run.set_graph_mode(False):
        lowest = float(loss.value(full=True))
        for step in (-expected["errors"]["s"], expected["errors"]["s"]):
            with s.set_value(expected["values"]["s"] + step):
                assert 0.5 < float(loss.value(full=True)) - lowest < 2


@pytest.mark.parametrize(("release", "file"), files("fitter"))
def test_a_saved_fitter_gives_the_same_fit(release, file):
    fitter = load(release, file)
    assert_same_fit(fits.fitted(fitter.fit()), answers_for(release, file))
    assert_same_fit(fits.fitted(fitter.fit(fits.mixed())), answers_for(release, file))


@pytest.mark.parametrize(("release", "file"), files("minimizer"))
def test_a_saved_minimizer_gives_the_same_fit(release, file):
    minimum = load(release, file).minimize(fits.loss(name_in(file)))
    assert minimum.valid
    assert_same_fit(fits.fitted(minimum.info["original"]), answers_for(release, file))


@pytest.mark.parametrize(("release", "file"), files("result"))
def test_a_saved_result_has_its_numbers_prints_and_draws_its_templates(release, file):
    result, expected = load(release, file), answers_for(release, file)
    assert_same_fit(fits.fitted(result), expected)
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance)), list(result.errors.values()))
    np.testing.assert_allclose(np.diag(result.correlation), 1)
    assert all(name in str(result) for name in expected["values"])
    assert ("(blind)" in str(result)) == bool(expected["blinded"])
    if "split_errors" in expected:
        found, frozen = fits.drawn_templates(result), stored(release, "templates")[name_in(file)]
        assert len(found) == len(frozen)
        for panel, frozen_panel in zip(found, frozen, strict=True):
            np.testing.assert_allclose(panel, frozen_panel, atol=0.005 * np.ptp(frozen_panel))


@pytest.mark.parametrize(("release", "file"), files("record"))
def test_a_saved_record_has_its_numbers_prints_and_draws(release, file):
    record, (_, describe, plot) = load(release, file), fits.RECORDS[name_in(file)]
    assert describe(record) == stored(release, "records")[name_in(file)]
    assert "object at" not in str(record)
    if plot is not None:
        assert plot(record, ax=Figure().subplots()).has_data()


@pytest.mark.parametrize(("release", "file"), files("toys"))
def test_a_saved_toy_study_has_its_table(release, file):
    study = load(release, file)
    assert fits.toy_table(study) == stored(release, "toys")[name_in(file)]
    assert str(study).startswith("3 toys, 0 failed")
    assert len(study.pulls("s")) == 3


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    """The table of three toys, of which the release's checkpoint held two, and the checkpoint's lines."""

    @functools.cache
    def resume(release, name):
        checkpoint = tmp_path_factory.mktemp(name) / "checkpoint"
        shutil.copy(HERE / release / f"toys_{name}.checkpoint", checkpoint)
        return fits.toy_table(fits.toys(name, 3, checkpoint=checkpoint)), checkpoint.read_text().splitlines()

    return resume


@pytest.mark.parametrize(("release", "name"), entries("toys"))
def test_a_checkpoint_keeps_its_toys_and_takes_more(release, name, resumed):
    (table, lines), expected = resumed(release, name), stored(release, "toys")[name]
    assert lines[1:-1] == (HERE / release / f"toys_{name}.checkpoint").read_text().splitlines()[1:]
    assert table["valid"] == [True] * 3
    for column, values in expected.items():
        assert table[column][:2] == pytest.approx(values[:2], rel=1e-9), column


@pytest.mark.parametrize(("release", "name"), entries("toys"))
def test_the_same_seed_gives_the_same_toy(release, name, resumed):
    (table, _), expected = resumed(release, name), stored(release, "toys")[name]
    for parameter in ("s", "b"):
        value, error = (expected[f"{kind}_{parameter}"][2] for kind in ("value", "error"))
        assert table[f"value_{parameter}"][2] == pytest.approx(value, abs=POSITION * error)
        assert table[f"error_{parameter}"][2] == pytest.approx(error, rel=ERROR)
