import numpy as np
import pytest

import bayesres as br
from bayesres.models.claims.development import CopulaDevelopment, SkewNormal
from bayesres.models.registry import create

pytestmark = pytest.mark.filterwarnings("ignore::bayesres.ConvergenceWarning")

LAWS = dict.fromkeys(("reporting", "first_payment", "gap", "closing_wait", "nil_wait"), "geometric")
LAWS |= {"further_payments": "poisson", "preset": "paper"}
SHORT = {"seed": 1, "chains": 4, "draws": 60, "retry": False}
CORRELATION = [[1, -0.5], [-0.5, 1]]


@pytest.fixture(scope="module")
def portfolio():
    return br.simulation.simulate_development(5, years=6, claims_per_year=120)


@pytest.fixture(scope="module")
def skew(portfolio):
    return br.fit(portfolio.known(), SkewNormal(max_dimension=3, **LAWS), **SHORT)


def copula_claims(ratio, **more):
    margins = [("lognorm", 1.0, 0, 1000.0), ratio]
    book = {"years": 5, "claims_per_year": 150, "margins": margins, "correlation": CORRELATION}
    return br.simulation.simulate_development(2, **book, **more).known()


def within(table, row, truth):
    return abs(table.loc[row, "mean"] - truth) < 3 * table.loc[row, "sd"]


def test_the_skew_normal_recovers_its_truth(portfolio, skew):
    reserves, tables = skew.reserves(1000), skew.tables()
    assert reserves.quantile(0.005) < portfolio.outstanding < reserves.quantile(0.995)
    truth = {"2: location 2": 0.1, "2: scale 1,2": -0.25, "3: scale 2,2": 0.5, "3: shape 2": 3}
    assert all(within(tables["development_vectors"], f"payments {x}", truth[x]) for x in truth)
    assert within(tables["closure_without_payment"], "unreported", 0.15)
    assert within(tables["unreported_claims"], "total", len(portfolio.claims) - len(skew.losses))
    assert not any("sizes badly" in text or "slow to start" in text for text in reserves.warnings)


def test_a_size_that_grows_with_the_wait_is_warned_of(portfolio, skew):
    paid = portfolio.payments
    first = paid.groupby("claim_id")["payment_date"].transform("min").dt.year
    accident = paid["claim_id"].map(portfolio.claims.set_index("claim_id")["accident_date"]).dt.year
    dearer = paid.assign(amount=paid["amount"] * np.where(first > accident, 3, 1))
    claims = br.read_claims(portfolio.claims, dearer, valuation=portfolio.valuation)
    effect, error = skew.model.timing(claims).patterns.delay_effect()
    assert effect == pytest.approx(np.log(3), abs=3 * error)
    made = skew.model.forecast(claims, skew.draws, np.random.default_rng(1))
    assert any("slow to start paying" in text and "reserve down" in text for text in made.warnings)


def test_reserves_split_by_status_and_by_claim(skew):
    reserves = skew.reserves(200)
    by_status = reserves.by("status").mean("draw").to_series()
    assert set(by_status.index) == {"reported-open", "reported-unpaid", "unreported"}
    for status, total in reserves.open_claims.groupby("status")["mean"].sum().items():
        assert by_status[status] == pytest.approx(total)


def test_a_cap_counts_what_has_been_paid(skew):
    model = create(skew.model, cap=3000)
    table = model.forecast(skew.losses, skew.draws, np.random.default_rng(0)).open_claims
    assert (table["99.5%"] <= np.maximum(3000 - table["paid"], 0) + 1e-6).all()
    assert (table["99.5%"] + table["paid"]).round().eq(3000).any()


def test_criteria_prefer_the_true_model(skew):
    rivals = {
        "normal": SkewNormal(max_dimension=3, skewed=False, **LAWS),
        "copula": CopulaDevelopment(max_dimension=3, **LAWS),
    }
    ours = br.criteria(skew).to_mapping()["elpd_loo"]
    for model in rivals.values():
        rival = br.fit(skew.losses, model, **SHORT)
        assert 10 < ours - br.criteria(rival).to_mapping()["elpd_loo"] < 150


