from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from models.contract import check_factors, check_gradient, check_graph
from scipy import integrate, stats

import bayesres as br
from bayesres.models.claims.components.checks import thinned
from bayesres.models.claims.frailty import Frailty, summaries
from bayesres.models.claims.frailty.runoff import FrailtyRunOff
from bayesres.simulation import simulate_coverages, simulate_frailty

pytestmark = pytest.mark.filterwarnings("ignore::bayesres.errors.ConvergenceWarning")

QUICK = {"seed": 1, "draws": 250, "chains": 2, "retry": False}
PLAIN = {"frequency": "~ 1", "severity": "~ 1", "severity_family": "gamma", "trend": False}
BASELINES = ["exponential", "weibull", "spline", "piecewise", "log-logistic", "lognormal"]


@pytest.fixture(scope="module")
def portfolio():
    return simulate_frailty(1, claims_per_year=400, years=5, inflation=0)


@pytest.fixture(scope="module")
def fit(portfolio):
    return br.fit(portfolio.known(), Frailty(closure="~ injury", horizon=100, **PLAIN), **QUICK)


def small_table(count=60):
    rng = np.random.default_rng(0)
    start = rng.random(count) * (rng.random(count) < 0.3)
    columns = {"duration": start + rng.exponential(3, count), "event": rng.random(count) < 0.7}
    return pd.DataFrame(columns).assign(
        start=start, cluster=rng.integers(count // 3, size=count), x=rng.normal(size=count)
    )


def closure_draws(hazard, count=1000):
    return hazard.posterior.sample(2, count // 2, np.random.default_rng(0)).draws


def log_density(hazard, draws, clusters):
    law, durations = hazard.law(draws, clusters)
    return law.logpdf(durations)


def remaining(model, claims, draws):
    parts = model.assembly(claims)
    run_off = FrailtyRunOff(parts.arrivals, parts.closure, (), draws)
    return run_off.remaining_years(np.random.default_rng(0))


@pytest.mark.parametrize(
    ("baseline", "variance", "rate", "shape", "effects", "published"),
    [
        ("exponential", 0.30087, 0.02532, 1.0, (-1.48476, 0.00479), -333.248),
        ("weibull", 0.51019, 0.0129, 1.21555, (-1.91165, 0.00711), -332.188),
    ],
)
def test_kidney_likelihoods(shared_data, baseline, variance, rate, shape, effects, published):
    table = pd.read_csv(shared_data / "statistics" / "kidney.csv")
    model = Frailty(baseline=baseline, closure="~ female + age")
    hazard = model.hazard(model.accept(table))
    level = np.log(rate * hazard.spells.unit**shape) + table[["female", "age"]].mean() @ effects
    point = {"level": level, "effects": np.multiply(effects, hazard.design.scales)}
    point |= {"shape": shape, "variance": variance}
    draws = {f"closure_{role}": np.array([x]) for role, x in point.items()}
    [likelihood] = model.likelihoods(model.accept(table))
    assert likelihood.log_density(draws, slice(None)).sum() == pytest.approx(published, abs=1e-3)


@pytest.mark.parametrize("baseline", ["weibull", "log-logistic", "lognormal"])
def test_the_likelihood_and_the_frailties_match_numerical_integration(baseline):
    table, model = small_table(24), Frailty(baseline=baseline, closure="~ x")
    hazard = model.hazard(model.accept(table))
    point = {"level": 0.2, "effects": [0.4], "shape": 1.3, "variance": 0.8}
    draws = {f"closure_{role}": np.array([x]) for role, x in point.items()}
    found = log_density(hazard, draws, np.arange(len(hazard.spells.names)))[0]
    frailties = summaries.frailties(hazard, draws)["mean"]
    speed = np.exp(0.2 + 0.4 * stats.zscore(table["x"].to_numpy()))
    law = {
        "weibull": stats.weibull_min(1.3, scale=hazard.spells.unit * speed ** (-1 / 1.3)),
        "log-logistic": stats.fisk(1.3, scale=hazard.spells.unit / speed),
        "lognormal": stats.lognorm(1 / 1.3, scale=hazard.spells.unit / speed),
    }[baseline]
    table["outlasted"] = law.logsf(table["start"]) - law.logsf(table["duration"])
    table["rate"] = law.pdf(table["duration"]) / law.sf(table["duration"])
    w = np.geomspace(1e-12, 60, 4001)
    for number, (name, rows) in enumerate(table.groupby("cluster", sort=False)):
        rates = np.outer(rows["rate"][rows["event"]], w).prod(axis=0)
        joint = rates * np.exp(-w * rows["outlasted"].sum()) * stats.gamma.pdf(w, 1.25, scale=0.8)
        total = integrate.simpson(joint, w)
        assert found[number] == pytest.approx(np.log(total), abs=1e-5)
        assert frailties[str(name)] == pytest.approx(integrate.simpson(w * joint, w) / total, 1e-5)


@pytest.mark.parametrize("baseline", ["spline", "piecewise"])
def test_a_flexible_baseline_with_no_steps_is_the_exponential(baseline):
    table, draws = Frailty().accept(small_table()), {"closure_level": np.array([0.3])}
    flexible, flat = (
        Frailty(baseline=x, frailty=False).hazard(table) for x in (baseline, "exponential")
    )
    draws["closure_age"] = np.zeros((1, len(flexible.spline_steps)))
    found = [log_density(x, draws, np.arange(15)) for x in (flexible, flat)]
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize("baseline", ["weibull", "spline", "lognormal"])
def test_the_graph_agrees_with_numpy(baseline):
    claims = simulate_frailty(2, years=2, claims_per_year=20).known()
    margins = "baseline" if baseline == "spline" else "conditional"
    model = Frailty(baseline=baseline, closure="~ injury + claim_age", margins=margins)
    check_gradient(model.hazard(claims).block.factors[0])
    fit = br.fit(small_table(), model, closure="~ x", **QUICK)
    check_factors(fit.model, fit.losses, fit.draws)
    check_graph(fit)


def test_replicated_durations_have_the_closed_form_joint_survival():
    for margins, hazard in (("conditional", 1.0), ("baseline", np.expm1(0.8) / 0.8)):
        rows = {"duration": 1.0, "event": 1, "cluster": np.arange(40_000) // 2}
        model = Frailty(baseline="exponential", margins=margins)
        draws = {"closure_level": np.zeros(1), "closure_variance": np.full(1, 0.8)}
        law, _ = model.hazard(model.accept(pd.DataFrame(rows))).law(draws, np.arange(20_000))
        drawn = law.mapped(lambda x: x[0] if x.ndim == 2 else x).draw(np.random.default_rng(0)) > 1
        assert drawn.mean() == pytest.approx((1 + 0.8 * hazard) ** -1.25, abs=0.01)
        assert drawn.all(axis=1).mean() == pytest.approx((1 + 1.6 * hazard) ** -1.25, abs=0.01)


def test_the_margins_are_chosen_by_the_posterior_density(fit):
    assert fit.model.margins == "conditional"
    assert (
        Frailty()
        .resolve_without_trials(simulate_coverages(1, claims=800, close_apart=True).known())
        .margins
        == "baseline"
    )


def test_the_readmission_posterior_covers_the_published_variance(shared_data):
    model = Frailty(baseline="spline", closure="~ chemo + sex + dukes + charlson")
    fit = br.fit(shared_data / "statistics" / "readmission.csv", model, seed=1)
    variance = fit.tables()["dependence"].loc["frailty variance"]
    assert fit.converged
    assert variance["mean"] == pytest.approx(0.672, abs=0.07)
    assert variance["sd"] == pytest.approx(0.142, abs=0.02)
    with pytest.raises(br.InputError, match="no money"):
        fit.reserves()


def test_the_truth_is_recovered_at_the_thesis_sizes(fit, portfolio):
    tables = fit.tables()
    for row, truth in [
        (tables["dependence"].loc["frailty variance"], 0.61),
        (tables["closure_effects"].loc["injury[serious]"], -0.6),
    ]:
        assert abs(row["mean"] - truth) < 3 * row["sd"] < 0.25
    curves = tables["survival"]
    assert (curves["all coverages"] - curves["Kaplan-Meier"]).abs().max() < 0.03
    known = portfolio.claims[portfolio.claims["report_date"] <= portfolio.valuation]
    years = (known["close_date"] - portfolio.valuation).dt.days.clip(0).sum() / 365.25
    remaining = tables["remaining_years"]
    assert abs(remaining["mean"].iloc[-1] - years) < 3 * remaining["sd"].iloc[-1]
    assert remaining["mean"].iloc[:-1].sum() == pytest.approx(remaining["mean"].iloc[-1])
    reserves = fit.reserves(300)
    assert abs(reserves.mean() - portfolio.outstanding) < 3 * reserves.sd() < reserves.mean()
    assert len(reserves.open_claims) == fit.losses.is_open.sum()


def test_frailty_beats_independence_on_held_out_closures(fit, portfolio):
    now, later = fit.losses, br.read_claims(portfolio.claims, portfolio.payments).at("2026-12-31")
    scores = []
    for frailty in (True, False):
        model = Frailty(closure="~ injury", frailty=frailty)
        before, after = model.hazard(now), model.hazard(later)
        draws, names = closure_draws(before, 200), before.spells.names
        since = log_density(after, draws, after.spells.names.get_indexer(names))
        since -= log_density(before, draws, np.arange(len(names)))
        scores.append(np.log(np.exp(since).mean(axis=0)))
    gain = scores[0] - scores[1]
    assert gain.sum() > 2 * gain.std() * np.sqrt(len(gain))


def test_simulated_coverages_of_one_claim_close_together_as_the_closed_form_says():
    rows = [("a", name, "2022-01-03", "2022-01-03", None) for name in "xy"]
    rows += [("b", "x", "2022-01-03", "2022-01-03", "2022-06-02")]
    columns = ["claim_id", "coverage", "accident_date", "report_date", "close_date"]
    paid = {"claim_id": ["b"], "coverage": "x", "payment_date": "2022-06-02", "amount": 1.0}
    claims = br.read_claims(
        pd.DataFrame(rows, columns=columns), pd.DataFrame(paid), valuation="2022-12-31"
    )
    point = {"level": 0.0, "shape": 1.5, "variance": 1.0}
    draws = {f"closure_{role}": np.full(20_000, x) for role, x in point.items()}
    _, years = remaining(Frailty(), claims, draws)
    now, then = 2 * (362 / 365.25) ** 1.5, 2 * (362 / 365.25 + 1) ** 1.5
    assert (years > 1).all(axis=0).mean() == pytest.approx((1 + now) / (1 + then), abs=0.01)
    assert (years[0] > 1).mean() == pytest.approx((1 + now) / (1 + (now + then) / 2), abs=0.01)


def test_the_clock_can_start_at_the_accident():
    options = {"from_accident": True, "reporting_mean": 0.6, "shape": 2.0, "payments_per_year": 0.1}
    claims = simulate_frailty(3, years=4, claims_per_year=300, **options).known()
    accident, report = (
        closure_draws(Frailty(closure="~ injury", clock=x).hazard(claims))["closure_shape"]
        for x in ("accident", "report")
    )
    assert abs(accident.mean() - 2) < 3 * accident.std()
    assert report.mean() < 2 - 6 * report.std()


def test_a_covariate_that_changes_acts_from_the_day_it_changes():
    rng, start = np.random.default_rng(4), pd.Timestamp("2020-01-02")
    lawyer, wait = rng.integers(1, 400, 1500), rng.exponential(300, 1500)
    days = np.ceil(np.where(wait < lawyer, wait, lawyer + (wait - lawyer) * np.e))
    ids, dated = np.arange(1500), lambda x: start + pd.to_timedelta(x, unit="D")
    dates = {"accident_date": start, "report_date": start, "close_date": dated(days)}
    claims = br.read_claims(
        pd.DataFrame({"claim_id": ids, **dates, "legal": "no"}),
        pd.DataFrame({"claim_id": ids, "payment_date": start, "amount": 1.0}),
        changes=pd.DataFrame({"claim_id": ids, "change_date": dated(lawyer), "legal": "yes"}),
        valuation="2022-12-31",
    )
    hazard = Frailty(baseline="exponential", frailty=False, closure="~ legal").hazard(claims)
    [(term, effect)] = summaries.effects(hazard, closure_draws(hazard)).iterrows()
    assert abs(effect["mean"] - (-1 if "yes" in term else 1)) < 3 * effect["sd"] < 0.2


def test_rank_correlations_allow_for_censoring():
    rng = np.random.default_rng(5)
    samples = rng.exponential(size=(20, 2, 1000)) / rng.gamma(0.5, 2, (20, 1, 1000))
    times, whole, cut = samples[0], np.ones((2, 1000), bool), rng.exponential(3, 1000)
    assert summaries.censored_kendall(times, whole) == pytest.approx(stats.kendalltau(*times)[0])
    assert summaries.censored_spearman(times, whole) == pytest.approx(stats.spearmanr(*times)[0])
    found = [summaries.censored_kendall(np.minimum(x, cut), x < cut) for x in samples]
    assert np.mean(found) == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize("baseline", BASELINES)
def test_every_baseline_forecasts_the_closures_it_fits(baseline):
    claims = simulate_frailty(6, years=3, claims_per_year=100).known()
    model = Frailty(baseline=baseline, frailty=False, clock="accident")
    hazard = model.hazard(claims)
    draws = {name: x[:1].repeat(300, axis=0) for name, x in closure_draws(hazard, 40).items()}
    records, years = remaining(model, claims, draws)
    one = {
        role: draws[f"closure_{role}"][:1].reshape(1, -1)
        for role in ("level", *hazard.baseline.roles)
    }
    law, stop = hazard.baseline.law(one["level"], one, {}), hazard.spells.at_risk[1][records]
    now, then = (law.cumulative_hazard(stop + ahead) for ahead in (0, 182 / 365.25))
    assert (years > 0.5).mean() == pytest.approx(np.exp(now - then).mean(), abs=0.01)


def test_empty_formulas_take_the_kind_of_coverage(fit):
    model = Frailty(severity="~ 1").resolve(fit.losses, None)
    assert (model.closure, model.severity) == ("~ C(coverage)", "~ 1")


def test_claims_that_cannot_tell_a_frailty_are_flagged(fit):
    def notes(claims):
        parts = Frailty().assembly(claims)
        draws = {f"closure_{role}": np.full(2, 0.5) for role in ("level", "shape", "variance")}
        return FrailtyRunOff(
            parts.arrivals, replace(parts.closure, same_day=None), (), draws
        ).warnings()

    assert not notes(fit.losses)
    assert "on one day" in notes(simulate_coverages(claims=100).known())[-1]
    assert "Only 0 claims" in notes(br.example("simulated-claims"))[-1]


@pytest.mark.parametrize(("variance", "warned"), [(0.3, False), (5.0, True)])
def test_a_reserve_made_of_the_frailtys_tail_is_flagged(fit, variance, warned):
    draws = dict(thinned(fit.draws, 10))
    draws["closure_variance"] = np.full_like(draws["closure_variance"], variance)
    reserves = fit.model.forecast(fit.losses, draws, np.random.default_rng(0))
    assert any("several times too high" in x for x in reserves.warnings) == warned


def test_a_table_survives_storage(tmp_path):
    fit = br.fit(small_table().assign(kind=["a", "b"] * 30), "frailty", closure="~ kind", **QUICK)
    fit.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc").tables()
    for name, table in fit.tables().items():
        pd.testing.assert_frame_equal(again[name], table)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.drop(columns="event"), {}, "no event column"),
        (lambda x: x.assign(event=2), {}, "row 1.*write 1 for an event|row 2.*write 1"),
        (lambda x: x.assign(event=0), {}, "no duration ends"),
        (lambda x: x.assign(duration=0), {}, "above its start"),
        (lambda x: x, {"closure": "~ y"}, "unknown covariate 'y'"),
        (lambda x: x, {"clock": "accident"}, "start column"),
        (lambda x: x, {"knots": 3}, "knots is for"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(change(small_table()), Frailty(**options), **QUICK)
