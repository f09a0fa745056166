"""What a reader of claim-level reserves should know before relying on them."""

from collections.abc import Iterator

from bayesres.losses.claims import Claims
from bayesres.models.claims.assembly import Assembly
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.component_runoff import ComponentRunOff


def file_cautions(model: ClaimModel, claims: Claims) -> Iterator[str]:
    """What the file itself says against any claim model's assumptions."""
    paid = claims.transactions
    late = paid["amount"][paid["date"] > claims.records["close_date"][paid["claim"]]].sum()
    if late > 0.01 * claims.paid.sum() > 0:
        yield (
            f"{late / claims.paid.sum():.0%} of the paid amount came after a claim's close date. "
            "Nothing is reserved for claims now closed that reopen, so the reserve may be too low."
        )
    if (model.cap or model.retention) and len(set(claims.records["claim_id"])) < len(claims):
        yield "The cap and the excess of loss apply to each coverage of a claim on its own."
    if (last := claims.records["accident_date"].max()) < claims.valuation - 366:
        yield (
            f"The last accident, on {last}, is over a year before the valuation date, "
            f"{claims.valuation}. Unless the book is in run-off, set the date with --valuation."
        )
    elif not claims.is_open.any():
        yield (
            "No claim is open. If the file lists closed claims only, the reserve is far too low: "
            "add the open ones, or set an earlier --valuation."
        )
    first_report = claims.records["report_date"].min()
    if (old := (claims.records["accident_date"] < first_report - 365).sum()) >= 5:
        yield (
            f"{old:,} accidents are over a year older than the first report, {first_report}. If "
            "the file lacks earlier reports, delays look too long: leave out those accident years."
        )


def cautions(parts: Assembly, run_off: ComponentRunOff) -> Iterator[str]:
    """Each way in which this forecast leans on an assumption more than on the data."""
    yield from parts.notes
    model, claims, draws = parts.model, parts.history.claims, run_off.draws
    yield from run_off.warnings()
    if (share := run_off.share("cut_short", "claims")) > 0.002:
        yield (
            f"{share:.1%} of simulated claims were still open after {model.horizon} years and "
            "were closed then; set a longer horizon to see their cost."
        )
    if (share := run_off.share("extrapolated", "paid")) > 0.1:
        yield (
            f"{share:.0%} of the reserve is paid at ages that no claim has reached yet, where the "
            "latest rates and sizes are assumed to go on."
        )
    yield from file_cautions(model, claims)
    for part in parts.regressions:
        yield from part.unseen_warnings()
    for severity in (x for stream in parts.streams for x in stream.severities):
        # A splice's bulk holds little of the money.
        part = severity.regressions[-1]
        if parts.trend_years and abs(trend := draws[f"{part.name}_trend"].mean()) > 0.1:
            yield (
                f"{part.name} has a calendar trend of {trend:+.0%} a year, which runs on for "
                f"{parts.trend_years:.1f} years; set trend_years to change that."
            )
