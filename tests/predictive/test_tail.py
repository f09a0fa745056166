from dataclasses import replace

import numpy as np
import pytest

import bayesres as br
from bayesres.predictive.past_inflation import restated
from bayesres.predictive.tail import Tail, with_tail


def decaying(ages=10, origins=10, ratio=0.7, seed=0, noise=0.0):
    """Payments of 0.5 x ratio^step of the cumulative; returns the triangle and its true tail."""
    rng = np.random.default_rng(seed)
    square = np.full((origins, ages + 10), 1000.0)
    for age in range(1, ages + 10):
        mean = square[:, age - 1] * 0.5 * ratio ** (age - 1)
        square[:, age] = square[:, age - 1] + (rng.gamma(mean / noise) * noise if noise else mean)
    past = np.add.outer(np.arange(origins), np.arange(ages + 10)) < origins
    triangle = br.Triangle.from_array(np.where(past, square, np.nan)[:, :ages], cumulative=True)
    steps = np.diff(square, prepend=0)
    return triangle, steps[:, ages:][~past[:, ages:]].sum()


def reserves_for(triangle, draws=2000):
    return br.fit(triangle, "chain-ladder", seed=1, draws=100).reserves(draws)


def test_a_given_factor_multiplies_every_ultimate():
    reserves = reserves_for(br.example("european-bodily-injury"))
    paid = reserves.losses.paid_to_date
    tailed = reserves.with_tail(1.05, years=4)
    np.testing.assert_allclose(tailed.by("origin") + paid, 1.05 * (reserves.by("origin") + paid))
    assert tailed.mean() == pytest.approx(1.05 * (reserves.mean() + paid.sum()) - paid.sum())
    # The oldest origin's tail starts at once, and the newest one's after its last age.
    oldest, newest = tailed.payments.values[0, [0, -1]]
    assert (oldest > 0).tolist() == [True] * 4 + [False] * 7
    np.testing.assert_array_equal(newest[:7], reserves.payments.values[0, -1])


def test_the_factors_sd_is_shared_by_all_origins_and_is_parameter_risk():
    reserves = reserves_for(decaying()[0], 20_000)
    ultimate = reserves.losses.paid_to_date.sum() + reserves.mean()
    tailed = reserves.with_tail(1.05, sd=0.02)
    assert tailed.mean() == pytest.approx(reserves.mean() + 0.05 * ultimate)
    assert tailed.sd() == pytest.approx(0.02 * ultimate, rel=0.01)
    assert tailed.risk_split().loc["total", "parameter_sd"] == pytest.approx(tailed.sd())


@pytest.mark.parametrize("origins", [10, 13])
def test_an_exact_decay_is_recovered(origins):
    triangle, truth = decaying(origins=origins)
    reserves = reserves_for(triangle)
    tailed = reserves.with_tail("decay")
    assert tailed.mean() - reserves.mean() == pytest.approx(truth, rel=1e-6)
    assert any("older than the last age" in text for text in tailed.warnings) == (origins > 10)


def test_the_fitted_tails_intervals_cover_a_noisy_truth():
    covered = []
    for seed in range(100):
        triangle, truth = decaying(seed=seed, noise=3.0)
        reserves = reserves_for(triangle, 400)
        low, high = np.quantile(reserves.with_tail(seed=seed).total - reserves.total, [0.05, 0.95])
        covered.append(low < truth < high)
    assert 0.82 <= np.mean(covered) <= 0.97


def test_the_warning_comes_only_while_the_last_ages_pay():
    def warned(ratio, **tail):
        reserves = br.Assumptions(**tail).apply(reserves_for(decaying(ratio=ratio)[0]))
        return any("last ages still pay" in text for text in reserves.warnings)

    assert warned(0.7)
    assert not warned(0.7, tail=1.03)
    assert not warned(0.7, tail=1)
    assert not warned(0.3)


def test_a_triangle_that_has_stopped_paying_gets_no_fitted_tail():
    paid = decaying()[0].incremental_values * (np.arange(10) < 6)
    reserves = reserves_for(br.Triangle.from_array(paid, cumulative=False))
    tailed = reserves.with_tail("decay")
    np.testing.assert_allclose(tailed.total, reserves.total)
    assert "tail is nil" in tailed.warnings[-1]


def test_tails_that_cannot_be_had_are_refused():
    with pytest.raises(br.InputError, match="no decay"):
        reserves_for(decaying(ratio=1.05)[0]).with_tail("decay")
    reserves = reserves_for(decaying()[0])
    with pytest.raises(br.InputError, match=r"5% as 1\.05"):
        reserves.with_tail(0.05)
    with pytest.raises(br.InputError, match="its own sd"):
        reserves.with_tail("decay", sd=0.1)
    assert "more tail years" in reserves.with_tail(years=2).warnings[-1]


def with_case(standing=0.0):
    """Case reserves of 400 that halve each year, and a standing one on the first origin."""
    triangle = decaying(noise=1.0)[0]
    case = 400 * 0.5 ** np.arange(10) + standing * (np.arange(10) == 0)[:, None]
    return replace(triangle, incurred_values=triangle.cumulative_values + case)


def test_a_case_tail_pays_what_is_open_at_the_last_age():
    plain, standing = (reserves_for(with_case(x)).with_tail("case").tail for x in (0, 10_000))
    np.testing.assert_allclose(plain, 400 * 0.5**9)
    assert (standing - plain).mean(axis=0) == pytest.approx([10_000] + [0] * 9, abs=1)
    with pytest.raises(br.InputError, match="no case reserves"):
        reserves_for(decaying()[0]).with_tail("case")
    with pytest.raises(br.InputError, match="already holds"):
        br.fit(with_case(), "chain-ladder", source="incurred").reserves(50).with_tail("case")


def test_a_tail_replaces_the_one_before_it():
    reserves = reserves_for(decaying(noise=1.0)[0])
    tailed = reserves.with_tail(1.2, sd=0.05)
    np.testing.assert_allclose(tailed.with_tail(1.05).total, reserves.with_tail(1.05).total)
    np.testing.assert_allclose(tailed.with_tail(1).payments, reserves.payments)
    np.testing.assert_allclose(tailed.with_tail(1).expected, reserves.expected, atol=1e-8)
    pooled = br.pool([tailed, reserves])
    assert not pooled.tail.any()
    assert "Only some members" in pooled.warnings[-1]


def test_a_factor_is_nominal_when_inflation_is_taken_out_and_put_back():
    triangle = decaying(noise=1.0)[0]
    reserves = reserves_for(restated(triangle, 0.05))
    tailed = with_tail(reserves, Tail(factor=1.02), 0, [0.05], 0.05).inflated(0.05)
    ultimate = triangle.paid_to_date + reserves.inflated(0.05).by("origin").values
    np.testing.assert_allclose(tailed.tail, 0.02 * ultimate)


def test_a_steep_fitted_tail_keeps_a_usable_sd_and_is_flagged():
    import chainladder

    medmal = chainladder.load_sample("berqsherm").loc["MedMal"]["Paid"].values[0, 0]
    reserves = reserves_for(br.Triangle.from_array(medmal, cumulative=True), 10_000)
    tailed = reserves.with_tail("decay")
    assert 1.2 * reserves.sd() < tailed.sd() < 2.5 * reserves.sd()
    assert "90% interval" in tailed.warnings[-1]
