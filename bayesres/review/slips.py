"""Finding a slip: a cell, origin, age, diagonal or premium that is out of line with the rest.

Log link ratios, loss ratios, incurred-to-paid ratios and changes in exposure are scored by
Student's t about robust centres. Round each of the worst residuals, corrections of the kinds that
undo a slip are tried, and the one that raises the score most is reported if it raises it enough.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from bayesres.arrays import Flags, Floats
from bayesres.findings import Finding
from bayesres.losses.triangle import Triangle
from bayesres.review.benchmarks import Amounts, benchmarks, latest
from bayesres.review.wording import about, amount, finding

_DEGREES = 3.0
#: The gain in log score from which a correction by a power of ten is reported, and any other.
_LIKELY, _LIKELY_OTHER = 6.0, 9.0
#: Any other is serious only from this gain, since large losses and reserve changes are common.
_SERIOUS_OTHER = 18.0
#: It is serious if it moves a benchmark by the first share. Under the second it is reported only
#: from a gain of ``_CERTAIN``, which is serious for an amount since it inflates the spread too.
_MATERIAL, _NOTICEABLE, _CERTAIN = 0.2, 0.1, 25.0
#: Taken off the gain of a correction that is not a power of ten, since it can fit anything.
_FREE_FACTOR = 3.0
#: The least sd of a log link ratio, and of the other log ratios.
_LINK_SD, _LEVEL_SD = 0.03, 0.12
_SMALLEST_SLIP = np.log(2.0)
_SUSPECTS, _MOST_FINDINGS = 4, 3
_FIELDS = Amounts._fields


@dataclass(frozen=True)
class Correction:
    """Dividing some amounts by a factor."""

    shape: str  # cell, increment, origin, age or diagonal
    fields: tuple[str, ...]
    row: int
    column: int
    factor: float
    gain: float = 0.0

    @property
    def is_power_of_ten(self) -> bool:
        """Whether it undoes a change of unit or a shifted digit."""
        power = float(np.log10(self.factor))
        # Some power of ten makes any large increment vanish, so it says no more than any factor.
        return self.shape != "increment" and abs(power - round(power)) < 1e-9

    @property
    def may_be_real(self) -> bool:
        """Whether it would undo a large loss or a change in volume, which all measures show."""
        if self.shape == "increment":
            return len(self.fields) > 1
        return len(self.fields) > 1 and "exposure" in self.fields and not self.is_unit

    @property
    def is_unit(self) -> bool:
        """Whether the factor is near a thousand or beyond, either way round."""
        return not 1 / 300 < self.factor < 300

    def applied(self, amounts: Amounts, triangle: Triangle) -> Amounts:
        """The amounts as they would be without the slip."""
        changed = {name: np.array(getattr(amounts, name)) for name in self.fields}
        row, column = self.row, self.column
        for values in changed.values():
            if self.shape == "origin":
                values[row] /= self.factor
            elif self.shape == "increment":
                step = values[row, column] - values[row, column - 1]
                values[row, column:] -= step * (1 - 1 / self.factor)
            elif self.shape == "diagonal":
                values[triangle.calendar == triangle.calendar[row, column]] /= self.factor
            else:
                values[row if self.shape == "cell" else slice(None), column] /= self.factor
        return amounts._replace(**changed)


def slips(triangle: Triangle) -> Iterator[Finding]:
    """The likeliest slips, each sought after correcting those before it."""
    amounts = Amounts.of(triangle)
    for _ in range(_MOST_FINDINGS if min(triangle.shape) >= 3 else 0):
        best = likeliest(amounts, triangle)
        if best is None or best.gain < (_LIKELY if best.is_power_of_ten else _LIKELY_OTHER):
            return
        corrected = best.applied(amounts, triangle)
        move, certain = movement(amounts, corrected, triangle), best.gain >= _CERTAIN
        if certain or move >= _NOTICEABLE:
            likely = best.is_power_of_ten or best.gain >= _SERIOUS_OTHER
            # Net premium varies with reinsurance by far more than the amounts do.
            certain &= best.fields != ("exposure",) or best.is_unit
            serious = certain or (likely and move >= _MATERIAL)
            yield finding(_code(best), serious and not best.may_be_real, _message(best, triangle))
        amounts = corrected


def likeliest(amounts: Amounts, triangle: Triangle) -> Correction | None:
    """The correction that raises the score most."""
    score = _Score(amounts, triangle)
    start, best = score(amounts), None
    for tried in dict.fromkeys(_corrections(score, amounts)):
        if tried.shape != "cell" and abs(np.log(tried.factor)) < _SMALLEST_SLIP:
            continue
        gain = score(tried.applied(amounts, triangle)) - start
        gain -= _FREE_FACTOR * (not tried.is_power_of_ten)
        # Of equal corrections the first, which changes the fewest amounts, stands.
        if best is None or gain > best.gain + 1e-6:
            best = replace(tried, gain=gain)
    return best


def movement(amounts: Amounts, corrected: Amounts, triangle: Triangle) -> float:
    """The largest share by which a correction moves any benchmark reserve."""
    before, after = (benchmarks(x, triangle.latest_age) for x in (amounts, corrected))
    floor = 0.01 * np.nansum(np.abs(latest(corrected.paid, triangle.latest_age))) or 1.0
    shares = (abs(before[x] - after[x]) / max(abs(after[x]), floor) for x in before if x in after)
    return max(shares, default=0.0)


class _Score:
    """A composite log-likelihood of amounts, with the centres and scales of those first seen."""

    def __init__(self, amounts: Amounts, triangle: Triangle) -> None:
        # The exposure of a period that is still running may be whole or earned.
        self._running = triangle.months_elapsed(triangle.valuation_index) < (
            triangle.shape[0] * triangle.origin_months
        )
        self._has_exposure = bool((amounts.exposure > 0).sum() >= 3)
        ratios = self._ratios(amounts)
        fitted = [_by_age(x, is_link=index < 2) for index, x in enumerate(ratios)]
        self._centres, self._scales = ([x[part] for x in fitted] for part in (0, 1))

    def __call__(self, amounts: Amounts) -> float:
        return -sum(float(np.nansum(_loss(x / s))) for x, s in self.residuals(amounts))

    def residuals(self, amounts: Amounts) -> list[tuple[Floats, Floats]]:
        """Each kind of log ratio less its centre, with its scale."""
        parts = zip(self._ratios(amounts), self._centres, self._scales, strict=True)
        return [(ratios - centre, scale) for ratios, centre, scale in parts]

    def _ratios(self, amounts: Amounts) -> list[Floats]:
        """Links of paid and of incurred; incurred to paid; first amounts; change in exposure."""
        paid, incurred, exposure = (np.log(np.where(x > 0, x, np.nan)) for x in amounts)
        if self._running:
            exposure[-1] = np.nan
        first = np.column_stack([paid[:, 0], incurred[:, 0]])
        changes = np.diff(np.column_stack([first, exposure]), axis=0, prepend=np.nan)
        levels = changes[:, :2] - (changes[:, 2:] if self._has_exposure else 0)
        return [np.diff(paid), np.diff(incurred), incurred - paid, levels, changes[:, 2:]]


def _loss(z: Floats) -> Floats:
    return np.asarray((_DEGREES + 1) / 2 * np.log1p(z**2 / _DEGREES))


def _by_age(ratios: Floats, is_link: bool) -> tuple[Floats, Floats]:
    """Each column's robust centre and scale. One with few values leans on the column before."""
    centres, scales = np.zeros((2, ratios.shape[1]))
    by_age = is_link or ratios.shape[1] > 2
    for column, values in enumerate(ratios.T):
        known = values[np.isfinite(values)]
        follows = by_age and column > 0
        if follows and len(known) < 3:
            known = np.append(known, [0.6 * centres[column - 1]] * (3 - len(known)))
        if len(known):
            centres[column] = np.median(known)
        spread = 1.48 * np.median(np.abs(known - centres[column])) if len(known) else 0.0
        if follows:
            weight = len(known) / (len(known) + 3)
            spread = weight * min(spread, 2 * scales[column - 1])
            spread += (1 - weight) * 0.7 * scales[column - 1]
        floor = _LINK_SD + 0.15 * abs(centres[column]) if by_age else _LEVEL_SD
        scales[column] = max(spread, min(floor, 0.3))
    return centres, scales


