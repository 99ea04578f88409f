"""What the PDFs share that are conditional on some of their observables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import zfit
from zfit.pdf import BasePDF

from .._errors import InputError, unknown
from ..bridge.spaces import boxes
from ..bridge.translation import Translator
from ..model.conditioning import Conditioned, Joint
from ..model.node import Node
from .base import checked_pdf


def check_given(obs: zfit.Space, names: Sequence[str], marginal: BasePDF | None) -> None:
    for name in names:
        if name not in obs.obs:
            raise unknown("observable", name, obs.obs)
    if len(set(names)) < len(names) or len(names) >= obs.n_obs:
        raise InputError(f"the given observables must differ and leave at least one other: {list(names)}")
    if marginal is None:
        return
    if sorted(checked_pdf("marginal", marginal, None).obs) != sorted(names):
        raise InputError(f"marginal must be a PDF of {list(names)}, not of {list(marginal.obs)}")
    limits = boxes(obs)[:, [obs.obs.index(name) for name in marginal.obs]]
    if not np.array_equal(np.unique(boxes(marginal.norm), axis=0), np.unique(limits, axis=0)):
        raise InputError("marginal must be normalised between the same limits as its observables have in obs")


def with_marginal(conditional: Conditioned, marginal: BasePDF | None, translator: Translator) -> Node:
    if not conditional.given:
        return conditional
    parts = (conditional,) if marginal is None else (conditional, translator.node(marginal))
    return Joint(frame=conditional.frame, parts=parts)
