"""One line's reserve, reconciled from one valuation to the next."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats
from bayesres.errors import InputError
from bayesres.inference.fitting import fit
from bayesres.losses.judgement import Judgement
from bayesres.losses.triangle import Triangle
from bayesres.predictive.monte_carlo import monte_carlo_error
from bayesres.predictive.one_year import development_within
from bayesres.predictive.rates import is_restated
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.scoring import percentile
from bayesres.valuation.history import History, as_recorded, as_triangle
from bayesres.valuation.results import Results
from bayesres.valuation.revaluing import CAUSES, Revaluer

#: The terms of the reconciliation. ``actual_paid`` is subtracted, and the others before
#: ``closing`` are added.
TERMS = (
    "opening",
    "actual_paid",
    "unwind",
    "development",
    "assumptions",
    "new_origins",
    "closing",
)
#: The columns that add up to a term.
PARTS = {
    "unwind": ("interest", "expenses_released"),
    "development": ("experience", "restated_history", "change_of_scope"),
    "assumptions": CAUSES,
}
_LISTED = 4


class Forecast(NamedTuple):
    """An amount that came about, and the old valuation's draws of it."""

    actual: float
    draws: Floats

    @property
    def percentile(self) -> float:
        """Where the actual amount lies among the draws; NaN if they do not vary."""
        varies = np.ptp(self.draws) > 1e-9 * np.abs(self.draws).max()
        return percentile(self.draws, self.actual) if varies else np.nan


@dataclass(frozen=True, eq=False)
class LineMovement:
    """A line's movement by origin, gross of reinsurance.

    Attributes
    ----------
    table
        The terms, their parts, and actual against expected, with a total row.
    forecasts
        The totals of ``paid``, ``incurred`` and ``development``, where they were forecast.
    stages
        The new data's reserves on the old basis, and after each cause of change.
    """

    old: Results
    new: Results
    history: History
    table: pd.DataFrame
    forecasts: dict[str, Forecast]
    stages: dict[str, Reserves]
    notes: list[str]
    warnings: list[str]


