"""Yanez's Tables 1.12 to 1.14, with claim 1's exposures corrected."""

import pandas as pd
import pytest

import bayesres as br


@pytest.fixture(scope="module")
def sets():
    # Accident years 3 to 5 are 2021 to 2023, which have 365 days each.
    claims = pd.DataFrame(
        [
            (1, "2021-01-10", "2021-01-30", "2023-04-10"),
            (2, "2022-07-19", "2022-08-23", "2023-08-23"),
            (3, "2023-04-10", "2023-05-10", None),
        ],
        columns=["claim_id", "accident_date", "report_date", "close_date"],
    )
    payments = pd.DataFrame(
        [
            (1, "2021-06-15", 100),
            (1, "2022-01-30", 200),
            (1, "2022-01-31", 550),
            (1, "2022-12-31", 900),
            (2, "2023-01-01", 200),
            (2, "2023-08-23", 300),
            (3, "2023-05-10", 100),
        ],
        columns=["claim_id", "payment_date", "amount"],
    )
    known = br.read_claims(claims, payments, valuation="2023-12-31")
    return br.models.ThreeComponent(intervals=(0, 1, 2, 3, 4, 5)).training_sets(known)


def rows(table, *columns):
    return list(table[list(columns)].itertuples(name=None))


def test_durations(sets):
    assert rows(sets["duration"], "occurrence_delay", "reporting_delay", "time_open", "status") == [
        ("1", 10, 20, 800, "closed"),
        ("2", 200, 35, 365, "closed"),
        ("3", 100, 30, 235, "reported-open"),
    ]


def test_counts_and_exposures(sets):
    assert rows(sets["frequency"], "development", "interval", "piece", "payments", "exposure") == [
        ("1", 0, "(0, 1]", 1, 1, 335),
        ("1", 1, "(0, 1]", 2, 1, 30),
        ("1", 1, "(1, 2]", 3, 2, 335),
        ("1", 2, "(1, 2]", 4, 0, 30),
        ("1", 2, "(2, 3]", 5, 0, 70),
        ("2", 0, "(0, 1]", 1, 0, 130),
        ("2", 1, "(0, 1]", 2, 2, 235),
        ("3", 0, "(0, 1]", 1, 1, 235),
    ]


def test_payments(sets):
    assert rows(sets["severity"], "development", "interval", "piece", "amount") == [
        ("1", 0, "(0, 1]", 1, 100),
        ("1", 1, "(0, 1]", 2, 200),
        ("1", 1, "(1, 2]", 3, 550),
        ("1", 1, "(1, 2]", 3, 900),
        ("2", 1, "(0, 1]", 2, 200),
        ("2", 1, "(0, 1]", 2, 300),
        ("3", 0, "(0, 1]", 1, 100),
    ]
