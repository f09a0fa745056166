"""The options that state the actuary's judgement, and how they are put on a triangle."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.judgement import Exclusion, LargeLoss, Pattern, Plan
from bayesres.losses.periods import parse_period
from bayesres.losses.triangle import Triangle
from bayesres.options import NonNegative, Options, Positive
from bayesres.readers.judgement import (
    check_loss_ratio,
    origin_row,
    read_booked,
    read_pattern,
    read_plan,
)


def number_or_text(value: Any) -> Any:
    """A number from text such as ``0.03`` or ``3%``; a path as text; anything else as it is."""
    if not isinstance(value, str | os.PathLike):
        return value
    text = str(os.fspath(value)).strip()
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return text


def _table_or_file(value: Any) -> Any:
    if hasattr(value, "items"):
        return {str(key): number_or_text(x) for key, x in value.items()}
    return value.tolist() if hasattr(value, "tolist") else number_or_text(value)


def _entries(value: Any) -> list[str]:
    """Text such as ``2004:3`` or ``2004:3=5000`` from one entry, a list or a mapping."""

    def text(entry: Any) -> str:
        return ":".join(map(str, entry)) if isinstance(entry, tuple | list) else str(entry).strip()

    if isinstance(value, Mapping):
        return [f"{text(cell)}={amount}" for cell, amount in value.items()]
    texts = map(text, value if isinstance(value, tuple | list) else [value])
    # A comma separates entries, unless it may be inside an amount.
    return [part.strip() for x in texts for part in ([x] if "=" in x else x.split(","))]


Entries = Annotated[tuple[str, ...], BeforeValidator(_entries)]
_BY_LABEL = BeforeValidator(_table_or_file)


@dataclass(frozen=True, kw_only=True)
class Judging(Options):
    """The actuary's judgement. :meth:`judge` checks it and keeps it on the triangle.

    Parameters
    ----------
    large_loss
        Entries such as ``"2004:3=5000"``: an amount that is paid and not developed. With
        ``"2004:1-3=5000"`` it is in incurred from development 1, and paid at development 3.
    exclude, exclude_diagonal
        Cells such as ``"2004:3"``, and calendar periods, that are left out of the likelihood.
        ``"2007:2-9"`` limits a calendar period to those ages.
    pattern, pattern_weight
        A prior for the cumulative share of the ultimate by age, as a file, a list or a mapping,
        and the number of origins that it counts as.
    plan_loss_ratio, plan_sd
        A prior for each origin's ultimate loss ratio: one number, a file or a mapping by origin.
        Its sd is in loss-ratio points, and 15% of the plan by default.
    origin_basis
        ``"underwriting"`` reserves the whole of an origin period that is still running.
    booked
        Selected reserves by origin as a mapping, or a file of reserves or ultimates.
    reasons
        Why, by an option's name or by one of its entries, such as ``"2004:3"``.
    """

    large_loss: Entries = ()
    exclude: Entries = ()
    exclude_diagonal: Entries = ()
    pattern: Annotated[str | dict[str, float] | tuple[float, ...] | None, _BY_LABEL] = None
    pattern_weight: Positive = 5.0
    plan_loss_ratio: Annotated[float | str | dict[str, float] | None, _BY_LABEL] = None
    plan_sd: Annotated[NonNegative | None, BeforeValidator(number_or_text)] = None
    origin_basis: Literal["accident", "underwriting"] | None = None
    booked: Annotated[str | dict[str, float] | None, _BY_LABEL] = None
    reasons: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pattern is None and self.pattern_weight != Judging.pattern_weight:
            raise InputError("pattern_weight belongs to a pattern, but none is given; give pattern")

    @property
    def before_fit(self) -> list[str]:
        """The options given that change the fit."""
        names = ("large_loss", "exclude", "exclude_diagonal", "pattern", "plan_loss_ratio")
        given = [name for name in (*names, "plan_sd") if getattr(self, name) not in (None, ())]
        return given + ["origin_basis"] * (self.origin_basis == "underwriting")

    def judge(self, losses: Any) -> Any:
        """The losses with this judgement on them. What is not given here stays as it was."""
        booked = () if self.booked is None else _optional(read_booked(self.booked, losses))
        if not isinstance(losses, Triangle):
            for option in self.before_fit:
                raise InputError(
                    f"{losses.source}: {option} needs a triangle model; choose one, or leave it out"
                )
            return losses
        triangle = replace(losses, origin_basis=self.origin_basis or losses.origin_basis)
        given: dict[str, Any] = {
            "large_losses": tuple(_large_loss(text, triangle) for text in self.large_loss),
            "exclusions": tuple(self._exclusions(triangle)),
            "pattern": None if self.pattern is None else self._pattern(triangle),
            "plan": self._plan(triangle),
            "booked": booked,
            "reasons": losses.judgement.reasons | self.reasons,
        }
        judgement = replace(losses.judgement, **{name: x for name, x in given.items() if x})
        triangle = replace(triangle, judgement=judgement)
        _check_cells(triangle)
        return triangle

    def check_judged(self, losses: Any) -> None:
        """Refuse losses that were fitted without this judgement, which would be ignored."""
        if not isinstance(losses, Triangle):
            missing = self.before_fit
        else:
            kept = losses.judgement
            found = ["origin_basis", *kept.priors, *(x.option for x in kept.exclusions)]
            found += ["large_loss"] * bool(kept.large_losses) + ["plan_sd"] * kept.has_plan
            missing = [option for option in self.before_fit if option not in found]
            missing += ["origin_basis"] * (self.origin_basis not in (None, losses.origin_basis))
        for option in missing:
            raise InputError(
                f"{losses.source}: {option} must be given before the fit; fit "
                "assumptions.restate(losses), or give it to bayesres reserve"
            )

    def _exclusions(self, triangle: Triangle) -> Iterator[Exclusion]:
        for text in dict.fromkeys(self.exclude):
            origin, colon, age = text.rpartition(":")
            if not colon:
                raise InputError(f"cannot read exclude {text!r}; write origin:age, like 2004:3")
            yield Exclusion("exclude", text, (_cell(origin, age, triangle, f"exclude {text}"),))
        for text in dict.fromkeys(self.exclude_diagonal):
            yield Exclusion("exclude_diagonal", text, _diagonal(text, triangle))

    def _pattern(self, triangle: Triangle) -> Pattern:
        return Pattern(tuple(read_pattern(self.pattern, triangle).tolist()), self.pattern_weight)

    def _plan(self, triangle: Triangle) -> Plan | None:
        if self.plan_loss_ratio is None and self.plan_sd is None:
            return None
        exposure = triangle.exposure_values
        if exposure is None or not (exposure > 0).any():
            raise triangle.error("a plan needs each origin's premium; give it with --exposure FILE")
        ratios, sds = np.full((2, triangle.shape[0]), np.nan)
        if isinstance(self.plan_loss_ratio, float):
            check_loss_ratio(self.plan_loss_ratio, triangle, "plan_loss_ratio")
            ratios[exposure > 0] = self.plan_loss_ratio
        elif self.plan_loss_ratio is not None:
            ratios, sds = read_plan(self.plan_loss_ratio, triangle)
        elif triangle.judgement.has_plan:
            ratios = triangle.judgement.plan.moments(triangle.shape[0])[0]
        if self.plan_sd is not None:
            sds = np.where(np.isnan(sds), self.plan_sd, sds)
        for row in np.flatnonzero((ratios > 0) & ~(exposure > 0)).tolist():
            raise triangle.error(
                f"origin {triangle.origins[row]} has a plan but no premium; give its exposure, or "
                "leave it out of the plan"
            )
        for row in np.flatnonzero((sds < 0) | (sds > 5 * np.fmax.reduce(ratios))).tolist():
            raise InputError(
                f"the plan's sd of {sds[row]:g} for origin {triangle.origins[row]} is out of "
                "scale with the loss ratios; write five points as 0.05"
            )
        return Plan(_optional(ratios), _optional(sds))


def split_judgement(options: Mapping[str, Any]) -> tuple[Judging | None, dict[str, Any]]:
    """Any judgement among some options, and the other options."""
    # ``reasons`` is also the name of a model's option.
    names = {x.name for x in fields(Judging)} - {"reasons"}
    given = {name: value for name, value in options.items() if name in names}
    rest = {name: value for name, value in options.items() if name not in names}
    return Judging(**given) if given else None, rest


def _optional(values: Floats) -> tuple[float | None, ...]:
    return tuple(None if np.isnan(value) else value for value in values.tolist())


def _cell(origin: str, age: str, triangle: Triangle, place: str) -> tuple[int, int]:
    row, ages = origin_row(origin.strip(), triangle, place), list(map(str, triangle.ages))
    known = ages[: triangle.latest_age[row] + 1]
    if age.strip() not in known:
        raise InputError(
            f"{place}: origin {triangle.origins[row]} has no development {age.strip()!r} by the "
            f"valuation date; choose from {known[0]} to {known[-1]}"
        )
    return row, known.index(age.strip())


def _diagonal(text: str, triangle: Triangle) -> tuple[tuple[int, int], ...]:
    """The cells whose development step ends within a calendar period."""
    label, ages = text, np.array(triangle.ages)
    within = np.ones(len(ages), dtype=bool)
    if limited := re.fullmatch(r"(.+):(\d+)-(\d+)", text):
        label, within = limited[1], (int(limited[2]) <= ages) & (ages <= int(limited[3]))
    period, first = parse_period(label), parse_period(triangle.origins[0])
    start, months = np.inf, triangle.origin_months
    if label in triangle.origins:
        start = triangle.origins.index(label) * months
    elif period and period.kind == "number" and first and first.kind == "number":
        start = (period.start - first.start) * months
    elif period and period.kind != "number" and triangle.start_month is not None:
        start, months = period.start - triangle.start_month, period.months
    ends = triangle.months_elapsed(0) + triangle.calendar * triangle.development_months
    cells = np.argwhere((ends > start) & (ends <= start + months) & within & ~triangle.future)
    if not len(cells):
        raise InputError(
            f"exclude_diagonal {text}: no diagonal of {triangle.source} ends in that period; "
            f"choose one from {triangle.origins[0]} to the valuation, {triangle.valuation}"
        )
    return tuple((row, column) for row, column in cells.tolist())


def _large_loss(text: str, triangle: Triangle) -> LargeLoss:
    place = f"large_loss {text}"
    found = re.fullmatch(r"((.+):\s*(?:(\d+)\s*-)?\s*(\d+))\s*=\s*([\d_]*\.?\d+(e\+?\d+)?)", text)
    if not found or not (amount := float(found[5].replace("_", ""))):
        raise InputError(f"cannot read {place}; write origin:age=amount, like 2004:3=5000")
    row, column = _cell(found[2], found[4], triangle, place)
    reported = _cell(found[2], found[3] or found[4], triangle, place)[1]
    if reported > column:
        raise InputError(f"{place}: is paid before it is reported; write the earlier age first")
    column = reported if triangle.measure == "incurred" else column
    return LargeLoss(found[1], row, column, reported, amount)


def _check_cells(triangle: Triangle) -> None:
    """Refuse exclusions that leave an age empty, and large losses above their cell's payments."""
    known = np.isfinite(triangle.incremental_values)
    emptied = known.any(axis=0) & ~(known & ~triangle.excluded).any(axis=0)
    for column in np.flatnonzero(emptied).tolist():
        remedy = f"keep {triangle.cell(int(known[:, column].argmax()), column)}"
        for each in triangle.judgement.exclusions if column else ():
            if each.option == "exclude_diagonal" and column in {age for _, age in each.cells}:
                ages = f"{triangle.ages[0]}-{triangle.ages[column - 1]}"
                remedy = (
                    f"limit the diagonal to earlier ages: {each.label.partition(':')[0]}:{ages}"
                )
        raise triangle.error(
            f"the exclusions leave no payment at development {triangle.ages[column]} to estimate "
            f"it from; {remedy}"
        )
    losses = triangle.judgement.large_losses
    for loss in losses:
        paid = triangle.incremental_values[loss.row, loss.column]
        total = sum(x.amount for x in losses if (x.row, x.column) == (loss.row, loss.column))
        if not total <= paid * (1 + 1e-9):
            raise triangle.error(
                f"a large loss of {total:,.10g} exceeds the {paid:,.10g} {triangle.measure} at "
                f"{triangle.cell(loss.row, loss.column)}; give the part in that cell, in the "
                "units of the file"
            )