@pytest.mark.parametrize("model", [SkewNormal, CopulaDevelopment])
def test_the_currency_unit_does_not_matter(model):
    book = br.simulation.simulate_development(1, years=4, claims_per_year=25)
    totals = []
    for unit in (1, 1000):
        payments = book.payments.assign(amount=book.payments["amount"] * unit)
        claims = br.read_claims(book.claims, payments, valuation="2023")
        fit = br.fit(
            claims, model(max_dimension=2, vector="payments", **LAWS), **SHORT | {"draws": 10}
        )
        totals.append(fit.reserves(50).total.values / unit)
    np.testing.assert_allclose(*totals, rtol=1e-6)


@pytest.mark.parametrize("estimation", ["joint", "two-stage", "ranks"])
def test_each_estimation_recovers_the_dependence(estimation):
    claims = copula_claims(("lognorm", 0.8, 1, 1.0))
    fit = br.fit(claims, CopulaDevelopment(max_dimension=2, estimation=estimation, **LAWS), **SHORT)
    assert fit.model.margins == ("lognormal", "shifted-lognormal")
    assert within(fit.tables()["dependence"], "correlation 1,2", -0.5)


def test_the_criterion_tells_student_from_gaussian():
    model = CopulaDevelopment(max_dimension=2, copula="auto", **LAWS)
    for freedom, copula in ((None, "gaussian"), (2.5, "student")):
        claims = copula_claims(("lognorm", 0.8, 1, 1.0), freedom=freedom)
        assert model.resolve(claims, None).copula == copula


def test_the_papers_burr_ratio_has_no_mean_and_light_margins_say_they_are_beaten():
    claims, options = copula_claims(("burr12", 6.624, 0.145)), {"max_dimension": 2, **LAWS}
    fit = br.fit(claims, CopulaDevelopment(margins="auto", **options), **SHORT)
    reserves = fit.reserves(100)
    assert fit.model.margins[1] == "burr"
    assert np.isnan(reserves.mean())
    assert any("no finite mean" in text for text in reserves.warnings)
    capped = create(fit.model, cap=1e6)
    assert capped.forecast(claims, fit.draws, np.random.default_rng(0)).mean() > 0
    light = br.fit(claims, CopulaDevelopment(**options), **SHORT).reserves(100)
    assert any("burr for the link ratio 1" in text for text in light.warnings)
    with pytest.raises(br.InputError, match="link ratio 1 is 1 or less on"):
        CopulaDevelopment(margins="lognormal,pareto-1", **options).blocks(claims)


def test_sizes_that_depend_on_the_count_are_flagged():
    """The copula takes a first payment to be the same however many follow it."""
    vectors = [
        {"location": [9.0], "scale": [[0.2]], "shape": [0]},
        {"location": [6.0, 2.0], "scale": [[0.2, 0], [0, 0.1]], "shape": [0, 0]},
    ]
    claims = br.simulation.simulate_development(0, claims_per_year=60, vectors=vectors).known()
    fit = br.fit(claims, CopulaDevelopment(max_dimension=2, **LAWS), **SHORT)
    assert any("likely too high" in text for text in fit.reserves(100).warnings)


def test_no_warning_points_down_when_the_sizes_are_far_too_high():
    claims = br.simulation.simulate_settlements(2, years=6, claims_per_year=150).known()
    fit = br.fit(claims, CopulaDevelopment(max_dimension=2, **LAWS), **SHORT)
    effect, error = fit.model.timing(claims).patterns.delay_effect()
    assert effect > max(0.2, 3.5 * error)
    inflated = fit.draws | {"margin2_level": fit.draws["margin2_level"] + 1}
    notes = " ".join(fit.model.forecast(claims, inflated, np.random.default_rng(0)).warnings)
    assert "likely too high" in notes
    assert "reserve down" not in notes


