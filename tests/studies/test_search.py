"""A search beside a plain loop of fits, closed forms and the reference on CMS's events."""

import json
import pickle

import numpy as np
import pytest
import zfit
from reference import DATA, needs_data
from scipy import stats

import zfit_keys as zk
from zfit_keys.inference.search.look_elsewhere import SearchJob, from_curves

OBS = zfit.Space("x", 0, 10)
pytestmark = pytest.mark.filterwarnings("ignore:.*too few events")


def fixed(value=5.0):
    return zfit.Parameter("m", value, floating=False)


def falling(rng, n):
    return stats.truncexpon(2, scale=5).rvs(n, random_state=rng)


def template_loss(rng, kind="shift", sample=1000):
    mass, s = fixed(0.0 if kind != "interpolation" else 5.0), zfit.Parameter("s", 10, -50, 1000)
    if kind == "interpolation":
        shapes = [zk.estimate(rng.normal(at, at / 12, 1000), bounds=(0, 10)) for at in (3, 7)]
        signal = zk.pdf.Interpolation(shapes, [-2, 2], mass, OBS, extended=s)
    else:
        signal = zk.pdf.Keys(rng.normal(5, 0.4, 1000), OBS, shift=mass, extended=s)
    background = zk.pdf.Keys(falling(rng, sample), OBS, extended=zfit.Parameter("b", 500, 0), label="rest")
    model, events = (
        zfit.pdf.SumPDF([signal, background]),
        np.append(rng.normal(6, 0.4, 40), falling(rng, 500)),
    )
    if kind == "bins":
        bins = OBS.with_binning(25)
        return zfit.loss.ExtendedBinnedNLL(
            model.to_binned(bins), zfit.Data(events, obs=OBS).to_binned(bins)
        ), mass
    weights = rng.uniform(0.5, 3, len(events)) if kind == "weights" else None
    return zfit.loss.ExtendedUnbinnedNLL(model, zfit.Data(events, obs=OBS, weights=weights)), mass


def formula_loss(events, unit=1.0):
    obs, mass = zfit.Space("x", 0, 10 * unit), fixed(5 * unit)
    peak = zfit.pdf.Gauss(mass, 0.1 * unit, obs, extended=zfit.Parameter("s", 1, 0))
    flat = zfit.pdf.Uniform(0, 10 * unit, obs, extended=400.0)
    return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, flat]), events * unit), mass


@pytest.mark.parametrize(
    ("kind", "profile"),
    [("shift", False), ("shift", True), ("weights", True), ("bins", True), ("interpolation", False)],
)
def test_it_equals_a_fresh_fit_at_each_mass(rng, kind, profile):
    loss, mass = template_loss(rng, kind)
    before = [float(param) for param in loss.get_params(floating=None)]
    search = zk.studies.search(loss, "s", over=mass, values=[1, -1], profile=profile)
    assert [float(param) for param in loss.get_params(floating=None)] == before
    assert (search.values.tolist(), search.best) == ([-1, 1], 1)
    for row, value in enumerate(search.values):
        mass.set_value(value)
        result = zk.fit(loss, profile=profile)
        limit = result.upper_limit("s")
        assert search.fitted[row] == pytest.approx(result.values["s"], abs=0.02 * result.errors["s"])
        assert search.significance[row] == pytest.approx(result.significance("s"), abs=0.01)
        np.testing.assert_allclose(search.observed[row], limit.observed, rtol=5e-3)
        np.testing.assert_allclose(search.expected[row], limit.expected, rtol=5e-3)


