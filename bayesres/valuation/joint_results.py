"""The results of several lines together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from bayesres.errors import InputError
from bayesres.findings import Finding, ordered
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.dependence import Dependence
from bayesres.predictive.margin_set import MarginSet
from bayesres.predictive.one_year import OneYear
from bayesres.predictive.portfolio import Portfolio, by_line, joined
from bayesres.valuation import results
from bayesres.valuation.results import Results, records

#: The assumptions that choose what is reported of a company, and change no amount.
VIEWS = ("margins", "one_year", "allocate")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class JointResults:
    """A company's reserves and margins.

    Attributes
    ----------
    lines
        Each line's own results, where it has a fit.
    gross, net
        The lines together, before and after reinsurance. ``net`` is None if there is none.
    wanted
        Which margins and views to report.
    """

    title: str
    lines: Mapping[str, Results]
    gross: Portfolio
    net: Portfolio | None
    wanted: Assumptions
    margins: MarginSet
    currency: str | None

    @property
    def portfolio(self) -> Portfolio:
        """The reserves on the basis that is reported: gross, unless net was asked for."""
        return self.net if self.net and self.margins.all_net else self.gross

    @property
    def one_year(self) -> OneYear | None:
        """The one-year view, if it was asked for."""
        return self.portfolio.one_year() if self.wanted.one_year else None

    @property
    def statements(self) -> list[str]:
        """What the headline figures include and leave out."""
        scope = {
            name: [x for x in line.statements if x not in line.assumptions.describe()]
            for name, line in self.lines.items()
        }
        return [*by_line(scope), f"Dependence between lines: {self.portfolio.dependence}."]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those of each line's plausibility review, the most severe first."""
        lines: dict[str, Any] = {**self.gross.lines, **self.lines}
        return ordered(x.of(name) for name, line in lines.items() for x in line.findings)

    @property
    def warnings(self) -> list[str]:
        """Every reason for a second look, each once."""
        own = {name: line.warnings for name, line in self.lines.items()}
        for name, line in self.lines.items():  # The company's margins speak for the lines'.
            own[name] = [text for text in own[name] if text not in line.margins.warnings]
        found = by_line({k: own.get(k, x.warnings) for k, x in self.portfolio.lines.items()})
        repeated = by_line({name: x.warnings for name, x in self.portfolio.lines.items()})
        joint = [text for text in self.portfolio.warnings if text not in repeated]
        view = self.one_year.warnings if self.one_year else ()
        serious = {x.message for x in self.findings if x.serious}
        first = [text for text in found if text in serious]
        return list(dict.fromkeys([*first, *joint, *found, *view, *self.margins.warnings]))

    @cached_property
    def diversification(self) -> dict[str, pd.DataFrame]:
        """For each margin, the lines' margins alone and their shares of the joint one."""
        return {
            label: margin.reserves.diversification(margin.name, **margin.parameters)
            for label, margin in self.margins.items()
            if margin and isinstance(margin.reserves, Portfolio)
        }

    def provisions(self) -> pd.DataFrame:
        """By line: from the undiscounted claims to the best estimate, gross, ceded and net."""
        ultimates, gross = self.gross.ultimates(), self.gross.summary()["mean"]
        table = pd.DataFrame({"undiscounted_claims": ultimates["reserve"]})
        if "expenses" in ultimates:
            table["expenses"] = ultimates["expenses"]
        if self.gross.discount:
            table["discounting"] = gross - table.sum(axis=1, skipna=False)
        table["gross"] = gross
        if self.net:
            net = self.net.summary()["mean"]
            table = table.assign(ceded=gross - net, net=net)
        return self.gross.marked(table)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table by name, the main ones first."""
        portfolio = self.portfolio
        tables = {
            "provisions": self.provisions(),
            "ultimates": self.gross.ultimates(),
            "by_line": portfolio.summary(),
            "risk_margins": portfolio.marked(self.margins.table()),
            **{f"{label}_diversification": x for label, x in self.diversification.items()},
            **results.margin_details(self.margins, self._allocate),
        }
        if portfolio.correlations is not None:
            tables["correlations"] = portfolio.correlations
        tables["dependence_sensitivity"] = portfolio.sensitivity()
        if self.one_year:
            tables["one_year"] = self.one_year.summary()
        return tables | {"by_period": portfolio.summary("period")}

    def to_mapping(self) -> dict[str, Any]:
        """The results as strict JSON data."""
        portfolio, ultimates = self.portfolio, self.gross.ultimates()
        ultimates = ultimates.drop(columns=["reserve", "converged"], errors="ignore")
        dependence = portfolio.dependence.to_mapping()
        if portfolio.correlations is not None:
            dependence["pairs"] = records(portfolio.correlations)
        result = {
            "title": self.title,
            "valuation": portfolio.valuation,
            "currency": self.currency,
            "lines": {
                name: {
                    "model": line.fit.model.name,
                    "seed": line.fit.seed,
                    "assumptions": line.assumptions.to_mapping(),
                }
                for name, line in self.lines.items()
            },
            "dependence": dependence,
            "basis": "net" if self.margins.all_net else "gross",
            "seed": portfolio.seed,
            "views": {name: self.wanted.to_mapping()[name] for name in VIEWS},
            "total": results.total_mapping(portfolio) | ultimates.iloc[-1].to_dict(),
            "by_line": records(portfolio.summary().join(ultimates).iloc[:-1]),
            "by_period": records(portfolio.summary("period").iloc[:-1]),
            "provisions": records(self.provisions()),
            **results.margin_mapping(self.margins, self._allocate),
            "diversification": {k: records(x) for k, x in self.diversification.items()},
            "dependence_sensitivity": records(portfolio.sensitivity()),
            "diagnostics": {"converged": portfolio.converged},
            "statements": self.statements,
            "warnings": self.warnings,
            "findings": [finding.to_mapping() for finding in self.findings],
        }
        if self.net:
            totals = {"gross": self.gross, "net": self.net}
            parts = {name: results.total_mapping(part) for name, part in totals.items()}
            parts["ceded"] = {"mean": self.gross.mean() - self.net.mean()}
            for basis, amounts in self.margins.by_basis().items():
                parts[str(basis)]["margins"] = amounts.to_dict()
            result["reinsurance"] = parts
        if self.one_year:
            result["one_year"] = self.one_year.to_mapping()
        return results.strict(result)

    def __repr__(self) -> str:
        table = self.provisions().to_string(float_format="{:,.1f}".format)
        return "\n".join([self.title, table, *(f"Warning: {text}" for text in self.warnings)])

    @property
    def _allocate(self) -> str | None:
        return "origin" if self.wanted.allocate else None


def summarise_lines(
    lines: Mapping[str, Results],
    dependence: Dependence,
    wanted: Assumptions,
    *,
    net: bool = False,
    seed: int = 0,
    title: str = "",
) -> JointResults:
    """Combine the lines' results, before and after their reinsurance."""
    currency = one_currency({name: line.assumptions for name, line in lines.items()})
    gross = joined({name: line.reserves for name, line in lines.items()}, dependence, seed)
    ceding = {name: line.cession.net for name, line in lines.items() if line.cession}
    after = joined({**gross.lines, **ceding}, dependence, seed) if ceding else None
    return JointResults(
        title=title or ", ".join(lines),
        lines=lines,
        gross=gross,
        net=after,
        wanted=wanted,
        margins=MarginSet.of(wanted.wanted_margins(), gross, after, net),
        currency=currency,
    )


