"""The copula over a claim's settlement time and ultimates: its declaration and its estimation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np

from bayesres.arrays import Data, Draws, Flags, Floats, Ints, Values, distinct, rounded
from bayesres.distributions import ops
from bayesres.distributions.composite import Scaled
from bayesres.distributions.gaussian_copula import (
    ABSENT,
    CENSORED,
    KNOWN,
    CensoredCopula,
    as_array,
    correlations,
    vine,
)
from bayesres.modelling.blocks import Block
from bayesres.modelling.cut import conditional_draws
from bayesres.modelling.declaration import Context
from bayesres.modelling.posterior import LARGE, Posterior
from bayesres.modelling.table import Table
from bayesres.models.claims.components.predictor import LinearPredictor
from bayesres.models.claims.components.regression import Regression
from bayesres.models.claims.data.history import Rows

#: The correlations with the settlement time, and the partial ones between coverages.
TIME, PARTIAL = "claim_time_correlation", "claim_partial_correlation"
_OBSERVED = "settlement_and_ultimates"
_STATES = np.array([ABSENT, KNOWN, CENSORED])


@dataclass(frozen=True, eq=False, kw_only=True)
class Margin(Regression):
    """One variable of the copula. Covariates may also act on the first of its family's shapes.

    Attributes
    ----------
    claim, known
        Each observation's claim, and whether it is the value itself or a lower bound.
    """

    label: str
    claim: Ints
    known: Flags
    shape_formula: str = ""

    @cached_property
    def predictors(self) -> list[LinearPredictor]:
        """That of the scale, and that of the first shape's log if it has covariates."""
        shape = LinearPredictor(
            name=f"{self.name}_shape",
            kind=f"{self.kind}_shape",
            rows=self.rows,
            formula=self.shape_formula,
            intercept=False,
        )
        return [self, shape] if shape.design.labels else [self]

    def _law(self, etas: Sequence[Any], shapes: dict[str, Any]) -> Any:
        if etas[1:]:
            shapes[self.family.roles[0]] = shapes[self.family.roles[0]] * ops.exp(etas[1])
        return self.family.law(etas[0], shapes, {})

    def declare_margin(self, m: Context, data: Values, claims: Any) -> Any:
        """Declare its parameters, and return the law of those claims."""
        etas = [x.declare(m, data) for x in self.predictors]
        etas[0] = etas[0] + data.get(f"{self.name}_log_unit", 0.0)
        etas = [
            ops.gather(x, data[own.pattern][claims])
            for x, own in zip(etas, self.predictors, strict=True)
        ]
        return self._law(etas, {role: self.parameter(m, role) for role in self.family.roles})

    def simulated(self, draws: Draws, draw: Ints, rows: Rows) -> Scaled:
        """The unit-free law of simulated rows, each under its own draw."""
        law: Scaled = self._law(
            [x.at(draws)(draw, rows) for x in self.predictors], self.shapes(draws, draw)
        )
        return law


@dataclass(frozen=True, eq=False)
class _CopulaTable(Table):
    """Claims with the indices that :class:`CensoredCopula` needs.

    Times are whole ticks, so few differ. With ``share_times`` each is scored only once.
    """

    share_times: bool = False

    @cached_property
    def _arrays(self) -> Data:
        state, found = self.rows["state"], dict(Table(self.rows, self.shared, self.groups))
        for k, present in enumerate(state.T > 0):
            rows, positions = np.flatnonzero(present), np.maximum(present.cumsum() - 1, 0)
            if self.share_times and not k:
                keys = (self.rows["value"][:, 0], state[:, 0], found["claim_settlement_pattern"])
                rows, positions = distinct(*keys)
            found |= {f"rows_{k}": rows, f"positions_{k}": positions}
        example, pattern = distinct(state)
        for number, states in enumerate(_STATES[state[example]]):
            found[f"claims_{''.join(states)}"] = np.flatnonzero(pattern == number)
        return found | {"order": np.argsort(np.argsort(pattern, kind="stable"))}


