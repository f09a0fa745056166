import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesres as br

CLAIMS = ["claim_id", "accident_date", "report_date", "close_date"]
PAYMENTS = ["claim_id", "payment_date", "amount"]


def tables():
    claims = pd.DataFrame(
        [
            ("closed", "2020-03-01", "2020-04-01", "2021-02-01", "yes", 30),
            ("nil", "2020-06-01", "2020-06-01", "2020-06-01", "no", 41),
            ("open", "2021-05-01", "2021-06-01", "2023-01-01", "", 52),
            ("unpaid", "2022-11-01", "2022-12-31", None, "no", None),
            ("late", "2022-12-01", "2023-01-01", None, "no", 20),
            ("reopened", "2020-01-15", "2020-02-01", "2020-05-01", "yes", 35),
        ],
        columns=[*CLAIMS, "legal", "age"],
    )
    payments = pd.DataFrame(
        [
            ("closed", "2020-12-31", 100),
            ("closed", "2021-01-01", 50),
            ("closed", "2021-01-01", 25),
            ("open", "2021-07-01", 200),
            ("open", "2022-07-01", -20),
            ("open", "2023-01-01", 1000),
            ("late", "2024-03-01", 7),
            ("reopened", "2022-02-01", 10),
        ],
        columns=PAYMENTS,
    )
    return claims, payments


@pytest.fixture(scope="module")
def claims():
    return br.read_claims(*tables(), valuation="2022-12-31")


def same(first, second):
    return first.to_dataset().equals(second.to_dataset()) and first.valuation == second.valuation


def test_claims_are_classified_at_the_valuation_date(claims):
    assert claims.table["status"].to_dict() == {
        "reopened": "closed",
        "closed": "closed",
        "nil": "closed",
        "open": "reported-open",
        "unpaid": "reported-unpaid",
    }
    assert claims.summary().loc["total"].tolist() == [5, 3, 1, 1, 1, 6, 365]
    assert claims.table.loc["reopened", "close_date"] == pd.Timestamp("2020-05-01")
    assert claims.booked[claims.transactions["amount"] == 10] == np.datetime64("2020-05-01")
    notes = " ".join(claims.notes)
    assert all(word in notes for word in ("Refunds", "without payment", "day of", "after closure"))


def test_a_later_reopening_is_not_foreseen(claims):
    assert claims.at("2021").table.loc["reopened", "close_date"] == pd.Timestamp("2020-05-01")


def test_a_reopen_date_opens_a_claim_again():
    table, payments = tables()
    table["Date reopened"] = [None, "2022-03-01", None, None, None, None]
    full = br.read_claims(table, payments)
    assert full.at("2021").table.loc["nil", "status"] == "closed"
    assert full.at("2022").table.loc["nil", "status"] == "reported-unpaid"


def test_triangles_of_amounts_and_counts(claims):
    nan = np.nan
    expected = {
        "paid": [[100, 75, 10], [200, -20, nan], [0, nan, nan]],
        "reported": [[3, 0, 0], [1, 0, nan], [1, nan, nan]],
        "closed": [[2, 1, 0], [0, 0, nan], [0, nan, nan]],
        "payments": [[1, 2, 1], [1, 1, nan], [0, nan, nan]],
    }
    for measure, cells in expected.items():
        np.testing.assert_array_equal(claims.to_triangle(measure).incremental_values, cells)
    assert claims.to_triangle().origins == ("2020", "2021", "2022")


def test_the_outcome_includes_claims_reported_later():
    outcome = br.read_claims(*tables()).paid_after("2022")
    assert outcome.to_numpy().tolist() == [[0, 0], [1000, 0], [0, 7]]


@pytest.mark.parametrize(
    ("valuation", "grain", "last"),
    [
        ("2022-06", "year", "2021/22"),
        ("2022Q3", "quarter", "2022Q3"),
        ("2022-03-15", "year", "2021-03-16"),
    ],
)
def test_periods_end_at_the_valuation_date(valuation, grain, last):
    assert br.read_claims(*tables(), valuation=valuation, grain=grain).origins[-1] == last


@pytest.mark.parametrize(
    ("file", "row", "column", "value", "problem"),
    [
        (0, 1, "claim_id", "closed", "1 row with a repeated claim id"),
        (0, 1, "report_date", "2020-05-01", "1 row with a report before the accident"),
        (0, 1, "close_date", "2020-05-01", "1 row with a closure before the report"),
        (0, 1, "accident_date", None, "1 row with no accident date"),
        (1, 1, "claim_id", "stray", "1 row with a payment without a claim"),
        (1, 1, "payment_date", "2020-03-31", "1 row with a payment before the report"),
        (1, 1, "amount", np.nan, "1 row with no amount"),
    ],
)
def test_impossible_rows_are_counted_and_named(tmp_path, file, row, column, value, problem):
    frames, paths = tables(), [tmp_path / "claims.csv", tmp_path / "payments.csv"]
    frames[file].loc[row, column] = value
    for frame, path in zip(frames, paths, strict=True):
        frame.to_csv(path, index=False)
    with pytest.raises(br.InputError, match=rf"{paths[file].name}: has {problem} \(row 3\)"):
        br.read_claims(*paths)
    assert any(problem in note for note in br.read_claims(*paths, drop_invalid=True).notes)


