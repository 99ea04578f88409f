"""The extended fit of Δt, tag and mass behind `zfit-keys sin2beta`."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import zfit

from .._errors import InputError, about, warn
from ..density.arrays import Array
from ..pdf import CPDecay, Keys, Resolution
from .b_factory import Samples
from .fitting import FitResult, fit
from .generation import Sampler

_LIMITS = {
    "S": (-3, 3),
    "C": (-3, 3),
    "tau": (1e-3, 100),
    "dm": (0, 100),
    "mistag": (0, 1),
    "delta_mistag": (-1, 1),
    "resolution_bias": (None, None),
    "resolution_scale": (0.3, 5),
    "mass_shift": (None, None),
    "mass_scale": (0.3, 5),
    "n_signal": (None, None),
    "n_background": (None, None),
}
_UNMOVED = {"resolution_bias": 0.0, "resolution_scale": 1.0, "mass_shift": 0.0, "mass_scale": 1.0}


@dataclass(frozen=True)
class Setup:
    """Ranges by column (dt, mass, residual), starting or fixed values, and the names that float."""

    ranges: Mapping[str, tuple[float, float]]
    values: Mapping[str, float]
    floating: Collection[str]
    one_sided: bool = False


class Analysis:
    """The data and the kernel templates, ready to be fitted with any resolution."""

    def __init__(self, samples: Samples, setup: Setup) -> None:
        self.setup, self.samples = setup, samples
        self.spaces = {name: zfit.Space(name, *limits) for name, limits in setup.ranges.items()}
        self.spaces["tag"] = zfit.Space("tag", -1, 1)
        self.events = _selected(samples.data, setup.ranges)
        with about("residuals"):
            self.residual_shape = Resolution(samples.residuals, self.spaces["residual"]).estimate
        self.templates = {}
        if samples.signal is not None and samples.background is not None:
            for name, values, column in (
                ("signal mass", samples.signal, "mass"),
                ("background dt", samples.background[:, 0], "dt"),
                ("background mass", samples.background[:, 1], "mass"),
            ):
                with about(name):
                    self.templates[name] = Keys(values, self.spaces[column], label=name)

    def loss(self, resolution: str = "kernel") -> Any:
        """A new loss with parameters of its own. `resolution` is "kernel", "single" or "double"."""
        half = len(self.events) / 2
        values = {**_UNMOVED, "n_signal": half, "n_background": half, **self.setup.values}
        given = {name: self._parameter(name, value) for name, value in values.items()}
        bias, scale = given["resolution_bias"], given["resolution_scale"]
        if resolution == "kernel":
            smearing = Resolution(
                self.residual_shape, self.spaces["residual"], None, bias, scale, label="resolution"
            )
        else:
            smearing = self._gaussians(1 if resolution == "single" else 2, bias, scale)
        physics = {name: given[name] for name in ("tau", "dm", "S", "C", "mistag", "delta_mistag")}
        obs = self.spaces["dt"] * self.spaces["tag"]
        decay = CPDecay(obs, resolution=smearing, one_sided=self.setup.one_sided, **physics)
        if not self.templates:
            return zfit.loss.UnbinnedNLL(decay, zfit.Data(self.events, obs=obs))
        peak = self.templates["signal mass"].copy(shift=given["mass_shift"], scale=given["mass_scale"])
        either_tag = zfit.pdf.Uniform(-1, 1, self.spaces["tag"])
        background = [self.templates["background dt"], either_tag, self.templates["background mass"]]
        model = zfit.pdf.SumPDF(
            [
                zfit.pdf.ProductPDF([decay, peak], extended=given["n_signal"]),
                zfit.pdf.ProductPDF(background, extended=given["n_background"]),
            ]
        )
        return zfit.loss.ExtendedUnbinnedNLL(model, zfit.Data(self.events, obs=obs * self.spaces["mass"]))

    def generator(self, loss: Any) -> Any:
        """For `toys`: None if every event is tagged, else the model with the data's share of tags erased."""
        untagged, model = float(np.mean(self.events[:, 1] == 0)), loss.model[0]
        if not untagged:
            return None
        sampler, size = (
            Sampler(model),
            float(model.get_yield().value() if model.is_extended else len(self.events)),
        )

        def generate(rng: np.random.Generator) -> Array:
            events = sampler(rng.poisson(size), rng)
            events[rng.random(len(events)) < untagged, 1] = 0
            return events

        return generate

    def _parameter(self, name: str, value: float) -> Any:
        if name not in self.setup.floating:
            return value
        lo, hi = _LIMITS[name]
        if lo is not None and hi is not None and not lo <= value <= hi:
            raise InputError(f"{name} must start between {lo:g} and {hi:g}, not at {value:g}")
        step = 1e-3 * np.ptp(self.setup.ranges["mass"]) if name == "mass_shift" else None
        return zfit.Parameter(name, value, lo, hi, step)

    def _gaussians(self, count: int, bias: Any, scale: Any) -> Any:
        """One or two Gaussians, fitted to the residuals and then fixed."""
        space, shape = self.spaces["residual"], self.residual_shape
        low, centre, high = shape.ppf([0.16, 0.5, 0.84])
        core = (high - low) / 2
        means = [zfit.Parameter(f"mean{i}", centre, stepsize=core / 50) for i in range(count)]
        widths = [zfit.Parameter(f"width{i}", core * 3**i, core / 20, 100 * core) for i in range(count)]
        share = zfit.Parameter("share", 0.8, 0, 1)

        def mixture(means: list[Any], widths: list[Any], share: Any) -> Any:
            parts = [zfit.pdf.Gauss(mean, width, space) for mean, width in zip(means, widths, strict=True)]
            return parts[0] if count == 1 else zfit.pdf.SumPDF(parts, share)

        fit(
            zfit.loss.UnbinnedNLL(mixture(means, widths, share), zfit.Data(self.samples.residuals, obs=space))
        )
        moved = [zfit.convert_to_parameter(value) for value in (bias, scale)]

        def frozen(param: Any, takes_bias: bool) -> Any:
            value = float(param.value())
            return zfit.ComposedParameter(
                param.name, lambda b, s: takes_bias * b + s * value, params=moved, unpack_params=True
            )

        return mixture(
            [frozen(m, True) for m in means], [frozen(w, False) for w in widths], float(share.value())
        )


def _selected(data: Array, ranges: Mapping[str, tuple[float, float]]) -> Array:
    wrong = ~np.isin(data[:, 1], (-1, 0, 1))
    if wrong.any():
        raise InputError(
            f"a tag must be +1, -1 or 0 (untagged), but {wrong.sum()} events have another value, "
            f"such as {data[wrong, 1][0]:g}"
        )
    for column, name in ((0, "dt"), (2, "mass"))[: data.shape[1] - 1]:
        lo, hi = ranges[name]
        inside = (data[:, column] >= lo) & (data[:, column] <= hi)
        if inside.sum() < 2:
            raise InputError(f"the data have {inside.sum()} event(s) with {name} between {lo:g} and {hi:g}")
        if not inside.all():
            warn(f"{(~inside).sum()} of {len(data)} events are outside the {name} range and were left out")
        data = data[inside]
    return data


@dataclass(frozen=True)
class Outcome:
    """A fit with one resolution model."""

    loss: Any
    result: FitResult

    @classmethod
    def of(cls, analysis: Analysis, resolution: str) -> Outcome:
        loss = analysis.loss(resolution)
        return cls(loss, fit(loss))

    @property
    def decay(self) -> Any:
        model = self.loss.model[0]
        return model if isinstance(model, CPDecay) else model.pdfs[0].pdfs[0]
