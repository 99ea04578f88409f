"""Summaries, pilot fits, chunks and sums of templates, each against the sum over all events."""

import functools
from unittest import mock

import numpy as np
import pytest
import uproot
import zfit
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_likelihood import assert_changes_as_zfits, assert_derivatives_are_right

import zfit_keys as zk
from zfit_keys.bridge.losses import TranslatedLoss
from zfit_keys.fitting.chord import chord
from zfit_keys.inference.outcome import result_of
from zfit_keys.model.data import streams
from zfit_keys.model.data.datasets import InMemory
from zfit_keys.model.data.events import Events
from zfit_keys.model.data.summary import Summary
from zfit_keys.studies.fitter import fit_model

OBS = zfit.Space("x", 0, 1)
P = zfit.Parameter


@functools.cache
def shape(a, b):
    return zk.estimate(np.random.default_rng(a).beta(a, b, 3000), bounds=(0, 1))


def plain_fit(loss, events):
    dataset = InMemory(events)
    dataset.levels = []
    return result_of(fit_model(TranslatedLoss(loss).model(), [dataset]))


def assert_same_fit(found, plain):
    assert found.valid and plain.valid
    assert found.minimum == pytest.approx(plain.minimum, abs=0.02)
    for name, error in plain.errors.items():
        assert found.values[name] == pytest.approx(plain.values[name], abs=0.01 * error), name
        assert found.errors[name] == pytest.approx(error, rel=0.01), name


def nodes_used(loss, events):
    """How many points confirmed the fit, after checking it against the plain one."""
    dataset = InMemory(events)
    solution = fit_model(TranslatedLoss(loss).model(), [dataset])
    assert_same_fit(result_of(solution), plain_fit(loss, events))
    return len(dataset.points(solution.level).values)


@given(st.integers(0, 10**6), st.integers(1, 300), st.sampled_from([1, 4, 16]), st.booleans())
def test_a_summary_sums_any_cubic_exactly(seed, count, cells, weighted):
    rng = np.random.default_rng(seed)
    x = np.round(rng.beta(0.3, 0.5, count), rng.integers(1, 9)) * 7 - 2
    w = rng.normal(1, 1.5, count) if weighted else np.ones(count)
    halves = (Summary.of(x[k::2], w[k::2] if weighted else None, -2, 5, 16) for k in (0, 1))
    nodes = Summary.merged(*halves).points(cells, weighted)
    cubic = np.polynomial.Polynomial(rng.normal(size=4))
    assert x.min() - 1e-6 <= nodes.values.min() and nodes.values.max() <= x.max() + 1e-6
    assert nodes.weights @ cubic(nodes.values[:, 0]) == pytest.approx(w @ cubic(x), abs=1e-6)
    assert nodes.variances @ cubic(nodes.values[:, 0]) == pytest.approx(w**2 @ cubic(x), abs=1e-6)


def awkward(kind, rng):
    """A model, events, and whether a summary should do."""
    flat, x = zfit.pdf.Uniform(0, 1, OBS, extended=P("b", 5e4)), rng.random(60_000)
    if kind in ("smooth", "negative weights", "rounded"):
        signal = zk.pdf.Keys(shape(20, 20), OBS, shift=P("shift", 0.01), extended=P("s", 1e4))
        x = np.append(x, rng.beta(20, 20, 20_000))
    elif kind == "step":
        signal = zfit.pdf.Uniform(0.3137, 0.3301, OBS, extended=P("s", 1e3))
        x = np.append(x, rng.uniform(0.3137, 0.3301, 3000))
    elif kind == "empty tail":
        signal, flat = (zk.pdf.Keys(shape(a, 30), OBS, extended=P(f"n{a}", 1e4)) for a in (2, 5))
        x = np.append(rng.beta(2, 30, 30_000), rng.beta(5, 30, 30_000))
    else:
        mean = P("mean", 0.400004, 0.3999, 0.4001) if kind == "moving needle" else 0.4
        signal = zfit.pdf.Gauss(mean, 1e-5, OBS, extended=P("s", 30, 0, 1e4))
        x = np.append(x, rng.normal(0.4, 1e-5, 12))
    weights = rng.normal(1, 1, len(x)) if kind == "negative weights" else None
    return zfit.pdf.SumPDF([signal, flat]), Events((x.round(3) if kind == "rounded" else x)[:, None], weights)