def line_movement(old: Results, new: Results) -> LineMovement:
    """Reconcile two valuations of one line."""
    recorded = [as_recorded(x.fit.losses, x.assumptions.past_inflation) for x in (old, new)]
    history = History.of(*map(as_triangle, recorded))
    for when, results in (("old", old), ("new", new)):
        results.reserves.require_moment(1, f"a movement's {when} valuation")
    # What was expected is the model's own forecast, whatever was booked.
    nominal, present = old.undiscounted, old.reserves
    if old.assumptions.recentre:
        nominal = old.assumptions.after_fit().extend(old.fit.reserves(), old.fit.seed)
        present = old.assumptions.present_value(nominal)
    revaluer = Revaluer(old, new, history)
    stages = revaluer.stages()
    notes: list[str] = []
    prior = ~history.running
    scored = prior & history.observed

    paid = np.nan_to_num(history.change("paid"))
    elapsed = _elapsed(nominal, history.months)
    interest, released = _interest(nominal, present, history.months), -nominal.expenses * paid
    opening, modelled = old.reserves.origin_means(), present.origin_means()
    means = [history.matched(stage.origin_means()) for stage in stages.values()]
    change = means[0] - (modelled - paid + interest + released)
    causes = np.diff(means, axis=0)
    causes[0] += modelled - opening

    restated = np.zeros(len(paid))
    if not history.restatements().empty and (again := revaluer.restated_opening()):
        restated = (again.origin_means() - modelled) * scored
    beyond_paid, beyond = _after_last_age(old, history, stages["development"])
    scope = np.where(scored, beyond, change * prior)
    experience = np.where(scored, change - restated - scope, 0.0)

    whole = nominal.whole_periods()
    paid_draws = whole.cells @ elapsed / (1 + nominal.expenses)
    incurred_draws = _incurred_draws(whole, history, notes)
    incurred = history.change("incurred")
    columns = {
        "opening": opening,
        "actual_paid": paid,
        "unwind": interest + released,
        "development": change * prior,
        "assumptions": causes.sum(axis=0),
        "new_origins": change * ~prior,
        "closing": means[-1],
        "interest": interest,
        "expenses_released": released,
        "experience": experience,
        "restated_history": restated,
        "change_of_scope": scope,
        **dict(zip(CAUSES, causes, strict=True)),
        "expected_paid": paid_draws.mean(axis=0),
        "actual_incurred": incurred,
        "expected_incurred": incurred_draws.mean(axis=0),
    }
    table = _with_new_origins(pd.DataFrame(columns, list(history.old.origins)), history, new)

    cases: dict[str, tuple[Floats, Floats, Flags]] = {}
    periods, part = divmod(history.months, nominal.period_months)
    if periods and not part:
        covered = paid if _has_tail(old) else paid - beyond_paid
        cases["paid"] = covered, paid_draws, history.observed
        known = history.observed & np.isfinite(incurred + columns["expected_incurred"])
        cases["incurred"] = incurred, incurred_draws, known
        try:
            # The draws are present values at the old date, and development is at the new.
            growth = present.discount.factors(history.months / 12) if present.discount else 1.0
            cases["development"] = experience, development_within(present, periods) / growth, scored
        except InputError as error:
            notes.append(f"Development has no percentile: {error}.")
    elif part:
        notes.append(
            f"The old valuation forecast periods of {nominal.period_months} months, so the amounts "
            "expected are pro rata, which understates early payments, and have no percentiles."
        )
    forecasts = _add_percentiles(table, history, cases)
    warnings = [*_data_warnings(history, table, old), *revaluer.warnings]
    notes += [
        f"Origin {origin} was still earning exposure, so its change is under new origins."
        for origin in np.array(history.old.origins)[history.running]
    ]
    if revaluer.refits and present.exact is None:
        mc_error = np.sqrt(2) * monte_carlo_error(present.total.values, np.mean)
        notes.append(
            "Experience, restated history and changes of model are differences between fits, each "
            f"with a simulation error of about {float(f'{mc_error:.2g}'):,.10g}."
        )
    if history.old.measure == "incurred":
        notes.append("The data are incurred alone: the reserve is the IBNR, and paid is reported.")
    return LineMovement(old, new, history, table, forecasts, stages, notes, warnings)


def _elapsed(reserves: Reserves, months: int) -> Floats:
    """The share of each future period that has passed."""
    starts = np.arange(reserves.payments.sizes["period"])
    return np.asarray(np.clip(months / reserves.period_months - starts, 0, 1))


def _interest(nominal: Reserves, present: Reserves, months: int) -> Floats:
    """By origin: the expected payments and the rest valued on the same curve, less the opening."""
    if present.discount is None:
        return np.zeros(nominal.payments.sizes["origin"])
    elapsed = _elapsed(nominal, months)
    now, later = (present.discount.period_factors(nominal, x) for x in (0, months))
    return np.asarray(nominal.cells.mean(axis=0) @ (elapsed + (1 - elapsed) * later - now))


def _has_tail(results: Results) -> bool:
    """Whether the reserves go on after the last age of the data, as a claim model's always do."""
    if (tail := results.assumptions.tail) is not None:
        return tail != 1
    return results.reserves.to_ultimate or not isinstance(results.fit.losses, Triangle)


def _after_last_age(old: Results, history: History, stage: Reserves) -> tuple[Floats, Floats]:
    """By origin: what is paid at ages that the old triangle lacked, and that with their reserve.

    Both are zero if the old model forecast those ages, or a tail was fitted for them.
    """
    new, added = history.new, history.added_ages
    if not added.any() or (_has_tail(old) and not isinstance(old.assumptions.tail, float)):
        return np.zeros(len(history.rows)), np.zeros(len(history.rows))
    paid = np.nansum(new.incremental_values[:, added], axis=1)
    ages = new.latest_age[:, None] + stage.payments["period"].values
    reserve = (stage.cells.mean(axis=0) * np.isin(ages, np.flatnonzero(added))).sum(axis=1)
    return history.matched(paid), history.matched(paid * (1 + stage.expenses) + reserve)