def _corrections(score: _Score, amounts: Amounts) -> Iterator[Correction]:
    present = [x for x in _FIELDS[:2] if np.isfinite(getattr(amounts, x)).any()]
    groups = [(x,) for x in present] + [tuple(present)] * (len(present) > 1)
    exposed = np.isfinite(amounts.exposure).any()
    whole = [("exposure",), (*present, "exposure")] if exposed else []
    for kind, row, column, residual in _outliers(score, amounts):
        tens = {np.floor(abs(residual) / np.log(10)), np.ceil(abs(residual) / np.log(10))} - {0}
        sizes = [*(10.0**power for power in sorted(tens)), float(np.exp(abs(residual)))]
        for size, sign in product(sizes, (1, -1)):
            factor, later = size**sign, sign * residual > 0
            if kind < 2:  # A link is out of line if either of its ends is.
                for fields, shape in product(groups, ("cell", "diagonal", "age")):
                    yield Correction(shape, fields, row, column + later, factor)
            elif kind == 2:
                for fields, shape in product(groups[:2], ("cell", "origin")):
                    yield Correction(shape, fields, row, column, factor)
            else:  # Likewise a change from one origin to the next.
                for origin in (row,) if later or not row else (row, row - 1):
                    yield from (Correction("cell", x, origin, 0, factor) for x in groups)
                    yield from (Correction("origin", x, origin, 0, factor) for x in groups + whole)
        if kind < 2 and residual > 0:
            for power, fields in product((1, 2, 3), groups):
                yield Correction("increment", fields, row, column + 1, 10.0**power)


