"""Each judgement's effect on the reserve, and the plan against the data."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesres.errors import ConvergenceWarning, InputError
from bayesres.inference.fitting import Fit, fit
from bayesres.losses.judgement import Judgement, Plan
from bayesres.losses.triangle import Triangle
from bayesres.modelling.base import Model
from bayesres.models.triangles.bornhuetter_ferguson import BornhuetterFerguson
from bayesres.models.triangles.chain_ladder import ChainLadder
from bayesres.models.triangles.factors import FactorModel
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.monte_carlo import monte_carlo_error
from bayesres.predictive.rates import is_restated
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.ultimates import earned_exposure, earned_statement

#: With more entries than this, those of one option are refitted together.
_MOST_REFITS = 8
#: The data contradict the plan when they differ by this many standard deviations.
_CONFLICT = 2.5
#: An origin matters when it holds this share of the reserve.
_MATERIAL = 0.05


class Step(NamedTuple):
    """One judgement, with the model and the judgement on the triangle once it is made."""

    option: str
    text: str
    reason: str
    model: Model[Any]
    judgement: Judgement


@dataclass(frozen=True, eq=False)
class Effects:
    """The reserve from no judgement to all of it, adding one judgement at a time.

    Every judgement that changes the fit costs a refit, with the same seed and sampler settings.
    """

    fit: Fit
    assumptions: Assumptions
    simulated: Reserves

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for the reserve without judgement, and one for each judgement, in order."""
        rows, before = [], (np.nan, np.nan)
        for option, text, reason, reserves in self._rows():
            now = _centre(reserves)
            # After the fit every step uses the same draws, so its effect has almost no error.
            refitted = option in {step.option for step in self._steps[1:]}
            refitted &= not isinstance(self.fit.model, FactorModel)  # Their means are exact.
            error = np.hypot(before[1], now[1]) if refitted else 0 * before[0]
            rows.append((option, now[0] - before[0], error, now[0], text, reason or None))
            before = now
        columns = ["option", "effect", "mc_error", "reserve", "judgement", "reason"]
        return pd.DataFrame(rows, columns=columns).set_index("option")

    @property
    def sentences(self) -> list[str]:
        """Each judgement that changes the fit, with no refit."""
        return [step.text for step in self._steps[1:]]

    @cached_property
    def plan(self) -> pd.DataFrame | None:
        """Ultimate loss ratios as planned, from the data alone, and from both."""
        losses = self.fit.losses
        if not isinstance(losses, Triangle) or losses.plan is None:
            return None
        mean, sd = losses.plan
        columns = {"plan": mean, "plan_sd": sd}
        exposure = earned_exposure(losses)
        assert exposure is not None
        exposure = np.where(exposure > 0, exposure, np.nan)
        large = losses.large_losses[0].sum(axis=1)
        for name, reserves in (("data_alone", self._unplanned), ("posterior", self.simulated)):
            if reserves is not None:
                summary = reserves.summary().iloc[:-1]
                columns[name] = (summary["paid"] + summary["mean"] - large).to_numpy() / exposure
                columns[f"{name}_sd"] = summary["sd"].to_numpy() / exposure
        return self.simulated.marked(pd.DataFrame(columns, pd.Index(losses.origins, name="origin")))

    @property
    def warnings(self) -> list[str]:
        """Where the data contradict the plan, and judgement that may not do what was meant."""
        losses, found = self.fit.losses, list(self._conflicts())
        if is_restated(self.simulated):
            found.append(
                "Paid, incurred and ultimates count past payments at the latest period's prices, "
                "so they do not agree with the accounts; add the reserve to paid as recorded."
            )
        if not isinstance(losses, Triangle):
            return found
        found += _unreported_large_losses(losses)
        untailed = (
            self.fit.model.name == BornhuetterFerguson.name and not self.simulated.to_ultimate
        )
        if untailed and self.assumptions.tail not in (None, 1):
            found.append(
                f"The plan is taken as the loss ratio at development {losses.ages[-1]}, and the "
                "tail comes on top of it. If the plan includes the tail, give it in a pattern."
            )
        return found

    def _conflicts(self) -> Iterator[str]:
        table = self.plan
        if table is None or (unplanned := self._unplanned) is None:
            return
        if self.fit.model.name == "cape-cod":
            yield (
                "cape-cod estimates the level of the loss ratio, and uses only the plan's ratios "
                "between origins. To use its level too, choose bornhuetter-ferguson."
            )
            return
        sizes = np.abs([unplanned.origin_means(), self.simulated.origin_means()]).max(axis=0)
        matters = (sizes >= _MATERIAL * sizes.sum()) & table["plan"].notna()
        gaps = (table["data_alone"] - table["plan"])[matters]
        spread = np.hypot(table["plan_sd"], table["data_alone_sd"])[matters]
        far = gaps.index[gaps.abs() > _CONFLICT * spread]
        # The origins' estimates share parameters, so their errors are added as if comonotonic.
        joint = np.hypot(
            np.linalg.norm(table["plan_sd"][matters]), table["data_alone_sd"][matters].sum()
        )
        if not len(far) and abs(gaps.sum()) > _CONFLICT * joint:
            far = gaps.index
        if len(far):
            rows = table.loc[far[-4:]].iterrows()
            listed = ", ".join(
                f"{x['data_alone']:.1%} for {k} (plan {x['plan']:.1%})" for k, x in rows
            )
            more = f" and {len(far) - 4} more" if len(far) > 4 else ""
            yield (
                f"The data contradict the plan: alone they give loss ratios of {listed}{more}, "
                f"over {_CONFLICT:g} standard deviations away. Revise the plan, or widen its sd."
            )

    def _rows(self) -> Iterator[tuple[str, str, str, Reserves | None]]:
        for position, step in enumerate(self._steps):
            reserves = self._reserves(position)
            yield step.option, step.text, step.reason, reserves and reserves.whole_periods()
        reserves, assumptions = self.simulated, self.assumptions
        if text := earned_statement(self.fit.losses):
            yield "origin_basis", text, self._reason("origin_basis"), reserves
        sentences = assumptions.sentences()
        for option, reserves in assumptions.steps(self.simulated, self.fit.seed):
            reason = self._reason(option, *["booked"] * (option == "recentre"))
            yield option, sentences[option], reason, reserves
        if not assumptions.recentre and assumptions.booked_reserves(self.fit.losses) is not None:
            text = "Booked reserves are set beside the model's, and do not move it."
            yield "booked", text, self._reason("booked"), reserves
        if "discount" in sentences:
            present = assumptions.present_value(reserves)
            yield "discount", sentences["discount"], self._reason("discount"), present

    def _reason(self, *keys: str) -> str:
        kept = getattr(self.fit.losses, "judgement", Judgement()).reasons
        reasons = kept | self.assumptions.reasons
        return next((reasons[key] for key in keys if key in reasons), "")

    @cached_property
    def _steps(self) -> list[Step]:
        steps = list(self._single_steps())
        if len(steps) <= _MOST_REFITS + 1:
            return steps
        groups = [list(group) for _, group in groupby(steps, lambda step: step.option)]
        return [
            group[-1]._replace(
                text=" ".join(x.text for x in group),
                reason=" ".join(dict.fromkeys(x.reason for x in group if x.reason)),
            )
            for group in groups
        ]

    def _single_steps(self) -> Iterator[Step]:
        final, losses = self.fit.model, self.fit.losses
        whole, made = getattr(losses, "judgement", Judgement()), Judgement()
        model = selected = final
        if isinstance(final, FactorModel):
            if final.name == BornhuetterFerguson.name:  # Without a plan it is the chain ladder.
                selected = ChainLadder(source=final.source, **final.selections)
            assert isinstance(selected, FactorModel)
            model = replace(selected, **{k: getattr(FactorModel, k) for k in final.selections})
        restated = ", but with past inflation removed" * is_restated(self.simulated)
        text = f"{model.name} without judgement{restated}."
        yield Step("none", text, self._reason("past_inflation"), model, made)
        for loss in whole.large_losses:
            made = replace(made, large_losses=(*made.large_losses, loss))
            text = f"Large loss of {loss.amount:,.10g} at {loss.label}: paid, and not developed."
            yield Step("large_loss", text, self._reason(loss.label, "large_loss"), model, made)
        for each in whole.exclusions:
            made = replace(made, exclusions=(*made.exclusions, each))
            text = (
                f"{'Cell' if each.option == 'exclude' else 'Diagonal'} {each.label} is not fitted."
            )
            yield Step(each.option, text, self._reason(each.label, each.option), model, made)
        if isinstance(final, FactorModel) and final.selections:
            listed = ", ".join(f"{name} = {x}" for name, x in final.selections.items())
            text = f"Factors selected with {listed}."
            yield Step("selections", text, self._reason("selections"), selected, made)
        if pattern := whole.pattern:
            made, tail = replace(made, pattern=pattern), 1 / pattern.developed[losses.shape[1] - 1]
            text = f"Prior pattern, with tail factor {tail:.4g}, as {pattern.weight:g} origins."
            yield Step("pattern", text, self._reason("pattern", "pattern_weight"), selected, made)
        if whole.plan != Plan():
            reason = self._reason("plan_loss_ratio", "plan_sd")
            option = "plan_loss_ratio" if whole.has_plan else "plan_sd"
            yield Step(option, _plan_text(losses), reason, final, replace(made, plan=whole.plan))

    @property
    def _unplanned(self) -> Reserves | None:
        return self._reserves(len(self._steps) - 2)

    @cached_property
    def _refits(self) -> dict[int, Reserves | None]:
        return {len(self._steps) - 1: self.simulated}

    def _reserves(self, position: int) -> Reserves | None:
        """The reserves after that step; None if the model cannot be fitted there."""
        if position not in self._refits:
            step, given = self._steps[position], self.fit
            running: dict[str, Any] = {
                "seed": given.seed,
                "cores": given.cores,
                "progress": given.progress,
            }
            losses = replace(given.losses, judgement=step.judgement)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", ConvergenceWarning)
                    refit = fit(losses, step.model, **running, **given.sampling.to_mapping())
                usable = refit.converged or not given.converged
                self._refits[position] = refit.reserves() if usable else None
            except InputError:
                self._refits[position] = None
        return self._refits[position]


