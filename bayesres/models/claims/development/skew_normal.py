"""Skew-normal development of single claims."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from bayesres.arrays import Draws, Floats, rounded
from bayesres.distributions.development.claim import Scale
from bayesres.distributions.development.vectors import MultivariateSkewNormal
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context, Coords
from bayesres.modelling.posterior import HamiltonianPosterior
from bayesres.modelling.priors import Prior
from bayesres.models.claims.development.base import DevelopmentModel
from bayesres.models.claims.development.skew_gradient import Gradient
from bayesres.models.claims.development.skew_layout import Layout
from bayesres.models.claims.runoff.ledger import INTERVAL, spread

_layout = cache(Layout)


class _Posterior(HamiltonianPosterior):
    @cached_property
    def rows(self) -> int:
        """The most claims in one table, which decides whether the data count as large."""
        return max(int(x.shape[-1]) for x in self.declaration.data.values())


@dataclass(frozen=True, kw_only=True)
class SkewNormal(DevelopmentModel):
    """Each claim's log payments, or log link ratios, as a multivariate skew normal.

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
        """Each position's logs are standardised. Skewness is tanh(skew) times its bound."""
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

    def _new_scale(self, claims: Claims) -> Scale:
        """Each position's mean and standard deviation."""
        logs = list(map(self.timing(claims).patterns.logs, range(self.dimension(claims))))
        centre, sd = (np.array([[f(x)] for x in logs]) for f in (np.mean, np.std))
        return Scale(self.ratios, centre, rounded(sd))

    def _layout(self, claims: Claims) -> Layout:
        return _layout(len(self.scale(claims).centre), self.skewed, self.ratios)

    def vector_coords(self, claims: Claims) -> Coords:
        """The entries of each kind of parameter, and of its steps."""
        return {f"{name}_term": x[1] for name, x in self._layout(claims).maps.items()}

    def vector_laws(self, claims: Claims, m: Context) -> tuple[MultivariateSkewNormal, ...]:
        """A regression of each position on those before it, for each number of payments."""
        layout = self._layout(claims)
        return layout.laws(layout.cells({x: m.prior(x, f"{x}_term") for x in layout.maps}))

    def sampled(self, claims: Claims, block: Block) -> Sequence[Block]:
        """One block, for HMC: what an open claim has paid tells how often it will pay."""
        paying, spreads = self.timing(claims).paying, self.scale(claims).spread
        gradient = Gradient(self._layout(claims), paying, spreads)
        sampler = partial(_Posterior, likelihood_gradient=gradient, subsample=gradient.subsample)
        return [replace(self.grouped(claims, block), fast_sampler=sampler)]

    def published_forms(self, claims: Claims, draws: Draws) -> list[dict[str, Floats]]:
        """Each class's location, scale matrix and shape, as Pigeon et al. write them."""
        amounts, found = self.law(claims, draws).amounts, []
        for count, law in enumerate(amounts.laws, 1):
            assert isinstance(law, MultivariateSkewNormal)
            loadings = amounts.scale.spread[:count] * np.linalg.inv(np.eye(count) - law.slopes)
            location = amounts.scale.centre[:count] + loadings @ law.errors.location
            root, shape = loadings * law.errors.scale.mT, law.errors.shape_parameter
            found.append(
                {"location": location[..., 0], "scale": root @ root.mT, "shape": shape[..., 0]}
            )
        return found

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The time structure, and each number of payments' location, scale matrix and shape."""
        rows = {}
        for count, form in enumerate(self.published_forms(losses, draws), 1):
            for name, values in form.items():
                for index in np.ndindex(values.shape[1:]):
                    if index[0] <= index[-1] and (self.skewed or name != "shape"):
                        label = f"payments {count}: {name} {','.join(str(x + 1) for x in index)}"
                        rows[label] = values[:, *index]
        table = spread(np.array(list(rows.values())), pd.Index(list(rows), name="parameter"))
        return {**super().tables(losses, draws), "development_vectors": table[INTERVAL]}
