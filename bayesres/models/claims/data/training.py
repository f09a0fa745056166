"""The thesis's three training sets (Yanez, Tables 1.12 to 1.14)."""

import numpy as np
import pandas as pd

from bayesres.models.claims.data.history import History


def training_sets(history: History, by_type: bool) -> dict[str, pd.DataFrame]:
    """Durations by claim, counts by interval and development period, and single payments.

    Times are in ticks: days, or months if the file gives only months.
    """
    claims, cells, paid = history.claims, history.cells, history.payments(by_type)
    origins = len(claims.origins)
    period_ends = np.array([claims.period_end(period) for period in range(-origins, 1)])
    ends = history.tick(period_ends)
    ends -= history.date(ends) > period_ends
    duration = claims.table[["origin", "status"]].assign(
        occurrence_delay=history.accident - ends[claims.origin_index],
        reporting_delay=history.report - history.accident,
        time_open=history.age,
    )

    # Each cell is cut again wherever a calendar period ends inside it.
    start, stop = (history.report[cells.claim] + age for age in (cells.start, cells.stop))
    last = np.searchsorted(ends, stop)
    first = np.minimum(np.searchsorted(ends, start, side="right"), last)
    offset = np.append(0, np.cumsum(last - first + 1))
    cell = np.repeat(np.arange(len(first)), last - first + 1)
    period = first[cell] + np.arange(len(cell)) - offset[cell]
    claim, home = cells.claim[cell], history.cell_of(paid.claim, paid.age)
    paid_in = np.searchsorted(ends, history.report[paid.claim] + paid.age)
    row = offset[home] + np.maximum(paid_in - first[home], 0)
    labels = np.array([history.interval_label(k) for k in range(cells.interval.max() + 1)])
    place = pd.DataFrame(
        {
            "development": period - 1 - claims.origin_index[claim],
            "interval": labels[cells.interval[cell]],
            "piece": np.arange(len(cell)) - offset[history.first_cell[claim]] + 1,
        },
        claims.labels[claim],
    )
    frequency = place.assign(
        payments=np.bincount(row, minlength=len(cell)),
        exposure=np.minimum(stop[cell], ends[period]) - np.maximum(start[cell], ends[period - 1]),
    )
    severity = place.iloc[row].assign(type=paid.type, amount=paid.amount)
    return {"duration": duration, "frequency": frequency, "severity": severity}