def test_other_column_names(claims):
    table, payments = tables()
    table.columns = ["Claim No", "Loss Date", "told us", "Date Closed", "legal", "age"]
    payments.columns = ["claim", "Date", "Paid"]
    with pytest.raises(br.InputError, match="--column report_date=NAME"):
        br.read_claims(table, payments)
    named = br.read_claims(table, payments, valuation=2022, columns={"report_date": "told us"})
    assert same(named, claims)


def test_coverages_are_matched_with_their_payments():
    dates = ("2020-01-01", "2020-02-01", None)
    table = pd.DataFrame([(1, *dates, "AB"), (1, *dates, "BI")], columns=[*CLAIMS, "coverage"])
    payments = pd.DataFrame([(1, "2020-03-02", 5.0, "BI")], columns=[*PAYMENTS, "coverage"])
    paid = br.read_claims(table, payments).table["paid"]
    assert paid.to_dict() == {("1", "AB"): 0, ("1", "BI"): 5}
    with pytest.raises(br.InputError, match="no coverage column"):
        br.read_claims(table, payments[PAYMENTS])


def test_exposure_must_cover_every_origin():
    exposure = {2020: 1, 2021: 2, 2022: 3}
    found = br.read_claims(*tables(), valuation=2022, exposure=exposure)
    assert found.at(2021).to_triangle().exposure.tolist() == [1, 2]
    with pytest.raises(br.InputError, match="origin 2023 needs one positive exposure"):
        br.read_claims(*tables(), valuation=2023, exposure=exposure)


@pytest.mark.parametrize("valuation", ["03/04/2022", "soon", "2010"])
def test_unusable_valuations_are_refused(valuation):
    with pytest.raises(br.InputError, match="valuation"):
        br.read_claims(*tables(), valuation=valuation)


def test_claims_survive_netcdf(tmp_path):
    changes = pd.DataFrame({"claim_id": ["open"], "change_date": ["2022-01-05"], "legal": ["sí"]})
    claims = br.read_claims(*tables(), valuation=2022, changes=changes)
    claims.to_dataset().to_netcdf(tmp_path / "claims.nc", engine="h5netcdf")
    loaded = br.Claims.from_dataset(xr.load_dataset(tmp_path / "claims.nc"))
    assert same(loaded, claims)
    assert loaded.table.equals(claims.table)
    assert loaded.changes["new_legal"].tolist() == ["sí"]


days = st.integers(0, 700)
lives = st.tuples(days, days, days, st.lists(st.tuples(days, st.integers(-50, 500)), max_size=3))


@settings(max_examples=25)
@given(st.lists(lives, max_size=8), st.integers(10, 1500), st.sampled_from(["year", "quarter"]))
def test_a_file_cut_at_the_valuation_reads_as_the_full_one(more, cut, grain):
    def files(last):
        def day(number):
            return (
                pd.Timestamp("2019-01-01") + pd.Timedelta(days=number) if number <= last else None
            )

        claims, payments = [], []
        for number, (accident, delay, lasts, paid) in enumerate([(0, 1, 9, [(2, 5)]), *more]):
            report = accident + delay
            claims.append((f"c{number}", day(accident), day(report), day(report + lasts)))
            payments += [(f"c{number}", day(report + age), amount) for age, amount in paid]
        return (
            pd.DataFrame(claims, columns=CLAIMS).dropna(subset="report_date"),
            pd.DataFrame(payments, columns=PAYMENTS).dropna(),
        )

    options = {"valuation": pd.Timestamp("2019-01-01") + pd.Timedelta(days=cut), "grain": grain}
    shuffled = [table.iloc[::-1] for table in files(9999)]
    full, known = br.read_claims(*shuffled, **options), br.read_claims(*files(cut), **options)
    assert full.table.equals(known.table)
    assert full.payments.equals(known.payments)
    triangle = full.to_triangle()
    assert triangle.paid_to_date.sum() == files(cut)[1]["amount"].sum()
    np.testing.assert_array_equal(triangle.paid_to_date, full.paid_to_date)


def test_the_published_outcome_and_chain_ladder_of_splice(shared_data):
    files = [shared_data / "claims" / f"splice_1_{name}.csv.gz" for name in ("claims", "payments")]
    full = br.read_claims(*files)
    outcome = full.paid_after("2019").to_numpy().sum()
    assert outcome == pytest.approx(243_605_595, abs=1)
    ladder = br.fit(full.at("2019"), "chain-ladder", seed=1).reserves(10).mean()
    assert ladder / outcome == pytest.approx(1.043, abs=0.0005)
