"""Warnings about the awkward features of real pairs of triangles."""

from collections.abc import Iterator

import numpy as np

from bayesres.arrays import Flags
from bayesres.losses.triangle import Triangle
from bayesres.models.triangles.paid_incurred.columns import flat_columns
from bayesres.models.triangles.paid_incurred.ratios import Ratios


def notes(ratios: Ratios, min_sd: float, dependence: str) -> Iterator[str]:
    """What the model made of an open oldest origin, of exposure and of flat columns."""
    triangle = ratios.triangle
    case = ratios.to_date("incurred") - ratios.to_date("paid")
    if ratios.still_open.any():
        treatment = {
            "both": "What is left is modelled as a tail of one more period, and is in the "
            "reserve. Little data bears on it; do not add another tail on top.",
            "paid": "With source=paid the reserve stops at that age, and has no tail.",
            "incurred": "Incurred at that age is taken as the ultimate, so the difference is "
            "in the reserve, with no error of its own.",
        }
        yield (
            f"Paid and incurred still differ at development {triangle.ages[-1]}, by "
            f"{case[ratios.still_open].sum():,.6g} on {_listed(triangle, ratios.still_open)}. "
            + treatment[ratios.source]
        )
    if (exposure := triangle.exposure_values) is not None and not (exposure > 0).all():
        yield f"Exposure was left out: it is not positive for {_listed(triangle, ~(exposure > 0))}."
    if flat := flat_columns(ratios):
        yield (
            f"The ratios do not vary in {', '.join(flat)}, so little movement is forecast "
            f"there. No log ratio is given a standard deviation under min_sd={min_sd:g}."
        )
    if dependence == "telescoping":
        yield (
            "Each telescoping block rests on one observation, so its correlations are nearly all "
            "prior (see the dependence table). Ratios still to come are independent."
        )


def _listed(triangle: Triangle, chosen: Flags) -> str:
    origins = np.array(triangle.origins)[chosen]
    return f"origin{'s' * (len(origins) > 1)} {', '.join(origins)}"
