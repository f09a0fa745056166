"""Validated, immutable loss data."""
