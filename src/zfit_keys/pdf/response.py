"""`Response`: what a detector makes of each true value, from its simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import zfit
from numpy.typing import ArrayLike

from .._errors import InputError
from ..bridge.parameters import ANY_VALUE, POSITIVE, Quantity, checked_quantity
from ..bridge.spaces import checked_space, frame_of, hull
from ..bridge.translation import Translator
from ..density.models.response import ResponseModel
from ..density.typing import EventsLike
from ..estimates.responses import response_model
from ..model.node import Node
from ..model.response.detector import Detector
from ..storage.responses import response_from_bytes, response_to_bytes
from .base import Extended, KeysPDF, Norm
from .measured_variation import MeasuredVariation
from .variation import Variation


@dataclass(frozen=True)
class FittedResponse:
    """Stands for the pairs in a copy or a file, so that they are not fitted again. Pickles name it."""

    model: ResponseModel

    @classmethod
    def from_bytes(cls, parts: list[bytes]) -> FittedResponse:
        return cls(response_from_bytes(parts))

    def __reduce__(self) -> tuple[object, ...]:
        return FittedResponse.from_bytes, (response_to_bytes(self.model),)


class Response(KeysPDF):
    """The density of the reconstructed value at each true one, estimated from simulated pairs.

    Its position, width, shape and efficiency may all change with the true value, and nothing needs tuning.
    Give it as the resolution of a `Convolution`, a `Decay` or a `CPDecay`. `fit(loss, profile=True)` includes
    the statistical errors of the simulation. As a PDF of its own, it is the shape of the efficiency.

    Args:
        true: The true values of the simulated events that were reconstructed and selected.
        reconstructed: Their reconstructed values, in any unit. Do not cut them to the fit range.
        true_obs: The range of the true value. It must cover all that can migrate into the fit range.
        weights: One for each pair.
        generated: The true values of all generated events, or their number if they were flat in `true_obs`.
            It adds the efficiency, which is otherwise taken as constant.
        bias: Is added to every reconstructed value. A number or a zfit parameter.
        scale: A factor on the width, about the centre of the response at each true value.
        extended: The yield.
        norm: The normalisation range, if not `true_obs`.
        name: The PDF's name.
        label: Its name in plots and in a result's `template_errors`.
        generated_weights: One for each generated event, in the unit of `weights`.
        variations: Each a `Variation` with a pair of `weights` for the pairs. It changes the shape, and how
            the efficiency depends on the true value, but no yield.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> rng, energy = np.random.default_rng(1), zfit.Space("energy", 1, 10)
        >>> true = rng.uniform(1, 10, 20_000)
        >>> response = zk.pdf.Response(true, rng.normal(0.9 * true, 0.1 * np.sqrt(true)), energy)
        >>> line = zk.pdf.Convolution(zfit.pdf.Gauss(4, 0.001, energy), response, zfit.Space("seen", 2, 8))
        >>> round(float(line.integrate((3.4, 3.8))[0]), 1)
        0.7
    """

    def __init__(
        self,
        true: EventsLike,
        reconstructed: EventsLike,
        true_obs: zfit.Space,
        weights: ArrayLike | None = None,
        generated: EventsLike | float | None = None,
        bias: Quantity = 0,
        scale: Quantity = 1,
        extended: Extended = None,
        norm: Norm = None,
        name: str = "Response",
        label: str | None = None,
        *,
        generated_weights: ArrayLike | None = None,
        variations: Sequence[Variation] | None = None,
    ) -> None:
        (bounds,) = hull(checked_space(true_obs, 1))
        params = {
            "bias": checked_quantity("bias", bias, ANY_VALUE),
            "scale": checked_quantity("scale", scale, POSITIVE),
        }
        self.measured_variations, varied = _measured(variations, isinstance(true, FittedResponse))
        params |= {
            f"variation_{index}": entry.parameters[0] for index, entry in enumerate(self.measured_variations)
        }
        if not isinstance(true, FittedResponse):
            self.simulated = response_model(
                true, reconstructed, bounds, weights, generated, generated_weights, varied
            )
        elif (true.model.bounds, len(true.model.variations)) == (
            bounds,
            len(self.measured_variations),
        ) and all(given is None for given in (reconstructed, weights, generated)):
            self.simulated = true.model
        else:
            raise InputError("a copy of a Response keeps its pairs, true_obs and variations: make a new one")
        arguments: dict[str, object] = {"true": FittedResponse(self.simulated), "reconstructed": None}
        arguments |= {
            "bias": params["bias"],
            "scale": params["scale"],
            "variations": self.measured_variations,
        }
        self._numbers = list(params.values())
        super().__init__(true_obs, params, arguments, [], extended, norm, name, label)

    def arguments(self) -> dict[str, object]:
        arguments = super().arguments()
        return {"true_obs": arguments.pop("obs"), **arguments}

    def translated(self, translator: Translator) -> Node:
        numbers = tuple(map(translator.number, self._numbers))
        return Detector(
            frame=frame_of(self), numbers=numbers, simulated=self.simulated, sample_name=self.label
        )


def _measured(
    variations: Sequence[Variation | MeasuredVariation] | None, is_copy: bool
) -> tuple[list[MeasuredVariation], list[Mapping[int, ArrayLike]]]:
    """Their parameters, as templates show theirs, and the weights that are still to fit."""
    given = (
        list(variations) if isinstance(variations, list | tuple) else [variations] * (variations is not None)
    )
    measured: list[MeasuredVariation] = []
    weights: list[Mapping[int, ArrayLike]] = []
    for entry in given:
        if is_copy != isinstance(entry, MeasuredVariation):
            raise InputError(
                "variations are fitted with the pairs, and a copy keeps them: make a new Response"
            )
        if isinstance(entry, MeasuredVariation):
            measured.append(entry)
        elif isinstance(entry, Variation) and entry.weights and not entry.log_rates:
            measured.append(MeasuredVariation(entry.parameters, None, (0.0, 0.0)))
            weights.append(entry.weights)
        else:
            raise InputError(
                "a variation of a Response needs a pair of `weights`, not samples, a function or a rate. "
                "For an energy scale or a width, constrain its `bias` or `scale`"
            )
    return measured, weights
