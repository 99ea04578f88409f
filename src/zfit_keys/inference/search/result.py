"""The outcome of a search."""

from __future__ import annotations

import dataclasses
import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import InputError, whole_number
from ..._files import PathLike
from ..._text import Tabular
from ...density.arrays import Array
from ..pseudo_experiments import ToyOptions
from ..records import SIGMAS
from ..toys.running import Running
from .look_elsewhere import GlobalSignificance, Scanned, global_significance

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

# Not a field, so that `dataclasses.asdict` sees the numbers alone.
_SCANNED = "_scanned"
# A longer table is printed with only some of its rows.
_MOST_ROWS = 15
_BANDS = ("expected_minus_2", "expected_minus_1", "expected", "expected_plus_1", "expected_plus_2")


@dataclass(frozen=True, repr=False, eq=False)
class Search(Tabular):
    """The result of `search`. Each array has an entry for each of `values`.

    Attributes:
        name: That of the signal's size.
        over: The name of the parameter that was scanned.
        values: Its values, in ascending order.
        fitted: The best size of the signal, inside its limits.
        significance: The local one, in standard deviations. It is zero for a deficit.
        observed: The upper limit on the signal, by the CLs method.
        expected: Of shape (n, 5): the limits of experiments without signal, at −2, −1, 0, +1 and +2
            standard deviations.
        best: The value with the largest excess, as the likelihood ratio measures it.
        level: The confidence level of the limits.
        toys: The number of toys for each hypothesis, or zero for the asymptotic formulae.
        small_templates: The labels of the templates that were taken as exact, but are too small for that.
        blind: The blind windows of smooth backgrounds. If there is one, only `expected` means anything.
        labels: Those of the two parameters, for plots.
    """

    name: str
    over: str
    values: Array
    fitted: Array
    significance: Array
    observed: Array
    expected: Array
    best: float
    level: float
    toys: int
    small_templates: tuple[str, ...]
    blind: tuple[tuple[float, float], ...]
    labels: tuple[str, str]

    def global_significance(
        self,
        toys: int = 1000,
        *,
        seed: int = 0,
        workers: int | None = None,
        client: Client | None = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> GlobalSignificance:
        """How likely the background alone is to give so large an excess at any of the values.

        Every toy is searched as the data were. If fewer than ten reach the data's excess, the answer is
        extrapolated from how often they cross a lower level, and says so.

        Args:
            toys: The number of experiments without signal.
            seed: For the toys.
            workers: As in `toys`.
            client: As in `toys`.
            checkpoint: As in `toys`. A later call may ask for more toys.
            progress: As in `toys`.
        """
        if self.blind:
            raise InputError("this search is blind, so it has no excess to judge")
        if (scanned := vars(self).get(_SCANNED)) is None:
            raise InputError("this search holds only numbers, as one that was pickled does: search again")
        running = Running(workers, client, checkpoint, progress)
        options = ToyOptions(whole_number("toys", toys, 2), whole_number("seed", seed), running)
        return global_significance(scanned, options)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each value. The bands are in columns from `expected_minus_2` to `expected_plus_2`."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("fitted", "significance", "observed")}
        return pd.DataFrame(
            {"value": self.values, **columns, **dict(zip(_BANDS, self.expected.T, strict=True))}
        )

    def to_json(self) -> str:
        """The attributes as strict JSON, in which an infinite limit is null."""
        document = {
            name: np.where(np.isfinite(entry), entry, np.array(None)).tolist()
            if isinstance(entry, np.ndarray)
            else entry
            for name, entry in dataclasses.asdict(self).items()
        }
        return json.dumps(document, allow_nan=False)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != _SCANNED}

    @property
    def _best_row(self) -> int:
        return int(np.searchsorted(self.values, self.best))

    def _caption(self) -> str:
        sigmas, method = self.significance[self._best_row], f"{self.toys} toys" if self.toys else "asymptotic"
        excess = f"The largest excess is at {self.over} = {self.best:.6g}, with a local {sigmas:.2f}σ"
        found = "The search is blind" if self.blind else excess if sigmas else "There is no excess"
        return f"{found}. Limits on {self.name} at {100 * self.level:.4g} % CL (CLs, {method})"

    def _shown(self) -> list[int]:
        step = math.ceil(len(self.values) / _MOST_ROWS)
        return sorted(
            {*range(0, len(self.values), step), 0 if self.blind else self._best_row, len(self.values) - 1}
        )

    def _rows(self) -> list[list[str]]:
        heads = [f"{sigma:+d}σ" if sigma else "expected" for sigma in SIGMAS]
        rows = [[self.over, "fitted", "local Z", "limit", *heads]]
        for row in self._shown():
            found = [f"{self.values[row]:.6g}", f"{self.fitted[row]:.4g}", f"{self.significance[row]:.2f}"]
            rows.append(found + [f"{limit:.4g}" for limit in (self.observed[row], *self.expected[row])])
        return [[row[0], *row[4:]] for row in rows] if self.blind else rows

    def _remark(self) -> str:
        remarks = []
        if len(self._shown()) < len(self.values):
            remarks.append(f"These are {len(self._shown())} of the {len(self.values)} values.")
        if self.small_templates:
            remarks.append(
                f"Some templates are too small to be taken as exact: {', '.join(self.small_templates)}. "
                "Profile them to include their statistics."
            )
        return "\n".join(remarks)


def remembering(search: Search, scanned: Scanned) -> Search:
    vars(search)[_SCANNED] = scanned
    return search
