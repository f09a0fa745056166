"""Payments and closures as Poisson processes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesres.arrays import Draws, Floats
from bayesres.losses.claims import Claims
from bayesres.models.claims.components.closure import Closure, RegressionClosure
from bayesres.models.claims.components.families import COUNTS, DELAYS, Family
from bayesres.models.claims.components.model import ComponentModel
from bayesres.models.claims.components.regression import Regression
from bayesres.models.claims.data.history import History


@dataclass(frozen=True, kw_only=True)
class PoissonProcess(ComponentModel):
    """Payments and closures that arrive at piecewise-constant rates.

    An open claim meets three kinds of event: a payment, a closure with a payment, and a closure
    without one (Antonio and Plat, 2014; the comparator of Yanez's section 1.4.4). The two closures
    are held as their total rate and the share with a payment, which is the same likelihood.
    """

    name = "poisson-process"

    def closure_component(self, history: History) -> Closure:
        """A constant hazard in each interval."""
        return RegressionClosure.of(history, DELAYS["piecewise"], self.closure, self.prior)

    def count_family(self) -> Family:
        """A constant rate in each interval."""
        return COUNTS["poisson"]

    def tables(self, losses: Claims, draws: Draws) -> Mapping[str, pd.DataFrame]:
        """The shared tables, and each event's mean yearly rate for a claim with no covariates."""
        parts = self.assembly(losses)
        count = parts.history.cells.interval.max() + 1

        def by_age(part: Regression) -> Floats:
            return part.by_age(draws, count)

        streams = [stream for stream in parts.streams if stream.sign > 0]
        payment = sum(np.exp(by_age(x.frequency)) for x in streams if x.frequency)
        closure = np.exp(-by_age(parts.closure.delay))
        unpaid = np.prod([expit(-by_age(x.final)) for x in streams if x.final], axis=0)
        rates = {
            "payment": payment + np.zeros_like(closure),
            "closure_with_payment": closure * (1 - unpaid),
            "closure_without_payment": closure * unpaid,
        }
        ages = pd.Index(map(parts.history.interval_label, range(count)), name="age")
        table = pd.DataFrame({name: x.mean(axis=0) for name, x in rates.items()}, ages)
        return {"rates": table, **super().tables(losses, draws)}
