"""The new data valued on the old basis, and then with one cause of change at a time."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesres.errors import InputError
from bayesres.inference.fitting import Fit, fit
from bayesres.losses.judgement import Judgement, LargeLoss
from bayesres.losses.triangle import Triangle
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.past_inflation import restated
from bayesres.predictive.rates import Discount
from bayesres.predictive.reserves import Reserves
from bayesres.valuation.history import History, as_recorded
from bayesres.valuation.results import Results

#: The causes of a change of assumptions, in the order in which they are applied.
CAUSES = ("model_and_judgement", "inflation", "discount_curve")


@dataclass(frozen=True, eq=False)
class Revaluer:
    """Values a line's new data under mixtures of the old basis and the new.

    It refits only where the model, the judgement or past inflation differs from the new fit's.
    """

    old: Results
    new: Results
    history: History
    warnings: list[str] = field(default_factory=list)
    refits: list[Fit] = field(default_factory=list)

    def stages(self) -> dict[str, Reserves]:
        """The reserves on the old basis, as ``development``, and after each of :data:`CAUSES`."""
        old, new = self.old.assumptions, self.new.assumptions
        index = old.past_inflation
        # A later index file extends the earlier one, which is data and no change of assumption.
        if isinstance(index, str) and isinstance(new.past_inflation, str):
            index = new.past_inflation
        try:
            fits = [self._fit(results, index) for results in (self.old, self.new)]
        except InputError as error:
            self.warnings.append(
                f"The old model cannot be fitted to the new data ({error}), so the effect of "
                "changing it, the judgement or past inflation is inside development."
            )
            fits, index = [self.new.fit] * 2, new.past_inflation
        prices: dict[str, Any] = {
            "inflation": rolled_forward(old.inflation, self.history.months),
            "past_inflation": index,
        }
        nominal = [self._nominal(fits[0], replace(old.after_fit(), **prices))]
        nominal.append(self._nominal(fits[1], replace(new, reasons={}, **prices)))
        nominal.append(self.new.undiscounted)
        curve = self.old.reserves.discount
        present = {id(x): _present(x, curve) for x in nominal}
        if curve == self.new.reserves.discount:
            present[id(nominal[-1])] = self.new.reserves
        found = [*(present[id(x)] for x in nominal), self.new.reserves]
        return dict(zip(("development", *CAUSES), found, strict=True))

    def restated_opening(self) -> Reserves | None:
        """The old valuation on the history as the new data give it; None if it cannot be had."""
        old, recorded = self.old, as_recorded(self.new.fit.losses, self._new_index)
        if not isinstance(recorded, Triangle) or not isinstance(old.fit.losses, Triangle):
            return None
        then = recorded.without_last(self.history.months // recorded.development_months)
        if (then.origins, then.ages) != (old.fit.losses.origins, old.fit.losses.ages):
            return None
        try:
            losses = _on_basis(then, old.assumptions.past_inflation, old.fit.losses)
            again = self._refit(losses, old.fit, old.fit.seed)
            nominal = old.assumptions.after_fit().extend(again.reserves(), again.seed)
        except InputError:
            return None
        return _present(nominal, old.reserves.discount)

    @property
    def _new_index(self) -> float | str | None:
        return self.new.assumptions.past_inflation

    def _fit(self, like: Results, index: float | str | None) -> Fit:
        """The new data under the model and judgement of ``like``, less this past inflation."""
        new, basis = self.new.fit, like.fit.losses
        if like is self.old and isinstance(basis, Triangle):
            # Where past inflation is removed, the same loss has a new amount at today's prices.
            before, after = _large_losses(self.old), _large_losses(self.new)
            repeated = {loss: after[entry] for entry, loss in before.items() if entry in after}
            carried = self.history.judgement(basis.judgement, repeated)
            basis = replace(self.history.new, judgement=carried, origin_basis=basis.origin_basis)
        if index == self._new_index and _basis(like.fit, basis) == _basis(new, new.losses):
            return new
        unchanged = not self.history.months and self.history.restatements().empty
        same_origins = self.history.old.origins == self.history.new.origins
        if like is self.old and unchanged and same_origins:
            return like.fit
        recorded = like.fit.model.accept(as_recorded(new.losses, self._new_index))
        return self._refit(_on_basis(recorded, index, basis), like.fit, new.seed)

    def _refit(self, losses: Any, like: Fit, seed: int) -> Fit:
        options = like.model.to_mapping()
        # Fitting these again gives the present model, whose difference would pass for experience.
        if options.get("former_defaults") or options.get("revision") == 1:
            raise InputError(f"{like.model.name} has been revised since that release")
        fitted = fit(losses, like.model, seed=seed, **like.sampling.to_mapping())
        self.refits.append(fitted)
        if not fitted.converged:
            self.warnings.append(
                f"NOT CONVERGED: a refit of {like.model.name} that splits the movement by cause. "
                "The opening and closing reserves stand."
            )
        return fitted

    def _nominal(self, fitted: Fit, assumptions: Assumptions) -> Reserves:
        if fitted is self.new.fit and _amounts(assumptions) == _amounts(self.new.assumptions):
            return self.new.undiscounted
        return assumptions.extend(fitted.reserves(), fitted.seed)


def rolled_forward(rates: tuple[float, ...], months: int) -> tuple[float, ...]:
    """Inflation by future year, as the same forecast reads that many months later."""
    years, part = divmod(months, 12)
    later = rates[years:] or rates[-1:]
    if not part or len(later) < 2:
        return later
    force = np.log1p([*later, later[-1]])
    return tuple(np.expm1(force[:-1] + part / 12 * np.diff(force)).tolist())


def _large_losses(results: Results) -> dict[str, LargeLoss]:
    """Each large loss by the entry that states it."""
    judgement = getattr(results.fit.losses, "judgement", Judgement())
    return dict(zip(results.assumptions.large_loss, judgement.large_losses, strict=False))


def _amounts(assumptions: Assumptions) -> dict[str, Any]:
    """The assumptions that can change a given fit's undiscounted gross payments."""
    given = assumptions.after_fit().to_mapping() | {"recentre": assumptions.recentre}
    later = ("discount", "timing", "quota_share", "adc_", "margins", "one_year", "past_inflation")
    return {name: value for name, value in given.items() if not name.startswith(later)}


def _basis(fitted: Fit, losses: Any) -> tuple[Any, ...]:
    """All that decides a fit but the data, the seed and the sampler."""
    options = fitted.model.to_mapping() | {"reasons": None}
    judgement = replace(getattr(losses, "judgement", Judgement()), booked=(), reasons={})
    return fitted.model.name, options, judgement, list(getattr(losses, "earned", ()))


def _on_basis(recorded: Any, index: float | str | None, like: Any) -> Any:
    """Recorded losses with past inflation removed, and with the judgement that ``like`` has."""
    losses = recorded if index is None else restated(recorded, index)
    if isinstance(losses, Triangle) and isinstance(like, Triangle):
        return replace(losses, judgement=like.judgement, origin_basis=like.origin_basis)
    return losses


def _present(nominal: Reserves, curve: Discount | None) -> Reserves:
    if curve is None:
        return nominal
    timing: Any = curve.timing
    return nominal.discounted(dict(zip(curve.terms, curve.rates, strict=True)), timing)
