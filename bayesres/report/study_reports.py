"""What the reports on a comparison and on a back-test say."""

from collections.abc import Mapping, Sequence
from functools import partial

import pandas as pd

from bayesres.evaluation.backtesting import Backtest
from bayesres.findings import Finding
from bayesres.formats import SCORE_FORMATS
from bayesres.inference.fitting import Fit
from bayesres.report import plots
from bayesres.report.document import Document, Picture, Section, Table, facts, versions
from bayesres.report.reserve_report import reproduction


def comparison_report(
    table: pd.DataFrame,
    reserves: pd.DataFrame,
    fits: Mapping[str, Fit],
    inputs: Mapping[str, str],
    findings: Sequence[Finding],
) -> Document:
    """The report on a table from :func:`bayesres.compare`, and each model's total reserve."""
    best, held_out = table.index[0], table.attrs["basis"] == "held-out"
    gaps = table["crps_diff" if held_out else "elpd_diff"].abs()
    close = [str(x) for x in table.index[1:] if gaps[x] < 2 * table.loc[x, "se_diff"]]
    verdict = f"The data do not tell {best} from {', '.join(close)}." if close else ""
    sound = bool(table["converged"].all())
    picture = Picture("Bars span two standard errors each way.", [partial(plots.comparison, table)])
    described = [
        facts(f"Options of {label}", {"model": x.model.name} | x.model.to_mapping())
        for label, x in fits.items()
    ]
    return Document(
        title=f"Models for {fits[best].losses.source}",
        subtitle=f"Ranked by {'CRPS on held-out diagonals' if held_out else 'PSIS-LOO'}.",
        figures={"Best model": str(best), "Models compared": str(len(table))},
        trust=("" if sound else "NOT CONVERGED: do not rely on this ranking. ")
        + (verdict or f"{best} leads every other model by two standard errors or more."),
        sound=sound,
        alerts=[x.summary for x in findings if x.serious],
        warnings=table.attrs["warnings"],
        sections=[
            Section("Ranking", [picture, Table("Comparison", table, SCORE_FORMATS)]),
            Section("Reserves", [Table("Total reserve", reserves)]),
            Section("To reproduce this run", [reproduction(fits[best], inputs), *described]),
        ],
    )


def backtest_report(result: Backtest, source: str, run: Mapping[str, object]) -> Document:
    """The report on a back-test. ``run`` holds what is needed to repeat it."""
    summary, rows = result.summary(), result.rows
    labels = list(rows.columns[: rows.columns.get_loc("outcome")])
    scored = summary[summary["scored"] > 0]
    panels = [
        partial(plots.percentiles, rows.loc[rows["model"] == label, "percentile"], title=label)
        for label in scored.index
    ]
    failed, unsettled = int(summary["failed"].sum()), int(summary["not_converged"].sum())
    caption = "A calibrated model's points stay in the grey band, 19 times in 20."
    return Document(
        title=f"Back-test on {source}",
        subtitle="Each forecast was made at an earlier date, and scored on the later payments.",
        figures={
            str(label): f"{x['coverage_90']:.0%} inside the 90% range"
            for label, x in scored.iterrows()
        },
        trust=f"Of {len(rows)} fits, {failed} failed and {unsettled} did not converge."
        + (" So few outcomes say little about calibration." if scored["scored"].max() < 30 else ""),
        sound=not unsettled,
        warnings=[],
        sections=[
            Section(
                "Scores",
                [Picture(caption, panels), Table("Summary", summary, SCORE_FORMATS)],
            ),
            Section("Each forecast", [Table("Rows", rows.set_index(labels), SCORE_FORMATS)]),
            Section("To reproduce this run", [facts("Run", {**run, "versions": versions()})]),
        ],
    )
