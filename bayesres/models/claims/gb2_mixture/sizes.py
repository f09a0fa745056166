"""Claim sizes as a mixture of regressions (Dong's thesis, section 2.5)."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bayesres.arrays import Data, Draws, Floats, Ints, Values, rounded
from bayesres.distributions.gb2 import GB2
from bayesres.distributions.mixture import Mixture, mixture_gradient
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.mixture_posterior import MixturePosterior
from bayesres.modelling.posterior import HamiltonianPosterior
from bayesres.modelling.priors import Priors
from bayesres.modelling.table import Table
from bayesres.models.claims.components.checks import thinned
from bayesres.models.claims.components.families import Size
from bayesres.models.claims.components.predictor import LinearPredictor
from bayesres.models.claims.data.history import Rows
from bayesres.models.claims.runoff.ledger import spread
from bayesres.samplers.importance import log_sum

_OBSERVED = "claim_sizes"
_CHUNK = 500_000


@dataclass(frozen=True, eq=False, kw_only=True)
class SizeMixture(LinearPredictor):
    """``count`` components of one family, each with its own level, effects and shapes.

    The parameters measure amounts in multiples of their median.
    """

    family: Size
    count: int
    amounts: Floats
    priors: Priors

    def declare_sizes(self, m: Context, data: Values) -> None:
        """In the paper's numbering::

            level ~ N(0, 2), increasing in k;  effects ~ N(0, 1);  weight ~ Dirichlet(4, ..., 4)
            sd ~ InverseGamma(4, 3);  p, q ~ LogNormal(0.5, 1);  x is standardised
            f(y) = sum over k of weight[k] GB2(y; a[k], b[i, k], p[k], q[k])          (20)
            mode of log(y / median amount) = level[k] + x[i] @ effects[k]             (22)
            a = sqrt(1 / p + 1 / q) / sd,  b = median amount * exp(mode) * (q / p) ** (1 / a)

        Equations 21-22 regress log E(Y), which need not exist. The effects are the same, but the
        paper's intercept is log b + log B(p + 1 / a, q - 1 / a) - log B(p, q).
        """
        count, columns = self.count, len(self.design.labels)
        level = m.prior("size_level", "size_level_term", ordered=count > 1)
        eta = level[..., None] + data["log_unit"] + 0 * data["amount"][None, :]
        if columns:
            effects = m.prior("size_effects", "size_effects_term")
            eta = eta + effects[..., np.arange(count * columns).reshape(count, -1)] @ data["x"].T
        shapes = {role: self.parameter(m, role)[..., None] for role in self.family.roles}
        weights = 1 + 0 * level
        if count > 1:
            # Gamma masses over their sum are Dirichlet weights.
            mass = m.prior("size_mass", "size_mass_term")
            weights = mass / mass.sum(axis=-1, keepdims=True)
            m.deterministic("size_weight", weights, "size_mass_term")

        m.observe(
            _OBSERVED, Mixture(weights, self.family.law(eta, shapes, {}), count), data["amount"]
        )

    @cached_property
    def unit(self) -> float:
        """The median amount."""
        return float(np.median(self.amounts))

    @cached_property
    def _table(self) -> Table:
        columns = {"amount": self.amounts, "x": self.design.matrix(self.rows)}
        return Table(columns, {"log_unit": np.array(np.log(self.unit))})

    @cached_property
    def block(self) -> Block:
        """The declaration, which is sampled on unit-free amounts."""
        numbers = [str(x + 1) for x in range(self.count)]
        coords = {f"size_{role}_term": numbers for role in ("level", "mass", *self.family.roles)}
        coords["size_effects_term"] = [
            f"{x}: {term}" for x in numbers for term in self.design.labels
        ]
        sampler = (
            partial(MixturePosterior, count=self.count) if numbers[1:] else HamiltonianPosterior
        )
        block = Block(
            name=self.name,
            declare=self.declare_sizes,
            data=self._table,
            priors=self.priors,
            coords=coords,
            fast_sampler=partial(sampler, likelihood_gradient=self._gradient),
            dense=True,
        )
        logs = rounded(np.log(self.amounts / self.unit))
        rows = {"amount": np.exp(logs), "log": logs, "x": self._table["x"]}
        return block.sampled_on(Table(rows, {"log_unit": np.array(0.0)}))

    def _gradient(self, values: Values, data: Data) -> Values:
        level, weights = values["size_level"], self._weights(values)
        residual = data["log"] - level[..., None]
        if self.design.labels:
            residual -= values["size_effects"].reshape(*level.shape, -1) @ data["x"].T
        found = mixture_gradient(residual, weights, self._shapes(values))
        by_location, by_log_weight = found.pop("location"), found.pop("log_weight")
        found["level"] = by_location.sum(axis=2)
        found["effects"] = (by_location @ data["x"]).reshape(len(level), -1)
        found["mass"] = (by_log_weight - weights * len(data["log"])) / values.get("size_mass", 1.0)
        return {f"size_{role}": x for role, x in found.items()}

    def _weights(self, draws: Values) -> Floats:
        mass = draws["size_mass"] if self.count > 1 else np.ones_like(draws["size_level"])
        return np.asarray(mass / mass.sum(axis=1, keepdims=True))

    def _shapes(self, draws: Values) -> dict[str, Floats]:
        return {role: draws[f"size_{role}"] for role in self.family.roles}

    def tail_index(self, draws: Draws) -> float:
        """The order from which amounts have no moments under some draw."""
        return float(np.min(self.family.law(0.0, self._shapes(draws), {}).tail_index))

    def draw(self, draws: Draws, draw: Ints, rows: Rows, rng: np.random.Generator) -> Floats:
        """The whole size of simulated claims, each under its own draw."""
        thresholds = self._weights(draws).cumsum(axis=1)[draw, :-1]
        own = draw * self.count + (rng.random((len(draw), 1)) > thresholds).sum(axis=1)
        size = len(draws["size_level"]) * self.count
        by_component = {k: x.reshape(size, -1) for k, x in draws.items() if k.startswith("size_")}
        shapes = {role: x.take(own) for role, x in self._shapes(draws).items()}
        law = self.family.law(self.at(by_component)(own, rows), shapes, {})
        return np.asarray(self.unit * law.draw(rng))

    def _log_terms(self, draws: Draws, table: Table) -> Floats:
        """Draw x component x claim: the log of the weight times the density of the amount."""
        law, amounts, _ = self.block.declaration.at(draws, table).observed[_OBSERVED]
        return np.asarray(law.log_terms(np.log(amounts)) - np.log(amounts))

    def memberships(self, draws: Draws) -> tuple[Floats, pd.DataFrame]:
        """Claim x component: the chance of membership; and two of Celeux et al.'s (2006) DICs.

        The complete-data one is the thesis's equation 23, with each draw's labels averaged out
        exactly. The other takes the predictive density as its plug-in.
        """
        size, count = len(draws["size_level"]), len(self.amounts)
        centre = {name: x.mean(axis=0, keepdims=True) for name, x in draws.items()}
        chances, deviances = [], np.zeros((2, 2))
        for rows in np.array_split(np.arange(count), min(count * size // _CHUNK + 1, count)):
            terms, at_centre = (self._log_terms(x, self._table.take(rows)) for x in (draws, centre))
            top = terms.max(axis=1, keepdims=True)
            shares = np.exp(terms - top)
            mixed = np.log(total := shares.sum(axis=1)) + top[:, 0]
            shares /= total[:, None]
            chances.append(shares.mean(axis=0))
            complete = [(shares * terms).sum() / size, (chances[-1] * at_centre).sum()]
            predictive = [mixed.sum() / size, (log_sum(mixed) - np.log(size)).sum()]
            deviances -= 2 * np.array([complete, predictive])
        mean, plug_in = deviances.T
        columns = {"mean_deviance": mean, "parameters": mean - plug_in, "dic": 2 * mean - plug_in}
        kinds = pd.Index(["complete data", "predictive density"], name="kind")
        return np.hstack(chances).T, pd.DataFrame(columns, kinds)

    def densities(self, draws: Draws) -> pd.DataFrame:
        """Each component's weighted density of the log amount, averaged over claims and draws."""
        few, claims = thinned(draws, 100), self._table.thinned(max(len(self.amounts) // 100, 1))
        rows = {}
        low, high = np.quantile(np.log(self.amounts), [0.002, 0.998])
        for amount in np.exp(np.linspace(low, high, 25)):
            terms = self._log_terms(few, claims.with_columns(amount=np.full(claims.size, amount)))
            rows[amount] = amount * np.exp(terms).mean(axis=(0, 2))
        names = [f"component_{x + 1}" for x in range(self.count)]
        return pd.DataFrame.from_dict(rows, "index", columns=names).rename_axis("amount")

    def summary(self, draws: Draws) -> pd.DataFrame:
        """Each component's weight, median, shapes and effects."""
        law = self.family.law(level := draws["size_level"], shapes := self._shapes(draws), {})
        if isinstance(errors := law.law, GB2):
            shapes = {"a": errors.a, "p": errors.p, "q": errors.q, "tail_index": errors.tail_index}
        found = {"weight": self._weights(draws), "median": self.unit * law.quantile(0.5), **shapes}
        if self.design.labels:
            effects = draws["size_effects"].reshape(*level.shape, -1) / self.design.scales
            found |= dict(zip(self.design.labels, effects.transpose(2, 0, 1), strict=True))
        rows = {f"{k + 1}: {name}": x[:, k] for k in range(self.count) for name, x in found.items()}
        table = spread(np.array(list(rows.values())), pd.Index(list(rows), name="parameter"))
        return table[["mean", "sd", "2.5%", "50%", "97.5%"]]
