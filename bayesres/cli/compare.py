"""``bayesres compare``."""

import secrets
import warnings
from dataclasses import replace
from typing import Annotated

import typer

from bayesres.cli.fitting import Fitting
from bayesres.cli.groups import AsJson
from bayesres.cli.reading import Reading
from bayesres.cli.tables import NOT_CONVERGED, print_json, print_table, say, warn
from bayesres.errors import InputError, ReservingWarning

_TITLES = {
    "criteria": "Ranked by PSIS-LOO (higher is better; for DIC and WAIC, lower)",
    "held-out": "Ranked by CRPS on held-out diagonals (lower is better)",
}
_FORMATS = {"coverage_90": ".0%", "mc_error": ".2f"} | dict.fromkeys(
    ("elpd_loo", "se_loo", "elpd_diff", "dic", "p_dic", "mean_deviance", "waic", "p_waic", "p_loo"),
    "z,.1f",
)


def compare(
    reading: Reading,
    fitting: Fitting,
    holdout: Annotated[
        int | None, typer.Option(help="Rank by forecasts of this many last diagonals.")
    ] = None,
    evidence: Annotated[
        bool, typer.Option("--evidence", help="Add BIC and Bayes factors.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Fit several models to one file and rank them."""
    import pandas as pd

    from bayesres.evaluation import comparison
    from bayesres.evaluation.results import records

    models = fitting.models()
    if len(models) < 2:
        raise InputError("compare needs two models or more; give --model A --model B")
    losses = reading.read()
    for model in models.values():
        model.blocks(model.accept(losses))  # Any refusal comes before the first long fit.
    if fitting.seed is None:
        fitting = replace(fitting, seed=secrets.randbelow(2**31))
    fits = {label: fitting.fit(losses, model) for label, model in models.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReservingWarning)
        table = comparison.compare(fits, holdout=holdout, evidence=evidence)
    totals = {label: fits[label].reserves().summary().iloc[-1] for label in table.index}
    reserves = pd.DataFrame.from_dict(totals, orient="index").rename_axis("model")
    reserves = reserves[["mean", "sd", "50%", "75%", "99.5%"]].astype(float)
    reserves["converged"] = [fits[label].converged for label in table.index]
    if as_json:
        rows = {"comparison": records(table), "reserves": records(reserves)}
        print_json({"seed": fitting.seed, **rows, **table.attrs})
    else:
        print_table(table, _TITLES[table.attrs["basis"]], _FORMATS)
        say("A difference under twice its standard error (se diff) does not tell models apart.")
        print_table(reserves, "Total reserve")
        say(f"\nRepeat this run with --seed {fitting.seed}.")
    warn(table.attrs["warnings"])
    if not table["converged"].all():
        raise typer.Exit(NOT_CONVERGED)
