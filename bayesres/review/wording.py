"""Amounts and cells as the findings write them."""

import numpy as np

from bayesres.arrays import Flags
from bayesres.findings import Finding
from bayesres.losses.triangle import Triangle

_LISTED = 3


def about(value: float, digits: int = 3) -> str:
    """A number rounded to a few significant digits."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def amount(value: float) -> str:
    """An amount of the file, with enough digits to find it there."""
    return about(value, 8)


def cells(triangle: Triangle, chosen: Flags) -> str:
    """The first few of some cells by name, the latest diagonal first."""
    places = sorted(np.argwhere(chosen).tolist(), key=lambda x: -triangle.calendar[x[0], x[1]])
    more = f"; and {len(places) - _LISTED} more" if len(places) > _LISTED else ""
    return "; ".join(triangle.cell(*place) for place in places[:_LISTED]) + more


def finding(code: str, serious: object, message: str) -> Finding:
    """A serious finding, or else a warning."""
    return Finding(code, "serious" if serious else "warning", message)
