"""Bayesian loss reserving: reserve distributions and risk margins from triangles and claims."""

from bayesres.lazy import lazy_exports

__version__ = "0.1.0"

_EXPORTS = {
    "Assumptions": ".predictive.assumptions",
    "Claims": ".losses.claims",
    "ConvergenceWarning": ".errors",
    "Durations": ".losses.durations",
    "Fit": ".inference.fitting",
    "InputError": ".errors",
    "Prior": ".modelling.priors",
    "Reserves": ".predictive.reserves",
    "ReservingWarning": ".errors",
    "Triangle": ".losses.triangle",
    "backtest": ".evaluation.backtesting",
    "check": ".evaluation.checks",
    "combine": ".predictive.portfolio",
    "compare": ".evaluation.comparison",
    "criteria": ".evaluation.criteria",
    "distributions": ".distributions",
    "evidence": ".evaluation.evidence",
    "example": ".readers.examples",
    "fit": ".inference.fitting",
    "fit_quantiles": ".evaluation.quantile_regression",
    "load": ".inference.storage",
    "models": ".models",
    "plots": ".report.plots",
    "pool": ".predictive.pooling",
    "prior_sensitivity": ".evaluation.sensitivity",
    "read_claims": ".readers.claims",
    "read_triangle": ".readers.triangles",
    "read_triangles": ".readers.triangles",
    "read_yield_curve": ".readers.curves",
    "run_study": ".studies.running",
    "simulation": ".simulation",
    "stack": ".evaluation.stacking",
    "to_chainladder": ".readers.chainladder",
    "total_quantiles": ".evaluation.total_quantiles",
    "write_report": ".report.folder",
}
__getattr__ = lazy_exports(__name__, _EXPORTS)
__all__ = list(_EXPORTS)
