"""Case estimates, and the incurred triangle that they give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesres as br

nan = np.nan
CLAIMS = pd.DataFrame(
    [
        ("a", "2020-03-01", "2020-04-01", "2021-06-01"),
        ("b", "2020-08-01", "2021-02-01", None),
        ("c", "2021-05-01", "2021-06-01", None),
    ],
    columns=["claim_id", "accident_date", "report_date", "close_date"],
)
PAYMENTS = pd.DataFrame(
    [("a", "2020-09-01", 40), ("a", "2021-06-01", 70), ("c", "2022-03-01", 30)],
    columns=["claim_id", "payment_date", "amount"],
)
ESTIMATES = pd.DataFrame(
    [
        ("a", "2020-04-01", 100),
        ("a", "2020-09-01", 60),
        ("b", "2021-02-01", 500),
        ("b", "2022-07-01", 800),
        ("c", "2021-06-01", 90),
        ("c", "2022-03-01", 60),
        ("c", "2023-02-01", 9999),
    ],
    columns=["claim_id", "estimate_date", "case_reserve"],
)
INCURRED = [[100, 610, 910], [90, 90, nan], [0, nan, nan]]


@pytest.fixture(scope="module")
def claims():
    return br.read_claims(CLAIMS, PAYMENTS, estimates=ESTIMATES[::-1], valuation=2022)


def test_estimates_give_the_incurred_triangle(claims):
    np.testing.assert_array_equal(claims.to_triangle().incurred_values, INCURRED)
    assert claims.table["case_reserve"].to_dict() == {"a": 0, "b": 800, "c": 60}
    assert claims.to_triangle("reported").incurred is None


def test_later_estimates_are_not_foreseen(claims):
    assert claims.estimates["case_reserve"].max() == 800
    assert claims.at(2020).case_reserves().tolist() == [60]
    assert claims.at(2021).to_triangle().incurred.equals(claims.to_triangle().at(2021).incurred)


def test_estimates_survive_netcdf(claims, tmp_path):
    claims.to_dataset().to_netcdf(tmp_path / "claims.nc", engine="h5netcdf")
    loaded = br.Claims.from_dataset(xr.load_dataset(tmp_path / "claims.nc"))
    np.testing.assert_array_equal(loaded.to_triangle().incurred_values, INCURRED)
