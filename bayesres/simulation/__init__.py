"""Portfolios with a known truth. They share no code with the models that they test."""

from bayesres.lazy import lazy_exports

_EXPORTS = {
    "Portfolio": ".portfolio",
    "simulate_claims": ".claims",
    "simulate_coverages": ".coverages",
    "simulate_development": ".development",
    "simulate_frailty": ".frailty",
    "simulate_mixture": ".mixture",
    "simulate_paid_incurred": ".paid_incurred",
    "simulate_settlements": ".settlements",
}
__getattr__ = lazy_exports(__name__, _EXPORTS)
__all__ = list(_EXPORTS)
