"""Finding the triangle on a sheet, and telling its columns apart."""

import re

import numpy as np
import pandas as pd
import pytest
from readers.styles import AGES, PAID, STEPS, YEARS, assert_paid, long, refused, says, wide, write

import bayesres as br

nan = np.nan
TOTALS = np.nansum(PAID, axis=0).tolist()
FACTORS = wide((PAID[:-1, 1:] / PAID[:-1, :-1]).round(3), YEARS[:-1], AGES[:-1])
BY_CALENDAR = np.array([np.roll(row, shift) for shift, row in enumerate(PAID)])


def with_columns(rows, **columns):
    added = zip(*([name, *values] for name, values in columns.items()), strict=True)
    return [[*row, *more] for row, more in zip(rows, added, strict=True)]


LAYOUTS = {
    "titles": [["Motor, paid"], ["As at", "31/12/2020"], [], *wide()],
    "two header rows": [["Accident year", "Development year"], *wide(corner=None)],
    "counted header": [[None, *AGES], *wide(ages=[12 * age for age in AGES])],
    "blank corner": wide(corner=None),
    "no corner": [AGES, *wide()[1:]],
    "offset": [[], [], *([None, None, *row] for row in wide())],
    "blank rows": [row for each in wide() for row in (each, [])],
    "blank column": [[*row[:3], None, *row[3:]] for row in wide()],
    "no header": wide()[1:],
    "no header, numbered": wide(origins=AGES)[1:],
    "no origins": [row[1:] for row in wide()],
    "no origins, newest first": [AGES, *(row[1:] for row in wide()[:0:-1])],
    "bare numbers": [row[1:] for row in wide()[1:]],
    "row numbers": [[at - 1 if at else None, *row] for at, row in enumerate(wide())],
    "total row": [*wide(), ["Total", *TOTALS]],
    "unlabelled total": [*wide(), [None, *TOTALS]],
    "total above": [wide()[0], ["Total", *TOTALS], *wide()[1:]],
    "prior years": [wide()[0], ["2014 & prior", *TOTALS], *wide()[1:]],
    "foreign total": [*wide(), ["Yhteensä", *TOTALS]],
    "factor rows": [*wide(), [], ["LDF", 2.4, 1.2, 1.04], ["3-yr avg", 2.3, 1.2], ["Check", 0]],
    "factors below": [*wide(), [], ["Age-to-age factors"], *FACTORS],
    "spans below": [*wide(), [], [None, "12-24", "24-36", "36-48", "48-60"], *FACTORS[1:]],
    "footnote": [*wide(), [], ["Source: claims system, 2021"]],
    "total columns": with_columns(wide(), Total=np.nansum(PAID, 1), Check=[0] * 6, IBNR=AGES),
    "ultimate column": with_columns(wide(), Ultimate=[4000] * 6, Comment=["ok"] * 6),
    "rows in any order": [wide()[at] for at in (0, 4, 1, 6, 2, 5, 3)],
    "newest first": [wide()[0], *wide()[:0:-1]],
    "short rows": [[x for x in row if x is not None] for row in wide()],
    "unused ages": [[*wide()[0], 7, 8], *wide()[1:], ["2021"]],
    "header on each page": [*wide()[:4], wide()[0], *wide()[4:]],
    "transposed": [list(row) for row in zip(*wide(corner="lag"), strict=True)],
    "calendar columns": wide(BY_CALENDAR, ages=YEARS),
    "calendar dates": wide(BY_CALENDAR, ages=[f"31/12/{year}" for year in YEARS]),
    "calendar numbers": wide(BY_CALENDAR, origins=AGES),
    "calendar with zeros": wide(BY_CALENDAR, ages=YEARS, blank=0),
    "calendar transposed": wide(BY_CALENDAR.T, ages=YEARS, corner=None),
    "future zeros": wide(blank=0),
    "future zeros, incremental": wide(STEPS, blank=0),
    "future repeats": wide(np.nancumsum(STEPS, axis=1)),
    "long titles": [["Motor"], [], *long(), [], ["Total", None, 9], ["Printed by finance"]],
    "long shuffled": [long()[0], *long()[:0:-1]],
    "long reordered": [row[::-1] for row in long()],
    "long upper case": long(header=["ORIGIN", " Development ", "Paid (USD)"]),
    "long synonyms": with_columns(long(header=["AccidentYear", "Lag", "CumPaidLoss"]), x=[1] * 21),
    "long German": with_columns(
        long(header=["Anfalljahr", "Abwicklungsjahr", "Betrag"]), x=[1] * 21
    ),
    "long health": long(
        ages=lambda i, j: 2015 + i + j, header=["incurred year", "paid year", "amount"]
    ),
    "numbered rows and paid to date": [
        [at or "No", *row] for at, row in enumerate(with_columns(wide(), Paid=np.nanmax(PAID, 1)))
    ],
    "long unknown names": long(header=["vuosi", "viive", "maksettu"]),
    "long unknown order": [row[::-1] for row in long(header=["a", "b", "c"])],
    "long no header": long()[1:],
    "long no header, numbered": long(origins=AGES)[1:],
    "long calendar": long(ages=lambda i, j: 2015 + i + j, header=["AY", "Calendar year", "Paid"]),
    "long future zeros": long(np.nan_to_num(PAID)),
    "long subtotals": [*long()[:7], ["2015 Total", None, 9], *long()[7:]],
    "long merged origins": [
        [row[0] if row[1] in (1, "development") else None, *row[1:]] for row in long()
    ],
}


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout, name):
    triangle = br.read_triangle(write(tmp_path / name, LAYOUTS[layout]))
    assert_paid(triangle)
    assert triangle.origins in (tuple(YEARS), tuple(map(str, AGES)))


