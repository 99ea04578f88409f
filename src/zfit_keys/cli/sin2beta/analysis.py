"""The extended fit of Δt, tag and mass behind `zfit-keys sin2beta`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import zfit

from ..._errors import InputError, about, warn
from ...bridge.translation import Translator
from ...density.arrays import Array
from ...density.typing import Interval
from ...model.composites import sampler_along
from ...pdf import CPDecay, Keys, Resolution
from ...studies import FitResult, blind, fit, profile_templates
from ..output import failed_unless_determined
from .arguments import LIMITS, PHYSICS, Setup
from .simulation import Samples

Value: TypeAlias = float | zfit.Parameter

# The resolution models, and how many Gaussians each has.
RESOLUTIONS = {"kernel": 0, "single Gaussian": 1, "double Gaussian": 2}
_UNMOVED = {"resolution_bias": 0.0, "resolution_scale": 1.0, "mass_shift": 0.0, "mass_scale": 1.0}
# The largest hidden offset. From a blinded start of zero, S and C together then start inside the unit circle.
_BLINDING_SCALE = 0.7


@dataclass(frozen=True)
class Outcome:
    """A fit with one resolution model."""

    resolution: zfit.pdf.BasePDF
    loss: zfit.loss.BaseLoss
    result: FitResult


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

    def fit(self, resolution: str) -> Outcome:
        """With one of the `RESOLUTIONS`, and parameters of its own."""
        half = len(self.events) / 2
        given = self._parameters({"n_signal": half, "n_background": half, **self.setup.values})
        for name in self.setup.blinded:
            # A known start plus the offset would give the offset away if the fit did not move.
            blinded = self._parameter(name, 0.0)
            given[name] = blind(blinded, str(self.setup.phrase), _BLINDING_SCALE)
        smearing = self._smearing(resolution, given)
        loss = self._loss(smearing, given)
        return Outcome(smearing, loss, failed_unless_determined(fit(loss), PHYSICS))

    def profiled(self, exact: Outcome) -> FitResult:
        """That fit again, with templates that move as far as their samples allow, if they can."""
        params = list(exact.loss.get_params())
        try:
            # Refits and toys start from the exact fit, whose parameters these are too.
            with zfit.param.set_values(params, [exact.result.values[param.name] for param in params]):
                result = failed_unless_determined(fit(profile_templates(exact.loss)), PHYSICS)
        except InputError as error:
            reason = str(error).partition(". Name it in")[0]
        else:
            if result.valid:
                return result
            reason = f"the fit with profiled templates failed: {result.problem}"
        warn(f"{reason}. So the templates are taken as exact; --bootstrap N gives their errors")
        return exact.result

    def loss_for_toys(self, outcome: Outcome) -> zfit.loss.BaseLoss:
        """The fitted model. If that is blind, an open one whose S and C are those of the options."""
        if not self.setup.blinded:
            return outcome.loss
        fitted = {name: outcome.result.values[name] for name in self.setup.floating}
        stated = {name: self.setup.values[name] for name in self.setup.blinded}
        given = self._parameters({**self.setup.values, **fitted, **stated})
        return self._loss(self._smearing("kernel", given), given)

    def _parameters(self, values: Mapping[str, float]) -> dict[str, Value]:
        return {name: self._parameter(name, value) for name, value in {**_UNMOVED, **values}.items()}

    def _smearing(self, resolution: str, given: Mapping[str, Value]) -> zfit.pdf.BasePDF:
        bias, scale = given["resolution_bias"], given["resolution_scale"]
        if RESOLUTIONS[resolution]:
            return self._gaussians(RESOLUTIONS[resolution], bias, scale)
        return Resolution(self.residual_shape, self.spaces["residual"], None, bias, scale, label="resolution")

    def _loss(self, smearing: zfit.pdf.BasePDF, given: Mapping[str, Value]) -> zfit.loss.BaseLoss:
        S, C, tau, dm, mistag, difference = (given[name] for name in PHYSICS)
        obs = self.spaces["dt"] * self.spaces["tag"]
        decay = CPDecay(
            obs, tau, dm, S, C, mistag, smearing, delta_mistag=difference, one_sided=self.setup.one_sided
        )
        if not self.templates:
            return zfit.loss.UnbinnedNLL(decay, zfit.Data(self.events, obs=obs))
        peak = self.templates["signal mass"].copy(shift=given["mass_shift"], scale=given["mass_scale"])
        either_tag = zfit.pdf.Uniform(-1, 1, self.spaces["tag"])
        background = [self.templates["background dt"], either_tag, self.templates["background mass"]]
        model = zfit.pdf.SumPDF(
            [
                zfit.pdf.ProductPDF([decay, peak], extended=given["n_signal"], name="Signal"),
                zfit.pdf.ProductPDF(background, extended=given["n_background"], name="Background"),
            ]
        )
        return zfit.loss.ExtendedUnbinnedNLL(model, zfit.Data(self.events, obs=obs * self.spaces["mass"]))

    def generator(self, loss: zfit.loss.BaseLoss) -> Callable[[np.random.Generator], Array] | None:
        """For `toys`: None if every event is tagged, else the model with the data's share of tags erased."""
        untagged, model = float(np.mean(self.events[:, 1] == 0)), loss.model[0]
        if not untagged:
            return None
        translator = Translator()
        node = translator.node(model)
        norm, names = node.frame.along(model.obs).norm, model.obs
        draw = sampler_along(node, translator.row(), names, norm)
        size = float(model.get_yield().value()) if model.is_extended else len(self.events)

        def generate(rng: np.random.Generator) -> Array:
            (events,) = draw([rng.poisson(size)], [rng])
            events[rng.random(len(events)) < untagged, 1] = 0
            return events

        return generate

    def _parameter(self, name: str, value: float) -> Value:
        if name not in self.setup.floating:
            return value
        lo, hi = LIMITS[name] or (None, None)
        step = 1e-3 * np.ptp(self.setup.ranges["mass"]) if name == "mass_shift" else None
        return zfit.Parameter(name, value, lo, hi, step)

    def _gaussians(self, count: int, bias: Value, scale: Value) -> zfit.pdf.BasePDF:
        """One or two Gaussians, fitted to the residuals and then fixed."""
        space, shape = self.spaces["residual"], self.residual_shape
        low, centre, high = shape.ppf([0.16, 0.5, 0.84])
        core = (high - low) / 2
        means = [zfit.Parameter(f"mean{i}", centre, stepsize=core / 50) for i in range(count)]
        widths = [zfit.Parameter(f"width{i}", core * 3**i, core / 20, 100 * core) for i in range(count)]
        share = zfit.Parameter("share", 0.8, 0, 1)

        def mixture(means: Sequence[Value], widths: Sequence[Value], share: Value) -> zfit.pdf.BasePDF:
            parts = [zfit.pdf.Gauss(mean, width, space) for mean, width in zip(means, widths, strict=True)]
            return parts[0] if count == 1 else zfit.pdf.SumPDF(parts, share)

        residuals = zfit.Data(self.samples.residuals, obs=space)
        fit(zfit.loss.UnbinnedNLL(mixture(means, widths, share), residuals))
        return mixture(
            [_moved(mean, bias, scale) for mean in means],
            [_moved(width, 0.0, scale) for width in widths],
            float(share.value()),
        )


def _moved(fitted: zfit.Parameter, bias: Value, scale: Value) -> zfit.ComposedParameter:
    """Its present value, stretched and shifted."""
    value = float(fitted.value())
    params = [zfit.convert_to_parameter(value) for value in (bias, scale)]
    return zfit.ComposedParameter(fitted.name, lambda b, s: b + s * value, params=params, unpack_params=True)


def _selected(data: Array, ranges: Mapping[str, Interval]) -> Array:
    wrong = ~np.isin(data[:, 1], (-1, 0, 1))
    if wrong.any():
        raise InputError(
            f"a tag must be +1, -1 or 0 (untagged), but {wrong.sum()} events have another value, "
            f"such as {data[wrong, 1][0]:g}"
        )
    columns = {"dt": 0, "mass": 2} if "mass" in ranges else {"dt": 0}
    for name, column in columns.items():
        lo, hi = ranges[name]
        inside = (data[:, column] >= lo) & (data[:, column] <= hi)
        if inside.sum() < 2:
            raise InputError(f"the data have {inside.sum()} event(s) with {name} between {lo:g} and {hi:g}")
        if not inside.all():
            warn(f"{(~inside).sum()} of {len(data)} events are outside the {name} range and were left out")
        data = data[inside]
    return data
