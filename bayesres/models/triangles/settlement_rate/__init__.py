"""Meyers' changing settlement rate model."""

from bayesres.models.triangles.settlement_rate.model import SettlementRate

__all__ = ["SettlementRate"]
