"""Everything that turns a fit into the numbers that are filed."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.triangle import Triangle
from bayesres.options import Count, NonNegative, Positive, unknown
from bayesres.predictive.booked import Recentring, recentred
from bayesres.predictive.expenses import cession_of_claims, with_expenses
from bayesres.predictive.judging import Judging, number_or_text
from bayesres.predictive.margin_rules import create_rule
from bayesres.predictive.past_inflation import restated
from bayesres.predictive.rates import Discount, Timing, check_rates, is_restated
from bayesres.predictive.reinsurance import Cession, Treaties
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.systemic import check_systemic
from bayesres.predictive.tail import Tail, tail_warnings, with_tail
from bayesres.predictive.track_record import calibrated_systemic
from bayesres.readers.curves import read_yield_curve
from bayesres.readers.judgement import read_booked


def _rates(value: Any) -> Any:
    parts = value.split(",") if isinstance(value, str) else value
    return [number_or_text(part) for part in parts] if hasattr(parts, "__iter__") else [parts]


def _margins(value: Any) -> list[dict[str, Any]]:
    """Each margin as its ``name`` and parameters, from any of the ways to write it."""
    if isinstance(value, Mapping):
        tables = all(isinstance(given, Mapping) for given in value.values())
        value = [{"name": name, **given} for name, given in value.items()] if tables else [value]
    found = []
    for margin in value if isinstance(value, list | tuple) else [value]:
        if isinstance(margin, str):
            name, _, listed = margin.partition(":")
            pairs = (item.partition("=") for item in listed.split(",") if item.strip())
            given = {key.strip().replace("-", "_"): number_or_text(x) for key, _, x in pairs}
            margin = {**given, "name": name.strip()}
        if not isinstance(margin, Mapping) or "name" not in margin:
            raise InputError(f"cannot read the margin {margin!r}; write it like ifrs17:level=0.8")
        found.append(dict(margin))
    return found


NumberOrFile = Annotated[float | str | None, BeforeValidator(number_or_text)]
_FILES = ("past_inflation", "discount", "plan_loss_ratio", "pattern", "booked")


@dataclass(frozen=True, kw_only=True)
class Assumptions(Treaties, Judging):
    """The choices around a fit. They apply in the order listed.

    Parameters
    ----------
    large_loss, exclude, exclude_diagonal, pattern, pattern_weight, plan_loss_ratio, plan_sd
        Judgement that :meth:`restate` puts on a triangle before the fit, with ``origin_basis``,
        ``booked`` and ``reasons``: see :class:`~bayesres.predictive.judging.Judging`.
    past_inflation
        An index file or a flat annual rate, taken out of the losses by :meth:`restate`.
    tail, tail_sd, tail_years
        A tail factor with its sd, ``"decay"`` to fit one or ``"case"`` to pay the open case
        reserves, and the years over which it is paid. It replaces a model's own tail.
    systemic
        The coefficient of variation of systemic risk, beside the model's own risk, or
        ``"calibrated"`` for the value from the model's back-tests.
    cap
        The most that one origin pays in one period.
    inflation
        Future inflation: one annual rate, or one for each year with the last continuing.
    recentre
        Move each origin's mean to its booked reserve, by a ``"shift"`` or a ``"scale"``.
    expenses
        Claims-handling expenses, as a share of the gross claim payments. They are not ceded.
    discount, discount_sheet, discount_column, timing
        A flat annual rate or a yield-curve file, where in a workbook the curve is, and when in its
        period a payment falls.
    quota_share, adc_attachment, adc_limit
        The share ceded, and an adverse-development cover on the future payments retained.
    one_year
        Whether to report the one-year view.
    margins
        Margins beside ``apra``, each a name with any parameters: ``"ifrs17:level=0.8"``, or
        ``{"name": "ifrs17", "level": 0.8}``.
    allocate
        Whether to share each margin out to origins.
    prior_sensitivity
        Whether to report how the priors move the reserve and its margin.
    currency
        The unit of the amounts, such as ``"EUR thousands"``. It changes none of them.
    """

    past_inflation: NumberOrFile = None
    tail: Annotated[Positive | Literal["decay", "case"] | None, BeforeValidator(number_or_text)] = (
        None
    )
    tail_sd: NonNegative = 0.0
    tail_years: Count = 10
    systemic: Annotated[NonNegative | Literal["calibrated"], BeforeValidator(number_or_text)] = 0.0
    cap: Positive | None = None
    inflation: Annotated[tuple[float, ...], BeforeValidator(_rates)] = ()
    recentre: Recentring | None = None
    expenses: Annotated[NonNegative, BeforeValidator(number_or_text)] = 0.0
    discount: NumberOrFile = None
    discount_sheet: str | None = None
    discount_column: str | None = None
    timing: Timing = "middle"
    one_year: bool = False
    margins: Annotated[tuple[dict[str, Any], ...], BeforeValidator(_margins)] = ()
    allocate: bool = False
    prior_sensitivity: bool = False
    currency: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        # Mistakes are refused now, not after the fit.
        if self.tail is None and (self.tail_sd or self.tail_years != Assumptions.tail_years):
            raise InputError("tail_sd and tail_years describe a tail, but none is given; give tail")
        if self.discount is None and self.timing != Assumptions.timing:
            raise InputError("timing matters only to discounting; give discount, or leave it out")
        if (self.discount_sheet or self.discount_column) and not isinstance(self.discount, str):
            raise InputError("discount_sheet and discount_column describe a curve; give discount")
        check_systemic(self.systemic)
        if self.expenses >= 1:
            raise InputError(f"expenses of {self.expenses:g} exceed the claims; write 4% as 0.04")
        given = [x.name for x in fields(self) if getattr(self, x.name) != x.default]
        given.remove("reasons")
        entries = [x.partition("=")[0].strip() for x in self.large_loss]
        known = [*given, *entries, *self.exclude, *self.exclude_diagonal, "selections"]
        for key in self.reasons:
            if key not in known:
                raise InputError(f"reasons: {unknown('judgement', key, known)}")
        for kind in ("past_inflation", "inflation", "discount"):
            if (rates := getattr(self, kind)) and not isinstance(rates, str):
                check_rates(rates, kind.replace("_", " "))
        for name, parameters in self.wanted_margins().values():
            create_rule(name, **parameters)
        _ = self._tail

    def wanted_margins(self) -> dict[str, tuple[str, dict[str, Any]]]:
        """The name and parameters of each margin, by a label that tells it from the others."""
        names = [margin["name"] for margin in self.margins]
        found = {}
        for name, margin in zip(names, self.margins, strict=True):
            parameters = {key: value for key, value in margin.items() if key != "name"}
            listed = ",".join(f"{key}={value}" for key, value in parameters.items())
            # The label apra always means the statutory rule.
            ambiguous = listed and (names.count(name) > 1 or name == "apra")
            found[f"{name}:{listed}" if ambiguous else name] = name, parameters
        return found

    @property
    def files(self) -> dict[str, str]:
        """The files that these assumptions name, by field."""
        return {name: x for name in _FILES if isinstance(x := getattr(self, name), str)}

    def relative_to(self, folder: str | os.PathLike[str]) -> Self:
        """These assumptions with their file names taken as relative to a folder."""
        moved: dict[str, Any] = {name: str(Path(folder, x)) for name, x in self.files.items()}
        return replace(self, **moved)

    def after_fit(self) -> Self:
        """These assumptions without the judgement that a fit keeps, and without recentring."""
        blank = Judging()
        return replace(self, **vars(blank), recentre=None)

    def restate(self, losses: Any, model: Any = None) -> Any:
        """The losses to fit: under the judgement given, and with any past inflation removed.

        A bad curve, or an assumption that ``model`` cannot take, is refused now, before the fit.
        """
        _ = self.curve
        if model is not None and self.systemic == "calibrated":
            calibrated_systemic(model.resolve_without_trials(model.accept(losses)).track_record())
        judged = self.judge(losses)
        if self.recentre:
            self._booked_to_recentre(judged)
        if self.past_inflation is None:
            return judged
        deflated = restated(judged, self.past_inflation)
        if not isinstance(deflated, Triangle):
            return deflated
        now, then = deflated.incremental_values, judged.incremental_values
        large = tuple(
            replace(x, amount=x.amount * float(now[x.row, x.column] / then[x.row, x.column]))
            for x in judged.judgement.large_losses
        )
        return replace(deflated, judgement=replace(judged.judgement, large_losses=large))

    def booked_reserves(self, losses: Any) -> Floats | None:
        """Each origin's booked reserve, from these assumptions or else as kept with the losses."""
        kept = losses.judgement.booked if isinstance(losses, Triangle) else ()
        # Ultimates are converted with paid as recorded, which restated losses no longer hold.
        if self.booked is not None and not (kept and self.past_inflation is not None):
            return read_booked(self.booked, losses)
        return np.array(kept, dtype=float) if len(kept) == len(losses.origins) else None

    def steps(self, reserves: Reserves, seed: int = 0) -> Iterator[tuple[str, Reserves]]:
        """Each option that changes the undiscounted payments, with the reserves after it."""
        if self.past_inflation is not None and not is_restated(reserves):
            raise InputError(
                f"{reserves.losses.source}: past inflation must be removed before the fit; fit "
                "assumptions.restate(losses), or give --past-inflation to bayesres reserve"
            )
        self.check_judged(reserves.losses)
        if self._tail is not None:
            reserves = with_tail(reserves, self._tail, seed, self.inflation, self.past_inflation)
            yield "tail", reserves
        if self.systemic:
            yield "systemic", (reserves := reserves.with_systemic(self.systemic, seed))
        if self.cap is not None:
            yield "cap", (reserves := reserves.capped(self.cap))
        if self.inflation:
            yield "inflation", (reserves := reserves.inflated(self.inflation))
        if self.recentre:
            booked = self._booked_to_recentre(reserves.losses)
            yield "recentre", (reserves := recentred(reserves, booked, self.recentre))
        if self.expenses:
            yield "expenses", with_expenses(reserves, self.expenses)

    def extend(self, reserves: Reserves, seed: int = 0) -> Reserves:
        """The reserves after all the :meth:`steps`: the amounts to be paid."""
        notes = [] if self._tail else tail_warnings(reserves)
        for _, adjusted in self.steps(reserves, seed):
            reserves = adjusted
        if is_restated(reserves) and not self.inflation:
            notes.append(
                "Past inflation was removed and no future inflation is assumed, so the reserve is "
                "at the latest period's prices."
            )
        if is_restated(reserves) and getattr(reserves.losses, "exposure_values", None) is not None:
            notes.append(
                "Exposure is not restated for past inflation. If it is premium, give it at the "
                "latest period's prices, or old loss ratios will look too high."
            )
        return replace(reserves, warnings=tuple(dict.fromkeys((*reserves.warnings, *notes))))

    def present_value(self, reserves: Reserves) -> Reserves:
        """The reserves discounted, if a rate is given."""
        if self.curve is None:
            return reserves
        curve = dict(zip(self.curve.terms, self.curve.rates, strict=True))
        return reserves.discounted(curve, self.timing)

    def apply(self, reserves: Reserves, seed: int = 0) -> Reserves:
        """The gross reserves under these assumptions. ``seed`` drives the tail's draws."""
        return self.present_value(self.extend(reserves, seed))

    def cession(self, reserves: Reserves) -> Cession[Reserves] | None:
        """Gross, ceded and net; None if there is no reinsurance."""
        covered = self.quota_share or self.adc_attachment is not None or reserves.ceded is not None
        return cession_of_claims(reserves, self) if covered else None

    def describe(self) -> list[str]:
        """Each assumption that changes the amounts after the fit, in a sentence."""
        return list(self.sentences().values())

    def sentences(self) -> dict[str, str]:
        """The same by option."""
        named = {"decay": "a fitted decay", "case": "the case reserves open at the last age"}
        tail = named.get(str(self.tail), f"factor {self.tail}")
        tail += f" with sd {self.tail_sd:g}" if self.tail_sd else ""
        rates = ", then ".join(f"{100 * rate:.4g}%" for rate in self.inflation)
        limit = "without limit" if self.adc_limit is None else f"up to {self.adc_limit:,.10g}"
        sentences = {
            "tail": f"Tail: {tail}, paid over {self.tail_years} years.",
            "systemic": "Systemic risk: as calibrated on the model's back-tests."
            if self.systemic == "calibrated"
            else f"Systemic risk: a coefficient of variation of {self.systemic:.1%}.",
            "cap": f"Cap: {self.cap or 0:,.10g} on one origin's payment in one period.",
            "inflation": f"Future inflation: {rates} a year.",
            "recentre": f"Recentred on the booked reserves by a {self.recentre}.",
            "expenses": f"Claims-handling expenses: {100 * self.expenses:.4g}% of gross claims.",
            "discount": f"Discounted at {self.curve}.",
            "quota_share": f"Quota share: {100 * self.quota_share:g}% ceded.",
            "adc_attachment": (
                f"Adverse-development cover: above {self.adc_attachment or 0:,.10g}, {limit}."
            ),
        }
        return {k: x for k, x in sentences.items() if getattr(self, k) != getattr(Assumptions, k)}

    def _booked_to_recentre(self, losses: Any) -> Floats:
        booked = self.booked_reserves(losses)
        if booked is None:
            raise InputError("recentre moves the reserves onto booked ones; give booked")
        return booked

    @cached_property
    def _tail(self) -> Tail | None:
        if self.tail is None:
            return None
        return Tail(factor=self.tail, sd=self.tail_sd, years=self.tail_years)

    @cached_property
    def curve(self) -> Discount | None:
        """The discount rates, read from their file if there is one."""
        if not isinstance(self.discount, str):
            return None if self.discount is None else Discount.of(self.discount, self.timing)
        where = {"sheet": self.discount_sheet, "column": self.discount_column}
        return Discount.of(read_yield_curve(self.discount, **where), self.timing)
