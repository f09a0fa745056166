"""Checks of a reserve against the data that it came from."""

from collections.abc import Iterator

import numpy as np

from bayesres.arrays import Floats
from bayesres.findings import Finding, Severity
from bayesres.losses.triangle import Triangle
from bayesres.predictive.one_year import OneYear
from bayesres.predictive.reserves import Reserves
from bayesres.predictive.ultimates import negative_ibnr
from bayesres.review.benchmarks import Amounts, benchmarks, factors, latest
from bayesres.review.wording import about, amount, finding

#: A difference under this share of what has been paid is not serious, whatever its ratio.
_IMMATERIAL = 0.02
#: Multiples of the nearest benchmark: for a warning, and for a serious finding.
_FAR, _VERY_FAR = 1.6, 2.5


def review_result(reserves: Reserves, triangle: Triangle) -> list[Finding]:
    """What is doubtful in a model's reserves, before any assumptions."""
    if triangle.shape[1] < 2 or not np.isfinite(triangle.paid_to_date).any():
        return []
    with np.errstate(all="ignore"):
        seen = _Seen(reserves.whole_periods(), triangle.modelled)
        size = [*seen.negative()] or [*seen.out_of_proportion()]
        return [*size, *seen.negative_origins(), *seen.spread()]


def review_final(reserves: Reserves, one_year: OneYear | None) -> Iterator[Finding]:
    """What is doubtful in the reserves once the assumptions, such as a tail, are applied."""
    table = reserves.ultimates()
    total = table.iloc[-1]
    short = -total["ibnr"] > max(0.75 * total["case"], 2 * _IMMATERIAL * total["paid"])
    for message in negative_ibnr(table):
        # One origin or another is nearly always a little short, which says little of the total.
        material = -table["ibnr"].iloc[:-1].clip(upper=0).sum() > 0.1 * abs(total["reserve"])
        severity: Severity = "serious" if short else "warning" if material else "note"
        yield Finding("negative-ibnr", severity, message)
    # Both are simulated, and are nearly equal on a book that settles within a year.
    if one_year and one_year.sd() > 1.05 * reserves.sd():
        yield finding(
            "one-year-above-ultimate",
            one_year.sd() > 1.2 * reserves.sd(),
            f"The one-year sd, {about(one_year.sd())}, is above the ultimate's, "
            f"{about(reserves.sd())}, of which it should be a part. A few extreme simulations may "
            "decide it; do not use it for capital, and consider --cap or another model.",
        )


