"""A mixture of regressions on the size of a whole claim."""

from bayesres.models.claims.gb2_mixture.model import GB2Mixture

__all__ = ["GB2Mixture"]