@dataclass(frozen=True, eq=False)
class Copula:
    """The settlement time and some coverages, on some claims in rising order."""

    margins: Sequence[Margin]
    dependent: bool
    claims: Ints

    def declare(self, m: Context, data: Values) -> None:
        """Each margin is a regression, and their normal scores are multivariate normal."""
        rows = tuple(data[f"rows_{k}"] for k in range(len(self.margins)))
        margins = tuple(
            x.declare_margin(m, data, own) for x, own in zip(self.margins, rows, strict=True)
        )
        partials = None
        if self.dependent and len(margins) > 1:
            parts = (m.prior(x, f"{x}_term", key="correlation") for x in (TIME, PARTIAL))
            partials = ops.concatenate(*parts)

        law = CensoredCopula(
            margins=margins,
            rows=rows,
            positions=tuple(data[f"positions_{k}"] for k in range(len(margins))),
            partials=partials,
            patterns={x.removeprefix("claims_"): data[x] for x in data if x.startswith("claims_")},
            order=data["order"],
            limit=data["limit"],
            tick=data["tick"],
        )
        m.observe(_OBSERVED, law, data["value"])

    def of(self, variables: Sequence[int], claims: Ints) -> "Copula":
        """The copula of some of the variables, on those claims."""
        return Copula([self.margins[k] for k in variables], self.dependent, claims)

    def _table(self, for_sampler: bool) -> Table:
        time, shape = self.margins[0], (len(self.claims), len(self.margins))
        rows: dict[str, Any] = {"value": np.zeros(shape), "state": np.zeros(shape, dtype=np.int64)}
        shared, groups = dict(time.shared), {}
        for k, margin in enumerate(self.margins):
            own = np.flatnonzero(np.isin(margin.claim, self.claims))
            at, values = self.claims.searchsorted(margin.claim[own]), margin.observed["value"][own]
            if margin.unit and for_sampler:
                values = np.exp(rounded(np.log(values / margin.unit)))
            elif margin.unit:
                shared[f"{margin.name}_log_unit"] = np.array(np.log(margin.unit))
            rows["value"][at, k], rows["state"][at, k] = values, 2 - margin.known[own]
            for predictor in margin.predictors:
                design, name = predictor.design_table(margin.rows.take(own)), predictor.pattern
                rows[name] = np.zeros(shape[0], dtype=np.int64)
                rows[name][at], groups[name] = design[name], design.groups[name]
        rows["limit"] = time.observed["limit"][self.claims]
        return _CopulaTable(rows, shared, groups, share_times=for_sampler)

    def _block(self, for_sampler: bool) -> Block:
        names = [x.label for x in self.margins[1:]]
        coords = {
            dim: x for own in self.margins for p in own.predictors for dim, x in p.coords.items()
        }
        coords[f"{TIME}_term"] = names
        coords[f"{PARTIAL}_term"] = [f"{one} and {other}" for one, other in combinations(names, 2)]
        return Block(
            name="claim",
            declare=self.declare,
            data=self._table(for_sampler),
            priors=self.margins[0].priors,
            coords=coords,
            fast_sampler=Posterior,
            dense=True,
        )

    def block(self, staged: bool) -> Block:
        """The declaration, sampled jointly or in the paper's three stages."""
        joint = replace(
            self._block(True), fast_sampler=partial(Posterior, initial=lambda: self._stage_modes)
        )
        factors = [joint]
        if staged:
            first = self.of([0], self.claims)._block(True)
            factors = [first, replace(joint, conditional=self._later_stages)]
        return replace(self._block(False), factors=factors)

    def _posterior(self, variables: Sequence[int], most: int | None = None) -> Posterior:
        """Of those variables, given the claims that have them all, or about ``most`` of them."""
        claims = self.claims
        for k in variables:
            claims = np.intersect1d(claims, self.margins[k].claim)
        claims = claims[:: max(len(claims) // most, 1)] if most else claims
        return Posterior(self.of(variables, claims)._block(True).declaration)

    @cached_property
    def _stage_modes(self) -> Draws:
        """The stages' modes, which are near the joint one and far cheaper."""
        time = self._posterior([0], LARGE).mode()
        stages = [self._posterior([0, k], LARGE) for k in range(1, len(self.margins))]
        return _joined(time, [replace(x, given=time).mode() for x in stages])

    def _later_stages(self, earlier: Draws, rng: np.random.Generator) -> Draws:
        """Each coverage given the time, and then each pair's correlation given both coverages."""
        coverages = range(1, len(self.margins))
        found = _joined(
            {}, [conditional_draws(self._posterior([0, k]), earlier, rng) for k in coverages]
        )
        if self.dependent and len(coverages) > 1:
            matrix = np.tile(np.eye(len(coverages)), (len(found[TIME]), 1, 1))
            for i, j in combinations(range(len(coverages)), 2):
                if len(np.intersect1d(self.margins[i + 1].claim, self.margins[j + 1].claim)):
                    given = {**earlier, **found, TIME: found[TIME][:, [i, j]]}
                    pair = conditional_draws(self._posterior([0, i + 1, j + 1]), given, rng)[
                        PARTIAL
                    ]
                else:
                    pair = self.margins[0].priors["correlation"].draw(rng, (len(matrix), 1))
                matrix[:, i, j] = matrix[:, j, i] = pair[:, 0]
            found[PARTIAL] = vine(matrix)
        return found

    def law(self, draws: Draws) -> tuple[CensoredCopula, Floats]:
        """The law of its claims under the draws, and their values."""
        law, value, _ = self._block(False).declaration.at(draws).observed[_OBSERVED]
        return law, value

    def correlation(self, draws: Draws) -> Floats:
        """Draw x variable x variable, the settlement time first."""
        parts, size = [draws[x] for x in (TIME, PARTIAL) if x in draws], len(self.margins)
        matrices = as_array(
            correlations(np.hstack(parts) if self.dependent else None, size), range(size)
        )
        shape = (len(draws["claim_settlement_level"]), size, size)
        return np.broadcast_to(matrices.reshape(-1, size, size), shape)


def _joined(first: Draws, stages: Sequence[Draws]) -> dict[str, Floats]:
    """The draws of the coverages' stages together, with their correlations side by side."""
    found = {name: x for stage in (first, *stages) for name, x in stage.items()}
    return found | ({TIME: np.hstack([x[TIME] for x in stages])} if TIME in found else {})
