"""Origins and ages in their usual spellings, and the valuation date."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from readers.styles import (
    AGES,
    PAID,
    YEARS,
    assert_paid,
    assert_same,
    long,
    refused,
    says,
    wide,
    write,
)

import bayesres as br

QUARTERS = pd.period_range("2019Q3", periods=6, freq="Q")
MONTHS = pd.period_range("2020-07", periods=6, freq="M")
ANNUAL = pd.period_range("2015", periods=6, freq="Y")


def starts(periods, spelling):
    return list(periods.start_time.strftime(spelling))


def ends(periods, spelling):
    return list(periods.end_time.strftime(spelling))


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize(
    ("origins", "months"),
    [
        *((starts(ANNUAL, x), 12) for x in ("AY %Y", "%Y.0", "%Y-%m-%d", "%d/%m/%Y", "%Y%m%d")),
        *((ends(ANNUAL, x), 12) for x in ("%m/%d/%Y", "%d.%m.%y", "%b-%y", "%Y-%m-%d 00:00:00")),
        ([f"{year:,}" for year in range(2015, 2021)], 12),
        ([(x.date() - dt.date(1899, 12, 30)).days for x in ANNUAL.start_time], 12),
        *((list(QUARTERS.strftime(x)), 3) for x in ("%YQ%q", "Q%q %Y", "%Y-q%q", "%qQ%y", "%Y%q")),
        *((list(QUARTERS.strftime(x)), 3) for x in ("T%q %Y", "%Y.%q")),
        *((ends(QUARTERS, x), 3) for x in ("%b-%y", "%Y%m", "%d %B %Y", "%Y-%m-01")),
        *((starts(QUARTERS, x), 3) for x in ("%d/%m/%Y", "%m/%d/%Y", "%Y-%m")),
        *((starts(MONTHS, x), 1) for x in ("%Y-%m", "%YM%m", "%B %Y", "%m/%Y", "%Y%m")),
        (["juil. 2020", "août 2020", "sept. 2020", "Okt 2020", "nov. 2020", "Dez 2020"], 1),
        ([f"{year}H{half}" for year in (2018, 2019, 2020) for half in (1, 2)], 6),
    ],
)
def test_spellings_of_origins(tmp_path, layout, origins, months):
    header, *rows = layout(origins=origins)
    triangle = br.read_triangle(write(tmp_path / "a.csv", [header, *rows[::-1]]))
    assert_paid(triangle)
    assert (triangle.origin_months, triangle.development_months) == (months, months)
    assert triangle.valuation_date == dt.date(2020, 12, 31)


def test_dates_in_a_workbook_and_two_digit_years(tmp_path):
    rows = wide(origins=list(QUARTERS.start_time.to_pydatetime()))
    assert br.read_triangle(write(tmp_path / "a.xlsx", rows)).origins[0] == "2019Q3"
    rows = wide(origins=["97", "98", "99", "00", "01", "02"])
    assert br.read_triangle(write(tmp_path / "a.csv", rows)).valuation == "2002-12-31"


@pytest.mark.parametrize("spelling", ["{0}/{2:02}", "{0}-{2:02}", "{0}/{1}", "FY{1}", "FY{2:02}"])
@pytest.mark.parametrize("first", [2003, 2015])
def test_fiscal_years(tmp_path, spelling, first):
    origins = [spelling.format(x, x + 1, x - 1999) for x in range(first, first + 6)]
    path = write(tmp_path / "a.csv", wide(origins=origins))
    triangle = br.read_triangle(path)
    assert_paid(triangle)
    assert (triangle.origins, triangle.origin_months) == (tuple(origins), 12)
    for valuation in origins[-2], f"{first + 5}-06-30":
        assert_same(br.read_triangle(path, valuation=valuation), triangle.without_last(1))
    rows = long(origins=origins, ages=lambda i, j: f"{first + i + j + 1}-03-31")
    dated = br.read_triangle(write(path, rows))
    assert_paid(dated)
    assert dated.valuation_date == dt.date(first + 6, 3, 31)


def test_fiscal_years_given_by_their_dates(tmp_path):
    for origins in starts(ANNUAL - 1, "%Y-07-01"), starts(ANNUAL, "30/06/%Y"):
        triangle = br.read_triangle(write(tmp_path / "a.csv", wide(origins=origins)))
        assert (triangle.origins[0], triangle.valuation) == ("2014/15", "2020-06-30")


def test_day_or_month_first_is_asked_for_when_it_cannot_be_told(tmp_path):
    path = write(tmp_path / "a.csv", wide(origins=starts(ANNUAL, "06/04/%Y")))
    refused(path, "row 2, column A", "--day-first or --month-first")
    assert br.read_triangle(path, dayfirst=True).start_month % 12 == 3


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize(
    "ages",
    [
        list(range(6)),
        ["N", *(f"N+{age}" for age in AGES[:-1])],
        [12 * age for age in AGES],
        [12 * age for age in range(6)],
        *([x.format(age) for age in AGES] for x in ("Dev {}", "lag_{}", "X{}", "Year {}", "{}.0")),
        *([x.format(12 * age) for age in AGES] for x in ("{} months", "{}m", "X{}")),
    ],
)
def test_spellings_of_ages(tmp_path, layout, ages):
    triangle = br.read_triangle(write(tmp_path / "a.csv", layout(ages=ages)))
    assert_paid(triangle)
    assert (triangle.development_months, triangle.valuation) == (12, "2020-12-31")


def test_increments_headed_by_spans(tmp_path):
    ages = [f"{12 * age - 12}-{12 * age}" for age in AGES]
    assert_paid(
        br.read_triangle(write(tmp_path / "a.csv", wide(np.diff(PAID, prepend=0), ages=ages)))
    )


@pytest.mark.parametrize(("first", "valuation"), [(6, "2020-06-30"), (15, "2021-03-31")])
def test_ages_that_start_part_way_through_a_year(tmp_path, first, valuation):
    path = write(tmp_path / "a.csv", wide(ages=range(first, first + 72, 12)))
    triangle = br.read_triangle(path)
    assert_paid(triangle)
    assert triangle.valuation == valuation
    assert_same(br.read_triangle(path, valuation=valuation), triangle)


def quarterly(quarters):
    """Four annual origins, seen every quarter for that many quarters from the start."""
    values = np.outer([100.0, 110, 120, 130], np.sqrt(np.arange(1, 17))).round()
    values[np.add.outer(range(0, 16, 4), range(16)) >= quarters] = np.nan
    return values[:, :quarters]


@pytest.mark.parametrize("quarters", [16, 14, 13])
@pytest.mark.parametrize("origins", [YEARS[:4], AGES[:4]])
@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize("blank", [None, 0])
def test_annual_origins_with_quarterly_development(tmp_path, quarters, origins, step, blank):
    ages = range(step, step * quarters + 1, step)
    rows = wide(quarterly(quarters), origins, ages, blank=blank)
    triangle = br.read_triangle(write(tmp_path / "a.csv", rows), cumulative=True)
    assert_paid(triangle, quarterly(quarters))
    assert (triangle.origin_months, triangle.development_months) == (12, 3)
    assert np.array_equal(triangle.future, np.isnan(quarterly(quarters)))


def test_the_step_is_asked_for_when_the_shape_does_not_show_it(tmp_path):
    path = write(tmp_path / "a.csv", wide(quarterly(99), YEARS[:4], range(1, 17)))
    refused(path, "--development-period", valuation=2018)
    triangle = br.read_triangle(path, valuation="2018Q2", development_period="quarter")
    assert_paid(triangle, quarterly(14))


def test_a_short_last_diagonal_is_never_taken_for_a_whole_one(tmp_path):
    def date(row, column):
        return "2020-06-30" if row + column == 5 else f"{2015 + row + column}-12-31"

    for ages in date, lambda i, j: 12 * j + (6 if i + j == 5 else 12):
        path = write(tmp_path / "a.csv", long(ages=ages))
        refused(path, "covers 6 months", "--valuation 2019-12-31")
        triangle = br.read_triangle(path, valuation="2019-12-31", cumulative=True)
        assert_paid(triangle, br.Triangle.from_array(PAID, cumulative=True).at(5).cumulative_values)


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("slip", ["20019", "219", "2091", "1019", "200000019", "2019Q1"])
def test_a_mistyped_year_is_named(tmp_path, layout, slip):
    rows = layout(origins=[*YEARS[:4], slip, "2020"])
    refused(write(tmp_path / "a.csv", rows), f"'{slip}'", "row ")


@pytest.mark.parametrize(
    ("ages", "slip"),
    [(AGES, 5000), (AGES, 2.5), (range(12, 73, 12), 25), (range(12, 73, 12), 2400), (AGES, -1)],
)
def test_a_mistyped_age_is_named(tmp_path, ages, slip):
    rows = long(ages=ages)
    rows[2][1] = slip
    refused(write(tmp_path / "a.csv", rows), f"'{slip}'", "row 3")


def test_a_payment_before_its_origin_is_refused(tmp_path):
    rows = [*long(ages=lambda i, j: 2015 + i + j), [2018, 2017, 5]]
    refused(write(tmp_path / "a.csv", rows), "row 23", "before its origin 2018")


@pytest.mark.parametrize(
    "valuation",
    [
        2018,
        "2018",
        "2018Q4",
        "2018-12",
        "31/12/2018",
        dt.date(2018, 12, 31),
        pd.Timestamp(2019, 1, 1),
    ],
)
def test_spellings_of_the_valuation(tmp_path, valuation):
    path = write(tmp_path / "a.csv", wide())
    assert br.read_triangle(path, valuation=valuation, cumulative=True).valuation == "2018-12-31"


def test_valuations_that_miss_the_diagonals(tmp_path):
    path = write(tmp_path / "a.csv", wide())
    between = br.read_triangle(path, valuation="2020-06-30", cumulative=True)
    assert (between.valuation, says(between, "between two diagonals")) == ("2019-12-31", True)
    assert says(br.read_triangle(path, valuation=2030), "stop before 2030")
    refused(path, "a.csv", "nothing on or before 2010", valuation=2010)
    refused(path, "a.csv", "cannot place the valuation 'soon'", valuation="soon")
    refused(path, "either of two days", valuation="03/04/2019")
    numbered = write(path, wide(origins=AGES))
    assert br.read_triangle(numbered, valuation=4, cumulative=True).shape == (4, 4)
    refused(numbered, "an origin such as 6", valuation=2018)


def test_nothing_after_the_valuation_is_looked_at(tmp_path):
    rows = wide()
    rows[1][6], rows[6][1] = "text", -1e9
    cut = wide(
        br.Triangle.from_array(PAID, cumulative=True).at(5).cumulative_values, YEARS[:5], AGES[:5]
    )
    hidden = br.read_triangle(write(tmp_path / "a.csv", rows), valuation=2019, cumulative=True)
    assert_same(hidden, br.read_triangle(write(tmp_path / "b.csv", cut), cumulative=True))
    # The later ages show that the amounts are cumulative, but a file from that day could not.
    refused(write(tmp_path / "a.csv", wide()), "--cumulative", valuation=2017)
