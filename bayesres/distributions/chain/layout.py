"""How a pair of triangles maps to one vector of log ratios for each origin."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesres.arrays import Flags, Floats, Ints, Tensor
from bayesres.distributions import ops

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

    def weights(self, name: str, ages: int) -> Floats:
        """Age x entry: the weights that add the vector up to log cumulative paid or incurred."""
        later = self.age > np.arange(ages)[:, None]
        return np.asarray(self.ultimate - later * (self.kind == name))

    def log_ratios(self, amounts: Mapping[str, Tensor], ages: int) -> Tensor:
        """Origin x entry: the first log payment and the log ratios of cumulative amounts."""
        total = 0.0
        for name in self.triangles:
            own = self.ultimate == (name == "paid")
            at = self.age - np.arange(ages)[:, None]
            total = total + ops.log(amounts[name]) @ (1.0 * (at == 0) - (at == 1)) * own
        return total


class Cells(NamedTuple):
    """Cells of one triangle, and the entry whose density each has; the gap follows the entries."""

    rows: Ints
    ages: Ints
    entries: Ints


@dataclass(frozen=True, eq=False)
class Pair:
    """The known amounts of paid, of incurred or of both.

    Attributes
    ----------
    amounts
        Origin x age: each modelled triangle's cumulative amounts, with ones in the future.
    latest, log_unit
        Each origin's latest age, and the log amount from which its level is measured.
    excluded
        Origin x entry: the past entries that are treated as missing.
    """

    layout: Layout
    amounts: Mapping[str, Floats]
    latest: Ints
    log_unit: Floats
    excluded: Flags

    @property
    def ages(self) -> int:
        """The number of development ages."""
        return int(self.amounts[self.layout.triangles[0]].shape[1])

    def data(self, **replaced: Tensor) -> dict[str, Tensor]:
        """The unit-free data: the ``value`` of what is ``seen``, and each origin's known ``gap``.

        The gap is the sum of the origin's vector times ``loading``, where it is ``open``. The
        ``excluded`` entries are numbered by ``position``. A triangle's amounts may be ``replaced``.
        """
        layout, amounts = self.layout, {**self.amounts, **replaced}
        seen, loading = layout.seen(self.latest), layout.loading(self.latest)
        value = layout.log_ratios(amounts, self.ages)
        is_open, diagonal = loading.any(axis=1), (np.arange(len(seen)), self.latest)
        logs = {name: ops.log(x[diagonal]) for name, x in amounts.items()}
        gap = logs.get("incurred", self.log_unit) - logs.get("paid", self.log_unit)
        return {
            "value": (value - np.outer(self.log_unit, layout.kind == "level")) * seen,
            "seen": seen.astype(float),
            "loading": loading,
            "gap": gap * is_open,
            "open": is_open.astype(float),
            "excluded": self.excluded.astype(float),
            "position": (self.excluded.cumsum().reshape(seen.shape) - 1).clip(min=0),
        }

    def cells(self, name: str, excluded: bool = False) -> Cells:
        """The observed cells of one triangle, or the excluded ones.

        An incurred cell is matched with the ratio that leaves it, and the latest with the gap.
        A settled origin's last incurred only repeats its paid.
        """
        layout = self.layout
        rows, ages = np.nonzero(np.arange(self.ages) <= self.latest[:, None])
        if name == "paid":
            entries = np.flatnonzero(layout.ultimate)[ages]
        else:
            leaving = np.append(layout.columns(name), layout.size)[ages]
            entries = np.where(ages == self.latest[rows], layout.size, leaving)
        kept = np.pad(self.excluded, ((0, 0), (0, 1)))[rows, entries] == excluded
        kept &= (entries < layout.size) | layout.loading(self.latest)[rows].any(axis=1)
        return Cells(rows[kept], ages[kept], entries[kept])