def test_what_is_left_out_is_stated(tmp_path):
    rows = [*LAYOUTS["total columns"], ["Total", *TOTALS]]
    triangle = br.read_triangle(write(tmp_path / "a.csv", rows))
    assert says(triangle, "Row 8 ('Total')")
    assert says(triangle, "'Total', 'Check', 'IBNR'")
    assert says(br.read_triangle(write(tmp_path / "a.csv", wide(blank=0))), "15 cells")


def test_small_amounts_are_not_taken_for_a_header(tmp_path):
    values = np.where(np.isnan(PAID), nan, np.add.outer(range(2, 8), range(6)))
    for rows in wide(values, origins=AGES), wide(values)[1:], long(values, origins=AGES):
        assert_paid(br.read_triangle(write(tmp_path / "a.csv", rows), cumulative=True), values)


@pytest.mark.parametrize(
    ("row", "column", "text", "parts"),
    [
        (3, 0, "20l7", ["row 4, column A", "'20l7'"]),
        (6, 0, "2O20", ["row 7, column A", "'2O20'"]),
        (1, 0, "x", ["row 2, column A", "'x'"]),
        (6, 0, None, ["row 7, column A"]),
        (3, 0, "2016", ["row 4", "repeated from row 3"]),
        (0, 3, "x", ["column D", "'x'"]),
        (0, 6, None, ["column G", "no heading"]),
        (0, 1, "x", ["column B", "'x'"]),
        (0, 4, 3, ["repeated"]),
        (4, 5, 77, ["origin 2018, development 5", "--valuation"]),
    ],
)
def test_a_slip_is_named_not_read_around(tmp_path, row, column, text, parts):
    rows = wide()
    rows[row][column] = text
    refused(write(tmp_path / "a.csv", rows), "a.csv", *parts, cumulative=True)


@pytest.mark.parametrize("layout", ["future zeros", "future zeros, incremental", "future repeats"])
def test_a_slip_in_a_filled_future_does_not_move_the_valuation(tmp_path, layout):
    rows = [list(row) for row in LAYOUTS[layout]]
    rows[5][6] = None
    assert_paid(br.read_triangle(write(tmp_path / "a.csv", rows)))
    rows[5][6] = 777
    path = write(tmp_path / "a.csv", rows)
    refused(path, "origin 2019, development 6", cumulative="incremental" not in layout)


def test_a_stray_age_of_zero_does_not_shift_the_other_ages(tmp_path):
    rows, across = long(), wide()
    rows[3][1] = across[0][4] = 0
    refused(write(tmp_path / "a.csv", rows), "row 4", "only one origin has an age 0")
    refused(write(tmp_path / "a.csv", across), "row 1, column E", "out of order")


def test_a_first_age_under_a_strange_heading_is_not_dropped(tmp_path):
    refused(write(tmp_path / "a.csv", wide(ages=["Current", *AGES[:-1]])), "column B", "'Current'")


def test_totals_without_a_header_are_not_taken_for_an_age(tmp_path):
    refused(write(tmp_path / "a.csv", LAYOUTS["total columns"][1:]), "no triangle")


