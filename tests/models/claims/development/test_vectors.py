"""The laws of the amounts against SciPy, rejection sampling and closed forms."""

import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesres as br
from bayesres.distributions import FrankCopula
from bayesres.distributions.development.copulas import GaussianCopula, StudentCopula
from bayesres.distributions.development.vectors import survival, tail_indices
from bayesres.distributions.skew_normal import SkewNormal as Univariate
from bayesres.distributions.student_scores import student_score
from bayesres.models.claims.development import CopulaDevelopment, SkewNormal
from bayesres.models.claims.development.margins import MARGINS, OF_LOGS, PLAIN, margin

MEANS = {"reporting": 0.5, "first_payment": 0.6, "further_payments": 1.5}
MEANS |= {"gap": 0.4, "closing_wait": 0.8, "nil_wait": 1.5}
OPTIONS = dict.fromkeys(MEANS, "geometric") | {"tail_factor": 1.05, "horizon": 100}
NIL, PATHS, TRIALS = 0.3, 10_000, 1_500_000
PARTIALS, THETA, FREEDOM = np.array([-0.6, 0.3, 0.5]), -4.0, 3.5


@pytest.fixture(scope="module")
def claims():
    return br.simulation.simulate_development(3, years=4, claims_per_year=16).known()


def fixed(values, paths):
    """The same parameters in every draw."""
    values = {f"{name}_level": np.log(x) for name, x in MEANS.items()} | values
    values |= {"nil_chance": NIL, "reported_claims": np.full(4, 5.0)}
    return {name: np.repeat([x], paths, axis=0) * 1.0 for name, x in values.items()}


def skew_case(claims):
    model, rng = SkewNormal(max_dimension=3, **OPTIONS), np.random.default_rng(1)
    values = {
        x[:-5]: rng.normal(0, 0.4, len(own)) for x, own in model.vector_coords(claims).items()
    }
    values |= {"amount_log_sd": np.full(3, -0.5), "amount_skew": np.array([0.8, 1.2, -0.7])}
    forms = model.published_forms(claims, fixed(values, 1))
    forms = [{name: x[0] for name, x in form.items()} for form in forms]
    return model, values, forms


def skew_logs(forms, counts, rng):
    logs = np.zeros((len(counts), 3))
    for size, form in enumerate(forms, 1):
        rows = np.minimum(counts, 3) == size
        z = stats.skewnorm.rvs(form["shape"], size=(rows.sum(), size), random_state=rng)
        logs[rows, :size] = form["location"] + z @ np.linalg.cholesky(form["scale"]).T
    return logs


def copula_case(claims, copula):
    size = 2 if copula == "frank" else 3
    model = CopulaDevelopment(max_dimension=size, margins="lognormal", copula=copula, **OPTIONS)
    values = {"copula_partial": np.arctanh(PARTIALS), "copula_theta": THETA}
    values["copula_extra_freedom"] = FREEDOM - 2
    levels, sds = np.array([0.1, 0.7, 0.3])[:size], np.array([0.8, 0.5, 0.3])[:size]
    for number in range(size):
        values[f"margin{number + 1}_level"] = levels[number]
        values[f"margin{number + 1}_shape"] = 1 / sds[number]
    levels[0] += np.log(model.patterns(claims)["first_payment"]).median()
    return model, values, levels, sds


def correlations():
    a, b, partial = PARTIALS
    c = a * b + partial * np.sqrt((1 - a * a) * (1 - b * b))
    return np.array([[1, a, b], [a, 1, c], [b, c, 1]])


def copula_scores(copula, size, rng):
    if copula == "frank":
        return stats.norm.ppf(FrankCopula(THETA).draw(rng, size))
    scores = rng.multivariate_normal(np.zeros(3), correlations(), size)
    if copula == "student":
        scores /= np.sqrt(rng.chisquare(FREEDOM, (size, 1)) / FREEDOM)
        scores = stats.norm.ppf(stats.t.cdf(scores, FREEDOM))
    return scores


def logs_of(patterns, claim):
    return np.log(patterns.factor[patterns.claim == claim])


def wait(name, size, rng):
    return rng.geometric(1 / (1 + MEANS[name]), size) - 1


