import json
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
import uproot
import zfit
from scipy import stats

import zfit_keys as zk
from zfit_keys.bridge.losses import TranslatedLoss
from zfit_keys.studies import toy_job

OBS = zfit.Space("x", -5, 5)


@pytest.fixture
def loss(rng):
    shift = zfit.Parameter("shift", 0.1, -1, 1)
    peak = zk.pdf.Keys(rng.normal(0, 0.7, 3000), OBS, shift=shift, extended=zfit.Parameter("ns", 400))
    slope = zfit.pdf.Exponential(-0.2, OBS, extended=zfit.Parameter("nb", 800))
    constraint = zfit.constraint.GaussianConstraint(shift, 0.1, sigma=0.02)
    data = zfit.Data(rng.uniform(-5, 5, 10), obs=OBS)
    return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF([peak, slope]), data, constraints=constraint)


def test_pulls_are_standard_only_with_fluctuated_constraints(loss):
    study = zk.studies.toys(loss, 400, seed=1)
    assert study.failed == 0
    assert study.truth == {"ns": 400, "nb": 800, "shift": 0.1}
    for figures in study.summary.values():
        for name, expected in {"pull_mean": 0, "pull_width": 1, "coverage": 0.6827, "bias": 0}.items():
            assert abs(figures[name] - expected) < 3.5 * figures[f"{name}_error"]
    assert study.to_pandas()["events"].var() == pytest.approx(1200, rel=0.25)
    assert {p.name: float(p.value()) for p in loss.get_params()} == study.truth
    rigid = zk.studies.toys(loss, 100, fluctuate_constraints=False, poisson=False)
    assert rigid.summary["shift"]["pull_width"] < 0.6
    assert set(rigid.to_pandas()["events"]) == {1200}


def test_poisson_constraint():
    rate = zfit.Parameter("rate", 100, 1, 1000)
    model = zfit.pdf.Uniform(-5, 5, OBS, extended=rate)
    constraint = zfit.constraint.PoissonConstraint(rate, 100.0)
    table = zk.studies.toys(
        zfit.loss.ExtendedUnbinnedNLL(model, np.zeros(3), constraints=constraint), 300
    ).to_pandas()
    assert table["value_rate"].std() == pytest.approx(np.sqrt(50), rel=0.12)
    assert table["error_rate"].mean() == pytest.approx(np.sqrt(50), rel=0.02)


def test_one_model_generates_and_another_fits():
    sigma = zfit.Parameter("sigma", 1.0, 0.1, 5)
    fitted = zfit.loss.UnbinnedNLL(zfit.pdf.Gauss(zfit.Parameter("mu", 0.0), sigma, OBS), np.zeros(500))
    mixture = zfit.pdf.SumPDF([zfit.pdf.Gauss(0, sigma, OBS), zfit.pdf.Gauss(0, 0.5, OBS)], 0.6)
    for generator in (mixture, lambda rng: rng.normal(0, np.sqrt(0.7), 500)):
        study = zk.studies.toys(fitted, 100, generator=generator)
        assert study.summary["sigma"]["bias"] == pytest.approx(np.sqrt(0.7) - 1, abs=0.012)
        assert ("mu" in study.summary) == (generator is not mixture)


def test_generation_of_products_in_any_order(rng):
    y = zfit.Space("y", 0, 1)
    model = zfit.pdf.ProductPDF(
        [zk.pdf.Keys(rng.beta(2, 5, 5000), y), zfit.pdf.Cauchy(1, 0.1, OBS)], obs=OBS * y
    )
    (channel,) = TranslatedLoss(zfit.loss.UnbinnedNLL(model, np.full((1, 2), 0.5))).model().channels
    (drawn,) = channel.node.sampler(np.empty(0), channel.range.norm)([20_000], [rng])
    lo, hi = stats.cauchy.cdf([-5, 5], 1, 0.1)
    assert stats.kstest(drawn[:, 0], lambda x: (stats.cauchy.cdf(x, 1, 0.1) - lo) / (hi - lo)).pvalue > 0.01
    assert stats.kstest(drawn[:, 1], model.pdfs[0].estimate.cdf).pvalue > 0.01


