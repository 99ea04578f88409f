"""`blind`: a hidden offset between the value that a fit reports and the one that its model uses."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Iterable, Iterator

import tensorflow as tf
import zfit
from zfit.core.constraint import BaseConstraint
from zfit.interface import ZfitParameter, ZfitPDF
from zfit.serialization.serializer import BaseRepr

from .._errors import InputError, positive_number


def blind(parameter: zfit.Parameter, phrase: str, scale: float) -> zfit.ComposedParameter:
    """The true value behind a parameter, which from now on holds that value plus a hidden offset.

    Put what this returns into the model and its constraints, in place of the parameter. Results, intervals,
    scans and toys then report the blinded value, with the right error. The parameter's starting value and
    its limits are blinded values too, so leave room for the offset. To unblind, fit without this call.

    Args:
        parameter: A floating zfit parameter.
        phrase: Any text. With the parameter's name it gives the same offset on every machine.
        scale: The offset is uniform between −scale and +scale. Take several times the expected error.

    Example:
        >>> import numpy as np, zfit, zfit_keys as zk
        >>> tau = zk.studies.blind(zfit.Parameter("tau", 1.5, 0.5, 3), "no peeking", scale=0.2)
        >>> decay = zk.pdf.Decay(zfit.Space("t", 0, 30), tau)
        >>> times = np.random.default_rng(1).exponential(1.5, 10_000)
        >>> zk.fit(zfit.loss.UnbinnedNLL(decay, times)).blinded
        ('tau',)
    """
    if not isinstance(parameter, zfit.Parameter) or not parameter.floating:
        raise InputError("only a floating zfit.Parameter can be blinded")
    if not isinstance(phrase, str) or not phrase.strip():
        raise InputError("the phrase for blinding must be a text that is not empty")
    digest = hashlib.sha256(f"{parameter.name}\n{phrase}".encode(errors="surrogateescape")).digest()
    uniform = int.from_bytes(digest[:8], "big") / 2**64
    unblinding = _Unblinding(positive_number("scale", scale) * (2 * uniform - 1))
    return _TrueValue(f"{parameter.name}_unblinded", unblinding, params=[parameter], unpack_params=True)


class _Unblinding:
    """Saved models name this class."""

    def __init__(self, offset: float) -> None:
        self._offset = offset

    def __call__(self, blinded: zfit.Parameter) -> tf.Tensor:
        return blinded.value() - self._offset


class _TrueValue(zfit.ComposedParameter):
    """zfit's class would print its value."""

    def __repr__(self) -> str:
        return f"<the hidden true value of {self.params['param_0'].name}>"

    def value(self) -> tf.Tensor:
        # zfit's PDFs print their parameters' values, also in errors, and a "?" for one that they cannot get.
        frame = inspect.currentframe()
        if frame and frame.f_back and frame.f_back.f_code is zfit.pdf.BasePDF.__str__.__code__:
            raise InputError("the value is hidden")
        return super().value()

    @classmethod
    def get_repr(cls) -> type[BaseRepr]:
        return zfit.ComposedParameter.get_repr()


def blinded_names(owners: Iterable[ZfitPDF | BaseConstraint | ZfitParameter]) -> set[str]:
    """The names of the blinded parameters on which these models, constraints or parameters depend."""
    return {param.name for owner in owners for param in _blinded_in(owner)}


def _blinded_in(owner: ZfitPDF | BaseConstraint | ZfitParameter) -> Iterator[ZfitParameter]:
    if isinstance(owner, ZfitParameter) and not isinstance(owner, zfit.ComposedParameter):
        return
    inner = list(getattr(owner, "params", {}).values())
    # By its function, since HS3 brings it back as zfit's own class.
    if isinstance(owner, zfit.ComposedParameter) and isinstance(owner.hs3.original_init["func"], _Unblinding):
        yield from inner
    if isinstance(owner, ZfitPDF):
        # A profiled PDF lists only independent parameters, so its parts are searched too.
        inner += getattr(owner, "parts", None) or getattr(owner, "pdfs", ())
        inner += [owner.get_yield()] if owner.is_extended else []
    for part in inner:
        yield from _blinded_in(part)
