"""A plan, a development pattern and booked reserves, each checked against the losses."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesres.arrays import Floats
from bayesres.errors import InputError
from bayesres.losses.base import Losses
from bayesres.losses.periods import parse_period
from bayesres.losses.triangle import Triangle
from bayesres.readers import cells
from bayesres.readers.names import is_total, role
from bayesres.readers.tables import Table, read_table

_RATIOS = ("loss ratio", "plan loss ratio", "plan", "expected loss ratio", "elr", "ielr", "ulr")
_SDS = ("sd", "plan sd", "standard deviation")
_AGES = ("age", "development", "dev", "lag", "months")
_SHARES = ("developed", "percent developed", "cumulative", "paid", "share", "pattern")
_TO_ULTIMATE = ("to ultimate", "cdf", "factor to ultimate", "age to ultimate")
_RESERVES = ("reserve", "reserves", "booked reserve", "selected reserve", "unpaid")
_IBNR = ("ibnr", "booked ibnr", "selected ibnr")
_ULTIMATES = ("ultimate", "ultimates", "booked ultimate", "selected ultimate")
#: A pattern that ends this near to 100% is taken to be rounded.
_ROUNDING = 0.002


def origin_row(label: str, losses: Losses, place: str) -> int:
    """The position of an origin, however its period is spelt."""
    if label in losses.origins:
        return losses.origins.index(label)
    period = parse_period(label)
    for row, origin in enumerate(losses.origins):
        if period and period == parse_period(origin):
            return row
    raise InputError(
        f"{place}: {losses.source} has no origin {label!r}; its origins run from "
        f"{losses.origins[0]} to {losses.origins[-1]}, so correct or remove it"
    )


def read_plan(source: Any, triangle: Triangle) -> tuple[Floats, Floats]:
    """Each origin's planned loss ratio and any sd given with it; NaN where there is none."""
    table = _table(source, "plan_loss_ratio", "origin", "loss ratio")
    origin, sd = _origin_column(table), table.find(*_SDS)
    others = [name for name in table.columns if name not in (origin, sd)]
    ratio = table.find(*_RATIOS) or (others[0] if len(others) == 1 else None)
    if ratio is None:
        raise InputError(f"{table.name}: needs the columns origin and loss_ratio, and may have sd")
    ratios = _fractions(table, ratio)
    if np.isnan(ratios).all():
        raise InputError(f"{table.name}: column {ratio!r} is empty; give a loss ratio by origin")
    # One origin may well be far below the others, so only the highest is checked for scale.
    for at in [*np.flatnonzero(ratios <= 0).tolist(), int(np.nanargmax(ratios))]:
        check_loss_ratio(ratios[at], triangle, table.place(ratio, at))
    sds = _fractions(table, sd) if sd else np.full(len(table), np.nan)
    return _by_origin(table, origin, ratios, triangle), _by_origin(table, origin, sds, triangle)


def check_loss_ratio(ratio: float, triangle: Triangle, place: str) -> None:
    """Refuse a planned loss ratio that is a percentage, or in other units than the exposure."""
    if ratio <= 0:
        raise InputError(f"{place}: {ratio:g} is not a loss ratio; give one above zero, like 0.65")
    assert triangle.exposure_values is not None
    usable = triangle.exposure_values > 0
    amounts = np.nan_to_num(np.fmax(triangle.paid_to_date, _incurred(triangle)))
    highest = (amounts[usable] / triangle.exposure_values[usable]).max(initial=0.0)
    if ratio > max(5, 10 * highest):
        raise InputError(f"{place}: {ratio:g} is not a loss ratio; write 65% as 0.65 or 65%")
    average = amounts[usable].sum() / triangle.exposure_values[usable].sum()
    if average > 20 * ratio or (ratio > 200 * highest > 0 and usable.sum() > 3):
        raise InputError(
            f"{place}: {ratio:g} is out of scale with losses to date of {average:.3g} for each "
            "unit of exposure; give premium in the units of the losses as the exposure"
        )


def read_pattern(source: Any, triangle: Triangle) -> Floats:
    """The cumulative share of the ultimate at each of the triangle's ages, and at any later."""
    if isinstance(source, Sequence) and not isinstance(source, str):
        source = dict(zip(triangle.extended(len(source)).ages, source, strict=False))
    table = _table(source, "pattern", "age", "developed")
    age = table.find(*_AGES) or table.columns[0]
    others = [name for name in table.columns if name != age]
    factors = table.find(*_TO_ULTIMATE)
    column = table.find(*_SHARES) or factors or (others[0] if len(others) == 1 else None)
    if column is None or not len(table):
        raise InputError(f"{table.name}: needs the columns age and developed, or age and cdf")
    _check_ages(table, age, triangle)
    values = _fractions(table, column)
    for at in np.flatnonzero(~(values > 0)).tolist():
        raise InputError(f"{table.place(column, at)}: needs a number above zero; correct it")
    if column == factors:
        values = 1 / values
    elif abs(values[-1] - 100) < 100 * _ROUNDING:
        values = values / 100
    if abs(values[-1] - 1) > _ROUNDING:
        raise InputError(
            f"{table.place(column, len(table) - 1)}: the pattern ends at {values[-1]:.4g} of the "
            "ultimate; give cumulative shares, and go on to the age at which they reach 1"
        )
    # Incurred may exceed the ultimate, so falling shares are believed if their header names them.
    falling = values[0] > 1 and (np.diff(values) <= 0).all() and column != table.find(*_SHARES)
    if column != factors and (falling or values.max() > 2):
        at = int(values.argmax())
        raise InputError(
            f"{table.place(column, at)}: {values[at]:g} is not a share developed; give cumulative "
            "shares of the ultimate, or head factors to ultimate 'cdf'"
        )
    values = values[: np.flatnonzero(np.append(True, values != values[-1]))[-1] + 1] / values[-1]
    return np.pad(values, (0, max(triangle.shape[1] - len(values), 0)), constant_values=1.0)


