"""A zfit loss, taken apart, with the quickest back end that can evaluate it."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import zfit

from .._errors import InputError, warn
from ..bridge.blinding import blinded_names
from ..model.profiling.sample_term import SampleTerm
from ..pdf.structure import lattice_state
from .channel import Channel
from .loss_kinds import UNBINNED_NLL, behaves_like
from .objectives.called import CalledLoss
from .objectives.mixture import Mixture
from .objectives.mixture_terms import NoMixture
from .objectives.objective import Backend
from .objectives.unbinned import UnbinnedGraph
from .parameters import limits_of


class Likelihood:
    """One loss, for any number of fits.

    Args:
        loss: A zfit loss.
        constraints: Others than the loss's own.

    Attributes:
        channels: One for each model of an unbinned likelihood. Any other loss has none, and is called as
            it is, on its own data.
    """

    def __init__(
        self,
        loss: zfit.interface.ZfitLoss,
        constraints: Sequence[zfit.interface.ZfitConstraint] | None = None,
    ) -> None:
        if not isinstance(loss, zfit.interface.ZfitLoss):
            raise InputError(f"expected a zfit loss, such as ExtendedUnbinnedNLL(model, data), not {loss!r}")
        self.loss, self._constraints = loss, constraints
        self.channels: list[Channel] = []
        if behaves_like(loss, UNBINNED_NLL):
            self.channels = list(map(Channel, loss.model, loss.data, loss.fit_range))
        for channel in self.channels:
            _check(channel, loss.is_extended)
        self._params: tuple[list[int], list[zfit.Parameter]] | None = None
        self.forget()

    @property
    def constraints(self) -> list[zfit.interface.ZfitConstraint]:
        return list(self.loss.constraints if self._constraints is None else self._constraints)

    @property
    def other_constraints(self) -> list[zfit.interface.ZfitConstraint]:
        """Without the samples of profiled templates, which `Problem` adds to what the back end gives."""
        return [own for own in self.constraints if not isinstance(own, SampleTerm)]

    @functools.cached_property
    def blinded(self) -> set[str]:
        """The names of the parameters that hold a hidden offset."""
        return blinded_names([*self.loss.model, *self.loss.constraints])

    def floating(self) -> list[zfit.Parameter]:
        """The parameters that float now."""
        return [param for param in self.independent() if param.floating]

    def independent(self) -> list[zfit.Parameter]:
        """zfit takes longer to list the parameters than a quick fit takes. Only a new constraint adds any."""
        constraints = [id(constraint) for constraint in self.loss.constraints]
        if self._params is None or self._params[0] != constraints:
            found = self.loss.get_params(floating=None)
            self._params = constraints, [param for param in found if isinstance(param, zfit.Parameter)]
        return self._params[1]

    def forget(self) -> None:
        """Drop the back end, because a graph that it holds is out of date."""
        self._backend: Backend | None = None
        self._made_for: tuple[bytes, list[int], tuple[int, ...]] | None = None

    def backend(self, floating: Sequence[zfit.Parameter]) -> Backend:
        """A back end whose parameters include these. It is made anew only when it has to be."""
        # zfit clips every parameter to its limits, and a graph holds those as constants.
        constraints = [id(constraint) for constraint in self.constraints]
        made_for = limits_of(self.independent()).tobytes(), constraints, lattice_state(self.loss.model)
        if self._backend is None or made_for != self._made_for or set(floating) - set(self._backend.params):
            self._backend, self._made_for = self._new_backend(floating), made_for
        return self._backend

    def _new_backend(self, floating: Sequence[zfit.Parameter]) -> Backend:
        if not self.channels:
            has_samples = len(self.other_constraints) < len(self.constraints)
            loss = self.loss.create_new(constraints=self.other_constraints) if has_samples else self.loss
            return CalledLoss(loss, floating)
        arguments = self.channels, self.loss.is_extended, self.other_constraints, floating
        try:
            return Mixture(*arguments)
        except NoMixture:
            return UnbinnedGraph(*arguments)


def _check(channel: Channel, extended: bool) -> None:
    name = channel.model.label
    if extended and not channel.model.is_extended:
        raise InputError(f"an extended likelihood needs a yield, and {name} has none")
    if channel.range.is_cut_inside_norm:
        warn(
            f"{name} is normalised over a wider range than its data were cut to, which biases the fit: "
            "give it the data's range as `norm`"
        )
