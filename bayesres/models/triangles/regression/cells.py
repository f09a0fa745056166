"""A triangle as a regression sees it: unit-free amounts, and the position of each cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesres.arrays import Flags, Floats, Ints, Tensor, rounded
from bayesres.losses.triangle import Triangle

#: The number of first development steps, where payments may rise or fall steeply.
EARLY_STEPS = 2
_DORMANT_AGES, _DORMANT_CHANCE = 3, 0.002


class Cells(NamedTuple):
    """Some cells of a triangle, as arrays or as ``pm.Data``. Positions count from zero.

    Attributes
    ----------
    years
        The development age in years, at the end of the cell.
    offset
        The log of the origin's exposure.
    later
        One in the origins after a threshold, and zero before it.
    """

    origin: Tensor
    development: Tensor
    calendar: Tensor
    years: Tensor
    offset: Tensor
    later: Tensor

    def to_data(self, prefix: str = "cell") -> dict[str, Any]:
        """The arrays by name, for a block's data."""
        return {f"{prefix}_{name}": values for name, values in self._asdict().items()}

    @classmethod
    def from_data(cls, data: Mapping[str, Tensor], prefix: str = "cell") -> Self:
        """The inverse of :meth:`to_data`."""
        return cls(*(data[f"{prefix}_{name}"] for name in cls._fields))

    def take(self, index: Ints | slice) -> Self:
        """Some of these cells."""
        return type(self)(*(values[..., index] for values in self))

    def distinct(self, fields: Sequence[str]) -> tuple[Self, Ints]:
        """One cell for each combination of these fields, and where each cell's is among them."""
        keys = np.column_stack([0 * self.origin, *(getattr(self, name) for name in fields)])
        _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return self.take(first), index.ravel()


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The amounts that a regression is fitted to.

    Attributes
    ----------
    amounts
        Origin x development, in the file's units; NaN where not known.
    offsets
        The log exposure of each origin, or zeros.
    unit
        The amount that counts as one.
    first_later
        The position of the first origin after a threshold.
    """

    triangle: Triangle
    amounts: Floats
    offsets: Floats
    unit: float
    first_later: int
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        triangle: Triangle,
        *,
        cumulative: bool = False,
        replace_zeros: float | None = None,
        use_exposure: bool = True,
        rescale: bool = True,
        threshold: str | None = None,
    ) -> Self:
        """Prepare a triangle. With ``rescale`` the units of amounts and exposure drop out."""
        amounts = np.array(
            triangle.cumulative_values if cumulative else triangle.incremental_values
        )
        sizes = np.nan_to_num(np.abs(amounts))
        if not sizes.any():
            raise triangle.error(
                "has no known payment other than zero, so a regression has nothing to fit; "
                "check the file, or set this reserve by judgement"
            )
        # Differencing cumulative amounts can leave rounding dust where nothing was paid.
        amounts[np.abs(amounts) < 1e-13 * sizes.max()] = 0.0
        warnings = []
        if replace_zeros is not None and (zeros := amounts == 0).any():
            amounts[zeros] = replace_zeros
            warnings.append(
                f"{zeros.sum()} zero amounts were replaced by {replace_zeros:g}. The fit depends "
                "on that value; leave out replace_zeros to model zeros as zeros."
            )
        offsets = np.zeros(len(amounts))
        if use_exposure and (exposure := triangle.exposure_values) is not None:
            if (exposure > 0).all():
                offsets = np.log(exposure / (exposure.mean() if rescale else 1.0))
            else:
                origin = triangle.origins[np.argmin(exposure > 0)]
                warnings.append(f"Exposure was left out: it is not positive for origin {origin}.")
        return cls(
            triangle=triangle,
            amounts=amounts,
            offsets=rounded(offsets),
            unit=float(np.abs(amounts[np.abs(amounts) > 0]).mean()) if rescale else 1.0,
            first_later=_position(triangle, threshold),
            warnings=tuple(warnings),
        )

    @cached_property
    def observed(self) -> Flags:
        """The cells whose amount is known."""
        return ~np.isnan(self.amounts)

    @cached_property
    def paying(self) -> Flags:
        """The cells whose amount is known and not zero."""
        return np.asarray(self.observed & (self.amounts != 0))

    @cached_property
    def dormant(self) -> Flags:
        """The origins with no business: zeros at so many ages as the others make implausible."""
        live = self.paying.any(axis=1)
        seen = self.observed[live].sum(axis=0)
        zero_share = (seen - self.paying.sum(axis=0) + 0.5) / (seen + 1)
        implausible = self.observed @ np.log(zero_share) < np.log(_DORMANT_CHANCE)
        return np.asarray(~live & implausible & (self.observed.sum(axis=1) >= _DORMANT_AGES))

    @property
    def coords(self) -> dict[str, Sequence[Any]]:
        """Labels of every dimension that a term may run over."""
        origins, ages = self.triangle.origins, self.triangle.ages
        # Calendar periods are numbered from the valuation date, as future periods are.
        periods = np.arange(self.triangle.calendar.max() + 1) - self.triangle.valuation_index
        return {
            "origin": origins,
            "next_origin": origins[1:],
            "development": ages,
            "next_development": ages[1:],
            "early_development": ages[1 : 1 + EARLY_STEPS],
            "late_development": ages[1 + EARLY_STEPS :],
            "calendar": periods.tolist(),
            "next_calendar": periods[1:].tolist(),
            "regime": ("earlier", "later"),
        }

    def cells(self, chosen: Flags) -> Cells:
        """The chosen cells, row by row."""
        rows, columns = np.nonzero(chosen)
        return Cells(
            origin=rows,
            development=columns,
            calendar=self.triangle.calendar[chosen],
            years=(columns + 1) * self.triangle.development_months / 12,
            offset=self.offsets[rows],
            later=(rows >= self.first_later).astype(float),
        )

    def labels(self, chosen: Flags) -> list[str]:
        """A name for each chosen cell."""
        return [self.triangle.cell(*position) for position in np.argwhere(chosen)]

    def unseen(self) -> list[str]:
        """Warnings about origins and ages that are forecast without a single payment to go by."""
        future, found = self.triangle.future & ~self.dormant[:, None], []
        if self.dormant.any():
            found.append(
                f"Origin {', '.join(np.array(self.triangle.origins)[self.dormant])} paid nothing "
                "at ages where the others pay. It is taken to have no business, and no reserve."
            )
        for axis, kind, labels in (
            (1, "origin", self.triangle.origins),
            (0, "development", self.triangle.ages),
        ):
            blind = np.flatnonzero(future.any(axis=axis) & ~self.paying.any(axis=axis))
            if len(blind):
                names = ", ".join(str(labels[position]) for position in blind[:8])
                found.append(
                    f"No payment is known for {kind} {names}{' and more' * (len(blind) > 8)}: the "
                    "size of payments there rests on the other cells and on the priors."
                )
        return found


def _position(triangle: Triangle, threshold: str | None) -> int:
    origins = triangle.origins
    if threshold is None:
        return len(origins)
    if threshold not in origins[1:]:
        raise triangle.error(
            f"threshold {threshold} is not an origin after the first; name the first origin of "
            f"the later regime (the origins run from {origins[0]} to {origins[-1]})"
        )
    return origins.index(threshold)
