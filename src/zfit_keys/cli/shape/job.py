"""Making one shape, and writing what was asked of it."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

from ..._errors import InputError, warn, whole_number
from ...analysis.kolmogorov_smirnov import KSResult, ks_test
from ...estimates.estimate import Estimate, model_of, per_axis
from ...reading.reader import read_histogram
from ...storage.export import check_suffix
from ...storage.export.languages import LANGUAGES
from ..inputs import Input, ShapeRequest, check_saved_suffix, is_saved
from ..options.plots import LOOK, check_picture, plot_options
from ..options.running import MOST_BOOTSTRAP_SAMPLES
from ..output import Document, check_outputs

OUTPUTS = ("plot", "save", "export", "export_method", "points", "bins", "total", "ks_toys", *LOOK)
_DEFAULT_POINTS = 300
_REPORTED = (
    "entries",
    "n_outside",
    "sum_of_weights",
    "effective_size",
    "names",
    "bounds",
    "boundary",
    "bandwidth",
    "rho",
    "notes",
)


@dataclass(frozen=True)
class Job:
    """One shape: where it comes from and, under the names of `OUTPUTS`, what becomes of it."""

    request: ShapeRequest
    inputs: Sequence[Input]
    outputs: argparse.Namespace

    def run(self) -> tuple[Document, str]:
        """Returns the report, as JSON and as text."""
        self._check_outputs()
        self._check_source()
        shape = self.request.shape(*self.inputs)
        written = self._write(shape)
        test = ks_test(shape, toys=self.outputs.ks_toys)
        if self.outputs.plot:
            self._draw(shape, test)
            written.append(f"Plot: {self.outputs.plot}")
        sections = [repr(shape), repr(test), "\n".join(written)]
        return _document(shape, test), "\n\n".join(filter(None, sections))

    @property
    def _exports(self) -> list[str]:
        return self.outputs.export or []

    @property
    def _exports_histogram(self) -> bool:
        return any(check_suffix(path) not in LANGUAGES for path in self._exports)

    def _check_outputs(self) -> None:
        asked = self.outputs
        check_picture(asked)
        check_outputs([asked.plot, asked.save, *self._exports], [source.file for source in self.inputs])
        check_saved_suffix(asked.save)
        whole_number("--ks-toys", asked.ks_toys or 0, 0, MOST_BOOTSTRAP_SAMPLES)
        source_code = [path for path in self._exports if check_suffix(path) in LANGUAGES]
        if asked.points is not None and not (source_code and asked.export_method in (None, "linear")):
            raise InputError(
                "--points is for source code with linear interpolation; a histogram takes --bins"
            )
        if asked.export_method is not None and not source_code:
            warn("no source code is exported, so --export-method does not apply")
        if asked.total is not None and not self._exports_histogram:
            warn("no histogram is exported, so --total does not apply")
        if asked.bins is not None and not (self._exports_histogram or asked.plot):
            warn("there is no histogram and no plot, so --bins does not apply")

    def _check_source(self) -> None:
        first = self.inputs[0].file
        if is_saved(first):
            if self.request.options or self.request.columns:
                raise InputError(
                    "a saved shape keeps its columns, range and smoothing: estimate it again from its sample"
                )
        elif self.request.columns and read_histogram(first) is not None:
            raise InputError("a histogram has no columns to choose from")

    def _write(self, shape: Estimate) -> list[str]:
        asked, written = self.outputs, []
        if asked.save:
            shape.save(asked.save)
            written.append(f"Saved: {asked.save}")
        method, points = asked.export_method, _DEFAULT_POINTS
        if asked.points is not None:
            method, points = "linear", asked.points
        for path in self._exports:
            name = shape.export(path, method, points=points, bins=asked.bins, total=asked.total)
            written.append(f"Exported: {name} in {path}")
        return written

    def _draw(self, shape: Estimate, test: KSResult) -> None:
        from ...report.shapes import axis_names, draw_report

        options = plot_options(self.outputs, axis_names(model_of(shape)))
        if options["bins"] is None and not self._exports_histogram:
            options["bins"] = self.outputs.bins
        draw_report(self.outputs.plot, shape, test, {**options, "title": self.outputs.title})


def _document(shape: Estimate, test: KSResult) -> Document:
    document: Document = {name: getattr(shape, name) for name in _REPORTED}
    document["widths"] = per_axis([model_of(shape).bandwidth_range(axis) for axis in range(shape.ndim)])
    document["ks"] = {
        "statistic": test.statistic,
        "pvalue": test.pvalue,
        "calibrated_pvalue": test.calibrated_pvalue,
        "toys": test.toys,
        "note": "pvalue flatters an estimate tested on its own sample: use calibrated_pvalue",
    }
    return document
