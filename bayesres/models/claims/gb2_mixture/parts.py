"""The mixture and its companions, fitted to one set of claims."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, rounded
from bayesres.losses.claims import Claims
from bayesres.models.claims.arrivals import Arrivals
from bayesres.models.claims.closure import Closure
from bayesres.models.claims.counts import Bernoulli
from bayesres.models.claims.delays import DELAYS
from bayesres.models.claims.formulas import Design
from bayesres.models.claims.gb2_mixture.components import Components, standard_gb2
from bayesres.models.claims.gb2_mixture.sampler import MixturePosterior, Ordered
from bayesres.models.claims.gb2_mixture.settlements import DELAY, SettledHistory
from bayesres.models.claims.ledger import spread
from bayesres.models.claims.posterior import Parameter, Values
from bayesres.models.claims.regression import Regression

if TYPE_CHECKING:
    from bayesres.models.claims.gb2_mixture.model import GB2Mixture

_CLAIMS_FOR_A_COMPONENT = 10
_CHUNK = 500_000


class Parts:
    """The sizes of the closed claims and, if the claims have dates, their delays.

    Attributes
    ----------
    claims, amounts
        The closed claims with a positive total, and those totals.
    unit
        Their median, in which the parameters measure amounts.
    """

    def __init__(self, model: "GB2Mixture", claims: Claims) -> None:
        self._model = model
        self.history = SettledHistory(claims, (1.0,), model.horizon)
        gross = np.bincount(
            claims.transactions["claim"], abs(claims.transactions["amount"]), len(claims)
        )
        self._has_size = claims.paid > 1e-9 * gross
        self.claims = np.flatnonzero(~claims.is_open & self._has_size)
        self.amounts = claims.paid[self.claims]
        needed = _CLAIMS_FOR_A_COMPONENT * model.components
        if (distinct := len(np.unique(self.amounts))) < needed:
            raise claims.error(
                f"closed claims have {distinct} different positive amounts, and {needed} are "
                "needed; use fewer components, or a triangle model"
            )
        self.unit = float(np.median(self.amounts))
        self._delay_formula = f"~ log1p({DELAY})" if self.history.dated else ""
        self._rows = self.history.settled(self.claims)
        formula = self._delay_formula if model.severity is None else model.severity
        self.design = Design(formula, self._rows)
        self.components = Components(model.family, model.components, len(self.design.labels))

    @cached_property
    def posterior(self) -> MixturePosterior:
        """The mixture's posterior."""
        components, logs = self.components, rounded(np.log(self.amounts / self.unit))
        numbers = tuple(str(x + 1) for x in range(components.count))
        roles = {
            "level": numbers,
            "effects": tuple(f"{x}: {term}" for x in numbers for term in self.design.labels),
            **dict.fromkeys(components.law.roles, numbers),
            "mass": numbers * (components.count > 1),
        }
        prior = self._model.prior
        parameters = tuple(Parameter(x, prior[f"size_{x}"], own) for x, own in roles.items() if own)
        return MixturePosterior(
            Ordered("size", parameters, components),
            {"log": logs, "amount": np.exp(logs), "design": self.design.matrix(self._rows)},
            gradient=components.gradient,
            count=components.count,
        )

    @cached_property
    def arrivals(self) -> Arrivals:
        """The accidents and their reporting."""
        return Arrivals(
            history=self.history,
            priors=self._model.prior,
            tail=DELAYS[self._model.reporting_family],
            first_days=8,
            rate="common" if self.history.claims.exposure else "by-year",
            seasonal=True,
        )

    @cached_property
    def closure(self) -> Closure:
        """The time from report to closure."""
        model = self._model
        return Closure.of(self.history, DELAYS[model.closure_family], model.closure, model.prior)

    @cached_property
    def nil(self) -> Regression | None:
        """The chance that a claim with some delay costs nothing, if any closed claim has."""
        closed = np.flatnonzero(~self.history.claims.is_open)
        if self._has_size[closed].all():
            return None
        return Regression(
            name="nil",
            kind="nil",
            law=Bernoulli(),
            priors=self._model.prior,
            rows=self.history.settled(closed),
            observed={"event": ~self._has_size[closed] * 1.0},
            formula=self._delay_formula,
        )

    def values(self, draws: Draws) -> Values:
        """The mixture's parameters by role."""
        return self.posterior.specification.values(draws)

    def terms(self, draws: Draws, rows: Any) -> Floats:
        """Draw x component x claim: the log of the weight times the density of the amount."""
        data = {name: x[rows] for name, x in self.posterior.data.items()}
        return np.asarray(self.components.terms(self.values(draws), data) - np.log(self.unit))

    def memberships(self, draws: Draws) -> tuple[Floats, pd.DataFrame]:
        """Claim x component: the chance of membership; and two of Celeux et al.'s (2006) DICs.

        The complete-data one is the thesis's equation 23, with each draw's labels averaged out
        exactly. The other takes the predictive density as its plug-in.
        """
        size = len(draws["size_level"])
        centre = {name: x.mean(axis=0, keepdims=True) for name, x in draws.items()}
        chances, deviances = [], np.zeros((2, 2))
        count = len(self.claims)
        for rows in np.array_split(np.arange(count), min(count * size // _CHUNK + 1, count)):
            terms = self.terms(draws, rows)
            mixed = self.components.mixed(terms)
            shares, top = np.exp(terms - mixed[:, None]), mixed.max(axis=0)
            chances.append(shares.mean(axis=0))
            deviances -= 2 * np.array(
                [
                    [(shares * terms).sum() / size, (chances[-1] * self.terms(centre, rows)).sum()],
                    [mixed.sum() / size, (top + np.log(np.exp(mixed - top).mean(axis=0))).sum()],
                ]
            )
        mean, plug_in = deviances.T
        columns = {"mean_deviance": mean, "parameters": mean - plug_in, "dic": 2 * mean - plug_in}
        kinds = pd.Index(["complete data", "predictive density"], name="kind")
        return np.hstack(chances).T, pd.DataFrame(columns, kinds)

    def densities(self, draws: Draws) -> pd.DataFrame:
        """Each component's weighted density of the log amount, averaged over claims and draws."""
        values = {role: x[:: max(len(x) // 100, 1)] for role, x in self.values(draws).items()}
        data = self.posterior.data
        design, rows = data["design"][:: max(len(data["log"]) // 100, 1)], {}
        low, high = np.quantile(data["log"], [0.002, 0.998])
        for log in np.linspace(low, high, 25):
            at = {"log": np.full(len(design), log), "design": design}
            rows[self.unit * np.exp(log)] = np.exp(self.components.terms(values, at) + log).mean(
                (0, 2)
            )
        names = [f"component_{x + 1}" for x in range(self.components.count)]
        return pd.DataFrame.from_dict(rows, "index", columns=names).rename_axis("amount")

    def summary(self, draws: Draws) -> pd.DataFrame:
        """Each component's weight, median, shapes and effects."""
        values, components = self.values(draws), self.components
        found = {
            "weight": components.weights(values),
            "median": self.unit * components.medians(values),
        }
        if components.family == "gb2":
            law = standard_gb2(values)
            found |= {"a": law.a, "p": law.p, "q": law.q, "tail_index": law.tail_index}
        else:
            found["shape"] = values["shape"]
        if components.columns:
            effects = components.effects(values) / self.design.scales
            found |= dict(zip(self.design.labels, effects.transpose(2, 0, 1), strict=True))
        rows = {
            f"{k + 1}: {name}": x[:, k]
            for k in range(components.count)
            for name, x in found.items()
        }
        table = spread(np.array(list(rows.values())), pd.Index(list(rows), name="parameter"))
        return table[["mean", "sd", "2.5%", "50%", "97.5%"]]
