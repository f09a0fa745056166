"""A pair of triangles as one vector of log ratios for each origin."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayesres.arrays import Flags, Floats, Ints, rounded
from bayesres.distributions.chain.layout import Layout, Pair, Source
from bayesres.losses.triangle import Triangle


@dataclass(frozen=True, eq=False)
class Ratios:
    """What a triangle shows of each origin's vector. Data that has no logarithm is refused."""

    triangle: Triangle
    source: Source

    def __post_init__(self) -> None:
        triangle = self.triangle
        if self.source != "paid" and triangle.incurred_values is None:
            raise triangle.error(
                "paid-incurred needs incurred amounts too; give them with --incurred or in an "
                "incurred column, or set source=paid"
            )
        if min(triangle.shape) < 2:
            raise triangle.error("paid-incurred needs two origins and two development ages or more")
        names = ("paid", "incurred") if self.source == "both" else (self.source,)
        for name in names:
            self._check(name, [other for other in names if other != name])
        for row in np.flatnonzero(np.isnan(triangle.paid_to_date)).tolist():
            raise triangle.error(
                f"{triangle.cell(row, self.latest[row])} has no paid amount, and the reserve is "
                "the ultimate less paid; fill it in"
            )

    def _check(self, name: str, others: list[str]) -> None:
        amounts = self.amounts(name)
        for row, column in np.argwhere(~self.triangle.future & ~(amounts > 0)):
            place, amount = self.triangle.cell(row, column), amounts[row, column]
            if not np.isnan(amount):
                remedies = [f"set source={other}" for other in others] + ["use auto"]
                raise self.triangle.error(
                    f"{place} has cumulative {name} {amount:g}, but paid-incurred takes logs of "
                    f"cumulative amounts; correct it, or {' or '.join(remedies)}"
                )
            present = [x for x in others if not np.isnan(self.amounts(x)[row, column])]
            beside = f" to match its {present[0]} amount" if present else ""
            raise self.triangle.error(
                f"{place} has no {name} amount{beside}; paid-incurred needs every past cell, so "
                "fill it in or use auto"
            )

    def amounts(self, name: str) -> Floats:
        """Origin x age: cumulative ``paid`` or ``incurred``; NaN if it was not given."""
        given = self.triangle.cumulative_values if name == "paid" else self.triangle.incurred_values
        return np.full(self.triangle.shape, np.nan) if given is None else given

    @property
    def latest(self) -> Ints:
        """The position of each origin's latest age."""
        return self.triangle.latest_age

    def to_date(self, name: str) -> Floats:
        """The latest diagonal of ``paid`` or ``incurred``."""
        return self.amounts(name)[np.arange(len(self.latest)), self.latest]

    @cached_property
    def still_open(self) -> Flags:
        """The origins whose paid and incurred still differ at the last age."""
        differ = np.abs(self.to_date("incurred") - self.to_date("paid"))
        last = self.latest == len(self.triangle.ages) - 1
        return np.asarray(last & (differ > 1e-9 * np.abs(self.to_date("paid"))))

    @cached_property
    def due_at_once(self) -> Floats:
        """From incurred alone, case reserves at the last age have no step left to be paid in."""
        case = self.to_date("incurred") - self.to_date("paid")
        return np.where(self.still_open & (self.source == "incurred"), case, 0.0)

    @cached_property
    def layout(self) -> Layout:
        """The vector's order, with a step after the last age if an origin is open there."""
        tail = self.source == "both" and bool(self.still_open.any())
        return Layout(self.source, len(self.triangle.ages) - 1 + tail, tail)

    @cached_property
    def labels(self) -> list[str]:
        """A name for each entry, such as ``paid 1-2``."""
        ages = self.triangle.ages
        steps = ["", *(f"{a}-{b}" for a, b in pairwise(ages)), "tail"]
        level = "ultimate" if self.source == "incurred" else f"paid {ages[0]}"
        entries = zip(self.layout.kind, self.layout.age, strict=True)
        return [level if kind == "level" else f"{kind} {steps[age]}" for kind, age in entries]

    @property
    def pair_labels(self) -> list[str]:
        """A name for each pair of entries, in the order of a lower triangle."""
        pairs = zip(*np.tril_indices(self.layout.size, -1), strict=True)
        return [f"{self.labels[j]}, {self.labels[i]}" for i, j in pairs]

    def cell_labels(self, chosen: Flags) -> list[str]:
        """A name for each chosen origin and entry."""
        return [f"{self.triangle.origins[row]} {self.labels[x]}" for row, x in np.argwhere(chosen)]

    @cached_property
    def _known(self) -> dict[str, Floats]:
        future = self.triangle.future
        return {x: np.where(future, 1.0, self.amounts(x)) for x in self.layout.triangles}

    @cached_property
    def kept(self) -> Flags:
        """Origin x entry: what is seen, less the steps into excluded cells."""
        excluded = np.pad(self.triangle.excluded, ((0, 0), (0, 2)))[:, self.layout.age]
        return np.asarray(self.layout.seen(self.latest) & ~excluded)

    @cached_property
    def _log_level(self) -> Floats:
        """Each origin's first payment, or its ultimate as the mean incurred ratios project it."""
        values = self.layout.log_ratios(self._known, len(self.triangle.ages))
        if self.source != "incurred":
            return np.asarray(values[:, 0])
        means = (values * self.kept).sum(axis=0) / np.maximum(self.kept.sum(axis=0), 1)
        return np.asarray(np.log(self.to_date("incurred")) + ~self.layout.seen(self.latest) @ means)

    @cached_property
    def log_unit(self) -> Floats:
        """What each origin's level is measured from: the typical amount for its exposure."""
        exposure = self.triangle.exposure_values
        usable = exposure is not None and bool((exposure > 0).all())
        size = np.log(exposure) if exposure is not None and usable else 0.0 * self._log_level
        return np.asarray(size + (self._log_level - size).mean())

    @cached_property
    def levels(self) -> Floats:
        """Each origin's level, free of the currency unit."""
        return rounded(self._log_level - self.log_unit)

    @cached_property
    def pair(self) -> Pair:
        """The amounts as the chain's laws take them."""
        excluded = self.layout.seen(self.latest) & ~self.kept
        for entry in np.flatnonzero(excluded.any(axis=0) & ~self.kept.any(axis=0)).tolist():
            raise self.triangle.error(
                f"every ratio of {self.labels[entry]} is excluded, which leaves paid-incurred "
                "nothing to estimate that factor from; keep one of them, or use auto"
            )
        return Pair(self.layout, self._known, self.latest, self.log_unit, excluded)

    @cached_property
    def observations(self) -> dict[str, tuple[str, Floats]]:
        """For each modelled triangle, the name and the values of its observed variable."""
        increments = self.triangle.incremental_values
        # Other models give a zero a probability, which cannot be ranked against a density.
        paid = "paid_densities" if (increments == 0).any() else "paid_increments"
        found = {
            "paid": (paid, increments),
            "incurred": ("incurred_amounts", self.amounts("incurred")),
        }
        return {
            x: (found[x][0], found[x][1][self.pair.cells(x)[:2]]) for x in self.layout.triangles
        }

    @cached_property
    def observed(self) -> dict[str, Floats]:
        """``Pair.data``, rounded so that the draws do not depend on the currency unit."""
        data = self.pair.data()
        return data | {name: rounded(data[name]) for name in ("value", "gap")}
