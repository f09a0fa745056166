"""Blanks, case reserves and error values in triangles, and refusals that ask everything at once."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from readers.styles import AGES, PAID, STEPS, assert_paid, long, refused, says, wide, write

import bayesres as br

nan = np.nan
SPARSE = np.where(STEPS == 0, 5, STEPS)
SPARSE[[0, 1, 0], [2, 3, 4]] = 0
GAPS = np.where(SPARSE == 0, nan, SPARSE)


def test_one_refusal_lists_every_question_and_ends_with_a_command_that_works(cli, tmp_path):
    days = ["02/03/2018", "02/03/2019", "02/03/2020"]
    rows = long(PAID[3:, :3], days, number=lambda x: f"{x / 1000 + 1:.3f}")
    rows = [["origin", "lag", "gross paid", "net paid"], *([*x, x[2]] for x in rows[1:])]
    status, _, err = cli("inspect", write(tmp_path / "my file.csv", rows, ";"))
    assert (status, err.count("\n")) == (2, 1)
    for part in "4 things", "--column paid=", "--decimal", "--day-first", "--cumulative":
        assert part in err
    assert cli(*shlex.split(err.rpartition(": bayesres ")[2])).status == 0


def test_every_bad_cell_is_listed(tmp_path):
    rows = wide()
    rows[1][2], rows[3][3] = "tbc", "see note"
    path = write(tmp_path / "a.csv", rows)
    assert "reads it" not in refused(path, "row 2, column C", "row 4, column D")


def test_claims_and_payments_on_two_sheets(cli, tmp_path):
    claims = [["claim_id", "accident_date", "report_date", "status"], [1, *["2018-05-05"] * 2, "O"]]
    payments = [["claim_id", "payment_date", "amount"], [1, "2019-03-01", 70]]
    err = cli("inspect", write(tmp_path / "a.xlsx", {"P": payments, "C": claims})).err
    assert err.endswith("--sheet C --payments-sheet P\n")


def test_rows_absent_from_a_list_of_increments_are_zeros(tmp_path):
    path = write(tmp_path / "a.csv", long(GAPS))
    assert_paid(br.read_triangle(path, cumulative=False), SPARSE.cumsum(axis=1))
    unknown = br.read_triangle(path, cumulative=False, blanks="missing")
    np.testing.assert_array_equal(unknown.incremental_values, GAPS)


def test_an_absent_last_age_is_a_zero_too(tmp_path):
    path = write(tmp_path / "a.csv", long(np.where(np.arange(6) == 5, nan, GAPS)))
    assert br.read_triangle(path, cumulative=False).incremental_values[0, 5] == 0


def test_history_that_was_never_recorded_is_not_zero(tmp_path):
    late = np.where(np.add.outer(range(6), range(6)) < 2, nan, SPARSE + 1)
    triangle = br.read_triangle(write(tmp_path / "a.csv", long(late)), cumulative=False)
    np.testing.assert_array_equal(triangle.incremental_values, late)
    absent = [row for row in long(SPARSE + 1) if row[0] != "2016"]
    refused(write(tmp_path / "a.csv", absent), "--blanks zero", cumulative=False)


def test_blanks_in_a_wide_table_of_increments(tmp_path):
    path, zeros = tmp_path / "a.csv", SPARSE.cumsum(axis=1)
    refused(write(path, wide(GAPS)), "origin 2015, development 3", "--blanks", cumulative=False)
    assert_paid(br.read_triangle(path, cumulative=False, blanks="zero"), zeros)
    pivot = [["Sum of Paid", "Column Labels"], *wide(GAPS, corner="Row Labels")]
    accounts = wide(SPARSE, number=lambda x: int(x) or "-")
    for rows in pivot, accounts:
        assert_paid(br.read_triangle(write(path, rows), cumulative=False), zeros)


def test_blanks_in_a_cumulative_triangle_are_zeros_only_on_request(tmp_path):
    values, expected = PAID.copy(), PAID.copy()
    values[1, 0] = values[0, 3] = nan
    expected[1, 0], expected[0, 3] = 0, PAID[0, 2]
    path = write(tmp_path / "a.csv", wide(values))
    assert_paid(br.read_triangle(path), values)
    assert_paid(br.read_triangle(path, blanks="zero"), expected)


def test_paid_plus_outstanding_is_incurred(tmp_path):
    reserves, past = PAID * 0 + [4000, 1500, 500, 200, 50, 0], ~np.isnan(PAID)
    frame = pd.DataFrame(long()[1:], columns=long()[0])
    book = write(tmp_path / "a.xlsx", {"Paid": wide(), "Outstanding": wide(reserves)})
    for source, options in (
        (frame.assign(case_reserves=reserves[past]), {}),
        (frame.assign(paid=STEPS[past], OS=np.diff(reserves, prepend=0)[past]), {}),
        (
            frame.drop(columns="paid").assign(incurred=(PAID + reserves)[past], os=reserves[past]),
            {},
        ),
        (book, {"sheet": "Paid", "incurred_sheet": "Outstanding"}),
    ):
        triangle = br.read_triangle(source, **options)
        assert_paid(triangle)
        np.testing.assert_array_equal(triangle.incurred_values, PAID + reserves)
    assert br.read_triangle(frame.assign(ibnr_reserve=1)).incurred is None


def test_what_the_amounts_and_origins_are(tmp_path):
    triangle = br.read_triangle(
        write(tmp_path / "a.csv", long(header=["UW year", "lag", "incurred"]))
    )
    assert (triangle.measure, triangle.origin_basis) == ("incurred", "underwriting")
    assert br.read_triangle(write(tmp_path / "incurred.csv", wide())).measure == "incurred"
    triangle = br.read_triangle(write(tmp_path / "a.csv", wide()))
    assert (triangle.measure, triangle.origin_basis) == ("paid", "accident")


def test_expenses_do_not_rival_the_losses_and_columns_can_be_added():
    frame = pd.DataFrame(long()[1:], columns=["origin", "lag", "Paid loss"])
    frame["Paid ALAE"] = frame["Paid loss"] / 10
    assert says(br.read_triangle(frame), "Not used: the columns 'Paid ALAE'")
    assert_paid(br.read_triangle(frame, columns={"paid": "Paid loss+Paid ALAE"}), 1.1 * PAID)


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#WERT!", "#¡VALOR!", "Err:502"])
def test_error_values_are_blanks_only_in_the_future(tmp_path, error):
    rows = wide(blank=error)
    assert_paid(br.read_triangle(write(tmp_path / "a.csv", rows)))
    for row, column in (2, 2), (6, 1), (4, 3):
        damaged = [list(x) for x in rows]
        damaged[row][column] = error
        refused(write(tmp_path / "a.csv", damaged), f"row {row + 1}", error)


@pytest.mark.parametrize("first", [[0] * 6, [1, 2, 2, 3, 1, 2], [3, 5, 4, 6, 8, 7]])
def test_a_small_first_age_is_not_taken_for_origins(tmp_path, first):
    values = np.column_stack([first, PAID[:, 1:]])
    rows = [row[1:] for row in wide(values, ages=[f"Lapses M{age}" for age in AGES])]
    for start in 0, 1:
        path = write(tmp_path / "a.csv", rows[start:])
        assert_paid(br.read_triangle(path, cumulative=True), values)


def test_an_xls_workbook():
    triangle = br.read_triangle(Path(__file__).parent / "cases" / "paid.xls")
    assert_paid(triangle)
    assert triangle.valuation == "2020-12-31"
    assert says(triangle, "B3:H9 of sheet 'Paid'")
