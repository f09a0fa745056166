import json

import numpy as np
import pytest
from models.contract import check_contract

import bayesres as br
from bayesres.predictive.margin_rules import RULES
from bayesres.valuation.results import summarise


def test_every_model_goes_through_discounting_and_every_margin(registered_fit):
    reserves = registered_fit.reserves(1000)
    if reserves.tail_index <= 2:
        with pytest.raises(br.InputError, match="cap the amounts"):
            reserves.discounted(0.03).risk_margin("apra")
        reserves = reserves.capped(reserves.quantile(0.5))
    present = reserves.discounted({1: 0.02, 10: 0.04})
    assert 0.6 * reserves.quantile(0.5) < present.quantile(0.5) < reserves.quantile(0.5)
    for name in RULES:
        margin = present.risk_margin(
            name, **({"level": 0.95} if name in ("ifrs17", "quantile") else {})
        )
        assert 0 < margin.amount < np.ptp(present.total.values), name
        assert np.isfinite(margin.mc_error)
        assert margin.allocate()["margin"].iloc[:-1].sum() == pytest.approx(margin.amount)
    assert 0 < present.one_year().sd() < 1.05 * present.sd()


def test_every_model_gives_the_json_and_its_sensitivity(registered_fit, monkeypatch):
    monkeypatch.setattr(type(registered_fit.model), "paths", lambda self, losses: 1000)
    results = summarise(registered_fit, br.Assumptions(prior_sensitivity=True))
    found = json.loads(json.dumps(results.to_mapping(), allow_nan=False))
    assert found["total"]["quantiles"]["0.75"] == results.reserves.quantile(0.75)
    assert (found["margins"]["apra"] is None) == (results.reserves.tail_index <= 2)
    assert found["prior_sensitivity"][0]["prior"] == "as fitted"
    assert all(len(table) for table in results.tables().values())


def test_every_model_gives_the_same_draws_when_saved_and_loaded(registered_fit, tmp_path):
    registered_fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.reserves(50).payments.equals(registered_fit.reserves(50).payments)


@pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")
def test_every_model_is_a_pymc_model(registered_fit):
    check_contract(registered_fit)
