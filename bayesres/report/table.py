"""A table as a report shows it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False)
class Table:
    """A titled DataFrame.

    Attributes
    ----------
    title
        Up to any colon, it also names the table's sheet.
    formats
        Python number formats by column.
    basis
        Whether the amounts are discounted, and gross or net: see :func:`bayesres.formats.basis`.
    note
        What the table means.
    """

    title: str
    frame: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    basis: str = ""
    note: str = ""