@pytest.mark.parametrize("kind", ["skew-normal", "gaussian", "student", "frank"])
def test_open_claims_agree_with_rejection_sampling(claims, kind):
    rng = np.random.default_rng(2)
    counts = 1 + wait("further_payments", TRIALS, rng)
    if kind == "skew-normal":
        model, values, forms = skew_case(claims)
        logs = skew_logs(forms, counts, rng)
    else:
        model, values, levels, sds = copula_case(claims, kind)
        logs = levels + sds * copula_scores(kind, TRIALS, rng)
    size, patterns = logs.shape[1], model.timing(claims).patterns
    reserves = model.forecast(claims, fixed(values, PATHS), rng).open_claims
    logs *= counts[:, None] > np.arange(size)
    ultimate = np.exp(logs.sum(axis=1)) * 1.05 ** np.maximum(counts - size, 0)
    closing, gap = wait("closing_wait", TRIALS, rng), wait("gap", TRIALS, rng)
    checked = set()
    for row, claim in enumerate(np.flatnonzero(claims.is_open)):
        seen, quiet = patterns.count[claim], patterns.idle[claim]
        if not 0 < seen <= 2 or sum(x[0] == seen for x in checked) == 3:
            continue
        near = (np.abs(logs[:, :seen] - logs_of(patterns, claim)[:seen]) < 0.04).all(axis=1)
        near &= np.where(counts == seen, closing > quiet, (counts > seen) & (gap >= quiet))
        if near.sum() < 300:
            continue
        owed = (ultimate[near] / np.exp(logs[near, :seen].sum(axis=1)) - 1) * claims.paid[claim]
        ours, error = reserves.iloc[row], np.sqrt(1 / near.sum() + 1 / PATHS)
        assert ours["mean"] == pytest.approx(owed.mean(), abs=4 * owed.std() * error)
        for level in (0.5, 0.75, 0.975):
            slack, at = 4 * np.sqrt(level * (1 - level)) * error, ours[f"{100 * level:g}%"]
            assert np.mean(owed < at - 1e-3) - slack < level < np.mean(owed <= at + 1e-3) + slack
        checked.add((seen, claim))
    assert {x[0] for x in checked} == {1, 2}


def exp_sum(location, root, shape):
    """The mean of exp(sum of a skew normal): the paper's moment generating function at ones."""
    t = root.sum(axis=0)
    tilt = 2 * stats.norm.cdf(shape * t / np.hypot(1, shape))
    return np.exp(location.sum() + t @ t / 2) * tilt.prod()


def test_open_skew_normal_means_are_the_closed_form(claims):
    model, values, forms = skew_case(claims)
    patterns, going_on = model.timing(claims).patterns, 0.6
    reserves = model.forecast(claims, fixed(values, PATHS), np.random.default_rng(5)).open_claims
    rows = [
        (row, x)
        for row, x in enumerate(np.flatnonzero(claims.is_open))
        if 0 < patterns.count[x] < 3
    ]
    assert len(rows) > 10
    for row, claim in rows:
        k, quiet, weights, growths = patterns.count[claim], patterns.idle[claim], [], []
        for count, form in enumerate(forms[k - 1 :], k):
            location, root, shape = (
                form["location"],
                np.linalg.cholesky(form["scale"]),
                form["shape"],
            )
            z = np.linalg.solve(root[:k, :k], logs_of(patterns, claim)[:k] - location[:k])
            density = np.prod(stats.skewnorm.pdf(z, shape[:k]) / np.diag(root)[:k])
            still_open = (0.8 / 1.8) ** (quiet + 1) if count == k else (0.4 / 1.4) ** quiet
            chance = going_on ** (count - 1) * (1 - going_on * (count < 3))
            tail = (1 - going_on) / (1 - 1.05 * going_on) if count == 3 else 1
            weights.append(density * still_open * chance)
            growths.append(tail * exp_sum(location[k:] + root[k:, :k] @ z, root[k:, k:], shape[k:]))
        owed, ours = (
            (np.average(growths, weights=weights) - 1) * claims.paid[claim],
            reserves.iloc[row],
        )
        assert ours["mean"] == pytest.approx(owed, abs=4 * ours["sd"] / np.sqrt(PATHS))


@pytest.mark.parametrize("kind", ["skew-normal", "gaussian"])
def test_unpaid_and_unreported_means_are_the_closed_forms(claims, kind):
    if kind == "skew-normal":
        model, values, forms = skew_case(claims)
        totals = [exp_sum(x["location"], np.linalg.cholesky(x["scale"]), x["shape"]) for x in forms]
    else:
        model, values, levels, sds = copula_case(claims, kind)
        spread = correlations() * np.outer(sds, sds)
        totals = [np.exp(levels[:n].sum() + spread[:n, :n].sum() / 2) for n in (1, 2, 3)]
    counts = np.arange(1, 200)
    sizes = np.array(totals)[np.minimum(counts, 3) - 1] * 1.05 ** np.maximum(counts - 3, 0)
    cost = sizes @ stats.geom.pmf(counts, 1 / (1 + MEANS["further_payments"]))

    def beyond(name, periods):
        return (MEANS[name] / (1 + MEANS[name])) ** (periods + 1)

    unpaid = claims.table.query("status == 'reported-unpaid'")
    age = 2023 - unpaid["report_date"].dt.year
    pays = (1 - NIL) * beyond("first_payment", age)
    late = beyond("reporting", np.arange(4))
    expected = {
        "reported-unpaid": cost * (pays / (pays + NIL * beyond("nil_wait", age))).sum(),
        "unreported": cost * (1 - NIL) * (5 * late / (1 - late)).sum(),
    }
    drawn = model.forecast(claims, fixed(values, PATHS), np.random.default_rng(4)).by("status")
    for status, mean in expected.items():
        own = drawn.sel(status=status).values
        assert own.mean() == pytest.approx(mean, abs=4 * own.std() / np.sqrt(PATHS))