def _incurred_draws(whole: Reserves, history: History, notes: list[str]) -> Floats:
    """Draw x origin: the change in incurred over the period; NaN where it is not forecast."""
    latest, forecast = history.old.incurred_to_date, whole.incurred
    if latest is not None and (forecast is None or is_restated(whole)):
        forecast = None
        with suppress(InputError):
            plain = replace(history.old, judgement=Judgement())
            benchmark = fit(plain, "chain-ladder", source="incurred", seed=0)
            forecast = benchmark.reserves(4_000).whole_periods().incurred
            notes.append("Expected incurred is the chain ladder's, on the old incurred triangle.")
    if latest is None or forecast is None:
        return np.full((1, len(history.rows)), np.nan)
    steps = np.diff(forecast.values - latest[:, None], axis=2, prepend=0.0)
    elapsed = np.clip(history.months / whole.period_months - np.arange(steps.shape[2]), 0, 1)
    return np.asarray(steps[:, :, elapsed > 0] @ elapsed[elapsed > 0])


def _with_new_origins(table: pd.DataFrame, history: History, new: Results) -> pd.DataFrame:
    """Add a row for each new origin, which holds only its closing reserve, and the total."""
    added = np.array(history.new.origins)[history.added].tolist()
    table = table.reindex([*table.index, *added], fill_value=0.0).rename_axis("origin")
    for column in ("new_origins", "closing"):
        table.loc[added, column] = new.reserves.origin_means()[history.added]
    table.loc[added, ["actual_incurred", "expected_incurred"]] = np.nan
    table["new_origins_paid"] = 0.0
    table.loc[added, "new_origins_paid"] = history.new.paid_to_date[history.added]
    table.loc["total"] = table.sum(min_count=1)
    return table


def _add_percentiles(
    table: pd.DataFrame, history: History, cases: dict[str, tuple[Floats, Floats, Flags]]
) -> dict[str, Forecast]:
    totals: dict[str, Forecast] = {}
    for name in ("paid", "incurred", "development"):
        table[column := f"{name}_percentile"] = np.nan
        if name in cases and cases[name][2].any():
            actual, draws, scored = cases[name]
            for row in np.flatnonzero(scored):
                found = Forecast(actual[row], draws[:, row])
                table.loc[history.old.origins[row], column] = found.percentile
            totals[name] = Forecast(actual[scored].sum(), draws[:, scored].sum(axis=1))
            table.loc["total", column] = totals[name].percentile
    return totals


def _data_warnings(history: History, table: pd.DataFrame, old: Results) -> list[str]:
    found, changed = [], history.restatements()
    if len(changed):
        largest = changed.iloc[int(changed["change"].abs().argmax())]
        measure, origin, age = largest.name
        others = f", the largest of {len(changed)} changes" if len(changed) > 1 else ""
        found.append(
            f"History was restated: {measure} at origin {origin}{age and f', development {age}'} "
            f"was {largest['old']:,.10g} and is now {largest['new']:,.10g}{others}. The effect is "
            "inside development."
        )
    origins = np.array(history.old.origins)
    unseen = origins[~history.observed & (table["opening"].to_numpy()[: len(origins)] != 0)]
    if len(unseen):
        named = ", ".join(unseen[:_LISTED]) + (" and others" if len(unseen) > _LISTED else "")
        expected = float(f"{table.loc[unseen, 'expected_paid'].sum():.3g}")
        found.append(
            f"The new data do not show what was paid since on {named}, which had a reserve and "
            f"account for {expected:,.10g} of the expected payments. Its release is a change of "
            "scope; keep old origins and ages in the triangle."
        )
    tail = old.assumptions.tail
    if history.added_ages.any() and isinstance(tail, float) and tail != 1:
        found.append(
            f"The triangle now runs to development {history.new.ages[-1]}, so the old tail factor "
            f"of {tail:g} comes on top of ages that it used to cover. Their amount is a change of "
            "scope; check that the new tail factor allows for them."
        )
    return found
