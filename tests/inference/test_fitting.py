"""The design's rules, the criteria and the Tweedie benchmarks, on few compiled graphs."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from threadpoolctl import threadpool_limits

import bayesres as br
from bayesres.readers.examples import example_path

NAME = "european-bodily-injury"


@pytest.fixture(scope="module")
def triangle():
    return br.example(NAME)


@pytest.fixture(scope="module")
def gamma(triangle):
    return br.fit(triangle, "tweedie", power=2, seed=1)


@pytest.fixture(scope="module")
def compound(triangle):
    return br.fit(triangle, "tweedie", power="estimate", seed=1)


def scaled(triangle, factor):
    amounts = ("cumulative_values", "incremental_values")
    return replace(triangle, **{name: factor * getattr(triangle, name) for name in amounts})


MODELS = [br.models.Tweedie(power=2), "settlement-rate", "auto"]


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_units_do_not_matter(triangle, model):
    small, large = (br.fit(x, model, seed=1).reserves() for x in (triangle, scaled(triangle, 1000)))
    assert large.total.values == pytest.approx(1000 * small.total.values, rel=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_later_cells_are_never_seen(triangle, model, tmp_path):
    triangle.incremental.to_csv(tmp_path / "cut.csv")
    cut = br.read_triangle(tmp_path / "cut.csv", cumulative=False)
    whole = br.read_triangle(example_path("european_bodily_injury_incremental.csv"), valuation=2004)
    first, second = (br.fit(x, model, seed=1).reserves(500).payments for x in (cut, whole))
    assert first.equals(second)


def test_one_seed_one_result_whatever_the_blas_threads():
    pair, posteriors = br.example("simulated-paid-incurred"), []
    for threads in (1, 2):
        with threadpool_limits(threads), pytest.warns(br.ConvergenceWarning):
            posteriors.append(br.fit(pair, seed=1, chains=2, draws=20, retry=False).posterior)
    assert posteriors[0].equals(posteriors[1])


def test_one_seed_one_result_whatever_the_cores_or_what_was_fitted_between(triangle, gamma):
    br.fit(br.example("european-material-damage"), gamma.model, seed=1)
    for cores in (1, 2):
        assert br.fit(triangle, gamma.model, seed=1, cores=cores).posterior.equals(gamma.posterior)
    assert not br.fit(triangle, gamma.model, seed=2).posterior.equals(gamma.posterior)


def test_a_fit_that_has_not_converged_is_retried_and_says_so_everywhere(triangle, gamma, cli):
    with pytest.warns(br.ConvergenceWarning):
        short = br.fit(triangle, gamma.model, seed=1, draws=20)
    reserves = short.reserves(500)
    assert short.diagnostics.retried
    assert "NOT CONVERGED" in repr(short)
    assert "NOT CONVERGED" in repr(reserves)
    assert not reserves.summary()["converged"].any()
    assert not reserves.risk_margin("apra").converged
    with pytest.warns(br.ReservingWarning):
        table = br.compare({"short": short, "long": gamma})
    assert table["converged"].to_dict() == {"short": False, "long": True}
    status, out, err = cli("reserve", NAME, "--model", "tweedie:power=2", "--draws", 20, "--json")
    assert status == 3
    assert json.loads(out)["diagnostics"]["converged"] is False
    assert "NOT CONVERGED" in err


def test_log_likelihood_is_a_density_of_money(triangle, gamma):
    draws, (rows, columns) = gamma.draws, np.nonzero(~triangle.future)
    paid = triangle.incremental_values[rows, columns]
    effects = draws["origin_effect"][0, rows] + draws["development_effect"][0, columns]
    mean, shape = paid.mean() * np.exp(draws["level"][0] + effects), 1 / draws["dispersion"][0]
    found = gamma.idata.log_likelihood["paid_increments"].values[0, 0]
    assert found == pytest.approx(stats.gamma.logpdf(paid, shape, scale=mean / shape), abs=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_waic_and_loo_equal_arviz(gamma):
    import arviz

    ours = br.criteria(gamma).to_mapping()
    loo = arviz.loo(gamma.idata, reff=1.0, pointwise=True)
    assert ours["high_pareto_k"] == int((loo.pareto_k > 0.7).sum()) > 0
    assert ours["se_loo"] == pytest.approx(loo.se, rel=1e-3)
    if not hasattr(arviz, "waic"):
        pytest.skip("this ArviZ has no WAIC")
    waic = arviz.waic(gamma.idata, scale="deviance")
    assert (ours["waic"], ours["p_waic"]) == pytest.approx((waic.elpd_waic, waic.p_waic), rel=1e-9)
    assert ours["elpd_loo"] == pytest.approx(loo.elpd_loo, abs=1e-6)


def test_dic_counts_the_parameters_of_a_model_with_flat_priors(gamma):
    assert br.criteria(gamma).to_mapping()["p_dic"] == pytest.approx(8 + 8 - 1 + 1, abs=2)


def test_compare_ranks_by_loo_with_errors_of_the_differences(gamma, compound):
    assert gamma.converged
    assert compound.converged
    with pytest.warns(br.ReservingWarning, match="Pareto"):
        table = br.compare({"gamma": gamma, "compound": compound})
    gap = br.criteria(gamma).pointwise["elpd_loo"] - br.criteria(compound).pointwise["elpd_loo"]
    assert table.attrs["basis"] == "criteria"
    assert table["elpd_diff"].tolist() == pytest.approx([0, -abs(gap.sum())])
    assert table["se_diff"].tolist() == pytest.approx([0, np.sqrt(len(gap)) * np.std(gap)])


def test_compare_refuses_different_data(gamma):
    with pytest.raises(br.InputError, match="different payments"):
        br.compare({"a": gamma, "b": br.fit(br.example("israel"), seed=1)})


def test_build_gives_a_pymc_model_with_named_dimensions(triangle):
    model = br.models.Tweedie().build(triangle)
    assert model.named_vars_to_dims["origin_effect"] == ("origin",)
    assert model.coords["origin"] == triangle.origins


def test_over_dispersed_poisson_error_on_taylor_ashe(shared_data):
    triangle = br.read_triangle(shared_data / "triangles" / "taylor_ashe_cumulative.csv")
    fit = br.fit(triangle, "tweedie", seed=1, draws=12_000)
    reserves = fit.reserves(96_000)
    assert fit.converged
    assert reserves.sd() == pytest.approx(2_945_661, rel=0.03)
    # With flat priors, the factors and the origins' levels are independent ratios of gammas.
    paid, rng = triangle.cumulative_values / 52_601.36, np.random.default_rng(1)
    factor, mean = 1.0, 0.0
    for age in range(9, 0, -1):
        before, after = paid[: 10 - age, age - 1 : age + 1].sum(axis=0)
        factor *= 1 + rng.gamma(after - before, size=400_000) / rng.gamma(before, size=400_000)
        mean += rng.gamma(paid[10 - age, age - 1], size=400_000) * (factor - 1)
    exact = 52_601.36 * np.array([mean.mean(), np.sqrt(mean.var() + mean.mean())])
    assert [reserves.mean(), reserves.sd()] == pytest.approx(exact, rel=0.012)


def test_compound_poisson_forecasts_zeros_and_negatives(compound):
    with pytest.raises(br.InputError, match="development 8"):  # Its one cell is negative.
        br.fit(br.example("canadian-physical-damage"), compound.model)
    fit = br.fit(br.example("canadian-physical-damage", valuation=None), compound.model, seed=1)
    late = fit.reserves().payments.sel(origin="2011", period=2)
    assert fit.converged
    assert (late < 0).mean() > 0.2
    assert (late == 0).mean() > 0.01
    assert np.isfinite(br.criteria(fit).to_mapping()["waic"])


@pytest.mark.parametrize("power", [1.1, 1.5, 1.95])
@pytest.mark.parametrize("dispersion", [0.002, 0.15, 2.0])
def test_tweedie_density_is_a_poisson_sum_of_gammas(power, dispersion):
    law = br.distributions.Tweedie(1.3, dispersion, power)
    rate = 1.3 ** (2 - power) / (dispersion * (2 - power))
    scale, counts = dispersion * (power - 1) * 1.3 ** (power - 1), np.arange(1, 20_000)[:, None]
    points = np.array([1.1, 1.3, 1.6])
    each = stats.gamma.pdf(points, counts * (2 - power) / (power - 1), scale=scale)
    expected = np.log((stats.poisson.pmf(counts, rate) * each).sum(axis=0))
    assert law.logpdf(points) == pytest.approx(expected, abs=1e-4)
    assert law.logpdf(np.zeros(1)) == pytest.approx(-rate)
    draws = law.draw(np.random.default_rng(1), 200_000)
    inside = integrate.quad(lambda x: np.exp(law.logpdf(np.array(x))), 1.1, 1.6)[0]
    assert ((draws > 1.1) & (draws < 1.6)).mean() == pytest.approx(inside, abs=0.005)
    assert draws.var() == pytest.approx(dispersion * 1.3**power, rel=0.05)
