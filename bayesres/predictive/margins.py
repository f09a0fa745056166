"""Risk margins, each with its workings, and their allocation."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Floats
from bayesres.predictive.margin_rules import (
    CostOfCapital,
    Outcomes,
    Rule,
    UltimateRule,
    create_rule,
)
from bayesres.predictive.monte_carlo import monte_carlo_error, tail_weights
from bayesres.predictive.one_year import Revalued
from bayesres.predictive.summaries import check_level, split

RESERVE_RISK_ONLY = (
    "The capital behind a cost-of-capital margin here covers reserve risk only: no premium, "
    "catastrophe, default or operational risk, and no diversification with them."
)
#: The margins whose regulation values the liabilities at present value.
_REGULATIONS = {
    "apra": "APRA's GPS 340",
    "ifrs17": "IFRS 17",
    "solvency2": "Solvency II",
    "solvency2-2027": "Solvency II",
    "solvency-uk": "Solvency UK",
}


@dataclass(frozen=True, eq=False, repr=False)
class RiskMargin:
    """An amount to hold above the best estimate, and how it was reached.

    Attributes
    ----------
    mc_error
        The standard error of ``amount`` from the finite number of draws.
    confidence_level
        The probability that the reserve with this margin is enough, as IFRS 17 asks to disclose.
    """

    name: str
    rule: Rule
    amount: float
    mc_error: float
    confidence_level: float
    workings: pd.DataFrame
    warnings: tuple[str, ...]
    reserves: Revalued = field(repr=False)

    @property
    def parameters(self) -> dict[str, Any]:
        """The rule's parameters, defaults included."""
        return self.rule.to_mapping()

    @property
    def notes(self) -> tuple[str, ...]:
        """What always holds of this kind of margin and of its model, and so is no warning."""
        record, systemic = self.reserves.track_record, self.reserves.systemic_index is not None
        scope = (RESERVE_RISK_ONLY,) if isinstance(self.rule, CostOfCapital) else ()
        return (*scope, record.statement(systemic)) if record else scope

    @property
    def converged(self) -> bool:
        """Whether the fit behind the margin converged."""
        return self.reserves.converged

    def allocate(self, by: str = "origin", level: float | None = None) -> pd.DataFrame:
        """Share the margin out so that the parts add up, by Euler's rule on TVaR.

        A part's share is how far it exceeds its own mean in the worst outcomes of the total. A
        cost-of-capital margin is shared year by year, on the one-year losses.

        Parameters
        ----------
        by
            ``"origin"``, or ``"line"`` for a portfolio. Margins on the ultimate can also be
            shared by ``"period"`` or ``"status"``.
        level
            The TVaR level: by default the margin's own, or 75%.
        """
        self.reserves.require_moment(1, "allocation by TVaR")
        level = check_level(getattr(self.rule, "level", 0.75) if level is None else level)
        if isinstance(self.rule, CostOfCapital):
            parts = split(self.reserves.one_year().losses, by, keep="year")
            costs = self.workings["cost"].to_numpy()[:-1]
            if self.rule.projection == "proportional":
                costs = np.array([self.amount])
            amounts = sum(
                cost * _euler_shares(parts.isel(year=year), level)
                for year, cost in enumerate(costs)
            )
        else:
            parts = self.reserves.by(by)
            amounts = self.amount * _euler_shares(parts, level)
        index = pd.Index([*parts[by].values.tolist(), "total"], name=by)
        table = pd.DataFrame({"margin": np.append(amounts, self.amount)}, index=index)
        table["share"] = table["margin"] / (self.amount or np.nan)
        return self.reserves.marked(table)

    def __repr__(self) -> str:
        heading = f"{self.name} margin {self.amount:,.2f} (Monte Carlo error {self.mc_error:,.2f})"
        table = self.workings.to_string(float_format="{:,.3f}".format, na_rep="")
        return "\n".join([heading, table, *self.notes, *self.warnings])


def risk_margin(reserves: Revalued, name: str, /, **parameters: Any) -> RiskMargin:
    """The margin of that name."""
    rule = create_rule(name, **parameters)
    reserves.require_moment(rule.order, f"the {name} margin")
    base = reserves.mean()
    notes: list[str] = []
    if isinstance(rule, CostOfCapital):
        workings, error = _cost_of_capital(reserves, rule)
        amount = float(workings.loc["total", "cost"])
        notes += reserves.one_year().warnings
    else:
        steps = rule.steps(Outcomes(reserves.total.values, base, reserves.sd()))
        base, *_, amount = steps.values()
        workings = pd.DataFrame({"amount": steps}).rename_axis("step")
        error = _ultimate_error(reserves, rule)
    if amount < 0:
        notes.append(
            f"The {name} margin is negative: its quantile lies below the centre of the "
            "distribution. Choose a higher level or another rule."
        )
    if reserves.discount is None and name in _REGULATIONS and name != "apra":
        notes.append(undiscounted_warning(name))
    confidence = float(np.mean(reserves.total.values <= base + amount))
    marked = reserves.marked(workings)
    return RiskMargin(name, rule, amount, error, confidence, marked, tuple(notes), reserves)


def undiscounted_warning(name: str) -> str:
    """The warning that a regulatory margin was worked out on undiscounted reserves."""
    return (
        f"The {name} margin is on undiscounted reserves, but {_REGULATIONS[name]} values claims "
        "at present value; give a rate or a curve with --discount."
    )


def _ultimate_error(reserves: Revalued, rule: UltimateRule) -> float:
    exact_sd = reserves.sd() if reserves.exact else None

    def margin(draws: Floats) -> float:
        sd = draws.std() if exact_sd is None else exact_sd
        return rule.steps(Outcomes(draws, draws.mean(), sd))["margin"]

    return float(monte_carlo_error(reserves.total.values, margin))


def _cost_of_capital(reserves: Revalued, rule: CostOfCapital) -> tuple[pd.DataFrame, float]:
    view = reserves.one_year()
    losses = view.losses.sum("origin").values
    years = np.arange(losses.shape[1] + 1)
    factors = reserves.discount.factors(years) if reserves.discount else np.ones(len(years))

    def columns(draws: Floats) -> dict[str, Floats]:
        return rule.columns(draws, view.best_estimates, factors)

    error = view.mc_error(lambda draws: columns(draws)["cost"].sum())
    return rule.workings(columns(losses)), error


def _euler_shares(parts: xr.DataArray, level: float) -> Floats:
    values = parts.values - parts.values.mean(axis=0)
    excess: Floats = tail_weights(values.sum(axis=1), level) @ values
    if excess.sum() > 1e-12 * np.abs(parts.values).max():
        return np.asarray(excess / excess.sum())
    return np.full(len(excess), 1 / len(excess))  # A total without risk has no margin to share.
