"""Copula development of single claims."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from bayesres.arrays import Draws
from bayesres.distributions import ops
from bayesres.distributions.development.claim import Scale
from bayesres.distributions.development.copulas import GaussianCopula, StudentCopula
from bayesres.distributions.development.vectors import CopulaVector, tail_indices
from bayesres.distributions.line import LogLine
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.modelling.base import Trial
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context, Coords
from bayesres.modelling.posterior import Posterior
from bayesres.modelling.priors import Prior
from bayesres.models.claims.development.base import DevelopmentModel
from bayesres.models.claims.development.margins import MARGINS, PLAIN, declare_margin, margin
from bayesres.models.claims.development.patterns import position_name
from bayesres.models.claims.development.stages import Stages, declare_copula
from bayesres.models.claims.runoff.ledger import INTERVAL, spread
from bayesres.options import listed, unknown

_CLEAR_LEAD = 10
_COUNT_PRIORS = {"count_level": "normal(0, 1)", "count_shape": "normal(0, 0.5)"}


@dataclass(frozen=True, kw_only=True)
class CopulaDevelopment(DevelopmentModel):
    """Each claim's payments, or link ratios, with their own margins and a copula.

    In the paper (Turcotte, Cossette and Pigeon, 2020) the number of payments only decides how much
    of the vector is paid. With ``vector="payments"`` it also moves each margin's level and shape,
    and an open claim sums over the numbers that it may end with.

    Parameters
    ----------
    margins
        A family for each position; the last goes on to the later ones. ``"auto"`` is the best by
        the criterion, and ``"light"`` the best of those that leave the reserve a mean and a
        variance whatever their parameters. The families are
        lognormal, gamma, weibull, pareto-1, pareto-2, generalized-pareto, log-gamma, burr and
        log-logistic; ``shifted-`` in front of one makes it the law of a link ratio less one.
        Naming a family describes link ratios, unless ``vector`` is set.
    copula
        Frank's joins two positions only.
    estimation
        ``"two-stage"`` fits each margin alone, and the copula at the margins' modes; ``"ranks"``
        fits the copula to the ranks instead. Both are for link ratios.
    """

    name = "copula-development"

    margins: Annotated[tuple[str, ...], BeforeValidator(listed), Field(min_length=1)] = ("light",)
    copula: Literal["gaussian", "student", "frank", "auto"] = "gaussian"
    estimation: Literal["joint", "two-stage", "ranks"] = "joint"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.margins:
            if name not in (known := ("auto", "light", *MARGINS)):
                raise unknown("margin", name, known)
        if self.margins[0].startswith("shifted"):
            raise InputError(
                f"{self.margins[0]} is for link ratios; name the first payment's margin before it, "
                f"as in margins=lognormal,{self.margins[0]}"
            )
        if self.copula == "frank":
            if self.max_dimension not in (None, 2):
                raise InputError("the frank copula joins two positions; set max_dimension=2")
            object.__setattr__(self, "max_dimension", 2)
        for_ratios = [f"margins={x}" for x in self.margins if x in MARGINS and x not in PLAIN]
        for_ratios += [f"estimation={self.estimation}"] * (self.estimation != "joint")
        if for_ratios and not self.ratios:
            raise InputError(f"{for_ratios[0]} needs vector=link-ratios; set that, or drop it")

    @property
    def _implies_ratios(self) -> bool:
        named = any(name in MARGINS for name in self.margins)
        return super()._implies_ratios or named or self.estimation != "joint"

    def default_priors(self) -> Mapping[str, Prior | str]:
        """Payments are in units of their median."""
        return {
            **super().default_priors(),
            "margin_level": "normal(0, 3)",
            "margin_shape": "lognormal(0.5, 1.5)",
            "margin_tail": "lognormal(1, 1)",
            "margin_index": "normal(0.1, 0.5)",
            "copula_partial": "normal(0, 0.5)",
            "copula_extra_freedom": "lognormal(2, 1)",
            "copula_theta": "normal(0, 5)",
            **({} if self.ratios else _COUNT_PRIORS),
        }

    def resolve(self, losses: Claims, trial: Trial) -> Self:
        """This model with its laws, its dimension, its margins and its copula chosen."""
        stages = _stages(self, losses)
        chosen: dict[str, Any] = {"margins": stages.margins, "copula": stages.copula}
        return replace(super().resolve(losses, trial), **chosen)

    def _new_scale(self, claims: Claims) -> Scale:
        stages = _stages(self, claims)
        units = np.array([[stages.log_unit(*x)] for x in enumerate(stages.margins)])
        return Scale(self.ratios, units, np.ones_like(units))

    def vector_coords(self, claims: Claims) -> Coords:
        """The pairs of positions, and the effects of the number of payments."""
        stages = _stages(self, claims)
        cells = [
            f"{position_name(position, self.ratios)}, {count} payments"
            for count in range(1, len(stages.margins))
            for position in range(count)
        ]
        return {**stages.coords, "count_term": cells}

    def vector_laws(self, claims: Claims, m: Context) -> tuple[CopulaVector, ...]:
        """The margins and the copula, for all claims or for each number of payments."""
        stages = _stages(self, claims)
        names, size = stages.margins, len(stages.margins)
        own = [declare_margin(m, name, position) for position, name in enumerate(names)]
        copula = declare_copula(m, stages.copula, size)
        longest = CopulaVector(tuple(map(margin, names, own)), copula)
        if self.ratios:
            return (longest,)
        # Shorter claims' margins differ from the longest claims' in level and in log shape.
        level, log_shape = (
            m.prior("count_level", "count_term"),
            m.prior("count_shape", "count_term"),
        )

        def moved(count: int, position: int) -> LogLine:
            cell, values = [count * (count - 1) // 2 + position], dict(own[position])
            values["level"] = values["level"] + level[..., cell]
            if "shape" in values:
                values["shape"] = values["shape"] * ops.exp(log_shape[..., cell])
            return margin(names[position], values)

        shorter = (tuple(moved(count, x) for x in range(count)) for count in range(1, size))
        return (*(CopulaVector(margins, copula) for margins in shorter), longest)

    def sampled(self, claims: Claims, block: Block) -> Sequence[Block]:
        """The amounts, jointly or in stages; with one law for all counts, apart from the dates."""
        stages, paying = _stages(self, claims), self.timing(claims).paying
        if self.estimation != "joint" and len(stages.margins) > 1:
            return [paying, *stages.blocks()]

        def initial() -> Draws:
            return {
                **stages.modes(),
                **({} if self.ratios else Posterior(paying.declaration).mode()),
            }

        joint = self.grouped(claims, block, by_count=not self.ratios)
        joint = replace(joint, fast_sampler=partial(Posterior, initial=initial))
        return [paying, joint] if self.ratios else [joint]

    def cautions(self, claims: Claims) -> Iterator[str]:
        """The shared cautions, and the margins of link ratios that another family clearly beats."""
        yield from super().cautions(claims)
        stages, beaten = _stages(self, claims), []
        for position, name in enumerate(stages.margins if self.ratios else ()):
            scores = {x: stages.score(position, x) for x in stages.allowed(position)}
            best = min(scores, key=scores.__getitem__)
            if (lead := scores[name] - scores[best]) > _CLEAR_LEAD:
                beaten.append(f"{best} for the {position_name(position, True)}, by {lead:.0f}")
        if beaten:
            yield (
                f"Other margins have a lower {self.criterion.upper()}: {'; '.join(beaten)}. Try "
                "margins=auto, with a cap if the reserve then has no mean."
            )

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The time structure, the longest claims' margins, and the dependence between positions."""
        stages, amounts = _stages(self, losses), self.law(losses, draws).amounts
        vector, rows = amounts.laws[-1], {}
        assert isinstance(vector, CopulaVector)
        for position, law in enumerate(vector.margins):
            rows[position_name(position, self.ratios)] = {
                "family": stages.margins[position],
                "observations": len(stages.patterns.logs(position)),
                "median": np.exp(law.line_quantile(0.5) + amounts.scale.centre[position]).mean(),
                "tail_index": np.median(tail_indices(law)),
            }
        found = {"margins": pd.DataFrame.from_dict(rows, "index").rename_axis("position")}
        copula, pairs = vector.copula, np.tril_indices(vector.length, -1)
        if labels := [f"{x + 1},{later + 1}" for later, x in zip(*pairs, strict=True)]:
            names, columns = [f"kendall tau {x}" for x in labels], [copula.kendall_tau]
            if isinstance(copula, GaussianCopula):
                names += [f"correlation {x}" for x in labels]
                matrices, index = copula.correlations, found["margins"].index
                columns.append(matrices[:, *pairs])
                found["copula_correlation"] = pd.DataFrame(matrices.mean(0), index, list(index))
            if isinstance(copula, StudentCopula):
                names.append("degrees of freedom")
                columns.append(copula.freedom)
            table = spread(np.hstack(columns).T, pd.Index(names, name="measure"))
            found["dependence"] = table[INTERVAL]
        return {**super().tables(losses, draws), **found}


@lru_cache(maxsize=4)
def _stages(model: CopulaDevelopment, claims: Claims) -> Stages:
    dimension = model.dimension(claims)
    if len(model.margins) > dimension:
        raise claims.error(
            f"{len(model.margins)} margins are named for {dimension} positions; name fewer, "
            "or raise max_dimension"
        )
    margins = (*model.margins, *model.margins[-1:] * dimension)[:dimension]
    ranks = model.estimation == "ranks"
    return Stages(model.timing(claims), margins, model.copula, model.criterion, ranks)
