"""The private names of zfit that the package uses. If one fails, zfit has changed: look in `bridge/`."""

import numpy as np
import zfit

X = zfit.Space("x", 0, 1)


def test_a_composed_parameter_keeps_a_function_of_its_parameters_by_name():
    double = zfit.ComposedParameter("double", lambda a: 2 * a, params={"a": zfit.Parameter("a", 1)})
    assert double._func({"a": 3}) == 6


def test_a_chi2_keeps_its_kind_of_errors():
    data = zfit.Data(np.linspace(0.1, 0.9, 20), obs=X).to_binned(2)
    model = zfit.pdf.Gauss(zfit.Parameter("m", 0.5), 1, X).to_binned(data.space)
    assert zfit.loss.BinnedChi2(model, data)._options["errors"] == "data"


def test_a_sum_names_the_arguments_of_its_fractions():
    parts = [zfit.pdf.Gauss(0.5, 1, X, extended=zfit.Parameter(name, 1)) for name in "ab"]
    model = zfit.pdf.SumPDF(parts)
    share = next(iter(model.params.values()))
    assert share.params["yield_"] is parts[0].get_yield() and share.params["sum_yields"] is model.get_yield()
    *_, rest = zfit.pdf.SumPDF([zfit.pdf.Gauss(0.5, 1, X)] * 2, 0.3).params.values()
    assert list(rest.params) == ["frac_0"]
