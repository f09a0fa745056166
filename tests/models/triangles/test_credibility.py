from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import bayesres as br
from bayesres.models.triangles.credibility.development import volumes

FUTURE = np.add.outer(np.arange(10), np.arange(10)) > 9
PATTERN = np.array([30, 26, 17, 10, 6.5, 4, 2.5, 1.5, 1, 0.5])


def cut(square, **more):
    return br.Triangle.from_array(np.where(FUTURE, np.nan, square), cumulative=False, **more)


def test_the_exact_sampler_agrees_with_brute_force_integration():
    """Importance sampling from the prior, with each age as one multivariate normal."""
    triangle = br.example("european-bodily-injury").without_last(4)
    model = br.models.Credibility()
    data = model.blocks(triangle)[0].data
    rng, count = np.random.default_rng(1), 300_000
    constant, drift = rng.lognormal(-0.5, 1.5, count), rng.lognormal(-2.8, 1.2, count)
    steps = data["noise_step"] * rng.standard_t(6, (count, 2)) - data["noise_fall"]
    log_noise = np.column_stack([rng.normal(-3, 2, count), steps]).cumsum(axis=1)
    low, high = data["noise_range"]
    log_weight = np.where(((log_noise > low) & (log_noise < high)).all(axis=1), 0.0, -np.inf)
    noise = np.exp(log_noise.clip(low, high))
    sd = np.hypot(data["spread"], 0.4 * noise) * rng.choice([1, 4], noise.shape, p=[0.85, 0.15])
    size, rates = volumes(data, constant[:, None, None])[0], []
    for age in range(3):
        back = np.arange(3 - age)[::-1]
        v, own = size[:, : len(back), age], noise[:, age, None, None] ** 2
        walk = drift[:, None, None] * np.minimum.outer(back, back) + np.eye(len(back)) / v[:, None]
        covariance = own * walk + sd[:, age, None, None] ** 2
        error = data["increment"][: len(back), age] / v - data["centre"][age]
        solved = np.linalg.solve(covariance, error[..., None])[..., 0]
        log_weight -= ((error * solved).sum(1) + np.linalg.slogdet(covariance)[1]) / 2
        log_weight -= np.log(v).sum(1)
        rates.append(data["centre"][age] + sd[:, age] ** 2 * solved.sum(1))
    weights, draws = special.softmax(log_weight), br.fit(triangle, model, seed=1, draws=5000).draws
    assert draws["rate"].mean(0) == pytest.approx(weights @ np.transpose(rates), rel=0.02)
    assert np.log(draws["noise"]).mean(0) == pytest.approx(weights @ log_noise, abs=0.05)
    assert np.log(draws["drift"]).mean() == pytest.approx(weights @ np.log(drift), abs=0.05)


def test_the_graph_holds_every_parameter_and_has_a_finite_density():
    triangle = br.example("simulated-paid-incurred")
    model = br.models.Auto().build(triangle)
    assert set(br.fit(triangle, seed=1).draws) <= set(model.named_vars)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


def test_a_noiseless_triangle_gives_its_own_continuation():
    square = np.outer(np.linspace(100, 200, 10), PATTERN)
    reserves = br.fit(cut(square, exposure=square[:, 0]), "credibility", seed=1).reserves()
    assert reserves.summary()["mean"][1:-1].tolist() == pytest.approx(
        (square * FUTURE).sum(axis=1)[1:], rel=0.04
    )


def test_intervals_cover_a_known_truth_that_the_model_does_not_share():
    rng, levels = np.random.default_rng(1), []
    for seed in range(60):
        means = np.outer(rng.lognormal(0, 0.1, 10), PATTERN)
        means *= rng.lognormal(0, 0.05, 19).cumprod()[np.add.outer(np.arange(10), np.arange(10))]
        square = rng.gamma(means / 0.4, 0.4)
        total = br.fit(cut(square), seed=seed, draws=250).reserves(1000).total
        levels.append(float((total < square[FUTURE].sum()).mean()))
    assert np.mean(np.abs(np.array(levels) - 0.5) < 0.45) >= 0.82
    assert stats.kstest(levels, "uniform").pvalue > 0.001


def test_incurred_that_is_always_right_gives_the_case_reserves():
    paid = np.outer(np.full(10, 10.0), PATTERN)
    incurred = np.where(FUTURE, np.nan, paid.sum(axis=1, keepdims=True))
    fit = br.fit(cut(paid, incurred=incurred), "credibility", source="incurred", seed=1)
    assert fit.reserves().mean() == pytest.approx(paid[FUTURE].sum(), rel=0.05)


def test_auto_reports_its_members_and_averages_them():
    triangle = br.example("simulated-paid-incurred")
    fit = br.fit(triangle, seed=1)
    assert fit.tables()["members"]["weight"].to_dict() == {"paid": 0.35, "incurred": 0.65}
    means = [br.fit(triangle, seed=2, **x).reserves().mean() for x in fit.model.members.values()]
    assert fit.reserves().mean() == pytest.approx(np.dot([0.35, 0.65], means), rel=0.01)
    assert list(br.fit(replace(triangle, incurred_values=None)).model.members) == ["paid"]


def test_auto_says_when_paid_and_incurred_disagree():
    triangle = br.example("simulated-paid-incurred")
    tripled = replace(triangle, incurred_values=triangle.incurred_values * 3)
    members = {x: {"model": "chain-ladder", "source": x} for x in ("paid", "incurred")}
    for losses, expected in ((tripled, True), (triangle, False)):
        warnings = br.fit(losses, members=members, seed=1).reserves().warnings
        assert any("disagree" in text for text in warnings) is expected


def test_auto_leaves_out_a_member_with_nothing_to_learn_from():
    nothing = np.zeros((10, 10))
    reserves = br.fit(cut(nothing, incurred=np.where(FUTURE, np.nan, 5.0)), seed=1).reserves()
    assert reserves.mean() > 0
    assert "Left out the paid member" in reserves.warnings[0]
    with pytest.raises(br.InputError, match="every paid amount is zero"):
        br.fit(cut(nothing))


def test_an_origin_with_no_exposure_and_no_losses_gets_no_reserve():
    size = np.array([1.0] * 7 + [0.0] * 3)
    summary = br.fit(cut(np.outer(size, PATTERN), exposure=size), seed=1).reserves().summary()
    assert summary["mean"].iloc[7:10].tolist() == [0, 0, 0]
    assert summary["mean"].iloc[6] > 0


def test_sparse_real_triangles_get_reserves_or_a_reason(shared_data):
    file = shared_data / "triangles" / "cas_1998_2007_sparse.csv.gz"
    for triangle in list(br.read_triangles(file, ["line", "group"], valuation=2007).values())[::6]:
        if np.nansum(abs(triangle.cumulative_values)) + np.nansum(abs(triangle.incurred_values)):
            reserves = br.fit(triangle, seed=1, draws=100).reserves(400)
            assert np.isfinite([reserves.mean(), reserves.sd()]).all()
        else:
            with pytest.raises(br.InputError, match="zero"):
                br.fit(triangle)
