"""Metrics over a grid of arrays."""
