from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models.contract import check_gradient, check_graph
from scipy import special, stats

import bayesres as br
from bayesres.distributions.gaussian_copula import as_array, correlations, vine
from bayesres.distributions.normal_scores import at_normal_score, normal_score
from bayesres.evaluation.criteria import posterior_mean
from bayesres.inference.sampling import Sampling, flat_draws, sample
from bayesres.models.claims.components.families import SIZES
from bayesres.models.claims.multi_coverage import MultiCoverage
from bayesres.models.claims.multi_coverage.prediction import OpenClaims, Predictor
from bayesres.simulation.coverages import simulate_coverages

pytestmark = pytest.mark.filterwarnings("ignore::bayesres.errors.ConvergenceWarning")

QUICK = {"seed": 1, "draws": 150, "chains": 2, "retry": False}
TRUE = {"severity": "~ serious + risk", "settlement": "~ serious"}
TWO = (("damage", (8.0, 0, 0), 0.7, 1.0, 0.1), ("injury", (9.0, 0, 0), 1.0, 0.7, 0.25))


@pytest.fixture(scope="module")
def portfolio():
    return simulate_coverages(1, claims=700)


@pytest.fixture(scope="module")
def fit(portfolio):
    return br.fit(portfolio.known(), MultiCoverage(**TRUE), **QUICK | {"draws": 100})


@pytest.fixture(scope="module")
def reserves(fit):
    return fit.reserves(300)


@pytest.fixture(scope="module")
def pair():
    """Two coverages and no covariates, so that SciPy can state the whole model in a few lines."""
    claims = simulate_coverages(2, claims=500, coverages=TWO, close_apart=True).known()
    return br.fit(claims, MultiCoverage(), **QUICK)


def scipy_model(parts, draws):
    at = {name.removeprefix("claim_"): x[0] for name, x in draws.items()}
    laws = [
        stats.weibull_min(at["settlement_shape"], scale=365.25 * np.exp(at["settlement_level"]))
    ]
    for name, margin in zip(parts.book.names, parts.margins[1:], strict=True):
        mean, shape = margin.unit * np.exp(at[f"{name}_level"]), at[f"{name}_shape"]
        laws.append(stats.gamma(shape, scale=mean / shape))
    (a, b), [partial] = at["time_correlation"], at["partial_correlation"]
    c = a * b + partial * np.sqrt((1 - a**2) * (1 - b**2))
    return laws, np.array([[1, a, b], [a, 1, c], [b, c, 1]])


def repeated(draws, count):
    return {name: x.repeat(count, axis=0) for name, x in draws.items()}


@pytest.mark.parametrize("paid", ["share", "lower-bound"])
def test_each_claims_likelihood_matches_scipy(pair, paid):
    parts, draws = MultiCoverage(paid=paid).assembly(pair.losses), posterior_mean(pair.draws)
    (laws, matrix), book = scipy_model(parts, draws), parts.book
    claims = np.arange(len(book.claims))[-150::2]
    kinds, (law, values) = set(), parts.copula.of(range(3), claims).law(draws)
    for claim, found in zip(claims, law.logpdf(values)[0], strict=True):
        age, is_open = book.whole.age[claim], book.whole.claims.is_open[claim]
        tick = laws[0].cdf([age + is_open, age + 1])
        scores, known, expected = {0: special.ndtri(tick.mean())}, [], 0.0
        if not is_open:
            known, expected = [0], np.log(np.ptp(tick))
        for k, record in enumerate(book.record[claim], 1):
            if record >= 0 and book.paid[record] and (paid == "lower-bound" or not is_open):
                scores[k] = special.ndtri(laws[k].cdf(book.paid[record]))
                if not pair.losses.is_open[record]:
                    known, expected = [*known, k], expected + laws[k].logpdf(book.paid[record])
        rest, z = [k for k in scores if k not in known], np.array([scores[k] for k in known])
        if known:
            expected += stats.multivariate_normal(cov=matrix[np.ix_(known, known)]).logpdf(z)
            expected -= stats.norm.logpdf(z).sum()
        if rest:
            slopes = matrix[np.ix_(rest, known)] @ np.linalg.inv(matrix[np.ix_(known, known)])
            left = matrix[np.ix_(rest, rest)] - slopes @ matrix[np.ix_(known, rest)]
            beyond = stats.multivariate_normal(cov=left, seed=0)
            expected += beyond.logcdf(slopes @ z - [scores[k] for k in rest])
        kinds.add((len(known), len(rest)))
        assert found == pytest.approx(expected, abs=2e-3)
    assert kinds >= ({(3, 0), (0, 3), (1, 2)} if paid == "lower-bound" else {(3, 0), (0, 1)})


