"""Run the manual's code, and rewrite what the pages show of it: python docs/run_pages.py [PAGE ...]

A page's `python` blocks and `zfit-keys` commands run in order, in one empty folder. A `text` block that
directly follows one of them is its output. A picture that they draw replaces the page's one of that name.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from zfit_keys.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
REFERENCE_DATA = ROOT.parent / "shared" / "data"
REFERENCE_FILES = {
    "F.root": "bfactory_roofit.root",
    "cms_H_4l.root": "cms_H_4l.root",
    "combine_H_gamgam.root": "combine_H_gamgam.root",
    "dimuons.csv": "Zmumu_Run2011A_masses.csv",
    "Zmumu_Run2011A_masses.csv": "Zmumu_Run2011A_masses.csv",
}
BLOCK = re.compile(
    r"^```(?P<language>python|sh|toml)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```)?",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"[-+−]?\d+(?:\.(?P<decimals>\d+))?(?:e(?P<exponent>[-+]?\d+))?")
# Minimisers and other machines' rounding move a printed number by this much, or by two in its last digit.
TOLERANCE = 0.03


class MissingReferenceData(Exception):
    """A command reads one of the reference files, which are not part of the project."""


def copy_reference_files(code, suffix=""):
    """Never links, through which a page could write to the originals."""
    for name, source in REFERENCE_FILES.items():
        if name.endswith(suffix) and name in code and not Path(name).exists():
            if not REFERENCE_DATA.is_dir():
                raise MissingReferenceData(source)
            shutil.copyfile(REFERENCE_DATA / source, name)


def run_command(line):
    copy_reference_files(line)
    if status := main(shlex.split(line)[1:]):
        raise RuntimeError(f"exit status {status} from: {line}")


def outputs(page):
    """Run the page in the current folder, and give each block with what it printed."""
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if block["language"] == "toml":
                Path("shapes.toml").write_text(block["code"])
            elif block["language"] == "python":
                copy_reference_files(block["code"], ".root")
                exec(compile(block["code"], page.name, "exec"), namespace)
            else:
                for line in re.findall(r"^zfit-keys .*", block["code"].replace("\\\n", ""), re.MULTILINE):
                    run_command(line)
        yield block, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().strip("\n").splitlines())


def words(text):
    """Without the numbers, and without the rules of tables, whose length follows the numbers."""
    return [word for word in NUMBER.sub(" # ", text).split() if word.strip("-")]


def agree(shown, printed):
    """True if the words are the same, and the numbers nearly so."""
    if words(shown) != words(printed):
        return False
    for expected, found in zip(NUMBER.finditer(shown), NUMBER.finditer(printed), strict=True):
        last_digit = 10.0 ** (int(expected["exponent"] or 0) - len(expected["decimals"] or ""))
        old, new = (float(number[0].replace("−", "-")) for number in (expected, found))
        if abs(new - old) > max(TOLERANCE * abs(old), 2.01 * last_digit):
            return False
    return True


def refresh(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for block, printed in reversed(list(outputs(page))):
            if block["shown"] is not None:
                text = text[: block.start("shown")] + printed + text[block.end("shown") :]
        for link in re.findall(r"!\[.*?\]\((.+?)\)", text):
            if Path(Path(link).name).is_file():
                shutil.copyfile(Path(link).name, page.parent / link)
        os.chdir(ROOT)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(page)
