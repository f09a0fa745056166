"""Adding up simulated payments, a batch of claims at a time."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Floats, Ints
from bayesres.models.claims.data.history import History
from bayesres.predictive.reserves import QUANTILES, Reserves

STATUSES = ("reported", "unreported")
SPLIT_STATUSES = ("reported-open", "reported-unpaid", "unreported")
COUNTS = ("unreported claims", "payments on reported claims", "payments on unreported claims")
#: A life is one claim in one simulation. About this many are simulated at a time.
BATCH = 120_000
_MOST_CELLS = 3e8


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ClaimReserves(Reserves):
    """Reserves from a claim model, with what only such a model can tell.

    Attributes
    ----------
    open_claims
        For each open claim its paid to date, and the mean, sd and quantiles of what it has still
        to pay: gross, after any cap on a claim, and before any later adjustment or discounting.
    counts
        Draw x origin x count: unreported claims, and future payments by status.
    """

    open_claims: pd.DataFrame
    counts: xr.DataArray

    def count_summary(self) -> pd.DataFrame:
        """The mean, sd and quantiles of each predicted count, over all origins."""
        totals = self.counts.sum("origin").values.T
        return self.marked(spread(totals, pd.Index(COUNTS, name="count")))

    def case_split(self) -> pd.DataFrame:
        """The mean reserve by origin: case reserves, their development, and unreported claims."""
        claims: Any = self.losses
        case = np.bincount(claims.origin_index, claims.case_reserves(), len(claims.origins))
        means = self.payments.sum("period").mean("draw") * (1 if self.tail_index > 1 else np.nan)
        reserve, unreported = means.sum("status", skipna=False), means.sel(status="unreported")
        columns = {"case": case, "development": reserve - unreported - case}
        columns |= {"unreported": unreported, "reserve": reserve}
        table = pd.DataFrame(columns, pd.Index(claims.origins, name="origin"))
        table.loc["total"] = table.sum(skipna=False)
        return self.marked(table)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The split by case reserves, the predicted counts, and each open claim's reserve."""
        comparable = "case_reserve" in self.open_claims and self.gross is None and not self.discount
        own = {
            **({"case_split": self.case_split()} if comparable else {}),
            "predicted_counts": self.count_summary(),
            "open_claims": self.marked(self.open_claims),
        }
        return {**super().tables(), **own}


#: The columns of :func:`spread` that summarise a parameter.
INTERVAL = ["mean", "sd", "2.5%", "97.5%"]


def spread(draws: Floats, index: pd.Index) -> pd.DataFrame:
    """The mean, sd and quantiles of each row of draws."""
    levels = zip(QUANTILES, np.quantile(draws, QUANTILES, axis=1), strict=True)
    moments = {"mean": draws.mean(axis=1), "sd": draws.std(axis=1, ddof=1)}
    return pd.DataFrame(moments | {f"{100 * level:g}%": row for level, row in levels}, index)


class Flows(NamedTuple):
    """Simulated payments. ``life`` numbers one claim in one simulation."""

    life: Ints
    tick: Ints
    amount: Floats


