"""The regression that every component is made of: a family, and a linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesres.arrays import Data, Draws, Floats, Ints, Values
from bayesres.distributions.composite import Inflated, Scaled
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context, Declaration
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.priors import Priors
from bayesres.modelling.table import Table
from bayesres.models.claims.components.checks import Observations
from bayesres.models.claims.components.families import Family
from bayesres.models.claims.components.predictor import LinearPredictor
from bayesres.models.claims.data.history import Rows

#: Takes each simulated payment's draw, its row and a generator; returns the amounts.
AmountSampler = Callable[[Ints, Rows, np.random.Generator], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(LinearPredictor):
    """One observed variable, which has the regression's name.

    Attributes
    ----------
    observed, shared
        The family's columns, with the observations as ``value``, and its constants.
    unit
        For amounts of money, what the predictor measures them in.
    prices
        The price index by which each observed amount has been divided, if any.
    """

    family: Family
    priors: Priors
    observed: Data
    shared: Data = field(default_factory=dict)
    unit: float | None = None
    prices: Floats | None = None

    def law(self, m: Context, data: Values) -> Any:
        """Declare the parameters, and return the law of the observations."""
        eta = self.declare(m, data)
        shapes = {role: self.parameter(m, role) for role in self.family.roles}
        law = self.family.observed(eta, data[self.pattern], shapes, data)
        log_unit = data.get(f"{self.name}_log_unit")
        return law if log_unit is None else Scaled(law, log_unit)

    def table(self, rows: Rows | None = None) -> Table:
        """What :meth:`law` needs to know of its own rows, or of others."""
        unit = {f"{self.name}_log_unit": np.array(np.log(self.unit))} if self.unit else {}
        return replace(self.design_table(rows), shared={**self.shared, **unit})

    def observe(self, m: Context, law: Any, data: Values) -> None:
        """Declare the observations, at the prices of their own dates if the data has those."""
        law = Inflated(law, data["price"]) if "price" in data else law
        m.observe(self.name, law, data["value"])

    def nominal(self, table: Table) -> Table:
        """The table with the observations, at the prices of their own dates."""
        table = table.with_columns(**self.observed)
        if self.prices is None:
            return table
        return table.with_columns(value=table["value"] * self.prices, price=self.prices)

    @cached_property
    def block(self) -> Block:
        """The declaration. It is sampled on unit-free rows, collapsed to sufficient statistics."""
        table = self.table().with_columns(**self.observed)
        block = Block(
            name=self.name,
            declare=lambda m, data: self.observe(m, self.law(m, data), data),
            data=self.nominal(table),
            priors=self.priors,
            coords=self.coords,
            fast_sampler=self.posterior_of,
            dense=True,
        )
        unit_free = table.with_columns(value=table["value"] / (self.unit or 1.0))
        return block.sampled_on(self.family.collapsed(replace(unit_free, shared=self.shared)))

    def posterior_of(self, declaration: Declaration) -> Posterior:
        """The fast sampler."""
        return Posterior(declaration)

    @property
    def regressions(self) -> list["Regression"]:
        """Itself, as the one regression of a component."""
        return [self]

    @property
    def observations(self) -> Observations:
        """Its observations, for residual checks."""
        return Observations.of(self.block, self.rows)

    def shapes(self, draws: Draws, draw: Any = slice(None)) -> dict[str, Floats]:
        """The family's own parameters under some of the draws."""
        return {role: draws[f"{self.name}_{role}"][draw] for role in self.family.roles}

    def laws(self, draws: Draws) -> Callable[..., Any]:
        """A function from simulated rows, their draws and any further columns to their law."""
        predict = self.at(draws)
        return lambda draw, rows, **data: self.family.law(
            predict(draw, rows), self.shapes(draws, draw), data
        )

    def sampler(self, draws: Draws) -> AmountSampler:
        """A function that draws the response of simulated rows."""
        laws, unit = self.laws(draws), self.unit
        return lambda draw, rows, rng: np.asarray(
            laws(draw, rows).draw(rng) * unit if unit else laws(draw, rows).draw(rng)
        )

    def tail_index(self, draws: Draws) -> float:
        """The order from which amounts have no moments under some draw."""
        return float(np.min(self.family.law(0.0, self.shapes(draws), {}).tail_index))
