"""The members of ``auto`` for claims, and the mixture of their forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr

from bayesres.arrays import Draws, Tensor
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block
from bayesres.modelling.declaration import Context
from bayesres.modelling.graph import qualified
from bayesres.models.claims.components.model import ComponentModel
from bayesres.models.claims.runoff.ledger import ClaimReserves
from bayesres.models.registry import create
from bayesres.predictive.pooling import turns

#: Each member with its weight. The first follows the regression on a claim's state and its case
#: estimate. The second simulates a claim's score forward, and does not rely on case reserving.
_MEMBERS: dict[str, tuple[dict[str, Any], float]] = {
    "poisson-process": ({}, 0.6),
    "claim-score": ({"estimates": False}, 0.4),
}


def choose(claims: Claims, options: Mapping[str, Any]) -> dict[str, Any]:
    """The members that take the user's options and suit those claims, as options of ``auto``."""
    errors = {}
    for label, (member, _) in _MEMBERS.items():
        try:
            create(label, **{**member, **options})
        except InputError as error:
            errors[label] = error
    if len(errors) == len(_MEMBERS):
        raise errors["claim-score"]
    reasons = {label: f"Not used: {error}" for label, error in errors.items()}
    months = np.unique(claims.transactions["date"].astype("M8[M]").astype(int) % 12)
    if len(months) <= 4 and not reasons:
        reasons["claim-score"] = "Not used: its rates need payments dated to the month or the day."
    kept = {label: x for label, x in _MEMBERS.items() if label not in reasons}
    total = sum(weight for _, weight in kept.values())
    return {
        "members": {label: {"model": label, **member} for label, (member, _) in kept.items()},
        "weights": {label: weight / total for label, (_, weight) in kept.items()},
        "reasons": reasons,
        "method": "mixture",
    }


def with_distinct_terms(blocks: Sequence[Block]) -> list[Block]:
    """Members' blocks, with a prefix on any dimension that an earlier one labels differently."""
    first: dict[str, list[Any]] = {}

    def renamed(block: Block, prefix: str) -> Block:
        clashes = [x for x, y in block.coords.items() if first.setdefault(x, list(y)) != list(y)]
        if not clashes or not (declare := block.declare):
            return block
        names = {dim: qualified(prefix, dim) for dim in clashes}
        return replace(
            block,
            declare=lambda m, data: declare(cast("Context", _Renaming(m, names)), data),
            coords={**block.coords, **{names[dim]: block.coords[dim] for dim in clashes}},
            factors=[renamed(factor, prefix) for factor in block.factors],
        )

    return [renamed(block, block.prefix) for block in blocks]


@dataclass
class _Renaming:
    context: Context
    names: Mapping[Any, str]

    def prior(self, name: str, dims: Any = (), key: str | None = None) -> Tensor:
        return self.context.prior(name, self.names.get(dims, dims), key)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.context, name)


def mixture(
    members: Sequence[tuple[Any, Draws, float]], claims: Claims, rng: np.random.Generator
) -> ClaimReserves | None:
    """Each simulation comes whole from one member, so reinsurance and counts carry over.

    A member is a model, its draws and its weight. It simulates only its own share of the draws.
    The result is None unless all are component models.
    """
    models, draws, weights = zip(*members, strict=True)
    if not all(isinstance(model, ComponentModel) for model in models):
        return None
    shares, count = np.divide(weights, sum(weights)), len(next(iter(draws[0].values())))
    # A member needs a few simulations to give an sd.
    member = turns(shares * (count * shares >= min(4, count * shares.max())), count)
    taken = [np.flatnonzero(member == number) for number in range(len(members))]
    parts: list[ClaimReserves] = [
        model.forecast(claims, {name: x[own] for name, x in values.items()}, rng)
        for model, values, own in zip(models, draws, taken, strict=True)
        if len(own)
    ]
    shares, order = [len(x) / count for x in taken if len(x)], np.concatenate(taken).argsort()

    def joined(name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        if any(x is None for x in arrays):
            return None
        return xr.concat(arrays, "draw", join="outer", fill_value=0).isel(draw=order)

    open_claims = parts[0].open_claims.copy()
    summaries = [part.open_claims.loc[:, "mean":] for part in parts]
    average: Any = sum(share * x for share, x in zip(shares, summaries, strict=True))
    squares = (x["sd"] ** 2 + (x["mean"] - average["mean"]) ** 2 for x in summaries)
    average["sd"] = np.sqrt(sum(share * x for share, x in zip(shares, squares, strict=True)))
    open_claims.loc[:, "mean":] = average
    return replace(
        parts[0],
        **{name: joined(name) for name in ("payments", "ceded", "counts")},
        open_claims=open_claims,
        tail_index=min(part.tail_index for part in parts),
        warnings=tuple(dict.fromkeys(note for part in parts for note in part.warnings)),
    )
