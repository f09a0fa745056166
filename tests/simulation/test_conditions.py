import numpy as np
import pytest

from bayesres.simulation import simulate_settlements
from bayesres.simulation.conditions import under_conditions


@pytest.fixture(scope="module")
def base():
    return simulate_settlements(1, years=4, claims_per_year=60, inflation=0.0)


def test_constant_conditions_change_no_date_or_payment(base):
    book = under_conditions(base, inflation=0.0)
    assert (book.claims["close_date"] == base.claims["close_date"]).all()
    assert (book.payments["payment_date"] == base.payments["payment_date"]).all()
    assert book.outstanding == pytest.approx(base.outstanding)


def test_a_speed_of_two_halves_the_time_open_of_later_claims_only(base):
    book = under_conditions(base, start=-2, duration=0.1, speed=2)
    before, after = (
        (x.claims["close_date"] - x.claims["report_date"]).dt.days for x in (base, book)
    )
    later, earlier = base.claims["report_date"] > "2022-03", base.claims["close_date"] < "2021-12"
    assert np.abs(after - before / 2)[later].max() <= 1
    assert earlier.any()
    assert (after == before)[earlier].all()


def test_a_shock_lowers_earlier_prices_and_strengthening_raises_later_reserves(base):
    options = {"start": -2, "duration": 1, "inflation": 0.0}
    plain = under_conditions(base, **options)
    shocked = under_conditions(base, inflation_shock=0.5, **options)
    early = base.payments["payment_date"] < "2021-12"
    ratio = shocked.payments["amount"][early].sum() / plain.payments["amount"][early].sum()
    assert ratio == pytest.approx(np.exp(-0.5), rel=1e-4)
    stronger = under_conditions(base, strengthening=1.5, **options)
    ratios = stronger.estimates["case_reserve"] / plain.estimates["case_reserve"]
    dates = plain.estimates["estimate_date"]
    assert np.allclose(ratios[dates > "2023-01-02"], 1.5, rtol=1e-3)
    assert np.allclose(ratios[dates < "2021-12"], 1.0)
    assert stronger.known().case_reserves().sum() > plain.known().case_reserves().sum()
