import numpy as np
import pytest
from predictive.handmade import evenly, lognormal, reserves_of
from scipy import stats

import bayesres as br
from bayesres.predictive.margin_set import MarginSet

GROSS = reserves_of(evenly(lognormal(), 4000))


def wanted(*margins):
    return br.Assumptions(margins=margins).wanted_margins()


def test_solvency_is_net_and_ifrs17_is_on_all_three_bases():
    cession = GROSS.discounted(0).reinsured(quota_share=0.4)
    margins = MarginSet.of(wanted("solvency2", "ifrs17"), cession.gross, cession.net)
    law = lognormal()
    capital, adjustment = law.ppf([0.995, 0.75]) - law.mean()
    assert margins["solvency2"].amount == pytest.approx(0.06 * 0.6 * capital, rel=0.01)
    assert margins.title("solvency2") == "Risk margin, solvency2 (net)"
    assert margins["ifrs17"].amount == pytest.approx(adjustment, rel=0.01)
    table = margins.by_basis()
    np.testing.assert_allclose(table.loc["ifrs17"], adjustment * np.array([1, 0.4, 0.6]), 0.01)
    assert table.loc["solvency2"].isna().tolist() == [True, True, False]
    assert margins.warnings == []


def test_the_ceded_adjustment_is_the_risk_transferred_not_the_covers_own_margin():
    cession = GROSS.reinsured(adc_attachment=GROSS.quantile(0.8))
    table = MarginSet.of(wanted("ifrs17"), GROSS, cession.net).by_basis()
    # The cover leaves the 75% quantile as it is and lowers the mean.
    assert table.loc["ifrs17", "ceded"] == pytest.approx(-cession.ceded.mean())


def test_a_cover_that_takes_a_heavy_tail_gives_a_solvency_margin():
    heavy = reserves_of(evenly(stats.pareto(1.5), 4000), tail_index=1.5)
    net = heavy.reinsured(adc_attachment=5).net
    margins = MarginSet.of(wanted("solvency2"), heavy, net)
    assert margins["apra"] is None
    assert margins["solvency2"].amount > 0
    with pytest.raises(br.InputError, match="finite variance"):
        MarginSet.of(wanted("solvency2"), heavy, None)


@pytest.mark.parametrize("name", ["apra", "ifrs17", "solvency2", "solvency2-2027", "solvency-uk"])
def test_a_regulatory_margin_asked_for_on_undiscounted_reserves_is_warned_of(name):
    (warning,) = MarginSet.of(wanted(name), GROSS, None).warnings
    assert f"{name} margin is on undiscounted reserves" in warning
    assert not MarginSet.of(wanted(name), GROSS.discounted(0.02), None).warnings
    assert not MarginSet.of(wanted("quantile"), GROSS, None).warnings
