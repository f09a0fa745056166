"""The run-off of whole claims, added up by claim, coverage, origin and future period."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesres.arrays import Draws, Floats, Ints
from bayesres.distributions.normal_scores import at_normal_score
from bayesres.models.claims.components.accidents import Groups
from bayesres.models.claims.components.cautions import file_cautions
from bayesres.models.claims.multi_coverage.assembly import CoverageAssembly
from bayesres.models.claims.multi_coverage.prediction import PILOT, OpenClaims, Outcomes, Predictor
from bayesres.models.claims.runoff.driver import RunOff, Unreported
from bayesres.models.claims.runoff.ledger import (
    BATCH,
    STATUSES,
    ClaimReserves,
    Flows,
    Ledger,
    spread,
)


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


class CoverageRunOff(RunOff):
    """Whole claims, whose amounts are also added up by coverage."""

    def __init__(self, parts: CoverageAssembly, draws: Draws) -> None:
        self._parts, self._book, self.predictor = parts, parts.book, Predictor(parts, draws)
        super().__init__(parts.book.whole, self.predictor.simulations)
        shape = (len(self.history.claims.origins), len(self._book.names), len(STATUSES))
        self._coverages = np.zeros((self.simulations, *shape))
        self._open = [spread(np.zeros((0, self.simulations)), pd.Index([], dtype=np.int64))]

    def open_batches(self) -> Sequence[Ints]:
        """The claims of a batch are alike in which coverages they have, open and paid."""
        book, claims = self._book, np.flatnonzero(self.history.claims.is_open)
        record = book.record[claims]
        states = 1 + 2 * book.history.claims.is_open[record] + (book.paid[record] > 0)
        alike = Groups.by(states * (record >= 0))
        step = max(BATCH // max(self.simulations, PILOT), 1)
        groups = [claims[alike.of == group] for group in range(len(alike))]
        return [x[first : first + step] for x in groups for first in range(0, len(x), step)]

    def develop_open(self, claims: Ints, rng: np.random.Generator) -> tuple[Outcomes, Flows]:
        batch, claim = OpenClaims(self.predictor, claims, rng), claims.repeat(self.simulations)
        outcomes = batch.draw()
        self.count(far=batch.far, clipped=batch.clipped)
        return outcomes, self._flows(
            outcomes, self.history.age[claim], self.history.report[claim], rng
        )

    def _flows(
        self, outcomes: Outcomes, age: Ints, report: Ints, rng: np.random.Generator
    ) -> Flows:
        found = []
        for payout, amounts in zip(self._parts.payouts, outcomes.outstanding.T, strict=True):
            life = np.flatnonzero(amounts)
            ages = payout.instalments(age[life], outcomes.life[life], rng)
            found += [(life, report[life] + x, amounts[life] / len(ages)) for x in ages]
        return Flows(*map(np.concatenate, zip(*found, strict=True)))

    def _capped(self, outstanding: Floats, paid: Floats | float) -> Floats:
        """The cap is on the whole claim, and each coverage bears it in proportion."""
        if self._parts.model.cap is None:
            return outstanding
        room, total = np.maximum(self._parts.model.cap - paid, 0), outstanding.sum(axis=1)
        scale = np.divide(room, total, out=np.ones(len(total)), where=total > room)
        return np.asarray(outstanding * scale[:, None])

    def post_open(self, ledger: Ledger, claims: Ints, result: tuple[Outcomes, Flows]) -> None:
        book, whole, paths = self._book, self._book.whole, self.simulations
        claim, draw = claims.repeat(paths), np.tile(np.arange(paths), len(claims))
        ledger.add_open(claims, result[1])
        amounts = self._capped(result[0].outstanding, whole.claims.paid[claim])
        np.add.at(self._coverages[..., 0], (draw, whole.claims.origin_index[claim]), amounts)
        record = book.record[claims]
        shown = (record >= 0) & book.history.claims.is_open[record]
        by_record = amounts.reshape(len(claims), paths, -1).swapaxes(1, 2)[shown]
        self._open.append(spread(by_record, pd.Index(record[shown])))

    def expected_unreported(self) -> Floats:
        return self._parts.arrivals.expected_unreported(self.predictor.draws)

    def develop_unreported(
        self, draw: Ints, span: Ints, rng: np.random.Generator
    ) -> tuple[Outcomes, Unreported]:
        predictor, count = self.predictor, len(draw)
        new = self._parts.arrivals.new_coverages(draw, span, predictor.draws, rng, at_report=True)
        root = np.linalg.cholesky(predictor.correlation)[draw]
        scores = np.einsum("nij,nj->in", root, rng.standard_normal(root.shape[:2]))
        lead, age = new.rows.take(new.claim.searchsorted(np.arange(count))), np.full(count, -1)
        years = at_normal_score(predictor.law(0, draw, lead), scores[0])
        outcomes = Outcomes(
            predictor.life(years, age, lead.report), np.zeros((count, len(scores) - 1))
        )
        for kind, payout in enumerate(self._parts.payouts):
            own = self._book.kind[new.record] == kind
            claim, rows = new.claim[own], new.rows.take(own)
            amounts = at_normal_score(
                predictor.law(kind + 1, draw[claim], rows), scores[kind + 1, claim]
            )
            columns = payout.columns(0 * claim, outcomes.life[claim], amounts)
            steps = payout.located(predictor.draws, draw[claim], rows)
            amounts[steps.draw_nil(slice(None), columns, rng)] = 0
            outcomes.outstanding[claim, kind] = amounts * self._parts.units[kind]
        return outcomes, Unreported(draw, new.origin, self._flows(outcomes, age, lead.report, rng))

    def post_unreported(self, ledger: Ledger, result: tuple[Outcomes, Unreported]) -> None:
        outcomes, new = result
        ledger.add_unreported(*new)
        np.add.at(
            self._coverages[..., 1], (new.draw, new.origin), self._capped(outcomes.outstanding, 0.0)
        )

    def reserves(self, rng: np.random.Generator) -> CoverageReserves:
        """Run the simulation, and return the reserves with their warnings."""
        claims = self._book.history.claims
        self.run(ledger := self._parts.model.ledger(self.history, self.simulations), rng)
        found = ledger.reserves(self.predictor.tail_index, warnings=tuple(self._cautions()))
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
        if parts.model.paid == "share" and self.predictor.tail_index <= 2:
            yield (
                "The ultimates' heavy tail is extrapolated from closed claims, which settled "
                "early; compare the reserve under severity_family=gamma before relying on it."
            )
        if far := self.totals["far"]:
            yield (
                f"{far} open claims have paid more, or lasted longer, than one "
                "in three million should, so the tail is too light; try another family, such "
                "as severity_family=gb2, or more covariates."
            )
        if clipped := self.totals["clipped"]:
            yield (
                f"{clipped} open claims have paid so unlike the closed ones that "
                "their draws are approximate."
            )
        if below := int((claims.paid < -1e-9 * book.paid.max()).sum()):
            yield f"{below} coverages refunded more than they paid, and count as unpaid."
        for margin in parts.margins:
            for predictor in margin.predictors:
                yield from predictor.unseen_warnings(margin.label)
