"""Distributions whose densities work on NumPy arrays and inside PyMC models alike."""

from bayesres.lazy import lazy_exports

_EXPORTS = {
    "AsymmetricLaplace": ".asymmetric_laplace",
    "ClaytonCopula": ".copulas",
    "FrankCopula": ".copulas",
    "GB2": ".gb2",
    "Gamma": ".gamma",
    "GeneralizedGamma": ".generalized_gamma",
    "GeneralizedT": ".generalized_t",
    "GumbelCopula": ".copulas",
    "PowerPareto": ".power_pareto",
    "SkewNormal": ".skew_normal",
    "Tweedie": ".tweedie",
}
__getattr__ = lazy_exports(__name__, _EXPORTS)
__all__ = list(_EXPORTS)
