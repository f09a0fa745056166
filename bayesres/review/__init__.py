"""One plausibility review for every model: of the data, the result and the options."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bayesres.errors import InputError
from bayesres.findings import ordered, warning_texts
from bayesres.losses.claims import Claims
from bayesres.losses.triangle import Triangle
from bayesres.predictive.reserves import Reserves
from bayesres.readers.questions import CHECK_THIS
from bayesres.review.claims import review_claims
from bayesres.review.data import review_data
from bayesres.review.options import review_options
from bayesres.review.result import review_result
from bayesres.review.wording import finding


def reviewed(reserves: Reserves, options: Mapping[str, Any]) -> Reserves:
    """A model's reserves, with the findings on its data, its options and its result."""
    losses = reserves.losses
    found = [*review_options(options)]
    found += [
        finding("doubtful-reading", True, x) for x in losses.notes if x.startswith(CHECK_THIS)
    ]
    if isinstance(losses, Triangle):
        found += [*review_data(losses), *review_result(reserves, losses)]
    elif isinstance(losses, Claims):
        found += review_claims(losses)
        # Single claims make their triangle uneven, so only the result is judged by it.
        with suppress(InputError):
            found += review_result(reserves, losses.to_triangle())
    findings = ordered(found)
    warnings = warning_texts(findings)
    # That the fit has not converged, or that a moment does not exist, is said first.
    first = reserves.warnings[: (not reserves.converged) + (reserves.tail_index <= 2)]
    texts = dict.fromkeys([*first, *warnings, *reserves.warnings])
    return replace(reserves, findings=findings, warnings=tuple(texts))
