"""A pair of triangles as one vector of log ratios for each origin."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Flags, Floats, Ints, rounded
from bayesres.losses.triangle import Triangle

Source = Literal["both", "paid", "incurred"]


@dataclass(frozen=True)
class Layout:
    """The order of one origin's vector, in which whatever has been seen comes first.

    With paid amounts, the vector is the log of the first payment (the level) and then the log
    ratios of each step, paid before incurred. With incurred amounts alone, it is the incurred
    ratios and then the log of the ultimate as the level.

    Attributes
    ----------
    steps
        The number of development steps, counting the tail if there is one.
    """

    source: Source
    steps: int
    tail: bool

    @property
    def triangles(self) -> tuple[str, ...]:
        """The triangles that are modelled."""
        return ("paid", "incurred") if self.source == "both" else (self.source,)

    @cached_property
    def kind(self) -> NDArray[np.str_]:
        """``level``, ``paid`` or ``incurred``, for each entry."""
        ratios = list(self.triangles) * self.steps
        return np.array([*ratios, "level"] if self.source == "incurred" else ["level", *ratios])

    @cached_property
    def age(self) -> Ints:
        """The position of the age at which each entry is seen; the ultimate never is directly."""
        ratios = np.arange(1, self.steps + 1).repeat(len(self.triangles))
        if self.source == "incurred":
            return np.append(ratios, self.steps + 1)
        return np.append(0, ratios)

    @property
    def size(self) -> int:
        """The length of the vector."""
        return len(self.kind)

    @property
    def ultimate(self) -> Floats:
        """The weights that add the vector up to the log of the ultimate."""
        return np.asarray(self.kind != "incurred", dtype=float)

    def columns(self, kind: str) -> Ints:
        """The positions of one kind of entry."""
        return np.flatnonzero(self.kind == kind)

    def seen(self, latest: Ints) -> Flags:
        """Origin x entry: what is seen of origins that have reached these ages."""
        return np.asarray(self.age <= latest[:, None])

    def loading(self, latest: Ints) -> Floats:
        """Origin x entry: the one combination of unseen entries that is known.

        Paid and incurred meet at the ultimate, so the paid ratios to come, less the incurred
        ratios to come, add up to the latest log(incurred / paid).
        """
        signs = np.where(self.kind == "incurred", -1.0, 1.0)
        return np.asarray(~self.seen(latest) * signs * (self.source != "paid"))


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

    @cached_property
    def _development(self) -> Floats:
        """Origin x entry: the log ratios, with zero for the level and whatever is unseen."""
        values = np.zeros((len(self.latest), self.layout.size))
        for name in self.layout.triangles:
            ratios = np.diff(np.log(self.amounts(name)), axis=1)
            values[:, self.layout.columns(name)[: ratios.shape[1]]] = ratios
        return np.where(self.layout.seen(self.latest), values, 0.0)

    @cached_property
    def _log_level(self) -> Floats:
        """Each origin's first payment, or its ultimate as the mean incurred ratios project it."""
        if self.source != "incurred":
            return np.asarray(np.log(self.amounts("paid")[:, 0]))
        seen = self.layout.seen(self.latest)
        means = self._development.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        return np.asarray(np.log(self.to_date("incurred")) + ~seen @ means)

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
    def observed(self) -> dict[str, Floats]:
        """The unit-free data: the ``value`` of what is ``seen``, and each origin's known ``gap``.

        The gap is the sum of the origin's vector times ``loading``, where it is ``open``.
        """
        seen, loading = self.layout.seen(self.latest), self.layout.loading(self.latest)
        values = self._development + np.outer(self.levels, self.layout.kind == "level")
        gap = np.zeros(len(seen))
        if self.source != "paid":
            base = np.log(self.to_date("paid")) if self.source == "both" else self.log_unit
            gap = np.log(self.to_date("incurred")) - base
        is_open = loading.any(axis=1)
        return {
            "value": rounded(values * seen),
            "seen": seen.astype(float),
            "loading": loading,
            "gap": rounded(gap * is_open),
            "open": is_open.astype(float),
        }

    @property
    def log_jacobian(self) -> float:
        """What turns a log density of the log ratios into one of the amounts."""
        names = self.layout.triangles
        return -sum(float(np.log(self.amounts(x)[self.cells(x)[:2]]).sum()) for x in names)

    def cells(self, name: str) -> tuple[Ints, Ints, Ints]:
        """The row, the column and the matching entry of each observed cell of one triangle.

        An incurred cell is matched with the ratio that leaves it, and the latest with the gap,
        which comes after the entries. A settled origin's last incurred only repeats its paid.
        """
        rows, ages = np.nonzero(~self.triangle.future)
        if name == "paid":
            return rows, ages, np.flatnonzero(self.layout.ultimate)[ages]
        is_latest = ages == self.latest[rows]
        leaving = np.append(self.layout.columns(name), self.layout.size)[ages]
        kept = ~is_latest | (self.observed["open"][rows] > 0)
        return rows[kept], ages[kept], np.where(is_latest, self.layout.size, leaving)[kept]
