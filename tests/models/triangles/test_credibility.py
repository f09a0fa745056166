import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from models.contract import check_contract
from scipy import stats

import bayesres as br
from bayesres.losses.judgement import Exclusion, Judgement, Pattern, Plan
from bayesres.models.triangles.credibility import kernel

CASES = Path(__file__).with_name("cases")
FUTURE = np.add.outer(np.arange(10), np.arange(10)) > 9
PATTERN = np.array([30, 26, 17, 10, 6.5, 4, 2.5, 1.5, 1, 0.5])
PAIR = br.example("simulated-paid-incurred")
PRIORS = Judgement(plan=Plan((0.7,) * 10, (0.05,) * 10), pattern=Pattern((0.4, 0.7, 0.9, 1), 3))

pytestmark = pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")


def cut(square, **more):
    return br.Triangle.from_array(np.where(FUTURE, np.nan, square), cumulative=False, **more)


def noisy(seed=1):
    return np.random.default_rng(seed).gamma(PATTERN / 0.1, 0.1, (10, 10))


def book(standing=0.0):
    """A loss ratio of about 0.7, with case reserves near what is still to be paid."""
    paid, rng = noisy(), np.random.default_rng(2)
    case = (100 - PATTERN.cumsum()) * rng.lognormal(0, 0.1, (10, 10))
    case[0] += standing
    incurred = np.where(FUTURE, np.nan, paid.cumsum(axis=1) + case)
    return cut(paid, incurred=incurred, exposure=np.full(10, 140.0))


def sampled(triangle, draws=300, seed=1, **options):
    """The model and one short chain, without the cost of diagnostics."""
    model = br.models.Credibility(**options)
    sampler = model.blocks(triangle)[0].fast_sampler(None)
    return model, sampler.sample(1, draws, np.random.default_rng(seed)).draws


def forecast(triangle, **options):
    model, draws = sampled(triangle, **options)
    repeated = {name: x.repeat(4, axis=0) for name, x in draws.items()}
    return model.forecast(triangle, repeated, np.random.default_rng(1))


@pytest.mark.parametrize("judgement", [Judgement(), PRIORS], ids=["plain", "judged"])
@pytest.mark.parametrize("source", ["paid", "incurred"])
def test_the_compiled_density_is_the_declared_one(source, judgement):
    awkward = noisy()
    awkward[0, 7], awkward[1, 6], awkward[2, 3] = 0, -2, np.nan
    triangle = cut(awkward, incurred=book().incurred_values, exposure=np.linspace(100, 200, 10))
    triangle, rng = replace(triangle, judgement=judgement), np.random.default_rng(1)
    block = br.models.Credibility(source=source).blocks(triangle)[0]
    sampler = block.fast_sampler(None)
    centre, scale, _ = sampler.target.prior
    points = centre + 0.5 * scale * rng.normal(size=(4, len(scale)))

    def declared(points):
        evaluation = block.declaration.at(sampler.draws(points))
        return evaluation.log_prior() + evaluation.log_likelihood()

    compiled = [kernel.log_posterior(x, sampler.target, True)[0] for x in points]
    assert np.ptp(declared(points) - compiled) < 1e-4
    steps = 1e-6 * np.eye(len(scale))
    slopes = (declared(points[0] + steps) - declared(points[0] - steps)) / 2e-6
    np.testing.assert_allclose(kernel.gradients(points, sampler.target)[0], slopes, 1e-4, 1e-3)


def test_the_sampler_leaves_the_posterior_invariant():
    """Under the posterior, the mean of (parameter - its mean) x gradient is -1 (Stein)."""
    sampler = br.models.Credibility().blocks(cut(noisy()))[0].fast_sampler(None)
    sampler.warm_up(2, rng := np.random.default_rng(1))
    points = np.vstack(sampler.run(1500, rng)[0])
    products = ((points - points.mean(axis=0)) * kernel.gradients(points, sampler.target)).mean(0)
    assert np.median(products) == pytest.approx(-1, abs=0.04)


def test_the_contract_holds_with_a_plan_and_a_pattern():
    triangle = replace(book(), judgement=PRIORS).without_last(6)
    check_contract(br.fit(triangle, seed=1, chains=2, draws=50, retry=False))


def test_a_noiseless_triangle_gives_its_own_continuation():
    square = np.outer(np.linspace(100, 200, 10), PATTERN)
    reserves = forecast(cut(square, exposure=square[:, 0])).with_tail(1)
    assert reserves.origin_means()[2:] == pytest.approx((square * FUTURE).sum(axis=1)[2:], rel=0.08)


