"""Portfolios with a known truth. They share no code with the models."""
