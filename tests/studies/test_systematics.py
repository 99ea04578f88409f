import numpy as np
import pytest
import zfit

import zfit_keys as zk

OBS = zfit.Space("x", -6, 6)


def shifted_template(rng, template_events):
    pdf = zk.pdf.Keys(rng.normal(size=template_events), OBS, shift=zfit.Parameter("shift", 0.0), label="peak")
    return zfit.loss.UnbinnedNLL(pdf, zfit.Data(rng.normal(size=4000), obs=OBS))


@pytest.mark.parametrize("method", ["bootstrap", "split", "resample"])
def test_a_template_of_n_events_is_placed_to_one_over_root_n(method, rng):
    loss = shifted_template(rng, 10_000)
    budget = zk.studies.systematics(loss, 25 if method == "split" else 80, method=method)
    assert budget.sample_size["peak"]["shift"] == pytest.approx(0.01, rel=0.3)
    assert 0 < budget.smoothing["shift"] < 0.005
    assert budget.total["shift"] == pytest.approx(np.hypot(0.01, 4000**-0.5), rel=0.1)
    assert float(loss.model[0].params["shift"].value()) == budget.fit.values["shift"]
    assert "size of peak" in repr(budget)


def test_one_estimate_in_two_channels_varies_as_one(rng, tmp_path):
    single = shifted_template(rng, 2000)
    both = zfit.loss.UnbinnedNLL([single.model[0], single.model[0].copy()], single.data * 2)
    budgets = [
        zk.studies.systematics(loss, 10, checkpoint=tmp_path / f"{i}")
        for i, loss in enumerate((single, both))
    ]
    assert budgets[1].sample_size["peak"] == pytest.approx(budgets[0].sample_size["peak"], rel=0.01)


def test_a_model_without_templates_is_refused(rng):
    loss = zfit.loss.UnbinnedNLL(zfit.pdf.Gauss(zfit.Parameter("mu", 0.0), 1, OBS), rng.normal(size=50))
    with pytest.raises(zk.InputError, match="no kernel template"):
        zk.studies.systematics(loss)
