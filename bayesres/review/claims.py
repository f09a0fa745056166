"""Checks of a file of claims, whichever claim model is fitted to it."""

from collections.abc import Iterator

import numpy as np

from bayesres.findings import Finding
from bayesres.losses.claims import Claims
from bayesres.review.wording import about, amount, finding

#: Among fewer claims than this, one may well hold most of the money.
_MANY = 30


def review_claims(claims: Claims) -> Iterator[Finding]:
    """What the file says against the assumptions that all claim models make."""
    paid, total = claims.transactions, claims.paid.sum()
    if (claims.paid > 0).sum() >= _MANY:
        second, first = np.argsort(claims.paid)[-2:]
        share, ratio = claims.paid[first] / total, claims.paid[first] / claims.paid[second]
        if share > 0.2 and ratio > 8:
            yield finding(
                "dominant-claim",
                share > 0.4,
                f"Claim {claims.records['claim_id'][first]} has paid {amount(claims.paid[first])}, "
                f"which is {share:.0%} of the total and {about(ratio, 2)} times the next largest. "
                "Look for another unit or a shifted digit; if it is real, reserve it separately.",
            )
    late = paid["amount"][paid["date"] > claims.records["close_date"][paid["claim"]]].sum()
    if late > 0.01 * total > 0:
        yield finding(
            "reopened-claims",
            late > 0.25 * total,
            f"{late / total:.0%} of the paid amount came after a claim's close date. "
            "Nothing is reserved for claims now closed that reopen, so the reserve may be too low.",
        )
    if (last := claims.records["accident_date"].max()) < claims.valuation - 366:
        yield finding(
            "late-valuation",
            False,
            f"The last accident, on {last}, is over a year before the valuation date, "
            f"{claims.valuation}. Unless the book is in run-off, set the date with --valuation.",
        )
    elif not claims.is_open.any():
        yield finding(
            "no-open-claims",
            True,
            "No claim is open. If the file lists closed claims only, the reserve is far too low: "
            "add the open ones, or set an earlier --valuation.",
        )
    first_report = claims.records["report_date"].min()
    if (old := (claims.records["accident_date"] < first_report - 365).sum()) >= 5:
        yield finding(
            "missing-early-reports",
            False,
            f"{old:,} accidents are over a year older than the first report, {first_report}. If "
            "the file lacks earlier reports, delays look too long: leave out those accident years.",
        )
