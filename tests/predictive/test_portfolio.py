import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from predictive.handmade import any_reserves, evenly, lognormal, reserves_of
from scipy import stats

import bayesres as br

COPULAS = [
    {"copula": "independent"},
    {"copula": "comonotonic"},
    {"correlation": -0.4},
    {"copula": "student", "correlation": 0.6, "df": 3},
]


def normal_lines(*sds):
    return {f"line{sd}": reserves_of(evenly(stats.norm(100, sd), 40_000)) for sd in sds}


@given(any_reserves([400]), any_reserves([200, 400]), st.sampled_from(COPULAS))
@settings(max_examples=20)
def test_each_line_keeps_its_distribution_and_its_paths(motor, home, dependence):
    portfolio = br.combine({"motor": motor, "home": home}, **dependence)
    origins = portfolio.by("origin")
    for name, line in portfolio.lines.items():
        given_paths = np.repeat(line.by("origin").values, 400 // len(line.total), axis=0)
        kept = origins.values[:, origins["line"].values == name]
        ranked = [x[np.lexsort(x.round(6).T)] for x in (kept, given_paths)]
        np.testing.assert_allclose(*ranked, atol=1e-9)
    assert portfolio.summary().index.tolist() == ["motor", "home", "total"]
    assert portfolio.mean() == pytest.approx(motor.mean() + home.mean())
    for name in ("apra", "solvency2"):
        table = portfolio.diversification(name)
        np.testing.assert_allclose(table.iloc[:-1].sum(), table.loc["total"], atol=1e-8)


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.5, 1])
def test_normal_lines_add_by_the_square_root_formula(correlation):
    portfolio = br.combine(normal_lines(3, 4), correlation=correlation)
    sd = np.sqrt(9 + 16 + 24 * correlation)
    table = portfolio.diversification("sd-multiple", multiple=1)
    assert table.loc["total", "benefit"] == pytest.approx(7 - sd, abs=0.05)
    assert table.loc["line3", "allocated"] == pytest.approx((9 + 12 * correlation) / sd, abs=0.06)


def test_comonotonic_quantiles_add_up():
    lines = {"a": reserves_of(evenly(lognormal(), 5000)), "b": reserves_of(np.arange(5000))}
    table = br.combine(lines, "comonotonic").diversification("ifrs17", level=0.9)
    assert table.loc["total", "benefit"] == pytest.approx(0, abs=1e-8)


def test_the_student_copula_has_its_tau_and_its_joint_extremes():
    draws = br.combine(normal_lines(1, 2), "student", correlation=0.3, df=3).by("line").values
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(
        np.arcsin(0.3) * 2 / np.pi, abs=0.01
    )
    law = stats.multivariate_t(shape=[[1, 0.3], [0.3, 1]], df=3, seed=1)
    both = np.mean((draws > np.quantile(draws, 0.95, axis=0)).all(axis=1))
    assert both == pytest.approx(law.cdf([stats.t.ppf(0.05, 3)] * 2, maxpts=50_000), rel=0.12)


def test_one_year_losses_are_as_dependent_as_was_asked():
    rng = np.random.default_rng(1)
    lines = {name: reserves_of(rng.normal(50, 1, (20_000, 1, 4))) for name in "ab"}
    losses = br.combine(lines, correlation=0.5).one_year().losses.values
    assert [np.corrcoef(year)[0, 1] for year in losses.T] == pytest.approx([0.5] * 4, abs=0.02)


def test_grains_are_brought_together():
    lines = {
        "quarterly": reserves_of(np.ones((4, 1, 6)), 3),
        "yearly": reserves_of(np.ones((4, 1, 3))),
    }
    assert br.combine(lines).summary("period")["mean"].tolist() == [5, 3, 1, 9]


def test_a_labelled_matrix_is_matched_by_name():
    names = ["line3", "line1", "line2"]
    matrix = pd.DataFrame([[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]], names, names)
    found = br.combine(normal_lines(1, 2, 3), correlation=matrix).by("line").to_pandas().corr()
    np.testing.assert_allclose(found.loc[names, names], matrix, atol=0.02)


def test_a_line_with_no_mean_or_no_convergence_marks_the_whole():
    heavy = reserves_of(evenly(stats.pareto(0.8), 400), tail_index=0.8, converged=False)
    table = br.combine({"heavy": heavy, "light": reserves_of(np.arange(400))}).summary()
    assert table["mean"].isna().tolist() == [True, False, True]
    assert not table["converged"].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "semi-definite"),
        ({"correlation": -0.6}, "semi-definite"),
        ({"correlation": [[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]]}, "0.2 for a with b differs"),
        ({"correlation": np.diag([1, 0.9, 1])}, "b with b must be 1"),
        ({"correlation": 25}, "between -1 and 1"),
        ({"correlation": np.nan}, "between -1 and 1"),
        ({"correlation": np.eye(2)}, "is 2 x 2; 3 lines need 3 x 3"),
        ({"correlation": [[1, 0], [1]]}, "square table"),
        ({"correlation": pd.DataFrame(np.eye(3), list("abd"), list("abd"))}, "label both"),
        ({"copula": "gaussian"}, "needs a correlation"),
        ({"copula": "comonotonic", "correlation": 0.5}, "takes none"),
        ({"correlation": 0.5, "df": 4}, "student"),
    ],
)
def test_a_bad_dependence_is_refused_with_the_reason(options, message):
    with pytest.raises(br.InputError, match=message):
        br.combine({name: reserves_of([1, 2, 3]) for name in "abc"}, **options)


def test_lines_are_adjusted_alike_and_before_they_are_combined():
    line = reserves_of([1, 2, 3])
    with pytest.raises(br.InputError, match="not discounted alike"):
        br.combine({"a": line, "b": line.discounted(0.02)})
    with pytest.raises(br.InputError, match="before combining"):
        br.combine({"a": line, "b": line}).discounted(0.02)


def test_independence_is_warned_of_and_widens_least():
    assert "independent" in br.combine(normal_lines(3, 4)).warnings[0]
    portfolio = br.combine(normal_lines(3, 4), correlation=0.25)
    assert portfolio.warnings == ()
    table = portfolio.sensitivity()
    assert table["sd"].tolist() == pytest.approx(np.sqrt([25, 31, 37, 49]), rel=0.01)
    assert table.loc["as used", "99.5%"] == pytest.approx(portfolio.quantile(0.995))


def test_an_estimated_correlation_is_the_one_used():
    names = ("canadian-bodily-injury", "canadian-accident-benefits")
    fits = {name: br.fit(br.example(name), "chain-ladder", seed=1) for name in names}
    portfolio = br.combine(fits, correlation="estimate")
    estimate = portfolio.correlations["estimate"].item()
    assert np.corrcoef(portfolio.by("line").T)[0, 1] == pytest.approx(estimate, abs=0.03)
    assert portfolio.summary()["sd"].iloc[0] == fits[names[0]].reserves().sd()

    earlier = br.fit(fits[names[0]].losses.without_last(1), "chain-ladder", seed=1)
    with pytest.raises(br.InputError, match=r"different valuation dates.*2010-12-31"):
        br.combine(fits | {"earlier": earlier})