@pytest.mark.parametrize("kind", ["smooth", "negative weights", "rounded", "empty tail"])
def test_a_smooth_model_is_fitted_on_a_summary(kind, rng):
    model, events = awkward(kind, rng)
    assert nodes_used(zfit.loss.ExtendedUnbinnedNLL(model, np.ones(1) / 2), events) <= 6 * 2048


@pytest.mark.parametrize("kind", ["step", "needle", "moving needle"])
def test_what_a_summary_cannot_resolve_is_fitted_on_the_events(kind, rng):
    model, events = awkward(kind, rng)
    assert nodes_used(zfit.loss.ExtendedUnbinnedNLL(model, np.ones(1) / 2), events) > 60_000


@pytest.mark.parametrize("second", ["tag", "continuous", "weak peak"])
def test_two_dimensions(second, rng):
    other, count = zfit.Space("y", -1, 1), 40_000
    x = np.append(rng.normal(0.5, 0.01, 250 if second == "weak peak" else 20_000), rng.random(count))
    y = (
        rng.choice([-1.0, 0, 1], len(x), p=[0.5, 0.4999, 0.0001])
        if second == "tag"
        else rng.uniform(-1, 1, len(x))
    )
    peak = zfit.pdf.Gauss(P("mean", 0.505, 0.1, 0.9), 0.01, OBS)
    mass = zfit.pdf.SumPDF([peak, zfit.pdf.Uniform(0, 1, OBS)], P("f", 0.1, -0.1, 1))
    model = zfit.pdf.ProductPDF([mass, zfit.pdf.Exponential(P("slope", 0.1), other)])
    loss = zfit.loss.UnbinnedNLL(model, np.full((1, 2), 0.5))
    assert InMemory(Events(np.column_stack([x, y]))).levels
    nodes_used(loss, Events(np.column_stack([x, y])))


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.01, 0.001]), st.booleans())
def test_inner_fits_with_a_borrowed_hessian_give_the_answers_of_newtons_method(seed, width, weighted):
    rng = np.random.default_rng(seed)
    x = np.append(rng.normal(0.4, width, rng.choice([0, 60])), rng.beta(2, 3, 3000))
    parts = [
        zfit.pdf.Gauss(0.4, width, OBS, extended=P("s", 30)),
        zk.pdf.Keys(shape(2, 3), OBS, extended=P("b", 3000)),
    ]
    data = zfit.Data(x, obs=OBS, weights=rng.normal(1, 0.6, len(x)) if weighted else None)
    result = zk.fit(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), data), profile=True)

    def answers():
        limit = result.upper_limit("s")
        return [*result.interval("s"), limit.observed, *limit.expected]

    with mock.patch("zfit_keys.fitting.problem.chord", side_effect=chord) as watched:
        quick = answers()
    assert watched.called
    with mock.patch("zfit_keys.fitting.problem._FEWEST_PLACES", np.inf):
        assert quick == pytest.approx(answers(), abs=0.002 * result.errors["s"])


def random_mixture(rng, params, obs, depth, extended):
    def number(low, high):
        params.append(P(f"p{len(params)}", rng.uniform(low, high), floating=bool(rng.random() < 0.8)))
        return (
            params[rng.integers(len(params))]
            if high < 1 and all(p.value() < 1 for p in params)
            else params[-1]
        )

    kind = rng.choice(["leaf", "fractions", "yields"]) if depth else "leaf"
    size = number(20, 50) if extended and kind != "yields" else None
    if kind == "leaf":
        pdfs = [zk.pdf.Keys(shape(int(rng.integers(1, 4)), 2), obs.with_obs(name)) for name in obs.obs[::-1]]
        return zfit.pdf.ProductPDF(pdfs, obs=obs, extended=size)
    parts = [random_mixture(rng, params, obs, depth - 1, kind == "yields") for _ in range(rng.integers(2, 4))]
    fractions = [number(0.1, 0.4) for _ in parts[1:]] if kind == "fractions" else None
    return zfit.pdf.SumPDF(parts, fractions, extended=size)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.booleans())
