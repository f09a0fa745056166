"""The regressions' formulas, checked without sampling: from prior draws or made-up ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesres as br
from bayesres.models.registry import create
from bayesres.models.triangles.regression.design import Design

NAN = np.nan
PAID = np.array(
    [
        [100, 80, 30, -4, 0],
        [120, 90, 0, 9, NAN],
        [90, NAN, 35, NAN, NAN],
        [150, 110, NAN, NAN, NAN],
        [140, NAN, NAN, NAN, NAN],
    ]
)
EXPOSURE = np.array([1.0, 1.1, 0.9, 1.4, 1.3])
TRIANGLE = br.Triangle.from_array(PAID, cumulative=False, exposure=EXPOSURE)
POSITIVE = br.Triangle.from_array(
    np.where(np.isnan(PAID) & TRIANGLE.future, NAN, 5), cumulative=False
)


def repeated(model, count=1, triangle=TRIANGLE, **values):
    """Draws with those values, and typical ones for the other parameters."""
    latents = model.blocks(triangle)[0].declaration.sites.latents
    typical = {name: x.value[0] if x.dims else x.value.item() for name, x in latents.items()}
    certain = {"zero_log_odds": -np.inf, "negative_log_odds": -np.inf}
    values = typical | certain | {"negative_level": -1.0, "negative_slope": 0.5} | values
    return {name: np.array([value] * count, dtype=float) for name, value in values.items()}


ORIGIN, AGE = np.array([0, 0.1, -0.1, 0.2, 0.3]), np.array([0, -0.3, -1.2, -2.5, -3.0])
ANOVA = {"level": 4.5, "origin_effect": ORIGIN, "development_effect": AGE}
SIGNS = {"zero_log_odds": -1, "zero_trend": 2, "negative_log_odds": -1.5, "negative_trend": 1}


def test_the_likelihood_is_a_density_of_money_with_a_chance_of_each_sign():
    model = create("gamma", preset="paper")
    (found,) = model.likelihoods(TRIANGLE)
    rows, ages = np.nonzero(~np.isnan(PAID))
    paid, effects = PAID[rows, ages], 4.5 + ORIGIN[rows] + AGE[ages]
    x = np.log(ages + 1) - np.log(120) / 5
    zero, negative = special.expit(-1 + 2 * x), special.expit(-1.5 + x)
    mean = EXPOSURE[rows] * np.exp(np.where(paid < 0, -1 + effects / 2, effects))
    size = stats.gamma(3, scale=mean / 3).pdf(np.abs(paid))
    expected = np.where(
        paid == 0, zero, (1 - zero) * np.where(paid < 0, negative, 1 - negative) * size
    )
    assert (found.name, found.values.tolist()) == ("paid_increments", paid.tolist())
    draws = repeated(model, p=3, **ANOVA, **SIGNS)
    assert found.log_density(draws, slice(None))[0] == pytest.approx(np.log(expected))
    assert found.log_density(draws, slice(2, 5))[0] == pytest.approx(np.log(expected[2:5]))


def test_each_location_follows_its_equation():
    i, j = np.indices((5, 5))
    shocks, change = np.random.default_rng(0).normal(size=(4, 5)), np.linspace(-0.2, 0.2, 5)
    anova, x = 4.5 + ORIGIN[i] + AGE[j], 0.5 * (j + 1)
    first = (1 - np.exp(-x)) / x
    calendar = np.linspace(0, 0.4, 9)
    cases = [
        (
            {"location": "linear"},
            {"level": 1, "origin_trend": 0.1, "development_trend": -0.5},
            1 + 0.1 * i - 0.5 * j,
        ),
        (
            {"location": "nelson-siegel"},
            {"level": 1, "slope": 0.5, "curvature": 2},
            1 + 0.5 * first + 2 * (first - np.exp(-x)),
        ),
        (
            {"location": "state-space"},
            ANOVA | {"pattern_sd": 0.1, "pattern_shock": shocks},
            anova + 0.1 * np.vstack([np.zeros(5), shocks.cumsum(axis=0)]),
        ),
        (
            {"location": "threshold", "threshold": 4},
            ANOVA | {"level_change": 0.3, "pattern_change": change},
            anova + (i >= 3) * (0.3 + change[j]),
        ),
        ({"calendar": True}, ANOVA | {"calendar_effect": calendar}, anova + calendar[i + j]),
    ]
    for options, values, expected in cases:
        model = create("gamma", preset="paper", **options)
        means = model.amounts(
            TRIANGLE, repeated(model, p=3, **values), np.full((5, 5), True)
        ).moment(1)
        assert means.reshape(5, 5) == pytest.approx(EXPOSURE[:, None] * np.exp(expected)), options


def test_forecast_draws_agree_with_the_cells_moments_and_quantiles():
    model, count = create("gb2", preset="paper"), 100_000
    draws = repeated(model, count, a=4, p=1.5, q=2, **ANOVA, **SIGNS)
    reserves = model.forecast(TRIANGLE, draws, np.random.default_rng(1))
    totals = reserves.total.values
    assert abs(totals.mean() - reserves.expected[0].sum()) < 4 * totals.std() / count**0.5
    assert reserves.tail_index == 8
    cell = reserves.payments.values[:, 1, 0]  # Origin 2, age 5: the first future cell.
    amounts = model.amounts(TRIANGLE, {k: x[:1] for k, x in draws.items()}, TRIANGLE.future)
    assert (cell == 0).mean() == pytest.approx(
        special.expit(-1 + 2 * np.log(5 / 120**0.2)), abs=0.005
    )
    assert (cell**2).mean() == pytest.approx(amounts.moment(2)[0, 0], rel=0.03)
    assert amounts.quantile(0.5)[0, 0] == 0
    for level, sign in ((0.05, -1), (0.9, 1)):
        quantiles = amounts.quantile(level)
        assert np.sign(quantiles[0, 0]) == sign
        assert (cell <= quantiles[0, 0]).mean() == pytest.approx(level, abs=0.004)
        assert amounts.percentile(quantiles[0])[0, 0] == pytest.approx(level)


def test_a_cumulative_response_reserves_the_last_age_less_paid_to_date():
    model = create("gamma", preset="paper", response="cumulative")
    draws = repeated(model, 2, POSITIVE, p=1e12, **ANOVA | {"development_effect": -AGE})
    reserves = model.forecast(POSITIVE, draws, np.random.default_rng(1))
    expected = (np.exp(4.5 + ORIGIN + 3) - POSITIVE.paid_to_date) * [0, 1, 1, 1, 1]
    assert reserves.by("origin").values[0] == pytest.approx(expected, rel=1e-4)
    assert reserves.expected[0] == pytest.approx(expected)
    assert model.likelihoods(POSITIVE)[0].name == "paid_cumulative"
    assert "not calibrated" in reserves.warnings[-1]


@pytest.mark.parametrize(
    ("name", "options", "values", "index"),
    [
        ("gamma", {}, {"p": 2}, np.inf),
        ("generalized-t", {}, {"spread": 0.1, "p": 2, "degrees": 30}, 0),
        ("power-pareto", {}, {"spread": 0.1, "power_share": 0.5, "exponent_sum": 0.01}, 0),
        ("asymmetric-laplace", {}, {"sigma": 0.8, "p": 0.6}, 0.75),
        ("asymmetric-laplace", {"finite_variance": True}, {"sigma": 0.8, "p": 0.6}, 2.75),
        ("gamma", {"calendar": True}, {"p": 2}, np.inf),
        (
            "gamma",
            {"calendar": True, "priors": {"calendar_sd": "half-normal(0.4)"}},
            {"p": 2},
            1.25,
        ),
        ("gamma", {"calendar": True, "priors": {"calendar_sd": "exponential(9)"}}, {"p": 2}, 0),
    ],
)
def test_moments_that_do_not_exist_are_not_reported(name, options, values, index):
    model = create(name, preset="paper", **options)
    draws = repeated(model, 50, **values, **ANOVA, calendar_effect=np.zeros(9))
    reserves = model.forecast(TRIANGLE, draws, np.random.default_rng(1))
    assert reserves.tail_index == pytest.approx(index)
    assert np.isnan([reserves.mean(), reserves.sd()]).tolist() == [index <= 1, index <= 2]


@given(st.floats(0.02, 5), st.floats(0.05, 20), st.floats(0.05, 20))
def test_default_gb2_shapes_always_leave_a_variance(spread, p, excess):
    for case in (None, "burr", "dagum", "log-logistic", "lomax"):
        model = create("gb2", special_case=case)
        given = {"spread": spread, "p": p, "q_excess": excess}
        for shape in model.fixed_shapes:
            del given[{"a": "spread", "p": "p", "q": "q_excess"}[shape]]
        law = model.noise(given, 1.0)
        assert law.tail_index > 2
        assert law.mean() == pytest.approx(1)
        assert all(getattr(law, name) == 1 for name in model.fixed_shapes)


def test_the_sign_sampler_matches_quadrature():
    _, zeros, negatives = create("gamma").blocks(TRIANGLE)[0].leaves()
    x = np.log(np.arange(1, 6)) - np.log(120) / 5
    for block, part, trials, events in (
        (zeros, "zero", [5, 3, 3, 2, 1], [0, 0, 1, 0, 1]),
        (negatives, "negative", [5, 3, 2, 2, 0], [0, 0, 0, 1, 0]),
    ):
        level, trend = np.meshgrid(*[np.linspace(-20, 20, 401)] * 2)
        chance = special.expit(level[..., None] + trend[..., None] * x)
        density = stats.binom.pmf(events, trials, chance).prod(axis=-1)
        density *= stats.norm(-2, 2.5).pdf(level) * stats.norm(1, 3).pdf(trend)
        draws = block.fast_sampler(block.declaration).sample(4, 25_000, np.random.default_rng(1))[0]
        for name, grid in (("log_odds", level), ("trend", trend)):
            mean, square = (np.average(grid**k, weights=density) for k in (1, 2))
            assert draws[f"{part}_{name}"].mean() == pytest.approx(mean, abs=0.02)
            assert draws[f"{part}_{name}"].var() == pytest.approx(square - mean**2, rel=0.02)


def test_a_sign_part_is_there_only_if_the_triangle_needs_it():
    def names(triangle, **options):
        return [block.name for block in create("gb2", **options).blocks(triangle)[0].leaves()]

    assert names(POSITIVE) == ["gb2"]
    assert names(TRIANGLE, replace_zeros=0.01) == ["gb2", "negative cells"]
    assert "2 zero amounts" in Design.of(TRIANGLE, replace_zeros=0.01).warnings[0]


@given(st.floats(1e-6, 1e9), st.floats(1e-6, 1e9))
def test_units_of_money_and_exposure_drop_out(money, exposure):
    other = br.Triangle.from_array(PAID * money, cumulative=False, exposure=EXPOSURE * exposure)
    ours, theirs = (
        create("gb2").blocks(triangle)[0].factors[0].data for triangle in (TRIANGLE, other)
    )
    assert all(np.array_equal(ours[name], theirs[name]) for name in ours)


def test_weak_spots_in_the_data_are_named():
    paid = np.where(TRIANGLE.future, NAN, [9.0, 5, 2, 0, 0])
    paid[4, 0] = 0
    design = Design.of(br.Triangle.from_array(paid, cumulative=False, exposure=[1, 1, 0, 1, 1]))
    assert design.warnings == ("Exposure was left out: it is not positive for origin 3.",)
    origins, ages = design.unseen()
    assert "origin 5:" in origins
    assert "development 4, 5:" in ages


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gb2", {"threshold": 3}, "needs location=threshold"),
        ("gb2", {"location": "threshold", "threshold": 1}, "not an origin after the first"),
        ("gb2", {"shapes": "separate"}, "needs location=threshold"),
        ("gb2", {"decay": 1}, "needs location=nelson-siegel"),
        ("gb2", {"special_case": "burr", "p": 2}, "burr has p = 1"),
        ("gb2", {"special_case": "lomax", "scale": "both"}, "use scale=constant"),
        ("gb2", {"a": 1, "q": 1}, "no mean"),
        ("gamma", {"response": "cumulative"}, "latest amount"),
        ("asymmetric-laplace", {"quantile": 0.5, "skew": "origin"}, "give one of them"),
        ("asymmetric-laplace", {"quantile": [0.5, 0.75]}, "fit_quantiles"),
        ("asymmetric-laplace", {"priors": {"p": "gamma(2, 2)"}}, "between 0 and 1"),
    ],
)
def test_options_that_cannot_work_are_refused(name, options, message):
    with pytest.raises(br.InputError, match=message):
        create(name, **options).blocks(TRIANGLE)


def test_a_triangle_of_zeros_is_refused():
    with pytest.raises(br.InputError, match="nothing to fit"):
        br.fit(br.Triangle.from_array(PAID * 0, cumulative=False), "gamma")
