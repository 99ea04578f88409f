import numpy as np
import zfit


def fit(loss):
    result = zfit.minimize.Minuit(gradient="zfit").minimize(loss)
    assert result.valid
    errors = result.hesse()
    return {p.name: (result.params[p]["value"], errors[p]["error"]) for p in result.params}


def assert_recovers(fitted, **truth):
    for name, expected in truth.items():
        value, error = fitted[name]
        assert abs(value - expected) < 3.5 * error, (name, value, error)


def assert_gradient_is_right(loss):
    params = list(loss.get_params())
    analytic = np.asarray(loss.value_gradient(params)[1])
    for param, slope in zip(params, analytic, strict=True):
        centre, values = float(param.value()), []
        for step in (-1e-5, 1e-5):
            with param.set_value(centre + step):
                values.append(float(loss.value(full=True)))
        numeric = (values[1] - values[0]) / 2e-5
        assert abs(numeric) > 1e-3, param.name
        assert abs(slope - numeric) < 1e-4 * abs(numeric) + 1e-4, (param.name, slope, numeric)


def round_trips(pdf):
    import json

    yield next(iter(zfit.hs3.loads(json.loads(json.dumps(zfit.hs3.dumps(pdf))))["distributions"].values()))
    yield zfit.dill.loads(zfit.dill.dumps(pdf))
