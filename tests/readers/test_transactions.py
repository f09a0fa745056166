"""Transactions, loss runs and rows of claims, all written from one simulated book."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from readers.random_files import random_book
from readers.styles import assert_paid, assert_same, refused, says

import bayesres as br
from bayesres.readers.losses import read_losses
from bayesres.readers.questions import CHECK_THIS

BOOK, FIRST, SIZE = random_book(np.random.default_rng(3), 1000, 2)
ENDS = [dt.date(FIRST + at, 12, 31) for at in range(SIZE)]
P = pd.DataFrame(
    [(*c[:4], *payment) for c in BOOK for payment in c.payments],
    columns=["id", "accident", "report", "close", "date", "amount"],
).astype(dict.fromkeys(["accident", "report", "close", "date"], "M8[s]"))
R = pd.DataFrame(
    [
        (end, *c[:3], c.close if c.close and c.close <= end else None, c.paid(end), c.reserve(end))
        for end in ENDS
        for c in BOOK
        if c.report <= end
    ],
    columns=["run", "id", "accident", "report", "close", "paid", "reserve"],
).astype(dict.fromkeys(["run", "accident", "report", "close"], "M8[s]"))
YEAR, PAID_IN = P.accident.dt.year, P.date.dt.year
AGE = R.run.dt.year - R.accident.dt.year
SUMS = R.groupby([R.accident.dt.year, AGE])[["paid", "reserve"]].sum()
PAID, INCURRED = SUMS.paid.unstack().to_numpy(), SUMS.sum(axis=1).unstack().to_numpy()
PLAIN = {"claim_id": P.id, "accident_date": P.accident, "payment_date": P.date, "amount": P.amount}
RUNS = pd.DataFrame(
    {
        "Claim Number": R.id,
        "Date of Loss": R.accident,
        "Date Reported": R.report,
        "Date Closed": R.close,
        "Evaluation Date": R.run,
        "Total Paid": R.paid,
        "Outstanding": R.reserve,
    }
)
BY_AGE = P.pivot_table("amount", [P.id, YEAR], PAID_IN - YEAR, "sum").reindex(columns=range(SIZE))
BY_AGE = BY_AGE.reset_index()
EXCEL = pd.Timestamp("1899-12-30")

PAYMENTS = {
    "unknown names": {"a": P.date, "b": P.accident, "c": P.amount},
    "a triangle's names": {"origin": P.accident, "valuation": P.date, "paid": P.amount},
    "German": {
        "Schaden-Nr.": P.id,
        "Schadentag": P.accident,
        "Buchung": P.date,
        "Betrag": P.amount,
    },
    "years with ids": {"claim_id": P.id, "AY": YEAR, "payment_year": PAID_IN, "paid": P.amount},
    "months": {
        "loss_month": P.accident.dt.strftime("%Y%m"),
        "pay_month": P.date.dt.strftime("%Y%m"),
        "amount": P.amount,
    },
    "years and months": {
        "loss_year": YEAR,
        "loss_month": P.accident.dt.month,
        "pay_year": PAID_IN,
        "pay_month": P.date.dt.month,
        "amount": P.amount,
    },
    "years written as their first days": PLAIN
    | {
        "accident_date": YEAR.map("{}-01-01".format),
        "payment_date": PAID_IN.map("{}-01-01".format),
    },
    "day numbers": PLAIN
    | {"accident_date": (P.accident - EXCEL).dt.days, "payment_date": (P.date - EXCEL).dt.days},
    "heads of cost": {
        "DOL": P.accident,
        "trans date": P.date,
        "indemnity paid": 0.75 * P.amount,
        "expense paid": 0.25 * P.amount,
    },
    "a column of recoveries": PLAIN | {"amount": 1.5 * P.amount, "recoveries": 0.5 * P.amount},
    "other dates and numbers": PLAIN | {"policy_start_date": P.accident, "age": 40, "premium": 5},
    "the date of the extract": PLAIN | {"valuation_date": P.date.max()},
    "ids that start again each year": PLAIN
    | {"claim_id": P.groupby(YEAR).id.transform(lambda ids: pd.factorize(ids)[0])},
    "totals to date": {
        "claim": P.id,
        "DOL": P.accident,
        "date": P.date,
        "paid_to_date": P.groupby("id").amount.cumsum(),
    },
    "a cause that sounds like a recovery": PLAIN
    | {"cause code": np.resize(["fire", "theft, recovered"], len(P))},
    "a row for each claim and age": BY_AGE.melt(["id", "accident"], var_name="development_year")
    .rename(columns={"id": "claim_id", "accident": "accident_year", "value": "paid_loss"})
    .fillna(0)
    .assign(accident_quarter=lambda x: x.index % len(BY_AGE) % 4 + 1, report_delay=0, age=33),
    "a row for each claim": BY_AGE.rename(columns={"accident": "AY"}),
    "with other numbered columns": {
        "ClNr": BY_AGE.index,
        "AY": BY_AGE.accident,
        "age": 33,
        **{f"Pay{age:02}": BY_AGE[age].fillna(0) for age in range(SIZE)},
        **{f"Open{age:02}": 1 for age in range(SIZE)},
    },
}
LOSS_RUNS = {
    "plain": RUNS,
    "a bare date": RUNS.rename(columns={"Evaluation Date": "Date", "Total Paid": "Paid"}),
    "dated by report": RUNS.drop(columns="Date Reported").rename(
        columns={"Evaluation Date": "Report Date"}
    ),
    "taken on the next working day": RUNS.assign(**{"Evaluation Date": R.run + pd.Timedelta("2D")}),
    "no ids": RUNS.drop(columns="Claim Number"),
    "no paid": RUNS.drop(columns="Total Paid").assign(Incurred=R.paid + R.reserve),
    "by age, without closed claims": pd.DataFrame(
        {"claim": R.id, "AY": R.accident.dt.year, "lag": AGE, "paid": R.paid, "case": R.reserve}
    )[
        ~(R.close.dt.year < R.run.dt.year)
        | (AGE.groupby(R.accident.dt.year).transform("max") == AGE)
    ],
}


@pytest.mark.parametrize("layout", PAYMENTS)
def test_payments_add_up_without_flags(layout):
    triangle = br.read_triangle(pd.DataFrame(PAYMENTS[layout]))
    assert_paid(triangle, PAID)
    assert triangle.valuation_date == ENDS[-1]


@pytest.mark.parametrize("layout", LOSS_RUNS)
def test_loss_runs_give_paid_and_incurred(layout):
    triangle = br.read_triangle(LOSS_RUNS[layout])
    assert_paid(triangle, PAID)
    np.testing.assert_allclose(triangle.incurred_values, INCURRED)


def test_one_table_gives_the_claims_that_two_give():
    whole = pd.DataFrame(PLAIN | {"report_date": P.report, "close_date": P.close, "line": "a"})
    whole["cheque"] = range(len(whole))
    apart = whole.drop(columns=["payment_date", "amount", "cheque"]).drop_duplicates()
    expected = br.read_claims(apart, pd.DataFrame(PLAIN))
    for claims in read_losses(whole), br.read_claims(whole, whole.copy()):
        assert claims.table.equals(expected.table)
        assert claims.payments.equals(expected.payments)


def test_faults_that_only_claim_models_mind_leave_the_triangle():
    late = pd.DataFrame(PLAIN | {"report_date": P.close, "close_date": P.report})
    triangle = read_losses(late)
    assert_paid(triangle, PAID)
    assert says(triangle, "claim models cannot use it")


def test_a_status_stands_for_a_close_date_and_neither_is_needed():
    claims = P.drop_duplicates("id").set_axis(
        ["claim_id", "accident_date", "report_date", *"xyz"], axis=1
    )
    claims["status"] = np.where(claims.pop("x").isna(), "Open", "Closed")
    claims, payments = claims.drop(columns=["y", "z"]), pd.DataFrame(PLAIN)
    found = br.read_claims(claims, payments)
    closes = P[P.close.notna()].groupby("id").date.max()
    assert found.table.close_date.dropna().to_dict() == closes.to_dict()
    assert (found.lacks, found.covariates) == ((), {})
    bare = br.read_claims(claims.drop(columns="status"), payments)
    assert_paid(bare.to_triangle(), PAID)
    with pytest.raises(br.InputError, match="close_date"):
        br.fit(bare, "poisson-process")


def test_a_row_of_units_and_fullwidth_digits():
    digits = {ord(str(x)): 0xFF10 + x for x in range(10)}
    frame = pd.DataFrame(PLAIN | {"amount": P.amount.astype(str).str.translate(digits)})
    assert_paid(br.read_triangle(pd.concat([pd.DataFrame({"amount": ["EUR"]}), frame])), PAID)
    refused(frame.assign(amount=np.nan), "no amount")


def test_amounts_before_the_first_loss_run_are_unknown():
    triangle = read_losses(RUNS[R.run.dt.year > FIRST + 1])
    assert_paid(triangle, np.where(triangle.calendar < 2, np.nan, PAID))


def test_later_loss_runs_are_not_foreseen():
    revised = RUNS.copy()
    revised.loc[R.run == R.run.max(), "Date of Loss"] -= pd.Timedelta("400D")
    hidden = br.read_claims(revised, valuation=f"{ENDS[-1].year}-06-30")
    cut = br.read_claims(RUNS[R.run < R.run.max()])
    assert hidden.table.equals(cut.table)
    assert_same(hidden.to_triangle(), cut.to_triangle())


@pytest.mark.parametrize("without", [[], ["Evaluation Date"], ["Evaluation Date", "Claim Number"]])
def test_one_snapshot_is_not_enough(without):
    last = RUNS[R.run == R.run.max()].drop(columns=without)
    refused(last, "one snapshot", "no development", reader=read_losses)


def test_a_stray_evaluation_date_is_asked_about():
    stray = RUNS[-1:].assign(**{"Evaluation Date": pd.Timestamp("2012-12-31")})
    refused(pd.concat([RUNS[:-1], stray]), "2012-12-31", f"valuation='{ENDS[-1]}'")


def test_a_claim_listed_twice_in_a_run_is_asked_about():
    twice = pd.concat([RUNS, RUNS])
    refused(twice, "--add-repeats")
    assert_paid(br.read_triangle(twice, add_repeats=True), 2 * PAID)


def test_running_totals_under_a_neutral_name_are_asked_about():
    frame = pd.DataFrame(PLAIN | {"amount": P.groupby("id").amount.cumsum()})
    frame = frame.rename(columns={"payment_date": "transaction_date"})
    refused(frame, "total to date", "paid_to_date")
    assert_paid(br.read_triangle(frame, columns={"paid_to_date": "amount"}), PAID)


def test_a_valuation_in_june():
    june = f"{ENDS[-1].year}-06-30"
    by_date = br.read_triangle(pd.DataFrame(PLAIN), valuation=june)
    by_year = br.read_triangle(pd.DataFrame(PLAIN | {"accident_date": YEAR}), valuation=june)
    assert (by_date.origins[-1], by_year.origins[-1]) == ("2001/02", "2002")
    assert by_year.ages[:2] == (6, 18)
    assert by_year.valuation == by_date.valuation == june
    np.testing.assert_allclose(by_year.paid_to_date, P.amount[P.date <= june].groupby(YEAR).sum())


def test_the_lines_of_a_list_share_its_valuation():
    frame = pd.DataFrame(PLAIN).assign(line=np.where(ENDS[-1].year > PAID_IN, "old", "new"))
    found = br.read_triangles(frame, "line")
    assert {x.valuation for x in found.values()} == {str(ENDS[-1])}
    assert sum(x.paid_to_date.sum() for x in found.values()) == pytest.approx(P.amount.sum())


def typed(kind, factor=1.0, column="type"):
    plain = pd.DataFrame(PLAIN).assign(**{column: "Payment"})
    return pd.concat([plain, plain.assign(**{column: kind}, amount=factor * P.amount / 4)])


@pytest.mark.parametrize(
    ("kind", "factor", "share"),
    [
        ("Subrogation", 1, 0.75),
        ("salvage", -1, 0.75),
        ("Regress", 1, 0.75),
        ("refund", -1, 0.75),
        ("Legal fees", 1, 1.25),
        ("PAYMENT", 1, 1.25),
        ("Rückstellung", 1, 1),
        ("O/S", 1, 1),
        ("Reserve change", -1, 1),
    ],
)
@pytest.mark.parametrize("column", ["type", "Vorgang"])
def test_types_of_transaction(kind, factor, share, column):
    assert_paid(br.read_triangle(typed(kind, factor, column)), share * PAID)


@pytest.mark.parametrize(
    ("kind", "factor"),
    [("XQ", 1), ("refund", 1), ("reinsurance", 1), ("recovery", np.resize([1, -1], len(P)))],
)
def test_an_unclear_type_is_asked_about(kind, factor):
    refused(typed(kind, factor), repr(kind), "--type")
    assert_paid(br.read_triangle(typed(kind, factor), types={kind: "ignore"}), PAID)
    refused(typed(kind), "unknown meaning", types={kind: "other"})


@pytest.mark.parametrize("reading", ["reserve-change", "incurred-change", "incurred-balance"])
def test_case_reserve_rows_are_read_so_that_closed_claims_end_at_zero(reading):
    rows = []
    for c in BOOK:
        levels = [x + c.paid(day) * reading.startswith("incurred") for day, x in c.reserves]
        amounts = np.diff(levels, prepend=0) if reading.endswith("change") else levels
        rows += [(*c[:4], x[0], y, "RES") for x, y in zip(c.reserves, amounts, strict=True)]
        rows += [(*c[:4], *payment, "PAY") for payment in c.payments]
    names = ["claim_id", "accident_date", "report_date", "close_date", "date", "amount", "type"]
    for types in None, {"res": reading}:
        claims = br.read_claims(pd.DataFrame(rows, columns=names), types=types)
        np.testing.assert_allclose(claims.to_triangle().incurred_values, INCURRED)


def test_case_reserve_rows_in_doubt_give_no_estimates():
    triangle = br.read_triangle(typed("reserve"))
    assert triangle.incurred is None
    assert says(triangle, "--type 'reserve=reserve-change'")


def test_repeated_cells_add_up_on_request_without_their_reserves():
    frame = typed("reserve").drop(columns="claim_id")
    frame = frame.assign(accident_date=frame.accident_date.dt.year)
    frame = frame.assign(payment_date=frame.payment_date.dt.year)
    refused(frame, "is repeated", "--add-repeats")
    assert_paid(br.read_triangle(frame, add_repeats=True, cumulative=False, blanks="zero"), PAID)


@pytest.mark.parametrize(
    ("column", "payment", "other", "meaning", "share"),
    [
        ("trans_code", "P", "R", "ignore", 1),
        ("type", "PY", "RS", "ignore", 1),
        ("Txn Type", "10", "20", "ignore", 1),
        ("type", "Indemnity", "Receipt", "recovery", 0.75),
        ("Dr/Cr", "D", "C", "recovery", 0.75),
        ("payment_status", "Cleared", "Voided", "ignore", 1),
    ],
)
def test_codes_signs_and_voids_are_asked_about(column, payment, other, meaning, share):
    frame = typed(other, column=column).replace({column: {"Payment": payment}})
    refused(frame, repr(other), "--type")
    assert_paid(br.read_triangle(frame, types={payment: "payment", other: meaning}), share * PAID)


@pytest.mark.parametrize(
    ("column", "other", "share"),
    [("Action", "Reserve", 1), ("Head", "Salvage", 0.75), ("type", "Preservation", 1.25)],
)
def test_types_beside_a_head_of_loss(column, other, share):
    frame = typed(other, column=column).replace({column: {"Payment": "Repair"}})
    assert_paid(br.read_triangle(frame), share * PAID)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reversed_recovery_is_paid_out_again(sign):
    undone = typed("Recovery reversal", -sign)[len(P) :]
    assert_paid(br.read_triangle(pd.concat([typed("Recovery", sign), undone])), PAID)


def test_two_columns_of_types():
    costs = typed("Salvage", column="cost_type").replace({"cost_type": {"Payment": "Indemnity"}})
    frame = pd.concat([costs.assign(transaction_type=x) for x in ("Payment", "Reserve")])
    assert_paid(br.read_triangle(frame), 0.75 * PAID)


@pytest.mark.parametrize(
    ("columns", "share"),
    [
        ({"Reinsurance recovery": 0.3, "Expected recovery": 0.1}, 1),
        ({"Salvage": 0.1, "Subrogation": 0.15, "Total recoveries": 0.25}, 0.75),
    ],
)
def test_only_recoveries_received_are_deducted_and_only_once(columns, share):
    frame = pd.DataFrame(PLAIN | {name: x * P.amount for name, x in columns.items()})
    assert_paid(br.read_triangle(frame), share * PAID)


@pytest.mark.parametrize("net", [0, 1])
def test_incurred_before_or_after_recoveries(net):
    frame = RUNS.drop(columns="Outstanding").assign(
        Recoveries=R.paid / 4, Incurred=R.paid + R.reserve - net * R.paid / 4
    )
    frame["Initial reserve"] = 500
    np.testing.assert_allclose(br.read_triangle(frame).incurred_values, INCURRED - PAID / 4)


def test_ids_that_change_between_loss_runs_are_asked_about():
    frame = RUNS.assign(**{"Claim Number": range(len(R))})
    refused(frame, "--column claim_id=")
    assert_paid(br.read_triangle(frame, columns={"claim_id": ""}), PAID)


def test_a_doubtful_reading_is_a_serious_finding():
    plain = pd.DataFrame(PLAIN)
    early = plain[:1].assign(claim_id="x", accident_date=P.accident.min() - pd.Timedelta("4000D"))
    for frame, words in (
        (RUNS[R.close.isna()], "only open claims"),
        (plain.assign(currency=np.resize(["EUR", "JPY"], len(P))), "EUR, JPY"),
        (pd.concat([plain, early]), "over ten years"),
    ):
        notes = br.read_triangle(frame).notes
        assert any(words in x and x.startswith(CHECK_THIS) for x in notes)
    doubted = br.read_triangle(plain.assign(ccy=np.resize(["EUR", "JPY"], len(P))))
    findings = br.fit(doubted, "chain-ladder", seed=1).reserves(200).findings
    assert any(x.code == "doubtful-reading" and x.serious for x in findings)


def test_amounts_that_are_left_out_are_named():
    assert says(br.read_triangle(pd.DataFrame(PLAIN).assign(ALAE=5)), "Not used as amounts: 'ALAE'")


def test_a_closure_at_the_zero_of_the_calendar_means_open():
    table = P.rename(columns={"id": "claim_id", "accident": "accident_date"})
    table = table.rename(columns={"report": "report_date", "close": "close_date"})
    filled = table.fillna({"close_date": pd.Timestamp("1970-01-01")})
    assert br.read_claims(filled).table.equals(br.read_claims(table).table)


def test_a_stray_date_just_after_a_year_end_is_asked_about():
    days = pd.date_range(end="2023-12-29", periods=200, freq="5D").append(
        pd.Index([pd.Timestamp("2024-02-15")])
    )
    frame = pd.DataFrame({"accident_date": days - pd.Timedelta("60D"), "payment_date": days})
    refused(frame.assign(amount=1.5), "valuation='2023-12-31'")


def test_ids_match_without_leading_zeros():
    claims = pd.DataFrame({"claim_id": ["007", "12"], "accident_date": "2020-01-05"})
    payments = pd.DataFrame({"claim_id": [7.0, 12.0], "date": "2020-03-05", "amount": [1, 2]})
    assert br.read_claims(claims, payments).table.paid.to_dict() == {"007": 1, "12": 2}


@pytest.mark.parametrize("stray", [["payment_date"], ["accident_date", "payment_date"]])
def test_a_stray_late_date_is_asked_about(stray):
    frame = pd.concat([pd.DataFrame(PLAIN)] * 2, ignore_index=True).drop(columns="claim_id")
    frame.loc[0, stray] = pd.Timestamp("2012-03-04")
    refused(frame, "2012-03-04", f"valuation='{ENDS[-1]}'")
