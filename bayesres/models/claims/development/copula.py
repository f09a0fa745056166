"""Copula development of single claims."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from bayesres.arrays import Draws, rounded
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.modelling.base import Trial
from bayesres.modelling.blocks import Block
from bayesres.modelling.priors import Prior
from bayesres.models.claims.development.base import INTERVAL, DevelopmentModel
from bayesres.models.claims.development.choosing import Assembled, Roles, score, specified
from bayesres.models.claims.development.copula_vectors import (
    CopulaAlone,
    CopulaVectors,
    Observed,
    Position,
    Together,
)
from bayesres.models.claims.development.dependence import COPULAS, Dependence, Gaussian, inside
from bayesres.models.claims.development.margins import MARGINS
from bayesres.models.claims.development.patterns import position_name
from bayesres.models.claims.development.runoff import RunOff
from bayesres.models.claims.development.structure import by_role
from bayesres.models.claims.ledger import spread
from bayesres.models.claims.posterior import Posterior
from bayesres.options import unknown

_LIGHT = ("lognormal", "gamma", "weibull")
_CLEAR_LEAD = 10


def _names(value: Any) -> Any:
    return [x.strip() for x in value.split(",")] if isinstance(value, str) else value


@dataclass(frozen=True, kw_only=True)
class CopulaDevelopment(DevelopmentModel):
    """Each claim's first payment and link ratios, with their own margins and a copula.

    The number of payments only decides how much of the vector is paid (Turcotte, Cossette and
    Pigeon, 2020), so an open claim counts with the margin of what it has shown.

    Parameters
    ----------
    margins
        A family for each position; the last goes on to the later ones. ``"auto"`` is the best by
        the criterion, and ``"light"`` the best of those that leave the reserve a mean and a
        variance whatever their parameters. The families are
        lognormal, gamma, weibull, pareto-1, pareto-2, generalized-pareto, log-gamma, burr and
        log-logistic; ``shifted-`` in front of one makes it the law of a link ratio less one.
    copula
        Frank's joins two positions only.
    estimation
        ``"two-stage"`` fits each margin alone, and the copula at the margins' modes; ``"ranks"``
        fits the copula to the ranks instead.
    """

    name = "copula-development"

    margins: Annotated[tuple[str, ...], BeforeValidator(_names), Field(min_length=1)] = ("light",)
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

    def default_priors(self) -> Mapping[str, Prior | str]:
        """First payments are in units of their median."""
        return {
            **super().default_priors(),
            "margin_level": "normal(0, 3)",
            "margin_shape": "lognormal(0.5, 1.5)",
            "margin_tail": "lognormal(1, 1)",
            "margin_index": "normal(0.1, 0.5)",
            "copula_partial": "normal(0, 0.5)",
            "copula_extra_freedom": "lognormal(2, 1)",
            "copula_theta": "normal(0, 5)",
        }

    def resolve(self, losses: Claims, trial: Trial) -> Self:
        """This model with its laws, its dimension, its margins and its copula chosen."""
        choice = _choice(self, losses)
        chosen = super().resolve(losses, trial)
        return replace(chosen, margins=tuple(choice.names), copula=choice.copula_name)  # type: ignore[arg-type]

    def posteriors(self, claims: Claims) -> list[Posterior]:
        """The posterior of the amounts: one if it is joint, or one a margin and the copula's."""
        return _choice(self, claims).posteriors()

    def amount_blocks(self, losses: Claims) -> list[Block]:
        """The paying stage, and apart from it the amounts."""
        structure = self.structure(losses)
        return [
            x.block() for x in (structure.posterior(structure.paying), *self.posteriors(losses))
        ]

    def vectors(self, losses: Claims, draws: Draws) -> CopulaVectors:
        """The law of the amounts under those draws."""
        choice = _choice(self, losses)
        return CopulaVectors(choice.together, choice.observed, by_role(draws))

    def cautions(self, claims: Claims, run_off: RunOff) -> Iterator[str]:
        """The shared cautions, and the margins that another family clearly beats."""
        yield from super().cautions(claims, run_off)
        choice, beaten = _choice(self, claims), []
        for number, name in enumerate(choice.names):
            scores = {x: choice.score(number, x) for x in choice.allowed(number)}
            best = min(scores, key=scores.__getitem__)
            if (lead := scores[name] - scores[best]) > _CLEAR_LEAD:
                beaten.append(f"{best} for the {position_name(number)}, by {lead:.0f}")
        if beaten:
            yield (
                f"Other margins have a lower {self.criterion.upper()}: {'; '.join(beaten)}. Try "
                "margins=auto, with a cap if the reserve then has no mean."
            )

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The time structure, each margin, and the dependence between positions."""
        choice, values = _choice(self, losses), by_role(draws)
        rows, copula = {}, choice.together.copula
        for position, name in zip(choice.positions, choice.names, strict=True):
            own, margin = position.own(values), position.margin
            median = margin.unlinked(own["level"] + margin.family.inverse(np.array(0.5), own))
            rows[position_name(position.number)] = {
                "family": name,
                "observations": len(choice.observed.column(position.number)),
                "median": np.exp(median + choice.observed.log_unit(position)).mean(),
                "tail_index": np.median(margin.tail_index(own)),
            }
        found = {"margins": pd.DataFrame.from_dict(rows, "index").rename_axis("position")}
        if copula.pairs:
            labels = [f"{earlier + 1},{later + 1}" for later, earlier in copula.pairs]
            names, columns = [f"kendall tau {x}" for x in labels], [copula.kendall_tau(values)]
            if isinstance(copula, Gaussian):
                names += [f"correlation {x}" for x in labels]
                matrices, index = copula.correlations(values), found["margins"].index
                columns.append(matrices[:, *np.array(copula.pairs).T])
                found["copula_correlation"] = pd.DataFrame(
                    matrices.mean(axis=0), index, list(index)
                )
            if "copula_extra_freedom" in values:
                names.append("degrees of freedom")
                columns.append(2 + values["copula_extra_freedom"])
            table = spread(np.hstack(columns).T, pd.Index(names, name="measure"))
            found["dependence"] = table[INTERVAL]
        return {**super().tables(losses, draws), **found}


class _Choice:
    """The margins and the copula on some claims, with the posterior of each alone."""

    def __init__(self, model: CopulaDevelopment, claims: Claims) -> None:
        self._model, self._claims, dimension = model, claims, model.dimension(claims)
        if len(model.margins) > dimension:
            raise claims.error(
                f"{len(model.margins)} margins are named for {dimension} positions; name fewer, "
                "or raise max_dimension"
            )
        self.observed = Observed(model.structure(claims).patterns, dimension)
        given = [*model.margins, *model.margins[-1:] * dimension][:dimension]
        self.names = [self._margin_name(number, name) for number, name in enumerate(given)]
        self.positions = tuple(Position(x, MARGINS[name]) for x, name in enumerate(self.names))
        self.copula_name: str = model.copula if dimension > 1 else "gaussian"
        if self.copula_name == "auto":
            kinds = [x for x in COPULAS if x != "frank" or dimension == 2]
            size = len(self.observed.column(1))
            self.copula_name = min(
                kinds,
                key=lambda x: score(self._alone(COPULAS[x](dimension)), model.criterion, size),
            )
        self.together = Together(self.positions, COPULAS[self.copula_name](dimension))

    def _specified(self, name: str, roles: Roles, log_likelihood: Any) -> Any:
        # All positions share the margins' priors.
        keys = {x: f"margin_{x.split('_')[1]}" if x.startswith("margin") else x for x in roles}
        priors = {role: self._model.prior[key] for role, key in keys.items()}
        return specified(name, roles, priors, log_likelihood)

    def _marginal(self, position: Position) -> Posterior:
        specification = self._specified(position.name, position.roles, position)
        return Posterior(specification, {position.name: self.observed.linked(position)[0]})

    def allowed(self, number: int) -> list[str]:
        """The margins whose support holds all that a position has shown."""
        above_one = self.observed.column(number).min() > 0
        return [
            name
            for name, margin in MARGINS.items()
            if margin.link == "plain" or (above_one if number else margin.link == "log")
        ]

    def score(self, number: int, name: str) -> float:
        """A margin's criterion at a position, for the logs of the amounts whatever its link."""
        position = Position(number, MARGINS[name])
        jacobian = self.observed.linked(position)[1]
        fit = score(self._marginal(position), self._model.criterion, len(jacobian))
        return float(fit - 2 * jacobian.sum())

    def _margin_name(self, number: int, given: str) -> str:
        allowed = self.allowed(number)
        if given not in MARGINS:
            light = [x for x in allowed if x.removeprefix("shifted-") in _LIGHT]
            return min(light if given == "light" else allowed, key=lambda x: self.score(number, x))
        if given not in allowed:
            low = (self.observed.column(number) <= 0).sum()
            raise self._claims.error(
                f"{position_name(number)} is 1 or less on {low} claims, which the margin {given} "
                "does not allow; use auto, burr or lognormal there"
            )
        return given

    @cached_property
    def _marginals(self) -> list[Posterior]:
        return [self._marginal(position) for position in self.positions]

    def _alone(self, copula: Dependence) -> Posterior:
        data = {}
        for position, marginal in zip(self.positions, self._marginals, strict=True):
            linked = marginal.data[position.name]
            if self._model.estimation == "ranks":
                points = pd.Series(-linked).rank().to_numpy() / (len(linked) + 1)
            else:
                points = position.survival(marginal.mode(), linked)[0]
            data[f"points{position.number + 1}"] = inside(rounded(points))
        return Posterior(self._specified("copula", copula.roles, CopulaAlone(copula)), data)

    def posteriors(self) -> list[Posterior]:
        if len(self.positions) == 1:
            return self._marginals
        parts = (*self._marginals, self._alone(self.together.copula))
        if self._model.estimation != "joint":
            return list(parts)
        roles = {x.role: x.labels for part in parts for x in part.specification.parameters}
        data = {name: x for part in self._marginals for name, x in part.data.items()}
        return [Assembled(self._specified("amounts", roles, self.together), data, parts=parts)]


_choice = lru_cache(maxsize=4)(_Choice)
