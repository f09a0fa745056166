"""Default GB2 fits."""

import numpy as np
import pytest
from scipy import stats

import bayesres as br
from bayesres.evaluation.total_quantiles import total_quantiles

QUICK = {"draws": 400, "tune": 300, "chains": 2, "retry": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")


def simulated(seed):
    """A full square of increments from SciPy's Burr XII, and the mean of each cell."""
    rng = np.random.default_rng(seed)
    pattern = [30, 25, 15, 10, 7, 5, 3, 2, 1.5, 1]
    means = 100 * np.outer(np.exp(rng.normal(0, 0.1, 10).cumsum()), pattern)
    noise = stats.burr12(6, 2)
    return means * noise.rvs((10, 10), random_state=rng) / noise.mean(), means


def upper(square):
    future = np.add.outer(range(10), range(10)) > 9
    return br.Triangle.from_array(np.where(future, np.nan, square), cumulative=False)


@pytest.fixture(scope="module")
def fit():
    return br.fit(upper(simulated(0)[0]), "gb2", seed=1)


@pytest.mark.parametrize(("name", "chain_ladder"), [("taylor_ashe", 18_680_856), ("raa", 52_135)])
def test_classic_triangles_converge_near_the_chain_ladder(shared_data, name, chain_ladder):
    triangle = br.read_triangle(
        shared_data / "triangles" / f"{name}_cumulative.csv", cumulative=True
    )
    fitted = br.fit(triangle, "gb2", seed=1)
    reserves = fitted.reserves()
    assert fitted.converged
    assert reserves.quantile(0.1) < chain_ladder < reserves.quantile(0.9)
    assert reserves.sd() < 0.5 * reserves.mean()
    assert (reserves.payments < 0).any() == (name == "raa")


@pytest.mark.parametrize("valuation", ["2011", None])
def test_many_negatives_converge_and_are_forecast(valuation):
    fitted = br.fit(br.example("canadian-physical-damage", valuation=valuation), "gb2", seed=1)
    assert fitted.converged
    assert (fitted.reserves().payments.sel(origin="2011") < 0).mean("draw").max() > 0.2


def test_zeros_and_exposure_converge():
    fitted = br.fit(br.example("queensland"), "gb2", seed=1)
    assert fitted.converged
    assert 1_500 < fitted.reserves().mean() < 2_500  # The chain ladder gives 2,124.


def test_intervals_hold_a_known_truth():
    percentiles, ratios = [], []
    for seed in range(12):
        square, means = simulated(seed)
        triangle = upper(square)
        reserves = br.fit(triangle, "gb2", seed=1, **QUICK).reserves(2000)
        percentiles.append(float((reserves.total < square[triangle.future].sum()).mean()))
        ratios.append(reserves.mean() / means[triangle.future].sum())
    assert stats.kstest(percentiles, "uniform").pvalue > 0.01
    assert np.mean(ratios) == pytest.approx(1, abs=0.07)


def test_units_and_cores_do_not_change_the_draws(fit):
    thousands = upper(1000 * simulated(0)[0])
    other = br.fit(thousands, "gb2", seed=1, cores=1)
    assert other.reserves().total.values == pytest.approx(1000 * fit.reserves().total.values)
    deviances = [br.criteria(each).to_mapping()["mean_deviance"] for each in (fit, other)]
    assert np.diff(deviances) == pytest.approx(2 * 55 * np.log(1000))


def test_checks_in_sample(fit):
    checks = br.check(fit)
    cells, paid = checks.cells, fit.losses.incremental_values
    assert cells["actual"].unstack().to_numpy() == pytest.approx(paid, nan_ok=True)
    assert cells["expected"].to_numpy() == pytest.approx(
        simulated(0)[1][~fit.losses.future], rel=0.45
    )
    assert abs(cells["residual"].mean()) < 0.2
    assert 0.6 < cells["residual"].std() < 1.1
    assert cells["residual"].corr(cells["normal_score"]) > 0.97
    latest = np.fliplr(cells["expected"].unstack()).diagonal().sum()
    actual = np.fliplr(paid).diagonal().sum()
    assert checks.r_percent == pytest.approx(100 * (latest / actual - 1))
    assert checks.r_percent_cumulative == pytest.approx(100 * (latest - actual) / np.nansum(paid))
    assert checks.percentiles([0.5]).loc[0.5, "actual"] == np.nanmedian(paid)


def test_held_out_checks_forecast_from_the_earlier_triangle():
    square = np.outer(np.arange(1.0, 11), 0.5 ** np.arange(10))
    square[np.add.outer(range(10), range(10)) == 9] *= 1.25
    fitted = br.fit(upper(square), "chain-ladder", seed=1)
    checks = br.check(fitted, holdout=True)
    assert checks.cells["actual_over_expected"].to_numpy() == pytest.approx([1.25] * 8)
    assert checks.r_percent == pytest.approx(-20)
    with pytest.raises(br.InputError, match="holdout=True"):
        br.check(fitted)


def test_total_quantiles_by_each_method(fit):
    def values(method):
        return total_quantiles(fit, [0.05, 0.995], method)["value"].to_numpy()

    assert values("simulation")[1] == fit.reserves().quantile(0.995)
    assert np.ptp(values("plug-in")) < np.ptp(values("simulation"))
    assert np.ptp(values("plug-in")) < np.ptp(values("comonotonic"))
    centre = {name: draws.mean(axis=0, keepdims=True) for name, draws in fit.draws.items()}
    cells = fit.model.amounts(fit.losses, centre, fit.losses.future)
    assert values("comonotonic")[0] == pytest.approx(cells.quantile(0.05).sum())
    largest = values("heavy-tail")[1]
    assert 1 - cells.percentile(np.full(45, largest)).min() == pytest.approx(0.005 / 45)
    with pytest.raises(br.InputError, match="unknown method"):
        total_quantiles(fit, method="plugin")
