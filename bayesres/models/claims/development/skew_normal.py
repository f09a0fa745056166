"""Skew-normal development of single claims."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesres.arrays import Draws
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block
from bayesres.modelling.priors import Prior
from bayesres.models.claims.development.base import INTERVAL, DevelopmentModel
from bayesres.models.claims.development.choosing import specified
from bayesres.models.claims.development.skew_vectors import Joint, Layout, SkewVectors, Standardised
from bayesres.models.claims.development.structure import by_role
from bayesres.models.claims.hamiltonian import Hamiltonian
from bayesres.models.claims.ledger import spread


@dataclass(frozen=True, kw_only=True)
class SkewNormal(DevelopmentModel):
    """Each claim's log first payment and log link ratios as a multivariate skew normal.

    The vector is ``location + root @ z``, with a Cholesky root and independent skew-normal ``z``,
    and has its own parameters for each final number of payments (Pigeon, Antonio and Denuit,
    2011). Those of neighbouring numbers differ by steps whose prior pools them. An open claim's
    likelihood, and its forecast, sum over the numbers of payments that it may end with.

    Parameters
    ----------
    skewed
        False gives the multivariate normal.
    """

    name = "skew-normal"

    skewed: bool = True

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Each position's logs are standardised. Skewness is 0.995 tanh(skew)."""
        return {
            **super().default_priors(),
            "amount_intercept": "normal(0, 2)",
            "amount_slope": "normal(0, 1)",
            "amount_log_sd": "normal(0, 1)",
            "amount_skew": "normal(0, 0.75)",
            "amount_intercept_steps": "student-t(4, 0, 0.4)",
            "amount_slope_steps": "student-t(4, 0, 0.2)",
            "amount_log_sd_steps": "student-t(4, 0, 0.2)",
            "amount_skew_steps": "normal(0, 0.5)",
        }

    def posterior(self, claims: Claims) -> Hamiltonian:
        """The posterior of the amounts and the paying stage."""
        structure, layout = self.structure(claims), Layout(self.dimension(claims), self.skewed)
        joint = Joint(layout, structure.paying)
        roles = structure.paying.roles | {role: own[1] for role, own in layout.maps.items()}
        scores = Standardised(structure.patterns, layout.dimension).scores
        specification = specified("development", roles, self.prior, joint)
        data = joint.data(structure.patterns, scores)
        return Hamiltonian(specification, data, gradient=joint.gradient, steering=joint.steering)

    def amount_blocks(self, losses: Claims) -> list[Block]:
        """One block: what an open claim has paid tells how often it will pay."""
        return [self.posterior(losses).block()]

    def vectors(self, losses: Claims, draws: Draws) -> SkewVectors:
        """The law of the amounts under those draws."""
        dimension = self.dimension(losses)
        known = Standardised(self.structure(losses).patterns, dimension)
        return SkewVectors(Layout(dimension, self.skewed), known, by_role(draws))

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The time structure, and each number of payments' location, scale matrix and shape."""
        vectors, rows = self.vectors(losses, draws), {}
        for count in range(1, vectors.classes + 1):
            for name, values in vectors.published_form(count).items():
                for index in np.ndindex(values.shape[1:]):
                    if index[0] <= index[-1] and (self.skewed or name != "shape"):
                        label = f"payments {count}: {name} {','.join(str(x + 1) for x in index)}"
                        rows[label] = values[:, *index]
        table = spread(np.array(list(rows.values())), pd.Index(list(rows), name="parameter"))
        return {**super().tables(losses, draws), "development_vectors": table[INTERVAL]}
