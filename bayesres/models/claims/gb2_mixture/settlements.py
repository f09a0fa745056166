"""Claims as the mixture sees them: one amount each, and the delay to its settlement."""

from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesres.arrays import Flags, Floats, Ints
from bayesres.errors import InputError
from bayesres.losses.claims import Claims
from bayesres.models.claims.data.history import History, Rows
from bayesres.options import unknown

#: The months from report to closure, as a formula names them.
DELAY = "settlement_delay"
_NO_DATE = np.datetime64("2000-01-01")


class SettledHistory(History):
    """A history whose covariates include the settlement delay."""

    @cached_property
    def covariates(self) -> dict[str, tuple[Floats, tuple[str, ...] | None]]:
        """The file's covariates, and the delays, which only a plain table's own column replaces."""
        delays = {DELAY: (self.age * 12 / self.per_year, None)}
        own = History(self.claims, self.grid, self.horizon).covariates
        return own | delays if self.dated else delays | own

    @cached_property
    def dated(self) -> bool:
        """False for a plain table of amounts."""
        return bool(self.claims.valuation != _NO_DATE or self.accident.any())

    def settled(self, claim: Ints) -> "SettledRows":
        """Closed claims, at their closure."""
        age = self.age[claim]
        return SettledRows(**vars(self.rows(claim, age, self.interval_of(age))))


class SettledRows(Rows):
    """Claims at their closure, so that their age is their settlement delay."""

    def variable(self, name: str) -> Floats:
        """A covariate, a built-in variable or the delay, for each row."""
        if name == DELAY and cast(SettledHistory, self.history).dated:
            return self.age * 12 / self.history.per_year
        return super().variable(name)


def sized_claims(claims: Claims) -> Flags:
    """Which claims are closed with a positive total."""
    paid = claims.transactions
    gross = np.bincount(paid["claim"], np.abs(paid["amount"]), len(claims))
    return np.asarray(~claims.is_open & (claims.paid > 1e-9 * gross))


def from_table(table: Any, amount: str | None) -> Claims:
    """A plain table of amounts and covariates, as closed claims that all have one date."""
    frame = pd.DataFrame(table if np.ndim(table) == 2 else {"amount": table}).rename(columns=str)
    if amount is None:
        named = [x for x in frame if x.lower() in ("amount", "claim", "loss", "paid", "size")]
        candidates = named or list(frame.select_dtypes("number"))
        if len(candidates) != 1:
            raise InputError("table: cannot tell which column holds the amounts; set amount=NAME")
        amount = candidates[0]
    if amount not in frame:
        raise InputError(f"table: {unknown('column', amount, frame.columns)}")
    amounts = pd.to_numeric(frame[amount], errors="coerce").to_numpy(dtype=float)
    if (bad := np.flatnonzero(~(np.isfinite(amounts) & (amounts > 0)))).size or not len(frame):
        place = (
            f"row {bad[0] + 1} of {amount!r} holds {frame[amount].iloc[bad[0]]}"
            if len(bad)
            else "it is empty"
        )
        raise InputError(f"table: {place}; give positive amounts, and leave other rows out")
    covariates = {
        name: column.to_numpy(dtype=float, na_value=np.nan)
        if pd.api.types.is_numeric_dtype(column)
        else column.astype("string").fillna("").to_numpy(dtype=str)
        for name, column in frame.drop(columns=amount).items()
    }
    days, blank = np.full(len(frame), _NO_DATE), np.full(len(frame), "")
    return Claims(
        records={
            "claim_id": frame.index.map(str).to_numpy(dtype=str),
            "coverage": blank,
            **dict.fromkeys(("accident_date", "report_date", "close_date"), days),
            "reopen_date": np.full(len(frame), "NaT", dtype="M8[D]"),
        },
        transactions={
            "claim": np.arange(len(frame)),
            "date": days,
            "amount": amounts,
            "type": blank,
        },
        covariates=covariates,
        valuation=_NO_DATE,
        source="table",
    )