def test_intervals_cover_a_known_truth_that_the_model_does_not_share():
    rng, levels = np.random.default_rng(1), []
    for seed in range(30):
        means = np.outer(rng.lognormal(0, 0.1, 10), PATTERN)
        means *= rng.lognormal(0, 0.08, 19).cumprod()[np.add.outer(np.arange(10), np.arange(10))]
        square = rng.gamma(means / 0.4, 0.4)
        total = forecast(cut(square), draws=100, seed=seed).with_tail(1).total
        levels.append(float((total < square[FUTURE].sum()).mean()))
    assert np.mean(np.abs(np.array(levels) - 0.5) < 0.45) >= 0.8
    assert stats.kstest(levels, "uniform").pvalue > 0.001


def test_paid_meets_incurred_and_a_standing_case_reserve_is_paid():
    plain, standing = forecast(book()), forecast(book(standing=50))
    ultimates = plain.by("origin").values + plain.losses.paid_to_date
    final = plain.incurred.values
    np.testing.assert_allclose(final[:, -1, -1], ultimates[:, -1])
    change = standing.origin_means() - plain.origin_means()
    assert change[0] == pytest.approx(50, rel=0.15)
    assert abs(change[1:].sum()) < 0.08 * plain.mean()
    assert plain.to_ultimate
    assert not plain.with_tail(1).tail.any()
    assert plain.expected.mean(axis=0).sum() == pytest.approx(plain.mean(), rel=0.02)


def test_the_tail_continues_the_pattern():
    shares = 100 * 0.25 * 0.75 ** np.arange(40)
    square = np.random.default_rng(1).gamma(shares / 0.02, 0.02, (10, 40))
    low, high = np.quantile(forecast(cut(square[:, :10])).tail.sum(axis=1), [0.1, 0.9])
    assert low < square[:, 10:].sum() < high < 6 * low


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("last_year_tenth", 6_790),
        ("last_year_triple", 21_454),
        ("startup_steep", 53_674),
        ("closed_book", 1_777),
    ],
)
def test_changes_in_volume_are_followed(name, truth):
    reserves = forecast(br.read_triangle(CASES / f"{name}.csv"))
    assert reserves.quantile(0.05) < truth < reserves.quantile(0.95)
    assert reserves.mean() == pytest.approx(truth, rel=0.15)
    assert name != "closed_book" or not reserves.origin_means()[-3:].any()


def test_a_history_of_zero_payments_gives_the_order_of_the_case_reserves():
    triangle = br.read_triangle(CASES / "auto-explodes-on-zero-history-a.csv", cumulative=True)
    case = (triangle.incurred_to_date - triangle.paid_to_date).sum()
    assert case / 2 < forecast(triangle).mean() < 3 * case


def test_recent_inflation_is_carried_forward_and_reported():
    surge = np.exp(0.15 * np.maximum(np.add.outer(np.arange(10), np.arange(10)) - 6, 0))
    rates = []
    for triangle in (cut(noisy()), cut(noisy() * surge)):
        model, draws = sampled(triangle, draws=1000)
        (table,) = model.tables(triangle, draws).values()
        rates.append(table["median"])
    assert rates[1]["+0"] > rates[0]["+0"] + 0.02
    assert rates[1]["+1"] > rates[0]["+1"]


@pytest.mark.parametrize("source", ["paid", "incurred"])
def test_a_tight_plan_moves_young_origins_and_hardly_old_ones(source):
    def loss_ratios(sd):
        triangle = replace(book(), judgement=Judgement(plan=Plan((0.85,) * 10, (sd,) * 10)))
        return forecast(triangle, source=source).ultimates()["loss_ratio"].to_numpy()[:-1]

    change = loss_ratios(0.01) - loss_ratios(0.5)
    assert change[-1] > 0.06
    assert np.abs(change[:3]).max() < 0.02


def test_a_weighty_pattern_sets_the_tail():
    def tail_share(beyond):
        developed = (1 - beyond) * PATTERN.cumsum() / PATTERN.sum()
        pattern = Pattern((*developed, *(1 - beyond * 0.8 ** np.arange(1, 9)), 1), 50)
        table = forecast(replace(cut(noisy()), judgement=Judgement(pattern=pattern))).ultimates()
        return table["tail"].iloc[-1] / table["ultimate"].iloc[-1]

    assert tail_share(0) < 0.003
    assert tail_share(0.05) == pytest.approx(0.05, rel=0.35)


def test_an_excluded_increment_and_the_currency_leave_the_draws_alone():
    def draws(extra=0.0, unit=1.0):
        base, added = book(), np.outer(np.arange(10) == 3, np.arange(10) >= 2) * extra
        triangle = br.Triangle.from_array(
            (base.cumulative_values + added) * unit,
            cumulative=True,
            incurred=(base.incurred_values + added) * unit,
        )
        judgement = Judgement(exclusions=(Exclusion("exclude", "4:3", ((3, 2),)),))
        return sampled(replace(triangle, judgement=judgement), draws=10)[1]["level"]

    np.testing.assert_array_equal(draws(extra=1000), first := draws())
    np.testing.assert_array_equal(draws(unit=1234.5), first)