def test_nested_sums_have_the_values_of_zfit_and_their_derivatives(seed, extended):
    rng, params, obs = np.random.default_rng(seed), [], OBS * zfit.Space("y", 0, 1)
    parts = [random_mixture(rng, params, obs, depth, True) for depth in (1, 0)]
    params.append(P("constrained", 30))
    model = zfit.pdf.SumPDF([*parts, zfit.pdf.ProductPDF(parts[1].pdfs, obs=obs, extended=params[-1])])
    constraints = [zfit.constraint.GaussianConstraint(params[-1], 25, sigma=3)]
    data = zfit.Data(rng.random((50, 2)), obs=obs, weights=rng.normal(1, 1, 50))
    loss = (zfit.loss.ExtendedUnbinnedNLL if extended else zfit.loss.UnbinnedNLL)(
        model, data, constraints=constraints
    )
    assert_changes_as_zfits(loss, rng)
    assert_derivatives_are_right(loss)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Writes events to three files, and makes so few count as too many to keep."""
    monkeypatch.setattr(streams, "_MOST_KEPT", 25_000)

    def write(events):
        weights = np.ones(len(events.values)) if events.weights is None else events.weights
        for index in range(3):
            with uproot.recreate(tmp_path / f"{index}.root") as file:
                file["events"] = {"x": events.values[index::3, 0].copy(), "w": weights[index::3].copy()}
        return zk.read_chunks(str(tmp_path / "*.root"), "x", weight="w")

    return write


@pytest.mark.parametrize("kind", ["negative weights", "needle"])
def test_chunks_give_the_fit_of_all_events(kind, files, rng):
    model, events = awkward(kind, rng)
    loss = zfit.loss.ExtendedUnbinnedNLL(model, np.ones(1) / 2)
    fitter, chunks = zk.studies.Fitter(loss), files(events)
    plain = plain_fit(loss, events)
    assert_same_fit(fitter.fit(chunks), plain)
    assert_same_fit(fitter.fit(list(chunks)), plain)


def test_a_summary_that_is_too_coarse_reads_the_files_again_or_says_so(files, rng):
    needle = zfit.pdf.Gauss(0.4, 1e-7, OBS, extended=P("s", 30, 0, 1e4))
    model = zfit.pdf.SumPDF([needle, zfit.pdf.Uniform(0, 1, OBS, extended=P("b", 5e4))])
    x = np.append(rng.random(60_000), rng.normal(0.4, 1e-7, 9))[:, None]
    events, loss = (
        Events(x, rng.uniform(0.5, 2, len(x))),
        zfit.loss.ExtendedUnbinnedNLL(model, np.ones(1) / 2),
    )
    fitter, chunks = zk.studies.Fitter(loss), files(events)
    assert_same_fit(fitter.fit(chunks), plain_fit(loss, events))
    assert "cannot be read again" in fitter.fit(chunk for chunk in chunks).problem
    with pytest.raises(zk.InputError, match="no events in the chunks"):
        fitter.fit(iter([]))


def test_workers_summarise_their_own_files(tmp_path, rng):
    from distributed import Client, LocalCluster

    for index, count in enumerate([1_100_000, 300, 0, 200_000]):
        np.save(tmp_path / f"{index}.npy", rng.beta(2, 3, count))
    parts = [zk.pdf.Keys(shape(a, 3), OBS, extended=P(f"n{a}", 5e5)) for a in (1, 3)]
    fitter = zk.studies.Fitter(zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(parts), np.ones(1) / 2))
    chunks = zk.read_chunks(str(tmp_path / "*.npy"), "col1")
    alone = fitter.fit(chunks)
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        shared = fitter.fit(chunks, client=client)
    assert sum(shared.values.values()) == pytest.approx(1_300_300)
    assert shared.values == pytest.approx(alone.values, rel=1e-9)
    assert shared.errors == pytest.approx(alone.errors, rel=1e-9)
