"""A company from its study file to its report, and on to the next year's movement."""

import json
import shutil
from pathlib import Path

import openpyxl
import pytest

import bayesres as br
from bayesres.cli.main import main
from bayesres.readers.examples import example_path
from bayesres.report import document
from bayesres.report.movement_report import movement_report
from bayesres.studies.company import read_company

DRAWN = document._drawn
CLAIMS = example_path("company/claims_2025.csv")
SHORT = {"seed": 1, "draws": 100}
RELEASED = Path(__file__).parents[1] / "released" / "29685b9" / "folder"
STUDY = f"""
seed = 3
model = "chain-ladder"
data = {{ source = '{CLAIMS}', cumulative = true, valuation = 2024 }}
sampling.draws = 100
assumptions = {{ discount = 0.03, margins = ["solvency2", "ifrs17"], currency = "EUR" }}
dependence.correlation = "estimate"
[[lines]]
name = "motor"
data.where.line = "motor"
judgement.exclude = "2020:2"
[[lines]]
name = "liability"
data.where.line = "liability"
reinsurance.quota_share = 0.3
"""


@pytest.fixture(autouse=True, scope="module")
def quick():
    """Few paths, and no pictures: drawing them takes most of the time of a report."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(br.models.Model, "paths", lambda *_: 400)
        patch.setattr(document, "_drawn", lambda picture: "")
        yield


def study(folder, old="", new=""):
    assert old in STUDY
    (path := folder / "company.toml").write_text(STUDY.replace(old, new))
    return path


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def year_end(tmp_path_factory):
    folder = tmp_path_factory.mktemp("company")
    with pytest.raises(SystemExit) as stopped:
        main(["run", str(study(folder)), "--cores", "1", "--out", str(folder / "2024")])
    assert not stopped.value.code
    return folder / "2024"


def test_a_company_is_the_sum_of_complete_lines(cli, year_end):
    company = summary(year_end)
    lines = [summary(year_end / "lines" / name) for name in ("motor", "liability")]
    assert company["total"]["mean"] == pytest.approx(sum(x["total"]["mean"] for x in lines))
    assert company["total"]["ultimate"] == pytest.approx(sum(x["total"]["ultimate"] for x in lines))
    flags = "--where line=motor --cumulative --valuation 2024 --model chain-ladder --seed 3 "
    flags += "--draws 100 --discount 0.03 --exclude 2020:2 --json"
    assert json.loads(cli("reserve", CLAIMS, *flags.split()).out)["total"] == lines[0]["total"]
    assert (year_end / "lines" / "motor" / "report.html").is_file()
    (pair,) = company["dependence"]["pairs"]
    assert pair["lower"] < company["dependence"]["correlation"][0][1] < pair["upper"]

    ceded, net = (company["reinsurance"][x] for x in ("ceded", "net"))
    assert ceded["mean"] == pytest.approx(0.3 * lines[1]["total"]["mean"])
    assert company["margins"]["solvency2"] == net["margins"]["solvency2"]
    assert company["margins"]["ifrs17"] == pytest.approx(
        ceded["margins"]["ifrs17"] + net["margins"]["ifrs17"]
    )
    alone = company["diversification"]["solvency2"][1]["standalone"]
    assert alone == pytest.approx(lines[1]["reinsurance"]["net"]["margins"]["solvency2"])

    sheet = openpyxl.load_workbook(year_end / "reserves.xlsx")["Reserve by line"]
    assert [cell.value for cell in sheet[4]][:2] == ["total", "=SUM(B2:B3)"]
    page = (year_end / "report.html").read_text()
    assert "Risk margin, solvency2 (net)" in page
    assert "scr is the capital" in page
    page = (year_end / "lines" / "motor" / "report.html").read_text()
    assert "Discounted, gross of reinsurance.</span> Payments by future period." in page
    assert "solvency2; ifrs17" in page


def test_combine_writes_the_same_from_the_lines_folders(cli, year_end, tmp_path):
    lines = [year_end / "lines" / name for name in ("motor", "liability")]
    ran = cli("combine", *lines, "--correlation", "estimate", "--seed", 3, "--out", tmp_path)
    assert "Reserve by line (discounted, gross, ceded and net)" in ran.out
    again = json.loads(cli("combine", year_end, "--json").out)
    for key in ("total", "margins", "by_line", "dependence", "reinsurance"):
        assert summary(tmp_path)[key] == summary(year_end)[key] == again[key]
    assert "assumed to be independent" in cli("combine", *lines).err
    assert "would overwrite" in cli("combine", year_end, "--out", year_end).err


def test_a_companys_movement_is_that_of_its_lines_and_can_be_verified(cli, year_end, tmp_path):
    later, out = tmp_path / "2025", tmp_path / "movement"
    next_year = study(tmp_path, "valuation = 2024", "valuation = 2025")
    assert cli("run", next_year, "--cores", 1, "--discount", 0.02, "--out", later).status == 0
    ran = cli("movement", year_end, later, "--out", out)
    assert "Discount curve" in ran.out
    found = summary(out)
    motor = br.movement(year_end / "lines" / "motor", later / "lines" / "motor").total
    assert found["by_line"][0] == pytest.approx({"line": "motor"} | motor)
    total = found["total"]
    change = sum(total[x] for x in ("unwind", "development", "assumptions", "new_origins"))
    assert total["opening"] - total["actual_paid"] + change == pytest.approx(total["closing"])
    assert total["closing"] == pytest.approx(summary(later)["total"]["mean"])
    assert total["assumptions"] == pytest.approx(total["discount_curve"])
    assert 0 < total["development_percentile"] < 1
    margin = found["margins"]["solvency2"]
    assert margin["opening"] == summary(year_end)["margins"]["solvency2"]
    assert margin["closing"] == summary(later)["margins"]["solvency2"]
    assert cli("verify", out).status == 0

    assert "one valuation is a company" in cli("movement", year_end, later / "lines/motor").err
    assert "holds a movement" in cli("movement", year_end, out).err
    mixed = cli("combine", year_end / "lines/motor", later / "lines/liability")
    assert (mixed.status, "different valuation dates" in mixed.err) == (2, True)


def test_a_batch_is_combined_only_if_every_line_was_fitted(cli, tmp_path):
    flags = (
        "--by",
        "line",
        "--cumulative",
        "--model",
        "chain-ladder",
        "--cores",
        1,
        "--draws",
        100,
    )
    cli("reserve", CLAIMS, *flags, "--out", tmp_path / "all")
    found = json.loads(cli("combine", tmp_path / "all", "--json").out)
    rows = summary(tmp_path / "all")["rows"]
    assert found["total"]["mean"] == pytest.approx(sum(row["mean"] for row in rows))

    (tmp_path / "more.csv").write_text(CLAIMS.read_text() + "marine,2025,1,10,20,100\n")
    cli("reserve", tmp_path / "more.csv", *flags, "--out", tmp_path / "some")
    assert "1 of its triangles could not be fitted" in cli("combine", tmp_path / "some").err


def test_the_released_folder_moves_and_combines(cli, tmp_path):
    flags = "--valuation 2005 --model chain-ladder --tail 1.05 --discount 0.03 --out"
    cli("reserve", "european-bodily-injury", *flags.split(), tmp_path / "new")
    assert cli("movement", RELEASED, tmp_path / "new", "--out", tmp_path / "moved").status == 0
    total = summary(tmp_path / "moved")["total"]
    assert total["opening"] == pytest.approx(summary(RELEASED)["total"]["mean"], rel=0.01)
    assert total["assumptions"] == 0
    other = shutil.copytree(RELEASED, tmp_path / "other")
    assert cli("combine", RELEASED, other, "--out", tmp_path / "both").status == 0
    assert br.movement(tmp_path / "both", tmp_path / "both").total["development"] == 0


def test_lines_are_fitted_alike_on_dask(year_end, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        results = br.run_company(study(tmp_path), scheduler=cluster.scheduler_address)
    assert results.to_mapping()["total"] == summary(year_end)["total"]


def test_portfolios_and_movements_have_reports_with_pictures(monkeypatch, tmp_path):
    def portfolio(year):
        names = ("european-bodily-injury", "european-material-damage")
        fits = {x: br.fit(br.example(x, valuation=year), "chain-ladder", **SHORT) for x in names}
        return br.combine(fits, correlation=0.25)

    old = portfolio(2004)
    br.write_report(old, tmp_path / "fits", br.Assumptions(discount=0.02))
    assert len(list(tmp_path.glob("fits/lines/*/fit.nc"))) == 2
    assert summary(tmp_path / "fits")["total"]["mean"] < old.mean()
    with pytest.raises(br.InputError, match="before combining"):
        br.write_report(br.combine(old.lines), tmp_path, br.Assumptions(discount=0.02))
    moved = br.movement(old, portfolio(2005))
    br.write_report(moved, tmp_path / "moved")
    assert summary(tmp_path / "moved" / "lines" / "old")["total"]["mean"] == old.mean()

    monkeypatch.setattr(document, "_drawn", DRAWN)
    br.write_report(br.combine(old.lines), tmp_path / "reserves")
    movement_report(moved).write_html(tmp_path / "moved.html")
    for page, pictures in (("reserves/report.html", 2), ("moved.html", 3)):
        assert (tmp_path / page).read_text().count("data:image/svg") == pictures


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('name = "motor"', "", "[[lines]] number 1 has no name"),
        ('name = "motor"', 'name = "liability"', "two lines are called liability"),
        ("reinsurance.quota_share", "reinsurance.quota", "line liability: unknown option 'quota'"),
        ("judgement.exclude", "judgment.exclude", "line motor: unknown table or key 'judgment'"),
        ("2020:2", "1999:2", "line motor: "),
        ("dependence.correlation", "dependance.correlation", "did you mean 'dependence'"),
        ('"estimate"', '"estimat"', "[dependence] no correlation file"),
        ('"estimate"', "1.5", "[dependence] not a correlation matrix"),
        ('"estimate"', "true", "[dependence] the correlation must be one number"),
        ("discount = 0.03", "adc_attachment = 5", "applies to one line"),
        ("judgement.exclude", "assumptions.discount = 0.02\n#", "not discounted alike"),
        ("judgement.exclude", 'assumptions.currency = "GBP"\n#', "motor in GBP, liability in EUR"),
        ("judgement.exclude", "data.valuation = 2023\n#", "different valuation dates"),
        ("judgement.exclude", "sampling = 5\n#", "write it as a table"),
    ],
)
def test_a_bad_study_is_refused_before_any_fit(cli, monkeypatch, tmp_path, old, new, message):
    monkeypatch.setattr("bayesres.studies.company.in_workers", None)
    ran = cli("run", study(tmp_path, old, new))
    assert (ran.status, len(ran.err.splitlines())) == (2, 1)
    assert message in ran.err


def test_a_line_with_its_own_model_leaves_the_shared_options_behind(tmp_path):
    path = study(tmp_path, 'model = "chain-ladder"', 'model = {name="gb2", location="linear"}')
    path.write_text(path.read_text() + 'model = "chain-ladder"\n')
    models = [line.model for line in read_company(path).lines.values()]
    assert [model.name for model in models] == ["gb2", "chain-ladder"]


def test_a_line_adds_to_the_shared_filter_and_takes_no_shared_cover(tmp_path):
    path = study(tmp_path, "cumulative = true", "cumulative = true, where.region = 1")
    with pytest.raises(br.InputError, match="unknown column 'region'"):
        read_company(path).lines["motor"].losses()
    with pytest.raises(br.InputError, match="applies to one line"):
        read_company(path, adc_attachment=5)


def test_combine_takes_fits_matrices_and_the_net_basis(cli, year_end, tmp_path):
    lines = [year_end / "lines" / name for name in ("motor", "liability")]

    def combined(*flags):
        return json.loads(cli("combine", *flags, "--margin", "quantile", "--json").out)

    (tmp_path / "named.csv").write_text("line,liability,motor\nliability,1,0.5\nmotor,0.5,1\n")
    (tmp_path / "bare.csv").write_text("1,0.5\n0.5,1\n")
    gross = combined(*lines, "--correlation", 0.5)
    for name in ("named.csv", "bare.csv"):
        assert combined(*lines, "--correlation", tmp_path / name)["total"] == gross["total"]
    net = combined(*lines, "--net", "--correlation", 0.5)
    assert net["by_line"][1]["mean"] == pytest.approx(0.7 * gross["by_line"][1]["mean"])
    assert net["margins"]["quantile"] == gross["reinsurance"]["net"]["margins"]["quantile"]
    assert list(combined(f"a={lines[0]}/fit.nc", lines[1], "--discount", 0)["lines"]) == [
        "a",
        "liability",
    ]
    assert "fit it first" in cli("combine", lines[0], tmp_path / "bare.csv").err
    assert "currencies differ" in cli("combine", *lines, "--currency", "USD").err


def test_a_lines_serious_finding_stands_beside_the_companys_headline(cli, year_end, tmp_path):
    slip = study(tmp_path, "reinsurance.quota_share = 0.3", "assumptions.inflation = 0.9")
    ran = cli("run", slip, "--cores", 1, "--strict", "--out", tmp_path / "slip")
    assert ran.status == 4
    assert "]: liability: " in ran.out
    assert summary(tmp_path / "slip")["findings"][0]["severity"] == "serious"
    lines = (folder / "lines" / "liability" for folder in (year_end, tmp_path / "slip"))
    moved = cli("movement", *lines, "--strict")
    assert (moved.status, "]: new valuation: " in moved.out) == (4, True)
