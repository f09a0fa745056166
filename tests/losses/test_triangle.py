"""Cutting, regrouping and storing a triangle."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from readers.styles import PAID, YEARS, assert_same

import bayesres as br
from bayesres.losses.periods import GRAINS


@given(
    st.integers(1, 30),
    st.integers(0, 11),
    st.sampled_from(
        [("year", "year"), ("year", "quarter"), ("quarter", "quarter"), ("half-year", "month")]
    ),
)
def test_regrouping_equals_adding_up_the_payments(size, month, grains):
    steps = np.random.default_rng(size).integers(-5, 100, (size, size)).astype(float)
    steps[np.add.outer(range(size), range(size)) >= size] = np.nan
    monthly = br.Triangle.from_array(
        steps,
        cumulative=False,
        incurred=2 * steps.cumsum(axis=1),
        exposure=np.ones(size),
        origin_months=1,
        development_months=1,
        start_month=2015 * 12 + month,
    )
    grouped, (length, step) = monthly.regroup(*grains), (GRAINS[name] for name in grains)
    expected = np.where(grouped.future, np.nan, 0.0)
    for origin, lag in np.argwhere(~np.isnan(steps)):
        row = (month + origin) // length - month // length
        steps_before_valuation = (size - 1 - origin - lag) // step
        expected[row, grouped.latest_age[row] - steps_before_valuation] += steps[origin, lag]
    np.testing.assert_array_equal(grouped.incremental_values, expected)
    np.testing.assert_array_equal(grouped.cumulative_values, expected.cumsum(axis=1))
    np.testing.assert_array_equal(grouped.incurred_values, 2 * expected.cumsum(axis=1))
    assert grouped.valuation_date == monthly.valuation_date
    assert grouped.exposure.sum() == size


def test_regrouping_bridges_a_gap_in_cumulative_amounts():
    paid = np.array([[1, np.nan, 5, 7, 8, 9, 9, 10], [2, 3, 4, np.nan, *[np.nan] * 4]])
    quarterly = br.Triangle.from_array(paid, cumulative=True, development_months=3)
    np.testing.assert_array_equal(
        quarterly.regroup("year").incremental_values, [[7, 3], [np.nan, np.nan]]
    )


def test_regrouping_says_which_origins_are_partial_and_never_splits():
    annual = br.example("queensland", grain="year")
    assert annual.origins == tuple(map(str, range(2002, 2009)))
    assert any(note.startswith("Origin 2002 holds only 1 of its 4") for note in annual.notes)
    with pytest.raises(br.InputError, match="cannot be regrouped by quarter"):
        annual.regroup("quarter")
    with pytest.raises(br.InputError, match="unknown period 'week'"):
        annual.regroup("week")


def test_at_cuts_as_without_last_does():
    triangle = br.example("queensland")
    for valuation in "Dec-07", "2007", "2007Q4", "2007-12-31", "2008-02-15":
        assert_same(triangle.at(valuation), triangle.without_last(2))
    assert_same(triangle.at(2050), triangle)
    with pytest.raises(br.InputError, match=r"qld.*nothing on or before 2001"):
        triangle.at(2001)


def test_a_dataset_holds_all_of_a_triangle():
    full = br.Triangle.from_array(
        PAID, cumulative=True, origins=YEARS, incurred=PAID * 2, first_age_months=6, notes=("é",)
    )
    for triangle in full, br.example("queensland"):
        back = br.Triangle.from_dataset(triangle.to_dataset())
        assert_same(back, triangle)
        assert (back.source, back.notes) == (triangle.source, triangle.notes)