@pytest.mark.parametrize(
    "options",
    [
        {"paid": "lower-bound", "severity": "~ risk", "severity_shape": "~ serious"},
        {"severity_family": "gb2", "settlement_family": "lognormal"},
    ],
)
def test_the_graph_agrees_with_numpy_and_has_the_right_gradient(options):
    both = (("damage", (8.0, 0, 0), 0.7), ("injury", (9.0, 0, 0), 1.0))
    claims = simulate_coverages(3, claims=24, days=900, coverages=both, paying="uniform").known()
    fit = br.fit(claims, MultiCoverage(**options), **QUICK | {"draws": 10, "chains": 1})
    check_gradient(fit.model.blocks(claims)[0].factors[0])
    check_graph(fit)


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("gamma", {"shape": 0.4}),
        ("gamma", {"shape": 90.0}),
        ("gb2", {"sd": 1.2, "p": 0.6, "q": 3.0}),
    ],
)
def test_scores_invert_far_out_and_interpolation_does_not_move_them(name, shapes):
    scores, each = np.linspace(-4, 12, 300), {role: np.full(300, x) for role, x in shapes.items()}
    amounts = at_normal_score(law := SIZES[name].law(np.zeros(300), each, {}), scores)
    np.testing.assert_allclose(normal_score(law, amounts), scores, atol=1e-8)
    alike = SIZES[name].law(
        np.zeros((1, 1)), {k: np.full((1, 1), x) for k, x in shapes.items()}, {}
    )
    np.testing.assert_allclose(normal_score(alike, amounts)[0], scores, atol=2e-4)


@given(st.lists(st.floats(-0.9, 0.9), min_size=6, max_size=6))
def test_any_partial_correlations_make_a_valid_matrix_and_come_back(partials):
    matrix = as_array(correlations(np.array([partials]), 4), range(4))[0]
    assert np.linalg.eigvalsh(matrix).min() > 0
    if np.linalg.eigvalsh(matrix).min() > 1e-4:
        np.testing.assert_allclose(vine(matrix)[0], partials, atol=1e-8)


