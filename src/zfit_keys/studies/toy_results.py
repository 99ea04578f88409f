"""The table of a toy study and its summary."""

from __future__ import annotations

import collections
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError, unknown
from .._files import PathLike, replacing
from .._text import Tabular, with_error
from ..density.arrays import Array
from ..inference.toys.records import Record

if TYPE_CHECKING:
    import pandas as pd

_FIGURES = ("bias", "pull_mean", "pull_width", "coverage")


class ToyStudy(Tabular):
    """The result of `toys`.

    Attributes:
        truth: The true value of each floating parameter that has one.
        failed: The number of fits that did not converge.
        problems: How many failed for each reason.
        summary: For each parameter in `truth`, over the converged fits that determine it: `bias`,
            `pull_mean`, `pull_width` and `coverage` (of ±1σ), each with an `_error`. It needs two such fits.
    """

    def __init__(self, names: Sequence[str], truth: Mapping[str, float], records: Sequence[Record]) -> None:
        self.truth = dict(truth)
        self._problems = [record["problem"] for record in records]
        self.problems = dict(collections.Counter(filter(None, self._problems)))
        self.failed = sum(self.problems.values())
        self._columns = {
            "toy": np.array([record["index"] for record in records]),
            "valid": np.array([not problem for problem in self._problems]),
            **{key: np.array([record[key] for record in records]) for key in ("at_limit", "events")},
        }
        values, errors = (np.array([record[key] for record in records]).T for key in ("values", "errors"))
        for name, value, error in zip(names, values, errors, strict=True):
            self._columns |= {f"value_{name}": value, f"error_{name}": error}
            if name in truth:
                has_error = (error > 0) & np.isfinite(error)
                self._columns[f"pull_{name}"] = (value - truth[name]) / np.where(has_error, error, np.nan)
        self.summary = {name: self._summarise(name) for name in truth if len(self.pulls(name)) > 1}

    def __len__(self) -> int:
        return len(self._problems)

    def pulls(self, name: str) -> Array:
        """(fitted − true) / error, for the converged fits that determine the parameter."""
        if name not in self.truth:
            raise unknown("parameter with a true value", name, self.truth)
        return self._columns[f"pull_{name}"][self._measured(name)]

    def _measured(self, name: str) -> Array:
        return self._columns["valid"] & np.isfinite(self._columns[f"pull_{name}"])

    def _summarise(self, name: str) -> dict[str, float]:
        pulls = self.pulls(name)
        shifts = self._columns[f"value_{name}"][self._measured(name)] - self.truth[name]
        root, width, coverage = math.sqrt(len(pulls)), pulls.std(ddof=1), np.mean(np.abs(pulls) < 1)
        figures = [
            (shifts.mean(), shifts.std(ddof=1) / root),
            (pulls.mean(), width / root),
            (width, width / math.sqrt(2 * (len(pulls) - 1))),
            (coverage, math.sqrt(coverage * (1 - coverage) + 0.25 / len(pulls)) / root),
        ]
        return {
            key + suffix: float(number)
            for key, pair in zip(_FIGURES, figures, strict=True)
            for suffix, number in zip(("", "_error"), pair, strict=True)
        }

    def to_pandas(self) -> pd.DataFrame:
        """A row for each toy, failed ones too: `valid`, `problem`, `value_`, `error_` and `pull_` columns."""
        import pandas as pd

        return pd.DataFrame({**self._columns, "problem": self._problems})

    def save(self, path: PathLike) -> None:
        """Write the table as `.csv`, or as the tree `toys` in a `.root` file."""
        suffix = Path(path).suffix.lower()
        if suffix not in (".csv", ".root"):
            raise InputError(f"cannot write {path}: a toy table is a .csv or a .root file")
        with replacing(path) as scratch:
            if suffix == ".csv":
                self.to_pandas().to_csv(scratch, index=False)
                return
            import uproot

            with uproot.recreate(scratch) as file:
                file.mktree("toys", {name: column.dtype for name, column in self._columns.items()})
                file["toys"].extend(self._columns)

    def _caption(self) -> str:
        reasons = "".join(f"; {count}: {problem}" for problem, count in self.problems.items())
        at_limit = self._columns["at_limit"].sum()
        limits = f"; {at_limit} ended with a parameter at a limit" if at_limit else ""
        unmeasured = {name: len(self) - self.failed - len(self.pulls(name)) for name in self.truth}
        gaps = "".join(f"; {count} do not determine {name}" for name, count in unmeasured.items() if count)
        return f"{len(self)} toys, {self.failed} failed{reasons}{limits}{gaps}"

    def _rows(self) -> list[list[str]]:
        rows = [
            [
                name,
                f"{self.truth[name]:.5g}",
                *(with_error(figures[key], figures[f"{key}_error"]) for key in _FIGURES),
            ]
            for name, figures in self.summary.items()
        ]
        return [["parameter", "truth", *(key.replace("_", " ") for key in _FIGURES)], *rows]
