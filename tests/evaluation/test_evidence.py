"""Bridge sampling and BIC, against closed forms."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special, stats

import bayesres as br
from bayesres.evaluation.evidence import bic
from bayesres.modelling.base import Model
from bayesres.modelling.blocks import Block, Likelihood

TRIANGLE = br.simulation.simulate_paid_incurred(origins=6, ages=6, seed=1).triangle
AMOUNTS = TRIANGLE.incremental_values[~TRIANGLE.future]
UNIT = 1e6


@dataclass(frozen=True, kw_only=True)
class Exponential(Model):
    """Exponential increments with a gamma prior on their rate, in millions: a skewed posterior."""

    name = "exponential"
    shape: float = 2.0
    improper: bool = False

    def graph(self, data):
        import pymc as pm

        rate = pm.HalfFlat("rate") if self.improper else pm.Gamma("rate", self.shape, 1)
        pm.Exponential("seen", rate, observed=data["amounts"])

    def blocks(self, losses):
        def exact(count, rng):
            scale = 1 / (1 + AMOUNTS.sum() / UNIT)
            return {"rate": rng.gamma(self.shape + len(AMOUNTS), scale, count)}

        return [Block(name="rate", graph=self.graph, data={"amounts": AMOUNTS / UNIT}, exact=exact)]

    def likelihoods(self, losses):
        def log_density(draws, rows):
            return stats.expon.logpdf(AMOUNTS[rows], scale=UNIT / draws["rate"][:, None])

        return [Likelihood(name="paid_increments", values=AMOUNTS, log_density=log_density)]

    def forecast(self, losses, draws, rng):
        raise AssertionError("the evidence needs no forecast")

    def log_evidence(self):
        after = self.shape + len(AMOUNTS)
        gammas = special.gammaln(after) - special.gammaln(self.shape)
        return gammas - after * np.log1p(AMOUNTS.sum() / UNIT) - len(AMOUNTS) * np.log(UNIT)


def test_bayes_factor_matches_the_conjugate_closed_form():
    models = {"low": Exponential(shape=2), "high": Exponential(shape=8)}
    fits = {name: br.fit(TRIANGLE, model, seed=1) for name, model in models.items()}
    with pytest.warns(br.ReservingWarning, match="depend on the priors"):
        table = br.compare(fits, evidence=True)
    for name, model in models.items():
        assert table.loc[name, "log_evidence"] == pytest.approx(model.log_evidence(), abs=0.01)
    factor = models["high"].log_evidence() - models["low"].log_evidence()
    assert table.loc["high", "log_bayes_factor"] == pytest.approx(factor, abs=0.01)


def test_monte_carlo_error_is_the_spread_between_runs():
    model = Exponential()
    runs = [br.evidence(br.fit(TRIANGLE, model, seed=seed, draws=200)) for seed in range(20)]
    scores = [(run.log_evidence - model.log_evidence()) / run.mc_error for run in runs]
    assert 0.55 < np.sqrt(np.mean(np.square(scores))) < 1.6


@pytest.mark.parametrize("width", [0.3, 3.0])
def test_paid_incurred_evidence_is_the_marginal_lognormal_density(width):
    priors = {"level": f"normal(0, {width})", "factor": f"normal(0, {width})"}
    fit = br.fit(TRIANGLE, "paid-incurred", variances="empirical", priors=priors, seed=1)
    rows, origins, logs = [], [], []
    for origin, age in np.argwhere(~TRIANGLE.future):
        paid, incurred = np.zeros((2, 11))
        paid[[0, *range(1, 2 * age, 2)]] = incurred[[0, *range(1, 11, 2)]] = 1
        incurred[2 * age + 2 :: 2] = -1
        for row, amounts in [(paid, TRIANGLE.cumulative), (incurred, TRIANGLE.incurred)][
            : 1 + (age < 5)
        ]:
            rows.append(row)
            origins.append(origin)
            logs.append(np.log(amounts.iloc[origin, age]))
    rows, same = np.array(rows), np.equal.outer(origins, origins)
    covariance = width**2 * rows @ rows.T + same * (rows * fit.draws["sd"][0] ** 2 @ rows.T)
    centre = np.full(len(logs), np.log(TRIANGLE.cumulative_values[:, 0]).mean())
    root = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
    expected = stats.multivariate_normal(centre, root).logpdf(logs) - np.sum(logs)
    found = br.evidence(fit)
    assert found.mc_error < 0.02
    assert found.log_evidence == pytest.approx(expected, abs=4 * found.mc_error)


def test_bic_is_that_of_the_maximum_likelihood_fit():
    best = stats.expon.logpdf(AMOUNTS, scale=AMOUNTS.mean()).sum()
    expected = -2 * best + np.log(len(AMOUNTS))
    assert bic(br.fit(TRIANGLE, Exponential(), seed=1)) == pytest.approx(expected, abs=0.01)


def test_bic_counts_only_the_parameters_that_vary_and_are_read():
    fit = br.fit(TRIANGLE, "paid-incurred", variances="empirical", seed=1)
    scores = br.criteria(fit).to_mapping()
    deviance = scores["mean_deviance"] - scores["p_dic"]
    assert bic(fit) == pytest.approx(deviance + 11 * np.log(41), abs=0.01)


def test_models_without_evidence_are_refused_with_the_reason():
    with pytest.raises(br.InputError, match="chain-ladder has no density"):
        br.evidence(br.fit(TRIANGLE, "chain-ladder", seed=1))
    fit = br.fit(TRIANGLE, Exponential(), seed=1)
    with pytest.raises(br.InputError, match="prior of rate is not a distribution"):
        br.evidence(replace(fit, model=Exponential(improper=True)))