def test_pairs_that_cannot_hold_together_are_mended():
    assert (np.abs(vine(np.array([[[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]]))) < 1).all()


def test_the_truth_is_recovered(fit, portfolio, reserves):
    tables = fit.tables()
    assert (abs(tables["pairs"]["mean"] - 0.5) < 3 * tables["pairs"]["sd"]).all()
    truth = {("injury", "serious"): 0.9, ("damage", "risk"): 0.2, ("settlement", "shape"): 1.4}
    for term, value in truth.items():
        assert (
            abs(tables["effects"].loc[term, "mean"] - value) < 3 * tables["effects"].loc[term, "sd"]
        )
    assert abs(reserves.mean() - portfolio.outstanding) < 3 * reserves.sd() < reserves.mean()
    assert (tables["checks"]["ks"] < 1.2 * tables["checks"]["ks_critical"]).all()


def test_the_stages_carry_uncertainty_forward():
    claims = simulate_coverages(
        4, "paper", claims=300, time_correlation=-0.85, coverage_correlation=0.85
    ).known()
    formulas = {"severity": "~ serious + risk", "settlement": "~ serious + risk"}
    joint, stages, by_nuts = (
        flat_draws(
            sample(
                MultiCoverage(estimation=x, **formulas).blocks(claims)[:1],
                Sampling(draws=200, chains=2, retry=False, sampler=sampler),
                0,
            ).posterior
        )
        for x, sampler in (("joint", "auto"), ("stages", "auto"), ("stages", "nuts"))
    )
    for name, draws in stages.items():
        assert (abs(by_nuts[name].mean(0) - draws.mean(0)) < 0.4 * draws.std(0)).all(), name
    # The joint fit borrows from the amounts, so NUTS would be narrower if it had become that.
    name = "claim_settlement_shape"
    assert abs(np.log(by_nuts[name].std() / stages[name].std())) < 0.2
    for name in joint:
        # The stages use less of the data, so they are wider, and differ within their own spread.
        assert (abs(stages[name].mean(0) - joint[name].mean(0)) < 1.5 * stages[name].std(0)).all()
        ratio = stages[name].std(0) / joint[name].std(0)
        assert ((ratio > 0.8) & (ratio < 1.6)).all(), name
    # Fixing the first stage would leave no trace of it in the second.
    assert np.corrcoef(stages["claim_settlement_level"], stages["claim_first_level"])[0, 1] < -0.6


def simulated_claims(parts, draws, age, count, rng):
    """Settlement ages and ultimates by plain rejection, of claims still open at that age."""
    laws, matrix = scipy_model(parts, draws)
    scores = rng.multivariate_normal(np.zeros(3), matrix, count)
    grid = np.linspace(-6, 6, 2001)
    life, *ultimates = (
        np.interp(z, grid, law.ppf(special.ndtr(grid)))
        for z, law in zip(scores.T, laws, strict=True)
    )
    return life[life >= age + 1].astype(int), np.array(ultimates)[:, life >= age + 1]


@pytest.mark.parametrize("paid", ["share", "lower-bound"])
@pytest.mark.parametrize("other", ["unpaid", "closed"])
def test_conditional_draws_match_rejection_sampling(pair, paid, other):
    """Whole claims are simulated forward, and those that look like the open one are kept."""
    parts, draws = MultiCoverage(paid=paid).assembly(pair.losses), posterior_mean(pair.draws)
    book, rng = parts.book, np.random.default_rng(0)
    so_far, is_open = book.paid[book.record], pair.losses.is_open[book.record]
    wanted = (
        ~is_open[:, 1] & (so_far[:, 1] > 0)
        if other == "closed"
        else is_open[:, 1] & (so_far[:, 1] == 0)
    )
    wanted &= is_open[:, 0] & (so_far[:, 0] > 1000) & (book.record >= 0).all(axis=1)
    claim = np.flatnonzero(wanted)[-1]
    age = book.whole.age[claim]
    life, ultimates = simulated_claims(parts, draws, age, 2_000_000, rng)
    if other == "closed":
        near = abs(np.log(ultimates[1] / so_far[claim, 1])) < 0.1
        life, ultimates = life[near].repeat(15), ultimates[:, near].repeat(15, axis=1)
    kept = np.ones(len(life), bool)
    for k, (payout, ultimate) in enumerate(zip(parts.payouts, ultimates, strict=True)):

        def chance(step, payout=payout, ultimate=ultimate, k=k):
            if step not in payout.steps:
                return 0.0
            name, columns = (
                payout.steps[step].name,
                payout.columns(age, life, ultimate / parts.margins[k + 1].unit),
            )
            roles = set(payout.steps[step].family.roles) - {"precision"}
            slopes = sum(draws[f"{name}_{x}"] * columns[x] for x in roles)
            return special.expit(draws[f"{name}_level"] + slopes)

        ultimate *= rng.random(len(life)) >= chance("nil")
        if paid == "lower-bound":
            kept &= (ultimate > so_far[claim, k] * is_open[claim, k]) | (so_far[claim, k] == 0)
            continue
        closed, unpaid, full = (
            rng.random(len(life)) < chance(x) for x in ("closed", "unpaid", "full")
        )
        mean, precision = chance("share"), draws[f"{book.names[k]}_share_precision"]
        share = np.select(
            [closed, unpaid, full], [1, 0, 1], rng.beta(mean * precision, (1 - mean) * precision)
        )
        width = 0.03 if is_open[claim, k] else 0.11
        kept &= (closed != is_open[claim, k]) & np.isclose(
            share * ultimate, so_far[claim, k], rtol=width
        )
        ultimate *= 1 - share
    left = ultimates - (so_far[claim, :, None] if paid == "lower-bound" else 0)
    futures = OpenClaims(Predictor(parts, repeated(draws, 6000)), np.array([claim]), rng).draw()
    assert kept.sum() > 500
    assert stats.ks_2samp(life[kept], futures.life).pvalue > 0.001
    for k in np.flatnonzero(is_open[claim]):
        assert stats.ks_2samp(left[k, kept], futures.outstanding[:, k]).pvalue > 0.001


@pytest.mark.parametrize("paid", ["share", "lower-bound"])
@pytest.mark.parametrize("amount", [60_000, 50_000_000])
def test_a_claim_deep_in_the_tail_is_forecast_with_a_warning(pair, paid, amount):
    claims = pair.losses
    record = np.flatnonzero(
        claims.is_open & (claims.paid > 0) & (claims.records["coverage"] == "damage")
    )[0]
    amounts = claims.transactions["amount"].copy()
    amounts[np.flatnonzero(claims.transactions["claim"] == record)[0]] += amount
    claims = replace(claims, transactions={**claims.transactions, "amount": amounts})
    found = replace(pair, losses=claims, model=MultiCoverage(paid=paid)).reserves(60)
    # A gamma's excess over a far bound is about its scale, here 1,500.
    assert 0 <= found.open_coverages.loc[claims.labels[record], "mean"] < 5_000
    assert any("tail is too light" in text for text in found.warnings)


def test_the_lower_bound_overstates_by_what_quadrature_says_and_the_share_does_not():
    one = [("only", (8.0, 0, 0), 1.0)]
    options = {"claims": 2500, "days": 400, "coverages": one, "time_correlation": 0}
    portfolio = simulate_coverages(5, "paper", **options)
    fit = br.fit(portfolio.known(), MultiCoverage(copula="independent"), **QUICK)
    # An exponential ultimate has half its mean outstanding, but all of it above any bound.
    expected = fit.losses.is_open.sum() * np.exp(8) / 2
    for paid, ratio in (("share", 1), ("lower-bound", 2)):
        found = replace(fit, model=replace(fit.model, paid=paid)).reserves(100)
        assert found.open_claims["mean"].sum() == pytest.approx(ratio * expected, rel=0.1)


def test_claims_coverages_origins_and_periods_add_up(fit, portfolio, reserves):
    np.testing.assert_allclose(reserves.coverages.sum("coverage"), reserves.payments.sum("period"))
    reported = reserves.summary("status")["mean"]
    assert reserves.open_claims["mean"].sum() == pytest.approx(reported["reported"])
    assert reserves.open_coverages["mean"].sum() == pytest.approx(reported["reported"])
    assert reserves.tables()["by_coverage"]["mean"]["total"] == pytest.approx(reserves.mean())
    hidden = portfolio.claims.query("report_date > @portfolio.valuation")["claim_id"].nunique()
    count = reserves.count_summary().iloc[0]
    assert abs(count["mean"] - hidden) < 3 * count["sd"]
    paid = portfolio.payments
    soon = paid["amount"][paid["payment_date"].dt.year == 2024].sum()
    first = reserves.summary("period").iloc[0]
    assert abs(first["mean"] - soon) < 3 * first["sd"]


def test_the_cap_and_the_layer_take_the_whole_claim(pair):
    found = replace(pair, model=MultiCoverage(cap=20_000, retention=10_000)).reserves(60)
    claims = found.open_claims
    assert (claims["99.5%"] <= (20_000 - claims["paid"]).clip(0) + 1e-6).all()
    np.testing.assert_allclose(
        found.coverages.sum("coverage"), found.payments.sum("period"), atol=1e-6
    )
    assert 0 < found.ceded.sum() < found.payments.sum()


def test_later_outcomes_fall_uniformly_in_their_forecasts(fit, portfolio):
    later = br.read_claims(portfolio.claims, portfolio.payments, valuation="2024-09-30")
    table = fit.model.percentiles(fit.losses, fit.draws, later)
    assert set(table.index.unique("outcome")) == {"settlement", "damage", "injury", "rental"}
    for _, part in table.groupby("outcome"):
        assert stats.kstest(part["percentile"], "uniform").pvalue > 0.005
    with pytest.raises(br.InputError, match="later date"):
        fit.model.percentiles(fit.losses, fit.draws, fit.losses)


def test_units_and_hidden_run_off_change_nothing():
    whole = simulate_coverages(6, claims=120, coverages=TWO)
    paid = whole.payments[whole.payments["payment_date"] <= whole.valuation]
    scaled = replace(whole, payments=paid.assign(amount=1000 * paid["amount"]))
    totals = [
        br.fit(x.known(), MultiCoverage(), **QUICK | {"draws": 20}).reserves(40).total
        for x in (whole, scaled)
    ]
    np.testing.assert_allclose(1000 * totals[0], totals[1], rtol=1e-6)


def test_claims_that_paid_only_at_settlement_fall_back_on_a_uniform_share():
    whole = simulate_coverages(7, "paper", claims=150)
    paid = whole.payments.merge(whole.claims[["claim_id", "coverage", "close_date"]])
    closed = paid["close_date"] <= whole.valuation
    paid["payment_date"] = paid["payment_date"].mask(closed, paid.pop("close_date"))
    model = MultiCoverage(severity="~ serious + risk", estimation="stages")
    found = br.fit(replace(whole, payments=paid).known(), model, **QUICK | {"draws": 40}).reserves(
        80
    )
    assert found.open_claims["mean"].sum() == pytest.approx(whole.outstanding, rel=0.25)
    assert any("taken to be uniform" in text for text in found.warnings)


def test_bad_input_is_refused(portfolio):
    with pytest.raises(br.InputError, match="within -1 and 1"):
        MultiCoverage(priors={"correlation": "normal(0, 1)"})
    with pytest.raises(br.InputError, match="closed claims have paid on the coverage"):
        MultiCoverage().blocks(simulate_coverages(claims=8).known())
    with pytest.raises(br.InputError, match="cannot hold together"):
        simulate_coverages(time_correlation=0, coverage_correlation=-0.5)
    many = [(name, (5, 0, 0), 1) for name in "abcdefghi"]
    with pytest.raises(br.InputError, match="9 kinds of coverage"):
        MultiCoverage().blocks(simulate_coverages(claims=20, coverages=many).known())
    with pytest.raises(br.InputError, match="unknown covariate"):
        MultiCoverage(severity="~ colour").blocks(portfolio.known())


def test_the_example_is_what_the_manual_says():
    made = simulate_coverages(2, claims=400, close_apart=True)
    pd.testing.assert_frame_equal(br.example("simulated-coverages").table, made.known().table)
    assert round(made.outstanding) == 365_161