class Ledger:
    """Draw x origin x period x status totals, with each claim's cap and excess of loss applied.

    With ``split``, reported claims that have paid are kept apart from those that have not.
    """

    def __init__(
        self,
        history: History,
        paths: int,
        retention: float | None,
        limit: float | None,
        cap: float | None,
        split: bool = False,
    ) -> None:
        self._statuses = SPLIT_STATUSES if split else STATUSES
        self._status_of_open = (history.claims.status == "reported-unpaid") * int(split)
        self._claims, self.paths = history.claims, paths
        self._retention, self._limit, self._cap = retention, limit or np.inf, cap
        periods = self._claims.period_of(history.date(np.arange(history.last_tick + 1)))
        self._period_of_tick = np.maximum(periods - 1, 0)
        shape = (paths, len(self._claims.origins), int(periods.max()), len(self._statuses))
        if np.prod(shape, dtype=float) > _MOST_CELLS:
            raise self._claims.error(
                f"{paths:,} simulations of {shape[1]} origins and {shape[2]} periods would fill "
                "the memory; use a coarser grain, a shorter horizon or fewer draws"
            )
        self._gross = np.zeros(shape)
        self._ceded = None if retention is None else np.zeros(shape)
        self._counts = np.zeros((*shape[:2], len(COUNTS)), dtype=np.int64)
        self._open = [spread(np.zeros((0, paths)), pd.Index([], dtype=np.int64))]

    def add_open(self, claims: Ints, flows: Flows) -> None:
        """Add open claims. Lives run over every simulation of the first claim, then the next."""
        draw, claim = np.tile(np.arange(self.paths), len(claims)), claims.repeat(self.paths)
        totals = self._add(
            self._status_of_open[claim],
            draw,
            self._claims.origin_index[claim],
            self._claims.paid[claim],
            flows,
        )
        self._open.append(spread(totals.reshape(len(claims), -1), pd.Index(claims)))

    def add_unreported(self, draw: Ints, origin: Ints, flows: Flows, counted: Any = 1) -> None:
        """Add unreported lives, given each one's draw and origin, and which count as a claim."""
        np.add.at(self._counts[..., 0], (draw, origin), counted)
        self._add(
            np.full(len(draw), len(self._statuses) - 1), draw, origin, np.zeros(len(draw)), flows
        )

    def _add(self, status: Ints, draw: Ints, origin: Ints, paid: Floats, flows: Flows) -> Floats:
        life, tick, amount = flows
        ceded = np.zeros(0)
        if self._retention is not None or self._cap is not None:
            order = np.argsort(life * len(self._period_of_tick) + tick, kind="stable")
            life, tick = life[order], tick[order]
            amount, ceded = self._layered(life, amount[order], paid[life])
        _, origins, periods, statuses = self._gross.shape
        row = draw * origins + origin
        cell = (row[life] * periods + self._period_of_tick[tick]) * statuses + status[life]
        np.add.at(self._gross.reshape(-1), cell, amount)
        if self._ceded is not None:
            np.add.at(self._ceded.reshape(-1), cell, ceded)
        np.add.at(
            self._counts.reshape(-1), (row * len(COUNTS) + 1 + (status == statuses - 1))[life], 1
        )
        return np.bincount(life, amount, len(draw)).astype(float)

    def _layered(self, life: Ints, amount: Floats, paid: Floats) -> tuple[Floats, Floats]:
        """The capped payments and their ceded part, from each claim's running total."""
        after = paid + pd.Series(amount).groupby(life).cumsum().to_numpy()
        before = np.where(np.diff(life, prepend=-1) > 0, paid, np.roll(after, 1))
        # What was paid above the cap before the valuation date is not clawed back.
        totals = np.minimum([before, after], np.maximum(self._cap or np.inf, paid))
        layer = np.clip(totals - (self._retention or 0.0), 0, self._limit)
        return totals[1] - totals[0], layer[1] - layer[0]

    def reserves(self, tail_index: float, **more: Any) -> ClaimReserves:
        """The reserves. ``more`` are further attributes of the class."""
        claims = self._claims
        periods = int(np.flatnonzero(self._gross.any(axis=(0, 1, 3))).max(initial=0)) + 1
        origins = {"origin": list(claims.origins)}
        coords = origins | {"period": np.arange(1, periods + 1), "status": list(self._statuses)}

        def labelled(values: Floats, name: str) -> xr.DataArray:
            kept = np.ascontiguousarray(values[:, :, :periods])
            return xr.DataArray(kept, coords, ("draw", *coords), name)

        tail_index = np.inf if self._cap is not None else tail_index
        outstanding = pd.concat(self._open)
        for column, order in (("mean", 1), ("sd", 2)):
            outstanding[column] = outstanding[column] if tail_index > order else np.nan
        shown = ["origin", "status", "paid"] + ["case_reserve"] * bool(claims.estimates)
        known = claims.table[shown].iloc[outstanding.index]
        return ClaimReserves(
            payments=labelled(self._gross, "payments"),
            ceded=None if self._ceded is None else labelled(self._ceded, "ceded"),
            ceded_limit=None if self._ceded is None else self._limit,
            losses=claims,
            period_months=claims.period_months,
            tail_index=tail_index,
            open_claims=pd.concat([known, outstanding.set_axis(known.index)], axis=1),
            counts=xr.DataArray(
                self._counts, origins | {"count": list(COUNTS)}, ("draw", "origin", "count")
            ),
            **more,
        )
