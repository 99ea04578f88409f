"""The two time dependences of a neutral meson's decay, before any smearing."""

from __future__ import annotations

from typing import NamedTuple

from ...pdf.numerics import ops
from ...pdf.numerics.tensors import Scalar, Values, equals
from ..lattices.line_shape import LineShape


class Physics(NamedTuple):
    """The decay rate Γ, the frequency Δm and ΔΓ in the observable's units, and the coefficients."""

    rate: Scalar
    frequency: Scalar = 0.0
    S: Scalar = 0.0
    C: Scalar = 0.0
    dgamma: Scalar = 0.0
    A_dgamma: Scalar = 0.0
    production_asymmetry: Scalar = 0.0

    @property
    def depends_on_flavour(self) -> bool:
        """False if the odd curve is zero whatever the parameters do."""
        return not all(equals(own, 0) for own in (self.S, self.C, self.production_asymmetry))

    def fastest_rate(self) -> float:
        """That of the shorter-lived eigenstate. Only for eager values."""
        return abs(float(self.rate)) + abs(float(self.dgamma)) / 2

    def shortest_time(self) -> float:
        """A lifetime, or the time in which the oscillation turns by one radian. Only for eager values."""
        return 1 / max(self.fastest_rate(), abs(float(self.frequency)) if self.depends_on_flavour else 0)


class DecayRates(LineShape):
    """The rate of flavour f = ±1 is (1 + f A_P) (E + f O). This gives its parts that are even and odd in f.

    E = Γ e^(−Γ|t|) (cosh ΔΓt/2 + A_ΔΓ sinh ΔΓt/2), and O = Γ e^(−Γ|t|) (S sin Δm t − C cos Δm t). An odd
    curve that is zero is left out.
    """

    # The kink or jump there is as narrow as the lifetime is short.
    peaks = (0.0,)

    def __init__(self, physics: Physics, one_sided: bool) -> None:
        self._physics, self._one_sided = physics, one_sided

    def density(self, x: Values) -> Values:
        return ops.stack(self._curves(x))

    def _curves(self, t: Values) -> list[Values]:
        physics = self._physics
        height = physics.rate * self._is_allowed(t)
        exponent = -abs(t) * physics.rate
        even = decay = ops.exp(exponent) * height
        if not equals(physics.dgamma, 0):
            # As two exponentials, since the hyperbolic functions alone would overflow.
            half = t / 2 * physics.dgamma
            heavy = ops.exp(exponent + half) * ((1 + physics.A_dgamma) / 2)
            light = ops.exp(exponent - half) * ((1 - physics.A_dgamma) / 2)
            even = (heavy + light) * height
        if not physics.depends_on_flavour:
            return [even]
        odd = decay * self._oscillation(t * physics.frequency)
        if equals(physics.production_asymmetry, 0):
            return [even, odd]
        return [even + odd * physics.production_asymmetry, odd + even * physics.production_asymmetry]

    def _is_allowed(self, t: Values) -> Scalar | Values:
        if not self._one_sided:
            return 1.0
        return ops.where(t >= 0, 1.0, 0.0)

    def _oscillation(self, phase: Values) -> Values:
        S, C = self._physics.S, self._physics.C
        if equals(S, 0):
            return ops.cos(phase) * -C
        return ops.sin(phase) * S if equals(C, 0) else ops.sin(phase) * S - ops.cos(phase) * C


class UntaggedRate(DecayRates):
    """The even curve alone."""

    def density(self, x: Values) -> Values:
        return self._curves(x)[0]
