"""What a result remembers of its fit, so that it can answer for that fit whatever was fitted since."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import zfit

from .._errors import InputError, unknown
from ..bridge.parameters import stored_value
from ..model.data.datasets import Dataset
from ..model.profiling.sample_term import nuisance_parameters
from ..pdf.structure import components
from .likelihood import Likelihood
from .parameters import value_of, values_of
from .snapshot import template_slots

# A loss that differs by less than this, in units of χ², is the same.
_SAME = 1e-3


class Fitted:
    """A fit that has just ended, with the parameters at its result.

    zfit's parameters, templates and samplers are shared, and later fits change them. So models must be
    evaluated only inside `restored`.

    Attributes:
        datasets: The fitted events of each channel of an unbinned likelihood. Any other loss has none, and
            holds its data itself.
        floating: The fitted parameters, in the order of the result's values and covariance.
        values: Their fitted values.
    """

    def __init__(self, likelihood: Likelihood, datasets: Sequence[Dataset]) -> None:
        loss = likelihood.loss
        self.datasets, self.floating = list(datasets), likelihood.floating()
        self.values = {param: value_of(param) for param in self.floating}
        self._likelihood, self._constraints = likelihood, likelihood.constraints
        self._settings = {param: _Setting.of(param) for param in _parameters(likelihood)}
        self._slots = template_slots(loss.model)
        self._contents = [] if likelihood.channels else [_contents(data) for data in loss.data]
        self._value = None if loss.data else self._present_value()

    def parameter(self, key: str | zfit.Parameter) -> zfit.Parameter:
        """A fitted parameter, from its name or itself."""
        by_name = {param.name: param for param in self.floating}
        name = key.name if isinstance(key, zfit.interface.ZfitParameter) else key
        if isinstance(name, str) and name not in by_name and name in self._derived_names():
            raise InputError(
                f"{name} is fixed or made from other parameters. Those that float are {', '.join(by_name)}"
            )
        if not isinstance(name, str) or name not in by_name:
            hidden = {param.name for param in nuisance_parameters(self._constraints)}
            raise unknown("floating parameter", name, [own for own in by_name if own not in hidden])
        return by_name[name]

    def label(self, param: zfit.Parameter) -> str:
        """For an axis that shows its values."""
        return f"blinded {param.label}" if param.name in self._likelihood.blinded else str(param.label)

    def _derived_names(self) -> set[str]:
        pdfs = [part for model in self._likelihood.loss.model for part in components(model)]
        yields = [pdf.get_yield() for pdf in pdfs if pdf.is_extended]
        return {
            param.name for param in (*self._settings, *yields, *(p for f in pdfs for p in f.params.values()))
        }

    @contextlib.contextmanager
    def restored(self) -> Iterator[Likelihood]:
        """The likelihood as it was when the fit ended. Afterwards everything is put back."""
        settings = {param: _Setting.of(param) for param in self._settings}
        estimates = {pdf: pdf.estimate for slot in self._slots for pdf in slot.pdfs}
        try:
            for param, setting in self._settings.items():
                setting.apply(param)
            for slot in self._slots:
                slot.load(slot.nominal)
            if (
                self._value is not None
                and abs(self._present_value() - self._value) > _SAME * self._likelihood.loss.errordef
            ):
                raise InputError(
                    "the loss has changed since this fit, through something that it hides: fit again"
                )
            yield self._likelihood_then()
        finally:
            for param, setting in settings.items():
                setting.apply(param)
            for pdf, estimate in estimates.items():
                if pdf.estimate is not estimate:
                    pdf.load(estimate)

    def _present_value(self) -> float:
        """A `SimpleLoss` hides its data, so only its value can tell that they were replaced."""
        backend = self._likelihood.backend(self.floating)
        return backend.objective([])(values_of(backend.params)).value

    def _likelihood_then(self) -> Likelihood:
        """The same one, with the graph that it holds, unless its data or its constraints have changed."""
        loss, changes = self._likelihood.loss, {}
        if self._likelihood.constraints != self._constraints:
            changes["constraints"] = self._constraints
        if not all(map(_still_holds, loss.data, self._contents)):
            changes["data"] = list(map(_with_contents, loss.data, self._contents))
        return Likelihood(loss.create_new(**changes)) if changes else self._likelihood


class _Setting(NamedTuple):
    value: float
    lower: float
    upper: float
    floating: bool

    @classmethod
    def of(cls, param: zfit.Parameter) -> _Setting:
        return cls(stored_value(param), float(param.lower), float(param.upper), param.floating)

    def apply(self, param: zfit.Parameter) -> None:
        if float(param.lower) != self.lower:
            param.lower = self.lower if np.isfinite(self.lower) else None
        if float(param.upper) != self.upper:
            param.upper = self.upper if np.isfinite(self.upper) else None
        param.floating = self.floating
        param.assign(self.value)


def _parameters(likelihood: Likelihood) -> list[zfit.Parameter]:
    """The loss's, and those that stand for what a constraint measured, which zfit does not list."""
    found = list(likelihood.independent())
    for constraint in likelihood.constraints:
        found += getattr(constraint, "observation", ())
    return [param for param in found if isinstance(param, zfit.Parameter)]


_Contents = tuple[np.ndarray | None, ...]


def _contents(data: zfit.interface.ZfitData) -> _Contents:
    """A sampler's contents are replaced in place."""
    if isinstance(data, zfit.interface.ZfitBinnedData):
        arrays = data.values(), data.variances()
    else:
        arrays = data.value(), data.weights
    return tuple(None if own is None else np.asarray(own) for own in arrays)


def _still_holds(data: zfit.interface.ZfitData, contents: _Contents) -> bool:
    return all(map(np.array_equal, _contents(data), contents))  # type: ignore[arg-type]


def _with_contents(data: zfit.interface.ZfitData, contents: _Contents) -> zfit.interface.ZfitData:
    if isinstance(data, zfit.interface.ZfitBinnedData):
        return zfit.data.BinnedData.from_tensor(data.space, *contents)
    return zfit.Data(contents[0], obs=data.space, weights=contents[1])
