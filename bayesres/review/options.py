"""Checks of options that are allowed, but far outside their usual range."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesres.findings import Finding
from bayesres.losses.triangle import Triangle
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.reserves import Reserves
from bayesres.review.wording import about, finding


class _Range(NamedTuple):
    """Outside ``usual`` a value gets a warning, and outside ``plausible`` a serious finding."""

    usual: tuple[float, float]
    plausible: tuple[float, float]
    remedy: str


_RATE = _Range((-0.02, 0.15), (-0.08, 0.25), "write 0.5% as 0.005 and 5% as 0.05")
_TAIL = _Range((0.95, 1.6), (0.8, 3), "write a tail of 5% as 1.05")
#: By the option's name, wherever it stands: in a model, its members, assumptions or a margin.
_RANGES = {
    "discount": _RATE,
    "inflation": _RATE,
    "past_inflation": _RATE,
    "cost_of_capital": _Range((0.02, 0.12), (0.005, 0.25), "write 6% as 0.06"),
    "tail": _TAIL,
    "tail_factor": _TAIL,
    "tail_sd": _Range((0, 0.25), (0, 0.49), "write an sd of 2% as 0.02"),
    "expenses": _Range((0, 0.15), (0, 0.3), "write 4% as 0.04"),
    "quota_share": _Range((0, 0.9), (0, 1), "give the share ceded, not the share kept"),
    "multiple": _Range((0, 4), (0, 10), "write half a standard deviation as 0.5"),
    "plan_sd": _Range((0, 0.5), (0, 1), "write 5 points of loss ratio as 0.05"),
    "systemic": _Range((0, 0.3), (0, 0.6), "write 10% as 0.1"),
    "min_sd": _Range((0, 0.05), (0, 0.2), "it is the least sd of a log ratio, such as 0.001"),
    "trend_years": _Range((0, 15), (0, 50), "it is how long a trend runs on, in years"),
}


def review_options(options: Mapping[str, Any]) -> Iterator[Finding]:
    """A finding for each option, at any depth, with a value outside its usual range."""
    for name, given in options.items():
        values = given if isinstance(given, list | tuple) else [given]
        for table in (x for x in values if isinstance(x, Mapping)):
            yield from review_options(table)
        if (known := _RANGES.get(name)) is None:
            continue
        numbers = [x for x in values if isinstance(x, int | float) and not isinstance(x, bool)]
        low, high = known.usual
        if unusual := [x for x in numbers if not low <= x <= high]:
            worst = max(unusual, key=lambda x: max(low - x, x - high))
            yield finding(
                "unusual-option",
                not known.plausible[0] <= worst <= known.plausible[1],
                f"The option {name} is {worst:g}, outside its usual range of {low:g} to {high:g}. "
                f"Check that it is meant; {known.remedy}.",
            )


def review_assumptions(assumptions: Assumptions, reserves: Reserves) -> Iterator[Finding]:
    """The same for assumptions, with the rates of a yield curve and the size of a cap."""
    curve = {"discount": reserves.discount.rates} if reserves.discount else {}
    yield from review_options(assumptions.to_mapping() | curve)
    if len(rates := assumptions.inflation) == 2 and rates[0] == 0 and rates[1]:
        second = f"{100 * rates[1]:g}"
        yield finding(
            "decimal-comma",
            True,
            f"Inflation is read as 0% for one year and {second}% from then on. If the comma was a "
            f"decimal mark, write 0.{second}%; if this is meant, write 0,{second}%,{second}%.",
        )
    if assumptions.cap and isinstance(triangle := reserves.losses, Triangle):
        last = triangle.incremental_values[:, 1:][
            triangle.calendar[:, 1:] == triangle.valuation_index
        ]
        if assumptions.cap < (largest := float(np.nan_to_num(last).max(initial=0))):
            yield finding(
                "low-cap",
                assumptions.cap < largest / 2,
                f"The cap of {about(assumptions.cap)} is below a payment of {about(largest)} on "
                "the last diagonal, so it cuts ordinary payments. Give it in the file's unit.",
            )