def _centre(reserves: Reserves | None) -> tuple[float, float]:
    """The mean, or the median where there is none, with its Monte Carlo error."""
    if reserves is None:
        return np.nan, np.nan
    draws = reserves.total.values
    if reserves.tail_index <= 1:
        return reserves.quantile(0.5), float(monte_carlo_error(draws, np.median))
    return reserves.mean(), float(monte_carlo_error(draws, np.mean))


def _plan_text(triangle: Triangle) -> str:
    def span(values: Any) -> str:
        low, high = (f"{100 * x:.4g}%" for x in (np.nanmin(values), np.nanmax(values)))
        return low if low == high else f"{low} to {high}"

    if triangle.plan is None:
        sds = np.array(triangle.judgement.plan.sds, dtype=float)
        return f"Origins' loss ratios differ with sd {span(sds)}."
    mean, sd = triangle.plan
    planned = np.isfinite(mean)
    some = "" if planned.all() else f", for {planned.sum()} origins"
    return f"Plan loss ratio {span(mean)} with sd {span(sd[planned])}{some}."


def _unreported_large_losses(triangle: Triangle) -> Iterator[str]:
    if triangle.incurred_values is None:
        return
    increments = np.diff(triangle.incurred_values, prepend=0.0)
    for loss in triangle.judgement.large_losses:
        if (rise := increments[loss.row, loss.reported]) < loss.amount / 2:
            origin, first = triangle.origins[loss.row], triangle.ages[0]
            yield (
                f"The large loss of {loss.amount:,.10g} is taken out of incurred at "
                f"{triangle.cell(loss.row, loss.reported)}, where incurred moved by only "
                f"{rise:,.6g}. If it was reserved earlier, give that age too, as in "
                f"{origin}:{first}-{triangle.ages[loss.column]}={loss.amount:.10g}."
            )
