"""`zfit-keys limit`, `cut`, `posterior` and `discriminant`, and the discriminant's page in a browser."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import Reference, ScatterChart, Series
from openpyxl.styles import PatternFill
from scipy import stats

import zfit_keys as zk

HOSTILE = "</script><img src=x onerror=document.title=1>"


@pytest.fixture
def samples(rng, tmp_path):
    found = {"s": rng.normal(0, 1, 3000), "b": rng.uniform(-8, 8, 3000), "d": rng.uniform(-8, 8, 20)}
    for name, x in found.items():
        pd.DataFrame({"x": x}).to_csv(tmp_path / f"{name}.csv", index=False)
    return [zk.estimate(found[name], bounds=(-8, 8)) for name in "sb"], found["d"]


LINE = ["--column", "x", "--range", -8, 8]


def test_limit(command, samples):
    shapes, observed = samples
    rates = ["--n-signal", 5, "--n-background", 20, "--background-uncertainty", 0.1]
    status, out, _ = command("limit", "s.csv", "b.csv", "d.csv", *LINE, *rates, "--json", "--plot", "l.png")
    expected, document = (
        zk.confidence_levels(*shapes, 5, 20, observed, background_uncertainty=0.1),
        json.loads(out),
    )
    assert status == 0 and Path("l.png").is_file()
    assert (document["cls"], document["upper_limit"]) == pytest.approx(
        (expected.cls, expected.upper_limit()), rel=1e-4
    )
    two = [
        "s.csv",
        "b.csv",
        "none",
        "s.csv",
        "b.csv",
        "d.csv",
        "--data-cut",
        "x > 9",
        "--n-signal",
        1,
        2,
        "--n-background",
        2,
        2,
    ]
    status, out, err = command("limit", *two, *LINE)
    assert status == 0 and "no candidates" in err and "2.996" in out


def test_a_slip_in_the_background_rate_is_pointed_out(command, samples):
    status, _, err = command(
        "limit", "s.csv", "b.csv", "d.csv", *LINE, "--n-signal", 5, "--n-background", 200
    )
    assert status == 0 and "20 candidates where 200 are expected" in err


def test_the_significance_of_the_limit_command(command, samples):
    def found(count):
        np.savetxt("peak.csv", np.linspace(-1, 1, count), header="x", comments="")
        # With one shape for both, only the number of candidates counts.
        arguments = "limit", "s.csv", "s.csv", "peak.csv", *LINE, "--bandwidth", 0.3
        return command(*arguments, "--n-signal", 5, "--n-background", 10)[1]

    assert f"Z = {stats.norm.isf(stats.poisson.sf(21, 10)):.2f}" in found(22)
    assert "Z = 0.00" in found(5) and "Z > 7.03" in found(80)
    assert f"Z = {stats.norm.isf(stats.poisson.sf(34, 10)):.2f}" in found(35)


def test_a_limit_with_the_errors_of_the_shapes(command, rng):
    """Two equal channels, each with a control sample as large as its data."""
    files = []
    for channel in "12":
        for name, x in {
            "s": rng.normal(0, 1, 2000),
            "b": rng.uniform(-8, 8, 1000),
            "d": rng.uniform(-8, 8, 1000),
        }.items():
            files.append(f"{name}{channel}.csv")
            np.savetxt(files[-1], x, header="x", comments="")
    arguments = "limit", *files, *LINE, "--bandwidth", 0.4, "--n-signal", 20, 20, "--n-background", 1000, 1000
    assert "--profile-templates includes its error" in command(*arguments)[1]
    exact = json.loads(command(*arguments, "--json")[1])

    def profiled(*options):
        status, out, err = command(*arguments, "--json", "--profile-templates", *options)
        assert (status, err) == (0, "")
        return json.loads(out)

    plain = profiled("--plot", "l.png")
    assert plain["profiled"] and not exact["profiled"] and Path("l.png").is_file()
    # With I = ∫ f_s² / f_b, the data give a variance of b / (s² I), and the samples add 1 − 1/I times that.
    information = 16 / (2 * np.pi**0.5)
    variance = 2000 / (40**2 * information) * (2 - 1 / information)
    assert plain["expected_limits"]["median"] == pytest.approx(1.96 * variance**0.5, rel=0.08)
    # A rate that is hardly known must be measured by the sidebands.
    wider = profiled("--background-uncertainty", 0.5, "--uncorrelated")["expected_limits"]["median"]
    assert wider == pytest.approx(1.96 * (2 * 2000 / 40**2 / (information - 1)) ** 0.5, rel=0.08)
    assert wider > 1.1 * plain["expected_limits"]["median"]
    assert "--toys needs --profile-templates" in command(*arguments, "--toys", 100)[2]


def test_a_profiled_limit_in_two_dimensions_with_an_empty_channel(command, rng):
    for name, x in {"s": rng.normal(0.5, 0.1, (500, 2)).clip(0, 1), "b": rng.random((500, 2))}.items():
        np.savetxt(f"{name}.csv", x, header="x,y", comments="", delimiter=",")
    plane = "--column", "x", "--column", "y", "--range", 0, 1, "--range", 0, 1, "--bandwidth", 0.05
    rates = "--n-signal", 2, "--n-background", 0.001
    status, out, err = command(
        "limit", "s.csv", "b.csv", "none", *plane, *rates, "--profile-templates", "--json"
    )
    assert status == 0 and all("too few events" in line for line in err.strip().split("\n"))
    # Without any event q = 2 s, which the formula excludes from 1.96² on.
    assert json.loads(out)["upper_limit"] == pytest.approx(1.96**2 / 4, rel=0.03)


def test_cut(command, samples):
    arguments = [
        "cut",
        "s.csv",
        "b.csv",
        *LINE,
        "--n-signal",
        10,
        "--n-background",
        100,
        "--json",
        "--plot",
        "c.png",
    ]
    document = json.loads(command(*arguments, "--bootstrap", 5)[1])
    assert document["bounds"] == pytest.approx(zk.optimize_cut(*samples[0], 10, 100).bounds, abs=1e-4)
    assert min(document["errors"]) > 0 and Path("c.png").is_file()
    assert json.loads(command(*arguments, "--kind", "contour")[1])["value"] == pytest.approx(
        document["value"], rel=1e-3
    )


def test_posterior(command, rng):
    mass = rng.uniform(150, 200, 20_000)
    pd.DataFrame({"reco": rng.normal(mass, 5), "mass": mass}).to_csv("sim.csv", index=False)
    pd.DataFrame({"reco": [168, 170, 172, 174]}).to_csv("data.csv", index=False)
    arguments = [
        "--column",
        "reco",
        "--parameter",
        "mass",
        "--bandwidth",
        "fixed",
        "--json",
        "--plot",
        "p.png",
    ]
    found = json.loads(command("posterior", "sim.csv", "data.csv", *arguments)[1])["parameters"]["mass"]
    assert found["interval_68"] == pytest.approx([168.5, 173.5], abs=0.5) and Path("p.png").is_file()


@pytest.fixture
def workbooks(command, rng):
    events = {
        name: rng.normal(mean, 1, (400, 2)).round(6) for name, mean in (("signal", 1), ("background", 0))
    }
    for name, rows in events.items():
        pd.DataFrame(rows, columns=["pt", HOSTILE]).to_excel(f"{name}.xlsx", index=False)
    book = openpyxl.Workbook()
    sheet = book.active
    for row in (
        ["Run 7"],
        [],
        ["PT", HOSTILE, "D", "note"],
        [1, 1, 5, "=1+1"],
        [None, 2, 5],
        [],
        [-1, 0.5, 5, "é"],
    ):
        sheet.append(row)
    sheet["E4"].fill = sheet["G4"].fill = PatternFill("solid", fgColor="FFFF00")
    chart = ScatterChart()
    chart.series.append(Series(Reference(sheet, 2, 4, 2, 7)))
    sheet.add_chart(chart, "H2")
    book.save("data.xlsx")
    arguments = ["signal.xlsx", "background.xlsx", "data.xlsx", "--bandwidth", "fixed", "--html", "page.html"]
    status, out, err = command(
        "discriminant", *arguments, "--n-signal", 50, "--json", "--plot", "d.png", "--save", "d.keys"
    )
    assert status == 0 and "1 of 3 rows were left out" in err and json.loads(out)["scored"] == 2
    return zk.Discriminant(*events.values(), bandwidth="fixed"), events


def test_the_workbook_is_copied_whole_with_a_column_of_d(command, workbooks):
    sheet = openpyxl.load_workbook("data_D.xlsx").active
    first, last = workbooks[0]([[1, 1], [-1, 0.5]])
    assert [cell.value for cell in sheet["E"]] == [
        None,
        None,
        "D_2",
        pytest.approx(first),
        None,
        None,
        pytest.approx(last),
    ]
    assert (sheet["D4"].value, sheet["D7"].value, sheet["G4"].fill.fill_type) == ("=1+1", "é", "solid")
    with zipfile.ZipFile("data.xlsx") as old, zipfile.ZipFile("data_D.xlsx") as new:
        assert [name for name in old.namelist() if old.read(name) != new.read(name)] == [
            "xl/worksheets/sheet1.xml"
        ]
    assert zk.read("data_D.xlsx", "D_2", cut="pt < 0").values.item() == pytest.approx(last)
    files = ["signal.xlsx", "background.xlsx", "data.xlsx", "--bandwidth", "fixed", "--column"]
    assert "also an input" in command("discriminant", *files, "pt", "--output", "data.xlsx")[2]
    command("discriminant", *files, "+pt", "--output", "scores.csv")
    assert list(pd.read_csv("scores.csv").columns) == ["row", "'+pt", "D"]


@pytest.fixture
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("Chromium and its driver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = [
        "--headless=new",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost",
    ]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    driver = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
    yield driver
    driver.quit()


def test_the_page_works_offline_in_a_browser(workbooks, browser):
    from selenium.webdriver import Keys

    discriminant, events = workbooks
    browser.get(Path("page.html").resolve().as_uri())

    def shown(name):
        return float(browser.find_element("id", name).text.removesuffix(" %"))

    for presses, cut in ((0, 0.5), (150, 0.65)):
        browser.find_element("id", "cut").send_keys(Keys.ARROW_RIGHT * presses)
        signal, background = (np.mean(discriminant(x, leave_out=True) >= cut) for x in events.values())
        assert shown("cut-value") == cut
        assert [shown("signal-efficiency"), shown("background-efficiency")] == pytest.approx(
            [100 * signal, 100 * background], abs=0.01
        )
        assert shown("significance") == pytest.approx(50 * signal / (400 * background) ** 0.5, rel=1e-3)
    assert HOSTILE in browser.find_element("id", "about").text and browser.title == "Kernel discriminant"
    assert len(browser.find_elements("css selector", "polyline")) == 3
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


@pytest.mark.parametrize(
    ("content", "message"), [("x\n1000\n2000\n", "all 2 events are outside"), ("x,y\n,1\n,2\n", "empty cell")]
)
def test_unusable_data_exclude_nothing(command, samples, content, message):
    Path("d.csv").write_text(content)
    status, _, err = command("limit", "s.csv", "b.csv", "d.csv", *LINE, "--n-signal", 5, "--n-background", 20)
    assert status == 2 and message in err
