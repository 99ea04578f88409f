"""The two time dependences of a neutral meson's decay, before any smearing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...density.arrays import Array
from ..lattices.line_shape import LineShape


class Physics(NamedTuple):
    """The decay rate Γ, the frequency Δm and ΔΓ in the observable's units, and the coefficients."""

    rate: float
    frequency: float = 0.0
    S: float = 0.0
    C: float = 0.0
    dgamma: float = 0.0
    A_dgamma: float = 0.0
    production_asymmetry: float = 0.0
    # False if the odd curve is zero whatever the parameters do.
    depends_on_flavour: bool = False

    def fastest_rate(self) -> float:
        """That of the shorter-lived eigenstate."""
        return abs(float(self.rate)) + abs(float(self.dgamma)) / 2

    def shortest_time(self) -> float:
        """A lifetime, or the time in which the oscillation turns by one radian."""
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

    def density(self, x: Array) -> Array:
        return np.stack(self._curves(x))

    def _curves(self, t: Array) -> list[Array]:
        physics = self._physics
        height = physics.rate * self._is_allowed(t)
        exponent = -abs(t) * physics.rate
        even = decay = np.exp(exponent) * height
        if physics.dgamma != 0:
            # As two exponentials, since the hyperbolic functions alone would overflow.
            half = t / 2 * physics.dgamma
            heavy = np.exp(exponent + half) * ((1 + physics.A_dgamma) / 2)
            light = np.exp(exponent - half) * ((1 - physics.A_dgamma) / 2)
            even = (heavy + light) * height
        if not physics.depends_on_flavour:
            return [even]
        odd = decay * self._oscillation(t * physics.frequency)
        if physics.production_asymmetry == 0:
            return [even, odd]
        return [even + odd * physics.production_asymmetry, odd + even * physics.production_asymmetry]

    def _is_allowed(self, t: Array) -> Array | float:
        if not self._one_sided:
            return 1.0
        return np.where(t >= 0, 1.0, 0.0)

    def _oscillation(self, phase: Array) -> Array:
        S, C = self._physics.S, self._physics.C
        if S == 0:
            return np.cos(phase) * -C
        return np.sin(phase) * S if C == 0 else np.sin(phase) * S - np.cos(phase) * C


class UntaggedRate(DecayRates):
    """The even curve alone."""

    def density(self, x: Array) -> Array:
        return self._curves(x)[0]
