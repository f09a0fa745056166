"""Closure times with a frailty that the coverages of a claim share."""

from bayesres.models.claims.frailty.model import Frailty

__all__ = ["Frailty"]
