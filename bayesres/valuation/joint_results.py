"""The results of several lines together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from bayesres.errors import InputError
from bayesres.inference.fitting import Fit
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.dependence import Dependence
from bayesres.predictive.portfolio import Portfolio, joined
from bayesres.valuation import results


@dataclass(frozen=True, eq=False, kw_only=True)
class JointResults:
    """A portfolio with its margins. ``wanted`` says which margins and views to report."""

    lines: Mapping[str, tuple[Fit, Assumptions]]
    portfolio: Portfolio
    wanted: Assumptions
    margins: results.Margins
    net: bool
    notes: tuple[str, ...]

    @property
    def warnings(self) -> list[str]:
        """Every reason for a second look, each once."""
        view = self.portfolio.one_year() if self.wanted.one_year else None
        parts = (self.portfolio, view, *self.margins.values())
        found = [text for part in parts if part for text in part.warnings]
        return list(dict.fromkeys([*found, *self.notes]))

    @cached_property
    def diversification(self) -> dict[str, pd.DataFrame]:
        """For each margin, the lines' margins alone and their shares of the joint one."""
        return {
            label: self.portfolio.diversification(margin.name, **margin.parameters)
            for label, margin in self.margins.items()
            if margin
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table by name, the main ones first."""
        portfolio = self.portfolio
        tables = {
            "by_line": portfolio.summary(),
            "risk_margins": portfolio.marked(results.margin_table(self.margins, {})),
            **{f"{label}_diversification": x for label, x in self.diversification.items()},
            **results.margin_details(self.margins, self._allocate),
        }
        if self.wanted.one_year:
            tables["one_year"] = portfolio.one_year().summary()
        return tables

    def to_mapping(self) -> dict[str, Any]:
        """The results as strict JSON data."""
        portfolio, dependence = self.portfolio, self.portfolio.dependence
        result = {
            "lines": {
                name: {"model": fit.model.name, "seed": fit.seed, "assumptions": own.to_mapping()}
                for name, (fit, own) in self.lines.items()
            },
            "dependence": dependence.to_mapping(),
            "basis": "net" if self.net else "gross",
            "seed": portfolio.seed,
            "total": results.total_mapping(portfolio),
            "by_line": results.records(portfolio.summary().iloc[:-1]),
            **results.margin_mapping(self.margins, self._allocate),
            "diversification": {k: results.records(x) for k, x in self.diversification.items()},
            "diagnostics": {"converged": portfolio.converged},
            "warnings": self.warnings,
        }
        if self.wanted.one_year:
            result["one_year"] = portfolio.one_year().to_mapping()
        return results.strict(result)

    @property
    def _allocate(self) -> str | None:
        return "origin" if self.wanted.allocate else None


def summarise_lines(
    lines: Mapping[str, tuple[Fit, Assumptions]],
    dependence: Dependence,
    wanted: Assumptions,
    *,
    net: bool = False,
    seed: int = 0,
) -> JointResults:
    """Apply each line's assumptions to its fit, and combine the lines, gross or net."""
    if wanted.prior_sensitivity:
        raise InputError("prior sensitivity belongs to one fit; ask for it with bayesres reserve")
    reserves, covered = {}, []
    for name, (fit, assumptions) in lines.items():
        gross = assumptions.apply(fit.reserves(), fit.seed)
        cession = assumptions.cession(gross)
        reserves[name] = cession.net if cession and net else gross
        covered += [name] if cession else []
    notes = []
    if covered and not net:
        notes.append(f"The figures are gross of reinsurance on {', '.join(covered)}; see --net.")
    portfolio = joined(reserves, dependence, seed)
    return JointResults(
        lines=lines,
        portfolio=portfolio,
        wanted=wanted,
        margins=results.margins_of(portfolio, wanted),
        net=net,
        notes=tuple(notes),
    )
