"""Write the frozen files with the zfit-keys that is installed: python tests/released/freeze.py FOLDER

Each release wrote the folder of its name, on Python 3.11. Later code must never write those folders again.
"""

import contextlib
import io
import json
import os
import pickle
import pickletools
import re
import sys
import tarfile
import tempfile
from pathlib import Path

import released_fits as fits
import released_interface as interface
import released_objects as released
import zfit

import zfit_keys as zk

# These would be a fifth of the archive, and hold nothing that smaller files do not.
TOO_LARGE = ("cube_exact.", "plane_histogram.", "keys_cube.new.hs3")


def without_paths(content):
    """dill stores local functions whole, with the paths of their files. Keep only the files' names."""
    operations = list(pickletools.genops(content))
    ends = [start for _, _, start in operations[1:]] + [len(content)]
    pieces = []
    for (operation, argument, start), end in zip(operations, ends, strict=True):
        if isinstance(argument, str) and re.fullmatch(r"/.+\.pyc?", argument):
            name = Path(argument).name.encode()
            pieces.append(pickle.SHORT_BINUNICODE + bytes([len(name)]) + name)
        elif operation.name != "FRAME":
            pieces.append(content[start:end])
    return b"".join(pieces)


def pickled(thing, name):
    """The object from plain pickle, or else from dill, which every zfit PDF needs."""
    with contextlib.suppress(AttributeError, TypeError):
        return {f"{name}.pickle": without_paths(pickle.dumps(thing))}
    return {f"{name}.dill": without_paths(zfit.dill.dumps(thing))}


def objects():
    files, values = {}, {}
    for name, build in released.OBJECTS.items():
        thing = build()
        files |= pickled(thing, f"{name}.new")
        # zfit reads a sum back from HS3 without its yield.
        if name in released.PDFS and name != "sum":
            files[f"{name}.new.hs3"] = json.dumps(zfit.hs3.dumps(thing)).encode()
        values[name] = released.describe(thing)
        zfit.run.clear_graph_cache()
        # A used object holds caches that a new one lacks. A used Fitter holds a graph, and cannot be saved.
        if name != "fitter":
            files[f"{name}.used.dill"] = without_paths(zfit.dill.dumps(thing))
    return {name: content for name, content in files.items() if not name.startswith(TOO_LARGE)}, values


def fit_objects(folder):
    """Losses and fitters before and after their first fit, a minimiser, results and their records."""
    files, records, templates = {}, {}, {}

    def before_and_after(name, thing, use):
        files.update(pickled(thing, f"{name}.new"))
        use(thing)
        zfit.run.clear_graph_cache()
        files[f"{name}.used.dill"] = without_paths(zfit.dill.dumps(thing))

    for name in fits.LOSSES:
        before_and_after(f"loss/{name}", fits.loss(name), zk.studies.fit)
    for name in fits.FITTERS:
        before_and_after(f"fitter/{name}", zk.studies.Fitter(fits.loss(name)), zk.studies.Fitter.fit)
    before_and_after(
        "minimizer/plain", zk.studies.Minimizer(), lambda minimizer: minimizer.minimize(fits.loss("plain"))
    )
    for name in fits.RESULTS:
        result = zk.studies.fit(fits.loss(name))
        files |= pickled(result, f"result/{name}.new")
        if result.templates:
            templates[name] = fits.drawn_templates(result)
    result = zk.studies.fit(fits.loss("profiled"))
    for name, (ask, describe, _) in fits.RECORDS.items():
        record = ask(result)
        files |= pickled(record, f"record/{name}.new")
        records[name] = describe(record)
    write_json(folder / "records.json", records)
    write_json(folder / "templates.json", templates)
    return files


def toy_studies(folder):
    """A checkpoint holds the first two of a study's three toys."""
    files, tables = {}, {}
    for name in fits.TOYS:
        fits.toys(name, 2, checkpoint=folder / f"toys_{name}.checkpoint")
        study = fits.toys(name, 3)
        files |= pickled(study, f"toys/{name}.new")
        tables[name] = fits.toy_table(study)
    write_json(folder / "toys.json", tables)
    return files


def write_json(path, entries):
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text(f"{{\n{lines}\n}}\n")


def freeze(folder):
    folder.mkdir()
    files, values = objects()
    write_json(folder / "values.json", values)
    write_json(folder / "answers.json", {name: fits.answers(name) for name in fits.FITS})
    files |= fit_objects(folder) | toy_studies(folder)
    # One archive, because the files repeat each other's tables.
    with tarfile.open(folder / "objects.tar.xz", "w:xz", preset=9) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))

    released.toys(2, checkpoint=folder / "toys.checkpoint")
    released.toys(2, templates="bootstrap", checkpoint=folder / "toys_bootstrap.checkpoint")
    for name in ("convolution", "decay"):
        released.toys_on_a_lattice(name, 2, checkpoint=folder / f"toys_{name}.checkpoint")
    released.systematics(checkpoint=folder / "systematics.checkpoint")

    write_json(folder / "signatures.json", interface.signatures(documented_only=True))
    commands = dict.fromkeys(command.split()[0] for command in interface.COMMANDS.values())
    write_json(folder / "flags.json", {command: interface.flags(command) for command in commands})
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        interface.write_inputs(Path(scratch))
        write_json(
            folder / "json_keys.json", {name: interface.json_keys(name) for name in interface.COMMANDS}
        )


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).resolve())
