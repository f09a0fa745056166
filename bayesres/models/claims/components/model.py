"""Claim models made of a duration, a frequency and a severity component."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Draws
from bayesres.losses.claims import Claims
from bayesres.modelling.blocks import Block
from bayesres.models.claims.components.assembly import Assembly
from bayesres.models.claims.components.cautions import cautions
from bayesres.models.claims.components.checks import check_tables
from bayesres.models.claims.components.options import INTERVALS, ComponentOptions
from bayesres.models.claims.components.runoff import ComponentRunOff
from bayesres.models.claims.components.severity import Splice
from bayesres.models.claims.data.history import History
from bayesres.models.claims.data.training import training_sets
from bayesres.models.claims.runoff.ledger import INTERVAL, ClaimReserves, spread


@dataclass(frozen=True, kw_only=True)
class ComponentModel(ComponentOptions):
    """The declaration, the forecast and the tables that the component models share."""

    def blocks(self, losses: Claims) -> Sequence[Block]:
        """One block for each observed variable, and one for the counts of claims."""
        parts = self.assembly(losses)
        fits = [x.fit for x in (*parts.indices, parts.outstanding) if x]
        return [x.block for x in (*parts.components, parts.arrivals.occurrence, *fits)]

    def run_off(self, parts: Assembly, draws: Draws) -> ComponentRunOff:
        """The simulator of open and unreported claims."""
        return ComponentRunOff(parts.arrivals, parts.closure, parts.streams, draws)

    def forecast(self, losses: Claims, draws: Draws, rng: np.random.Generator) -> ClaimReserves:
        """Simulate every open and unreported claim to its closure."""
        parts = self.assembly(losses)
        run_off = self.run_off(parts, draws)
        run_off.adjust(parts, rng)
        run_off.run(ledger := self.ledger(parts.history, run_off.simulations), rng)
        tail_index = min(x.tail_index(draws) for stream in parts.streams for x in stream.severities)
        return ledger.reserves(tail_index, warnings=tuple(cautions(parts, run_off)))

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """Unreported claims by origin, covariate effects, splice thresholds, and the checks."""
        parts = self.assembly(losses)
        expected = parts.arrivals.by_origin(parts.arrivals.expected_unreported(draws))
        counts = np.random.default_rng(0).poisson(expected).T
        origins = pd.Index([*losses.origins, "total"], name="origin")
        found = {"unreported_claims": spread(np.vstack([counts, counts.sum(axis=0)]), origins)}
        fitted: list[Any] = [*parts.regressions, *filter(None, [parts.outstanding])]
        effects = pd.concat({x.name: x.effects(draws) for x in fitted}, axis=1)
        if effects.size:
            terms = effects.columns.set_names(["regression", "term"])
            found["effects"] = spread(effects.to_numpy().T, terms)[INTERVAL]
        if parts.indices:
            indices = pd.concat({x.name: x.by_year(draws) for x in parts.indices}, axis=1)
            years = indices.columns.set_names(["index", "year"])
            found["indices"] = spread(indices.to_numpy().T, years)[INTERVAL]
        splices = {
            part.name: (part.threshold, part.regressions[0].observed["value"].mean())
            for part in parts.components
            if isinstance(part, Splice)
        }
        if splices:
            table = pd.DataFrame.from_dict(splices, "index", columns=["threshold", "share_above"])
            found["thresholds"] = table.rename_axis("component")
        return found | check_tables([x.observations for x in parts.components], draws)

    def training_sets(self, claims: Claims) -> dict[str, pd.DataFrame]:
        """The claims as the thesis lays them out: ``duration``, ``frequency`` and ``severity``."""
        return training_sets(self._history(claims), self.by_type)

    def assembly(self, claims: Claims) -> Assembly:
        """The components on these claims."""
        return _assembled(self, claims)

    def _history(self, claims: Claims) -> History:
        history = History(claims, self.intervals or INTERVALS, self.horizon)
        if self.intervals:
            return history
        scale = 2.0 ** np.trunc(np.log2(history.mean_time_open / history.per_year))
        return replace(history, grid=tuple(float(np.clip(scale, 1 / 8, 4) * x) for x in INTERVALS))


# Fitting, forecasting and scoring all need the components, and cross-validation takes time.
@lru_cache(maxsize=2)
def _assembled(model: ComponentModel, claims: Claims) -> Assembly:
    return Assembly(model, model._history(claims))
