"""Triangles on which a model could give a plausible wrong number."""

from dataclasses import replace

import numpy as np
import pytest

import bayesres as br
from bayesres.models.triangles.regression.design import Design

PAIR = br.example("simulated-paid-incurred")
PATTERN = np.array([30, 25, 15, 10, 7, 5, 3, 2, 1.5, 1])
FUTURE = np.add.outer(range(10), range(10)) > 9


def increments(seed=1):
    return np.where(FUTURE, np.nan, np.random.default_rng(seed).gamma(50, PATTERN / 5, (10, 10)))


def triangle(paid, **more):
    return br.Triangle.from_array(paid, cumulative=False, **more)


def test_auto_leaves_out_incurred_that_has_only_the_latest_diagonal():
    latest = np.where(PAIR.calendar == PAIR.valuation_index, PAIR.incurred_values, np.nan)
    reserves = br.fit(replace(PAIR, incurred_values=latest), seed=1).reserves()
    alone = br.fit(replace(PAIR, incurred_values=None), seed=1).reserves()
    assert reserves.sd() == alone.sd()
    assert any(x.startswith("Incurred is known in too few cells") for x in reserves.warnings)


def test_auto_with_one_source_is_not_narrowed_as_a_blend():
    chosen = br.fit(PAIR, "auto", source="paid", seed=1).reserves()
    assert chosen.sd() == br.fit(replace(PAIR, incurred_values=None), seed=1).reserves().sd()


@pytest.mark.parametrize(("model", "holds"), [("credibility", False), ("chain-ladder", True)])
def test_a_tail_is_told_to_leave_out_case_reserves_only_if_they_are_reserved(model, holds):
    tailed = br.fit(PAIR, model, source="incurred", seed=1).reserves(200).with_tail(1.01)
    assert any("already holds the case reserves" in x for x in tailed.warnings) == holds


def test_a_young_origin_without_exposure_is_sized_at_its_own_age():
    def latest(exposure):
        fit = br.fit(triangle(increments(), exposure=[100] * 9 + [exposure]), seed=1)
        return fit.reserves().by("origin")[:, -1].mean()

    assert latest(0) / latest(100) == pytest.approx(1, abs=0.25)


def test_an_age_that_nets_below_zero_does_not_reach_the_poissons_other_cells():
    data = []
    for last in (0.0, -200.0):
        paid = increments()
        paid[0, -1] = last
        amounts = br.models.Tweedie().blocks(triangle(paid))[0].data["amount"]
        data.append(amounts / amounts[0])
    assert data[0] == pytest.approx(data[1], abs=1e-6)


def test_a_poisson_factor_that_rests_on_little_money_has_no_moments():
    def tail_index(paid):
        effects = dict.fromkeys(("origin_effect_free", "development_effect_free"), np.zeros((2, 9)))
        draws = effects | {"level": np.zeros(2)}
        return (
            br.models.Tweedie().forecast(triangle(paid), draws, np.random.default_rng(1)).tail_index
        )

    thin = increments()
    thin[0, :-1] *= 0.001
    assert tail_index(thin) < 1
    assert tail_index(increments()) > 100
    thin[0, :-1] = 0
    with pytest.raises(br.InputError, match="development 10 had paid nothing before"):
        br.models.Tweedie().blocks(triangle(thin))


def test_years_without_business_do_not_make_zeros_likelier_in_the_others():
    paid = increments()
    paid[2:5] *= 0
    paid[9, 0] = 0  # One zero is not enough to write an origin off.
    design = Design.of(triangle(paid))
    assert np.flatnonzero(design.dormant).tolist() == [2, 3, 4]
    _, zeros = br.models.Gamma().blocks(design.triangle)[0].leaves()
    assert zeros.data["event"] @ zeros.data["weight"] == 1
    assert "no business" in design.unseen()[0]


def test_a_density_at_zero_is_not_ranked_against_a_probability():
    paid, model = increments(), br.models.PaidIncurred(source="paid")
    assert model.likelihoods(triangle(paid))[0].name == "paid_increments"
    paid[1, 7] = 0
    assert model.likelihoods(triangle(paid))[0].name != "paid_increments"


def test_restating_losses_warns_that_premium_is_not():
    assumptions = br.Assumptions(past_inflation=0.05)
    losses = assumptions.restate(triangle(increments(), exposure=[100] * 10))
    warnings = assumptions.apply(br.fit(losses, seed=1).reserves(200)).warnings
    assert any("Exposure is not restated" in x for x in warnings)