def test_criteria_rank_it_against_a_regression():
    options = {"seed": 1, "chains": 2, "draws": 200, "retry": False}
    fits = {"auto": br.fit(PAIR, **options), "paid": br.fit(PAIR, "paid-incurred", source="paid")}
    assert np.isfinite(br.compare(fits)[["dic", "waic", "elpd_loo"]].to_numpy(float)).all()


def test_auto_uses_what_it_is_given_and_blends_on_request():
    def weights(triangle, **options):
        return br.models.Auto.from_mapping(options).resolve(triangle).weights

    assert weights(PAIR) == {"incurred": 1}
    assert weights(replace(PAIR, incurred_values=None)) == {"paid": 1}
    assert weights(replace(PAIR, incurred_values=0.97 * PAIR.cumulative_values)) == {"paid": 1}
    assert weights(PAIR, weights={"paid": 0.8}) == pytest.approx({"paid": 0.8, "incurred": 0.2})
    with pytest.raises(br.InputError, match="weight for each member"):
        weights(PAIR, weights={"paid": 2})
    alone = cut(np.diff(book().incurred_values, prepend=0), measure="incurred")
    assert abs(forecast(alone).mean()) < 0.05 * alone.paid_to_date.sum()


def test_auto_says_when_its_members_disagree():
    tripled = replace(PAIR, incurred_values=PAIR.incurred_values * 3)
    members = {x: {"model": "chain-ladder", "source": x} for x in ("paid", "incurred")}
    for losses, expected in ((tripled, True), (PAIR, False)):
        warnings = br.fit(losses, members=members, seed=1).reserves(2000).warnings
        assert any("disagree" in text for text in warnings) is expected


def test_the_first_revisions_options_move_the_priors():
    usual = br.models.Credibility(source="paid").prior
    given = {"drift": "lognormal(0, 1)", "credibility_constant": "gamma(50, 1)"}
    moved = br.models.Credibility(
        source="paid", decay=0.9, systemic=0.3, correlation=0.6, priors=given
    ).prior
    assert moved["development_trend"].parameters[0] == pytest.approx(np.log(0.9))
    assert str(moved["systemic"]) == "normal(0, 0.3)"
    wider = [name for name in usual if moved[name].parameters[-1] > usual[name].parameters[-1]]
    assert set(wider) == {"systemic", "inflation", "speed_step", "middle_drift", "late_drift"}
    assert moved["origin_step"].parameters[-1] < usual["origin_step"].parameters[-1]


def test_nothing_is_reserved_where_there_is_no_business():
    size = np.array([1.0] * 7 + [0.0] * 3)
    means = forecast(cut(noisy() * size[:, None], exposure=size)).origin_means()
    assert means[7:].tolist() == [0, 0, 0]
    assert means[6] > 0
    with pytest.raises(br.InputError, match="every paid amount is zero"):
        br.fit(cut(np.zeros((10, 10))))


def test_sparse_real_triangles_get_reserves_of_a_plausible_size(shared_data):
    file = shared_data / "triangles" / "cas_1988_1997_sparse.csv.gz"
    found = br.read_triangles(file, ["line", "group"], valuation=1997, cumulative=True)
    for triangle in [x for x in found.values() if np.nansum(abs(x.cumulative_values))][::25]:
        if not (triangle.exposure_values[:-1].any() or triangle.paid_to_date[:-1].any()):
            with pytest.raises(br.InputError, match="no development to learn from"):
                forecast(triangle, source="paid")
            continue
        size = max(np.nansum(triangle.exposure_values), np.nansum(abs(triangle.paid_to_date)))
        # A start-up that has already paid more than its premium can come near the bound.
        assert abs(forecast(triangle, source="paid", draws=100).mean()) < 3 * size


def test_a_payment_counts_where_only_incurred_is_missing():
    whole = book()
    model, draws = sampled(whole, priors={"pass_through": "normal(0, 0.01)"})

    def reserve(payment, missing):
        incurred, paid = np.array(whole.incurred_values), np.array(whole.incremental_values)
        paid[7, 2] += payment
        incurred[7, 2] += np.nan if missing else 0
        triangle = cut(paid, incurred=incurred, exposure=whole.exposure_values)
        return model.forecast(triangle, draws, np.random.default_rng(1)).origin_means()[7]

    known, inferred = (reserve(0, missing) - reserve(25, missing) for missing in (False, True))
    assert known > 5
    assert inferred == pytest.approx(known, rel=0.25)


def test_the_first_fit_after_installation_equals_the_later_ones(tmp_path):
    fit = "br.fit(br.example('european-bodily-injury'), seed=1, draws=100, retry=False)"
    command = [sys.executable, "-c", f"import bayesres as br; print({fit}.reserves().mean())"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, cached = (subprocess.check_output(command, env=environment) for _ in range(2))
    assert float(compiled) == float(cached)