@needs_data
def test_it_finds_the_higgs_boson():
    def read(tree, **more):
        return zk.read(f"{DATA / 'cms_H_4l.root'}:{tree}", "mass", cut="mass > 105 && mass < 160", **more)

    obs, mass = zfit.Space("mass", 105, 160), fixed(125.0)
    scale = zfit.ComposedParameter("k", lambda m: m / 125, params=mass)
    s, b = zfit.Parameter("s", 1, 0), zfit.Parameter("b", 30, 0)
    signal = zk.pdf.Keys(read("higgs", weight="weight"), obs, scale=scale, pivot=0, extended=s)
    model = zfit.pdf.SumPDF([signal, zk.pdf.Keys(read("zz", weight="weight"), obs, extended=b)])
    loss = zfit.loss.ExtendedUnbinnedNLL(model, np.ravel(read("data").values))
    search = zk.studies.search(loss, s, over="m", values=[124, 125, 126, 145])
    assert search.best == 125
    np.testing.assert_allclose(
        [search.fitted[1], *search.significance[[1, 3]]], [7.16, 2.76, 1.85], atol=0.04
    )
    # The reference has steps of 0.25 GeV: it gives the last ones inside the interval.
    mass.floating = True
    lower, upper = zk.fit(loss).interval(mass)
    assert 124.25 < lower <= 124.5
    assert 125.75 <= upper < 126


def test_separate_peaks_are_so_many_separate_chances(rng):
    events = np.append(rng.uniform(0, 10, 400), rng.normal(3, 0.1, 6))
    loss, mass = formula_loss(events, unit=1e-9)
    search = zk.studies.search(loss, "s", over=mass, values=1e-9 * np.array([1, 3, 5, 7, 9]))
    alone = zk.studies.search(loss, "s", over=mass, values=[search.best]).global_significance(2000, seed=1)
    found = search.global_significance(1000)
    assert not found.extrapolated
    assert 0.01 < alone.p_value == pytest.approx(stats.norm.sf(found.local), abs=4 * alone.error)
    assert found.p_value == pytest.approx(
        1 - (1 - alone.p_value) ** 5, abs=3 * np.hypot(found.error, 5 * alone.error)
    )
    assert found.significance == pytest.approx(max(stats.norm.isf(found.p_value), 0))


def test_the_toys_are_searched_as_the_data_are(rng):
    loss, mass = template_loss(rng)
    search = zk.studies.search(loss, "s", over=mass, values=[-2, 0, 1])
    job = SearchJob.of(search._scanned, seed=0)
    toys = job.generator.experiments([np.random.default_rng([0, index]) for index in range(3)])
    records = job(range(3))
    assert np.max([record["values"] for record in records]) > 0.5
    for toy, record in zip(toys, records, strict=True):
        again = loss.create_new(data=zfit.Data(toy.datasets[0].events.values, obs=OBS))
        plain = zk.studies.search(again, "s", over=mass, values=search.values)
        np.testing.assert_allclose(record["values"], plain.significance, atol=0.01)


def test_profiled_toys_have_one_sample_for_all_masses(rng):
    """The template's error is the larger here. A sample for each mass would halve the correlation."""
    loss, mass = template_loss(rng, sample=300)
    search = zk.studies.search(loss, "s", over=mass, values=[-1, 0.98, 1], profile=True)
    sigmas = np.array([record["values"] for record in SearchJob.of(search._scanned, seed=0)(range(100))])
    # Half of a standard normal has a mean of 0.40, and a standard deviation of 0.58.
    np.testing.assert_allclose(sigmas.mean(axis=0), 0.4, atol=0.18)
    assert np.corrcoef(sigmas.T)[1, 2] > 0.98


def test_upcrossings_reach_where_only_many_toys_do(rng):
    masses = np.arange(0, 30, 0.4)
    variances, vectors = np.linalg.eigh(np.exp(-((masses[:, None] - masses) ** 2) / 4))
    curves = np.maximum(rng.standard_normal((200_000, 75)) @ (vectors * np.abs(variances) ** 0.5).T, 0)
    many, few = from_curves(curves, 3.7), from_curves(curves[:300], 3.7)
    assert (many.extrapolated, few.extrapolated) == (False, True)
    assert few.p_value == pytest.approx(many.p_value, rel=0.2)
    assert "extrapolated" in str(few)
    assert "extrapolated" not in str(many)
    assert 39.8 < from_curves(curves[:300], 40).significance < 40


