"""Adding up simulated claims by claim, coverage, origin and future period."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Draws, Floats, Ints
from bayesres.models.claims.accidents import NewClaims
from bayesres.models.claims.cautions import file_cautions, unseen_cautions
from bayesres.models.claims.ledger import STATUSES, ClaimReserves, Flows, spread
from bayesres.models.claims.multi_coverage.parts import Parts
from bayesres.models.claims.multi_coverage.prediction import Futures, Predictor


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CoverageReserves(ClaimReserves):
    """Claim-level reserves that are also split by coverage.

    Both attributes are gross, after any cap on a claim, and before any later adjustment.

    Attributes
    ----------
    coverages
        Draw x origin x coverage x status.
    open_coverages
        For each open coverage its paid to date, and the spread of what it has still to pay.
    """

    coverages: xr.DataArray
    open_coverages: pd.DataFrame

    def coverage_summary(self) -> pd.DataFrame:
        """The mean, sd and quantiles of each coverage's reserve, and of their total."""
        draws = self.coverages.sum(["origin", "status"]).values.T
        names = pd.Index([*self.coverages["coverage"].values, "total"], name="coverage")
        table = spread(np.vstack([draws, draws.sum(axis=0)]), names)
        return self.marked(_existing(table, self.coverages.attrs["tail_index"]))

    def count_summary(self) -> pd.DataFrame:
        """The number of unreported claims. This model does not forecast single payments."""
        totals = self.counts.sum("origin")
        return self.marked(spread(totals.values.T, totals.get_index("count")))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The reserve by coverage and by open coverage as well, if there are several kinds."""
        own = {"by_coverage": self.coverage_summary(), "open_coverages": self.open_coverages}
        return (own if self.coverages.shape[2] > 1 else {}) | dict(super().tables())


def _existing(table: pd.DataFrame, tail_index: float) -> pd.DataFrame:
    missing = {name: np.nan for order, name in enumerate(("mean", "sd"), 1) if tail_index <= order}
    return table.assign(**missing)


class Forecast:
    """One future for each draw."""

    def __init__(self, parts: Parts, draws: Draws, rng: np.random.Generator) -> None:
        self._parts, self._book, self._predictor = parts, parts.book, Predictor(parts, draws, rng)
        paths, origins = self._predictor.paths, len(self._book.history.claims.origins)
        self._ledger = parts.model.ledger(self._book.whole, paths)
        self._coverages = np.zeros((paths, origins, len(self._book.names), len(STATUSES)))
        self._open = [spread(np.zeros((0, paths)), pd.Index([], dtype=np.int64))]
        for claims, futures in self._predictor.open_claims():
            self._add_open(claims, futures)
        for new in parts.reports.unreported(draws, rng, at_report=True):
            self._add_unreported(new)

    def _flows(self, futures: Futures, age: Ints, report: Ints) -> Flows:
        found = []
        for payout, amounts in zip(self._parts.payouts, futures.outstanding.T, strict=True):
            life = np.flatnonzero(amounts)
            ages = payout.instalments(age[life], futures.life[life], self._predictor.rng)
            found += [(life, report[life] + x, amounts[life] / len(ages)) for x in ages]
        return Flows(*map(np.concatenate, zip(*found, strict=True)))

    def _capped(self, outstanding: Floats, paid: Floats | float) -> Floats:
        """The cap is on the whole claim, and each coverage bears it in proportion."""
        if self._parts.model.cap is None:
            return outstanding
        room, total = np.maximum(self._parts.model.cap - paid, 0), outstanding.sum(axis=1)
        scale = np.divide(room, total, out=np.ones(len(total)), where=total > room)
        return np.asarray(outstanding * scale[:, None])

    def _add_open(self, claims: Ints, futures: Futures) -> None:
        book, whole, paths = self._book, self._book.whole, self._predictor.paths
        claim, draw = claims.repeat(paths), np.tile(np.arange(paths), len(claims))
        self._ledger.add_open(claims, self._flows(futures, whole.age[claim], whole.report[claim]))
        amounts = self._capped(futures.outstanding, whole.claims.paid[claim])
        np.add.at(self._coverages[..., 0], (draw, whole.claims.origin_index[claim]), amounts)
        record = book.record[claims]
        shown = (record >= 0) & book.history.claims.is_open[record]
        by_record = amounts.reshape(len(claims), paths, -1).swapaxes(1, 2)[shown]
        self._open.append(spread(by_record, pd.Index(record[shown])))

    def _add_unreported(self, new: NewClaims) -> None:
        predictor, rng, count = self._predictor, self._predictor.rng, len(new.draw)
        root = np.linalg.cholesky(predictor.correlation)[new.draw]
        scores = np.einsum("nij,nj->in", root, rng.standard_normal(root.shape[:2]))
        lead, age = new.rows.take(new.claim.searchsorted(np.arange(count))), np.full(count, -1)
        years = predictor.located(0, new.draw, lead).inverse(scores[0])
        futures = Futures(
            predictor.life(years, age, lead.report), np.zeros((count, len(scores) - 1))
        )
        for kind, payout in enumerate(self._parts.payouts):
            own = self._book.kind[new.record] == kind
            claim, rows = new.claim[own], new.rows.take(own)
            amounts = predictor.located(kind + 1, new.draw[claim], rows).inverse(
                scores[kind + 1, claim]
            )
            columns = payout.columns(0 * claim, futures.life[claim], amounts)
            steps = payout.located(predictor.draws, new.draw[claim], rows)
            amounts[steps.draw_nil(slice(None), columns, rng)] = 0
            futures.outstanding[claim, kind] = amounts * self._parts.margins[kind + 1].unit
        self._ledger.add_unreported(new.draw, new.origin, self._flows(futures, age, lead.report))
        capped = self._capped(futures.outstanding, 0.0)
        np.add.at(self._coverages[..., 1], (new.draw, new.origin), capped)

    def reserves(self) -> CoverageReserves:
        """The reserves, with their warnings."""
        claims = self._book.history.claims
        found = self._ledger.reserves(self._predictor.tail_index, warnings=tuple(self._cautions()))
        whole = self._book.whole.claims
        in_order = found.open_claims.loc[whole.labels[whole.is_open]]
        found = replace(found, losses=claims, open_claims=in_order, counts=found.counts[..., :1])
        outstanding = _existing(pd.concat(self._open).sort_index(), found.tail_index)
        known = claims.table[["origin", "status", "paid"]].iloc[outstanding.index]
        labels = {"origin": claims.origins, "coverage": self._book.names, "status": STATUSES}
        coords = {name: list(x) for name, x in labels.items()}
        return CoverageReserves(
            **vars(found),
            coverages=xr.DataArray(
                self._coverages, coords, ("draw", *coords), attrs={"tail_index": found.tail_index}
            ),
            open_coverages=pd.concat([known, outstanding.set_axis(known.index)], axis=1),
        )

    def _cautions(self) -> Iterator[str]:
        parts, book, claims = self._parts, self._book, self._book.history.claims
        yield from file_cautions(parts.model, book.whole.claims)
        paying = book.kind[claims.is_open & (book.paid > 0)]
        if parts.model.paid == "lower-bound" and len(paying):
            yield (
                "Paid to date is taken as a bare lower bound, which overstates the reserve when "
                "larger claims have paid more; leave out paid=lower-bound to allow for that."
            )
        for kind in np.unique(paying) if parts.model.paid == "share" else ():
            if "share" not in parts.payouts[kind].steps:
                yield (
                    f"Too few closed claims paid {book.names[kind]} in parts to tell what share an "
                    "open claim has paid, so a share that is less than all is taken to be uniform."
                )
        if parts.model.paid == "share" and self._predictor.tail_index <= 2:
            yield (
                "The ultimates' heavy tail is extrapolated from closed claims, which are the quick "
                "ones; compare the reserve under severity_family=gamma before relying on it."
            )
        if self._predictor.far:
            yield (
                f"{self._predictor.far} open claims have paid more, or lasted longer, than one "
                "in three million should, so the tail is too light; try another family, such "
                "as severity_family=gb2, or more covariates."
            )
        if self._predictor.clipped:
            yield (
                f"{self._predictor.clipped} open claims have paid so unlike the closed ones that "
                "their draws are approximate."
            )
        if below := int((claims.paid < -1e-9 * book.paid.max()).sum()):
            yield f"{below} coverages refunded more than they paid, and count as unpaid."
        for margin in parts.margins:
            for role, design in margin.designs.items():
                unseen = np.array(design.labels)[~margin.columns[role].any(axis=0)]
                yield from unseen_cautions(margin.name, unseen.tolist())
