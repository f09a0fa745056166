"""Regressions on a triangle's cells, built from parts: family x location x scale x sign."""