def test_the_skew_density_is_the_papers(claims):
    model, values, forms = skew_case(claims)
    patterns = model.timing(claims).patterns
    paid = np.flatnonzero(patterns.count)
    amounts = model.law(claims, fixed(values, 1)).amounts
    ours = amounts.log_densities(patterns.totals(3)[:, paid], patterns.count[paid], None)[0]
    for row, claim in enumerate(paid):
        seen = min(patterns.count[claim], 3)
        for number, form in enumerate(forms[seen - 1 :], seen - 1):
            root = np.linalg.cholesky(form["scale"])[:seen, :seen]
            z = np.linalg.solve(root, logs_of(patterns, claim)[:seen] - form["location"][:seen])
            expected = stats.skewnorm.logpdf(z, form["shape"][:seen]) - np.log(np.diag(root))
            expected -= np.log(patterns.totals(3)[:seen, claim])
            assert ours[row, number] == pytest.approx(expected.sum(), abs=1e-5)


@given(st.floats(-5, 5), st.floats(0.1, 4), st.floats(-0.99, 0.99))
def test_a_skew_normal_has_the_moments_it_is_given(mean, sd, skewness):
    law = Univariate.from_moments(mean, sd, skewness)
    known = stats.skewnorm(law.shape_parameter, law.location, law.scale)
    np.testing.assert_allclose(known.stats("mvs"), [mean, sd**2, skewness], atol=1e-7)
    assert law.logpdf(mean - sd) == pytest.approx(known.logpdf(mean - sd))


@given(st.floats(2, 300), st.floats(-25, -0.7))
def test_student_scores(freedom, log_level):
    exact = stats.t.ppf(np.exp(log_level), freedom)
    tolerance = 2e-3 if freedom < 3 else 1e-4
    assert student_score(np.exp(log_level), freedom) == pytest.approx(exact, rel=tolerance)


SCALE, SHAPE, TAIL, INDEX = 0.8, 1.7, 2.5, -0.05
SCIPY = {
    "lognormal": stats.lognorm(1 / SHAPE, scale=SCALE),
    "gamma": stats.gamma(SHAPE, scale=SCALE / SHAPE),
    "weibull": stats.weibull_min(SHAPE, scale=SCALE),
    "pareto-1": stats.pareto(1 / SCALE),
    "pareto-2": stats.lomax(TAIL, scale=SCALE * TAIL),
    "generalized-pareto": stats.genpareto(INDEX, scale=SCALE),
    "log-logistic": stats.fisk(SHAPE, scale=SCALE),
    "burr": stats.burr12(SHAPE, TAIL / SHAPE, scale=SCALE * (TAIL / SHAPE) ** (1 / SHAPE)),
}
INDICES = {"pareto-1": 1 / SCALE, "pareto-2": TAIL, "log-logistic": SHAPE, "burr": TAIL}
INDICES["log-gamma"] = SHAPE / SCALE


@pytest.mark.parametrize("name", MARGINS)
def test_margins_are_scipys(name):
    base, ratios = name.removeprefix("shifted-"), 1 + np.geomspace(0.001, 6, 200)
    own = {"level": np.log(SCALE), "shape": SHAPE, "tail": TAIL, "index": INDEX}
    taken = inspect.signature((PLAIN | OF_LOGS)[base]).parameters
    law = margin(name, {x: np.array([[own[x]]]) for x in taken})
    x, slope = (np.log(ratios), ratios) if name == "log-gamma" else (ratios - (base != name), 1)
    known = SCIPY[base.replace("log-gamma", "gamma")]
    np.testing.assert_allclose(law.logpdf(ratios)[0], known.logpdf(x) - np.log(slope), atol=1e-9)
    # So long a column takes the gamma's interpolation.
    np.testing.assert_allclose(survival(law, np.log(ratios))[0], known.sf(x), rtol=1e-8)
    distinct = known.cdf(x) > 1e-9  # Below that, a survival probability is 1 to rounding.
    back = law.line_inverse_survival(known.logsf(x[distinct]))
    np.testing.assert_allclose(back.ravel(), np.log(ratios)[distinct], rtol=1e-6)
    assert tail_indices(law).item() == pytest.approx(INDICES.get(base, np.inf))


@pytest.mark.parametrize(
    "copula", [GaussianCopula(3, PARTIALS), StudentCopula(3, PARTIALS, FREEDOM)]
)
def test_copula_densities_are_scipys_at_every_length(copula):
    points, freedom = np.random.default_rng(0).random((6, 3)), getattr(copula, "freedom", 1e8)
    for size in (2, 3):
        scores = stats.t.ppf(points[:, :size], freedom)
        joint = stats.multivariate_t(shape=correlations()[:size, :size], df=freedom).logpdf(scores)
        expected = joint - stats.t.logpdf(scores, freedom).sum(axis=1)
        np.testing.assert_allclose(copula.logpdf(points.T[:size]), expected, atol=1e-4)


def test_dependence_makes_a_product_heavier_than_its_factors():
    partials, indices = np.array([[0.5], [-0.5]]), np.full((2, 2), 3.0)
    assert GaussianCopula(2, partials).tail_index(indices) == pytest.approx([3 / 1.5, 3])
    assert StudentCopula(2, partials, 3.0).tail_index(indices) == pytest.approx([1.5, 1.5])
