"""A copula over the ultimates of a claim's coverages and its settlement time."""

from bayesres.models.claims.multi_coverage.model import MultiCoverage

__all__ = ["MultiCoverage"]
