"""What a release wrote still opens, whole, and what it computed still comes out."""

import functools
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import released_objects as released
import tensorflow as tf
import zfit
from released_folders import HERE, RELEASES, archived, entries, files, load, name_in, stored

import zfit_keys as zk

every_release = pytest.mark.parametrize("release", RELEASES)

# These defaults have been improved since: their files keep the old values, but new estimates differ.
IMPROVED = {"0.1.0": {"plane_auto", "cube_auto", "cube_marginal", "keys_cube", "resolution_default"}}
FITTED = {"loss", "fitter", "fit_result", "toy_study", "budget"}
ON_A_LATTICE = ("convolution", "decay", "morph", "interpolation", "parts_first", "kernel_acceptance")


def tolerance(release, name):
    if name in FITTED:
        # MIGRAD stops within a few hundredths of an error of the minimum.
        return 0.02
    if (release, name) == ("0.1.0", "decay"):
        # The release cut a biased resolution at its unmoved limits, and so lost a part of its tail.
        return 1e-3
    if name == "cut_window":
        # Rounding can move an end by the search's last step, 4e-7, which is 7e-5 of its bootstrap error.
        # The release does the same when its events change in their last digit.
        return 2e-4
    return 1e-4 if name.startswith(ON_A_LATTICE) else 1e-6


def assert_same(found, expected, rel, where=""):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), where
        for key in expected:
            assert_same(found[key], expected[key], rel, f"{where}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, rel, f"{where}/{index}")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=rel, abs=rel * 1e-3), where
    else:
        assert found == expected, where


def is_reproduced(release, name):
    return name not in IMPROVED.get(release, ())


@functools.cache
def described_today(name):
    return released.describe(released.OBJECTS[name]())


@pytest.mark.parametrize(("release", "name"), [pair for pair in entries("values") if is_reproduced(*pair)])
def test_the_same_program_gives_the_same_values(release, name):
    assert_same(described_today(name), stored(release, "values")[name], tolerance(release, name))


@pytest.mark.filterwarnings("ignore:.*EXPERIMENTAL")
@pytest.mark.parametrize(("release", "file"), files())
def test_a_file_gives_the_values_that_it_had(release, file):
    name, thing = name_in(file), load(release, file)
    expected = stored(release, "values")[name]
    if file == "loss.used.dill":
        # It was saved at its minimum.
        expected = {**expected, "value": float(thing.value(full=True))}
        assert expected["value"] < stored(release, "values")[name]["value"]
    assert_same(released.describe(thing), expected, tolerance(release, name))


@pytest.mark.parametrize(
    ("release", "name"),
    [
        (release, name)
        for release in RELEASES
        for name in released.ESTIMATES
        if f"{name}.new.pickle" in archived(release)
    ],
)
def test_an_old_estimate_can_be_saved_sampled_and_estimated_again(release, name, tmp_path):
    shape = load(release, f"{name}.new.pickle")
    x = released.points(shape.ndim)
    shape.save(tmp_path / "shape.keys")
    for again in (zk.load(tmp_path / "shape.keys"), pickle.loads(pickle.dumps(shape))):
        np.testing.assert_allclose(again.pdf(x), stored(release, "values")[name]["pdf"], rtol=1e-6)
    assert np.all(shape.pdf(shape.sample(20, 1)) > 0)
    narrower, wider = (member.pdf(x) for member in zk.family(shape, "rho"))
    assert 1e-4 < np.median(np.abs(np.log(narrower / wider))) < 2


@pytest.mark.parametrize("name", ["keys", "conditional_joint", "convolution", "decay", "morph"])
@every_release
def test_an_old_pdf_can_be_copied_saved_and_sampled(release, name):
    pdf = load(release, f"{name}.used.dill")
    for again in (pdf.copy(), zfit.dill.loads(zfit.dill.dumps(pdf, verify=False))):
        assert_same(released.describe(again), stored(release, "values")[name], tolerance(release, name))
    assert np.all(np.asarray(pdf.pdf(pdf.sample(20))) > 0)


@every_release
def test_a_pdf_that_came_before_its_parts_is_built_even_inside_a_graph(release):
    *_, convolution, _ = load(release, "parts_first.new.dill")
    zfit.run.clear_graph_cache()
    x = np.linspace(0.4, 0.6, 5)
    traced = tf.function(lambda: convolution.pdf(x), autograph=False)()
    np.testing.assert_allclose(traced, released.parts_first()[3].pdf(x), rtol=1e-4)


@every_release
def test_an_old_loss_still_shares_its_templates(release):
    budget = zk.studies.systematics(load(release, "loss.new.dill"), 3, seed=3)
    assert_same(released.describe(budget), stored(release, "values")["budget"], tolerance(release, "budget"))


@every_release
def test_old_results_print_draw_and_save(release, tmp_path):
    from matplotlib.figure import Figure

    plots = {
        "cut_contour": zk.report.plot_cut,
        "discriminant_line": zk.report.plot_scores,
        "family_split": zk.report.plot_band,
        "levels": zk.report.plot_statistic,
        "posterior": zk.report.plot_posterior,
        "roc": zk.report.plot_roc,
        "toy_study": functools.partial(zk.report.plot_pulls, name="shift"),
    }
    for name, plot in plots.items():
        assert plot(load(release, f"{name}.new.pickle"), ax=Figure().subplots()).has_data(), name
    for name in ("budget", "fit_result", "toy_study"):
        assert "n_signal" in str(load(release, f"{name}.new.pickle"))
    for name in ("cut_window", "ks_result", "levels", "posterior"):
        assert "object at" not in str(load(release, f"{name}.new.pickle"))
    load(release, "toy_study.new.pickle").save(tmp_path / "toys.csv")
    assert len(zk.read(tmp_path / "toys.csv", "pull_shift").values) == 4
    load(release, "discriminant.new.pickle").save(tmp_path / "d.keys")
    np.testing.assert_allclose(
        zk.load(tmp_path / "d.keys")(released.points(2)), stored(release, "values")["discriminant"]["D"]
    )


@every_release
def test_a_program_need_not_import_the_package_first(release):
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).entries, 'tensorflow' in sys.modules)"
    content = archived(release)["plane_marginal.new.pickle"]
    printed = subprocess.run([sys.executable, "-c", program], input=content, capture_output=True, check=True)
    assert printed.stdout.split() == [b"250", b"False"]


