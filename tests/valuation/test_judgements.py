import json
from dataclasses import replace

import numpy as np
import pytest

import bayesres as br
from bayesres.models.triangles.factors import FactorModel
from bayesres.valuation.results import summarise

BF = "bornhuetter-ferguson"
STUDY = """
seed = 1
[data]
source = "simulated-paid-incurred"
exposure = "premium.csv"
[model]
name = "bornhuetter-ferguson"
periods = 5
[sampling]
draws = 100
[judgement]
plan_loss_ratio = 0.65
exclude = ["2017:3"]
booked = "booked.csv"
reasons = { "2017:3" = "Commutation", booked = "Committee" }
[assumptions]
expenses = 0.04
discount = 0.03
"""


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(FactorModel, "paths", lambda self, losses: 1000)


@pytest.fixture(scope="module")
def triangle():
    return replace(br.example("simulated-paid-incurred"), exposure_values=[9e6] * 10)


def results_for(triangle, model, **options):
    return summarise(br.fit(triangle, model, seed=1, draws=100, **options))


def test_a_study_lists_each_judgement_with_its_effect_and_reason(triangle, tmp_path):
    triangle.exposure.to_csv(tmp_path / "premium.csv")
    (tmp_path / "booked.csv").write_text("origin,reserve\n2024,5000000\n")
    (tmp_path / "study.toml").write_text(STUDY)
    found = json.loads(json.dumps(br.run_study(tmp_path / "study.toml").to_mapping()))
    rows = {row["option"]: row for row in found["judgements"]}
    assert list(rows) == [
        "exclude",
        "selections",
        "plan_loss_ratio",
        "expenses",
        "booked",
        "discount",
    ]
    assert (rows["exclude"]["reason"], rows["booked"]["reason"]) == ("Commutation", "Committee")
    plain, excluded = (
        br.fit(triangle, "chain-ladder", seed=1, **x).reserves().mean()
        for x in ({}, {"exclude": "2017:3"})
    )
    assert found["reserve_without_judgement"] == pytest.approx(plain)
    assert rows["exclude"]["effect"] == pytest.approx(excluded - plain)
    assert plain + sum(row["effect"] for row in rows.values()) == pytest.approx(
        found["total"]["mean"]
    )
    total = found["total"]
    assert total["ultimate"] == pytest.approx(total["paid"] + found["undiscounted"]["mean"] / 1.04)
    assert found["booked"][-2]["booked"] == 5e6
    means = [row["mean"] for row in found["recentred"]]
    assert means[0] == pytest.approx(total["mean"])
    assert means[1] == pytest.approx(means[2]) != means[0]


def test_the_plan_is_shown_beside_the_posterior_and_questioned_when_far_off(triangle):
    near, far = (results_for(triangle, BF, plan_loss_ratio=x, plan_sd=0.1) for x in (0.65, 1.2))
    assert not any("contradict" in text for text in near.warnings)
    assert any("contradict the plan" in text and "2024" in text for text in far.warnings)
    young = far.exhibits["plan"].loc["2024"]
    assert young["data_alone"] == pytest.approx(
        results_for(triangle, "chain-ladder").ultimates["loss_ratio"]["2024"]
    )
    assert young["data_alone"] < young["posterior"] < young["plan"]


@pytest.mark.parametrize("source", ["paid", "incurred"])
def test_the_chain_ladders_implied_factors_are_its_factors(triangle, source):
    results = results_for(triangle, "chain-ladder", source=source, exclude="2017:3")
    pattern = results.exhibits[f"{source}_pattern"]
    np.testing.assert_allclose(pattern["implied_factor"].iloc[:-1], pattern["volume_all"].iloc[:-1])
    methods = results.exhibits["methods"]
    np.testing.assert_allclose(methods[f"{source}_chain_ladder"], methods["this_model"])
    assert f"{source}_cape_cod" in methods


def test_each_member_of_a_blend_stands_beside_it(triangle):
    members = {x: {"model": "chain-ladder", "source": x} for x in ("paid", "incurred")}
    methods = results_for(triangle, "auto", members=members).exhibits["methods"]
    for source in members:
        np.testing.assert_allclose(methods[f"member_{source}"], methods[f"{source}_chain_ladder"])


def test_nothing_is_refitted_without_judgement(triangle, monkeypatch):
    monkeypatch.setattr(
        "bayesres.valuation.judgements.fit", lambda *x, **y: pytest.fail("refitted")
    )
    assert results_for(triangle, "chain-ladder").to_mapping()["judgements"] == []


def test_many_exclusions_are_refitted_together(triangle):
    cells = [f"{origin}:2" for origin in range(2015, 2020)] + [f"{x}:3" for x in range(2018, 2022)]
    table = results_for(triangle, "chain-ladder", exclude=cells).effects.table
    assert list(table.index) == ["none", "exclude"]
    assert all(cell in table["judgement"]["exclude"] for cell in cells)


def test_restated_ultimates_are_not_taken_for_those_of_the_accounts(triangle):
    assumptions = br.Assumptions(past_inflation=0.05, booked={2016: 1e5})
    fit = br.fit(assumptions.restate(triangle), "chain-ladder", seed=1, draws=100)
    results = summarise(fit, assumptions)
    assert results.exhibits["booked"]["booked_ultimate"].isna().all()
    assert any("do not agree with the accounts" in text for text in results.warnings)
    assert "past inflation removed" in results.effects.table["judgement"]["none"]
