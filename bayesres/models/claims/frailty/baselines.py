"""Baseline hazards. A higher predictor means a quicker closure."""

import math
from typing import Literal

import numpy as np

from bayesres.arrays import Floats
from bayesres.distributions.frailty import SplineHazard
from bayesres.models.claims.components.families import DELAYS, Family

BaselineName = Literal["exponential", "weibull", "spline", "piecewise", "log-logistic", "lognormal"]


def baseline(name: BaselineName, knots: int | None, events: Floats) -> tuple[Family, list[str]]:
    """The baseline of that name, and the labels of a spline's steps.

    The predictor multiplies the hazard, but under the log-logistic and the lognormal it multiplies
    the clock's speed. A spline's inner knots are quantiles of the event times.
    """
    if name not in ("spline", "piecewise"):
        delay = DELAYS["piecewise" if name == "exponential" else name]
        return Family(
            lambda eta, x, data: delay.law(
                -eta / x["shape"] if name == "weibull" else -eta, x, data
            ),
            delay.roles,
        ), []
    degree = 3 if name == "spline" else 0
    knots = knots or int(np.clip(len(events) // 40, 1, 5 if degree else 9))
    # The slowest events are left to estimate the constant hazard of the tail.
    edges = np.quantile(events, np.linspace(0, 0.975, knots + 2)[1:], method="lower")
    edges = np.unique(np.append(0.0, edges))
    return _spline(degree, np.append(edges, 2 * edges[-1]) if len(edges) < 3 else edges)


def _spline(degree: int, edges: Floats) -> tuple[Family, list[str]]:
    """M-splines (Ramsay, 1988) scaled to add up to 1, whose log weights follow a random walk.

    The prior so centres on a constant hazard. Degree 0 is the piecewise constant hazard.
    """
    from scipy.interpolate import BSpline

    knots = np.pad(edges, degree, mode="edge")
    splines = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
    taylor = np.vstack([splines(edges[:-1], k) / math.factorial(k + 1) for k in range(degree + 1)])
    labels = [f"{k}: from {x:.3g}" for k, x in enumerate(knots[1 : -degree - 1], 1)]
    return Family(lambda eta, x, _: SplineHazard(eta, x["age"], edges, taylor), ("age",)), labels
