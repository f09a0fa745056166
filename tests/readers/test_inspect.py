"""``bayesres inspect`` and the reading flags."""

import json
import subprocess
import sys

import numpy as np
import pytest
from readers.styles import PAID, YEARS, long, wide, write


def test_json(cli, tmp_path):
    status, out, err = cli("inspect", write(tmp_path / "a.csv", wide()), "--json")
    facts = json.loads(out)
    assert (status, err, facts["origins"], facts["valuation"]) == (0, "", YEARS, "2020-12-31")
    assert facts["cumulative"] == np.where(np.isnan(PAID), None, PAID).tolist()


def test_the_amounts_and_every_assumption_are_shown(cli, tmp_path):
    path = write(tmp_path / "a.csv", [*wide(blank=0), ["Total", 1, 2]], ";", "utf-16")
    out = cli("inspect", path).out
    for part in "3,150", "17,160", "utf-16", "semicolons", "'Total'", "the future", "cumulative":
        assert part in out


def test_flags_reach_the_reader(cli, tmp_path):
    rows = long(header=["w", "x", "y"], number=lambda x: f"{x / 1000:.3f}".replace(".", ","))
    rows = [[*row, "motor" if at else "line"] for at, row in enumerate(rows)]
    path = write(tmp_path / "a.xlsx", {"Old": wide(), "New": rows})
    flags = "--sheet New --column origin=w --column development=x --column paid=y --decimal ,"
    more = "--where line=motor --incremental --valuation 2016 --json"
    facts = json.loads(cli("inspect", path, *flags.split(), *more.split()).out)
    assert facts["incremental"] == [[0.91, 2.35], [1.04, None]]


def test_many_triangles_and_claims(cli, tmp_path):
    rows = [[name, *row] for name in ("a", "b") for row in long()[1:]]
    path = write(tmp_path / "a.csv", [["line", *long()[0]], *rows, ["b", 20019, 1, 5]])
    status, out, err = cli("inspect", path, "--by", "line")
    assert (status, "1 of 2 triangles" in out, "'20019'" in err) == (0, True, True)
    groups = json.loads(cli("inspect", path, "--by", "line", "--json").out)["triangles"]
    assert [("origins" in x, "error" in x) for x in groups] == [(True, False), (False, True)]
    claims = [["claim_id", "accident_date", "report_date", "close_date"], [1, *["2018-05-05"] * 2]]
    payments = [["claim_id", "payment_date", "amount"], [1, "2019-03-01", 70]]
    files = write(path, claims), "--payments", write(tmp_path / "b.csv", payments)
    facts = json.loads(cli("inspect", *files, "--valuation", "2019-12-31", "--json").out)
    assert facts["cumulative"] == [[0, 70], [0, None]]
    assert "Claims by origin" in cli("inspect", *files).out


@pytest.mark.parametrize(
    ("flags", "problem"),
    [
        (["--valuation", "soon"], "cannot place the valuation"),
        (["--column", "paid"], "write it like --column paid=net"),
        (["--column", "paid=net"], "wide"),
        (["--range", "everything"], "write it like B3:L13"),
        (["--range", "X90:Y99"], "no triangle"),
        (["--sheet", "Paid"], "not a workbook"),
        (["--grain", "week"], "unknown period"),
        (["--decimal", "x"], "decimal"),
        (["--drop-invalid"], "add --payments"),
        (["--payments", "b.csv", "--incremental"], "--incremental is for triangles"),
    ],
)
def test_bad_input_is_one_line(cli, tmp_path, flags, problem):
    status, out, err = cli("inspect", write(tmp_path / "a.csv", wide()), *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert problem in err


def test_inspect_never_loads_pymc():
    code = (
        "import sys; from bayesres.cli.main import app; "
        "app(['inspect', 'israel'], standalone_mode=False); "
        "assert not {'pymc', 'pytensor', 'chainladder'} & set(sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "18 origins" in ran.stdout
