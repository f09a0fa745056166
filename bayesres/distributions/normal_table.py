"""The normal's log CDF and its slope from a table, for those who need them by the million."""

import numpy as np
from scipy import special

from bayesres.arrays import Floats, Ints

_LOW, _HIGH, _STEP = -60.0, 9.0, 1 / 64
_GRID = np.arange(_LOW, _HIGH + 1.5 * _STEP, _STEP)
_VALUE = special.log_ndtr(_GRID)
_SLOPE = np.sqrt(2 / np.pi) / special.erfcx(-_GRID / np.sqrt(2))
_SLOPE_CHANGE, _VALUE_CHANGE = np.diff(_SLOPE), np.diff(_VALUE)
# Each cell's Hermite cubic, from the highest power down.
_CUBIC = (
    _STEP * (_SLOPE[:-1] + _SLOPE[1:]) - 2 * _VALUE_CHANGE,
    3 * _VALUE_CHANGE - _STEP * (2 * _SLOPE[:-1] + _SLOPE[1:]),
    _STEP * _SLOPE,
    _VALUE,
)


def _cells(z: Floats) -> tuple[Ints, Floats]:
    place = np.clip(z, _LOW, _HIGH)
    place -= _LOW
    place *= 1 / _STEP
    with np.errstate(invalid="ignore"):  # NaN gets any cell, and stays NaN.
        cell = place.astype(np.int64)
    place -= cell
    return cell, place


def _polynomial(terms: tuple[Floats, ...], cell: Ints, place: Floats) -> Floats:
    found = terms[0].take(cell, mode="clip")
    for term in terms[1:]:
        found *= place
        found += term.take(cell, mode="clip")
    return found


def log_cdf(z: Floats) -> Floats:
    """The log of the standard normal CDF of an array, to 1e-10."""
    found = _polynomial(_CUBIC, *_cells(z))
    if (far := z < _LOW).any():
        found[far] = special.log_ndtr(z[far])
    return found


def log_cdf_slope(z: Floats) -> Floats:
    """Its slope, to 1e-5. Below -60 it stops growing, which spares a sampler wild steps."""
    return _polynomial((_SLOPE_CHANGE, _SLOPE), *_cells(z))
