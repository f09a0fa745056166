"""Each shortcut for large portfolios gives what the long way gives."""

from dataclasses import replace

import numpy as np
import pytest

import bayesres as br
from bayesres.models.claims.frailty import Frailty
from bayesres.models.claims.multi_coverage import MultiCoverage
from bayesres.models.claims.three_component import ThreeComponent


def test_collapsed_clusters_add_up_to_every_claim():
    claims = br.simulation.simulate_frailty(1, claims_per_year=1000, years=3).known()
    hazard = Frailty(closure="~ injury").hazard(claims)
    posterior = hazard.posterior
    assert posterior.rows < len(hazard.spells.clusters)
    draws = posterior.draws(posterior.start[None] + 0.3)
    collapsed, whole = (x.declaration.at(draws).log_likelihood() for x in (posterior, hazard.block))
    assert collapsed == pytest.approx(whole, rel=1e-12)


def test_a_search_from_a_share_of_the_rows_ends_at_the_same_mode(monkeypatch):
    claims = br.simulation.simulate_coverages(1, claims=2000).known()
    parts = MultiCoverage(severity="~ risk").assembly(claims)
    for [block] in (parts.blocks[0].factors, parts.payouts[0].steps["unpaid"].block.factors):
        cold = (posterior := block.fast_sampler(block.declaration)).laplace
        assert posterior.rows >= 4 * 150
        with monkeypatch.context() as patched:
            patched.setattr("bayesres.modelling.posterior.LARGE", 150)
            warm = replace(posterior).laplace
        assert np.abs(np.linalg.solve(cold.root, warm.centre - cold.centre)).max() < 0.1
        np.testing.assert_allclose(*(np.linalg.norm(x.root, axis=1) for x in (warm, cold)), 0.05)


def test_a_share_keeps_its_part_of_a_row_that_stands_for_many():
    claims = br.simulation.simulate_claims(1, claims_per_year=300).known()
    table = ThreeComponent().assembly(claims).closure.delay.block.factors[0].data
    assert table["weight"].max() > 50
    for every in (3, 7, 50):
        assert table.thinned(every)["weight"].sum() == table["weight"].sum() // every
