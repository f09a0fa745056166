"""The Laplace approximation, its check and its fallback; threads; progress; stored functions."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import bayesres as br
from bayesres import progress
from bayesres.distributions import Gamma
from bayesres.inference import function_cache
from bayesres.inference.sampling import Sampling, sample
from bayesres.modelling.blocks import Block
from bayesres.modelling.posterior import LARGE, Posterior
from bayesres.modelling.priors import Priors
from bayesres.samplers.tape import plain_digamma

WAITS = np.random.default_rng(1).exponential(0.5, LARGE)


def declare(m, data):
    m.observe("wait", Gamma(1.0, 1 / m.prior("wait_rate")), data["wait"])


PRIORS = Priors({"wait_rate": "gamma(2, 1)"})
BLOCK = Block(
    name="wait", declare=declare, data={"wait": WAITS}, priors=PRIORS, fast_sampler=Posterior
)
EXACT = stats.gamma(2 + LARGE, scale=1 / (1 + WAITS.sum()))


def drawn(block, **settings):
    return sample([block], Sampling(**settings), seed=1)


def test_the_approximation_matches_a_conjugate_posterior_and_is_named():
    found = drawn(BLOCK)
    assert stats.kstest(found.posterior["wait_rate"].values.ravel(), EXACT.cdf).statistic < 0.06
    assert found.diagnostics.method == "laplace"
    assert "Pareto k" in found.diagnostics.verdict()
    assert "Laplace approximation" in found.diagnostics.verdict()
    assert drawn(BLOCK, sampler="mcmc", draws=200).diagnostics.method == "metropolis"


@pytest.mark.parametrize(("width", "method"), [(1.5, "laplace"), (0.1, "metropolis")])
def test_a_wrong_approximation_is_reweighted_or_refused(width, method):
    def approximate(rng):
        law = stats.norm(EXACT.mean(), width * EXACT.std())
        points = law.rvs(3000, random_state=rng)
        yield {"wait_rate": points}, EXACT.logpdf(points) - law.logpdf(points)

    def quick(chains, draws, rng):
        return {"wait_rate": EXACT.rvs(chains * draws, random_state=rng)}

    found = drawn(Block(name="wait", graph=print, data={}, quick=quick, approximate=approximate))
    assert found.diagnostics.method == method
    assert found.posterior["wait_rate"].std() == pytest.approx(EXACT.std(), rel=0.06)


def test_threads_do_not_change_a_claims_forecast():
    fit = br.fit(br.example("simulated-claims"), "poisson-process", seed=1, draws=300, retry=False)
    one, three = (replace(fit, cores=x).reserves(1500).total for x in (1, 3))
    assert (one == three).all()


def test_an_interrupt_stops_the_threads_and_the_bar(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    begun, before = [], threading.active_count()

    def work(number):
        begun.append(number)
        time.sleep(0.01)
        if number == 5:
            raise KeyboardInterrupt

    with progress.working(2, True), pytest.raises(KeyboardInterrupt):
        list(progress.tracked(progress.in_threads(work, range(1000)), "[red] lives", 1000))
    assert len(begun) < 10
    assert "[red] lives" in capsys.readouterr().err
    time.sleep(0.3)
    assert threading.active_count() <= before


@pytest.mark.parametrize(("patience", "shown"), [(0.0, True), (60.0, False)])
def test_a_step_with_nothing_to_count_shows_a_bar_if_slow(monkeypatch, capsys, patience, shown):
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setenv("FORCE_COLOR", "1")

    @progress.busy("Reading")
    def step():
        time.sleep(0.3)
        raise KeyboardInterrupt

    with progress.working(1, True), pytest.raises(KeyboardInterrupt):
        step()
    assert ("Reading" in capsys.readouterr().err) == shown
    assert not progress._bars


def test_the_plain_digamma_is_scipys():
    points = np.geomspace(1e-4, 1e6, 200)
    assert plain_digamma(points, np.log) == pytest.approx(special.digamma(points), abs=1e-8)


def test_a_stored_function_is_used_only_for_its_own_graph_and_only_if_sound(tmp_path, monkeypatch):
    import pytensor.tensor as pt

    monkeypatch.setattr(function_cache, "_folder", lambda: tmp_path)
    long = np.zeros(5000)

    def fetched(built, constant=long, sound=True):
        function_cache._in_memory.clear()
        return function_cache.cached([pt.vector("x") + constant], lambda: built, lambda _: sound)

    assert [fetched("first"), fetched("second")] == ["first", "first"]
    assert fetched("rebuilt", sound=False) == "rebuilt"
    next(tmp_path.iterdir()).write_bytes(b"damaged")
    assert fetched("mended") == "mended"
    assert fetched("other", constant=long + (np.arange(5000) == 2500)) == "other"