def read_booked(source: Any, losses: Losses) -> Floats:
    """Each origin's booked reserve, from reserves, ultimates or IBNR; NaN where there is none."""
    table = _table(source, "booked", "origin", "reserve")
    paid, incurred = losses.paid_to_date, getattr(losses, "incurred_to_date", None)
    # What turns each kind of amount into the one that the model forecasts.
    offsets = {_RESERVES: np.zeros(len(paid)), _ULTIMATES: -paid}
    if getattr(losses, "measure", "paid") == "incurred":
        offsets = {_IBNR: 0 * paid, _ULTIMATES: -paid}
    elif incurred is not None:
        offsets[_IBNR] = incurred - paid
    for names, offset in offsets.items():
        if column := table.find(*names):
            if offset.any() and any(x.startswith("Past inflation") for x in losses.notes):
                raise InputError(
                    f"{table.name}: column {column!r} cannot be set against amounts that are "
                    f"restated for past inflation; give the column {next(iter(offsets))[0]}"
                )
            booked = _by_origin(table, _origin_column(table), table.numbers(column), losses)
            if np.isnan(booked).all():
                raise InputError(f"{table.name}: column {column!r} is empty; fill it in")
            return np.asarray(booked + offset)
    raise InputError(
        f"{table.name}: has no amounts that suit {losses.source}; head their column "
        + " or ".join(names[0] for names in offsets)
    )


def _incurred(triangle: Triangle) -> Floats:
    incurred = triangle.incurred_to_date
    return triangle.paid_to_date if incurred is None else incurred


def _table(source: Any, option: str, key: str, value: str) -> Table:
    if not isinstance(source, Mapping):
        return read_table(source, header=None)
    frame = pd.DataFrame({key: list(map(str, source)), value: list(source.values())})
    return Table(name=option, cells=frame.set_axis(frame.index + 1))


def _origin_column(table: Table) -> str:
    return next((x for x in table.columns if role(x) in ("origin", "period")), table.columns[0])


def _by_origin(table: Table, origin: str, values: Floats, losses: Losses) -> Floats:
    found, seen = np.full(len(losses.origins), np.nan), set()
    for at, label in enumerate(table.text(origin)):
        if label not in losses.origins and is_total(label):
            continue
        row = origin_row(label, losses, table.place(origin, at))
        if row in seen:
            raise InputError(f"{table.place(origin, at)}: {label} is repeated; keep one row")
        seen.add(row)
        found[row] = values[at]
    return found


def _fractions(table: Table, column: str) -> Floats:
    """A column of ratios, each a fraction or a percentage with its sign there or in the header."""
    text = table.text(column)
    percent = np.asarray(text.str.endswith("%"), dtype=bool)
    bare = text.str.rstrip("% \xa0\u202f")
    values, bad, _ = cells.as_numbers(
        bare, lambda at: table.place(column, at), table.decimal or _decimal(bare), table.separator
    )
    for at in np.flatnonzero(bad).tolist():
        raise cells.not_a_number(table.place(column, at), text[at])
    # A spreadsheet stores 65% as 0.65, whatever the header says.
    headed = re.search(r"%|per ?cent|pct", column, re.IGNORECASE) and (values > 2).any()
    return np.where(percent | bool(headed), values / 100, values)


def _decimal(text: pd.Series) -> str:
    # Ratios such as 1.125 would otherwise be in doubt between a point and a thousands mark.
    return "," if text.str.contains(",").any() and not text.str.contains(r"\.").any() else "."


def _check_ages(table: Table, column: str, triangle: Triangle) -> None:
    """The ages must be the triangle's, as labelled or in months, and go on in equal steps."""
    given = table.numbers(column)
    labels = np.array(triangle.extended(len(given)).ages[: len(given)])
    months = np.array([triangle.months_elapsed(step) for step in range(len(given))])
    wanted = months if given[0] == months[0] != labels[0] else labels
    for at in np.flatnonzero(given != wanted).tolist():
        raise InputError(
            f"{table.place(column, at)}: should be development {wanted[at]}; give one row for each "
            f"age of {triangle.source} from {labels[0]} on"
        )
