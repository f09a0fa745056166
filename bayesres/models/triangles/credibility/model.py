"""The credibility model: paid and incurred amounts that meet at one ultimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from bayesres.arrays import Draws
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model, Trial
from bayesres.modelling.blocks import Block, Likelihood
from bayesres.modelling.posterior import FastSampler
from bayesres.modelling.priors import Prior, Priors
from bayesres.models.triangles.credibility import released
from bayesres.models.triangles.credibility.effects import EMERGENCE, Effects
from bayesres.models.triangles.credibility.equations import Equations
from bayesres.models.triangles.credibility.learned import SOURCES, read, select
from bayesres.models.triangles.credibility.panel import Panel, Source
from bayesres.options import NonNegative, Probability
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.track_record import TrackRecord

_YEARS_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class Credibility(Model[Triangle]):
    """A hierarchical model of paid, incurred and exposure, to ultimate, with learned priors.

    For origin i and age j in calendar period t, with the opening case reserve O::

        log emergence  = log exposure[i] + level[i] + pattern[j] + inflation[t] + drift[i, j]
        E[paid]        = payout * (O + emergence)
        E[incurred]    = emergence + (payout - release) * O + pass_through * (paid - E[paid])

    for the increments of paid and of incurred. With one triangle, the mean of its increment is the
    emergence. An increment is zero, or else a skewed hyperbolic secant variable of either sign.
    The level is a random walk, so an origin's ultimate is a credibility blend of its own losses and
    its neighbours' loss ratios. The forecast runs off the case reserves and includes the tail.

    Parameters
    ----------
    source
        ``"paid"`` ignores incurred, and ``"incurred"`` models both. By default, whatever is given.
    business
        A line of business whose learned priors to use, such as ``wkcomp``.
    learned
        A file of priors from ``bayesres learn``.
    decay
        The prior centre of the yearly ratio of one age's emergence to the last, before it slows.
    systemic
        The yearly sd of future calendar shocks that move all origins and ages together, for a
        triangle of usual volatility with ten years of history.
    correlation
        Scales the variance of the changes in inflation, which all ages share; 0.3 leaves it as is.
    revision
        1 marks a fit saved under the earlier, two-moment model. It gives its own reserves.
    """

    name: ClassVar[str] = "credibility"
    uses: ClassVar[tuple[str, ...]] = ("plan_loss_ratio", "pattern")
    former_options: ClassVar[Mapping[str, Any]] = released.OPTIONS

    source: Source | None = None
    decay: Probability | None = None
    systemic: NonNegative | None = None
    correlation: Annotated[float, Field(ge=0, le=1)] | None = None
    business: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    learned: Annotated[dict[str, dict[str, str]], BeforeValidator(read)] = field(
        default_factory=dict
    )
    revision: Literal[1, 2] = 2

    def default_priors(self) -> Mapping[str, Prior | str]:
        """The learned priors of the source, or of every source until the losses decide it."""
        if self.revision == 1:
            return released.PRIORS
        found: dict[str, Prior] = {}
        for source in [self.source] if self.source else reversed(SOURCES):
            found |= Priors(select(self.learned, self.business, source))
        return released.adjusted(found, self.decay, self.systemic, self.correlation, self.priors)

    def resolve(self, losses: Triangle, trial: Trial | None = None) -> Self:
        """This model with its source chosen. A new fit is always of the present revision."""
        if trial and self.revision == 1:
            return replace(self, revision=2)
        if losses.measure == "incurred":
            return replace(self, source="incurred-only")
        usable = losses.incurred_values is not None and not _unusable_incurred(losses)
        return self if self.source else replace(self, source="incurred" if usable else "paid")

    def equations(self, losses: Triangle) -> Equations:
        """The model's equations on a triangle."""
        if self.revision == 1:
            raise InputError("this fit is of an earlier model that has no density; fit it again")
        source = self.resolve(losses).source
        assert source is not None
        if source == "incurred-only" and losses.measure != "incurred":
            raise losses.error("holds paid amounts; leave out source=incurred-only")
        return Equations(Effects(Panel.of(losses, source)))

    def blocks(self, losses: Triangle) -> Sequence[Block]:
        """One block, sampled by compiled HMC unless a prior is neither normal nor Student-t."""
        equations, priors = self.equations(losses), self.resolve(losses).prior

        def sampler(_: Any) -> FastSampler:
            from bayesres.models.triangles.credibility.sampler import Sampler

            return Sampler(equations, priors)

        cells = [losses.cell(*cell) for cell in np.argwhere(equations.effects.panel.seen)]
        compiled = all(priors[name].law in ("normal", "student-t") for name in equations.lengths)
        block = Block(
            name="development",
            declare=equations.declare,
            data=equations.data(in_money=True),
            priors=priors,
            coords=equations.coords,
            labels=dict.fromkeys(equations.observed.values(), cells),
            fast_sampler=sampler if compiled else None,
            target_accept=0.9,
        )
        return [block.sampled_on(equations.data(in_money=False))]

    def likelihoods(self, losses: Triangle) -> Sequence[Likelihood]:
        """Criteria count the paid increments, as for the regressions, each given the past."""
        parts = () if self.revision == 1 else super().likelihoods(losses)
        return [replace(part, in_criteria=not position) for position, part in enumerate(parts)]

    def forecast(self, losses: Triangle, draws: Draws, rng: np.random.Generator) -> Reserves:
        """Develop every origin through the tail, with new effects for the periods not yet seen."""
        if self.revision == 1:
            options = self.source == "incurred", self.systemic or 0.0, self.correlation or 0.0
            return released.forecast(losses, draws, rng, *options)
        equations = self.equations(losses)
        panel, ages = equations.effects.panel, losses.shape[1]
        innovations = equations.innovations(draws, self.resolve(losses).prior, rng)
        paid, expected, case = equations.simulate(innovations, rng)
        whole = panel.triangle.extended(len(paid) - ages)
        rows, columns = np.nonzero(whole.future)
        incurred, notes = None, panel.notes
        if panel.joint:
            case += paid.cumsum(axis=0)
            to_date = np.nan_to_num(panel.triangle.paid_to_date)[rows]
            incurred = panel.unit * case[columns, rows].T + to_date
        elif reason := _unusable_incurred(losses):
            notes += (reason,)
        paid = paid[columns, rows].T
        paid *= panel.unit
        return Reserves.from_cells(
            whole,
            paid,
            incurred=incurred,
            expected=panel.unit * expected.sum(axis=0).T,
            expected_tail=panel.unit * expected[1].T,
            warnings=notes,
        )

    def track_record(self) -> TrackRecord | None:
        """That of the present revision alone."""
        return None if self.revision == 1 else super().track_record()

    def paths(self, losses: Triangle) -> int:
        """Fewer than other triangle models, since each runs through the tail."""
        if self.revision == 1:
            return super().paths(losses)
        return int(np.clip(5e6 // self.equations(losses).effects.calendar.size, 2_000, 10_000))

    def tables(self, losses: Triangle, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The yearly inflation of the latest and the next years, above the triangle's average."""
        if self.revision == 1:
            return {}
        equations, rng = self.equations(losses), np.random.default_rng(0)
        effects = equations.by_group(equations.innovations(draws, self.resolve(losses).prior, rng))
        years = equations.effects.years
        ends = np.flatnonzero(years % 1 == 0)
        rates = np.diff(effects[equations.groups.index((EMERGENCE, "calendar", "all"))][ends], 1, 0)
        ahead = years[ends[1:]].astype(int)
        rates -= rates[ahead <= 0].mean(axis=0) if ahead[0] <= 0 else 0.0
        shown = (ahead > -_YEARS_SHOWN) & (ahead <= _YEARS_SHOWN)
        columns = np.quantile(np.expm1(rates[shown]), [0.5, 0.05, 0.95], axis=1).T
        date = losses.valuation_date
        labels = [f"{date.year + x}" if date else f"{x:+}" for x in ahead[shown]]
        table = pd.DataFrame(columns, pd.Index(labels, name="year"), ["median", "5%", "95%"])
        table.insert(0, "basis", np.where(ahead[shown] > 0, "forecast", "fitted"))
        return {"inflation above the past average": table}


def _unusable_incurred(triangle: Triangle) -> str | None:
    """Why the incurred amounts that were given cannot be modelled, if they cannot."""
    if triangle.incurred_values is None:
        return None
    case = triangle.incurred_values - triangle.cumulative_values
    paid = np.isfinite(triangle.incremental_values[:, 1:])
    both = paid & np.isfinite(np.diff(case))
    if not both.any() or 2 * both.sum() < paid.sum():
        return "Incurred is known in too few cells to be modelled, and is not used."
    if (case < 0).sum() > (case >= 0).sum():
        return "Incurred is below paid in most cells, so it is not used; check what it holds."
    return None
