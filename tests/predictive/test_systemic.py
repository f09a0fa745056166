import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesres as br
from bayesres.predictive.track_record import track_records


def certain(payments, draws=20_000):
    """Payments that are known for sure, the same in every cell of a future period."""
    triangle = br.Triangle.from_array(
        np.where(np.add.outer(range(4), range(4)) < 4, 1.0, np.nan), cumulative=False
    )
    periods = (triangle.calendar - triangle.valuation_index)[triangle.future]
    cells = np.asarray(payments)[periods - 1] / (4 - periods)
    return br.Reserves.from_cells(triangle, np.tile(cells, (draws, 1)))


@settings(max_examples=10)
@given(st.lists(st.floats(1, 100), min_size=3, max_size=3), st.floats(0.01, 0.3))
def test_the_mean_stays_and_the_total_gains_the_coefficient_of_variation(payments, cov):
    reserves = certain(payments).with_systemic(cov)
    assert reserves.mean() == pytest.approx(sum(payments), rel=0.04 * cov)
    assert reserves.sd() == pytest.approx(cov * sum(payments), rel=0.04)


def test_the_first_year_reveals_its_step_even_before_anything_is_paid():
    reserves = certain([0, 0, 100]).with_systemic(0.2)
    assert reserves.one_year().sd() == pytest.approx(100 * np.sqrt(1.04 ** (1 / 3) - 1), rel=0.03)


def test_the_risk_split_has_three_parts(cli):
    command = ("reserve", "european-bodily-injury", "--model", "tweedie", "--seed", 1, "--json")
    plain, added = (json.loads(cli(*command, *x).out)["total"] for x in ((), ("--systemic", "10%")))
    parts = [added[f"{kind}_sd"] for kind in ("process", "parameter", "systemic")]
    assert np.linalg.norm(parts) == pytest.approx(added["sd"])
    expected = [plain["process_sd"], plain["parameter_sd"], 0.1 * plain["mean"]]
    assert parts == pytest.approx(expected, rel=0.04)
    assert "writing 10% as 0.1" in cli(*command, "--systemic", 10).err


def test_calibrated_takes_the_value_from_the_models_back_test(cli):
    command = ("reserve", "european-bodily-injury", "--model", "chain-ladder", "--seed", 1)
    record = track_records()["chain-ladder"]
    calibrated, given = (
        json.loads(cli(*command, "--json", "--systemic", x).out)
        for x in ("calibrated", record.systemic)
    )
    assert calibrated["total"] == given["total"]
    assert calibrated["total"]["systemic_sd"] > 0
    assert f"held {record.coverage:.0%} of outcomes" in " ".join(cli(*command).out.split())


def test_a_margin_says_what_coverage_its_model_had():
    reserves = br.fit(br.example("european-bodily-injury"), "chain-ladder", seed=1).reserves(500)
    assert "US insurers' triangles" in str(reserves.discounted(0.03).risk_margin("ifrs17"))
    assert not certain([1, 2, 3], 100).risk_margin().notes


def test_calibrated_is_refused_before_fitting_a_model_with_no_back_test():
    claims = br.simulation.simulate_claims(1, claims_per_year=20).known()
    with pytest.raises(br.InputError, match="give a coefficient of variation"):
        br.Assumptions(systemic="calibrated").restate(claims, br.models.Auto())
