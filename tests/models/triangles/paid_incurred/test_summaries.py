"""The dependence tables, and the priors that they show, against SciPy's matrix laws."""

import numpy as np
import pytest
from models.triangles.paid_incurred.draws import filled
from scipy import stats

import bayesres as br
from bayesres.models import PaidIncurred
from bayesres.simulation import simulate_paid_incurred

TRIANGLE = simulate_paid_incurred(origins=4, ages=4, seed=1).triangle
SIZE = 7


@pytest.fixture(scope="module")
def draws():
    return dict(br.fit(TRIANGLE, "paid-incurred", variances="empirical", seed=1, chains=2).draws)


def prior_of(model, names):
    """Draws of some of the graph's variables from their prior."""
    import pymc as pm

    graph = model.build(TRIANGLE)
    found = pm.draw([graph[name] for name in names], 2000, random_seed=1, mode="FAST_COMPILE")
    return dict(zip(names, found, strict=True))


def test_every_correlation_has_the_lkj_margin(draws):
    model = PaidIncurred(dependence="gaussian", lkj_shape=2)
    tables = model.tables(TRIANGLE, filled(model, TRIANGLE, draws | prior_of(model, ["partial"])))
    pairs = tables["correlation_pairs"]
    assert len(pairs) == SIZE * (SIZE - 1) / 2
    np.testing.assert_allclose(pairs[["sd", "prior_sd"]], (2 * 2 + SIZE - 1) ** -0.5, rtol=0.06)
    np.testing.assert_allclose(tables["correlation"], np.eye(SIZE), atol=0.03)


def test_the_thesis_preset_is_inverse_wishart(draws):
    model = PaidIncurred(dependence="gaussian", preset="paper", wishart_scale=0.04)
    drawn = prior_of(model, ["wishart_diagonal", "wishart_lower", "sd"])
    matrices = stats.invwishart(SIZE + 2, 0.04 * np.eye(SIZE)).rvs(5000, random_state=0)
    sd = np.sqrt(matrices.diagonal(axis1=1, axis2=2))
    assert max(stats.ks_2samp(drawn["sd"], sd).statistic) < 0.05
    spread = (matrices[:, 0, 1] / sd[:, 0] / sd[:, 1]).std()
    pairs = model.tables(TRIANGLE, draws | drawn)["correlation_pairs"]
    np.testing.assert_allclose(pairs[["sd", "prior_sd"]], spread, rtol=0.06)


def test_lagged_tables_place_the_correlations_and_stay_positive_definite(draws):
    model = PaidIncurred(dependence="lagged", priors={"lag_strength": "normal(0, 100)"})
    extreme = prior_of(model, ["correlation"])
    assert np.abs(extreme["correlation"]).sum(axis=1).max() < 1
    tables = model.tables(
        TRIANGLE,
        filled(model, TRIANGLE, draws | {"correlation": np.tile([0.4, 0.2, 0.1], (2000, 1))}),
    )
    matrix = tables["correlation"]
    assert matrix.loc["incurred 1-2", ["paid 1-2", "paid 2-3", "paid 3-4"]].round(9).tolist() == [
        0.4,
        0.2,
        0.1,
    ]
    assert matrix.loc["incurred 2-3", "paid 1-2"] == 0
    value, *vector = tables["eigenvectors"]["component 1"]
    np.testing.assert_allclose(matrix.to_numpy() @ vector, value * np.array(vector), atol=1e-9)
    assert tables["dependence"].loc["leading eigenvalue", "mean"] == pytest.approx(value)


def test_telescoping_blocks_are_shown_to_be_nearly_all_prior(draws):
    model = PaidIncurred(dependence="telescoping")
    drawn = filled(model, TRIANGLE, draws | prior_of(model, ["concentration"]))
    tables = model.tables(TRIANGLE, drawn)
    pairs = tables["dependence"].filter(like="first two", axis=0)
    assert len(pairs) == 3 + 2
    assert (pairs["sd"] > 0.8 * pairs["prior_sd"]).all()
    assert tables["correlation"].loc[("2021", "paid 1"), "paid 1"] == pytest.approx(1)
    reserves = model.forecast(TRIANGLE, drawn, np.random.default_rng(0))
    assert any("nearly all prior" in note for note in reserves.warnings)


def test_mixture_tail_dependence_weights_the_families(draws):
    given = {"clayton": [1.0, 2.0], "gumbel": [1.0, 3.0], "weight": [[0.25, 0.75], [0.5, 0.5]]}
    drawn = {name: np.array([values] * 2000) for name, values in given.items()}
    model = PaidIncurred(dependence="archimedean", copulas="gumbel, clayton")
    means = model.tables(TRIANGLE, filled(model, TRIANGLE, draws | drawn))["dependence"]["mean"]
    assert means["paid: lower tail dependence"] == pytest.approx(0.25 / 2)
    assert means["incurred: upper tail dependence"] == pytest.approx((2 - 2**0.25) / 2)
    assert means["paid: gumbel weight"] == 0.75


def test_an_origins_own_covariance_widens_its_future_only_so_far(draws):
    drawn = {name: values[:1].repeat(20_000, axis=0) for name, values in draws.items()}
    drawn |= {"partial": np.full((20_000, 21), 0.5), "concentration": np.full(20_000, 4.0)}
    drawn["sd"] = drawn["sd"] / 100  # The data are now far out, which calls for a vast scale.
    options = {"dependence": "gaussian", "covariance": "by-origin"}
    plain, capped, free = (
        model.forecast(TRIANGLE, filled(model, TRIANGLE, drawn), np.random.default_rng(0))
        for model in (
            PaidIncurred(),
            PaidIncurred(**options),
            PaidIncurred(**options, preset="paper"),
        )
    )
    assert capped.sd() == pytest.approx(3 * plain.sd(), rel=0.03)
    assert float(free.total.std()) > 5 * capped.sd()
    assert np.isnan(free.mean())