def summarise_portfolio(portfolio: Portfolio, assumptions: Assumptions | None) -> JointResults:
    """A portfolio's results. The assumptions apply to every line, if the lines are fits."""
    wanted = assumptions or Assumptions()
    if set(portfolio.fits) == set(portfolio.lines):
        lines = {name: results.summarise(x, wanted) for name, x in portfolio.fits.items()}
        return summarise_lines(lines, portfolio.dependence, wanted, seed=portfolio.seed)
    if wanted.describe():
        portfolio.check_adjustable()
    if any(line.gross is not None for line in portfolio.lines.values()):
        raise InputError(
            "a report starts from gross reserves; combine the fits and give the treaties as "
            "assumptions, or use a company study file"
        )
    return JointResults(
        title=", ".join(portfolio.lines),
        lines={},
        gross=portfolio,
        net=None,
        wanted=wanted,
        margins=MarginSet.of(wanted.wanted_margins(), portfolio, None),
        currency=one_currency({"": wanted}),
    )


def views_of(given: Mapping[str, Any], usual: Assumptions | None = None) -> Assumptions:
    """The margins and views among these assumptions, in place of the usual ones."""
    if given.get("prior_sensitivity"):
        raise InputError("prior sensitivity belongs to one fit; ask for it with bayesres reserve")
    merged = {**(usual.to_mapping() if usual else {}), **given}
    return Assumptions.from_mapping({name: merged[name] for name in VIEWS if name in merged})


def shared_views(lines: Sequence[Assumptions]) -> Assumptions:
    """The margins and views that every line asks for."""
    margins = tuple(x for x in lines[0].margins if all(x in line.margins for line in lines))
    return Assumptions(margins=margins, one_year=all(line.one_year for line in lines))


def one_currency(assumptions: Mapping[str, Assumptions]) -> str | None:
    """The currency that is stated, if any is. Different ones are refused."""
    stated = {name: x.currency for name, x in assumptions.items() if x.currency}
    if len({" ".join(text.casefold().split()) for text in stated.values()}) > 1:
        listed = ", ".join(f"{name} in {text}" for name, text in stated.items())
        raise InputError(f"the currencies differ ({listed}); convert the data to one currency")
    return next(iter(stated.values()), None)
