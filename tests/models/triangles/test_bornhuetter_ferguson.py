from contextlib import suppress
from dataclasses import replace

import chainladder
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesres as br

NAN = np.nan
BF, CAPE_COD = "bornhuetter-ferguson", "cape-cod"


@pytest.fixture(scope="module")
def theirs():
    return chainladder.load_sample("clrd").groupby("LOB").sum().loc["wkcomp"]


@pytest.fixture(scope="module")
def triangle(theirs):
    paid, incurred = (theirs[name].values[0, 0] for name in ("CumPaidLoss", "IncurLoss"))
    premium = theirs["EarnedPremNet"].latest_diagonal.values.ravel()
    return br.Triangle.from_array(paid, incurred=incurred, exposure=premium, cumulative=True)


def reserves_for(triangle, model, paths=400, **options):
    return br.fit(triangle, model, seed=1, draws=max(paths // 4, 100), **options).reserves(paths)


@pytest.mark.parametrize(("source", "column"), [("paid", "CumPaidLoss"), ("incurred", "IncurLoss")])
def test_the_classic_methods_match_chainladder_python(theirs, triangle, source, column):
    premium = theirs["EarnedPremNet"].latest_diagonal
    for model, options, method in [
        (BF, {"plan_loss_ratio": 0.7, "plan_sd": 0}, chainladder.BornhuetterFerguson(apriori=0.7)),
        (CAPE_COD, {}, chainladder.CapeCod()),
        (CAPE_COD, {"plan_sd": 0}, chainladder.CapeCod()),
        (CAPE_COD, {"plan_loss_ratio": 0.9, "plan_sd": 0}, chainladder.CapeCod()),
    ]:
        expected = method.fit(theirs[column], sample_weight=premium).ultimate_.values.ravel()
        table = reserves_for(triangle, model, source=source, **options).ultimates()
        np.testing.assert_allclose(table["ultimate"].iloc[:-1], expected, rtol=1e-9)


def test_a_tighter_plan_moves_young_origins_toward_it_and_old_ones_hardly(triangle):
    ratios = [
        reserves_for(triangle, BF, plan_loss_ratio=0.9, plan_sd=sd).ultimates()["loss_ratio"]
        for sd in (0.5, 0.05, 0.02, 0.005)
    ]
    young, old = np.array([[x["10"], x["2"]] for x in ratios]).T
    assert (np.diff(young) > 0.01).all()
    assert young[-1] < 0.9
    assert np.ptp(old) < 0.002


@pytest.mark.parametrize(
    "options", [{"plan_loss_ratio": 0.9, "plan_sd": 4}, {"plan_loss_ratio": {"1": 0.7}}]
)
def test_without_a_binding_plan_it_is_the_chain_ladder(triangle, options):
    ladder, loose = (
        reserves_for(triangle, "chain-ladder"),
        reserves_for(triangle, BF, 8000, systemic=0, **options),
    )
    assert loose.mean() == pytest.approx(ladder.mean(), rel=1e-3)
    assert loose.sd() == pytest.approx(ladder.sd(), rel=0.1)


def test_an_origin_at_zero_gets_its_share_of_the_plan():
    paid = [[10, 20, 25], [12, 22, NAN], [0, NAN, NAN]]
    triangle = br.Triangle.from_array(paid, cumulative=True, exposure=[40, 40, 50])
    reserves = reserves_for(triangle, BF, plan_loss_ratio=0.6, plan_sd=0)
    assert reserves.origin_means()[-1] == pytest.approx(30 * (1 - 22 / 42 / 1.25))
    assert not any("is zero" in text for text in reserves.warnings)


@pytest.mark.parametrize("model", [BF, CAPE_COD])
def test_intervals_cover_a_simulated_truth(model):
    rng, levels = np.random.default_rng(0), []
    shares = np.array([0.3, 0.25, 0.15, 0.1, 0.08, 0.05, 0.04, 0.03])
    future = np.add.outer(np.arange(8), np.arange(8)) > 7
    options = {"plan_loss_ratio": 0.7, "plan_sd": 0.07} if model == BF else {}
    for _ in range(100):
        means = np.outer(1000 * rng.normal(0.7, 0.07, 8), shares)
        paid = 2 * rng.gamma(means / 2)
        known = np.where(future, NAN, paid)
        triangle = br.Triangle.from_array(known, cumulative=False, exposure=[1000] * 8)
        total = reserves_for(triangle, model, systemic=0, **options).total.values
        levels.append((total < paid[future].sum()).mean())
    assert stats.kstest(levels, "uniform").pvalue > 0.001


def test_units_do_not_matter(triangle):
    arrays = {k: 1000 * x for k, x in vars(triangle).items() if k.endswith("_values")}
    small, large = (reserves_for(x, CAPE_COD) for x in (triangle, replace(triangle, **arrays)))
    np.testing.assert_allclose(large.total, 1000 * small.total, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (BF, {}, "needs a plan; give --plan-loss-ratio"),
        (BF, {"plan_sd": 0.1}, "cannot use plan_sd"),
        ("chain-ladder", {"plan_loss_ratio": 0.7}, "chain-ladder cannot use plan_loss_ratio"),
    ],
)
def test_a_plan_is_needed_or_refused(triangle, model, options, message):
    with pytest.raises(br.InputError, match=message):
        reserves_for(triangle, model, **options)
    with pytest.raises(br.InputError, match="--exposure"):
        reserves_for(replace(triangle, exposure_values=None), CAPE_COD)


@given(st.integers(2, 6), st.integers(0, 10_000), st.sampled_from([BF, CAPE_COD]))
def test_any_triangle_gets_an_answer_or_a_reason(size, seed, model):
    rng = np.random.default_rng(seed)
    paid = rng.choice([0, 0, -3, 1, 4, 9, 20, 50, 70, 70, 30, NAN], (size, size))
    paid[np.add.outer(np.arange(size), np.arange(size)) >= size] = NAN
    exposure = rng.choice([0, NAN, 100, 200, 300, 300], size)
    with suppress(br.InputError):
        triangle = br.Triangle.from_array(paid, cumulative=False, exposure=exposure)
        reserves = reserves_for(
            triangle, model, **({"plan_loss_ratio": 0.6} if model == BF else {})
        )
        assert np.isfinite(reserves.expected).all()
        assert reserves.expected.sum(axis=1).mean() == pytest.approx(reserves.mean(), abs=1e-6)


def test_systemic_risk_adds_its_variance_and_keeps_the_mean(triangle):
    without, loaded = (reserves_for(triangle, CAPE_COD, 20_000, systemic=x) for x in (0, 0.15))
    added = without.mean() ** 2 * np.expm1(0.15**2)
    assert loaded.mean() == pytest.approx(without.mean())
    assert loaded.sd() ** 2 == pytest.approx(without.sd() ** 2 + added, rel=0.05)


def test_the_exact_draws_are_the_posterior_of_the_declaration(triangle):
    pattern = [0.2, 0.45, 0.6, 0.7, 0.78, 0.84, 0.88, 0.91, 0.94, 0.96, 1]
    fit = br.fit(triangle, CAPE_COD, seed=1, plan_sd=0.05, pattern=pattern, draws=100)
    for block in fit.model.blocks(fit.losses):
        draws = block.exact(20_000, np.random.default_rng(0))
        (values,) = draws.values()
        at = block.declaration.at(draws)
        squares = (((values - values.mean(axis=0)) / values.std(axis=0)) ** 2).sum(axis=1)
        assert np.std(at.log_prior() + at.log_likelihood() + squares / 2) < 0.1


def test_a_pattern_that_the_data_do_not_determine_is_flagged():
    paid = [[10, 20, 25], [-9, 22, NAN], [11, NAN, NAN]]
    triangle = br.Triangle.from_array(paid, cumulative=True, exposure=[40, 40, 50])
    assert any("give a prior pattern" in x for x in reserves_for(triangle, CAPE_COD).warnings)
