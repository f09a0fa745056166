"""The credibility development model."""

from bayesres.models.triangles.credibility.model import Credibility

__all__ = ["Credibility"]
