"""What each table of a valuation means, for a reviewer who has only the report."""

import pandas as pd

_MEANINGS = {
    "ultimates": "Case is incurred less paid. The reserve is case plus IBNR, the ultimate is paid "
    "plus the reserve, and the tail is the part paid after the triangle's last age. All are means, "
    "without claims-handling expenses.",
    "judgements": "From the model alone to the reported reserve, one judgement at a time. Each "
    "effect is the change from the row above, so it depends on the order. An effect under twice "
    "its simulation error is indistinguishable from zero.",
    "plan": "Ultimate loss ratios with their standard deviations: as planned, from the same fit "
    "without the plan, and from both. They are before the assumptions and without large losses.",
    "booked": "The percentile is the model's probability that the booked reserve is enough. An "
    "origin with none counts in the total at the model's mean.",
    "recentred": "The total and its margins from the model, and with each origin's mean moved to "
    "its booked reserve. A shift keeps the standard deviation, and a scale the coefficient of "
    "variation.",
    "methods": "Ultimates before any tail factor, inflation or other assumption. The usual methods "
    "use volume-weighted factors with the same exclusions and large losses, and stop at the last "
    "age; those on incurred include the case reserves there. Bornhuetter-Ferguson takes the plan "
    "as certain.",
    "pattern": "Averages of the link ratios without excluded cells, and trimmed of the highest and "
    "lowest, beside the factors that the model's forecast implies for the origins that still have "
    "that step ahead. Developed is the share of the ultimate at the start of the step; the chain "
    "ladder's has no tail.",
    "link_ratios": "Each cumulative amount over the one before it, without large losses. Excluded "
    "cells are shown as recorded.",
    "mack_tests": "The chain ladder assumes that link ratios are independent between origins and "
    "between steps. A significant calendar effect points to inflation or a change in claims "
    "handling. Mack's 50% level for correlation is strict: it flags half of all sound triangles.",
    "by_origin": "The distribution of what is still to be paid. Means add up; standard deviations "
    "and quantiles do not.",
    "by_status": "What is still to be paid, by the claim's status at the valuation date.",
    "by_period": "What is paid in each period after the valuation date.",
    "risk_margins": "Each margin is held on top of the mean. Its confidence level is the "
    "probability that mean plus margin is enough.",
    "workings": "How the margin is worked out.",
    "cost_of_capital": "At each future year end t, the reserve is the one expected then, valued at "
    "that date, and scr is the capital for the year that follows.",
    "margin_allocation": "Each margin shared out by the origins' contributions to it.",
    "reinsurance": "The total before reinsurance, the reinsurers' part, and what is retained.",
    "one_year": "A year's loss is its payments plus the reserve re-estimated at its end, less the "
    "reserve at its start. Discounted amounts are valued at the valuation date.",
    "one_year_by_origin": "The standard deviation of next year's change in each ultimate.",
    "prior_sensitivity": "The reserve and margin when a prior is tightened (power above 1) or "
    "loosened (below 1).",
    "risk_measures": "VaR is the quantile of the total, and TVaR the mean beyond it. The "
    "simulation error is how far another run would typically move the figure.",
    "risk_split": "Process risk is the randomness of future payments, and parameter risk the "
    "uncertainty of the estimates. Any systemic risk was added to the model's own. Their squares "
    "add up to that of the standard deviation.",
    "development_factors": "The factors used, their standard errors, Mack's sigma, and the "
    "cumulative factor from the start of each step.",
    "expected_loss_ratios": "The expected loss ratio is the credibility-weighted average of the "
    "chain ladder's and the prior one. It applies to the share that is not yet developed.",
    "inflation above the past average": "Calendar-year inflation as the model reads it from the "
    "diagonals and carries it forward. The past average is already in the development pattern.",
    "members": "The models that make up the result, and their weights.",
}


def meaning(name: str, table: pd.DataFrame | None = None) -> str:
    """What the table of that name shows; empty if it is one of a model's own."""
    if table is not None and "scr" in table:
        name = "cost_of_capital"
    endings = [key for key in _MEANINGS if name == key or name.endswith(f"_{key}")]
    return _MEANINGS[max(endings, key=len)] if endings else ""
