"""What a reader of claim-level reserves should know before relying on them."""

from collections.abc import Iterator

from bayesres.losses.claims import Claims
from bayesres.models.claims.base import ClaimModel
from bayesres.models.claims.components.assembly import Assembly
from bayesres.models.claims.components.runoff import ComponentRunOff


def file_cautions(model: ClaimModel, claims: Claims) -> Iterator[str]:
    """Where the file changes the meaning of any claim model's options."""
    if (model.cap or model.retention) and len(set(claims.records["claim_id"])) < len(claims):
        yield "The cap and the excess of loss apply to each coverage of a claim on its own."


def against_the_state(excess: float) -> Iterator[str]:
    """A warning if a reserve is far above or below the regression on the state."""
    if abs(excess) > 0.25:
        yield (
            f"The reserve is {abs(excess):.0%} {'above' if excess > 0 else 'below'} what claims in "
            "the same state have gone on to pay, so it may be too "
            f"{'high' if excess > 0 else 'low'}; back-test it, and compare other models."
        )


def cautions(parts: Assembly, run_off: ComponentRunOff) -> Iterator[str]:
    """Each way in which this forecast leans on an assumption more than on the data."""
    yield from parts.notes
    model, claims, draws = parts.model, parts.history.claims, run_off.draws
    yield from run_off.warnings()
    if (share := run_off.share("extrapolated", "paid")) > 0.1:
        yield (
            f"{share:.0%} of the reserve is paid at ages that no claim has reached yet, where the "
            "latest rates and sizes are assumed to go on. If the largest claims close last, the "
            "reserve is too low."
        )
    yield from file_cautions(model, claims)
    for part in parts.regressions:
        yield from part.unseen_warnings()
    if run_off.totals["regression"]:
        ratio, weight = run_off.share("components", "regression"), 1 - parts.state_weight
        yield from against_the_state(weight * (ratio - 1))
    severities = [x for stream in parts.streams for x in stream.severities]
    trends = [part.name for x in severities for part in x.regressions if part.kind != "large"]
    for name in trends if parts.trend_years else ():
        if abs(trend := draws[f"{name}_trend"].mean()) > 0.1:
            yield (
                f"{name} has a calendar trend of {trend:+.0%} a year, which runs on for "
                f"{parts.trend_years:.1f} years, so the reserve may be too "
                f"{'high' if trend > 0 else 'low'}; set trend_years, or common_trend=true."
            )
