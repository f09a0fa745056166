"""Samplers of a log density on the unconstrained scale. They know nothing of insurance."""
