"""The default model: members chosen for the data at hand, or a blend of the user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Draws
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model, Trial
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.models.registry import create, factory
from bayesres.models.triangles.credibility import learned
from bayesres.options import Positive, plain
from bayesres.predictive.pooling import Method, pool
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.track_record import TrackRecord

_SOURCES = ("paid", "incurred")


@dataclass(frozen=True, kw_only=True)
class Auto(Model[Any]):
    """The default: the best calibrated model for the data given, or a blend of your own.

    A triangle gets the ``credibility`` model, on whichever of paid, incurred and exposure it has.
    Claims get a mixture of ``poisson-process`` and ``claim-score``, whose DIC, WAIC and LOO are
    those of the first. The fit records the members and their weights.

    Parameters
    ----------
    members
        Your own members by label, each a model's name and options: ``{"a": {"model": "gb2"}}``.
    weights
        Their weights by label; equal by default. The labels ``paid`` and ``incurred`` need no
        members: they blend ``credibility`` on paid alone with it on paid and incurred. Weights
        that are left out share what the others leave of one.
    method
        How they are combined: see :func:`bayesres.pool`.
    options
        Options for the members that it chooses, such as ``retention`` for claims. By name, or on
        the command line, any option that is not auto's own lands here.
    reasons
        Why a member was chosen or left out, by label. The fit fills this in.
    former_defaults
        Marks a fit saved before its members gained options, which then take their former values.
    """

    name: ClassVar[str] = "auto"
    takes: ClassVar[tuple[type, ...]] = (Triangle, Claims)
    uses: ClassVar[tuple[str, ...]] = ("plan_loss_ratio", "pattern")
    former_options: ClassVar[Mapping[str, Any]] = {"former_defaults": True}

    members: dict[str, dict[str, Any]] = field(default_factory=dict)
    weights: dict[str, Positive] = field(default_factory=dict)
    method: Method = "quantiles"
    options: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    former_defaults: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if "learned" in self.options:
            self.options["learned"] = learned.read(self.options["learned"])
        if self.weights and not self.members and self.weights.keys() <= set(_SOURCES):
            labels = self.weights if sum(self.weights.values()) == 1 else _SOURCES
            self.members.update({x: {"model": "credibility", "source": x} for x in labels})
        rest, missing = 1 - sum(self.weights.values()), self.members.keys() - self.weights.keys()
        if self.weights.keys() - self.members.keys() or (self.weights and missing and rest <= 0):
            raise InputError(
                f"give a weight for each member, and no other: {list(self.members or _SOURCES)}; "
                "or give some that add up to less than 1"
            )
        if self.weights:
            self.weights.update({x: rest / len(missing) for x in self.members if x in missing})
        self.parts()

    @classmethod
    def from_mapping(cls, options: Mapping[str, Any]) -> Self:
        """Build from plain data, keeping what auto does not know for its members."""
        own = {x.name for x in fields(cls)} - {"priors", "preset"}
        usual = {"priors": {}, "preset": "default"}
        others = {k: x for k, x in options.items() if k not in own and x != usual.get(k)}
        given = {name: value for name, value in options.items() if name in own}
        if others:
            given["options"] = {**given.get("options", {}), **plain(others)}
        return cls(**given)

    def resolve(self, losses: Any, trial: Trial | None = None) -> Self:
        """This model with its members and weights chosen."""
        if self.members:
            return replace(self, former_defaults=False) if trial else self
        if isinstance(losses, Triangle):
            source = _member("credibility", self.options).resolve_without_trials(losses)
            member = {"model": "credibility", "source": source.to_mapping()["source"]}
            label = "paid" if member["source"] == "paid" else "incurred"
            return replace(self, members={label: member}, weights={label: 1.0})
        return replace(self, **_claims_blend().choose(losses, self.options))

    def blocks(self, losses: Any) -> Sequence[Block]:
        """Every member's blocks, under the member's label."""
        members = self.resolve(losses).parts()
        blocks = [
            replace(block, prefix=label, observed_prefix="" if _scored(label, members) else label)
            for label, model in members.items()
            for block in model.blocks(model.accept(losses))
        ]
        return _claims_blend().with_distinct_terms(blocks) if isinstance(losses, Claims) else blocks

    def forecast(self, losses: Any, draws: Draws, rng: np.random.Generator) -> Reserves:
        """The members' forecasts, combined."""
        chosen = self.resolve(losses)
        if isinstance(losses, Claims) and chosen.method == "mixture":
            weights, parts = chosen.weights, chosen.parts().items()
            members = [(model, _member_draws(x, draws), weights.get(x, 1.0)) for x, model in parts]
            mixed: Reserves | None = _claims_blend().mixture(members, losses, rng)
            if mixed is not None:
                return mixed
        forecasts = {
            label: model.forecast(model.accept(losses), _member_draws(label, draws), rng)
            for label, model in chosen.parts().items()
        }
        pooled = pool(forecasts, chosen.weights or None, method=self.method)
        left_out = [why for label, why in chosen.reasons.items() if why.startswith("Left out")]
        return replace(pooled, warnings=(*left_out, *_disagreement(forecasts), *pooled.warnings))

    def likelihoods(self, losses: Any) -> Sequence[Likelihood]:
        """Each member's likelihoods. Those of a blend do not count in DIC, WAIC or LOO."""
        members = self.resolve(losses).parts()

        def under(label: str, part: Likelihood) -> Likelihood:
            own = replace(
                part, log_density=lambda x, rows: part.log_density(_member_draws(label, x), rows)
            )
            if _scored(label, members):
                return own
            return replace(own, name=f"{label}::{part.name}", in_criteria=False)

        return [
            under(label, part)
            for label, model in members.items()
            for part in model.likelihoods(model.accept(losses))
        ]

    def upgrade(self, losses: Any, posterior: xr.Dataset) -> xr.Dataset:
        """The posterior with each member's part upgraded."""
        for label, model in self.parts().items():
            prefix = f"{label}::"
            names = {x: str(x).removeprefix(prefix) for x in posterior if str(x).startswith(prefix)}
            own = model.upgrade(model.accept(losses), posterior[list(names)].rename_vars(names))
            posterior = posterior.assign({f"{prefix}{name}": x for name, x in own.items()})
        return posterior

    def tables(self, losses: Any, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The members with their weights, and then each one's own tables."""
        chosen = self.resolve(losses)
        models = chosen.parts()
        weights = pd.Series(chosen.weights or dict.fromkeys(models, 1.0))
        labels = list(dict.fromkeys([*models, *chosen.reasons]))
        members = pd.DataFrame(
            {
                "model": {label: model.name for label, model in models.items()},
                "weight": (weights / weights.sum()).reindex(labels, fill_value=0.0),
                "reason": pd.Series(chosen.reasons, dtype=object),
            },
            index=pd.Index(labels, name="member"),
        )
        tables = {"members": members.dropna(axis=1, how="all")}
        for label, model in models.items():
            for name, table in model.tables(
                model.accept(losses), _member_draws(label, draws)
            ).items():
                tables[f"{label} {name}" if name in tables else name] = table
        return tables

    def with_member_priors(self, priors: Mapping[str, Mapping[str, str]]) -> Self:
        """This model with those priors written into each member whose own differ."""
        changed = {
            label: self.members[label] | {"priors": dict(priors[label])}
            for label, model in self.parts().items()
            if label in priors and model.prior.to_mapping() != priors[label]
        }
        return replace(self, members=self.members | changed) if changed else self

    def track_record(self) -> TrackRecord | None:
        """That of its member; a blend has none."""
        members = list(self.parts().values())
        return members[0].track_record() if len(members) == 1 else None

    def paths(self, losses: Any) -> int:
        """As few as the most demanding member asks for."""
        return min(x.paths(x.accept(losses)) for x in self.resolve(losses).parts().values())

    def parts(self) -> dict[str, Model[Any]]:
        """The members, once they are chosen."""
        return {
            label: _member(label, _merged(member, self.options), self.former_defaults)
            for label, member in self.members.items()
        }


def _claims_blend() -> Any:
    """Imported late, since triangles need none of the claim models."""
    from bayesres.models.claims import blend

    return blend


def _merged(member: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    priors = {**member.get("priors", {}), **options.get("priors", {})}
    return {**member, **options, **({"priors": priors} if priors else {})}


def _member(label: str, member: Mapping[str, Any], former: bool = False) -> Model[Any]:
    options = dict(member)
    name = options.pop("model", label)
    if name == Auto.name:
        raise InputError("auto cannot be a member of auto; list its members instead")
    return create(name, **({**factory(name).former_options, **options} if former else options))


def _scored(label: str, members: Mapping[str, Model[Any]]) -> bool:
    """Whether a member's likelihoods count: if it is alone, or leads a blend of claim models."""
    leads = label == next(iter(members)) and all(x.takes == (Claims,) for x in members.values())
    return leads or len(members) == 1


def _member_draws(label: str, draws: Draws) -> Draws:
    prefix = f"{label}::"
    return {name.removeprefix(prefix): x for name, x in draws.items() if name.startswith(prefix)}


def _disagreement(forecasts: Mapping[str, Reserves]) -> list[str]:
    """A warning if two members' 90% intervals do not even overlap."""
    lower = min(forecasts, key=lambda label: forecasts[label].quantile(0.95))
    upper = max(forecasts, key=lambda label: forecasts[label].quantile(0.05))
    if forecasts[lower].quantile(0.95) >= forecasts[upper].quantile(0.05):
        return []
    low, high = (float(f"{forecasts[label].quantile(0.5):.4g}") for label in (lower, upper))
    return [
        f"The members disagree: {lower} gives a median reserve of {low:,.10g} and {upper} gives "
        f"{high:,.10g}, and their 90% intervals do not overlap. Look for a change in settlement "
        "or case reserving; method=mixture widens the range to span both."
    ]
