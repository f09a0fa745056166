"""Everything that turns a fit into the numbers that are filed."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator

from bayesres.errors import InputError
from bayesres.options import Count, NonNegative, Positive
from bayesres.predictive.margin_rules import create_rule
from bayesres.predictive.past_inflation import restated
from bayesres.predictive.rates import Discount, Timing, check_rates, is_restated
from bayesres.predictive.reinsurance import Cession, Treaties, reinsured
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.tail import Tail, tail_warnings, with_tail


def _number_or_text(value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        return value
    text = str(os.fspath(value)).strip()
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return text


def _rates(value: Any) -> Any:
    parts = value.split(",") if isinstance(value, str) else value
    return [_number_or_text(part) for part in parts] if hasattr(parts, "__iter__") else [parts]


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
            given = {key.strip().replace("-", "_"): _number_or_text(x) for key, _, x in pairs}
            margin = {**given, "name": name.strip()}
        if not isinstance(margin, Mapping) or "name" not in margin:
            raise InputError(f"cannot read the margin {margin!r}; write it like ifrs17:level=0.8")
        found.append(dict(margin))
    return found


NumberOrFile = Annotated[float | str | None, BeforeValidator(_number_or_text)]
_FILES = ("past_inflation", "discount")


@dataclass(frozen=True, kw_only=True)
class Assumptions(Treaties):
    """The choices made after the fit. They apply in the order listed.

    Parameters
    ----------
    past_inflation
        An index file or a flat annual rate, taken out of the losses by :meth:`restate`.
    tail, tail_sd, tail_years
        A tail factor with its sd, or ``"decay"`` to fit one, and the years over which it is paid.
    cap
        The most that one origin pays in one period.
    inflation
        Future inflation: one annual rate, or one for each year with the last continuing.
    discount, timing
        A flat annual rate or a yield-curve file, and when in its period a payment falls.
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
    """

    past_inflation: NumberOrFile = None
    tail: Annotated[Positive | Literal["decay"] | None, BeforeValidator(_number_or_text)] = None
    tail_sd: NonNegative = 0.0
    tail_years: Count = 10
    cap: Positive | None = None
    inflation: Annotated[tuple[float, ...], BeforeValidator(_rates)] = ()
    discount: NumberOrFile = None
    timing: Timing = "middle"
    one_year: bool = False
    margins: Annotated[tuple[dict[str, Any], ...], BeforeValidator(_margins)] = ()
    allocate: bool = False
    prior_sensitivity: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        # Mistakes are refused now, not after the fit.
        if self.tail is None and (self.tail_sd or self.tail_years != Assumptions.tail_years):
            raise InputError("tail_sd and tail_years describe a tail, but none is given; give tail")
        if self.discount is None and self.timing != Assumptions.timing:
            raise InputError("timing matters only to discounting; give discount, or leave it out")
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

    def restate(self, losses: Any) -> Any:
        """The losses to fit: with past inflation removed, if any is given."""
        _ = self._discount  # A bad curve should not wait for the end of the fit.
        return losses if self.past_inflation is None else restated(losses, self.past_inflation)

    def extend(self, reserves: Reserves, seed: int = 0) -> Reserves:
        """The reserves with the tail, the cap and future inflation: the amounts to be paid."""
        if self.past_inflation is not None and not is_restated(reserves):
            raise InputError(
                f"{reserves.losses.source}: past inflation must be removed before the fit; fit "
                "assumptions.restate(losses), or give --past-inflation to bayesres reserve"
            )
        notes = []
        if self._tail is None:
            notes += tail_warnings(reserves)
        else:
            reserves = with_tail(reserves, self._tail, seed)
        if self.cap is not None:
            reserves = reserves.capped(self.cap)
        if self.inflation:
            reserves = reserves.inflated(self.inflation)
        elif is_restated(reserves):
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
        if self._discount is None:
            return reserves
        curve = dict(zip(self._discount.terms, self._discount.rates, strict=True))
        return reserves.discounted(curve, self.timing)

    def apply(self, reserves: Reserves, seed: int = 0) -> Reserves:
        """The gross reserves under these assumptions. ``seed`` drives the tail's draws."""
        return self.present_value(self.extend(reserves, seed))

    def cession(self, reserves: Reserves) -> Cession | None:
        """Gross, ceded and net; None if there is no reinsurance."""
        covered = self.quota_share or self.adc_attachment is not None or reserves.ceded is not None
        return reinsured(reserves, self) if covered else None

    def describe(self) -> list[str]:
        """Each assumption that changes the amounts, in a sentence."""
        tail = "a fitted decay" if self.tail == "decay" else f"factor {self.tail}"
        tail += f" with sd {self.tail_sd:g}" if self.tail_sd else ""
        rates = ", then ".join(f"{100 * rate:.4g}%" for rate in self.inflation)
        limit = "without limit" if self.adc_limit is None else f"up to {self.adc_limit:,.10g}"
        sentences = {
            f"Tail: {tail}, paid over {self.tail_years} years.": self.tail,
            f"Cap: {self.cap or 0:,.10g} on one origin's payment in one period.": self.cap,
            f"Future inflation: {rates} a year.": rates,
            f"Discounted at {self._discount}.": self._discount,
            f"Quota share: {100 * self.quota_share:g}% ceded.": self.quota_share,
            f"Adverse-development cover: above {self.adc_attachment or 0:,.10g}, {limit}.": (
                self.adc_attachment is not None
            ),
        }
        return [sentence for sentence, applies in sentences.items() if applies]

    @cached_property
    def _tail(self) -> Tail | None:
        if self.tail is None:
            return None
        return Tail(factor=self.tail, sd=self.tail_sd, years=self.tail_years)

    @cached_property
    def _discount(self) -> Discount | None:
        return None if self.discount is None else Discount.of(self.discount, self.timing)
