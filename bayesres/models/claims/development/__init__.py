"""Claims that develop in discrete time, from a first payment by link ratios."""

from bayesres.models.claims.development.copula import CopulaDevelopment
from bayesres.models.claims.development.skew_normal import SkewNormal

__all__ = ["CopulaDevelopment", "SkewNormal"]
