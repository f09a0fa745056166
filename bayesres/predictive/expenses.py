"""Claims-handling expenses: a share of the gross claims, paid with them and never ceded."""

from dataclasses import replace

from bayesres.predictive.rates import scaled
from bayesres.predictive.reinsurance import Cession, Treaties, reinsured
from bayesres.predictive.reserves import Reserves


def with_expenses(reserves: Reserves, share: float) -> Reserves:
    """Add expenses to every payment."""
    return replace(scaled(reserves, 1 + share), expenses=share) if share else reserves


def cession_of_claims(reserves: Reserves, treaties: Treaties) -> Cession[Reserves]:
    """Reinsure the claims alone, so that the net reserves keep all the expenses."""
    share = reserves.expenses
    if not share:
        return reinsured(reserves, treaties)
    claims = replace(scaled(reserves, 1 / (1 + share)), expenses=0.0)
    cession = reinsured(claims, treaties)
    if reserves.ceded is None and treaties.adc_attachment is None:  # Keeps any closed forms.
        net = reinsured(reserves, Treaties(quota_share=treaties.quota_share / (1 + share))).net
    else:
        payments = (reserves.payments - cession.ceded.payments).rename("payments")
        net = replace(cession.net, payments=payments, tail_index=reserves.tail_index)
    return Cession(reserves, cession.ceded, replace(net, expenses=share))
