"""Each structure's likelihood, against dense normal laws, quadrature and finite differences."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from models.triangles.paid_incurred.draws import excluding, filled
from scipy import special, stats

from bayesres.distributions import ClaytonCopula, FrankCopula, GumbelCopula
from bayesres.models.triangles.paid_incurred import PaidIncurred
from bayesres.simulation.paid_incurred import simulate_paid_incurred

SQUARE = simulate_paid_incurred(origins=5, ages=5, seed=1).triangle
OPEN_TRAPEZOID = simulate_paid_incurred(origins=6, ages=4, tail=True, seed=2).triangle
EXCLUDING = excluding(OPEN_TRAPEZOID, (1, 1), (3, 0))
TRIANGLES = pytest.mark.parametrize("triangle", [SQUARE, OPEN_TRAPEZOID], ids=["square", "open"])
STRUCTURES = [
    {},
    {"dependence": "lagged"},
    {"dependence": "gaussian"},
    {"dependence": "gaussian", "covariance": "by-origin"},
    {"dependence": "gaussian", "covariance": "kronecker"},
    {"dependence": "telescoping"},
    {"dependence": "archimedean"},
]


def named(options):
    return "-".join(map(str, options.values())) or "independent"


def total(model, triangle, draws):
    return pointwise(model, triangle, draws).sum(axis=1)


def pointwise(model, triangle, draws):
    draws = filled(model, triangle, draws)
    return np.hstack([part.log_density(draws, slice(None)) for part in model.likelihoods(triangle)])


def forecast(model, triangle, draws, rng):
    return model.forecast(triangle, filled(model, triangle, draws), rng)


def column_parameters(triangle):
    """One draw of plausible factors and standard deviations."""
    (block,) = PaidIncurred(variances="empirical").blocks(triangle)
    draws = block.declaration.completed(block.exact(1, np.random.default_rng(0)))
    return {"factor": draws["factor"], "sd": draws["sd"] + 0.01}


def interpreted(inputs, outputs):
    mode = pytensor.compile.mode.Mode("py", None)
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


@TRIANGLES
@pytest.mark.parametrize("options", STRUCTURES[1:], ids=named)
def test_at_independence_every_structure_has_model_one_likelihood(triangle, options):
    draws = column_parameters(triangle)
    size = draws["sd"].shape[1]
    draws |= {
        "correlation": np.zeros((1, 3)),
        "partial": np.full((1, size * (size - 1) // 2), 0.5),
        "origin_correlation": np.zeros(1),
        "concentration": np.full(1, 1e8),
        "weight": np.full((1, 2, 3), 1 / 3),
        **dict.fromkeys(("clayton", "gumbel", "frank"), np.zeros((1, 2))),
    }
    own, plain = (pointwise(x, triangle, draws) for x in (PaidIncurred(**options), PaidIncurred()))
    np.testing.assert_allclose(own, plain, atol=1e-5)


def log_amount_law(triangle, factor, covariance):
    """The observed log amounts, and their mean and covariance, straight from the recursions."""
    origins, size = len(triangle.origins), len(factor)
    steps, rows, logs = size // 2, [], []
    for origin, age in np.argwhere(~triangle.future):
        paid, incurred = np.zeros((2, origins, size))
        paid[origin, [0, *range(1, 2 * age, 2)]] = 1
        incurred[origin, [0, *range(1, size, 2)]] = 1
        incurred[origin, 2 * age + 2 :: 2] = -1
        rows += [paid.ravel(), incurred.ravel()][: 1 + (age < steps)]
        amounts = triangle.cumulative_values[origin, age], triangle.incurred_values[origin, age]
        logs += list(np.log(amounts))[: 1 + (age < steps)]
    mean = np.tile(factor, (origins, 1))
    mean[:, 0] += np.log(triangle.cumulative_values[:, 0]).mean()
    rows = np.array(rows)
    return np.array(logs), rows, mean.ravel(), rows @ covariance @ rows.T


def correlated_case(triangle, options):
    """A draw for a Gaussian structure, and the covariance of all origins' vectors under it."""
    draws = column_parameters(triangle)
    sd, origins = draws["sd"][0], len(triangle.origins)
    correlation, between = np.eye(len(sd)), np.eye(origins)
    if options.get("dependence") == "lagged":
        draws["correlation"] = np.array([[0.4, -0.2, 0.3]])
        for lag, value in enumerate(draws["correlation"][0]):
            for step in range(1, len(sd) // 2 + 1 - lag):
                paid = 2 * (step + lag) - 1
                correlation[paid, 2 * step] = correlation[2 * step, paid] = value
    if options.get("dependence") == "gaussian":
        correlation = np.corrcoef(np.random.default_rng(1).normal(size=(len(sd), 20)))
        partial = []
        for row, column in zip(*np.tril_indices(len(sd), -1), strict=True):
            kept = [*range(column + 1), row]
            precision = np.linalg.inv(correlation[np.ix_(kept, kept)])
            partial.append(-precision[-1, -2] / np.sqrt(precision[-1, -1] * precision[-2, -2]))
        draws["partial"] = (np.array([partial]) + 1) / 2
    if options.get("covariance") == "kronecker":
        draws["origin_correlation"] = np.array([0.6])
        between = 0.6 ** np.abs(np.subtract.outer(range(origins), range(origins)))
    return draws, np.kron(between, correlation * np.outer(sd, sd))


NORMAL = pytest.mark.parametrize("options", [STRUCTURES[i] for i in (0, 1, 2, 4)], ids=named)


@TRIANGLES
@NORMAL
def test_likelihood_is_the_joint_lognormal_density_of_the_amounts(triangle, options):
    draws, covariance = correlated_case(triangle, options)
    logs, rows, mean, seen = log_amount_law(triangle, draws["factor"][0], covariance)
    expected = stats.multivariate_normal(rows @ mean, seen).logpdf(logs) - logs.sum()
    assert total(PaidIncurred(**options), triangle, draws)[0] == pytest.approx(expected, abs=1e-5)


@TRIANGLES
@NORMAL
def test_forecast_follows_the_schur_complement(triangle, options):
    draws, covariance = correlated_case(triangle, options)
    logs, rows, mean, seen = log_amount_law(triangle, draws["factor"][0], covariance)
    size = draws["sd"].shape[1]
    ultimate = np.kron(np.eye(len(triangle.origins)), np.isin(range(size), [0, *range(1, size, 2)]))
    gain = ultimate @ covariance @ rows.T @ np.linalg.inv(seen)
    centre = ultimate @ mean + gain @ (logs - rows @ mean)
    spread = (ultimate - gain @ rows) @ covariance @ ultimate.T
    repeated = {name: x.repeat(10_000, axis=0) for name, x in draws.items()}
    reserves = forecast(PaidIncurred(**options), triangle, repeated, np.random.default_rng(2))
    expected = np.exp(centre + spread.diagonal() / 2)
    np.testing.assert_allclose(reserves.expected[0] + triangle.paid_to_date, expected, rtol=1e-7)
    drawn = np.log(reserves.by("origin").values + triangle.paid_to_date)
    sd = np.sqrt(spread.diagonal().clip(min=1e-12))
    assert (np.abs(drawn.mean(axis=0) - centre) < 0.04 * sd).all()
    assert (np.abs(np.cov(drawn.T) - spread) < 0.06 * np.outer(sd, sd)).all()


def test_by_origin_covariances_integrate_to_a_multivariate_t():
    options = {"dependence": "gaussian", "covariance": "by-origin"}
    draws, covariance = correlated_case(SQUARE, options)
    logs, rows, mean, seen = log_amount_law(SQUARE, draws["factor"][0], covariance)
    owner, expected = np.abs(rows).argmax(axis=1) // draws["sd"].shape[1], -logs.sum()
    for own in owner == np.arange(5)[:, None]:
        law = stats.multivariate_t((rows @ mean)[own], seen[np.ix_(own, own)] * 3 / 5, df=5)
        expected += law.logpdf(logs[own])
    found = total(PaidIncurred(**options), SQUARE, draws | {"concentration": np.array([3.0])})
    assert found[0] == pytest.approx(expected, abs=1e-5)


def test_telescoping_blocks_are_averaged_over_their_inverse_wishart_prior():
    triangle = simulate_paid_incurred(origins=3, ages=3, seed=3).triangle
    draws = column_parameters(triangle) | {"concentration": np.array([2.0])}
    paid, incurred = np.log(triangle.cumulative_values), np.log(triangle.incurred_values)
    ratios = np.diff(paid - paid[:, 0].mean(), prepend=0), np.diff(incurred)
    gain, rng = 0.0, np.random.default_rng(0)
    for values, columns in zip(ratios, ([0, 1, 3], [2, 4]), strict=True):
        for row in (values - draws["factor"][0, columns]) / draws["sd"][0, columns]:
            if size := len(scores := row[~np.isnan(row)]):
                blocks = stats.invwishart(size + 3, 2 * np.eye(size)).rvs(100_000, rng)
                blocks = blocks.reshape(-1, size, size)
                squares = np.linalg.inv(blocks) @ scores @ scores - scores @ scores
                gain += np.log(np.mean(np.exp(-squares / 2) / np.sqrt(np.linalg.det(blocks))))
    found = total(PaidIncurred(dependence="telescoping"), triangle, draws)
    assert (found - total(PaidIncurred(), triangle, draws))[0] == pytest.approx(gain, abs=0.02)


MIXTURE = {
    "clayton": np.array([[0.8, 0.3]]),
    "gumbel": np.array([[0.2, 0.5]]),
    "frank": np.array([[3.0, 1.0]]),
    "weight": np.array([[[0.5, 0.3, 0.2], [0.2, 0.5, 0.3]]]),
}


def log_copulas(scores):
    """The two mixtures' log density at whole vectors of scores, from the public copulas."""
    found = 0.0
    for side in (0, 1):
        points = special.ndtr(scores[..., 1 + side :: 2])
        size = points.shape[-1]
        copulas = (
            ClaytonCopula(MIXTURE["clayton"][0, side], size),
            GumbelCopula(1 + MIXTURE["gumbel"][0, side], size),
            FrankCopula(MIXTURE["frank"][0, side], size),
        )
        densities = np.exp([copula.logpdf(points) for copula in copulas])
        found = found + np.log(np.tensordot(MIXTURE["weight"][0, side], densities, 1))
    return found


@pytest.fixture(scope="module")
def under_model_one():
    """Model I's draws of the unseen ratios by dense conditioning, weighted by the copulas."""
    draws, covariance = correlated_case(SQUARE, {})
    logs, rows, mean, seen = log_amount_law(SQUARE, draws["factor"][0], covariance)
    rng = np.random.default_rng(4)
    noise = rng.standard_normal((60_000, len(mean))) * np.sqrt(covariance.diagonal())
    noise += (logs - (mean + noise) @ rows.T) @ np.linalg.solve(seen, rows @ covariance)
    scores = noise.reshape(len(noise), 5, -1) / draws["sd"][0]
    vectors = (mean + noise).reshape(scores.shape)
    ultimates = np.exp(vectors[..., 0] + vectors[..., 1::2].sum(axis=-1))
    return draws, scores, ultimates, log_copulas(scores)


def test_archimedean_likelihood_integrates_the_unseen_ratios_out(under_model_one):
    draws, _, _, log_weights = under_model_one
    gain = (special.logsumexp(log_weights, axis=0) - np.log(len(log_weights))).sum()
    found = total(PaidIncurred(dependence="archimedean"), SQUARE, draws | MIXTURE)
    assert abs(gain) > 0.5
    assert (found - total(PaidIncurred(), SQUARE, draws))[0] == pytest.approx(gain, abs=0.2)


@pytest.mark.parametrize("augmented", [True, False])
def test_archimedean_forecast_keeps_the_law_of_the_unseen_ratios(under_model_one, augmented):
    draws, scores, ultimates, log_weights = under_model_one
    rng, weights = np.random.default_rng(5), special.softmax(log_weights, axis=0)
    picks = np.column_stack([rng.choice(len(w), 10_000, p=w) for w in weights.T])
    model = PaidIncurred(dependence="archimedean")
    unseen = model.blocks(SQUARE)[0].data["seen"] == 0
    start = {name: x.repeat(10_000, axis=0) for name, x in (draws | MIXTURE).items()}
    if augmented:
        start["unseen_noise"] = scores[picks, np.arange(5)][:, unseen]
    reserves = forecast(model, SQUARE, start, rng)
    mean = (weights * ultimates).sum(axis=0)
    sd = np.sqrt((weights * (ultimates - mean) ** 2).sum(axis=0))[1:]
    drawn = reserves.by("origin").values + SQUARE.paid_to_date
    assert (np.abs(drawn.mean(axis=0) - mean)[1:] < 0.05 * sd).all()
    assert (
        np.abs(reserves.expected.mean(axis=0) + SQUARE.paid_to_date - mean)[1:] < 0.05 * sd
    ).all()
    np.testing.assert_allclose(drawn.std(axis=0)[1:], sd, rtol=0.04)
    assert np.isclose(drawn[:, -1], ultimates[picks[:, -1], -1], rtol=1e-7).mean() < 0.5


def test_archimedean_augmented_density_is_model_one_times_the_public_copulas(under_model_one):
    draws, scores, _, log_weights = under_model_one
    model = PaidIncurred(dependence="archimedean")
    (sampled,) = model.blocks(SQUARE)[0].leaves()
    noise = {"unseen_noise": scores[:1, sampled.data["seen"] == 0]}
    found = sampled.declaration.at(filled(model, SQUARE, draws | MIXTURE | noise)).log_likelihood()
    (plain,) = PaidIncurred().blocks(SQUARE)[0].leaves()
    expected = plain.declaration.at(filled(PaidIncurred(), SQUARE, draws)).log_likelihood()
    assert found == pytest.approx(expected + log_weights[0].sum(), abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        *STRUCTURES,
        {"source": "paid", "dependence": "telescoping"},
        {"source": "incurred", "dependence": "gaussian", "covariance": "kronecker"},
        {"source": "incurred", "dependence": "archimedean", "copulas": "gumbel"},
        {"source": "paid", "dependence": "archimedean", "copulas": "clayton,frank"},
        {"dependence": "gaussian", "preset": "paper", "wishart_scale": 0.01},
    ],
    ids=named,
)
def test_kernel_agrees_with_the_densities_and_its_gradient_with_differences(options):
    model = PaidIncurred(**options)
    (block,) = model.blocks(EXCLUDING)[0].leaves()
    graph = block.add_to(pm.Model(), for_sampler=True)
    shown = graph.free_RVs + graph.deterministics
    likelihood, *values = graph.replace_rvs_by_values([graph["log_ratios"], *shown])
    slopes = pytensor.grad(likelihood, graph.value_vars, disconnected_inputs="ignore")
    evaluate = interpreted(graph.value_vars, [likelihood, *slopes, *values])
    rng = np.random.default_rng(6)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        start = graph.initial_point()
    point = [start[x.name] + 0.4 * rng.normal(size=start[x.name].shape) for x in graph.value_vars]
    found, *rest = evaluate(*point)
    for place, slope in enumerate(rest[: len(point)]):
        step = 1e-6 * rng.normal(size=slope.shape)
        up, down = (
            evaluate(*point[:place], point[place] + sign * step, *point[place + 1 :])[0]
            for sign in (1, -1)
        )
        assert (slope * step).sum() == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-11)
    draws = {x.name: value[None] for x, value in zip(shown, rest[len(point) :], strict=True)}
    assert found == pytest.approx(block.declaration.at(draws).log_likelihood()[0])