@pytest.mark.parametrize("model", [SkewNormal, CopulaDevelopment])
def test_payments_recover_a_trend_and_the_effect_of_the_delay(model):
    vectors = [
        {"location": [7.0], "scale": [[0.5]], "shape": [0]},
        {"location": [6.0, 1.5], "scale": [[0.5, 0], [0, 0.05]], "shape": [0, 0]},
    ]
    book = br.simulation.simulate_development(4, years=6, claims_per_year=150, vectors=vectors)
    paid = book.payments
    first = paid.groupby("claim_id")["payment_date"].transform("min").dt.year
    accident = paid["claim_id"].map(book.claims.set_index("claim_id")["accident_date"]).dt.year
    factor = (1 + first - accident) ** 0.7 * np.exp(0.08 * (accident - 2020))
    paid = paid.assign(amount=paid["amount"] * factor)
    claims = br.read_claims(book.claims, paid, valuation=book.valuation)
    fit = br.fit(claims, model(max_dimension=2, **LAWS | {"preset": "default"}), **SHORT)
    assert fit.model.vector == "payments"
    for name, truth in (("size_delay", 0.7), ("size_trend", 0.08)):
        error = fit.draws[name].std(axis=0)
        assert (abs(fit.draws[name].mean(axis=0) - truth) < 3 * error).all()
        assert (error < truth / 4).all()
    truth = paid["amount"][paid["payment_date"] > str(book.valuation)].sum()
    reserves = fit.reserves(1000)
    assert reserves.quantile(0.005) < truth < reserves.quantile(0.995)
    assert reserves.sd() < 0.15 * truth


def test_a_wide_law_of_log_payments_is_limited_unless_there_is_a_cap():
    vectors = [{"location": [7.0], "scale": [[16.0]], "shape": [0]}]
    book = br.simulation.simulate_development(4, years=5, claims_per_year=60, vectors=vectors)
    claims = book.known()
    # With a tail factor of 1 a claim pays once, so a layer above the limit is never reached.
    once = {"vector": "payments", "max_dimension": 1, "tail_factor": 1.0, "preset": "default"}
    fit = br.fit(claims, SkewNormal(retention=10.01 * claims.paid.max(), **LAWS | once), **SHORT)
    limited = fit.reserves(2000)
    uncapped = create(fit.model, cap=1e30).forecast(claims, fit.draws, np.random.default_rng(0))
    assert any("were limited to" in text for text in limited.warnings)
    assert not any("were limited to" in text for text in uncapped.warnings)
    assert limited.ceded.sum() == 0 < uncapped.ceded.sum()


def test_options_that_describe_link_ratios_select_them():
    assert not CopulaDevelopment(margins="auto").ratios
    assert not CopulaDevelopment(margins="weibull", vector="payments").ratios
    for option in ({"preset": "paper"}, {"tail_factor": 1.1}, {"margins": "lognormal,burr"}):
        assert CopulaDevelopment(**option).ratios


def test_a_finer_grain_and_an_exposure():
    exposure = dict.fromkeys((f"{y}Q{q}" for y in range(2018, 2024) for q in (1, 2, 3, 4)), 1.0)
    claims = br.example("simulated-claims", grain="quarter", exposure=exposure)
    model = CopulaDevelopment(max_dimension=2, estimation="two-stage", **LAWS)
    fit = br.fit(claims, model, **SHORT)
    reserves = fit.reserves(200)
    assert (reserves.period_months, fit.draws["reported_claims"].shape[1]) == (3, 1)
    # With one rate for all quarters, the unreported claims are the reported times their odds.
    late = (1 + np.exp(-fit.draws["reporting_level"][:, None])) ** -np.arange(1.0, 25)
    expected = fit.draws["reported_claims"][:, 0] * late.sum(1) / (1 - late).sum(1)
    np.testing.assert_allclose(model.timing(claims).expected_unreported(fit.draws).sum(1), expected)


def test_a_saved_fit_gives_the_same_reserves(skew, tmp_path):
    skew.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").reserves(50).mean() == skew.reserves(50).mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": "zipf"}, "unknown law 'zipf'"),
        ({"margins": "lognormal,bur"}, "did you mean 'burr'"),
        ({"estimation": "ranks", "vector": "payments"}, "needs vector=link-ratios"),
        ({"margins": "shifted-gamma"}, "is for link ratios"),
        ({"copula": "frank", "max_dimension": 3}, "joins two positions"),
        ({"max_dimension": 9}, "set max_dimension="),
        ({"max_dimension": 1, "margins": "gamma,gamma"}, "2 margins are named for 1"),
    ],
)
def test_bad_options_are_explained(skew, options, message):
    with pytest.raises(br.InputError, match=message):
        CopulaDevelopment(**LAWS | options).blocks(skew.losses)


def test_claims_that_never_close_are_refused(portfolio):
    claims = br.read_claims(portfolio.claims.assign(close_date=None), portfolio.payments)
    with pytest.raises(br.InputError, match="no claim has paid and closed"):
        SkewNormal().blocks(claims)
