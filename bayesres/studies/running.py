"""Running a study."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from bayesres.evaluation.cellwise import Cellwise
from bayesres.evaluation.checks import Checks, check
from bayesres.evaluation.quantile_regression import QuantileFits, fit_quantiles
from bayesres.evaluation.total_quantiles import METHODS, total_quantiles
from bayesres.inference.fitting import Fit, fit
from bayesres.inference.sampling import Sampling
from bayesres.predictive.assumptions import Assumptions
from bayesres.studies.figures import parameter_table, side_by_side
from bayesres.studies.study import Study, read_study
from bayesres.valuation.results import Results, records, strict, summarise


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyResults(Results):
    """A fit's results, with what its study asks for besides.

    Attributes
    ----------
    checks
        The fit checks, under the names ``checks`` and ``holdout``.
    total_quantiles
        The total's quantiles by each method, before any tail, inflation or discounting.
    """

    study: Study
    checks: dict[str, Checks]
    total_quantiles: dict[str, pd.DataFrame]
    quantile_fits: QuantileFits | None

    @property
    def published(self) -> pd.DataFrame:
        """Each published figure, ours, the difference and any note."""
        return self._compared[0]

    @property
    def converged(self) -> bool:
        """Whether the main fit and every further fit have converged."""
        others = [*self.checks.values(), self.quantile_fits]
        return self.fit.converged and all(other.converged for other in others if other)

    @property
    def warnings(self) -> list[str]:
        found = [*super().warnings, *(self.quantile_fits.warnings if self.quantile_fits else ())]
        if "holdout" in self.checks and not self.checks["holdout"].converged:
            found.append("NOT CONVERGED without the latest diagonal: do not rely on that check.")
        return list(dict.fromkeys(found))

    @property
    def study_warnings(self) -> list[str]:
        """The published figures that name nothing in the results."""
        return self._compared[1]

    def study_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the study adds, but for the published figures."""
        tables = {"parameters": self.reserves.marked(parameter_table(self.fit))}
        if self.total_quantiles:
            values = {method: table["value"] for method, table in self.total_quantiles.items()}
            tables["total_quantiles"] = self.reserves.marked(pd.DataFrame(values))
        if self.checks:
            rows = {name: checks.summary() for name, checks in self.checks.items()}
            tables["fit_checks"] = pd.DataFrame.from_dict(rows, orient="index")
        if self.quantile_fits:
            tables["sums_of_cell_quantiles"] = self.quantile_fits.summary()
        return {name: table for name, table in tables.items() if len(table)}

    def to_mapping(self) -> dict[str, Any]:
        """The results as strict JSON data, with the published figures beside ours."""
        warnings = [*self.warnings, *self.study_warnings]
        return strict(self._ours | {"published": records(self.published), "warnings": warnings})

    @cached_property
    def _compared(self) -> tuple[pd.DataFrame, list[str]]:
        table, warnings = side_by_side(self.study.published, self._ours)
        return self.reserves.marked(table), warnings

    @cached_property
    def _ours(self) -> dict[str, Any]:
        study = self.study
        found = super().to_mapping() | {
            "study": {"file": str(study.path), "title": study.title, "reference": study.reference},
            "parameters": records(parameter_table(self.fit)),
        }
        for name, checks in self.checks.items():
            tables = {"percentiles": records(checks.percentiles()), "cells": records(checks.cells)}
            found[name] = checks.summary() | tables
        if self.total_quantiles:
            found["total_quantiles"] = {k: records(x) for k, x in self.total_quantiles.items()}
        if fits := self.quantile_fits:
            found["quantile_regression"] = {
                "sums": records(fits.summary()),
                "crossed_cells": int(fits.crossed.sum()),
                "cells": records(fits.cells),
                "converged": fits.converged,
            }
        return strict(found)


def run_study(
    study: str | os.PathLike[str] | Study,
    *,
    seed: int | None = None,
    cores: int | None = None,
    assumptions: Assumptions | None = None,
    **sampling: Any,
) -> StudyResults:
    """Fit the study in a TOML file, and set any published figures beside ours.

    ``seed``, ``assumptions`` and the sampler's settings, such as ``draws``, override the file's.
    """
    study = study if isinstance(study, Study) else read_study(study)
    assumptions = assumptions or study.assumptions
    settings = Sampling.from_mapping(study.sampling.to_mapping() | sampling).to_mapping()
    losses = study.model.accept(study.losses()) if assumptions.before_fit else study.losses()
    losses, report = assumptions.restate(losses, study.model), study.report
    fitted = fit(
        losses, study.model, seed=study.seed if seed is None else seed, cores=cores, **settings
    )
    quantile_fits = None
    if report.quantile_regression:
        options = study.model.to_mapping() | settings | {"quantile": None, "finite_variance": False}
        quantile_fits = fit_quantiles(
            losses, report.quantile_regression, seed=fitted.seed, cores=cores, **options
        )
    return StudyResults(
        **vars(summarise(fitted, assumptions)),
        study=study,
        checks={
            name: check(fitted, holdout=name == "holdout", cores=cores)
            for name in ("checks", "holdout")
            if getattr(report, name)
        },
        total_quantiles={
            method: total_quantiles(fitted, report.total_quantiles, method)
            for method in (_methods(fitted) if report.total_quantiles else ())
        },
        quantile_fits=quantile_fits,
    )


def _methods(fitted: Fit) -> tuple[str, ...]:
    if not isinstance(fitted.model, Cellwise):
        return ("simulation",)
    return tuple(x for x in METHODS if not (x == "heavy-tail" and fitted.model.is_cumulative))