def test_toys_replace_the_formulae_and_continue_from_a_checkpoint(tmp_path):
    obs, mass = zfit.Space("x", 0, 1), fixed(0.3)
    line, even = np.linspace(-0.01, 0.01, 50), np.linspace(0, 1, 50)
    peak = zk.pdf.Keys(line + 0.1, obs, shift=mass, extended=zfit.Parameter("s", 1, 0), bandwidth=0.005)
    model = zfit.pdf.SumPDF([peak, zk.pdf.Keys(even, obs, extended=0.5, bandwidth=0.2)])
    loss = zfit.loss.ExtendedUnbinnedNLL(model, np.array([0.9]))
    with pytest.warns(
        zk.KeysWarning, match="at m = 0.3 and 1 more of the 2 values: there are too few events"
    ):
        formulae = zk.studies.search(loss, "s", over=mass, values=[0.3, 0.6], level=0.8)
    options = {"over": mass, "values": [0.3, 0.6], "level": 0.8, "toys": 200, "checkpoint": tmp_path / "toys"}
    search = zk.studies.search(loss, "s", **options)
    # With no event under the peak, CLs is e^−s.
    np.testing.assert_allclose(search.observed, np.log(5), rtol=0.2)
    assert formulae.observed.max() < 0.75 * np.log(5)
    size = (tmp_path / "toys").stat().st_size
    assert zk.studies.search(loss, "s", **options).to_json() == search.to_json()
    assert (tmp_path / "toys").stat().st_size == size
    with pytest.raises(zk.InputError, match="other settings"):
        zk.studies.search(loss, "s", **options | {"values": [0.3, 0.7]})


def test_tables_and_pictures(rng):
    loss, mass = formula_loss(np.append(rng.uniform(0, 10, 400), rng.normal(3, 0.1, 30)))
    loss.get_params().pop().upper = 20
    with pytest.warns(zk.KeysWarning, match="infinite"):
        search = zk.studies.search(loss, "s", over=mass, values=[1, 3, 5])
    document, frame = json.loads(search.to_json()), search.to_pandas()
    assert (document["observed"][1], document["best"]) == (None, 3)
    assert frame["expected_plus_1"].tolist() == search.expected[:, 3].tolist()
    assert "largest excess is at m = 3" in str(search)
    left, right = zk.report.plot_search(search, xlabel="Mass [GeV]")
    assert left.lines[1].get_ydata().tolist() == search.expected[:, 2].tolist()
    np.testing.assert_allclose(right.lines[0].get_ydata(), stats.norm.sf(search.significance))
    np.testing.assert_allclose(right.lines[3].get_ydata(), 0.00135, rtol=1e-3)
    with pytest.raises(zk.InputError, match="search again"):
        pickle.loads(pickle.dumps(search)).global_significance()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"over": "s"}, "s floats"),
        ({"over": "mass"}, "no parameter 'mass'"),
        ({"values": []}, "list of finite numbers"),
        ({"values": [1, np.nan]}, "list of finite numbers"),
        ({"level": 95}, "between 0 and 1"),
        ({"workers": 2}, "are for toys"),
        ({"profile": True}, "no kernel template"),
    ],
)
def test_bad_input(rng, changes, message):
    loss, mass = formula_loss(rng.uniform(0, 10, 400))
    with pytest.raises(zk.InputError, match=message):
        zk.studies.search(loss, "s", **{"over": mass, "values": [3, 4]} | changes)


def test_a_background_that_moves_with_the_mass_has_no_global_significance(rng):
    mass = fixed()
    parts = [
        zfit.pdf.Gauss(mass, width, OBS, extended=zfit.Parameter(name, 50, 0))
        for name, width in (("s", 0.3), ("b", 3))
    ]
    loss = zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), rng.uniform(0, 10, 200))
    with pytest.raises(zk.InputError, match="even without signal"):
        zk.studies.search(loss, "s", over=mass, values=[3, 5]).global_significance(10)