def test_several_sheets(tmp_path):
    sheets = {"Notes": [["Made by", "finance"]], "Paid": wide(), "Incurred": wide(PAID * 2)}
    path = write(
        tmp_path / "a.xlsx", sheets | {"Premium": [["AY", "EP"], *zip(YEARS, AGES, strict=True)]}
    )
    refused(path, "2 triangles", "--sheet 'Paid'", "--sheet 'Incurred'")
    refused(path, "did you mean 'Paid'", sheet="Pad")
    found = br.read_triangle(
        path, sheet="paid", incurred_sheet="Incurred", exposure_sheet="Premium"
    )
    assert_paid(found)
    np.testing.assert_array_equal(found.incurred_values, PAID * 2)
    assert found.exposure.tolist() == AGES
    del sheets["Incurred"]
    assert_paid(br.read_triangle(write(path, sheets)))


@pytest.mark.parametrize("corner", ["origin", None])
@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("beside", [False, True])
def test_several_triangles_on_a_sheet_are_listed(tmp_path, beside, name, corner):
    one, two = wide(corner=corner), wide(PAID * 2, corner=corner)
    rows = [["Motor"], *one, [], ["Home"], *two]
    if beside:
        rows = [
            ["Motor", *[None] * 7, "Home"],
            *([*a, None, *b] for a, b in zip(one, two, strict=True)),
        ]
    path = write(tmp_path / name, rows)
    first, second = re.findall(r"--range (\S+)", refused(path, "'Motor'", "'Home'"))
    assert_paid(br.read_triangle(path, range=first))
    assert_paid(br.read_triangle(path, range=second), PAID * 2)
    both = br.read_triangle(path, range=first, incurred_range=second)
    np.testing.assert_array_equal(both.incurred_values, PAID * 2)


def test_two_triangles_under_one_header_are_listed(tmp_path):
    path = write(
        tmp_path / "a.csv", [wide()[0], ["Motor"], *wide()[1:], ["Home"], *wide(PAID * 2)[1:]]
    )
    _, second = re.findall(r"--range (\S+)", refused(path, "2 triangles"))
    assert_paid(br.read_triangle(path, range=second), PAID * 2)


def test_columns_are_chosen_by_name(tmp_path):
    frame = pd.DataFrame(long()[1:], columns=["origin", "development", "gross paid"])
    frame["net paid"] = frame["gross paid"] / 2
    refused(frame, "'gross paid' and 'net paid'", "--column paid=NAME")
    assert_paid(br.read_triangle(frame, columns={"paid": "Net Paid"}), PAID / 2)
    refused(frame, "unknown column 'ceded'", columns={"paid": "ceded"})
    refused(frame, "unknown column role", columns={"payd": "net paid"})
    frame.columns = ["w", "x", "y", "z"]
    refused(frame, "--column")
    assert_paid(br.read_triangle(frame, columns={"origin": "w", "development": "x", "paid": "y"}))


def test_the_schedule_p_header(tmp_path):
    names = "GRCODE AccidentYear DevelopmentYear DevelopmentLag IncurLoss CumPaidLoss EarnedPremNet"
    rows = [
        [7, year, int(year) + lag - 1, lag, 2 * paid, paid, 5000] for year, lag, paid in long()[1:]
    ]
    triangle = br.read_triangle(write(tmp_path / "a.csv", [names.split(), *rows]))
    assert_paid(triangle)
    np.testing.assert_array_equal(triangle.incurred_values, PAID * 2)
    assert triangle.exposure.tolist() == [5000] * 6


@pytest.mark.parametrize("layout", [wide, long])
def test_many_triangles_in_one_file(tmp_path, layout):
    groups = {"motor": PAID, "home": PAID * 2, "marine": PAID * 0, "bad": PAID}
    rows = [[name, *row] for name, values in groups.items() for row in layout(values)[1:]]
    rows[-1][-1 if layout is long else 2] = "oops"
    path = write(tmp_path / "a.csv", [["line", *layout()[0]], *rows])
    refused(path, "--by line", "--where 'line=motor'")
    found = br.read_triangles(path, by=["line"])
    assert list(found) == [(name,) for name in groups]
    assert "'oops' is not a number" in str(found.pop(("bad",)))
    for (name,), triangle in found.items():
        assert_paid(triangle, groups[name])
    assert_paid(br.read_triangle(path, where={"line": "home"}), PAID * 2)
    refused(path, "no row has line 'boat'", where={"line": "boat"})
    refused(path, "unknown column 'class'", reader=br.read_triangles, by=["class"])
