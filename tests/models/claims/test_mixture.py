import numpy as np
import pandas as pd
import pytest
from models.contract import check_gradient
from scipy import special, stats

import bayesres as br
from bayesres.models.claims.gb2_mixture import GB2Mixture
from bayesres.models.claims.gb2_mixture.model import MODES

pytestmark = pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")

SHORT = {"seed": 1, "draws": 100, "retry": False}
COMPONENTS = [
    {"weight": 0.6, "intercept": 6.0, "delay": 0.01, "a": 5, "p": 1, "q": 1.5},
    {"weight": 0.4, "intercept": 8.5, "delay": 0.03, "a": 4, "p": 1.5, "q": 2},
]


@pytest.fixture(scope="module")
def portfolio():
    return br.simulation.simulate_mixture(0, years=6, claims_per_year=130, components=COMPONENTS)


@pytest.fixture(scope="module")
def fit(portfolio):
    return br.fit(portfolio.known(), GB2Mixture(severity="~ settlement_delay"), **SHORT)


def test_components_and_reserve_recover_the_truth(portfolio, fit):
    table = fit.tables()["components"]
    for row, truth in {
        "1: weight": 0.6,
        "1: settlement_delay": 0.01,
        "2: settlement_delay": 0.03,
    }.items():
        assert abs(table.loc[row, "mean"] - truth) < 3 * table.loc[row, "sd"]
    assert (np.diff(fit.draws["size_level"]) > 0).all()
    reserves = fit.reserves(1000)
    assert reserves.quantile(0.005) < portfolio.outstanding < reserves.quantile(0.995)
    assert MODES not in reserves.warnings


def test_densities_memberships_and_celeuxs_dic_against_scipy(fit):
    claims, draws = fit.losses, {name: x[::20] for name, x in fit.draws.items()}
    closed = claims.table.query("status == 'closed'")
    amounts = closed["paid"].to_numpy()
    months = (closed["close_date"] - closed["report_date"]).dt.days.to_numpy()

    def weighted(draws):
        names = ("level", "effects", "sd", "p", "q", "mass")
        level, effect, sd, p, q, mass = (draws[f"size_{x}"][..., None] for x in names)
        a = np.sqrt(1 / p + 1 / q) / sd
        b = np.median(amounts) * np.exp(level + effect * stats.zscore(months)) * (q / p) ** (1 / a)
        x = (amounts / b) ** a
        return stats.betaprime.pdf(x, p, q) * a * x / amounts * mass / mass.sum(1, keepdims=True)

    parts = weighted(draws)
    ours = fit.model.likelihoods(claims)[0].log_density(draws, slice(None))
    np.testing.assert_allclose(ours, np.log(parts.sum(axis=1)), atol=1e-6)
    labels = parts / parts.sum(axis=1, keepdims=True)
    membership = fit.model.membership(claims, draws)
    np.testing.assert_allclose(membership["component_1"], labels[:, 0].mean(axis=0), atol=1e-6)
    at_mean = weighted({name: x.mean(axis=0, keepdims=True) for name, x in draws.items()})
    dic = -4 * special.xlogy(labels, parts).sum() / len(parts)
    dic += 2 * special.xlogy(labels.mean(axis=0), at_mean).sum()
    table = fit.model.tables(claims, draws)["celeux_dic"]
    assert table.loc["complete data", "dic"] == pytest.approx(dic)


def test_criteria_prefer_the_mixture_to_one_gb2_or_gamma(fit):
    ours = br.criteria(fit).to_mapping()
    for family in ("gb2", "gamma"):
        single = br.fit(fit.losses, fit.model, components=1, family=family, **SHORT)
        assert br.criteria(single).to_mapping()["waic"] > ours["waic"] + 100


def test_chains_in_different_modes_are_named(fit):
    level = fit.draws["size_level"].copy()
    level[: len(level) // 4, 1] += 1
    draws = fit.draws | {"size_level": level}
    assert MODES in fit.model.forecast(fit.losses, draws, np.random.default_rng(0)).warnings


@pytest.mark.parametrize("options", [{}, {"family": "gamma", "components": 3}, {"components": 1}])
def test_the_written_gradient_is_that_of_the_declaration(fit, options, monkeypatch):
    [block] = GB2Mixture(**options).sizes(fit.losses).block.factors
    check_gradient(block)
    posterior = block.fast_sampler(block.declaration)
    point = posterior.start + np.random.default_rng(0).normal(0, 0.2, len(posterior.start))
    point[: len(block.coords["size_level_term"])].sort()
    steps = 1e-6 * np.eye(len(point))
    rise = posterior.log_density(point + steps) - posterior.log_density(point - steps)
    np.testing.assert_allclose(
        posterior.gradient(point[None])[0], rise / 2e-6, rtol=1e-3, atol=0.02
    )
    monkeypatch.setattr("bayesres.modelling.posterior._BATCH", 100)
    in_chunks = block.fast_sampler(block.declaration)
    np.testing.assert_allclose(in_chunks.gradient(point[None]), posterior.gradient(point[None]))
    np.testing.assert_allclose(
        in_chunks.log_density(point[None]), posterior.log_density(point[None])
    )


def test_hmc_is_reported_as_hmc(fit):
    assert "hmc" in fit.diagnostics.method


def test_instalments_and_nil_claims_leave_the_reserve_unbiased():
    book = br.simulation.simulate_settlements(
        1, years=8, claims_per_year=300, inflation=0, log_sd=0.6, closure_median=0.8
    )
    model = GB2Mixture(components=1, closure_family="gamma")
    reserves = br.fit(book.known(), model, **SHORT).reserves(300)
    assert reserves.mean() == pytest.approx(book.outstanding, rel=0.15)


def test_one_gb2_reaches_the_published_maximum_on_the_property_fund(shared_data):
    table = pd.read_csv(shared_data / "statistics" / "property_fund_2010.csv")
    fit = br.fit(table, GB2Mixture(components=1), **SHORT)
    best = fit.model.likelihoods(fit.losses)[0].log_density(fit.draws, slice(None)).sum(1).max()
    assert -13_381.06 < best < -13_380.05


def test_a_plain_table_fits_in_any_unit_and_has_no_reserve(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"cost": rng.gamma(2, 50, 200), "age": rng.random(200), "kind": "a"})
    model = GB2Mixture(components=1, family="gamma", amount="cost", severity="~ age")
    fit, other = (br.fit(table.assign(cost=table["cost"] * x), model, **SHORT) for x in (1, 1e3))
    np.testing.assert_array_equal(fit.draws["size_shape"], other.draws["size_shape"])
    assert fit.draws["size_shape"].mean() == pytest.approx(2, abs=0.5)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(br.InputError, match="a plain table has no open claims"):
        br.load(tmp_path / "fit.nc").reserves()


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([3.0, 0.0, 4.0], {}, "row 2 of 'amount' holds 0"),
        ([], {}, "it is empty"),
        (pd.DataFrame({"a": [1.0], "b": [2.0]}), {}, "set amount=NAME"),
        (pd.DataFrame({"cost": [1.0]}), {"amount": "costs"}, "did you mean 'cost'"),
        ([1.0, 2.0] * 50, {}, "2 different positive amounts"),
        (np.arange(1.0, 50), {"severity": "~ age"}, "unknown covariate 'age'"),
        ([1.0], {"closure": "~ settlement_delay"}, "put it in severity"),
    ],
)
def test_bad_input_is_explained(table, options, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(table, GB2Mixture(**options))