class _Seen:
    """A forecast's centre beside the triangle and its benchmarks."""

    def __init__(self, reserves: Reserves, triangle: Triangle) -> None:
        self.reserves, self.triangle, self.amounts = reserves, triangle, Amounts.of(triangle)
        self.benchmarks = benchmarks(self.amounts, triangle.latest_age)
        self.paid = float(np.nansum(np.abs(triangle.paid_to_date)))
        self.floor = _IMMATERIAL * self.paid
        self.has_mean = reserves.tail_index > 1
        self.total = reserves.mean() if self.has_mean else reserves.quantile(0.5)
        cells = reserves.cells
        self.cells: Floats = cells.mean(axis=0) if self.has_mean else np.median(cells, axis=0)
        #: Origin x period: the position of the age at which that payment falls.
        self.ages = triangle.latest_age[:, None] + np.arange(1, cells.shape[2] + 1)

    def negative(self) -> Iterator[Finding]:
        # On incurred alone the result is IBNR, which redundant case reserves make negative.
        ibnr = self.triangle.measure == "incurred"
        if self.total < -1e-3 * self.paid:
            yield finding(
                "negative-reserve",
                self.total < -self.floor * (5 if ibnr else 0.25),
                f"The {'IBNR' if ibnr else 'reserve'} is negative, at {about(self.total)}. Unless "
                f"{'case reserves are redundant' if ibnr else 'recoveries exceed payments'}, look "
                "for increments read as cumulative, or an amount that is too small at a late age.",
            )

    def negative_origins(self) -> Iterator[Finding]:
        means = self.cells.sum(axis=1)
        row, rest = int(means.argmin()), means.clip(min=0).sum()
        material = -means[row] > max(0.05 * rest, 0.1 * self.floor)
        if material and self.total >= 0 and self.triangle.measure == "paid":
            yield finding(
                "negative-origin",
                -means[row] > max(0.25 * rest, self.floor),
                f"The reserve of origin {self.triangle.origins[row]} is negative, at "
                f"{about(means[row])}. Unless recoveries are expected, the model is taking back an "
                "unusual payment; check that origin, and consider --large-loss or another model.",
            )

    def out_of_proportion(self) -> Iterator[Finding]:
        paid, incurred, exposure = self.amounts
        ages, total = self.triangle.latest_age, self.total
        known = max(self.paid, np.nansum(latest(incurred, ages)))
        premium = np.nansum(exposure)
        # Exposure far below the losses is a count, and a young book may then rightly exceed both.
        supported = total < _FAR * max(self.benchmarks.values(), default=0)
        is_premium = np.isfinite(exposure).any() and (self.paid < 5 * premium or not supported)
        if is_premium and total > 2 * max(premium, self.paid):
            against = f"over twice both the premium, {about(premium)}, and all that has been paid"
            serious = True
        elif total > 20 * known > 0:
            against, serious = f"{about(total / known, 2)} times all the losses to date", True
        elif self.benchmarks and self.paid:
            low, high = (f(self.benchmarks, key=self.benchmarks.__getitem__) for f in (min, max))
            # The benchmarks stop at the last age, and a tail is allowed to double them.
            within = total - self.cells[self.ages >= self.triangle.shape[1]].sum()
            upper = max(self.benchmarks[high], 0.25 * self.floor)
            allowance = upper + self.paid * np.clip(np.append(1, factors(paid))[-1] - 1, 0, 1) * 5
            above = max(within / upper, total / (2 * allowance))
            below = self.benchmarks[low] / max(total, 0.25 * self.floor)
            name, rank = (high, "highest") if above > below else (low, "lowest")
            if not max(above, below) > _FAR or abs(total - self.benchmarks[name]) < self.floor:
                return
            against = (
                f"far {'above' if above > below else 'below'} the {rank} simple benchmark: {name} "
                f"gives {about(self.benchmarks[name])}"
            )
            serious = max(above, below) > _VERY_FAR
        else:
            return
        yield finding(
            "reserve-out-of-proportion",
            serious,
            f"The model's reserve, about {about(total)}, is {against}. The model or its options "
            "may not suit this data; compare other models, and back-test them.",
        )

    def spread(self) -> Iterator[Finding]:
        sd = self.reserves.sd()
        size = max(*map(abs, self.benchmarks.values()), self.floor, 0.0)
        if not sd > 0.3 * size:
            return
        for values in self.amounts[:2]:
            variances = _mack_variances(values, self.triangle)
            row, step = np.unravel_index(variances.argmax(), variances.shape)
            rest = np.sqrt(variances.sum() - variances.max())
            # The model's sd must be of the size that this cell gives Mack's.
            if 3 * rest < sd < 3 * np.sqrt(variances.sum()) and variances.max() > 8 * rest**2:
                yield finding(
                    "one-cell-error",
                    sd > 2 * size,
                    f"One cell makes up most of the standard deviation of {about(sd)}: "
                    f"{self.triangle.cell(int(row), int(step))}, where {amount(values[row, step])} "
                    f"is followed by {amount(values[row, step + 1])}. Without that step Mack's "
                    f"error is about {about(rest, 2)}. Check both amounts, and write 0 if zero "
                    "is meant.",
                )
                return
        if sd > 3 * size and sd > 0.25 * self.paid:
            yield finding(
                "extreme-spread",
                sd > self.paid,
                f"The standard deviation, about {about(sd)}, is {about(sd / size, 2)} times the "
                "highest simple benchmark of the reserve, so a few extreme simulations may decide "
                "the mean and the margins. Consider --cap, tighter priors or another model.",
            )


def _mack_variances(cumulative: Floats, triangle: Triangle) -> Floats:
    """Origin x step: what that step's residual adds to Mack's variance of the total reserve."""
    growth, before = factors(cumulative), cumulative[:, :-1]
    usable = (before > 0) & np.isfinite(cumulative[:, 1:])
    squares = np.where(usable, (cumulative[:, 1:] - growth * before) ** 2 / before, 0.0)
    to_date, ahead = np.nan_to_num(latest(cumulative, triangle.latest_age)), np.zeros(len(growth))
    for step in range(len(growth)):
        carried = ahead[step - 1] * growth[step - 1] if step else 0.0
        ahead[step] = carried + to_date[triangle.latest_age == step].sum()
    volume = np.where(usable, before, 0.0).sum(axis=0)
    onward = np.append(growth[::-1].cumprod()[::-1][1:], 1.0)
    effect = onward**2 * np.abs(ahead) * (1 + np.abs(ahead) / volume)
    return np.asarray(np.nan_to_num(squares * effect / np.maximum(usable.sum(axis=0) - 1, 1)))
