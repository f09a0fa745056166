"""Headed tables, yield curves and indices."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from readers.styles import refused, write

import bayesres as br
from bayesres.readers.curves import read_index
from bayesres.readers.tables import read_table

ROWS = [
    ["Claim ID", "Loss Date", "Amount (EUR)"],
    ["007", "01/02/2019", "1.234,50"],
    ["8", "13/02/2019", "(12,5)"],
    ["9", "-", None],
]


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.xlsx"])
def test_a_table_among_titles_and_totals(tmp_path, name):
    rows = [["Payments"], ["Run on", "5 May"], [], *ROWS[:2], [], *ROWS[2:], ["Total", None, 1]]
    table = read_table(write(tmp_path / name, rows, ";"))
    assert table.columns == tuple(ROWS[0])
    assert table.row_numbers.tolist() == [5, 7, 8]
    assert table.text(table.find("id", "claim_id")).tolist() == ["007", "8", "9"]
    assert table.find("coverage") is None
    np.testing.assert_array_equal(table.numbers(table.find("amount")), [1234.5, -12.5, np.nan])
    assert table.dates("Loss Date").astype(str).tolist() == ["2019-02-01", "2019-02-13", "NaT"]
    assert "Dates have the day first." in table.notes


def test_large_files_are_split_as_small_ones_are(tmp_path):
    body = [[f"c{at}", f"a, {at}", at / 4] for at in range(15_000)]
    for extra in [], [[]], [["x", "two\nlines", 1]]:
        table = read_table(write(tmp_path / "a.csv", [["id", "note", "amount"], *extra, *body]))
        assert table.text("note").tolist()[-len(body) :] == [row[1] for row in body]
        assert table.row_numbers[-1] == (tmp_path / "a.csv").read_text().count("\n")


@given(
    st.lists(st.dates(dt.date(1955, 1, 1), dt.date(2049, 12, 31)), max_size=10),
    st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y 13:05", "%d-%b-%y", "%B %d, %Y", "%Y%m%d"]
    ),
)
def test_dates_in_any_spelling(days, spelling):
    days = [*days, dt.date(2019, 12, 31)]
    serials = [(day - dt.date(1899, 12, 30)).days for day in days]
    stamps = pd.to_datetime(days).tz_localize("Etc/GMT-11")
    written = [day.strftime(spelling) for day in days]
    table = read_table(pd.DataFrame({"a": written, "b": serials, "c": stamps, "d": days}))
    for column in table.columns:
        assert table.dates(column).tolist() == days


def test_the_order_of_day_and_month_is_decided_for_a_whole_column():
    def dates(**columns):
        return read_table(pd.DataFrame(columns)).dates("a").astype(str).tolist()

    assert dates(a=["01/02/2019", "02/13/2019"]) == ["2019-01-02", "2019-02-13"]
    assert dates(a=["01/02/2019"], b=["25/12/2019"]) == ["2019-02-01"]
    with pytest.raises(br.InputError, match=r"row 1, column 'a'.*--day-first"):
        dates(a=["01/02/2019", "03/03/2019"])
    with pytest.raises(br.InputError, match=r"row 3.*'02/13/2019' is not a date with the day"):
        dates(a=["13/02/2019", "14/02/2019", "02/13/2019"])
    for slip in "20019-01-01", "2019-02-30", "0219-01-01", "soon", "12":
        with pytest.raises(br.InputError, match=f"row 2.*'{slip}' is not a date"):
            dates(a=["2019-01-01", slip])


def test_tables_that_cannot_be_trusted(tmp_path):
    path = tmp_path / "a.csv"
    refused(write(path, [["a", "b"], [1, 2], [1, 2, 345], [3, 4]]), "row 3", reader=read_table)
    refused(write(path, [["a", "a"], [1, 2]]), "two columns are named 'a'", reader=read_table)
    book = write(tmp_path / "a.xlsx", {"Claims": ROWS, "Payments": ROWS[:2]})
    refused(book, "'Claims', 'Payments'", "--sheet", reader=read_table)
    assert len(read_table(book, sheet="Payments")) == 1


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize(
    "rows",
    [
        [["term", "rate"], [0.5, -0.001], [1, 0.02], [10, 0.03]],
        [["Spot", "Maturity"], ["3%", "10Y"], ["-0,1 %", "6M"], ["2%", "1 year"]],
        [["Curve at year end"], ["Months", "Yield (%)"], [6, -0.1], [12, 2], [120, 3]],
        [[0.5, "-0.1%"], [1, "2%"], [10, "3%"]],
    ],
)
def test_yield_curves(tmp_path, name, rows):
    curve = br.read_yield_curve(write(tmp_path / name, rows, ";"))
    assert curve.to_dict() == pytest.approx({0.5: -0.001, 1: 0.02, 10: 0.03})
    pd.testing.assert_series_equal(br.read_yield_curve(curve), curve)


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ([[1, 3.0], [2, 3.1]], "row 2, column 'rate': '3.0' may be a fraction or a percentage"),
        ([[1, "3%"], [2, 0.1]], "row 3"),
        ([[1, 0.03], [1, 0.04]], "repeated"),
        ([[1, 0.03], [2, None]], "not a number"),
        ([[-1, 0.03]], "not a term"),
        ([], "at least one row"),
    ],
)
def test_curves_in_doubt(tmp_path, rows, problem):
    path = write(tmp_path / "a.csv", [["term", "rate"], *rows])
    refused(path, "a.csv", problem, reader=br.read_yield_curve)


def test_an_index(tmp_path):
    path = write(
        tmp_path / "a.csv", [["Quarter", "CPI"], ["2019Q4", "100"], ["2020Q1", "101,5"]], ";"
    )
    assert read_index(path).to_dict() == {"2019Q4": 100, "2020Q1": 101.5}
    refused(write(path, [["year", "index"], [2019, 0]]), "row 2", "positive", reader=read_index)
