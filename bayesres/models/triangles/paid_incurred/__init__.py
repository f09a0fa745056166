"""The paid-incurred chain of Merz and Wüthrich, with Dong's dependence structures."""

from bayesres.models.triangles.paid_incurred.model import PaidIncurred

__all__ = ["PaidIncurred"]
