"""A triangle as the response and the covariates of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesres.arrays import Flags, Floats, rounded
from bayesres.losses.triangle import Triangle
from bayesres.modelling.table import Table

#: The number of first development steps, where payments may rise or fall steeply.
EARLY_STEPS = 2
_DORMANT_AGES, _DORMANT_CHANCE = 3, 0.002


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
    """

    triangle: Triangle
    amounts: Floats
    offsets: Floats
    unit: float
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
    ) -> Self:
        """Prepare a triangle. With ``rescale`` the units of amounts and exposure drop out."""
        triangle = triangle.modelled
        response = triangle.cumulative_values if cumulative else triangle.incremental_values
        amounts = np.where(triangle.excluded, np.nan, response)
        sizes = np.nan_to_num(np.abs(amounts))
        if not sizes.any():
            raise triangle.error(
                "has no known payment other than zero, so a regression has nothing to fit; "
                "check the file, or set this reserve by judgement"
            )
        # Differencing cumulative amounts can leave rounding error where nothing was paid.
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

    def cells(self, chosen: Flags, unit_free: bool = False) -> Table:
        """The amounts and covariates of the chosen cells, row by row. Positions count from zero.

        ``years`` is the age at the end of the cell, and ``offset`` the log of the exposure.
        """
        rows, columns = np.nonzero(chosen)
        amounts, log_ages = self.amounts[chosen], np.log(np.arange(chosen.shape[1]) + 1)
        if unit_free:
            with np.errstate(divide="ignore"):
                amounts = np.sign(amounts) * np.exp(rounded(np.log(np.abs(amounts) / self.unit)))
        covariates = {
            "origin": rows,
            "development": columns,
            "calendar": self.triangle.calendar[chosen],
            "years": (columns + 1) * self.triangle.development_months / 12,
            "log_age": log_ages[columns] - log_ages.mean(),
            "offset": self.offsets[rows],
            "dormant": self.dormant[rows],
        }
        unit = np.array(1.0 if unit_free else self.unit)
        return Table(covariates | {"amount": amounts}, shared={"unit": unit})

    def labels(self, chosen: Flags) -> list[str]:
        """A name for each chosen cell."""
        return [self.triangle.cell(*position) for position in np.argwhere(chosen)]

    def unseen(self) -> list[str]:
        """Warnings about origins and ages that are forecast without any known payment."""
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
            unseen = np.flatnonzero(future.any(axis=axis) & ~self.paying.any(axis=axis))
            if len(unseen):
                names = ", ".join(str(labels[position]) for position in unseen[:8])
                found.append(
                    f"No payment is known for {kind} {names}{' and more' * (len(unseen) > 8)}: the "
                    "size of payments there rests on the other cells and on the priors."
                )
        return found


def future_increments(triangle: Triangle, cumulative: Floats) -> Floats:
    """The payments that reach those cumulative amounts in the future cells, draw x cell."""
    rows = np.nonzero(triangle.future)[0]
    first = np.diff(rows, prepend=-1) > 0
    return cumulative - np.where(first, triangle.paid_to_date[rows], np.roll(cumulative, 1, axis=1))