def test_failed_fits_are_counted_and_kept(tmp_path):
    model = zfit.pdf.Gauss(zfit.Parameter("mu", 0.0), 1, OBS)
    with pytest.warns(zk.KeysWarning, match="toy fits failed"):
        study = zk.studies.toys(zfit.loss.UnbinnedNLL(model, np.zeros(2)), 40, events=1.5)
    table = study.to_pandas()
    assert study.failed == (~table["valid"]).sum() >= (table["events"] == 0).sum() > 0
    assert f"{study.failed} failed" in repr(study)
    assert f"{study.failed} of 40 fits failed" in zk.report.plot_pulls(study, "mu").texts[0].get_text()
    study.save(tmp_path / "t.csv")
    study.save(tmp_path / "t.root")
    assert pd.read_csv(tmp_path / "t.csv")["value_mu"].tolist() == pytest.approx(
        table["value_mu"].tolist(), nan_ok=True
    )
    assert uproot.open(tmp_path / "t.root")["toys"]["valid"].array().tolist() == table["valid"].tolist()


def test_new_toys_and_templates_need_no_new_trace(loss, traces):
    nominal = loss.model[0].pdfs[0].estimate
    varied, fixed = (zk.studies.toys(loss, 6, templates=method).to_pandas() for method in ("resample", None))
    assert len(traces) == len(set(traces))
    assert varied["events"].equals(fixed["events"])
    assert (varied["value_ns"] != fixed["value_ns"]).all()
    assert loss.model[0].pdfs[0].estimate is nominal


def assert_same_toys(first, second):
    pd.testing.assert_frame_equal(first.to_pandas(), second.to_pandas(), rtol=1e-6, atol=1e-6)


def test_an_interrupted_study_resumes(loss, tmp_path, monkeypatch):
    path, fit, calls = tmp_path / "toys.jsonl", toy_job.record_of, []

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(toy_job, "record_of", counted)
    monkeypatch.setattr(toy_job.ToyJob, "batch_size", 1)
    with pytest.raises(KeyboardInterrupt):
        zk.studies.toys(loss, 12, checkpoint=path)
    path.write_text(path.read_text() + '{"index": 5, "eve')
    resumed = zk.studies.toys(loss, 12, checkpoint=path)
    assert len(calls) == 6 + 7
    assert [json.loads(line)["index"] for line in path.read_text().splitlines()[1:]] == list(range(12))
    assert_same_toys(resumed, zk.studies.toys(loss, 12))

    content = path.read_bytes()
    with pytest.raises(zk.InputError, match=r"other settings \(seed\)"):
        zk.studies.toys(loss, 12, seed=5, checkpoint=path)
    other = zfit.pdf.SumPDF(
        [loss.model[0].pdfs[0], zfit.pdf.Exponential(-0.3, OBS, extended=loss.model[0].pdfs[1].get_yield())]
    )
    with pytest.raises(zk.InputError, match=r"other settings \(models, behaviour\)"):
        zk.studies.toys(loss.create_new(model=other), 12, checkpoint=path)
    assert path.read_bytes() == content
    path.write_text("my notes\n")
    with pytest.raises(zk.InputError, match="not a checkpoint"):
        zk.studies.toys(loss, 12, checkpoint=path)


def test_processes_give_the_same_toys(loss):
    options = {"seed": 3, "templates": "bootstrap"}
    assert_same_toys(zk.studies.toys(loss, 20, **options), zk.studies.toys(loss, 20, workers=2, **options))


def test_a_cluster_that_loses_a_worker_gives_the_same_toys(loss, tmp_path):
    from distributed import Client, LocalCluster

    path, killed_at = tmp_path / "toys.jsonl", []

    def finished():
        return len(path.read_text().splitlines()) - 1 if path.exists() else 0

    def kill_midway(pid):
        deadline = time.monotonic() + 240
        while finished() < 30 and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(pid, signal.SIGKILL)
        killed_at.append(finished())

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        killer = threading.Thread(target=kill_midway, args=[min(client.run(os.getpid).values())], daemon=True)
        killer.start()
        study = zk.studies.toys(loss, 150, client=client, checkpoint=path)
        killer.join()
    assert 30 <= killed_at[0] < finished() == 150
    assert_same_toys(study, zk.studies.toys(loss, 150))
