"""zfit's losses, and whether a subclass still computes what its base does."""

from __future__ import annotations

import zfit

UNBINNED_NLL = (zfit.loss.UnbinnedNLL, zfit.loss.ExtendedUnbinnedNLL)
BINNED_NLL = (zfit.loss.BinnedNLL, zfit.loss.ExtendedBinnedNLL)
BINNED_CHI2 = (zfit.loss.BinnedChi2, zfit.loss.ExtendedBinnedChi2)
# A subclass may replace these, and Python's special names, without changing the value.
_HARMLESS = {"create_new", "name", "_name", "_abc_impl", "hs3", "_repr"}


def behaves_like(loss: zfit.interface.ZfitLoss, bases: tuple[type, ...]) -> bool:
    """True for an instance of one of the bases, or of a subclass that overrides nothing of its formula."""
    base = next((base for base in bases if isinstance(loss, base)), None)
    if base is None:
        return False
    added = [kind for kind in type(loss).__mro__ if kind not in base.__mro__]
    names = {name for kind in added for name in vars(kind) if not name.startswith("__")}
    return not (names - _HARMLESS) & set(dir(base))
