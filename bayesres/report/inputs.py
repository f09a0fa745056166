"""The part of a report that records what went in: assumptions, options, priors and data."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from bayesres.formats import money_format
from bayesres.losses.triangle import Triangle
from bayesres.predictive.assumptions import Assumptions
from bayesres.predictive.rates import Discount
from bayesres.report.document import Table, facts
from bayesres.valuation.results import Results


def inputs(results: Results) -> list[Any]:
    """Every assumption and all the data, so that a reviewer needs no other file."""
    model, losses = results.fit.model, results.fit.losses
    usual = Assumptions().to_mapping()
    given = {k: x for k, x in results.assumptions.to_mapping().items() if x != usual[k]}
    given.pop("reasons", None)  # They stand beside their judgements.
    parts: list[Any] = [facts("Assumptions", given) if given else "No assumptions were given."]
    if discount := results.reserves.discount:
        parts += curve_tables(discount)
    parts.append((inspect.getdoc(type(model)) or "").partition("\n")[0])
    models = {"": model} | {f" of {label}": part for label, part in model.parts().items()}
    for suffix, each in models.items():
        hidden = ("priors", "members", "reasons")
        options = {
            k: x
            for k, x in each.to_mapping().items()
            if x not in (None, [], {}) and k not in hidden
        }
        parts.append(facts(f"Options{suffix}", options))
        if each.prior:
            parts.append(facts(f"Priors{suffix}", each.prior))
    parts += ["How the file was read:", tuple(losses.notes)]
    if isinstance(losses, Triangle):
        formats = dict.fromkeys(map(str, losses.ages), money_format(results.reserves))
        frames = {losses.measure: losses.cumulative} | (
            {} if losses.incurred is None else {"incurred": losses.incurred}
        )
        parts += [
            Table(f"Cumulative {k}", x, formats, "Undiscounted, as read") for k, x in frames.items()
        ]
        if pattern := losses.judgement.pattern:
            ages = losses.extended(len(pattern.developed) - losses.shape[1]).ages
            shares = pd.DataFrame({"developed": pattern.developed}, pd.Index(ages, name="age"))
            parts.append(Table("Prior pattern", shares, {"developed": ".2%"}))
    return parts


def curve_tables(discount: Discount) -> list[Table]:
    """The whole yield curve; nothing for a flat rate."""
    if len(discount.terms) < 2:
        return []
    columns = {"spot_rate": discount.rates, "discount_factor": discount.factors(discount.terms)}
    terms = pd.Index(
        [int(x) if x == int(x) else x for x in np.round(discount.terms, 4)],
        dtype=object,
        name="years",
    )
    formats = {"spot_rate": ".3%", "discount_factor": ".5f"}
    note = "Annual effective spot rates. Forward rates are constant between terms."
    return [Table("Yield curve", pd.DataFrame(columns, terms), formats, note=note)]