@pytest.mark.parametrize(("file", "templates"), [("toys", None), ("toys_bootstrap", "bootstrap")])
@every_release
def test_a_toy_checkpoint_resumes(release, file, templates, tmp_path):
    checkpoint = shutil.copy(HERE / release / f"{file}.checkpoint", tmp_path)
    kept = [json.loads(line) for line in Path(checkpoint).read_text().splitlines()[1:]]
    study = released.toys(4, templates=templates, checkpoint=checkpoint)
    assert (len(study), study.failed) == (4, 0)
    assert list(study.to_pandas()["value_n_signal"][:2]) == [record["values"][0] for record in kept]
    if templates is None:
        assert_same(
            released.describe(study), stored(release, "values")["toy_study"], tolerance(release, "toy_study")
        )


@pytest.mark.parametrize("name", ["convolution", "decay"])
@every_release
def test_a_checkpoint_resumes_although_the_lattice_may_have_changed(release, name, tmp_path):
    header, first, second = (HERE / release / f"toys_{name}.checkpoint").read_text().splitlines(keepends=True)
    checkpoint = tmp_path / "checkpoint"
    checkpoint.write_text(header + first)
    released.toys_on_a_lattice(name, 2, checkpoint=checkpoint)
    *kept, again = checkpoint.read_text().splitlines(keepends=True)
    assert kept[1:] == [first]
    old, new = json.loads(second), json.loads(again)
    assert new["events"] == old["events"]
    assert np.all(np.abs(np.subtract(new["values"], old["values"])) < 0.1 * np.array(old["errors"]))


@every_release
def test_a_systematics_checkpoint_resumes(release, tmp_path):
    lines = (HERE / release / "systematics.checkpoint").read_text().splitlines(keepends=True)
    checkpoint = tmp_path / "checkpoint"
    checkpoint.write_text("".join(lines[:6]))
    assert_same(
        released.describe(released.systematics(checkpoint=checkpoint)),
        stored(release, "values")["budget"],
        0.02,
    )
    assert checkpoint.read_text().splitlines(keepends=True)[1:6] == lines[1:6]
