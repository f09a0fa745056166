"""Sampling, diagnostics and saved fits."""
