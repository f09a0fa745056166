"""Made-up files of the kinds that public files and bug reports show."""

import json
import shlex
import tracemalloc
from pathlib import Path

import chainladder as cl
import numpy as np
import pandas as pd
import pytest
from readers.styles import assert_paid, refused, says

import bayesres as br
from bayesres.readers.curves import read_index

CASES = Path(__file__).parent / "cases"
EXPECTED = {case["file"]: case for case in json.loads((CASES / "expected.json").read_text())}


@pytest.fixture(autouse=True)
def _in_the_folder(monkeypatch):
    monkeypatch.chdir(CASES)


def converted(file, **options):
    frame = pd.read_csv(file, dtype={"origin": str, "valuation": str})
    return br.read_triangle(cl.Triangle(frame, "origin", "valuation", "paid", **options))


@pytest.mark.parametrize("file", EXPECTED)
def test_files(cli, file):
    status, out, err = cli("inspect", file, *EXPECTED[file]["flags"].split(), "--json")
    assert (status, err) == (0, "")
    assert json.loads(out)["cumulative"] == EXPECTED[file]["expected_cumulative"]


def test_year_and_month_give_quarters():
    origins = br.read_triangle("year-and-month-in-two-columns-a.csv").origins
    assert (origins[0], origins[-1]) == ("2022Q1", "2023Q4")


def test_every_triangle_is_listed():
    refused("list-of-triangles-cut-short-a.xlsx", "14 triangles", "'Line M'", "'Line N'")


def test_incurred_in_another_unit_is_noted():
    assert says(br.read_triangle("incurred-in-another-unit-a.csv"), "about 1,000 times paid")


def test_unknown_cells_of_a_chainladder_triangle_stay_missing():
    file = "chainladder-unknown-as-zero-a.csv"
    expected = np.array(EXPECTED[file]["expected_cumulative"], dtype=float)
    assert_paid(converted(file, cumulative=True), expected)


def test_a_chainladder_label_is_checked():
    found = converted("chainladder-declared-cumulative-unchecked-a.csv", cumulative=True)
    assert says(found, "They look incremental: check this")


def test_a_claim_level_object_is_summed_before_it_is_made_dense():
    rng = np.random.default_rng(0)
    months = pd.period_range("2004-01", "2023-12", freq="M").astype(str)
    origin = np.append(rng.integers(0, 240, 600), [0, 239])
    paid_in = np.minimum(origin + rng.integers(0, 30, len(origin)), 239)
    frame = pd.DataFrame({"origin": months[origin], "valuation": months[paid_in], "paid": 10.0})
    frame = frame.assign(ref=range(len(frame)), line=np.where(origin % 2, "a", "b"))
    theirs = cl.Triangle(frame, "origin", "valuation", "paid", ["ref", "line"], cumulative=False)
    tracemalloc.start()
    triangle = br.read_triangle(theirs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 602 * 240 * 240 * 8 / 4
    np.testing.assert_array_equal(triangle.paid_to_date, 10 * np.bincount(origin))
    lines = br.read_triangles(theirs, "line")
    assert lines["a",].paid_to_date.sum() == 10 * (origin % 2).sum()


@pytest.mark.parametrize("file", ["cents.csv", "cents_3x3.csv"])
def test_amounts_with_cents_are_not_dates(file):
    assert_paid(br.read_triangle(file, cumulative=True), pd.read_csv(file, index_col=0).to_numpy())


def test_units_of_curves_and_indices():
    assert br.read_yield_curve("curve_monate.csv").equals(br.read_yield_curve("curve_months.csv"))
    levels = read_index("inflation_levels.csv")
    np.testing.assert_allclose(read_index("inflation_rates.csv"), levels, atol=0.006)


@pytest.mark.parametrize(
    ("claims", "payments"),
    [
        ("claims_2099.csv", "payments.csv"),
        ("claims_9999.csv", "payments.csv"),
        ("claims.csv", "payments_reserve_rows.csv"),
    ],
)
def test_the_same_claims_written_differently(claims, payments):
    found, plain = br.read_claims(claims, payments), br.read_claims("claims.csv", "payments.csv")
    assert found.valuation == np.datetime64("2023-12-31")
    assert found.table.equals(plain.table)
    assert found.payments.equals(plain.payments)


def test_recoveries_are_deducted():
    totals = pd.read_csv("payments_recovery.csv").groupby("type")["amount"].sum()
    paid = br.read_claims("claims.csv", "payments_recovery.csv").paid.sum()
    assert paid == pytest.approx(totals["indemnity"] + totals["expense"] - totals["recovery"])


def test_one_stray_date_does_not_move_the_valuation(cli):
    status, _, err = cli("inspect", "claims.csv", "--payments", "payments_postdated.csv")
    assert status == 2
    assert err.endswith("--valuation 2023-12-31\n")
    assert cli(*shlex.split(err.rpartition(": bayesres ")[2])).status == 0


def test_ids_and_types_are_matched_as_people_match_them():
    found = br.read_claims("claims_ids_point.csv", "payments_for_ids.csv")
    assert found.paid.sum() == pytest.approx(pd.read_csv("payments_for_ids.csv")["amount"].sum())
    types = br.read_claims("claims_ids_point.csv", "payments_type_case.csv").payments["type"]
    assert set(types) == {"indemnity", "expense"}