@TRIANGLES
def test_sampling_factors_in_standard_errors_leaves_their_prior_as_stated(triangle):
    priors = {"level": "normal(1, 2)", "factor": "student-t(3, 0, 0.5)"}
    model = PaidIncurred(variances="empirical", priors=priors)
    (block,), graph = model.blocks(triangle), model.build(triangle)
    (factor,) = graph.replace_rvs_by_values([graph["factor"]])
    function = interpreted(graph.value_vars, [factor, graph.logp(graph.free_RVs)])
    shapes = [x.type.shape for x in graph.value_vars]
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])

    def evaluate(point):
        return function(*map(np.reshape, np.split(point, ends[:-1]), shapes))

    point = np.random.default_rng(7).normal(size=ends[-1])
    factor, found = evaluate(point)
    jacobian = np.array([evaluate(point + step)[0] - factor for step in np.eye(len(point))])
    densities = stats.t(3, 0, 0.5).logpdf(factor)
    densities[0] = stats.norm(1, 2).logpdf(factor[0])
    if "tail_scale" in block.data:
        densities[-1] = stats.norm(0, block.data["tail_scale"][0]).logpdf(factor[-1])
    assert found == pytest.approx(densities.sum() + np.linalg.slogdet(jacobian)[1])


@NORMAL
def test_an_excluded_step_is_integrated_out(options):
    triangle, model = excluding(SQUARE, (1, 2)), PaidIncurred(**options)
    draws, covariance = correlated_case(SQUARE, options)
    logs, rows, mean, _ = log_amount_law(triangle.modelled, draws["factor"][0], covariance)
    # The seen ratios and the gaps, as combinations of the amounts, less the step's two ratios.
    wanted = np.linalg.qr(rows.T)[0].T
    wanted[:, [9 + 3, 9 + 4]] = 0
    kept = np.linalg.svd(wanted)[2][: len(rows) - 2]
    seen = kept @ np.linalg.lstsq(rows, logs)[0]

    def dense(shift):
        law = stats.multivariate_normal(kept @ (mean + shift), kept @ covariance @ kept.T)
        return law.logpdf(seen)

    def ours(shift):
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        grid = {name: x.repeat(1600, axis=0) for name, x in draws.items()}
        grid["factor"] = grid["factor"] + shift
        grid["excluded_score"] = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
        return special.logsumexp(total(model, triangle, grid), b=np.outer(weights, weights).ravel())

    assert ours(0.01) - ours(0.0) == pytest.approx(dense(0.01) - dense(0.0), abs=0.01)


@pytest.mark.parametrize("options", STRUCTURES, ids=named)
def test_replicates_follow_the_law_whose_density_is_scored(options):
    """At the true parameters, the scores for a shift and for a stretch have mean zero."""
    model, rng = PaidIncurred(**options), np.random.default_rng(8)
    draws = correlated_case(SQUARE, options)[0] | MIXTURE | {"concentration": np.array([3.0])}
    draws = filled(model, SQUARE, draws)
    law = model.blocks(SQUARE)[0].declaration.at(draws).observed["paid_increments"].law.ratios
    single, scores = law.draws(0), []
    step = np.array([[1e-4], [-1e-4]])
    moved = law.draws(np.zeros(4, dtype=int))
    moved = replace(
        moved,
        factor=moved.factor + moved.sd * np.r_[step, 0 * step],
        sd=moved.sd * (1 + np.r_[0 * step, step]),
    )
    for _ in range(150):
        vectors = single.draw(rng)
        gap = (vectors * law.data["loading"]).sum(axis=1)
        found = replace(moved, data=law.data | {"gap": gap}).logpdf(vectors * law.data["seen"])
        scores.append(found[::2, 0] - found[1::2, 0])
    assert stats.ttest_1samp(scores, 0).pvalue.min() > 1e-3
