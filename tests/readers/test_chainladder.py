"""Conversion, checked against chainladder-python itself."""

from pathlib import Path

import chainladder as cl
import numpy as np
import pytest
from readers.styles import PAID, YEARS, assert_paid, refused

import bayesres as br


def values(theirs):
    return theirs.set_backend("numpy").values[0, 0]


@pytest.mark.parametrize("name", ["raa", "genins", "quarterly"])
@pytest.mark.parametrize("form", ["copy", "cum_to_incr", "dev_to_val"])
def test_their_samples(name, form):
    theirs = cl.load_sample(name)
    triangle = br.read_triangle(getattr(theirs, form)())
    assert triangle.valuation_date == theirs.valuation_date.date()
    expected = values(theirs["paid"] if name == "quarterly" else theirs)
    assert_paid(triangle, np.where(triangle.future, np.nan, np.nan_to_num(expected)))
    assert triangle.development_months == (3 if name == "quarterly" else 12)


@pytest.mark.parametrize(
    "name", ["xyz", "friedland_xyz_auto_bi", "friedland_autoprop", "prism_oyds"]
)
def test_a_sample_agrees_with_its_file(name):
    by_file = br.read_triangle(Path(cl.__file__).parent / "utils" / "data" / f"{name}.csv")
    converted = br.read_triangle(cl.load_sample(name))
    assert_paid(converted, by_file.cumulative_values)
    np.testing.assert_allclose(converted.incurred_values, by_file.incurred_values)


def test_their_index_and_columns():
    theirs = cl.load_sample("clrd").iloc[:4]
    refused(theirs, "--by GRNAME", columns={"exposure": "EarnedPremNet"})
    found = br.read_triangles(theirs, ["GRNAME", "LOB"], columns={"exposure": "EarnedPremNet"})
    for at, triangle in enumerate(found.values()):
        one = theirs.iloc[at]
        latest = np.nan_to_num(values(one["CumPaidLoss"].latest_diagonal)[:, 0])
        np.testing.assert_array_equal(triangle.paid_to_date, latest)
        np.testing.assert_array_equal(
            triangle.exposure, np.nan_to_num(values(one["EarnedPremNet"])[:, 0])
        )
    refused(cl.Development().fit(cl.load_sample("raa")).ldf_, "holds factors")


@pytest.mark.parametrize(
    "details",
    [
        {"origins": YEARS},
        {},
        {"origins": YEARS, "first_age_months": 6},
        {"start_month": 2015 * 12 + 6},
        {"start_month": 2015 * 12 + 3, "origin_months": 3, "development_months": 3},
        {"start_month": 2015 * 12 + 1, "origin_months": 1, "development_months": 1},
    ],
)
def test_there_and_back(details):
    paid = PAID.copy()
    paid[3, :3] = paid[0, 0] = 0
    ours = br.Triangle.from_array(
        paid, cumulative=True, incurred=PAID * 2, exposure=range(1, 7), **details
    )
    theirs = br.to_chainladder(ours)
    np.testing.assert_array_equal(np.nan_to_num(values(theirs["paid"])), np.nan_to_num(paid))
    back = br.read_triangle(theirs)
    for name in "cumulative_values", "incurred_values", "exposure_values":
        np.testing.assert_array_equal(getattr(back, name), getattr(ours, name))
    assert back.valuation_date == theirs.valuation_date.date()
    assert ours.valuation_date in (None, back.valuation_date)


def test_regrouping_agrees_with_theirs():
    theirs = cl.load_sample("quarterly")["paid"]
    ours = br.read_triangle(theirs).regroup("year")
    expected = np.where(ours.future, np.nan, np.nan_to_num(values(theirs.grain("OYDY"))))
    assert_paid(ours, expected)
    assert list(ours.ages) == theirs.grain("OYDY").development.tolist()