def _outliers(score: _Score, amounts: Amounts) -> list[tuple[int, int, int, float]]:
    found = []
    for kind, (residuals, scales) in enumerate(score.residuals(amounts)):
        large: Flags = np.abs(residuals) > np.maximum(4 * scales, _SMALLEST_SLIP / 2)
        for row, column in np.argwhere(large).tolist():
            residual = float(residuals[row, column])
            found.append((abs(residual) / scales[column], kind, row, column, residual))
    return [x[1:] for x in sorted(found, reverse=True)[:_SUSPECTS]]


def _code(slip: Correction) -> str:
    if slip.fields == ("exposure",):
        return "premium-out-of-line"
    return f"{'cell' if slip.shape == 'increment' else slip.shape}-out-of-line"


def _message(slip: Correction, triangle: Triangle) -> str:
    row, column, amounts = slip.row, slip.column, Amounts.of(triangle)
    origin, cell = f"origin {triangle.origins[row]}", triangle.cell(row, column)
    names = {"paid": triangle.measure, "incurred": "incurred", "exposure": "premium"}
    what = " and ".join(names[x] for x in slip.fields)
    values = getattr(amounts, slip.fields[0])
    size = about(max(slip.factor, 1 / slip.factor), 2)
    ratio = f"about {size} times too {'large' if slip.factor > 1 else 'small'}"
    ratio = "far too large" if slip.shape == "increment" else ratio
    cause = "another unit or a shifted digit" if slip.is_power_of_ten else "a mistyped amount"
    if slip.fields == ("exposure",):
        return (
            f"The premium (exposure) of {origin}, {amount(values[row])}, is {ratio} for its losses "
            f"and the other origins. Look for {cause}, or premium on another basis, and correct it."
        )
    if slip.shape in ("cell", "increment"):
        step = slip.shape == "increment"
        value = values[row, column] - (values[row, column - 1] if step else 0)
        return (
            f"The {'increment of' if step else 'cumulative'} {what} at {cell}, {amount(value)}, is "
            f"{ratio} for the cells round it. Look for {cause} and correct it; if it is real, "
            "consider --large-loss or --exclude."
        )
    place = {
        "origin": f"of {origin}",
        "age": f"at development {triangle.ages[column]}",
        "diagonal": f"on the diagonal through {cell}",
    }[slip.shape]
    return (
        f"The {what} amounts {place} are {ratio} for the rest of the triangle. Look for {cause}, "
        "or a change in the business, and correct them or reserve that part separately."
    )
