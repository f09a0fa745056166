import hashlib
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesres as br
from bayesres.readers.examples import example_path

LABELS = ("<b>x</b>", "=1+1", "$x^$", "[red]y", "@a", "_b", "c&d", "<script>")


@pytest.fixture(scope="module")
def fit():
    return br.fit(replace(br.example("european-bodily-injury"), origins=LABELS), seed=1)


@pytest.fixture(scope="module")
def folder(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report")
    br.write_report(fit, path, br.Assumptions(discount=0.03, one_year=True))
    return path


def test_the_answer_comes_first_and_matches_the_json(folder):
    page = (folder / "report.html").read_text()
    summary = json.loads((folder / "summary.json").read_text())
    opening = page[: page.index("<h2>")]
    for amount in (summary["total"]["mean"], summary["margins"]["apra"], summary["one_year"]["sd"]):
        assert f"{amount:,.0f}" in opening
    assert "Chain ladder" in opening
    assert "inflation" in page


def test_labels_stay_text_in_the_page_the_workbook_and_a_notebook(fit, folder):
    for page in (
        (folder / "report.html").read_text(),
        fit.losses._repr_html_(),
        fit.reserves()._repr_html_(),
    ):
        assert "&lt;b&gt;x&lt;/b&gt;" in page
        assert "<script" not in page
    sheet = openpyxl.load_workbook(folder / "reserves.xlsx")["Reserve by origin"]
    assert [cell.value for cell in sheet["A"][1:]] == [*LABELS, "total"]
    cells = [x for each in sheet.parent for row in each.rows for x in row if x.data_type == "f"]
    assert all(re.fullmatch(r"=SUM\([A-Z0-9:]+\)", cell.value) for cell in cells)


def test_labels_stay_text_in_plots_and_the_terminal(fit, capsys):
    from bayesres.cli.tables import print_table

    figure = Figure()
    ax = br.plots.development_fan(fit.reserves(), "$x^$", ax=figure.add_subplot())
    figure.draw_without_rendering()  # As mathematics, this label would not parse.
    assert ax.get_title("left") == r"Origin \$x^\$"
    print_table(fit.reserves().summary())
    printed = capsys.readouterr().out
    assert all(label in printed for label in LABELS)


def test_the_workbook_holds_real_numbers_in_formatted_cells(folder):
    formulas, values = (
        list(
            openpyxl.load_workbook(folder / "reserves.xlsx", data_only=x)["Reserve by origin"].rows
        )
        for x in (False, True)
    )
    assert [cell.data_type for cell in formulas[-1][1:4]] == ["f", "f", "n"]  # An sd is no sum.
    total = values[-1][2]
    assert total.value == pytest.approx(
        json.loads((folder / "summary.json").read_text())["total"]["mean"]
    )
    assert total.number_format == "#,##0"


def test_plots_draw_the_figures_they_name(fit):
    reserves = fit.reserves()
    margin = reserves.risk_margin("apra")
    ax = br.plots.reserve_distribution(
        reserves, margin=margin, benchmark=9_082, ax=Figure().add_subplot()
    )
    marks = [reserves.mean(), reserves.mean() + margin.amount, reserves.quantile(0.995), 9_082]
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx(marks)
    bars = br.plots.cash_flows(reserves, ax=Figure().add_subplot()).patches
    means = reserves.summary("period")["mean"].to_numpy()[: len(bars)]
    assert [bar.get_height() for bar in bars] == pytest.approx(means)
    assert means.sum() > 0.999 * reserves.mean()
    unsettled = br.plots.cash_flows(replace(reserves, converged=False), ax=Figure().add_subplot())
    assert unsettled.get_title("left").startswith("NOT CONVERGED")
    curves = pd.DataFrame({"_a": [1, 0.5], "$b": [1, 0.2]})
    legend = br.plots.survival_curves(curves, ax=Figure().add_subplot()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["_a", r"\$b"]
    points = br.plots.percentiles([0.9, np.nan, 0.2], ax=Figure().add_subplot()).lines[-1]
    assert points.get_xydata().tolist() == [[0.25, 0.2], [0.75, 0.9]]


@pytest.mark.parametrize(
    ("command", "extra"),
    [
        ("reserve israel --model chain-ladder", "fit.nc"),
        ("compare israel --model auto --model chain-ladder --holdout 1", "fit-2.nc"),
        ("backtest israel --holdout 1 --cores 1", "results.csv"),
    ],
)
@pytest.mark.parametrize("reader_left", [False, True])
def test_each_command_writes_its_folder_with_the_inputs_checksum(
    cli, tmp_path, monkeypatch, command, extra, reader_left
):
    def closed_pipe(*_):
        raise SystemExit(1)  # As Rich does.

    if reader_left:
        monkeypatch.setattr(f"bayesres.cli.{command.split()[0]}.say", closed_pipe)
    assert cli(*command.split(), "--out", tmp_path).status == int(reader_left)
    assert {"report.html", "reserves.xlsx", "summary.json", extra} <= {
        x.name for x in tmp_path.iterdir()
    }
    checksum = hashlib.sha256(example_path("israel_incremental.csv").read_bytes()).hexdigest()
    assert checksum in (tmp_path / "report.html").read_text()


def test_the_page_opens_in_a_browser_with_no_request_and_no_console_error(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync enable-logging=stderr dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""

    def opened(page):
        command = [
            browser,
            *(f"--{flag}" for flag in flags.split()),
            f"--user-data-dir={tmp_path}/profile",
        ]
        return subprocess.run(
            [*command, page.as_uri()], capture_output=True, text=True, timeout=300
        )

    ran = opened(folder / "report.html")
    assert "Discounted best estimate" in ran.stdout
    assert all(x.startswith("data:") for x in re.findall(r'(?:src|href)="([^"]*)', ran.stdout))
    assert "CONSOLE" not in ran.stderr
    # The page's own policy forbids every request, and the browser reports one that is tried.
    spoilt = tmp_path / "spoilt.html"
    spoilt.write_text((folder / "report.html").read_text().replace("<h1>", '<img src="x.png"><h1>'))
    assert "CONSOLE" in opened(spoilt).stderr
