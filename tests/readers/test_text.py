"""Formats, encodings, separators and ways of writing numbers."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from readers.styles import AGES, PAID, STEPS, YEARS, assert_paid, long, refused, says, wide, write

import bayesres as br


def german(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize("rows", [wide(), long()], ids=["wide", "long"])
@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.csv.gz", "a.xlsx", "a.parquet", "a"])
def test_formats(tmp_path, name, rows):
    path = tmp_path / name
    if name.endswith("parquet"):
        pd.DataFrame(rows[1:], columns=list(map(str, rows[0]))).to_parquet(path)
    else:
        write(path, rows, "\t" if name.endswith("tsv") else ",")
    triangle = br.read_triangle(path)
    assert_paid(triangle)
    assert triangle.origins == tuple(YEARS)


FRAME = pd.DataFrame(PAID, index=range(2015, 2021), columns=AGES)
LONG = pd.DataFrame(long()[1:], columns=long()[0])


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.reset_index(),
        FRAME.iloc[::-1, ::-1],
        FRAME.set_axis(pd.period_range("2015", periods=6, freq="Y")),
        FRAME.set_axis(pd.date_range("2015", periods=6, freq="YS")),
        FRAME.astype("Int64"),
        pd.DataFrame(PAID),
        pd.DataFrame(wide()),
        pd.DataFrame(wide()[1:]),
        LONG,
        LONG.sample(frac=1, random_state=1),
        LONG.set_axis(range(1, len(LONG) + 1)),
        LONG.set_axis(range(1990, 1990 + len(LONG))),
        LONG.set_index(["origin", "development"]),
        LONG.set_index(["origin", "development"])["paid"],
        LONG.pivot_table(index="origin", columns="development", values=["paid"]),
        LONG.astype({"origin": "category", "development": float}),
        LONG.assign(paid=[Decimal(x) for x in LONG["paid"]]),
    ],
)
def test_data_frames(frame):
    before = frame.copy()
    assert_paid(br.read_triangle(frame))
    assert frame.equals(before)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    rows = [[*row, "x"] for row in long(header=["Année de survenance", "Développement", "Payé"])]
    triangle = br.read_triangle(write(tmp_path / "a.csv", rows, ";", encoding, line_end))
    assert_paid(triangle)
    assert says(triangle, "'Payé'")


def test_a_code_page_is_stated_and_can_be_chosen(tmp_path):
    path = write(tmp_path / "a.csv", long(header=["Год", "Развитие", "Выплаты"]), ";", "cp1251")
    assert says(br.read_triangle(path), "not UTF-8")
    assert says(br.read_triangle(path, encoding="cp1251"), "'Выплаты'")
    refused(path, "not valid utf-8", encoding="utf-8")
    refused(path, "unknown encoding", encoding="morse")


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " , ", ",\t", "\t\xa0"])
def test_separators_and_padding(tmp_path, separator):
    path = tmp_path / "a.txt"
    path.write_text("\n".join(separator.join(map(str, row)) for row in wide(blank="")), "utf-8")
    assert_paid(br.read_triangle(path))


@pytest.mark.parametrize(
    ("separator", "number"),
    [
        (",", "{:,.2f}".format),
        (",", "${:,.2f}".format),
        (",", "{:.6E}".format),
        (",", lambda x: f" £ ({-x:,.2f})" if x < 0 else f" £ {x:,.2f} "),
        (",", lambda x: f"({-x:,.2f})" if x < 0 else f"{x:,.2f}"),
        (",", lambda x: f"{-x:.2f}-" if x < 0 else f"USD {x:.2f}"),
        (",", lambda x: f"{x:.2f}".replace("-", "\u2212")),
        (",", german),
        (";", german),
        (";", lambda x: german(x) + " €"),
        (";", lambda x: german(x).replace(".", "\u202f")),
        (";", lambda x: f"{x:,.2f}".replace(",", "'")),
        ("\t", lambda x: f"{x:g}".replace(".", ",")),
    ],
)
def test_ways_of_writing_amounts(tmp_path, separator, number):
    path = write(tmp_path / "a.csv", wide(STEPS * 1.25, number=number), separator)
    assert_paid(br.read_triangle(path), PAID * 1.25)


@pytest.mark.parametrize(("separator", "mark"), [(",", ","), (";", "."), ("\t", ","), ("\t", ".")])
def test_thousands_without_decimals(tmp_path, separator, mark):
    rows = wide(number=lambda x: f"{x:,.0f}".replace(",", mark))
    assert_paid(br.read_triangle(write(tmp_path / "a.csv", rows, separator)))


def test_thousands_typed_as_text_in_a_workbook(tmp_path):
    rows = wide(number=lambda x: x if x < 1000 else f"{x / 1000:.3f}")
    assert_paid(br.read_triangle(write(tmp_path / "a.xlsx", rows)))


@pytest.mark.parametrize("mark", [".", ","])
def test_a_mark_that_could_be_either_is_asked_for(tmp_path, mark):
    rows = wide(PAID + 1000, number=lambda x: f"{x:,.0f}".replace(",", mark))
    path = write(tmp_path / "a.csv", rows, ";")
    refused(path, "a.csv, row 2, column B", "--decimal")
    assert_paid(br.read_triangle(path, decimal=mark), (PAID + 1000) / 1000)
    assert_paid(br.read_triangle(path, decimal=",."[mark == ","]), PAID + 1000)


def test_three_decimals_are_decimals_in_a_plain_file(tmp_path):
    path = write(tmp_path / "a.csv", wide(PAID + 1000, number=lambda x: f"{x / 1000:.3f}"))
    assert_paid(br.read_triangle(path), (PAID + 1000) / 1000)


def test_one_slip_does_not_change_the_mark_of_the_whole_file(tmp_path):
    rows = wide(number="{:,.0f}".format)
    rows[2][2] = "2,61"
    refused(write(tmp_path / "a.csv", rows), "row 3, column C", "'2,61'")


@pytest.mark.parametrize("blank", ["-", "\u2013", " $ - ", "NA", "n/a", "#N/A", "NaN", "null", "."])
def test_blanks(tmp_path, blank):
    assert_paid(br.read_triangle(write(tmp_path / "a.csv", wide(blank=blank))))


@pytest.mark.parametrize("text", ["abc", "12O", "#DIV/0!", "inf", "1e999", "5%", "1.2.3", "1_000"])
@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_text_in_a_cell_is_named(tmp_path, name, text):
    rows = wide()
    rows[3][2] = text
    refused(write(tmp_path / name, rows), name, "row 4, column C", repr(text))


def test_two_currencies_are_refused(tmp_path):
    rows = wide(number="${:.0f}".format)
    rows[2][1] = "€1040"
    refused(write(tmp_path / "a.csv", rows), "row 3, column B", "one currency")


def test_unquoted_thousands_are_not_read_as_two_cells(tmp_path):
    path = tmp_path / "a.csv"
    for rows in wide(number="{:,.0f}".format, blank=""), long(number="{:,.0f}".format):
        path.write_text("\n".join(",".join(map(str, row)) for row in rows))
        refused(path, "a.csv, row", cumulative=True)


def test_a_formula_without_a_result_is_not_a_blank(tmp_path):
    rows = [*wide(), ["Total", "=SUM(B2:B7)", "=SUM(C2:C7)"]]
    assert_paid(br.read_triangle(write(tmp_path / "a.xlsx", rows)))
    rows[1][2] = "=B2+1440"
    refused(write(tmp_path / "a.xlsx", rows), "row 2, column C", "no saved result")


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "is empty"),
        (b"\n \n,,\n", "no triangle"),
        (b"origin,development,paid\n", "no rows"),
        (b'origin,1,2\n2019,"5,6\n2020,7\n', "row 2: a quotation mark"),
        (bytes(range(256)), "not a text file"),
        (b"\x1f\x8b\x08\x00\x00", "gzip file is damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (b"claim_id,payment_date,amount\n1,2019-01-01,5\n", "--payments"),
    ],
)
def test_files_that_hold_no_triangle(tmp_path, content, problem):
    (tmp_path / "a.csv").write_bytes(content)
    refused(tmp_path / "a.csv", "a.csv", problem)


def test_things_that_are_no_file(tmp_path):
    refused(tmp_path / "absent.csv", "absent.csv", "check the path")
    refused(tmp_path, "check the path")
    refused(np.ones((2, 2)), "a path or a DataFrame")
    refused(FRAME, "unknown option 'sheets'", sheets="a")
