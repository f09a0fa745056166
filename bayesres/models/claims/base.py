"""What every claim model shares."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.modelling.base import Model
from bayesres.models.claims.data.history import History
from bayesres.models.claims.runoff.ledger import Ledger
from bayesres.options import NonNegative, Positive


@dataclass(frozen=True, kw_only=True)
class ClaimModel(Model[Claims]):
    """A model of single claims.

    Parameters
    ----------
    retention, limit
        A per-claim excess of loss: it pays up to ``limit`` of a claim's total above ``retention``,
        counting what the claim has already paid.
    cap
        The most that one claim pays in all.
    horizon
        Years after the valuation date at which any claim still open is closed.
    """

    takes = (Claims,)

    retention: NonNegative | None = None
    limit: Positive | None = None
    cap: Positive | None = None
    horizon: Annotated[int, Field(ge=1, le=100)] = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit is not None and self.retention is None:
            raise InputError("limit is the width of a layer; give its retention too, or use cap")

    def paths(self, losses: Claims) -> int:
        """Fewer simulations for more open claims, since each takes in every one of them."""
        cells = len(losses.origins) * self.horizon * 12 / losses.period_months
        return int(np.clip(min(2e6 / (losses.is_open.sum() + 1), 1e7 / cells), 1_000, 10_000))

    def ledger(self, history: History, paths: int, split: bool = False) -> Ledger:
        """An empty ledger with this model's cap and excess of loss."""
        return Ledger(history, paths, self.retention, self.limit, self.cap, split)
