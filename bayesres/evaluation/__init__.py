"""Criteria, comparisons and back-tests."""
