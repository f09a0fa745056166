"""Zeros, gaps, incurred and exposure, and telling cumulative from incremental."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from readers.styles import (
    AGES,
    PAID,
    STEPS,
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
from bayesres.readers.cumulation import looks_cumulative
from bayesres.readers.examples import example_path

nan = np.nan


def changed(values, where, value):
    values = values.copy()
    values[where] = np.where(np.isnan(values[where]), nan, value)
    return values


@pytest.mark.parametrize("blank", [None, 0])
@pytest.mark.parametrize("row", [0, 2, 5])
@pytest.mark.parametrize("values", [PAID, STEPS], ids=["cumulative", "incremental"])
def test_an_origin_with_no_losses_stays_zero(tmp_path, values, row, blank):
    path = write(tmp_path / "a.csv", wide(changed(values, row, 0), blank=blank))
    assert_paid(br.read_triangle(path, cumulative=values is PAID), changed(PAID, row, 0))


@pytest.mark.parametrize("layout", [wide, long])
def test_an_absent_origin_stays_missing(tmp_path, layout):
    rows = [row for row in layout() if row[0] != "2017"]
    triangle = br.read_triangle(write(tmp_path / "a.csv", rows))
    assert_paid(triangle, changed(PAID, 2, nan))
    assert triangle.origins == tuple(YEARS)
    assert says(triangle, "stay missing: 2017")


@pytest.mark.parametrize("layout", [wide, long])
def test_a_cumulative_amount_after_a_gap_is_not_an_increment(tmp_path, layout):
    gaps = changed(changed(PAID, np.s_[0, :2], nan), np.s_[1, 2], nan)
    triangle = br.read_triangle(write(tmp_path / "a.csv", layout(gaps)), cumulative=True)
    assert_paid(triangle, gaps)
    np.testing.assert_array_equal(triangle.incremental_values[0], [nan, nan, nan, 140, 30, 0])
    np.testing.assert_array_equal(triangle.incremental_values[1], [1040, 1570, nan, nan, -10, nan])
    assert says(triangle, "stay missing: 3, the first at origin 2015, development 1")


@pytest.mark.parametrize("ages", [AGES[1:], range(24, 73, 12)])
def test_a_first_column_that_is_absent_stays_missing(tmp_path, ages):
    path = write(tmp_path / "a.csv", wide(PAID[:5, 1:], YEARS[:5], ages))
    triangle = br.read_triangle(path, cumulative=True)
    assert np.isnan(triangle.incremental_values[:, :2]).all()
    assert triangle.valuation == "2020-12-31"


def test_a_missing_increment_leaves_the_running_total_unknown(tmp_path):
    path = write(tmp_path / "a.csv", wide(changed(STEPS, np.s_[1, 1], nan), blank="-"))
    triangle = br.read_triangle(path)
    np.testing.assert_array_equal(triangle.cumulative_values[1], [1040, *[nan] * 5])
    assert triangle.incremental_values[1, 2] == 690


@pytest.mark.parametrize("blank", [None, 0])
@pytest.mark.parametrize("cumulative", [True, False])
def test_columns_that_have_stopped_moving_stay_in_the_past(tmp_path, cumulative, blank):
    steps = changed(STEPS, np.s_[:, 2:], 0)
    rows = wide(steps.cumsum(axis=1) if cumulative else steps, blank=blank)
    assert_paid(br.read_triangle(write(tmp_path / "a.csv", rows)), steps.cumsum(axis=1))


def test_a_complete_square_keeps_its_closing_zeros(tmp_path):
    steps = np.tile([900.0, 500, 100, 0, 0, 0], (6, 1))
    triangle = br.read_triangle(write(tmp_path / "a.csv", wide(steps)))
    assert not triangle.future.any()
    assert says(triangle, "--valuation 2020")


@pytest.mark.parametrize("shape", [(6, 3), (3, 6), (1, 6), (6, 2), (2, 2), (6, 1), (1, 1)])
@pytest.mark.parametrize("layout", [wide, long])
def test_more_origins_than_ages_or_fewer(tmp_path, layout, shape):
    values = PAID[: shape[0], : shape[1]]
    path = write(tmp_path / "a.csv", layout(values, YEARS[: shape[0]], AGES[: shape[1]]))
    assert_paid(br.read_triangle(path, cumulative=True), values)


def test_words_settle_what_the_numbers_cannot(tmp_path):
    small = wide(PAID[3:, :3], YEARS[3:], AGES[:3])
    refused(write(tmp_path / "a.csv", small), "a.csv", "--cumulative or --incremental")
    assert_paid(br.read_triangle(write(tmp_path / "paid_cum.csv", small)), PAID[3:, :3])
    for path, where in (
        (write(tmp_path / "PaidIncremental.csv", small), "the file's name"),
        (write(tmp_path / "a.csv", [["Paid, non-cumulative"], *small]), "the title"),
        (write(tmp_path / "a.xlsx", {"Décumulé": small}), "the sheet's name"),
    ):
        triangle = br.read_triangle(path)
        assert_paid(triangle, PAID[3:, :3].cumsum(axis=1))
        assert says(triangle, where)


@pytest.mark.parametrize("cumulative", [None, True, False])
def test_a_file_with_both_columns_gives_the_same_triangle_under_any_flag(cumulative):
    frame = pd.DataFrame(long()[1:], columns=["origin", "development", "cumulative"])
    frame["incremental"] = STEPS[~np.isnan(STEPS)]
    assert_paid(br.read_triangle(frame, cumulative=cumulative))


def test_words_that_the_numbers_contradict_are_not_believed(tmp_path):
    path = write(tmp_path / "incremental.csv", wide())
    refused(path, "says incremental but the numbers look cumulative")
    assert says(br.read_triangle(path, cumulative=False), "They look cumulative")


def test_the_guess_is_never_wrong_on_real_insurers(shared_data):
    guesses = Counter()
    for name in "regular", "sparse":
        path = shared_data / "triangles" / f"cas_1998_2007_{name}.csv.gz"
        for square in br.read_triangles(path, by=["line", "group"]).values():
            assert not square.future.any()
            for year in 2002, 2004, 2007:
                cut = square.at(year)
                assert looks_cumulative([cut.cumulative_values]) is not False
                assert looks_cumulative([cut.incremental_values]) is not True
            guesses[name, looks_cumulative([cut.cumulative_values])] += 1
            guesses[name, looks_cumulative([cut.incremental_values])] += 1
    assert guesses["regular", None] <= 0.02 * 2 * 332


def test_the_guess_is_never_wrong_on_the_examples_at_any_valuation():
    for path in example_path("").glob("*_incremental.csv"):
        whole = br.read_triangle(path)
        for held_out in range(whole.valuation_index):
            cut = whole.without_last(held_out)
            assert looks_cumulative([cut.cumulative_values]) is not False, path
            assert looks_cumulative([cut.incremental_values]) is not True, path


def test_the_valuation_gives_what_a_cut_file_gives_on_real_insurers(shared_data):
    frame = pd.read_csv(shared_data / "triangles" / "cas_1998_2007_sparse.csv.gz")
    by = ["line", "group"]
    cut = br.read_triangles(frame.query("origin + development <= 2006"), by)
    hidden, whole = br.read_triangles(frame, by, valuation=2005), br.read_triangles(frame, by)
    assert len(cut) == 333
    for key, triangle in cut.items():
        assert_same(hidden[key], triangle)
        assert_same(whole[key].at(2005), triangle)


def test_the_classic_triangles_are_read_as_pandas_reads_them(shared_data):
    paths = list((shared_data / "triangles").glob("*.csv"))
    assert len(paths) >= 5
    for path in paths:
        assert_paid(br.read_triangle(path), pd.read_csv(path, index_col=0).to_numpy())


@pytest.mark.parametrize("paid", [PAID, STEPS])
def test_incurred_is_cumulative_or_not_on_its_own_evidence(tmp_path, paid):
    incurred = PAID + np.array([4000, 1500, 500, 200, 50, 0])
    for given in [incurred, np.diff(incurred, prepend=0)][: 1 + (paid is STEPS)]:
        frame = pd.DataFrame(long(paid)[1:], columns=long()[0])
        apart = br.read_triangle(frame, incurred=write(tmp_path / "a.csv", wide(given)))
        beside = br.read_triangle(frame.assign(incurred=given[~np.isnan(given)]))
        assert_same(apart, beside)
        np.testing.assert_array_equal(apart.incurred_values, incurred)


def test_incurred_in_doubt_or_of_another_shape(tmp_path):
    paid, other = write(tmp_path / "a.csv", wide()), write(tmp_path / "b.csv", wide(STEPS))
    refused(paid, "b.csv", "--incurred-incremental", incurred=other)
    triangle = br.read_triangle(paid, incurred=other, incurred_cumulative=False)
    np.testing.assert_array_equal(triangle.incurred_values, PAID)
    refused(paid, "do not match", "b.csv", incurred=write(other, wide(origins=range(2016, 2022))))


def test_exposure_from_anywhere_is_kept_as_given(tmp_path):
    values = [10.5, 0, -3, nan, 14, 15]
    cells = [None if np.isnan(x) else x for x in values]
    rows = list(zip(YEARS, cells, strict=True))
    path = write(tmp_path / "a.csv", wide())
    for given in (
        values,
        pd.Series(values),
        pd.Series(values, range(2015, 2021))[::-1],
        dict(rows),
        write(tmp_path / "b.csv", [["Year", "Earned premium"], ["2014", 9], *rows, ["Total", 1]]),
        write(tmp_path / "c.csv", [[f"{year}-01-01", x] for year, x in rows]),
    ):
        np.testing.assert_array_equal(br.read_triangle(path, exposure=given).exposure, values)
        cut = br.read_triangle(path, exposure=given, valuation=2019, cumulative=True)
        np.testing.assert_array_equal(cut.exposure, values[:5])
    left = [[row[0], x, *row[1:]] for row, x in zip(wide(), ["Premium", *cells], strict=True)]
    np.testing.assert_array_equal(
        br.read_triangle(write(tmp_path / "d.csv", left)).exposure, values
    )
    refused(path, "6 origins but 2 exposures", exposure=[1, 2])
    refused(path, "label them alike", exposure={1: 5, 2: 6})


def test_exposure_that_changes_within_an_origin_is_refused():
    frame = pd.DataFrame(long()[1:], columns=long()[0]).assign(exposure=range(21))
    refused(frame, "row 2, column 'exposure'", "--column exposure=")
    assert br.read_triangle(frame, columns={"exposure": ""}).exposure is None
