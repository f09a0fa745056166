"""Doubtful results stand beside the headline, and input beyond the limits gets one line."""

import html
import json
from pathlib import Path

import pandas as pd
import pytest

import bayesres as br
from bayesres.formats import table_formats
from bayesres.valuation.results import summarise

CASES = Path(__file__).parents[1] / "review" / "cases"
CL = "--model chain-ladder --seed 1"


@pytest.fixture(autouse=True)
def among_the_cases(monkeypatch):
    monkeypatch.chdir(CASES)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("backtest wide.csv --seed -1", "seed -1"),
        (f"reserve wide.csv {CL} --draws 1000000000", "1,000,000 draws"),
        (f"reserve wide.csv {CL} --chains 100000000", "chains"),
        (f"reserve wide.csv {CL} --tail 105", "1.05"),
        (f"reserve wide.csv {CL} --tail 1.05 --tail-years 100000", "up to 100"),
        (f"reserve wide.csv {CL} --tail 1.05 --tail-sd 1e200", "tail sd"),
        (f"reserve one_age.csv --cumulative {CL}", "one development age"),
        pytest.param(f"reserve wide.csv {CL} --set source={'[' * 50_000}", "nested", id="nested"),
        ("run where.toml", "[data] option where"),
        ("run simulate_seed.toml", "[data] option seed"),
        ("run nul.toml", "NUL"),
        ("run formula_power.toml", "5,000 products"),
    ],
)
def test_input_beyond_the_limits_gets_one_line(cli, command, words):
    status, out, err = cli(*command.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert words in err


@pytest.mark.parametrize("depth", [30, 5000])
def test_a_study_nested_too_deeply_gets_one_line(cli, tmp_path, depth):
    (tmp_path / "deep.toml").write_text(f"a={'[' * depth}{']' * depth}")
    status, _, err = cli("run", tmp_path / "deep.toml")
    assert (status, len(err.splitlines())) == (2, 1)
    assert "over 20 deep" in err


def test_a_serious_finding_is_beside_the_headline_everywhere(cli, tmp_path):
    command = f"reserve premium_last_x10.csv {CL}".split()
    ran = cli(*command, "--strict", "--out", tmp_path)
    assert ran.status == 4
    assert ran.out.index("SERIOUS [premium-out-of-line]") < ran.out.index("Ultimates")
    summary = json.loads((tmp_path / "summary.json").read_text())
    (finding,) = summary["findings"]
    assert (finding["code"], finding["severity"]) == ("premium-out-of-line", "serious")
    assert summary["warnings"][0] == finding["message"]
    page = (tmp_path / "report.html").read_text()
    assert page.index("The premium (exposure) of origin 2023") < page.index("Standard deviation")
    assert cli(*command, "--json").status == 0
    assert cli("reserve", "base.csv", *CL.split(), "--strict", "--json").status == 0


def test_a_comparison_states_a_finding_on_the_data_once(cli):
    command = f"compare premium_last_x10.csv {CL} --holdout 1 --strict"
    ran = cli(*command.split(), "--model", "chain-ladder:distribution=lognormal")
    assert (ran.status, ran.out.count("SERIOUS")) == (4, 1)


def test_a_batch_marks_its_serious_rows_and_keeps_escapes_from_the_terminal(cli):
    command = ("reserve", "labels.csv", "--cumulative", "--by", "=line<i>", "--cores", 1)
    ran = cli(*command, *CL.split(), "--discount", 0.5, "--strict")
    assert ran.status == 4
    assert "unusual-option" in ran.out
    assert "\x1b" not in ran.out + ran.err
    assert r"\x1b" in ran.out


def test_doubts_about_the_criteria_are_notes_and_not_warnings():
    results = summarise(br.load(CASES.parents[1] / "released/29685b9/fits/triangle-gb2.nc"))
    assert any("Pareto k" in x.message and x.severity == "note" for x in results.findings)
    assert not any("Pareto k" in text for text in results.warnings)


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("wide.csv --set systemic=10", "unusual-option"),
        ("increments.csv --cumulative", "looks-incremental"),
        ("incurred-in-another-unit-a.csv --cumulative", "incurred-unit"),
    ],
)
def test_the_default_model_is_reviewed_or_refuses(cli, flags, code):
    ran = cli("reserve", *flags.split(), "--seed", 1, "--json", "--strict")
    assert ran.status in (2, 3, 4)
    assert ran.status == 2 or code in [x["code"] for x in json.loads(ran.out)["findings"]]


def test_a_studys_title_and_published_figures_are_in_its_report_as_text(cli, tmp_path):
    assert cli("run", "title.toml", "--out", tmp_path).status == 0
    page = (tmp_path / "report.html").read_text()
    for text in ("=1+1 <b>x</b> [red]r[/red]", "<script>alert(1)</script>", "[/bold] <b>x</b>"):
        assert html.escape(text) in page
        assert text not in page
    assert "total.mean" in page


def test_the_result_on_incurred_alone_is_called_ibnr(cli):
    assert "IBNR (mean)" in cli("reserve", "incurred_only.csv", *CL.split()).out


def test_the_errors_of_prior_sensitivity_are_not_rounded_to_zero():
    table = pd.DataFrame({"reserve_change_error": [0.004], "margin_change_error": [0.012]})
    formats = table_formats("prior_sensitivity", table, ",.0f", False)
    assert [format(x[0], formats[name]) for name, x in table.items()] == ["0.40%", "1.20%"]
