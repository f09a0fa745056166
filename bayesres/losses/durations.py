"""A plain table of durations, events and clusters."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesres.arrays import Floats
from bayesres.losses.claims import Columns


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Durations:
    """Times to an event, in any unit. They hold no money, so they have no origins.

    Attributes
    ----------
    records
        A row for each spell at risk: its ``cluster`` and ``subject``, its ``start`` and ``stop``,
        and whether it ends in the ``event``.
    covariates
        Numbers (NaN if missing) or text (empty if missing) for each spell.
    """

    records: Columns
    covariates: Columns
    source: str = "durations"
    notes: tuple[str, ...] = ()

    @property
    def origins(self) -> tuple[str, ...]:
        """None."""
        return ()

    @property
    def paid_to_date(self) -> Floats:
        """Nothing."""
        return np.zeros(0)

    def __repr__(self) -> str:
        events, clusters = self.records["event"], np.unique(self.records["cluster"])
        return (
            f"{len(events):,} durations ({events.sum():,} events) in {len(clusters):,} clusters "
            f"from {self.source}"
        )

    def to_dataset(self) -> xr.Dataset:
        """Everything, as arrays that NetCDF can hold. :meth:`from_dataset` reverses it."""
        variables = {name: ("row", x) for name, x in self.records.items()}
        variables |= {f"x{k}": ("row", x) for k, x in enumerate(self.covariates.values())}
        details = [list(self.records), list(self.covariates), self.source, self.notes]
        return xr.Dataset(variables, attrs={"durations": json.dumps(details)})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Durations":
        """Rebuild from the result of :meth:`to_dataset`."""
        records, covariates, source, notes = json.loads(dataset.attrs["durations"])
        stored = {
            k: x.values.astype(str) if x.dtype == object else x.values for k, x in dataset.items()
        }
        return cls(
            records={name: stored[name] for name in records},
            covariates={name: stored[f"x{k}"] for k, name in enumerate(covariates)},
            source=source,
            notes=tuple(notes),
        )
